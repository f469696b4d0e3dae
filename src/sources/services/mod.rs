//! One file per service: its request, and the parser of its reply.

pub mod awattar;
pub mod energi_data_service;
pub mod energy_charts;
pub mod entsoe;
pub mod forecast_solar;
pub mod nordpool;
pub mod octopus;
pub mod open_meteo;
pub mod solcast;
pub mod tibber;

use std::collections::BTreeSet;

use chrono::TimeDelta;

use super::reading::{Fault, Reading};
use crate::model::solar::Plane;
use crate::text::excerpt;

/// Reads a reply. The second argument picks an area, or a home, from a reply that names them.
pub type Parser = fn(&str, Option<&str>) -> Result<Reading, Fault>;

pub const PARSERS: [(&str, Parser); 10] = [
    ("awattar", awattar::parse),
    ("energy-charts", |body, _| energy_charts::parse(body)),
    ("nordpool", nordpool::parse),
    ("entsoe", entsoe::parse),
    ("octopus", |body, _| octopus::parse(body)),
    ("tibber", tibber::parse),
    ("energi-data-service", |body, area| energi_data_service::parse(body, area, "EUR")),
    ("forecast-solar", |body, _| forecast_solar::parse(body)),
    ("open-meteo", |body, _| open_meteo::parse(body)),
    ("solcast", |body, _| solcast::parse(body)),
];

/// The one of a reply's areas that is wanted, or its only one. None where the reply has no rows.
fn pick_area<'a>(areas: impl IntoIterator<Item = &'a str>, wanted: Option<&str>) -> Result<Option<&'a str>, Fault> {
    let areas = Vec::from_iter(BTreeSet::from_iter(areas));
    let listed = || excerpt(&areas.join(", "));
    match (wanted, areas.as_slice()) {
        (_, []) => Ok(None),
        (None, [only]) => Ok(Some(only)),
        (None, _) => Err(Fault::malformed(format!("the reply has the areas {}; choose one with --area", listed()))),
        (Some(wanted), _) => {
            areas.iter().find(|area| area.eq_ignore_ascii_case(wanted)).map(|area| Some(*area)).ok_or_else(|| {
                Fault::malformed(format!("the reply is for {}, not for the area {}", listed(), excerpt(wanted)))
            })
        }
    }
}

/// The azimuth as Forecast.Solar and Open-Meteo count it: 0 is south, and east is negative.
fn from_south(plane: &Plane) -> f64 {
    plane.azimuth - 180.0
}

/// Reads an ISO 8601 length in minutes or hours, such as `PT15M`.
fn iso_minutes(text: &str) -> Option<TimeDelta> {
    let text = text.trim().strip_prefix("PT")?;
    let (count, minutes) = text.strip_suffix('M').map(|count| (count, 1)).or(text.strip_suffix('H').zip(Some(60)))?;
    count.parse::<u8>().ok().filter(|count| *count > 0).map(|count| TimeDelta::minutes(i64::from(count) * minutes))
}
