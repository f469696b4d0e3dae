//! Nord Pool's data portal: one market day per call.

use super::pick_area;
use crate::sources::json;
use crate::sources::reading::{Fault, Reading, Row, Unit, scaled};
use crate::sources::service::{Query, Request, Rhythm, Service};

pub const AREAS: [&str; 24] = [
    "AT", "BE", "BG", "DK1", "DK2", "EE", "FI", "FR", "GER", "LT", "LV", "NL", "NO1", "NO2", "NO3", "NO4", "NO5", "PL",
    "SE1", "SE2", "SE3", "SE4", "TEL", "UK",
];
/// The service converts to these itself.
pub const CURRENCIES: [&str; 7] = ["EUR", "DKK", "NOK", "SEK", "PLN", "RON", "BGN"];

#[derive(Clone, Debug)]
pub struct NordPool {
    pub area: &'static str,
    pub currency: String,
}

impl Service for NordPool {
    fn name(&self) -> &'static str {
        "nordpool"
    }

    fn home(&self) -> &str {
        "https://dataportal-api.nordpoolgroup.com"
    }

    fn rhythm(&self) -> Rhythm {
        Rhythm::day_ahead(13)
    }

    fn requests(&self, query: &Query) -> Vec<Request> {
        let market = if self.area == "UK" { "N2EX_DayAhead" } else { "DayAhead" };
        let request = |day| {
            let request = Request::to(["api", "DayAheadPrices"]).with("date", day).with("market", market);
            request.with("deliveryArea", self.area).with("currency", &self.currency)
        };
        query.market_days().map(request).collect()
    }

    fn read(&self, body: &str, _: usize, _: &Query) -> Result<Reading, Fault> {
        parse(body, Some(self.area))
    }
}

pub fn parse(body: &str, area: Option<&str>) -> Result<Reading, Fault> {
    // A day that is not published yet is status 204, with no body.
    if body.trim().is_empty() {
        return Ok(Reading::empty(Unit::Price(None)));
    }
    let reply = json::parse(body)?;
    let key = if reply.get("multiIndexEntries").is_some() { "multiIndexEntries" } else { "multiAreaEntries" };
    let entries = json::list(&reply, key)?;
    let unit = reply["currency"].as_str().map_or(Unit::Price(None), Unit::price);
    let areas = entries.iter().filter_map(|entry| entry["entryPerArea"].as_object()).flat_map(|prices| prices.keys());
    let Some(area) = pick_area(areas.map(String::as_str), area)? else { return Ok(Reading::empty(unit)) };
    let rows = entries.iter().map(|entry| {
        let price = json::as_number(&entry["entryPerArea"][area], "entryPerArea")?.map(|price| scaled(price, 1000.0));
        Ok(Row::new(json::time(entry, "deliveryStart")?, Some(json::time(entry, "deliveryEnd")?), price))
    });
    Reading::new(unit, rows.collect::<Result<_, Fault>>()?)
}
