//! The `[web]` table.

use std::net::{Ipv4Addr, SocketAddr};

use super::section::Section;

#[derive(Clone, Debug, PartialEq)]
pub struct WebConfig {
    pub listen: SocketAddr,
}

pub fn read(root: &Section) -> WebConfig {
    let address =
        |text: String| text.parse().map_err(|_| "is not an address; write it like \"127.0.0.1:8420\"".to_owned());
    let listen = root.section("web").and_then(|web| web.parse("listen", address));
    WebConfig { listen: listen.unwrap_or((Ipv4Addr::LOCALHOST, 8420).into()) }
}
