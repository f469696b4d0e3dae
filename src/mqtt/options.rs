//! Settings to connection options: address, login, will and TLS.

use std::hash::{BuildHasher, RandomState};
use std::net::Ipv6Addr;
use std::time::Duration;

use rumqttc::{LastWill, MqttOptions, QoS, TlsConfiguration, Transport};

use super::{LARGEST_PACKET, MqttError, broker};
use crate::config::mqtt::{Broker, MqttConfig};
use crate::tls::client_config;

/// A dead connection is noticed within twice this time.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

/// With no status topic, the client is a visitor: it leaves no will, and has an id of its own.
pub fn build(config: &MqttConfig, status_topic: Option<&str>) -> Result<MqttOptions, MqttError> {
    let (host, port, tls) = match &config.broker {
        Broker::Embedded { listen } => (broker::reachable(*listen).ip().to_string(), listen.port(), None),
        Broker::External { host, port, tls } => (host.clone(), *port, tls.as_ref()),
    };
    let host = if host.parse::<Ipv6Addr>().is_ok() { format!("[{host}]") } else { host };
    let id = match status_topic {
        Some(_) => config.client_id.clone(),
        None => format!("wattwhen.{:08x}", RandomState::new().hash_one(std::process::id()) as u32),
    };
    let mut options = MqttOptions::new(id, host, port);
    options.set_keep_alive(KEEP_ALIVE).set_max_packet_size(LARGEST_PACKET, LARGEST_PACKET);
    if let Some(topic) = status_topic {
        options.set_last_will(LastWill::new(topic, "offline", QoS::AtLeastOnce, true));
    }
    if let Some(login) = &config.login {
        options.set_credentials(&login.username, login.password.as_ref().map_or("", |password| password.expose()));
    }
    if let Some(tls) = tls {
        let trust = client_config(tls.ca_file.as_deref()).map_err(|cause| MqttError(format!("mqtt: {cause}")))?;
        options.set_transport(Transport::Tls(TlsConfiguration::Rustls(trust)));
    }
    Ok(options)
}
