//! The `[tariff]` and `[pv]` tables.

mod homeassistant;
mod mapped;
mod origin;
mod prices;
mod pv;
mod tariff;
#[cfg(test)]
mod tests;
mod timetable;

use super::home::Home;
use super::section::Section;
use crate::homeassistant::api::Server;
use crate::model::solar::PvArray;
use crate::model::tariff::Tariffs;
use crate::sources::Feeds;

#[derive(Clone, Debug, PartialEq)]
pub struct SourceConfig {
    pub tariffs: Tariffs,
    /// None for a home with no PV.
    pub pv: Option<PvArray>,
    pub feeds: Feeds,
}

pub fn read(root: &Section, home: &Home, homeassistant: Option<Server>) -> SourceConfig {
    let (tariffs, mut chains) = tariff::read(root, home);
    let (pv, forecasts) = root.section("pv").map(|section| pv::read(&section, home.zone)).unzip();
    chains.extend(forecasts);
    chains.retain(|chain| !chain.feeds.is_empty());
    SourceConfig { tariffs, pv, feeds: Feeds { zone: home.zone, chains, homeassistant } }
}

/// Reads a configuration that has only `[home]`, `[homeassistant]`, `[tariff]` and `[pv]`.
#[cfg(test)]
pub fn from_text(text: &str) -> Result<SourceConfig, String> {
    super::read_fragment(text, |root| read(root, &super::home::read(root), super::homeassistant::read(root).server))
}
