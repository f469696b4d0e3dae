//! The handle on a connection to the broker.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rumqttc::{AsyncClient, QoS};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::connection::Connection;
use super::subscriptions::{Step, Subscriptions};
use super::{LARGEST_PAYLOAD, MqttError, options};
use crate::config::mqtt::MqttConfig;
use crate::mqtt::Message;

/// When this many events wait, the client stops reading and the broker holds the rest.
const WAITING_EVENTS: usize = 64;
const SHUTDOWN_LIMIT: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Keeps `<prefix>/status` and the will, under the configured client id.
    Daemon,
    /// Leaves no trace, and never displaces the daemon.
    Visitor,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ClientEvent {
    /// Connected and subscribed. Nothing from before is sent again, so the caller must repeat what still holds.
    Up,
    /// The connection ended or could not be made. While it stays down, only a new reason is reported.
    Down(String),
    Message(Message),
    /// A refused subscription or a message over the limit, in words for the user.
    Warning(String),
}

/// What the handle and the polling task share. It is never held across an await.
#[derive(Debug, Default)]
pub(super) struct Shared {
    /// Each connection has its own client and queue, so nothing queued for one can reach the next.
    pub client: Option<AsyncClient>,
    pub subscriptions: Subscriptions,
    /// A topic on which nobody publishes.
    pub silent_topic: String,
    pub closing: bool,
}

impl Shared {
    pub fn lock(shared: &Mutex<Self>) -> MutexGuard<'_, Self> {
        shared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// All goes at QoS 0: a broker would store anything higher for an absent device, and deliver it late.
    pub fn publish(&self, message: Message) -> bool {
        let Message { topic, payload, retained } = message;
        self.client.as_ref().is_some_and(|client| client.try_publish(topic, QoS::AtMostOnce, retained, payload).is_ok())
    }

    pub fn continue_subscribing(&mut self) {
        let Some(client) = &self.client else { return };
        let filters = match self.subscriptions.next_step() {
            Some(Step::Subscribe(filters)) => filters,
            Some(Step::Wait) => vec![self.silent_topic.clone()],
            None => return,
        };
        let filters = filters.into_iter().map(|path| rumqttc::SubscribeFilter { path, qos: QoS::AtMostOnce });
        if client.try_subscribe_many(filters).is_err() {
            self.subscriptions.postpone();
        }
    }
}

/// Dropping it cuts the connection, and the broker publishes the will.
#[derive(Debug)]
pub struct Client {
    shared: Arc<Mutex<Shared>>,
    events: mpsc::Receiver<ClientEvent>,
    task: JoinHandle<()>,
    status_topic: Option<String>,
}

impl Client {
    /// Connects in the background, and again whenever need be. It must be called inside a tokio runtime.
    pub fn start(config: &MqttConfig, role: Role, filters: Vec<String>) -> Result<Self, MqttError> {
        let status_topic = (role == Role::Daemon).then(|| format!("{}/status", config.prefix));
        let options = options::build(config, status_topic.as_deref())?;
        let silent_topic = format!("{}/status/none", config.prefix);
        let shared = Arc::new(Mutex::new(Shared { silent_topic, ..Shared::default() }));
        let (sender, events) = mpsc::channel(WAITING_EVENTS);
        let connection =
            Connection { options, shared: shared.clone(), events: sender, status_topic: status_topic.clone() };
        let client = Self { shared, events, task: tokio::spawn(connection.keep_up()), status_topic };
        client.set_subscriptions(filters);
        Ok(client)
    }

    /// Safe to cancel, as in `select!`.
    pub async fn next(&mut self) -> ClientEvent {
        match self.events.recv().await {
            Some(event) => event,
            None => std::future::pending().await,
        }
    }

    /// Never waits. False means that the message was dropped: offline, too large, or thousands are queued.
    pub fn publish(&self, message: Message) -> bool {
        if message.payload.len() > LARGEST_PAYLOAD {
            tracing::warn!("not sending {}: it is larger than {} kB", message.topic, LARGEST_PAYLOAD / 1024);
            return false;
        }
        Shared::lock(&self.shared).publish(message)
    }

    pub fn set_subscriptions(&self, filters: Vec<String>) {
        let mut shared = Shared::lock(&self.shared);
        let usable = filters.into_iter().filter(|filter| rumqttc::valid_filter(filter));
        let unwanted = shared.subscriptions.replace(usable);
        if let Some(client) = &shared.client {
            // At worst, messages keep coming that nobody decodes.
            unwanted.into_iter().for_each(|filter| drop(client.try_unsubscribe(filter)));
        }
        shared.continue_subscribing();
    }

    /// Sends what is queued and then `offline`, giving up after a few seconds.
    pub async fn shutdown(mut self) {
        self.events.close();
        let client = {
            let mut shared = Shared::lock(&self.shared);
            shared.closing = true;
            shared.client.take()
        };
        let Some(client) = client else { return };
        let farewell = async {
            if let Some(topic) = &self.status_topic {
                client.publish(topic, QoS::AtMostOnce, true, "offline").await.ok();
            }
            client.disconnect().await.ok();
            (&mut self.task).await.ok();
        };
        tokio::time::timeout(SHUTDOWN_LIMIT, farewell).await.ok();
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.task.abort();
    }
}
