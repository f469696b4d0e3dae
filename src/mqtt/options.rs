//! Settings to connection options: address, login, will and TLS.

use std::hash::{BuildHasher, RandomState};
use std::net::Ipv6Addr;
use std::sync::Arc;
use std::time::Duration;

use rumqttc::{LastWill, MqttOptions, QoS, TlsConfiguration, Transport};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use super::{LARGEST_PACKET, MqttError, broker};
use crate::config::mqtt::{Broker, MqttConfig, Tls};
use crate::text;

/// A dead connection is noticed within twice this time.
const KEEP_ALIVE: Duration = Duration::from_secs(15);
const LARGEST_CA_FILE: u64 = 1024 * 1024;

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
        options.set_transport(Transport::Tls(TlsConfiguration::Rustls(Arc::new(client_config(tls)?))));
    }
    Ok(options)
}

#[expect(deprecated, reason = "ring is the provider that builds without cmake")]
fn client_config(tls: &Tls) -> Result<ClientConfig, MqttError> {
    let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .with_safe_default_protocol_versions()
        .map_err(|error| MqttError(format!("cannot set up TLS: {error}")))?;
    Ok(builder.with_root_certificates(trusted(tls)?).with_no_client_auth())
}

fn trusted(tls: &Tls) -> Result<RootCertStore, MqttError> {
    let mut roots = RootCertStore::empty();
    let complaint = match &tls.ca_file {
        Some(file) => {
            let name = format!("mqtt: ca_file {}", file.display());
            let pem = text::read_file(file, LARGEST_CA_FILE)
                .map_err(|error| MqttError(format!("{name}: {error}; check the path and who may read it")))?;
            roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem.as_bytes()).flatten());
            format!("{name} holds no certificate; give the PEM file of the authority that signed the broker's")
        }
        None => {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            "mqtt: this system trusts no certificates; install ca-certificates, or set ca_file".to_owned()
        }
    };
    if roots.is_empty() { Err(MqttError(complaint)) } else { Ok(roots) }
}
