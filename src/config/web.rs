//! The `[web]` table.

use std::net::{Ipv4Addr, SocketAddr};

use super::Secret;
use super::section::Section;

const USUAL_PORT: u16 = 8420;

#[derive(Clone, Debug, PartialEq)]
pub struct WebConfig {
    pub listen: SocketAddr,
    /// The file names the address, so it is a fault when that cannot be had.
    pub listen_is_chosen: bool,
    /// The password and the token. Either opens everything.
    pub secrets: Vec<Secret>,
    /// Further names by which the page is reached, in lower case.
    pub hosts: Vec<String>,
}

impl Default for WebConfig {
    fn default() -> Self {
        let listen = (Ipv4Addr::LOCALHOST, USUAL_PORT).into();
        Self { listen, listen_is_chosen: false, secrets: Vec::new(), hosts: Vec::new() }
    }
}

pub fn read(root: &Section) -> WebConfig {
    let usual = WebConfig::default();
    let Some(table) = root.section("web") else { return usual };
    let chosen = table.parse("listen", address);
    let secrets: Vec<_> = ["password", "token"].into_iter().filter_map(|key| table.secret(key)).collect();
    if let Some(listen) = chosen.filter(|listen| !listen.ip().is_loopback() && secrets.is_empty()) {
        let risk = "would let anyone on the network switch your loads";
        table.complain("listen", format!("listen = \"{listen}\" {risk}; add password or token"));
    }
    let hosts = table.parse("hosts", |names: Vec<String>| names.iter().map(|name| host_name(name)).collect());
    WebConfig {
        listen: chosen.unwrap_or(usual.listen),
        listen_is_chosen: chosen.is_some(),
        secrets,
        hosts: hosts.unwrap_or_default(),
    }
}

fn address(text: String) -> Result<SocketAddr, String> {
    let text = text.trim().replace("localhost", "127.0.0.1");
    text.parse()
        .or_else(|_| text.parse().map(|ip| SocketAddr::new(ip, USUAL_PORT)))
        .map_err(|_| "is not an address to listen on; write it like \"127.0.0.1:8420\"".to_owned())
}

fn host_name(name: &str) -> Result<String, String> {
    super::mqtt::check_host(name.trim())
        .map(|()| name.trim().trim_end_matches('.').to_ascii_lowercase())
        .map_err(|_| "must hold plain names; write them like \"energy.lan\", with no http:// and no port".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::read_fragment;

    fn config(keys: &str) -> Result<WebConfig, String> {
        read_fragment(&format!("[web]\n{keys}"), read)
    }

    #[test]
    fn the_page_is_on_loopback_unless_a_secret_guards_it() {
        assert_eq!(config("").unwrap().listen.to_string(), "127.0.0.1:8420");
        for open in ["0.0.0.0:8420", "[::]:80", "192.168.1.5"] {
            assert!(config(&format!("listen = '{open}'")).unwrap_err().contains("add password or token"));
            assert!(config(&format!("listen = '{open}'\npassword = 'sesame'")).is_ok());
            assert!(config(&format!("listen = '{open}'\ntoken = 'sesame'")).is_ok());
        }
        assert!(config("listen = '0.0.0.0'\npassword = ''").unwrap_err().contains("empty"));
    }

    #[test]
    fn host_names_are_plain_and_lose_their_case() {
        assert_eq!(config("hosts = ['Energy.LAN.']").unwrap().hosts, ["energy.lan"]);
        assert!(config("hosts = ['http://energy.lan:8420']").unwrap_err().contains("no http://"));
    }
}
