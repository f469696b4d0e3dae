//! Forecast.Solar: energy between irregular instants, from sunrise to sunset.

use chrono::TimeDelta;
use chrono_tz::Tz;
use serde_json::Value;

use super::from_south;
use crate::model::calendar::{local_date, midnight};
use crate::model::secret::Secret;
use crate::model::series::Point;
use crate::model::solar::{Location, Plane};
use crate::model::time::{Span, Time};
use crate::model::units::Kwh;
use crate::sources::json;
use crate::sources::reading::{Fault, Reading, Row, Unit};
use crate::sources::service::{Query, Quota, Request, Rhythm, Service};
use crate::text::moment;

#[derive(Clone, Debug)]
pub struct ForecastSolar {
    pub location: Location,
    pub planes: Vec<Plane>,
    pub key: Option<Secret>,
}

impl Service for ForecastSolar {
    fn name(&self) -> &'static str {
        "forecast-solar"
    }

    fn home(&self) -> &str {
        "https://api.forecast.solar"
    }

    fn rhythm(&self) -> Rhythm {
        Rhythm::Every(TimeDelta::hours(1))
    }

    fn quota(&self) -> Option<Quota> {
        Some(Quota { calls: if self.key.is_some() { 60 } else { 12 }, window: TimeDelta::hours(1) })
    }

    fn requests(&self, _: &Query) -> Vec<Request> {
        let request = |plane: &Plane| {
            let Location { latitude, longitude } = self.location;
            // Adding zero turns a rounded -0 into 0.
            let figures = [latitude, longitude, plane.tilt.round(), from_south(plane).round() + 0.0, plane.peak.0];
            let start = self.key.iter().map(Secret::expose).chain(["estimate"]).map(str::to_owned);
            let path = start.chain(figures.map(|figure| figure.to_string()));
            Request { hidden: self.key.iter().cloned().collect(), ..Request::to(path).with("time", "seconds") }
        };
        self.planes.iter().map(request).collect()
    }

    /// The service says nothing of the dark hours at either end.
    fn read(&self, body: &str, _: usize, query: &Query) -> Result<Reading, Fault> {
        let mut reading = parse(body)?;
        if let Some((first, end)) = reading.series.points().first().map(|point| point.start).zip(reading.series.end()) {
            let day = |time, later| midnight(query.zone, local_date(query.zone, time) + TimeDelta::days(later));
            for night in [Span::new(day(first, 0), first), Span::new(end, day(end, 1))] {
                reading.series.insert(Point::new(night, 0.0.into()));
            }
        }
        Ok(reading)
    }
}

pub fn parse(body: &str) -> Result<Reading, Fault> {
    let reply = json::parse(body)?;
    let message = &reply["message"];
    if message["type"] == "error" || message["code"].as_i64().is_some_and(|code| code >= 400) {
        let retry_at = json::as_time(&message["ratelimit"]["retry-at"], "retry-at").ok();
        return Err(Fault { retry_at, ..Fault::said(message["text"].as_str().unwrap_or("error")) });
    }
    let periods = reply["result"]["watt_hours_period"].as_object().ok_or_else(|| {
        json::complaint(&reply)
            .unwrap_or_else(|| Fault::malformed("the reply has no \"watt_hours_period\"; is it from this service?"))
    })?;
    let zone = message["info"]["timezone"].as_str().and_then(|name| name.parse().ok());
    let entries =
        periods.iter().map(|(key, energy)| Ok((instant(key, zone)?, json::as_number(energy, "watt_hours_period")?)));
    let mut entries = entries.collect::<Result<Vec<_>, Fault>>()?;
    entries.sort_by_key(|(time, _)| *time);
    // Each figure is the energy since the key before it.
    let rows = entries.array_windows().map(|&[(start, _), (end, energy)]| {
        Row::new(start, Some(end), energy.map(|energy| (Kwh::from_watt_hours(energy) / (end - start)).0))
    });
    Reading::new(Unit::Kw, rows.collect())
}

fn instant(key: &str, zone: Option<Tz>) -> Result<Time, Fault> {
    match (moment::parse(key, None), zone) {
        (Ok(moment::Moment::Exact(time)), _) => Ok(time),
        (Ok(local), Some(zone)) => Ok(local.or_in(zone)),
        _ => Err(json::wrong("a key", &Value::from(key), "a time with a known zone")),
    }
}
