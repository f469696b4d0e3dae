//! Octopus Energy: unit rates in pence, for import and export products alike.

use chrono::TimeDelta;
use serde_json::Value;

use crate::model::time::Time;
use crate::sources::json;
use crate::sources::reading::{Fault, Reading, Row, Unit, scaled, stamp};
use crate::sources::service::{Query, Request, Rhythm, Service};

/// What a rate with no end is given where nobody says how far prices are wanted.
const OPEN_END: TimeDelta = TimeDelta::days(365);

#[derive(Clone, Debug)]
pub struct Octopus {
    pub product: String,
    pub region: char,
}

impl Service for Octopus {
    fn name(&self) -> &'static str {
        "octopus"
    }

    fn home(&self) -> &str {
        "https://api.octopus.energy"
    }

    /// 16:00 in Britain. Each release runs to 23:00 there, which is the market's midnight.
    fn rhythm(&self) -> Rhythm {
        Rhythm::day_ahead(17)
    }

    fn requests(&self, query: &Query) -> Vec<Request> {
        let tariff = format!("E-1R-{}-{}", self.product, self.region);
        let path = ["v1", "products", &self.product, "electricity-tariffs", &tariff, "standard-unit-rates", ""];
        let request = Request::to(path).with("period_from", stamp(query.span.start));
        vec![request.with("period_to", stamp(query.span.end)).with("page_size", 1500)]
    }

    fn read(&self, body: &str, _: usize, query: &Query) -> Result<Reading, Fault> {
        parse_until(body, |start| query.span.end.max(start + TimeDelta::days(1)))
    }
}

pub fn parse(body: &str) -> Result<Reading, Fault> {
    parse_until(body, |start| start + OPEN_END)
}

fn parse_until(body: &str, open_end: impl Fn(Time) -> Time) -> Result<Reading, Fault> {
    let reply = json::parse(body)?;
    let results = json::list(&reply, "results")?;
    if results.iter().any(|row| row.get("full_name").is_some()) {
        return Err(Fault::malformed("the reply is a list of products, not of unit rates"));
    }
    // A rate can be listed once for each way of paying, and most homes pay by direct debit.
    let has_direct_debit = results.iter().any(|row| row["payment_method"] == "DIRECT_DEBIT");
    let rows =
        results.iter().filter(|row| !has_direct_debit || row["payment_method"] != "NON_DIRECT_DEBIT").map(|row| {
            let start = json::time(row, "valid_from")?;
            let end =
                if row.get("valid_to") == Some(&Value::Null) { open_end(start) } else { json::time(row, "valid_to")? };
            Ok(Row::new(start, Some(end), json::number(row, "value_inc_vat")?.map(|pence| scaled(pence, 100.0))))
        });
    let reading = Reading::new(Unit::price("GBP"), rows.collect::<Result<_, Fault>>()?)?;
    Ok(Reading { next: reply["next"].as_str().map(str::to_owned), ..reading })
}
