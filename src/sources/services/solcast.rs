//! Solcast's rooftop sites: half-hourly power with a low and a high case, on a small daily allowance.

use chrono::TimeDelta;
use serde_json::Value;

use super::iso_minutes;
use crate::model::secret::Secret;
use crate::sources::json;
use crate::sources::reading::{Cause, Fault, Reading, Row, Sample, Unit};
use crate::sources::service::{Query, Quota, Request, Rhythm, Service};

/// Rounds left over each day, for the nightly plan and for retries.
const SPARE_ROUNDS: u32 = 2;

#[derive(Clone, Debug)]
pub struct Solcast {
    pub sites: Vec<String>,
    pub key: Secret,
    pub calls_per_day: u32,
}

impl Service for Solcast {
    fn name(&self) -> &'static str {
        "solcast"
    }

    fn home(&self) -> &str {
        "https://api.solcast.com.au"
    }

    fn rhythm(&self) -> Rhythm {
        let rounds = (self.calls_per_day / self.sites.len().max(1) as u32).saturating_sub(SPARE_ROUNDS);
        Rhythm::Every(TimeDelta::days(1) / rounds.clamp(1, 24) as i32)
    }

    fn quota(&self) -> Option<Quota> {
        Some(Quota { calls: self.calls_per_day, window: TimeDelta::days(1) })
    }

    fn requests(&self, _: &Query) -> Vec<Request> {
        let request = |site: &String| Request {
            bearer: Some(self.key.clone()),
            ..Request::to(["rooftop_sites", site, "forecasts"]).with("format", "json")
        };
        self.sites.iter().map(request).collect()
    }

    fn read(&self, body: &str, _: usize, _: &Query) -> Result<Reading, Fault> {
        parse(body)
    }
}

pub fn parse(body: &str) -> Result<Reading, Fault> {
    let reply = json::parse(body)?;
    if let Some(code) = reply["response_status"]["error_code"].as_str() {
        let fault = Fault::said(&format!("{code}: {}", reply["response_status"]["message"].as_str().unwrap_or("")));
        // A 429 with no body only means that the server is busy.
        return Err(if code == "TooManyRequests" { Fault { cause: Cause::Spent, ..fault } } else { fault });
    }
    Reading::new(Unit::Kw, json::list(&reply, "forecasts")?.iter().map(row).collect::<Result<_, _>>()?)
}

fn row(row: &Value) -> Result<Row, Fault> {
    let end = json::time(row, "period_end")?;
    let length = row["period"].as_str().and_then(iso_minutes);
    let length = length.ok_or_else(|| json::wrong("period", &row["period"], "a length such as PT30M"))?;
    let range = row["pv_estimate10"].as_f64().zip(row["pv_estimate90"].as_f64());
    let value = json::number(row, "pv_estimate")?.map(|mean| Sample { mean, range });
    Ok(Row { start: end - length, end: Some(end), value })
}
