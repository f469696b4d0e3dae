//! The `[homeassistant]` table.

use super::devices::topic;
use super::section::Section;

pub const USUAL_PREFIX: &str = "homeassistant";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HomeAssistantConfig {
    pub discovery: bool,
    pub discovery_prefix: String,
}

pub fn read(root: &Section) -> HomeAssistantConfig {
    let table = root.section("homeassistant");
    let prefix = table.as_ref().and_then(|table| topic::stem(table, "discovery_prefix"));
    HomeAssistantConfig {
        discovery: table.and_then(|table| table.get("discovery")).unwrap_or(true),
        discovery_prefix: prefix.unwrap_or_else(|| USUAL_PREFIX.to_owned()),
    }
}
