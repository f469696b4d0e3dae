//! The client against the embedded broker, through a relay that can be cut, and against Mosquitto.

use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::sync::watch;

use super::{Client, ClientEvent, LARGEST_PACKET, LARGEST_PAYLOAD, Role, broker};
use crate::config::mqtt::{Broker, Login, MqttConfig, Tls};
use crate::model::secret::Secret;
use crate::mqtt::Message;

const PATIENCE: Duration = Duration::from_secs(60);

fn embedded(login: Option<Login>) -> MqttConfig {
    let broker = Broker::Embedded { listen: "127.0.0.1:0".parse().unwrap() };
    broker::start(&MqttConfig { broker, login, ..MqttConfig::default() }).unwrap()
}

fn login(password: &str) -> Option<Login> {
    Some(Login { username: "home".into(), password: Some(Secret::new(password)) })
}

fn external(port: u16, tls: Option<Tls>) -> MqttConfig {
    MqttConfig { broker: Broker::External { host: "127.0.0.1".into(), port, tls }, ..MqttConfig::default() }
}

fn start(config: &MqttConfig, role: Role, filters: &[&str]) -> Client {
    Client::start(config, role, filters.iter().map(|filter| (*filter).to_owned()).collect()).unwrap()
}

async fn wait_for<T>(client: &mut Client, mut pick: impl FnMut(ClientEvent) -> Option<T>) -> T {
    let search = async {
        loop {
            if let Some(found) = pick(client.next().await) {
                return found;
            }
        }
    };
    tokio::time::timeout(PATIENCE, search).await.expect("the event never came")
}

async fn up(client: &mut Client) {
    wait_for(client, |event| (event == ClientEvent::Up).then_some(())).await;
}

async fn down(client: &mut Client) -> String {
    wait_for(client, |event| if let ClientEvent::Down(reason) = event { Some(reason) } else { None }).await
}

async fn warning(client: &mut Client) -> String {
    wait_for(client, |event| if let ClientEvent::Warning(text) = event { Some(text) } else { None }).await
}

async fn message(client: &mut Client) -> Message {
    wait_for(client, |event| if let ClientEvent::Message(message) = event { Some(message) } else { None }).await
}

async fn connected(config: &MqttConfig, role: Role, filters: &[&str]) -> Client {
    let mut client = start(config, role, filters);
    up(&mut client).await;
    client
}

/// Settings that reach the broker through a relay, and the switch that opens and cuts it.
async fn relay(config: &MqttConfig) -> (MqttConfig, watch::Sender<bool>) {
    let Broker::Embedded { listen } = config.broker else { panic!("not embedded") };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let through = external(listener.local_addr().unwrap().port(), None);
    let (switch, open) = watch::channel(true);
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            tokio::spawn(carry(client, listen, open.clone()));
        }
    });
    (through, switch)
}

async fn carry(mut client: TcpStream, broker: SocketAddr, mut open: watch::Receiver<bool>) {
    let mut broker = TcpStream::connect(broker).await.unwrap();
    tokio::select! {
        biased;
        _ = open.wait_for(|open| !open) => {}
        _ = tokio::io::copy_bidirectional(&mut client, &mut broker) => {}
    }
}

#[tokio::test]
async fn an_outage_publishes_the_will_replays_nothing_and_restores_subscriptions() {
    let config = embedded(None);
    let mut plug = connected(&config, Role::Visitor, &["#"]).await;
    let (through, switch) = relay(&config).await;
    let mut daemon = connected(&through, Role::Daemon, &["plug/state"]).await;
    assert_eq!(message(&mut plug).await, Message::new("wattwhen/status", "online"));

    switch.send(false).unwrap();
    daemon.publish(Message::new("plug/set", "queued as the connection breaks"));
    down(&mut daemon).await;
    assert!(!daemon.publish(Message::new("plug/set", "while it is down")));
    assert_eq!(message(&mut plug).await.payload, b"offline");

    switch.send(true).unwrap();
    up(&mut daemon).await;
    assert!(daemon.publish(Message::new("plug/set", "fresh")));
    assert_eq!(message(&mut plug).await.payload, b"online");
    assert_eq!(message(&mut plug).await.payload, b"fresh");
    plug.publish(Message::new("plug/state", "ON"));
    assert_eq!(message(&mut daemon).await, Message::new("plug/state", "ON"));
}

