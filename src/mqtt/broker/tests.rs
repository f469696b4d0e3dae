//! The embedded broker, packet by packet.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use bytes::BytesMut;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rumqttc::{
    ConnAck, Connect, ConnectReturnCode, LastWill, Packet, PubAck, PubComp, PubRec, PubRel, Publish, QoS, Subscribe,
    SubscribeFilter, SubscribeReasonCode, Unsubscribe,
};

use super::hub::{MOST_FILTERS, MOST_RETAINED_BYTES, matches};

fn broker() -> SocketAddr {
    super::spawn("127.0.0.1:0".parse().unwrap(), None).unwrap()
}

fn bytes_of(packet: &Packet) -> Vec<u8> {
    let mut bytes = BytesMut::new();
    packet.write(&mut bytes, usize::MAX).unwrap();
    bytes.into()
}

fn live(topic: &str, payload: impl Into<Vec<u8>>) -> Publish {
    Publish::new(topic, QoS::AtMostOnce, payload)
}

fn retained(topic: &str, payload: impl Into<Vec<u8>>) -> Publish {
    Publish { retain: true, ..live(topic, payload) }
}

fn plug_with_will(keep_alive: u16) -> Connect {
    let last_will = Some(LastWill::new("Öl/LWT", "Offline", QoS::AtLeastOnce, true));
    Connect { keep_alive, last_will, ..Connect::new("cellar/plug#1") }
}

struct Peer(TcpStream, BytesMut);

impl Peer {
    fn open(broker: SocketAddr) -> Self {
        let stream = TcpStream::connect(broker).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        stream.set_nodelay(true).unwrap();
        Self(stream, BytesMut::new())
    }

    fn greeting(broker: SocketAddr, connect: Connect) -> Self {
        let mut peer = Self::open(broker);
        let welcome = Packet::ConnAck(ConnAck::new(ConnectReturnCode::Success, false));
        assert_eq!(peer.ask(Packet::Connect(connect)), Some(welcome));
        peer
    }

    fn new(broker: SocketAddr) -> Self {
        Self::greeting(broker, Connect { keep_alive: 0, ..Connect::new("") })
    }

    fn listening(broker: SocketAddr, filter: &str) -> Self {
        let mut peer = Self::new(broker);
        assert_eq!(peer.subscribe([filter.to_owned()]), [SubscribeReasonCode::Success(QoS::AtMostOnce)]);
        peer
    }

    fn subscribe(&mut self, filters: impl IntoIterator<Item = String>) -> Vec<SubscribeReasonCode> {
        let filters = filters.into_iter().map(|filter| SubscribeFilter::new(filter, QoS::AtLeastOnce));
        match self.ask(Packet::Subscribe(Subscribe::new_many(filters))) {
            Some(Packet::SubAck(answer)) => answer.return_codes,
            other => panic!("{other:?}"),
        }
    }

    /// None once the broker has hung up.
    fn next(&mut self) -> Option<Packet> {
        loop {
            if let Ok(packet) = Packet::read(&mut self.1, usize::MAX) {
                return Some(packet);
            }
            let mut chunk = [0; 16 * 1024];
            match self.0.read(&mut chunk) {
                Ok(count @ 1..) => self.1.extend(&chunk[..count]),
                Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => panic!("the broker is silent"),
                _ => return None,
            }
        }
    }

    fn ask(&mut self, packet: Packet) -> Option<Packet> {
        self.0.write_all(&bytes_of(&packet)).unwrap();
        self.next()
    }

    /// The messages that come before the answer to a ping.
    fn messages(&mut self) -> Vec<Publish> {
        let mut messages = Vec::new();
        let mut packet = self.ask(Packet::PingReq);
        while let Some(Packet::Publish(message)) = packet {
            messages.push(message);
            packet = self.next();
        }
        assert_eq!(packet, Some(Packet::PingResp));
        messages
    }

    fn publish(&mut self, message: Publish) {
        self.0.write_all(&bytes_of(&Packet::Publish(message))).unwrap();
        self.messages();
    }
}

#[test]
fn filters_match_as_the_standard_says() {
    let fitting = [("a/b", "a/+"), ("a", "a/#"), ("a/", "a/+"), ("/a", "+/+"), ("Öl/x", "#"), ("$SYS/x", "$SYS/#")];
    let others = [("a/b/c", "a/+"), ("a", "a/+"), ("a/b", "a"), ("A", "a"), ("$SYS/x", "#"), ("$SYS/x", "+/x")];
    assert!(fitting.iter().all(|(topic, filter)| matches(topic, filter)));
    assert!(!others.iter().any(|(topic, filter)| matches(topic, filter)));
}

#[test]
fn a_retained_message_is_marked_only_for_latecomers_until_it_is_cleared() {
    let broker = broker();
    let (mut early, mut plug) = (Peer::listening(broker, "Öl/+"), Peer::new(broker));
    plug.publish(retained("Öl/state", "OFF"));
    plug.publish(retained("Öl/state", "ON"));
    plug.publish(retained("other", "ON"));
    assert_eq!(early.messages(), [live("Öl/state", "OFF"), live("Öl/state", "ON")]);
    assert_eq!(Peer::listening(broker, "Öl/#").messages(), [retained("Öl/state", "ON")]);
    plug.publish(retained("Öl/state", ""));
    assert_eq!(Peer::listening(broker, "Öl/#").messages(), []);
}

