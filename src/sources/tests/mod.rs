//! The sources, driven from a configuration against servers on loopback.

mod critical_peak;
mod homeassistant;
mod mapped;
mod outages;
mod parsers;
mod properties;
mod requests;
mod server;

use chrono::TimeDelta;
use serde_json::json;

use super::{Fetcher, Health, InMemory, Memory, Reading, Update, stamp};
use crate::config::sources::from_text;
use crate::model::series::{PvEstimate, Series};
use crate::model::time::{Time, at};
use crate::model::units::Price;

const FLAT: &str = "[tariff.import]\nsource = 'flat'\nprice = 0.3\n";
const ROOF: &str = "latitude = 48.2\nlongitude = 16.4\nplanes = [{ kwp = 5, tilt = 30, azimuth = 180 }]\n";

/// Midnight in Vienna on 10 March 2026.
fn today() -> Time {
    at("2026-03-09T23:00:00Z")
}

fn hour(hours: f64) -> Time {
    today() + crate::model::units::from_hours(hours)
}

/// A fetcher for a home in Vienna, and all that it has reported.
struct Home {
    fetcher: Fetcher,
    prices: Series<Price>,
    pv: Series<PvEstimate>,
    health: Vec<Health>,
}

impl Home {
    fn new(tables: &str) -> Self {
        Self::remembering(tables, InMemory::default())
    }

    /// `tables` may begin with more lines of `[home]`.
    #[expect(deprecated, reason = "ring is the provider that builds without cmake")]
    fn remembering(tables: &str, memory: impl Memory + 'static) -> Self {
        rustls::crypto::ring::default_provider().install_default().ok();
        let feeds = from_text(&format!("[home]\ntimezone = 'Europe/Vienna'\n{tables}")).unwrap().feeds;
        Self { fetcher: Fetcher::new(feeds, memory), prices: Series::default(), pv: Series::default(), health: vec![] }
    }

    fn take(&mut self, updates: Vec<Update>) {
        for update in updates {
            match update {
                Update::Prices { series, .. } => self.prices = series,
                Update::Pv(series) => self.pv = series,
                Update::Health(health) => self.health = health,
            }
        }
    }

    async fn poll(&mut self, now: Time) {
        let updates = self.fetcher.poll_to_end(now).await;
        self.take(updates);
    }

    /// Polls whenever something is due, and gives those times.
    async fn live(&mut self, mut now: Time, until: Time) -> Vec<Time> {
        let mut polls = Vec::new();
        while let Some(due) = self.fetcher.next_due(now).filter(|due| *due < until) {
            assert!(polls.len() < 1000, "the fetcher never rests");
            now = due;
            self.poll(now).await;
            polls.push(now);
        }
        polls
    }

    fn error(&self) -> &str {
        self.health[0].error.as_deref().unwrap_or_default()
    }
}

/// aWATTar's reply: `hours` hours from `start`, all at one price per MWh.
fn awattar(start: Time, hours: i64, price: f64) -> String {
    let millis = |hour| (start + TimeDelta::hours(hour)).timestamp_millis();
    let row = |hour| json!({"start_timestamp": millis(hour), "end_timestamp": millis(hour + 1), "marketprice": price});
    json!({ "data": (0..hours).map(row).collect::<Vec<_>>() }).to_string()
}

/// Solcast's reply: two days from `start` at one power.
fn solcast(start: Time, kw: f64) -> String {
    let row = |half: i64| {
        let end = stamp(start + TimeDelta::minutes(30 * half));
        json!({"period_end": end, "period": "PT30M", "pv_estimate": kw, "pv_estimate10": kw / 2.0, "pv_estimate90": kw * 2.0})
    };
    json!({ "forecasts": (1..=96).map(row).collect::<Vec<_>>() }).to_string()
}

/// Each point as `start-end value`, with the times of day in UTC.
fn lines(reading: &Reading) -> Vec<String> {
    let clock = |time: Time| time.format("%H:%M");
    reading.series.points().iter().map(|p| format!("{}-{} {}", clock(p.start), clock(p.end), p.value.mean)).collect()
}
