//! The link to the devices on the MQTT broker. Its connection also carries the daemon's own topics.

use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::MissedTickBehavior;

use super::{Link, News, Order, Port};
use crate::config::Config;
use crate::config::mqtt::MqttConfig;
use crate::devices::Wiring;
use crate::model::device::{Command, Subject};
use crate::mqtt::{Client, ClientEvent, Message, MqttError, Role};

const KEEPALIVE_EVERY: Duration = Duration::from_secs(30);
const UNREACHABLE: &str = "broker_unreachable";

#[derive(Debug)]
pub enum BrokerNews {
    Connected(bool),
    /// Every message, since a request or a price may share its topic with a device.
    Message(Message),
}

/// Publishes the daemon's own topics. It never waits, and never writes a topic on which a device reports.
pub struct Outlet(mpsc::UnboundedSender<Message>);

impl Outlet {
    pub fn publish(&self, message: Message) {
        self.0.send(message).ok();
    }
}

/// The filters that the daemon listens to for itself.
type OwnFilters = fn(&Config) -> Vec<String>;

/// Starts to connect to `broker`. It must be called inside a tokio runtime.
pub fn connect(
    config: &Config,
    broker: &MqttConfig,
    role: Role,
    own_filters: OwnFilters,
) -> Result<(Link, Outlet), MqttError> {
    let wiring = wiring(config);
    let client = Client::start(broker, role, [own_filters(config), wiring.subscriptions()].concat())?;
    let (outlet, outgoing) = mpsc::unbounded_channel();
    let task = Task { client, wiring, subjects: config.settings().subjects(), own_filters, is_up: false };
    Ok((Link::new(|_, _| true, is_rewired, |port| task.run(port, outgoing)), Outlet(outlet)))
}

fn wiring(config: &Config) -> Wiring {
    let mut wiring = config.wiring();
    for (load, _) in &config.loads {
        if let Some(car) = load.car() {
            wiring.note_current(&load.id, car.supply.current_within(load.power));
        }
    }
    wiring
}

fn is_rewired(old: &Config, new: &Config, subject: &Subject) -> bool {
    match subject {
        Subject::Load(id) => {
            let device = |config: &Config| config.devices().find(|(other, _)| other == id)?.1.device;
            device(old) != device(new)
        }
        Subject::Battery => {
            let device = |config: &Config| config.battery_device().map(|spec| spec.device);
            device(old) != device(new)
        }
        Subject::Grid => old.meters.grid != new.meters.grid,
        Subject::Pv => false,
    }
}

struct Task {
    client: Client,
    wiring: Wiring,
    subjects: Vec<Subject>,
    own_filters: OwnFilters,
    is_up: bool,
}

impl Task {
    async fn run(mut self, mut port: Port, mut outgoing: mpsc::UnboundedReceiver<Message>) {
        let mut keepalive = tokio::time::interval(KEEPALIVE_EVERY);
        keepalive.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                // A command never waits behind a flood of readings.
                biased;
                order = port.orders.recv() => match order {
                    Some(Order::Send(subject, command)) => self.command(&subject, command),
                    Some(Order::Restore(subject)) => {
                        self.command(&subject, Command::Release);
                        port.tell(News::Restored).await;
                    }
                    Some(Order::Reconfigure(config)) => {
                        self.reconfigure(&config);
                        port.tell(self.reachable()).await;
                    }
                    None => break,
                },
                Some(message) = outgoing.recv() => {
                    if !self.wiring.listens_to(&message.topic) {
                        self.client.publish(message);
                    }
                }
                _ = keepalive.tick() => self.publish(self.wiring.keepalives(false)),
                event = self.client.next() => {
                    for news in self.hear(event) {
                        port.tell(news).await;
                    }
                }
            }
        }
        self.client.shutdown().await;
    }

    fn command(&mut self, subject: &Subject, command: Command) {
        let messages = self.wiring.encode(subject, command);
        self.publish(messages);
    }

    fn reconfigure(&mut self, config: &Config) {
        let old = std::mem::replace(&mut self.wiring, wiring(config));
        self.client.set_subscriptions([(self.own_filters)(config), self.wiring.subscriptions()].concat());
        if self.wiring.subscriptions() != old.subscriptions() {
            self.publish(self.wiring.keepalives(true));
        }
        self.wiring.continue_from(&old);
        self.subjects = config.settings().subjects();
    }

    fn hear(&mut self, event: ClientEvent) -> Vec<News> {
        match event {
            ClientEvent::Up => {
                tracing::info!("connected to the broker");
                self.publish(self.wiring.keepalives(true));
                self.connection_changed(None)
            }
            ClientEvent::Down(reason) => {
                self.connection_changed(Some(format!("Nothing can be switched over MQTT: {reason}")))
            }
            ClientEvent::Warning(warning) => vec![News::Warning(warning)],
            ClientEvent::Message(message) => {
                let decoded = self.wiring.decode(&message);
                let mut news: Vec<_> = decoded.errors.iter().map(|error| News::Warning(error.to_string())).collect();
                if !decoded.readings.is_empty() {
                    news.push(News::Readings { readings: decoded.readings, retained: message.retained });
                }
                news.push(News::Broker(BrokerNews::Message(message)));
                news
            }
        }
    }

    fn connection_changed(&mut self, fault: Option<String>) -> Vec<News> {
        self.is_up = fault.is_none();
        vec![News::Fault(UNREACHABLE, fault), self.reachable(), News::Broker(BrokerNews::Connected(self.is_up))]
    }

    fn reachable(&self) -> News {
        News::Reachable(self.subjects.clone(), self.is_up)
    }

    fn publish(&self, messages: Vec<Message>) {
        for message in messages {
            self.client.publish(message);
        }
    }
}
