//! The settings of each source of prices.

use super::origin::web;
use crate::config::home::Home;
use crate::config::section::Section;
use crate::sources::Origin;
use crate::sources::services::awattar::Awattar;

pub struct PriceSource {
    pub origin: Origin,
    pub currency: String,
    pub level: Level,
}

/// What a source's prices include.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Level {
    Exchange,
    Retail,
    Unknown,
}

pub type Reader = fn(&Section, &Home) -> Option<PriceSource>;

pub const SOURCES: &[(&str, Reader)] = &[("awattar", awattar)];

fn priced(origin: Option<Origin>, currency: &str, level: Level) -> Option<PriceSource> {
    Some(PriceSource { origin: origin?, currency: currency.to_owned(), level })
}

fn awattar(section: &Section, _: &Home) -> Option<PriceSource> {
    let areas = [("AT", Awattar::Austria), ("DE", Awattar::Germany), ("DE-LU", Awattar::Germany)];
    priced(web(section, section.require("area", "\"AT\"").choice("area", &areas), None), "EUR", Level::Exchange)
}