#[tokio::test]
async fn shutdown_sends_a_whole_burst_and_then_a_retained_offline() {
    let config = embedded(None);
    let mut watcher = connected(&config, Role::Visitor, &["#"]).await;
    let daemon = connected(&config, Role::Daemon, &[]).await;
    assert!((0..800).all(|number| daemon.publish(Message::new("burst", number.to_string()))));
    daemon.shutdown().await;

    assert_eq!(message(&mut watcher).await.payload, b"online");
    for number in 0..800 {
        assert_eq!(message(&mut watcher).await, Message::new("burst", number.to_string()));
    }
    assert_eq!(message(&mut watcher).await.payload, b"offline");
    let mut latecomer = start(&config, Role::Visitor, &["wattwhen/status"]);
    assert_eq!(message(&mut latecomer).await, Message::retained("wattwhen/status", "offline"));
}

#[tokio::test]
async fn a_flood_of_ten_thousand_readings_arrives_whole_and_in_order() {
    let config = embedded(None);
    let mut daemon = connected(&config, Role::Daemon, &["grid"]).await;
    let meter = connected(&config, Role::Visitor, &[]).await;
    let readings = (0..10_000).map(|number| Message::new("grid", number.to_string()));
    let send = async {
        for reading in readings.clone() {
            while !meter.publish(reading.clone()) {
                tokio::task::yield_now().await;
            }
        }
    };
    let receive = async {
        for reading in readings.clone() {
            assert_eq!(message(&mut daemon).await, reading);
        }
    };
    tokio::join!(send, receive);
}

#[tokio::test]
async fn subscriptions_can_be_replaced_while_connected() {
    let config = embedded(None);
    let mut device = connected(&config, Role::Visitor, &["new"]).await;
    let mut daemon = connected(&config, Role::Daemon, &["old"]).await;
    device.publish(Message::retained("new", "first"));
    message(&mut device).await;
    daemon.set_subscriptions(vec!["new".into()]);
    assert_eq!(message(&mut daemon).await.payload, b"first");
    device.publish(Message::new("old", "unwanted"));
    device.publish(Message::new("new", "second"));
    assert_eq!(message(&mut daemon).await.payload, b"second");
}

/// Publishes a retained message that no `Client` would send.
async fn retain_bytes(port: u16, topic: &str, size: usize) {
    let mut options = rumqttc::MqttOptions::new("large", "127.0.0.1", port);
    options.set_max_packet_size(1024, 2 * size);
    let (client, mut events) = rumqttc::AsyncClient::new(options, 1);
    client.publish(topic, rumqttc::QoS::AtLeastOnce, true, vec![b'x'; size]).await.unwrap();
    while !matches!(events.poll().await.unwrap(), rumqttc::Event::Incoming(rumqttc::Packet::PubAck(_))) {}
}

#[tokio::test]
async fn a_retained_message_over_the_limit_is_dropped_and_the_connection_stays_up() {
    let config = embedded(None);
    let Broker::Embedded { listen } = config.broker else { panic!("not embedded") };
    retain_bytes(listen.port(), "large", LARGEST_PAYLOAD + 1).await;
    let mut daemon = start(&config, Role::Daemon, &["large", "small"]);
    assert!(warning(&mut daemon).await.contains("on large"));
    assert!(!daemon.publish(Message::new("small", vec![b'x'; LARGEST_PAYLOAD + 1])));
    assert!(daemon.publish(Message::new("small", "ON")));
    assert_eq!(message(&mut daemon).await.payload, b"ON");
}

#[tokio::test]
async fn the_embedded_broker_admits_only_the_right_password() {
    let config = embedded(login("sesame"));
    for wrong in [None, login("barley")] {
        let mut client = start(&MqttConfig { login: wrong, ..config.clone() }, Role::Visitor, &[]);
        assert!(matches!(wait_for(&mut client, Some).await, ClientEvent::Down(reason) if reason.contains("login")));
    }
    connected(&config, Role::Visitor, &[]).await;
}

