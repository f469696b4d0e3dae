//! The settings of each source of prices.

use super::mapped::{self, Content};
use super::origin::{code, web};
use crate::config::home::{Home, currency_code};
use crate::config::section::Section;
use crate::sources::Origin;
use crate::sources::services::awattar::Awattar;
use crate::sources::services::energi_data_service::EnergiDataService;
use crate::sources::services::energy_charts::EnergyCharts;
use crate::sources::services::entsoe::{self, Entsoe};
use crate::sources::services::nordpool::{self, NordPool};
use crate::sources::services::octopus::Octopus;
use crate::sources::services::tibber::Tibber;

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

pub const SOURCES: &[(&str, Reader)] = &[
    ("awattar", awattar),
    ("energy-charts", energy_charts),
    ("nordpool", nordpool),
    ("entsoe", entsoe),
    ("octopus", octopus),
    ("tibber", tibber),
    ("energi-data-service", energi_data_service),
    ("homeassistant", super::homeassistant::prices),
    ("json", |section, home| by_mapping(section, home, mapped::json)),
    ("csv", |section, home| by_mapping(section, home, mapped::csv)),
];

fn priced(origin: Option<Origin>, currency: &str, level: Level) -> Option<PriceSource> {
    Some(PriceSource { origin: origin?, currency: currency.to_owned(), level })
}

fn awattar(section: &Section, _: &Home) -> Option<PriceSource> {
    let areas = [("AT", Awattar::Austria), ("DE", Awattar::Germany), ("DE-LU", Awattar::Germany)];
    priced(web(section, section.require("area", "\"AT\"").choice("area", &areas), None), "EUR", Level::Exchange)
}

fn energy_charts(section: &Section, _: &Home) -> Option<PriceSource> {
    let area = section.require("area", "\"DE-LU\"").parse("area", code).map(|area| match area.to_uppercase() {
        capitals if capitals == "DE" => "DE-LU".to_owned(),
        // Italy's zones are the only ones with small letters, as in IT-North.
        capitals if capitals.starts_with("IT-") => area,
        capitals => capitals,
    });
    priced(web(section, area.map(|area| EnergyCharts { area }), None), "EUR", Level::Exchange)
}

pub fn nordpool_area(section: &Section) -> Option<&'static str> {
    let others = [("DE", "GER"), ("DE-LU", "GER"), ("RO", "TEL"), ("GB", "UK")];
    let areas: Vec<_> = nordpool::AREAS.map(|area| (area, area)).into_iter().chain(others).collect();
    section.choice("area", &areas)
}

fn nordpool(section: &Section, home: &Home) -> Option<PriceSource> {
    let area = nordpool_area(section.require("area", "\"SE3\""));
    let offered: &[&str] = if area == Some("UK") { &["GBP"] } else { &nordpool::CURRENCIES };
    let currency = one_of(section, home, offered);
    let service = area.map(|area| NordPool { area, currency: currency.to_owned() });
    priced(web(section, service, None), currency, Level::Exchange)
}

fn entsoe(section: &Section, _: &Home) -> Option<PriceSource> {
    let zone = section.require("area", "\"DE-LU\"").parse("area", |area: String| {
        let names = entsoe::ZONES.map(|(name, _)| name).join(", ");
        entsoe::zone_code(&area).ok_or_else(|| format!("is not known; use the zone's EIC code, or one of {names}"))
    });
    let token = section.required_secret("token");
    let service = zone.zip(token.clone()).map(|(zone_code, token)| Entsoe { zone_code, token });
    priced(web(section, service, token), &currency(section, "EUR"), Level::Exchange)
}

fn octopus(section: &Section, _: &Home) -> Option<PriceSource> {
    let product = section.require("product", "\"AGILE-24-10-01\"").parse("product", code);
    let region = section.require("area", "\"C\"").parse("area", |area: String| {
        let letter = area.trim_start_matches('_').to_uppercase().parse::<char>().ok();
        let known = letter.filter(|letter| "ABCDEFGHJKLMNP".contains(*letter));
        known.ok_or_else(|| "is not a region; use the last letter of your tariff code, from A to P".to_owned())
    });
    let service = product.zip(region).map(|(product, region)| Octopus { product: product.to_uppercase(), region });
    priced(web(section, service, None), "GBP", Level::Retail)
}

fn tibber(section: &Section, home: &Home) -> Option<PriceSource> {
    let (token, which) = (section.required_secret("token"), section.get("home"));
    let service = token.clone().map(|token| Tibber { token, home: which });
    priced(web(section, service, token), &currency(section, &home.currency), Level::Retail)
}

fn energi_data_service(section: &Section, home: &Home) -> Option<PriceSource> {
    let area = section.require("area", "\"DK1\"").parse("area", code);
    let currency = one_of(section, home, &["EUR", "DKK"]);
    let service = area.map(|area| EnergiDataService { area: area.to_uppercase(), currency });
    priced(web(section, service, None), currency, Level::Exchange)
}

fn by_mapping(section: &Section, home: &Home, read: fn(&Section, Content) -> Option<Origin>) -> Option<PriceSource> {
    let currency = currency(section, &home.currency);
    priced(read(section, Content { currency: Some(currency.clone()), home_zone: home.zone }), &currency, Level::Unknown)
}

pub fn currency(section: &Section, usual: &str) -> String {
    section.parse("currency", currency_code).unwrap_or_else(|| usual.to_owned())
}

/// The chosen currency, or else the home's where the service has it, or else the service's first.
pub fn one_of(section: &Section, home: &Home, offered: &[&'static str]) -> &'static str {
    let options: Vec<_> = offered.iter().map(|currency| (*currency, *currency)).collect();
    let usual = offered.iter().find(|currency| **currency == home.currency).or(offered.first()).copied();
    section.choice("currency", &options).or(usual).unwrap_or("EUR")
}
