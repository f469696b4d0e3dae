//! The task that polls the connection and makes a new one when it breaks.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, MqttOptions, Packet, Publish, StateError, SubAck,
    SubscribeReasonCode,
};
use tokio::sync::mpsc;

use super::client::{ClientEvent, Shared};
use super::{LARGEST_PACKET, LARGEST_PAYLOAD};
use crate::mqtt::Message;
use crate::text::excerpt;

const QUEUED_MESSAGES: usize = 4096;
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// A connection that ends sooner does not reset the pause.
const STEADY: Duration = Duration::from_secs(20);

pub struct Connection {
    pub options: MqttOptions,
    pub shared: Arc<Mutex<Shared>>,
    pub events: mpsc::Sender<ClientEvent>,
    pub status_topic: Option<String>,
}

impl Connection {
    pub async fn keep_up(self) {
        let mut pause = FIRST_PAUSE;
        let mut last_reason = None;
        loop {
            let began = Instant::now();
            let (was_up, error) = self.run_once().await;
            self.shared().client = None;
            if self.shared().closing {
                return;
            }
            let guilty = self.shared().subscriptions.disconnected(is_oversize(&error));
            if let Some(filter) = guilty {
                let (filter, limit) = (excerpt(&filter), LARGEST_PACKET / 1024);
                let text = format!("not listening to {filter}: it holds a retained message over {limit} kB; clear it");
                self.report(ClientEvent::Warning(text)).await;
            }
            let reason = self.explain(&error);
            if last_reason.replace(reason.clone()).is_none_or(|last| was_up || last != reason) {
                self.report(ClientEvent::Down(reason)).await;
            }
            if began.elapsed() > STEADY {
                pause = FIRST_PAUSE;
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    /// Returns whether the connection came up, and what ended it.
    async fn run_once(&self) -> (bool, ConnectionError) {
        let (client, mut events) = AsyncClient::new(self.options.clone(), QUEUED_MESSAGES);
        events.network_options.set_tcp_nodelay(true);
        let (mut is_up, mut unused_client) = (false, Some(client));
        loop {
            match events.poll().await {
                Ok(Event::Incoming(Packet::ConnAck(_))) => {
                    let mut shared = self.shared();
                    shared.client = unused_client.take();
                    shared.subscriptions.connected();
                }
                Ok(Event::Incoming(Packet::SubAck(answer))) => self.check(&answer).await,
                Ok(Event::Incoming(Packet::Publish(publish))) => self.report(received(publish)).await,
                Ok(_) => {}
                Err(error) => {
                    self.shared().client = None;
                    // Messages that came in one read with the error are still good.
                    for event in events.state.events.drain(..) {
                        if let Event::Incoming(Packet::Publish(publish)) = event {
                            self.report(received(publish)).await;
                        }
                    }
                    return (is_up, error);
                }
            }
            self.shared().continue_subscribing();
            if !is_up && self.shared().subscriptions.is_settled() {
                is_up = true;
                self.announce().await;
            }
        }
    }

    /// Called once all subscriptions stand, so that whoever sees `online` can send a request and be heard.
    async fn announce(&self) {
        if let Some(topic) = &self.status_topic {
            self.shared().publish(Message::retained(topic, "online"));
        }
        self.report(ClientEvent::Up).await;
    }

    async fn check(&self, answer: &SubAck) {
        let filters = self.shared().subscriptions.answered();
        for (filter, code) in filters.iter().zip(&answer.return_codes) {
            if *code == SubscribeReasonCode::Failure {
                let text = format!("the broker does not let us listen to {}; check its access rules", excerpt(filter));
                self.report(ClientEvent::Warning(text)).await;
            }
        }
    }

    /// Waits for room, so that no request is lost in a flood. It fails only during shutdown.
    async fn report(&self, event: ClientEvent) {
        self.events.send(event).await.ok();
    }

    fn shared(&self) -> MutexGuard<'_, Shared> {
        Shared::lock(&self.shared)
    }

    fn explain(&self, error: &ConnectionError) -> String {
        use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
        let cause = match error {
            ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
                "it refused the login; check username and password".to_owned()
            }
            ConnectionError::ConnectionRefused(code) => format!("it refused the connection ({code:?}); see its log"),
            ConnectionError::Tls(cause) => {
                format!("TLS failed ({cause}); check port, ca_file and the certificate's name")
            }
            ConnectionError::Io(cause) => format!("{cause}; check host and port, and that the broker runs"),
            ConnectionError::NetworkTimeout
            | ConnectionError::FlushTimeout
            | ConnectionError::MqttState(StateError::AwaitPingResp) => {
                "it does not answer; check the network".to_owned()
            }
            _ if is_oversize(error) => format!("it sent a message over {} kB", LARGEST_PACKET / 1024),
            _ => "it closed the connection; if this goes on, check the login, tls, and that client_id is unique".into(),
        };
        let (host, port) = self.options.broker_address();
        format!("broker {host}:{port}: {cause}")
    }
}

fn is_oversize(error: &ConnectionError) -> bool {
    matches!(
        error,
        ConnectionError::MqttState(StateError::Deserialization(rumqttc::Error::PayloadSizeLimitExceeded(_)))
    )
}

fn received(publish: Publish) -> ClientEvent {
    if publish.payload.len() > LARGEST_PAYLOAD {
        let (topic, limit) = (excerpt(&publish.topic), LARGEST_PAYLOAD / 1024);
        return ClientEvent::Warning(format!("ignored a message on {topic}: it is larger than {limit} kB"));
    }
    ClientEvent::Message(Message { topic: publish.topic, payload: publish.payload.into(), retained: publish.retain })
}