#[tokio::test]
async fn a_topic_may_begin_with_any_letter() {
    let mut daemon = connected(&embedded(None), Role::Daemon, &["Öl/+"]).await;
    assert!(daemon.publish(Message::new("Öl/set", "ON")));
    assert_eq!(message(&mut daemon).await.topic, "Öl/set");
}

#[test]
fn a_port_that_is_taken_is_explained() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let broker = Broker::Embedded { listen: taken.local_addr().unwrap() };
    let error = broker::start(&MqttConfig { broker, ..MqttConfig::default() }).unwrap_err();
    assert!(error.to_string().contains("set host under [mqtt]"), "{error}");
}

#[tokio::test]
async fn a_ca_file_without_a_certificate_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let config = external(1, Some(Tls { ca_file: Some(file.path().to_owned()) }));
    let error = Client::start(&config, Role::Visitor, Vec::new()).unwrap_err();
    assert!(error.to_string().contains("holds no certificate"), "{error}");
}

struct Mosquitto {
    process: Child,
    port: u16,
}

impl Mosquitto {
    fn start(folder: &Path, settings: &str) -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        // Run by root, it would become a user who cannot read the folder.
        std::fs::write(folder.join("conf"), format!("user root\nlistener {port} 127.0.0.1\n{settings}")).unwrap();
        let program = ["/usr/sbin/mosquitto"].into_iter().find(|path| Path::new(path).exists()).unwrap_or("mosquitto");
        let process = Command::new(program).args(["-c", "conf"]).current_dir(folder).stderr(Stdio::null()).spawn();
        Self { process: process.unwrap(), port }
    }
}

impl Drop for Mosquitto {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

fn run_in(folder: &Path, line: &str) {
    let mut words = line.split(' ');
    let output = Command::new(words.next().unwrap()).args(words).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
}

#[tokio::test]
#[ignore = "needs Mosquitto and OpenSSL; run scripts/interop"]
async fn mosquitto_is_reached_over_tls_with_the_right_password_and_authority_only() {
    let folder = tempfile::tempdir().unwrap();
    let certify = |name: &str, rest: &str| {
        let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        run_in(
            folder.path(),
            &format!("openssl req -x509 {key} -keyout {name}.key -out {name}.pem -subj /CN={name}{rest}"),
        );
    };
    certify("ca", "");
    certify("other", "");
    certify(
        "server",
        " -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    );
    run_in(folder.path(), "mosquitto_passwd -c -b passwords home sesame");
    let broker = Mosquitto::start(folder.path(), "certfile server.pem\nkeyfile server.key\npassword_file passwords\n");
    let config = |authority: &str, password: &str| MqttConfig {
        login: login(password),
        ..external(broker.port, Some(Tls { ca_file: Some(folder.path().join(authority)) }))
    };

    let mut daemon = connected(&config("ca.pem", "sesame"), Role::Daemon, &["wattwhen/status"]).await;
    assert_eq!(message(&mut daemon).await.payload, b"online");
    let reason = down(&mut start(&config("ca.pem", "barley"), Role::Visitor, &[])).await;
    assert!(reason.contains("refused the login") && !reason.contains("barley"), "{reason}");
    let reason = down(&mut start(&config("other.pem", "sesame"), Role::Visitor, &[])).await;
    assert!(reason.contains("TLS failed"), "{reason}");
}

#[tokio::test]
#[ignore = "needs Mosquitto; run scripts/interop"]
async fn mosquitto_holding_a_huge_retained_message_costs_only_that_topic() {
    let folder = tempfile::tempdir().unwrap();
    let broker = Mosquitto::start(folder.path(), "allow_anonymous true\n");
    let config = external(broker.port, None);
    let device = connected(&config, Role::Visitor, &[]).await;
    retain_bytes(broker.port, "b", LARGEST_PACKET + 1).await;

    let mut daemon = start(&config, Role::Daemon, &["a", "b", "c"]);
    assert!(warning(&mut daemon).await.starts_with("not listening to b:"));
    up(&mut daemon).await;
    for topic in ["a", "c"] {
        device.publish(Message::new(topic, "ON"));
        assert_eq!(message(&mut daemon).await.topic, topic);
    }
}
