//! The `[homeassistant]` table.

use std::path::Path;

use super::devices::topic;
use super::section::Section;
use super::{ConfigError, load_with};
use crate::homeassistant::api::Server;

pub const USUAL_PREFIX: &str = "homeassistant";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HomeAssistantConfig {
    pub discovery: bool,
    pub discovery_prefix: String,
    /// None where Home Assistant is only told about wattwhen, over MQTT.
    pub server: Option<Server>,
}

impl HomeAssistantConfig {
    /// Reads `[homeassistant]` alone, from a file whose other tables may be unfinished.
    pub fn load(file: &Path) -> Result<Self, ConfigError> {
        load_with(file, |root| {
            root.skip_unread();
            read(root)
        })
    }
}

pub fn read(root: &Section) -> HomeAssistantConfig {
    let table = root.section("homeassistant");
    let prefix = table.as_ref().and_then(|table| topic::stem(table, "discovery_prefix"));
    HomeAssistantConfig {
        server: table.as_ref().and_then(read_server),
        discovery: table.and_then(|table| table.get("discovery")).unwrap_or(true),
        discovery_prefix: prefix.unwrap_or_else(|| USUAL_PREFIX.to_owned()),
    }
}

fn read_server(table: &Section) -> Option<Server> {
    let token = if table.has("url") { table.required_secret("token") } else { table.secret("token") };
    let ca_file = table.path("ca_file");
    if token.is_some() || ca_file.is_some() {
        table.require("url", "\"http://homeassistant.local:8123\"");
    }
    if let Some(file) = ca_file.as_ref().filter(|file| !file.is_file()) {
        table.complain("ca_file", format!("ca_file {} is not a file; check the path", file.display()));
    }
    // With no token a mistake has been noted, and the address is only checked.
    let token = token.unwrap_or_else(|| super::Secret::new(""));
    table.parse("url", |url: String| Server::new(&url, token, ca_file))
}

/// Notes a mistake at `key`, which needs Home Assistant, unless the file says where that is.
pub fn require_server(table: &Section, key: &str) {
    if table.peek_from_root::<String>(&["homeassistant", "url"]).is_none() {
        table.complain(key, format!("{key} needs Home Assistant; add url and token under [homeassistant]"));
    }
}
