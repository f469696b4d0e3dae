//! The embedded broker. It runs until the process ends, on the threads `broker`, `broker-clients` and `router-0`.
//! A panic on any of them can leave it unable to take clients, so it must end the process like any other.

use std::collections::HashMap;
use std::future::ready;
use std::io::ErrorKind;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use rumqttd::{Config, ConnectionSettings, RouterConfig, SegmentConfig, ServerSettings};
use subtle::ConstantTimeEq;

use super::{LARGEST_PACKET, MqttError};
use crate::config::mqtt::{Broker, Login, MqttConfig};

const START_LIMIT: Duration = Duration::from_secs(20);

/// Starts the embedded broker where `config` asks for one, and returns the settings that reach it.
/// With port 0 these hold the free port that was picked.
pub fn start(config: &MqttConfig) -> Result<MqttConfig, MqttError> {
    let Broker::Embedded { listen: wanted } = config.broker else { return Ok(config.clone()) };
    // rumqttd only logs a failure to bind, so the address is tried here first.
    let listen = TcpListener::bind(wanted).and_then(|probe| probe.local_addr()).map_err(|error| {
        let remedy = match error.kind() {
            ErrorKind::AddrInUse => "to use a broker that runs there, set host under [mqtt]; or set another listen",
            _ => "set listen under [mqtt] to an address of this machine, with a port above 1023",
        };
        MqttError(format!("the built-in broker cannot listen on {wanted}: {error}; {remedy}"))
    })?;
    let settings = settings(listen, config.login.as_ref());
    let runner = thread::Builder::new()
        .name("broker".to_owned())
        .spawn(move || rumqttd::Broker::new(settings).start().is_ok())
        .map_err(|error| MqttError(format!("the built-in broker cannot start: {error}")))?;
    let deadline = Instant::now() + START_LIMIT;
    while TcpStream::connect_timeout(&reachable(listen), START_LIMIT).is_err() {
        if runner.is_finished() || Instant::now() > deadline {
            return Err(MqttError(format!("the built-in broker did not come up on {listen}; is the port free?")));
        }
        thread::sleep(Duration::from_millis(2));
    }
    Ok(MqttConfig { broker: Broker::Embedded { listen }, ..config.clone() })
}

/// rumqttd's router panics on a topic whose first character is not ASCII.
pub(super) fn can_carry(topic: &str) -> bool {
    topic.starts_with(|first: char| first.is_ascii())
}

/// Where this machine finds a broker that listens on `listen`.
pub(super) fn reachable(listen: SocketAddr) -> SocketAddr {
    match listen {
        SocketAddr::V4(_) if listen.ip().is_unspecified() => (Ipv4Addr::LOCALHOST, listen.port()).into(),
        SocketAddr::V6(_) if listen.ip().is_unspecified() => (Ipv6Addr::LOCALHOST, listen.port()).into(),
        _ => listen,
    }
}

/// rumqttd refuses some client ids too late, and panics when such a client tries again.
fn admits(login: &Login, client_id: &str, username: &str, password: &str) -> bool {
    let expected = login.password.as_ref().map_or("", |password| password.expose());
    let is_right = bool::from(expected.as_bytes().ct_eq(password.as_bytes()));
    is_right && username == login.username && !client_id.contains(['+', '$', '#', '/'])
}

fn settings(listen: SocketAddr, login: Option<&Login>) -> Config {
    let mut connections = ConnectionSettings {
        connection_timeout_ms: 10_000,
        max_payload_size: LARGEST_PACKET,
        max_inflight_count: 100,
        auth: None,
        external_auth: None,
        dynamic_filters: true,
    };
    if let Some(login) = login.cloned() {
        connections.set_auth_handler(move |id, username, password| ready(admits(&login, &id, &username, &password)));
    }
    let name = "broker-clients".to_owned();
    let server = ServerSettings { name, listen, tls: None, next_connection_delay_ms: 1, connections };
    // Each filter keeps a backlog for good, so it is small, except where discovery comes in bursts.
    let bursts = SegmentConfig { max_segment_size: 256 * 1024, max_segment_count: 2 };
    let router = RouterConfig {
        max_connections: 200,
        max_outgoing_packet_count: 2000,
        max_segment_size: 16 * 1024,
        max_segment_count: 3,
        custom_segment: Some(HashMap::from([("homeassistant/#".to_owned(), bursts)])),
        ..RouterConfig::default()
    };
    Config { router, v4: Some(HashMap::from([("mqtt".to_owned(), server)])), ..Config::default() }
}
