//! The unit of a source that the user maps, and the way from it to prices per kWh or to kW.

use super::reading::{Fault, Reading, Row, Sample, Unit, scaled};
use crate::model::series::Point;
use crate::model::units::in_hours;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    PerKwh,
    CentsPerKwh,
    PerMwh,
    Kw,
    Watts,
    Kwh,
    WattHours,
}

impl Measure {
    pub const OF_PRICES: &[(&str, Self)] =
        &[("per-kwh", Self::PerKwh), ("cents-per-kwh", Self::CentsPerKwh), ("per-mwh", Self::PerMwh)];
    pub const OF_PV: &[(&str, Self)] =
        &[("kw", Self::Kw), ("w", Self::Watts), ("kwh", Self::Kwh), ("wh", Self::WattHours)];

    /// Words for the hundredth of a currency.
    pub const CENTS: &[&str] = &["c", "¢", "ct", "cent", "cents", "p", "pence", "øre", "öre", "ore", "rp", "snt"];

    /// The name in the configuration.
    pub fn name(self) -> &'static str {
        Self::OF_PRICES.iter().chain(Self::OF_PV).find(|(_, measure)| *measure == self).map_or("", |(name, _)| name)
    }

    /// The unit that a heading such as `Price (ct/kWh)` states, where it is not the plain one.
    pub fn stated_in(heading: &str) -> Option<Self> {
        let heading = heading.to_lowercase();
        let unit = heading.split_once(['(', '['])?.1.trim_end_matches([')', ']']).replace(' ', "");
        match unit.split_once('/') {
            Some((_, "mwh")) => Some(Self::PerMwh),
            Some((money, "kwh")) if Self::CENTS.contains(&money) => Some(Self::CentsPerKwh),
            Some(_) => None,
            None => Self::OF_PV.iter().find(|(name, _)| *name == unit).map(|(_, measure)| *measure),
        }
    }

    /// `currency` is that of a price source.
    pub(super) fn reading(self, currency: Option<&str>, rows: Vec<Row>) -> Result<Reading, Fault> {
        let mut reading = Reading::unchecked(currency.map_or(Unit::Kw, Unit::price), rows)?;
        let convert = |point: &Point<Sample>| {
            let divisor = self.divisor(in_hours(point.span().length()));
            Point { value: point.value.map(|value| scaled(value, divisor)), ..*point }
        };
        reading.series = reading.series.points().iter().map(convert).collect();
        reading.unit.check(&reading.series)?;
        Ok(reading)
    }

    pub fn divisor(self, hours: f64) -> f64 {
        match self {
            Self::PerKwh | Self::Kw => 1.0,
            Self::CentsPerKwh => 100.0,
            Self::PerMwh | Self::Watts => 1000.0,
            Self::Kwh => hours,
            Self::WattHours => 1000.0 * hours,
        }
    }
}
