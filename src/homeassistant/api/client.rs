//! One logged-in connection: commands out, and their results and events in.

use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Error as SocketError, Message, Utf8Bytes};
use tokio_tungstenite::{Connector, MaybeTlsStream, WebSocketStream, connect_async_tls_with_config};

use super::server::Refusals;
use super::{Error, LARGEST_MESSAGE, Server};
use crate::tls;

const LOGIN_LIMIT: Duration = Duration::from_secs(15);
const SEND_LIMIT: Duration = Duration::from_secs(5);
/// A year of statistics can take a Raspberry Pi this long.
const ANSWER_LIMIT: Duration = Duration::from_secs(90);
const READ_BUFFER: usize = 16 * 1024;
const LONGEST_COMPLAINT: usize = 200;

pub struct Client {
    socket: WebSocketStream<MaybeTlsStream<TcpStream>>,
    server: Server,
    last_id: u64,
    pub installation: Installation,
}

/// Home Assistant's own settings.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Installation {
    pub version: String,
    pub time_zone: String,
    pub currency: Option<String>,
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
    pub unit_system: UnitSystem,
    state: String,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct UnitSystem {
    /// `°C` or `°F`.
    pub temperature: String,
}

/// A result or an event. Its body stays text until it is read into a type, which keeps large ones small.
pub struct Incoming {
    /// That of the command which it answers.
    pub id: u64,
    pub is_event: bool,
    failure: Option<Error>,
    text: Utf8Bytes,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Envelope<'a> {
    id: u64,
    r#type: &'a str,
    error: Option<Complaint>,
    #[serde(borrow, alias = "event")]
    result: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Complaint {
    code: Value,
    message: String,
}

impl Incoming {
    pub fn read<T: DeserializeOwned>(self) -> Result<T, Error> {
        parse(self.body()?)
    }

    fn body(&self) -> Result<&str, Error> {
        self.failure.clone().map_or(Ok(()), Err)?;
        Ok(envelope(&self.text)?.result.map_or("null", RawValue::get))
    }
}

fn envelope(text: &str) -> Result<Envelope<'_>, Error> {
    parse(text)
}

/// The parser's own words may quote the message, so an error gives only the place.
fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T, Error> {
    serde_json::from_str(text)
        .map_err(|error| Error::Malformed(format!("unexpected JSON at character {}", error.column())))
}

impl Client {
    /// Connects to a Home Assistant that has finished starting. Before that, entities and actions are missing.
    pub async fn connect(server: &Server) -> Result<Self, Error> {
        let mut refusals = server.refusals.lock().await;
        if !refusals.allow_a_try() {
            return Err(Error::TokenRefused);
        }
        let login = timeout(LOGIN_LIMIT, Self::log_in(server)).await.unwrap_or_else(|_| Err(Error::silence(server)));
        match login {
            Ok(_) => *refusals = Refusals::default(),
            Err(Error::TokenRefused) => refusals.add_one(),
            Err(_) => {}
        }
        drop(refusals);
        let mut client = login?;
        client.installation = client.ask(json!({"type": "get_config"})).await?;
        if client.installation.state == "RUNNING" { Ok(client) } else { Err(Error::Starting) }
    }

