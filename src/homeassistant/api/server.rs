//! Where Home Assistant is, and how often a token that it refused may be tried again.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;
use url::Url;

use crate::model::secret::Secret;

/// Home Assistant can ban an address after a few failed logins, and only a good one resets its count.
const WAITS_AFTER_REFUSAL: [Duration; 3] = [Duration::from_mins(1), Duration::from_hours(1), Duration::from_hours(24)];

/// Its clones take turns to log in, so a wrong token fails once however many parts want a connection.
#[derive(Clone)]
pub struct Server {
    pub(super) socket: Url,
    pub(super) token: Secret,
    pub(super) ca_file: Option<PathBuf>,
    pub(super) refusals: Arc<Mutex<Refusals>>,
    pub(super) large_reads: Arc<Mutex<()>>,
}

#[derive(Debug, Default)]
pub(super) struct Refusals {
    count: usize,
    next_try: Option<Instant>,
}

impl Refusals {
    pub fn allow_a_try(&self) -> bool {
        self.next_try.is_none_or(|time| Instant::now() >= time)
    }

    pub fn add_one(&mut self) {
        self.next_try = Some(Instant::now() + WAITS_AFTER_REFUSAL[self.count.min(WAITS_AFTER_REFUSAL.len() - 1)]);
        self.count += 1;
    }
}

impl Server {
    /// Takes the address of any page of Home Assistant. The error completes the sentence `url …`.
    pub fn new(url: &str, token: Secret, ca_file: Option<PathBuf>) -> Result<Self, String> {
        let wrong = || "is not an address; write it like \"http://homeassistant.local:8123\"".to_owned();
        let (scheme, rest) = url.trim().split_once("://").unwrap_or(("http", url.trim()));
        let scheme = match scheme.to_lowercase().as_str() {
            "http" | "ws" => "ws",
            "https" | "wss" => "wss",
            _ => return Err(wrong()),
        };
        let mut socket = Url::parse(&format!("{scheme}://{rest}")).map_err(|_| wrong())?;
        if !socket.username().is_empty() || socket.password().is_some() {
            return Err("holds a user or a password; remove them, as the token is all that is needed".to_owned());
        }
        if !socket.path().ends_with("/websocket") {
            socket.set_path("/api/websocket");
        }
        socket.set_query(None);
        socket.set_fragment(None);
        Ok(Self {
            socket,
            token: Secret::new(token.expose().trim()),
            ca_file,
            refusals: Arc::default(),
            large_reads: Arc::default(),
        })
    }

    pub fn uses_tls(&self) -> bool {
        self.socket.scheme() == "wss"
    }
}

/// Host and port.
impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (host, port) = (self.socket.host_str(), self.socket.port_or_known_default());
        write!(f, "{}:{}", host.unwrap_or_default(), port.unwrap_or_default())
    }
}

/// It stays the same while the daemon runs, so it can name stored data.
impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Server({self})")
    }
}

impl PartialEq for Server {
    fn eq(&self, other: &Self) -> bool {
        (&self.socket, &self.token, &self.ca_file) == (&other.socket, &other.token, &other.ca_file)
    }
}

impl Eq for Server {}
