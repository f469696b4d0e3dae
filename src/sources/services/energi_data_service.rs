//! Energi Data Service: exchange prices for Denmark and its neighbours.

use chrono::TimeDelta;
use chrono_tz::Tz;
use serde_json::{Value, json};

use super::pick_area;
use crate::model::time::Time;
use crate::sources::json;
use crate::sources::reading::{Fault, Reading, Row, Unit, scaled};
use crate::sources::service::{Query, Request, Rhythm, Service};

/// The time column, the prefix of the price columns and the step: of today's dataset, and of the one before it.
const DATASETS: [(&str, &str, TimeDelta); 2] =
    [("TimeUTC", "DayAheadPrice", TimeDelta::minutes(15)), ("HourUTC", "SpotPrice", TimeDelta::hours(1))];

#[derive(Clone, Debug)]
pub struct EnergiDataService {
    pub area: String,
    /// DKK or EUR.
    pub currency: &'static str,
}

impl Service for EnergiDataService {
    fn name(&self) -> &'static str {
        "energi-data-service"
    }

    fn home(&self) -> &str {
        "https://api.energidataservice.dk"
    }

    fn rhythm(&self) -> Rhythm {
        Rhythm::day_ahead(13)
    }

    fn requests(&self, query: &Query) -> Vec<Request> {
        let danish = |time: Time| time.with_timezone(&Tz::Europe__Copenhagen).format("%Y-%m-%dT%H:%M").to_string();
        vec![
            Request::to(["dataset", "DayAheadPrices"])
                .with("start", danish(query.span.start))
                .with("end", danish(query.span.end))
                .with("filter", json!({ "PriceArea": [self.area] }))
                .with("sort", "TimeUTC asc")
                .with("limit", 0),
        ]
    }

    fn read(&self, body: &str, _: usize, query: &Query) -> Result<Reading, Fault> {
        parse(body, Some(&self.area), self.currency).map_err(|fault| {
            let retry_at = seconds_to_wait(&fault.text).map(|seconds| query.now + TimeDelta::seconds(seconds.into()));
            Fault { retry_at, ..fault }
        })
    }
}

/// The service gives its pause in words, as in "Try again in 60 seconds".
fn seconds_to_wait(text: &str) -> Option<u16> {
    text.split_once(" second")?.0.rsplit(' ').next()?.parse().ok()
}

/// Takes the prices in `currency` where the reply has them.
pub fn parse(body: &str, area: Option<&str>, currency: &str) -> Result<Reading, Fault> {
    let reply = json::parse(body)?;
    let records = reply.as_array().map_or_else(|| json::list(&reply, "records"), |records| Ok(records))?;
    if let Some(total) = reply["total"].as_u64().filter(|total| *total > records.len() as u64) {
        return Err(Fault::malformed(format!("the reply has only {} of its {total} records", records.len())));
    }
    let Some(first) = records.first() else { return Ok(Reading::empty(Unit::price(currency))) };
    let mut layouts = DATASETS.iter().flat_map(|dataset| [currency, "EUR", "DKK"].map(|currency| (dataset, currency)));
    let (&(time, prefix, step), currency) = layouts
        .find(|((_, prefix, _), currency)| first.get(format!("{prefix}{currency}")).is_some())
        .ok_or_else(|| Fault::malformed("the records have no DayAheadPriceEUR or DayAheadPriceDKK"))?;
    let area = pick_area(records.iter().filter_map(|record| record["PriceArea"].as_str()), area)?;
    let row = |record: &Value| {
        let start = json::time(record, time)?;
        let price = json::number(record, &format!("{prefix}{currency}"))?.map(|price| scaled(price, 1000.0));
        Ok(Row::new(start, Some(start + step), price))
    };
    let rows = records.iter().filter(|record| record["PriceArea"].as_str() == area).map(row);
    Reading::new(Unit::price(currency), rows.collect::<Result<_, Fault>>()?)
}
