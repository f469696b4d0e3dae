//! One client's connection. Whatever breaks the protocol ends that connection and nothing else.

use std::collections::HashSet;
use std::rc::Rc;
use std::time::Duration;

use bytes::BytesMut;
use rumqttc::{
    ConnAck, Connect, ConnectReturnCode, LastWill, Packet, Protocol, PubAck, PubComp, PubRec, Publish, QoS, UnsubAck,
};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::net::tcp::OwnedReadHalf;
use tokio::time::timeout;

use super::hub::{Client, Hub};
use crate::mqtt::LARGEST_PACKET;

const GREETING_LIMIT: Duration = Duration::from_secs(10);
const LARGEST_GREETING: usize = 16 * 1024;
const READ_BYTES: usize = 4096;

pub async fn run(stream: TcpStream, hub: Rc<Hub>) {
    stream.set_nodelay(true).ok();
    let (socket, sender) = stream.into_split();
    let mut reader = Reader { socket, buffer: BytesMut::new() };
    let Ok(greeting) = timeout(GREETING_LIMIT, reader.next(LARGEST_GREETING)).await else { return };
    let answer = |code| Packet::ConnAck(ConnAck::new(code, false));
    let connect = match judge(greeting, &hub) {
        Ok(connect) => connect,
        Err(code) => return Client::new(String::new(), sender).send(answer(code)).await,
    };
    let client = Rc::new(Client::new(connect.client_id, sender));
    client.will.set(connect.last_will.map(last_words));
    hub.join(&client).await;
    client.send(answer(ConnectReturnCode::Success)).await;

    let silence = match connect.keep_alive {
        0 => Duration::MAX,
        seconds => Duration::from_millis(1500) * seconds.into(),
    };
    let mut session = Session { hub: &hub, client: &client, unreleased: HashSet::new() };
    loop {
        // Only reading may be cut short: a write could leave half a packet with another client.
        let packet = tokio::select! {
            biased;
            () = client.cut_off.notified() => break,
            packet = timeout(silence, reader.next(LARGEST_PACKET)) => packet,
        };
        let Ok(Some(packet)) = packet else { break };
        if !session.take(packet).await {
            break;
        }
    }
    hub.leave(&client).await;
}

/// A client that speaks another version is told so, and many then try 3.1.1.
fn judge(greeting: Option<Packet>, hub: &Hub) -> Result<Connect, ConnectReturnCode> {
    match greeting {
        Some(Packet::Connect(connect)) if connect.protocol == Protocol::V4 => {
            let has_valid_will = connect.last_will.as_ref().is_none_or(|will| is_topic(&will.topic));
            let is_admitted = has_valid_will && hub.admits(connect.login.as_ref());
            is_admitted.then_some(connect).ok_or(ConnectReturnCode::NotAuthorized)
        }
        _ => Err(ConnectReturnCode::RefusedProtocolVersion),
    }
}

/// Clients hang up on a message with any other topic, so none may be passed on.
fn is_topic(text: &str) -> bool {
    !text.is_empty() && !text.contains(['+', '#', '\0'])
}

fn last_words(will: LastWill) -> Publish {
    Publish { retain: will.retain, ..Publish::from_bytes(will.topic, QoS::AtMostOnce, will.message) }
}

struct Reader {
    socket: OwnedReadHalf,
    buffer: BytesMut,
}

impl Reader {
    /// None at the end of the stream, and for a packet that is malformed or over `limit`.
    async fn next(&mut self, limit: usize) -> Option<Packet> {
        loop {
            match Packet::read(&mut self.buffer, limit) {
                Ok(packet) => {
                    if packet.size() > READ_BYTES {
                        // This gives back the room that the packet took.
                        self.buffer = BytesMut::from(&self.buffer[..]);
                    }
                    return Some(packet);
                }
                Err(rumqttc::Error::InsufficientBytes(_)) => self.buffer.reserve(READ_BYTES),
                Err(_) => return None,
            }
            self.socket.read_buf(&mut self.buffer).await.ok().filter(|count| *count > 0)?;
        }
    }
}

struct Session<'a> {
    hub: &'a Hub,
    client: &'a Client,
    /// The ids of QoS 2 messages that were passed on, and must not be again.
    unreleased: HashSet<u16>,
}

impl Session<'_> {
    /// Returns whether the connection goes on.
    async fn take(&mut self, packet: Packet) -> bool {
        match packet {
            Packet::Publish(message) if is_topic(&message.topic) => self.pass_on(message).await,
            Packet::PubRel(release) => {
                self.unreleased.remove(&release.pkid);
                self.client.send(Packet::PubComp(PubComp::new(release.pkid))).await;
            }
            Packet::Subscribe(request) => self.hub.subscribe(self.client, request).await,
            Packet::Unsubscribe(request) => {
                self.client.unsubscribe(&request.topics);
                self.client.send(Packet::UnsubAck(UnsubAck::new(request.pkid))).await;
            }
            Packet::PingReq => self.client.send(Packet::PingResp).await,
            Packet::Disconnect => {
                self.client.will.take();
                return false;
            }
            _ => return false,
        }
        true
    }

    async fn pass_on(&mut self, message: Publish) {
        let (qos, id) = (message.qos, message.pkid);
        if qos != QoS::ExactlyOnce || self.unreleased.insert(id) {
            self.hub.publish(message).await;
        }
        match qos {
            QoS::AtMostOnce => {}
            QoS::AtLeastOnce => self.client.send(Packet::PubAck(PubAck::new(id))).await,
            QoS::ExactlyOnce => self.client.send(Packet::PubRec(PubRec::new(id))).await,
        }
    }
}
