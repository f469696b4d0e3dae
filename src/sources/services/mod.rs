//! One file per service: its request, and the parser of its reply.

pub mod awattar;
pub mod forecast_solar;
pub mod solcast;

use chrono::TimeDelta;

use crate::model::solar::Plane;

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
