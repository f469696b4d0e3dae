//! The `[mqtt]` table.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use super::devices::topic;
use super::section::Section;
use super::{ConfigError, Secret, load_with};

pub const PLAIN_PORT: u16 = 1883;
pub const TLS_PORT: u16 = 8883;
const USUAL_PREFIX: &str = "wattwhen";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MqttConfig {
    pub broker: Broker,
    pub login: Option<Login>,
    pub prefix: String,
    pub client_id: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Broker {
    Embedded { listen: SocketAddr },
    External { host: String, port: u16, tls: Option<Tls> },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Login {
    pub username: String,
    pub password: Option<Secret>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tls {
    /// With none, the system's certificates are trusted.
    pub ca_file: Option<PathBuf>,
}

impl Default for MqttConfig {
    fn default() -> Self {
        Self {
            broker: Broker::Embedded { listen: (Ipv4Addr::LOCALHOST, PLAIN_PORT).into() },
            login: None,
            prefix: USUAL_PREFIX.to_owned(),
            client_id: client_id_for(USUAL_PREFIX),
        }
    }
}

impl MqttConfig {
    /// Reads `[mqtt]` alone, from a file whose other tables may be unfinished.
    pub fn load(file: &Path) -> Result<Self, ConfigError> {
        load_with(file, |root| {
            root.skip_unread();
            read(root)
        })
    }
}

pub fn read(root: &Section) -> MqttConfig {
    let Some(table) = root.section("mqtt") else { return MqttConfig::default() };
    let prefix = topic::stem_or(&table, "prefix", USUAL_PREFIX);
    let login = read_login(&table);
    let broker = if table.has("host") { read_external(&table) } else { read_embedded(&table, login.as_ref()) };
    let client_id = table.parse("client_id", |id: String| {
        let is_plain = id.len() <= 128 && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
        is_plain.then_some(id).ok_or_else(|| "is not plain; use up to 128 letters, digits, - and _".to_owned())
    });
    MqttConfig { broker, login, client_id: client_id.unwrap_or_else(|| client_id_for(&prefix)), prefix }
}

/// Two daemons with one id would throw each other off the broker, so no two prefixes share one.
pub fn client_id_for(prefix: &str) -> String {
    let plain = |byte: u8| if byte.is_ascii_alphanumeric() { char::from(byte).into() } else { format!("_{byte:02x}") };
    format!("wattwhen-{}", prefix.bytes().map(plain).collect::<String>())
}

fn read_login(table: &Section) -> Option<Login> {
    let password = table.secret("password");
    if password.is_some() {
        table.require("username", "\"wattwhen\"");
    }
    Some(Login { username: table.get("username")?, password })
}

fn read_external(table: &Section) -> Broker {
    if table.get::<String>("listen").is_some() {
        table.complain("listen", "listen starts a broker and host uses another; keep one of them");
    }
    // The value is not shown, as an address can hold a password.
    let host = table.get::<String>("host").unwrap_or_else(|| "localhost".to_owned());
    if let Err(cause) = check_host(&host) {
        table.complain("host", format!("host {cause}"));
    }
    let ca_file = table.path("ca_file");
    let wants_tls = table.get("tls").unwrap_or(ca_file.is_some());
    match &ca_file {
        Some(_) if !wants_tls => table.complain("ca_file", "ca_file has no use with tls = false; remove one of them"),
        Some(file) if !file.is_file() => {
            table.complain("ca_file", format!("ca_file {} is not a file; check the path", file.display()));
        }
        _ => {}
    }
    let port = table.whole("port", 1..=65_535).unwrap_or(if wants_tls { TLS_PORT } else { PLAIN_PORT });
    Broker::External { host, port, tls: wants_tls.then_some(Tls { ca_file }) }
}

/// The error completes the sentence `host …`.
pub fn check_host(host: &str) -> Result<(), &'static str> {
    let is_name = !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    if is_name || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok() {
        return Ok(());
    }
    Err("is not a name or an address; write it like \"192.168.1.10\", with no mqtt:// and no port")
}

fn read_embedded(table: &Section, login: Option<&Login>) -> Broker {
    let strays = [table.get::<i64>("port").map(|_| "port"), table.path("ca_file").map(|_| "ca_file")];
    for key in strays.into_iter().flatten().chain((table.get("tls") == Some(true)).then_some("tls")) {
        let remedy = "add host, or remove it (the built-in broker takes listen = \"127.0.0.1:1883\")";
        table.complain(key, format!("{key} is for a broker of your own; {remedy}"));
    }
    let listen = table.parse("listen", |text: String| {
        let address = text.replace("localhost", "127.0.0.1");
        address
            .parse()
            .or_else(|_| address.parse().map(|ip| SocketAddr::new(ip, PLAIN_PORT)))
            .map_err(|_| "is not an address to listen on; write it like \"0.0.0.0:1883\"".to_owned())
    });
    let listen: SocketAddr = listen.unwrap_or((Ipv4Addr::LOCALHOST, PLAIN_PORT).into());
    if login.is_some() {
        table.required_secret("password");
    } else if !listen.ip().is_loopback() {
        let risk = "would let anyone on the network switch your loads";
        table.complain("listen", format!("listen = \"{listen}\" {risk}; add username and password"));
    }
    Broker::Embedded { listen }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::read_fragment;

    fn config(keys: &str) -> Result<MqttConfig, String> {
        read_fragment(&format!("[mqtt]\n{keys}"), read)
    }

    #[test]
    fn with_no_host_the_broker_is_embedded_on_loopback() {
        let listen = "127.0.0.1:1883".parse().unwrap();
        assert_eq!(read_fragment("", read).unwrap().broker, Broker::Embedded { listen });
        assert_eq!(config("prefix = 'barn/'").unwrap().broker, Broker::Embedded { listen });
    }

    #[test]
    fn listening_on_the_network_needs_a_user_name_and_a_password() {
        assert!(config("listen = '0.0.0.0:1883'").unwrap_err().contains("add username and password"));
        assert!(config("listen = '0.0.0.0'\nusername = 'plugs'").unwrap_err().contains("password is missing"));
        assert!(config("listen = '0.0.0.0'\nusername = 'plugs'\npassword = 'sesame'").is_ok());
    }

    #[test]
    fn tls_moves_the_usual_port() {
        let expected = Broker::External { host: "broker.lan".into(), port: 8883, tls: Some(Tls { ca_file: None }) };
        assert_eq!(config("host = 'broker.lan'\ntls = true").unwrap().broker, expected);
    }

    #[test]
    fn an_address_in_place_of_a_host_is_refused_without_showing_its_password() {
        let error = config("host = 'mqtt://me:sesame@broker.lan:1883'").unwrap_err();
        assert!(error.contains("no mqtt://") && !error.contains("sesame"), "{error}");
    }

    #[test]
    fn prefixes_that_look_alike_get_different_client_ids() {
        let id = |prefix: &str| config(&format!("prefix = '{prefix}'")).unwrap().client_id;
        assert_ne!(id("home/a"), id("home_a"));
        assert_ne!(id("home/a"), id("home_2fa"));
    }
}
