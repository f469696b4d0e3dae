//! aWATTar: hourly exchange prices for Austria and Germany.

use chrono::TimeDelta;

use super::pick_area;
use crate::sources::json;
use crate::sources::reading::{Fault, Reading, Row, Unit, scaled};
use crate::sources::service::{Query, Quota, Request, Rhythm, Service};

#[derive(Clone, Copy, Debug)]
pub enum Awattar {
    Austria,
    Germany,
}

impl Service for Awattar {
    fn name(&self) -> &'static str {
        "awattar"
    }

    fn home(&self) -> &str {
        match self {
            Self::Austria => "https://api.awattar.at",
            Self::Germany => "https://api.awattar.de",
        }
    }

    fn rhythm(&self) -> Rhythm {
        Rhythm::day_ahead(13)
    }

    fn quota(&self) -> Option<Quota> {
        Some(Quota { calls: 100, window: TimeDelta::days(1) })
    }

    /// Without `end` the reply stops after 24 hours, whatever the day's length.
    fn requests(&self, query: &Query) -> Vec<Request> {
        let request = Request::to(["v1", "marketdata"]).with("start", query.span.start.timestamp_millis());
        vec![request.with("end", query.span.end.timestamp_millis())]
    }

    fn read(&self, body: &str, _: usize, _: &Query) -> Result<Reading, Fault> {
        parse(body, Some(if matches!(self, Self::Austria) { "AT" } else { "DE" }))
    }
}

pub fn parse(body: &str, area: Option<&str>) -> Result<Reading, Fault> {
    let reply = json::parse(body)?;
    // The reply names its own path, as in /at/v1/marketdata.
    let country = reply["url"].as_str().and_then(|path| path.split('/').nth(1)).filter(|part| part.len() == 2);
    pick_area(country, area.map(|area| area.trim_end_matches("-LU")))?;
    let rows = json::list(&reply, "data")?.iter().map(|row| {
        json::expect_unit(&row["unit"], "EUR/MWh")?;
        let price = json::number(row, "marketprice")?.map(|price| scaled(price, 1000.0));
        Ok(Row::new(json::time(row, "start_timestamp")?, Some(json::time(row, "end_timestamp")?), price))
    });
    Reading::new(Unit::price("EUR"), rows.collect::<Result<_, Fault>>()?)
}
