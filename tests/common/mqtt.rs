//! An MQTT client that notes all that it hears, publishes, and plays plugs.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rumqttc::{Event, MqttOptions, Packet, QoS};
use serde_json::Value;

use super::{wait_for, wait_until};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Heard {
    pub topic: String,
    pub payload: String,
    pub retained: bool,
}

impl Heard {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.payload).unwrap()
    }
}

struct Plug {
    command_topic: String,
    state_topic: String,
    on: bool,
}

#[derive(Default)]
struct Shared {
    heard: Mutex<Vec<Heard>>,
    plugs: Mutex<Vec<Plug>>,
    listening: AtomicBool,
    dropped: AtomicBool,
}

/// It hears every topic, and connects again when the broker comes back.
pub struct Client {
    sender: rumqttc::Client,
    shared: Arc<Shared>,
}

impl Client {
    pub fn connect(port: u16) -> Self {
        let client = Self::awaiting(port);
        client.wait_until_listening();
        client
    }

    /// For a broker that may not be up yet.
    pub fn awaiting(port: u16) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let id = format!("test-{}", COUNT.fetch_add(1, Ordering::Relaxed));
        let mut options = MqttOptions::new(id, "127.0.0.1", port);
        options.set_max_packet_size(4 << 20, 4 << 20);
        let (sender, mut connection) = rumqttc::Client::new(options, 50_000);
        connection.eventloop.network_options.set_tcp_nodelay(true);
        let client = Self { sender: sender.clone(), shared: Arc::default() };
        let shared = client.shared.clone();
        std::thread::spawn(move || {
            for event in connection.iter().take_while(|_| !shared.dropped.load(Ordering::SeqCst)) {
                shared.take(event.ok(), &sender);
            }
        });
        client
    }

    pub fn wait_until_listening(&self) {
        wait_until("the broker", || self.shared.listening.load(Ordering::SeqCst));
    }

    pub fn publish(&self, topic: &str, payload: impl Into<Vec<u8>>) {
        self.sender.publish(topic, QoS::AtMostOnce, false, payload).unwrap();
    }

    /// Returns once the broker has it.
    pub fn retain(&self, topic: &str, payload: &str) {
        let mark = self.mark();
        self.sender.publish(topic, QoS::AtMostOnce, true, payload).unwrap();
        self.expect(mark, topic, payload);
    }

    /// Plays a plug that starts off, obeys `ON` and `OFF`, and answers every command with its state.
    pub fn play_plug(&self, command_topic: &str, state_topic: &str) {
        let plug = Plug { command_topic: command_topic.to_owned(), state_topic: state_topic.to_owned(), on: false };
        self.shared.plugs.lock().unwrap().push(plug);
    }

    pub fn is_on(&self, command_topic: &str) -> bool {
        self.shared.plugs.lock().unwrap().iter().find(|plug| plug.command_topic == command_topic).unwrap().on
    }

    #[track_caller]
    pub fn wait_for_plug(&self, command_topic: &str, on: bool) {
        wait_until(&format!("{command_topic} to be on = {on}"), || self.is_on(command_topic) == on);
    }

    /// The place of the next message, for `since`. The first has place 0.
    pub fn mark(&self) -> usize {
        self.shared.heard.lock().unwrap().len()
    }

    pub fn heard(&self, since: usize) -> Vec<Heard> {
        self.shared.heard.lock().unwrap()[since..].to_vec()
    }

    pub fn payloads(&self, since: usize, topic: &str) -> Vec<String> {
        self.heard(since).into_iter().filter(|heard| heard.topic == topic).map(|heard| heard.payload).collect()
    }

    /// Waits for a message on `topic` that `fits`.
    #[track_caller]
    pub fn wait_for(&self, since: usize, topic: &str, fits: impl Fn(&Heard) -> bool) -> Heard {
        let find = || self.heard(since).into_iter().find(|heard| heard.topic == topic && fits(heard));
        wait_for(&format!("a message on {topic}"), find)
    }

    #[track_caller]
    pub fn expect(&self, since: usize, topic: &str, payload: &str) -> Heard {
        self.wait_for(since, topic, |heard| heard.payload == payload)
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.shared.dropped.store(true, Ordering::SeqCst);
        self.sender.try_disconnect().ok();
    }
}

impl Shared {
    fn take(&self, event: Option<Event>, sender: &rumqttc::Client) {
        match event {
            Some(Event::Incoming(Packet::ConnAck(_))) => drop(sender.try_subscribe("#", QoS::AtMostOnce)),
            Some(Event::Incoming(Packet::SubAck(_))) => self.listening.store(true, Ordering::SeqCst),
            Some(Event::Incoming(Packet::Publish(message))) => {
                let payload = String::from_utf8_lossy(&message.payload).into_owned();
                for plug in self.plugs.lock().unwrap().iter_mut().filter(|plug| plug.command_topic == message.topic) {
                    plug.on = payload == "ON" || (plug.on && payload != "OFF");
                    let state = if plug.on { "ON" } else { "OFF" };
                    sender.try_publish(&plug.state_topic, QoS::AtMostOnce, false, state).ok();
                }
                self.heard.lock().unwrap().push(Heard { topic: message.topic, payload, retained: message.retain });
            }
            Some(_) => {}
            None => {
                self.listening.store(false, Ordering::SeqCst);
                std::thread::sleep(Duration::from_millis(20));
            }
        }
    }
}