#[test]
fn each_quality_of_service_is_acknowledged_and_passed_on_once() {
    let broker = broker();
    let (mut listener, mut plug) = (Peer::listening(broker, "a"), Peer::new(broker));
    listener.subscribe(["#".to_owned()]);
    let numbered = |qos, payload| Packet::Publish(Publish { qos, pkid: 7, ..live("a", payload) });
    assert_eq!(plug.ask(numbered(QoS::AtLeastOnce, "1")), Some(Packet::PubAck(PubAck::new(7))));
    for payload in ["2", "3"] {
        for _ in 0..2 {
            assert_eq!(plug.ask(numbered(QoS::ExactlyOnce, payload)), Some(Packet::PubRec(PubRec::new(7))));
        }
        assert_eq!(plug.ask(Packet::PubRel(PubRel::new(7))), Some(Packet::PubComp(PubComp::new(7))));
    }
    assert_eq!(listener.messages(), [live("a", "1"), live("a", "2"), live("a", "3")]);
}

#[test]
fn a_plug_that_reconnects_is_not_buried_by_its_old_will() {
    let broker = broker();
    let mut old = Peer::greeting(broker, plug_with_will(0));
    let mut new = Peer::greeting(broker, plug_with_will(0));
    new.publish(retained("Öl/LWT", "Online"));
    assert_eq!(old.next(), None);
    assert_eq!(new.ask(Packet::Disconnect), None);
    assert_eq!(Peer::listening(broker, "#").messages(), [retained("Öl/LWT", "Online")]);
}

#[test]
fn a_plug_that_falls_silent_leaves_its_will() {
    let broker = broker();
    let mut listener = Peer::listening(broker, "#");
    let _plug = Peer::greeting(broker, plug_with_will(1));
    assert_eq!(listener.next(), Some(Packet::Publish(live("Öl/LWT", "Offline"))));
}

#[test]
fn a_client_that_stops_reading_is_cut_off_and_the_sender_goes_on() {
    let broker = broker();
    let (mut stuck, mut meter) = (Peer::listening(broker, "#"), Peer::new(broker));
    (0..200).for_each(|_| meter.publish(live("a", vec![0; 100_000])));
    assert!(std::iter::from_fn(|| stuck.next()).count() < 200);
}

#[test]
fn retained_messages_and_filters_stop_at_their_limits() {
    let broker = broker();
    let mut greedy = Peer::new(broker);
    (0..6).for_each(|number| greedy.publish(retained(&number.to_string(), vec![0; MOST_RETAINED_BYTES / 4 - 1000])));
    greedy.publish(retained("0", ""));
    greedy.publish(retained("small", "ON"));
    let kept = Peer::listening(broker, "#").messages();
    assert_eq!(kept.iter().map(|message| &message.topic).collect::<Vec<_>>(), ["1", "2", "3", "small"]);

    let codes = greedy.subscribe(["a#".to_owned()].into_iter().chain((0..=MOST_FILTERS).map(|it| format!("f/{it}"))));
    let refused = codes.iter().enumerate().filter(|(_, code)| **code == SubscribeReasonCode::Failure);
    assert_eq!(refused.map(|(place, _)| place).collect::<Vec<_>>(), [0, MOST_FILTERS + 1]);
}

#[test]
fn a_client_of_another_version_is_told_so() {
    let mut peer = Peer::open(broker());
    peer.0.write_all(b"\x10\x0e\x00\x04MQTT\x05\x02\x00\x3c\x00\x00\x01a").unwrap();
    assert_eq!(peer.next(), Some(Packet::ConnAck(ConnAck::new(ConnectReturnCode::RefusedProtocolVersion, false))));
}

#[test]
fn a_topic_that_others_would_hang_up_on_ends_only_its_sender() {
    let broker = broker();
    let mut listener = Peer::listening(broker, "#");
    for topic in ["", "a/#", "a/+", "a\0"] {
        assert_eq!(Peer::new(broker).ask(Packet::Publish(live(topic, "ON"))), None);
    }
    assert_eq!(listener.messages(), []);
}

/// A panic in a session would be caught by its task, so the part that reads outside bytes is tried by itself.
#[test]
fn damaged_packets_are_read_without_a_panic() {
    let samples = [
        Packet::Connect(Connect { login: Some(rumqttc::Login::new("a", "b")), ..plug_with_will(5) }),
        Packet::Publish(Publish { qos: QoS::ExactlyOnce, pkid: 1, ..live("Öl/a", "ON") }),
        Packet::Subscribe(Subscribe::new("Öl/+/#", QoS::AtLeastOnce)),
        Packet::Unsubscribe(Unsubscribe::new("Öl/+")),
        Packet::PubRel(PubRel::new(1)),
    ];
    let (mut random, mut accepted) = (ChaCha8Rng::seed_from_u64(1), 0);
    for sample in samples.iter().cycle().take(50_000) {
        let mut bytes = bytes_of(sample);
        for _ in 0..random.random_range(1..4) {
            let place = random.random_range(0..bytes.len());
            bytes[place] = if random.random() { random.random() } else { random.random_range(0..8) };
        }
        let packet = Packet::read(&mut BytesMut::from(&bytes[..]), 1024);
        accepted += usize::from(packet.is_ok_and(|packet| packet.size() > 0));
    }
    assert!((1000..49_000).contains(&accepted), "{accepted}");
}