    async fn log_in(server: &Server) -> Result<Self, Error> {
        let limits = WebSocketConfig::default()
            .read_buffer_size(READ_BUFFER)
            .max_message_size(Some(LARGEST_MESSAGE))
            .max_frame_size(Some(LARGEST_MESSAGE));
        let trust = server.uses_tls().then(|| tls::client_config(server.ca_file.as_deref())).transpose();
        let connector = trust.map_err(Error::Unreached)?.map_or(Connector::Plain, Connector::Rustls);
        let opened = connect_async_tls_with_config(server.socket.as_str(), Some(limits), true, Some(connector)).await;
        let (socket, _) = opened.map_err(|error| lost(server, &error))?;
        let mut client = Self { socket, server: server.clone(), last_id: 0, installation: Installation::default() };
        let stranger = || Error::Unreached(format!("what answers at {server} is not Home Assistant; check url"));
        if !envelope(&client.receive().await?).is_ok_and(|greeting| greeting.r#type == "auth_required") {
            return Err(stranger());
        }
        client.write(&json!({"type": "auth", "access_token": server.token.expose()})).await?;
        match envelope(&client.receive().await?)?.r#type {
            "auth_ok" => Ok(client),
            "auth_invalid" => Err(Error::TokenRefused),
            _ => Err(stranger()),
        }
    }

    /// Sends a command and waits for its result. Whatever else arrives meanwhile is dropped.
    pub async fn ask<T: DeserializeOwned>(&mut self, command: Value) -> Result<T, Error> {
        let id = self.send(command).await?;
        self.answer(id, false).await?.read()
    }

    /// Like `ask`, for a long list of which only the items to `keep` take any room.
    pub async fn ask_for_some<T: DeserializeOwned>(
        &mut self,
        command: Value,
        keep: impl Fn(&T) -> bool,
    ) -> Result<Vec<T>, Error> {
        let id = self.send(command).await?;
        let answer = self.answer(id, false).await?;
        let items = parse::<Vec<&RawValue>>(answer.body()?)?.into_iter().map(|item| parse(item.get()));
        items.filter(|item| item.as_ref().map_or(true, &keep)).collect()
    }

    /// The first event of a subscription, which then goes on.
    pub async fn first_event<T: DeserializeOwned>(&mut self, subscription: Value) -> Result<T, Error> {
        let id = self.send(subscription).await?;
        self.answer(id, true).await?.read()
    }

    async fn answer(&mut self, id: u64, is_event: bool) -> Result<Incoming, Error> {
        let awaited = async {
            loop {
                let incoming = self.next().await?;
                if incoming.id == id && (incoming.is_event == is_event || incoming.failure.is_some()) {
                    return Ok(incoming);
                }
            }
        };
        timeout(ANSWER_LIMIT, awaited).await.unwrap_or_else(|_| Err(Error::silence(&self.server)))
    }

    /// Returns the id that its answers will bear. `command` is an object.
    pub async fn send(&mut self, mut command: Value) -> Result<u64, Error> {
        self.last_id += 1;
        if let Some(fields) = command.as_object_mut() {
            fields.insert("id".to_owned(), self.last_id.into());
        }
        self.write(&command).await.map(|()| self.last_id)
    }

    /// Safe to cancel, as in `select!`.
    pub async fn next(&mut self) -> Result<Incoming, Error> {
        let text = self.receive().await?;
        let Envelope { id, r#type, error, .. } = envelope(&text)?;
        let failure = error.map(|Complaint { code, message }| {
            let message = message.replace(self.server.token.expose(), "…").replace(char::is_control, " ");
            let code = code.as_str().unwrap_or_default().to_owned();
            Error::Failed { code, message: message.chars().take(LONGEST_COMPLAINT).collect() }
        });
        Ok(Incoming { id, is_event: r#type == "event", failure, text })
    }

    async fn write(&mut self, message: &Value) -> Result<(), Error> {
        let sent = timeout(SEND_LIMIT, self.socket.send(Message::text(message.to_string()))).await;
        sent.map_err(|_| Error::silence(&self.server))?.map_err(|error| lost(&self.server, &error))
    }

    async fn receive(&mut self) -> Result<Utf8Bytes, Error> {
        loop {
            match self.socket.next().await.unwrap_or(Err(SocketError::ConnectionClosed)) {
                Ok(Message::Text(text)) => return Ok(text),
                Ok(_) => {}
                Err(error) => return Err(lost(&self.server, &error)),
            }
        }
    }
}

fn lost(server: &Server, error: &SocketError) -> Error {
    let cause = match error {
        SocketError::Http(reply) if reply.status() == 403 => {
            "has banned this address; remove it from ip_bans.yaml there, and restart Home Assistant".to_owned()
        }
        SocketError::Http(reply) => {
            format!("answers with HTTP status {}; check url, and that a proxy passes WebSockets", reply.status())
        }
        SocketError::Capacity(_) => format!("sent a message over the limit of {} MiB", LARGEST_MESSAGE >> 20),
        SocketError::Io(error) if error.get_ref().is_some_and(|cause| cause.is::<rustls::Error>()) => {
            format!("cannot be reached over TLS ({error}); check url, or set ca_file")
        }
        SocketError::Io(error) => format!("cannot be reached ({error}); check that it runs, and url"),
        _ => "closed the connection, as it does for a restart; if that lasts, check url".to_owned(),
    };
    Error::Unreached(format!("Home Assistant at {server} {cause}"))
}
