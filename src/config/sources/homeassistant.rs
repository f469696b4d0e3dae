//! The settings of prices that come from Home Assistant.

use chrono::TimeDelta;

use super::mapped::{self, Content};
use super::prices::{Level, PriceSource, currency, nordpool_area, one_of};
use crate::config::home::Home;
use crate::config::homeassistant::require_server;
use crate::config::section::Section;
use crate::homeassistant::api::is_entity_id;
use crate::model::tariff::Direction;
use crate::sources::Origin;
use crate::sources::homeassistant::{Integration, Provider, Sensor, Source};
use crate::sources::services::nordpool;

const MOST_ENTITIES: usize = 8;

pub fn prices(section: &Section, home: &Home) -> Option<PriceSource> {
    require_server(section, "source");
    let source = match (section.has("integration"), section.has("entity")) {
        (true, false) => integration(section, home),
        (false, true) => sensor(section, home),
        _ => {
            let text = "prices from Home Assistant need either integration = \"nordpool\" or entity = \"sensor.…\"";
            section.complain("source", format!("{text}; give one of them"));
            None
        }
    };
    if source.is_none() {
        section.skip_unread();
    }
    source
}

fn integration(section: &Section, home: &Home) -> Option<PriceSource> {
    let provider = section.choice("integration", &Provider::ALL.map(|provider| (provider.domain(), provider)))?;
    let direction = if section.name().contains("export") { Direction::Export } else { Direction::Import };
    let (place, currency, level) = match (provider, direction) {
        (Provider::NordPool, _) => {
            let currency = one_of(section, home, &nordpool::CURRENCIES).to_owned();
            (nordpool_area(section).map(str::to_owned), currency, Level::Exchange)
        }
        (Provider::Tibber, _) => (section.get("home"), currency(section, &home.currency), Level::Retail),
        // Whether its return prices include VAT depends on the release.
        (Provider::EasyEnergy, Direction::Export) => (None, "EUR".to_owned(), Level::Unknown),
        (Provider::EnergyZero | Provider::EasyEnergy, _) => (None, "EUR".to_owned(), Level::Exchange),
        (Provider::Amber, _) => (None, "AUD".to_owned(), Level::Retail),
    };
    let integration =
        Integration { provider, direction, entry: section.get("entry"), place, currency: currency.clone() };
    Some(PriceSource { origin: Origin::HomeAssistant(Source::Integration(integration)), currency, level })
}

fn sensor(section: &Section, home: &Home) -> Option<PriceSource> {
    let currency = currency(section, &home.currency);
    let sensor = Sensor {
        mapping: mapped::mapping(section, Content { currency: Some(currency.clone()), home_zone: home.zone }).0,
        finds_layout: !["preset", "list", "start", "end", "value"].iter().any(|key| section.has(key)),
        finds_unit: !section.has("unit"),
        every: mapped::every(section).unwrap_or(TimeDelta::minutes(10)),
        entities: section.parse("entity", |ids: Vec<String>| match ids.len() {
            1..=MOST_ENTITIES if ids.iter().all(|id| is_entity_id(id)) => Ok(ids),
            1..=MOST_ENTITIES => Err("is not an entity's id; write it like \"sensor.nordpool\"".to_owned()),
            _ => Err(format!("must name 1 to {MOST_ENTITIES} entities")),
        })?,
    };
    Some(PriceSource { origin: Origin::HomeAssistant(Source::Sensor(sensor)), currency, level: Level::Unknown })
}
