//! Who is connected, what they listen to, and the retained messages.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use rumqttc::{Packet, Publish, QoS, SubAck, Subscribe, SubscribeReasonCode};
use subtle::ConstantTimeEq;
use tokio::io::AsyncWriteExt;
use tokio::net::tcp::OwnedWriteHalf;
use tokio::sync::{Mutex, Notify};

use crate::config::mqtt::Login;
use crate::text::excerpt;

/// A client that takes nothing for this long is cut off, as it holds up those who send to it.
const LONGEST_STALL: Duration = Duration::from_secs(5);
pub(super) const MOST_FILTERS: usize = 2000;
const LONGEST_FILTER: usize = 1024;
pub(super) const MOST_RETAINED_BYTES: usize = 4 * 1024 * 1024;
/// Roughly what a retained message takes besides its topic and payload.
const ENTRY_BYTES: usize = 128;

pub struct Client {
    /// Empty for a client that gave none.
    id: String,
    /// None once a write has failed, since half a packet may have gone out.
    socket: Mutex<Option<OwnedWriteHalf>>,
    filters: RefCell<BTreeSet<String>>,
    pub will: Cell<Option<Publish>>,
    pub cut_off: Notify,
}

impl Client {
    pub fn new(id: String, socket: OwnedWriteHalf) -> Self {
        Self {
            id,
            socket: Mutex::new(Some(socket)),
            filters: RefCell::default(),
            will: None.into(),
            cut_off: Notify::new(),
        }
    }

    pub async fn send(&self, packet: Packet) {
        self.write(&mut *self.socket.lock().await, &encode(&packet)).await;
    }

    pub fn unsubscribe(&self, filters: &[String]) {
        self.filters.borrow_mut().retain(|filter| !filters.contains(filter));
    }

    async fn write(&self, socket: &mut Option<OwnedWriteHalf>, mut bytes: &[u8]) {
        while let Some(open) = socket.as_mut().filter(|_| !bytes.is_empty()) {
            if !matches!(tokio::time::timeout(LONGEST_STALL, open.write_buf(&mut bytes)).await, Ok(Ok(1..))) {
                *socket = None;
                self.cut_off.notify_one();
            }
        }
    }

    fn add_filter(&self, filter: &str) -> bool {
        let mut filters = self.filters.borrow_mut();
        let has_room = filters.len() < MOST_FILTERS || filters.contains(filter);
        let is_granted = has_room && filter.len() <= LONGEST_FILTER && rumqttc::valid_filter(filter);
        filters.extend(is_granted.then(|| filter.to_owned()));
        is_granted
    }

    fn listens_to(&self, topic: &str) -> bool {
        self.filters.borrow().iter().any(|filter| matches(topic, filter))
    }
}

#[derive(Default)]
pub struct Hub {
    login: Option<Login>,
    clients: RefCell<Vec<Rc<Client>>>,
    /// Packets that are ready to send, by topic.
    retained: RefCell<BTreeMap<String, Bytes>>,
    retained_bytes: Cell<usize>,
    was_full: Cell<bool>,
}

impl Hub {
    pub fn new(login: Option<Login>) -> Self {
        Self { login, ..Self::default() }
    }

    pub fn admits(&self, given: Option<&rumqttc::Login>) -> bool {
        let Some(login) = &self.login else { return true };
        let password = login.password.as_ref().map_or("", |password| password.expose());
        given.is_some_and(|given| {
            bool::from(password.as_bytes().ct_eq(given.password.as_bytes())) && given.username == login.username
        })
    }

    /// An older connection with the same id ends first, so that its will never follows the newcomer's `online`.
    pub async fn join(&self, client: &Rc<Client>) {
        let older = self.clients.borrow().iter().rfind(|other| other.id == client.id && !client.id.is_empty()).cloned();
        self.clients.borrow_mut().push(client.clone());
        if let Some(older) = older {
            older.cut_off.notify_one();
            self.leave(&older).await;
        }
    }

    pub async fn leave(&self, client: &Rc<Client>) {
        self.clients.borrow_mut().retain(|other| !Rc::ptr_eq(other, client));
        if let Some(will) = client.will.take() {
            self.publish(will).await;
        }
    }

    pub async fn publish(&self, message: Publish) {
        let packet = |retain| {
            encode(&Packet::Publish(Publish { dup: false, qos: QoS::AtMostOnce, pkid: 0, retain, ..message.clone() }))
        };
        if message.retain {
            self.retain(&message.topic, (!message.payload.is_empty()).then(|| packet(true)));
        }
        let listeners: Vec<_> =
            self.clients.borrow().iter().filter(|client| client.listens_to(&message.topic)).cloned().collect();
        let live = packet(false);
        for client in listeners {
            client.write(&mut *client.socket.lock().await, &live).await;
        }
    }

    pub async fn subscribe(&self, client: &Client, request: Subscribe) {
        // The socket is held throughout, so that no newer message overtakes a retained one.
        let mut socket = client.socket.lock().await;
        let (mut codes, mut granted) = (Vec::new(), BTreeSet::new());
        for filter in request.filters {
            if client.add_filter(&filter.path) {
                codes.push(SubscribeReasonCode::Success(QoS::AtMostOnce));
                granted.insert(filter.path);
            } else {
                codes.push(SubscribeReasonCode::Failure);
            }
        }
        let mut packets = vec![encode(&Packet::SubAck(SubAck::new(request.pkid, codes)))];
        let is_wanted = |topic: &str| granted.iter().any(|filter| matches(topic, filter));
        packets.extend(self.retained.borrow().iter().filter(|(topic, _)| is_wanted(topic)).map(|(_, it)| it.clone()));
        for packet in packets {
            client.write(&mut socket, &packet).await;
        }
    }

    /// The older message goes even where the new one finds no room, as it is no longer true.
    fn retain(&self, topic: &str, packet: Option<Bytes>) {
        let size = |packet: &Bytes| topic.len() + packet.len() + ENTRY_BYTES;
        let mut retained = self.retained.borrow_mut();
        let mut used = self.retained_bytes.get() - retained.remove(topic).as_ref().map_or(0, size);
        match packet {
            Some(packet) if used + size(&packet) <= MOST_RETAINED_BYTES => {
                used += size(&packet);
                retained.insert(topic.to_owned(), packet);
            }
            Some(_) if !self.was_full.replace(true) => {
                tracing::warn!("the built-in broker has no room to retain {}; use Mosquitto", excerpt(topic));
            }
            _ => {}
        }
        self.retained_bytes.set(used);
    }
}

fn encode(packet: &Packet) -> Bytes {
    let mut bytes = BytesMut::with_capacity(packet.size());
    packet.write(&mut bytes, usize::MAX).map_or_else(|_| Bytes::new(), |_| bytes.freeze())
}

/// rumqttc's own function panics on a topic whose first character is not ASCII.
pub(super) fn matches(topic: &str, filter: &str) -> bool {
    if topic.starts_with('$') && !filter.starts_with('$') {
        return false;
    }
    let mut levels = topic.split('/');
    for wanted in filter.split('/') {
        match (wanted, levels.next()) {
            ("#", _) => return true,
            (_, Some(level)) if wanted == "+" || wanted == level => {}
            _ => return false,
        }
    }
    levels.next().is_none()
}
