//! The configured sources, in the order in which they are trusted.

use std::path::Path;
use std::sync::Arc;

use chrono::TimeDelta;
use chrono_tz::Tz;
use serde::Serialize;

use super::homeassistant;
use super::http::{Harvest, saved_reply};
use super::mapping::Mapping;
use super::memory::fingerprint;
use super::reading::{Fault, Reading, Sample, Unit, stamp};
use super::service::{Address, Quota, Rhythm, Service};
use super::shape;
use super::sheet::Sheet;
use crate::homeassistant::api::Server;
use crate::model::secret::Secret;
use crate::model::series::Series;
use crate::model::tariff::{Direction, PRICE_HISTORY};
use crate::model::units::{Kw, Percent, Price};

#[derive(Clone, Debug, PartialEq)]
pub struct Feeds {
    pub zone: Tz,
    pub chains: Vec<Chain>,
    pub homeassistant: Option<Server>,
}

impl Feeds {
    /// The MQTT topics to subscribe to.
    pub fn topics(&self) -> Vec<String> {
        self.chains.iter().flat_map(|chain| &chain.feeds).flat_map(|feed| feed.origin.topics()).cloned().collect()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Import,
    Export,
    Pv,
}

impl Role {
    pub fn direction(self) -> Option<Direction> {
        match self {
            Self::Import => Some(Direction::Import),
            Self::Export => Some(Direction::Export),
            Self::Pv => None,
        }
    }

    /// How far back data is kept.
    pub(super) fn history(self) -> TimeDelta {
        if self == Self::Pv { TimeDelta::zero() } else { PRICE_HISTORY }
    }
}

impl std::fmt::Display for Role {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Import => "import prices",
            Self::Export => "export prices",
            Self::Pv => "PV forecast",
        })
    }
}

/// A source and its fallbacks.
#[derive(Clone, Debug, PartialEq)]
pub struct Chain {
    pub role: Role,
    pub feeds: Vec<Feed>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Feed {
    pub origin: Origin,
    pub conversion: Conversion,
}

#[derive(Clone, Debug)]
pub enum Origin {
    /// `secret` repeats the service's key, so that settings which differ only in it compare as different.
    Web {
        service: Arc<dyn Service>,
        address: Option<Address>,
        secret: Option<Secret>,
    },
    Mqtt {
        topics: Vec<String>,
        mapping: Mapping,
    },
    File(Sheet),
    HomeAssistant(homeassistant::Source),
    /// The same power every day, in equal steps from local midnight.
    Daily(Vec<Kw>),
}

impl PartialEq for Origin {
    fn eq(&self, other: &Self) -> bool {
        let same_secret = match (self, other) {
            (Self::Web { secret: ours, .. }, Self::Web { secret: theirs, .. }) => ours == theirs,
            _ => true,
        };
        same_secret && self.key() == other.key()
    }
}

impl Origin {
    pub fn topics(&self) -> &[String] {
        if let Self::Mqtt { topics, .. } = self { topics } else { &[] }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Web { service, .. } => service.name(),
            Self::Mqtt { .. } => "json",
            Self::File(_) => "csv",
            Self::HomeAssistant(_) => "homeassistant",
            Self::Daily(_) => "daily",
        }
    }

    /// Changes with the settings, so that the data of another area or site is never taken for this one's.
    pub(super) fn key(&self) -> String {
        format!("{}-{:016x}", self.name(), fingerprint(&format!("{self:?}")))
    }

    pub(super) fn key_mark(&self) -> u16 {
        if let Self::Web { secret: Some(secret), .. } = self { fingerprint(secret.expose()) as u16 } else { 0 }
    }

    /// None for a source that sends its data unasked.
    pub(super) fn rhythm(&self) -> Option<Rhythm> {
        match self {
            Self::Web { service, .. } => Some(service.rhythm()),
            Self::Mqtt { .. } => None,
            Self::File(_) => Some(Rhythm::Every(TimeDelta::minutes(15))),
            Self::HomeAssistant(source) => Some(source.rhythm()),
            Self::Daily(_) => Some(Rhythm::Every(TimeDelta::hours(6))),
        }
    }

    /// Reads a saved reply, message or file with this source's mapping, if it has one.
    pub fn read_saved(&self, file: &Path) -> Option<Result<Reading, Fault>> {
        let through = |mapping: &Mapping| mapping.read(&saved_reply(file)?);
        match self {
            Self::Web { service, .. } => service.mapping().map(through),
            Self::Mqtt { mapping, .. } => Some(through(mapping)),
            Self::File(sheet) => Some(Sheet { path: file.to_owned(), ..sheet.clone() }.read()),
            Self::HomeAssistant(_) | Self::Daily(_) => None,
        }
    }

    pub(super) fn quota(&self) -> Option<Quota> {
        if let Self::Web { service, .. } = self { service.quota() } else { None }
    }
}

/// From a source's own figures to the home's.
#[derive(Clone, Debug, PartialEq)]
pub enum Conversion {
    /// `add` and `vat` lift a fallback to the level of the first source.
    Price {
        currency: String,
        rate: f64,
        add: Price,
        vat: Percent,
    },
    Power {
        peak: Option<Kw>,
        inverter: Option<Kw>,
    },
}

impl Conversion {
    pub(super) fn apply(&self, value: f64) -> f64 {
        match self {
            Self::Price { rate, add, vat, .. } => (value * rate + add.0) * (1.0 + vat.fraction()),
            Self::Power { inverter, .. } => inverter.map_or(value, |cap| value.min(cap.0)),
        }
    }

    /// The usable part of a harvest, in the source's own figures.
    pub(super) fn gather(&self, harvest: &Harvest) -> Result<Series<Sample>, Fault> {
        match self {
            Self::Price { currency, .. } => gather_prices(harvest, currency),
            // Some of the roof is no forecast for all of it.
            Self::Power { .. } if harvest.fault.is_some() => Ok(Series::default()),
            Self::Power { peak, .. } => gather_power(harvest, *peak),
        }
    }
}

fn gather_prices(harvest: &Harvest, currency: &str) -> Result<Series<Sample>, Fault> {
    let mut prices = Series::default();
    for reading in harvest.readings.iter().filter(|reading| !reading.series.is_empty()) {
        if let Unit::Price(Some(sent)) = &reading.unit
            && sent != currency
        {
            let remedy = format!("set currency = \"{sent}\" and a conversion_rate for this source");
            return Err(Fault::malformed(format!("the prices are in {sent}, not {currency}; {remedy}")));
        }
        prices.merge(&reading.series);
    }
    Unit::price(currency).check(&prices)?;
    Ok(prices)
}

fn gather_power(harvest: &Harvest, peak: Option<Kw>) -> Result<Series<Sample>, Fault> {
    let total = shape::sum(&harvest.readings.iter().map(|reading| &reading.series).collect::<Vec<_>>());
    match peak.and_then(|peak| Some((peak, total.points().iter().find(|point| point.value.mean > peak.0 * 2.0)?))) {
        Some((peak, point)) => Err(Fault::malformed(format!(
            "{} kW at {} is more than twice the array's {} kWp; check the unit and the planes",
            point.value.mean,
            stamp(point.start),
            peak.0
        ))),
        None => Ok(total),
    }
}
