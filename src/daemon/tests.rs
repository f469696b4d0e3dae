//! The daemon with a second link beside MQTT, whose far end the test plays.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::oneshot;

use super::{Clock, Daemon, Handle, Status};
use crate::config::Config;
use crate::config::mqtt::{Broker, MqttConfig};
use crate::control::{LoadRequest, Request};
use crate::links::{Link, News, Order, Port};
use crate::model::device::{Reading, Subject};
use crate::mqtt::{Client, ClientEvent, Message, Role};

const PATIENCE: Duration = Duration::from_secs(120);
const FREE_PORT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

fn load(id: &str) -> Subject {
    Subject::Load(id.into())
}

/// The second link owns the pump, and MQTT keeps the fan.
async fn with_two_links(broker: Broker, scene: impl AsyncFnOnce(Handle, MqttConfig, &mut Port)) {
    let table = |id| {
        format!(
            "[loads.{id}]\nkind = 'interruptible'\npower_kw = 1\nrun = '1h'\n\
             device = {{ type = 'mqtt', command_topic = '{id}/set', state_topic = '{id}/state' }}\n"
        )
    };
    let (mut config, folder) = (Config::example(&["pump", "fan"].map(table).concat()), tempfile::tempdir().unwrap());
    (config.home.state_dir, config.web.listen, config.mqtt.broker) = (folder.path().to_owned(), FREE_PORT, broker);
    let (hand_over, port) = oneshot::channel();
    let run = |port| async { drop(hand_over.send(port)) };
    let second = Link::new(|_, subject| *subject == load("pump"), |_, _, _| false, run);
    let daemon = Daemon::with_links(config, None, Clock::System(None), |_, mqtt| vec![second, mqtt]).unwrap();
    let (handle, broker) = (daemon.handle(), daemon.broker().clone());
    let play = async {
        scene(handle.clone(), broker, &mut port.await.unwrap()).await;
        handle.stop().await;
    };
    tokio::time::timeout(PATIENCE, async { tokio::join!(daemon.run(), play) }).await.unwrap();
}

async fn wait_for(daemon: &Handle, holds: impl Fn(&Status) -> bool) {
    daemon.snapshots.clone().wait_for(|snapshot| holds(&snapshot.status)).await.unwrap();
}

fn has_fault(status: &Status, code: &str) -> bool {
    status.home.faults.iter().any(|fault| fault.code == code)
}

async fn run_now(daemon: &Handle, id: &str) {
    daemon.request(Request::Load(id.into(), LoadRequest::RunNow)).await.unwrap().unwrap();
}

#[tokio::test]
async fn while_the_broker_is_down_another_link_switches_and_reads_its_own_devices() {
    let dead = TcpListener::bind(FREE_PORT).await.unwrap();
    let broker = Broker::External { host: "127.0.0.1".to_owned(), port: dead.local_addr().unwrap().port(), tls: None };
    tokio::spawn(async move { while dead.accept().await.is_ok() {} });
    with_two_links(broker, async |daemon, _, port| {
        wait_for(&daemon, |status| has_fault(status, "broker_unreachable")).await;
        port.tell(News::Reachable(vec![load("pump")], true)).await;
        run_now(&daemon, "fan").await;
        run_now(&daemon, "pump").await;
        while let Order::Send(subject, command) = port.orders.recv().await.unwrap() {
            assert_eq!(subject, load("pump"));
            if command.is_start() {
                break;
            }
        }
        port.tell(News::Readings { readings: vec![(load("pump"), Reading::Switch(true))], retained: false }).await;
        wait_for(&daemon, |status| status.home.loads[0].observed_on == Some(true)).await;
    })
    .await;
}

#[tokio::test]
async fn a_link_that_hangs_keeps_its_devices_off_the_broker_and_the_others_working() {
    with_two_links(Broker::Embedded { listen: FREE_PORT }, async |daemon, broker, port| {
        let mut plugs = Client::start(&broker, Role::Visitor, vec!["+/set".to_owned()]).unwrap();
        while plugs.next().await != ClientEvent::Up {}
        wait_for(&daemon, |status| status.broker_connected).await;
        port.tell(News::Reachable(vec![load("fan")], false)).await;
        port.tell(News::Fault("pump_link_down", Some("The pump's link is down.".to_owned()))).await;
        wait_for(&daemon, |status| has_fault(status, "pump_link_down")).await;
        run_now(&daemon, "pump").await;
        run_now(&daemon, "fan").await;
        while let ClientEvent::Message(message) = plugs.next().await {
            assert_eq!(message.topic, "fan/set");
            if message == Message::new("fan/set", "ON") {
                return;
            }
        }
        panic!("the connection broke before the fan was started");
    })
    .await;
}
