//! Energy-Charts: exchange prices for most of Europe, as two parallel lists.

use serde_json::Value;

use crate::sources::json;
use crate::sources::reading::{Fault, Reading, Row, Unit, scaled};
use crate::sources::service::{Query, Request, Rhythm, Service};

#[derive(Clone, Debug)]
pub struct EnergyCharts {
    pub area: String,
}

impl Service for EnergyCharts {
    fn name(&self) -> &'static str {
        "energy-charts"
    }

    fn home(&self) -> &str {
        "https://api.energy-charts.info"
    }

    fn rhythm(&self) -> Rhythm {
        Rhythm::day_ahead(13)
    }

    /// The range includes its end.
    fn requests(&self, query: &Query) -> Vec<Request> {
        let request = Request::to(["price"]).with("bzn", &self.area).with("start", query.span.start.timestamp());
        vec![request.with("end", query.span.end.timestamp() - 1)]
    }

    fn read(&self, body: &str, _: usize, _: &Query) -> Result<Reading, Fault> {
        parse(body)
    }
}

pub fn parse(body: &str) -> Result<Reading, Fault> {
    let unit = Unit::price("EUR");
    // This comes with status 404, and not always as JSON.
    if body.len() < 200 && body.to_lowercase().contains("no content available") {
        return Ok(Reading::empty(unit));
    }
    let reply = json::parse(body)?;
    if ["unix_seconds", "price"].iter().any(|key| reply.get(key) == Some(&Value::Null)) {
        return Ok(Reading::empty(unit));
    }
    let rows = json::side_by_side(&reply, "unix_seconds", "price")?.map(|(start, price)| {
        let price = json::as_number(price, "price")?.map(|price| scaled(price, 1000.0));
        Ok(Row::new(json::as_time(start, "unix_seconds")?, None, price))
    });
    json::expect_unit(&reply["unit"], "EUR/MWh")?;
    Reading::new(unit, rows.collect::<Result<_, Fault>>()?)
}
