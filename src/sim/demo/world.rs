//! The demo's made-up summer day, and two services that tell of it as aWATTar and Solcast would.

use std::f64::consts::PI;

use axum::extract::State;
use axum::routing::get;
use axum::{Json, Router};
use chrono::{TimeDelta, Timelike};
use chrono_tz::Tz;
use serde_json::{Value, json};
use tokio::sync::watch;

use crate::model::calendar::{local_date, midnight};
use crate::model::series::{Point, Series};
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::Kw;

pub const ZONE: Tz = Tz::Europe__Vienna;
const PUBLICATION_HOUR: u32 = 13;

fn hour_of(span: Span) -> f64 {
    f64::from((span.start + span.length() / 2).with_timezone(&ZONE).num_seconds_from_midnight()) / 3600.0
}

fn hump(hour: f64, centre: f64, width: f64) -> f64 {
    (-((hour - centre) / width).powi(2)).exp()
}

fn spot_per_mwh(hour: f64) -> f64 {
    85.0 + 70.0 * hump(hour, 7.5, 1.5) + 150.0 * hump(hour, 19.5, 2.0)
        - 75.0 * hump(hour, 13.0, 2.5)
        - 45.0 * hump(hour, 3.0, 2.0)
}

fn clear_sun(hour: f64) -> f64 {
    if (6.0..20.0).contains(&hour) { 6.0 * ((hour - 6.0) / 14.0 * PI).sin().powi(2) } else { 0.0 }
}

fn series(days: Span, power: impl Fn(f64) -> f64) -> Series<Kw> {
    SlotLength::Quarter.slots_over(days).map(|slot| Point::new(slot, Kw(power(hour_of(slot))))).collect()
}

/// The sun as it really is, with an afternoon cloud that the forecast misses.
pub fn sun(days: Span) -> Series<Kw> {
    series(days, |hour| clear_sun(hour) * (1.0 - 0.6 * hump(hour, 15.0, 0.5)))
}

pub fn base_load(days: Span) -> Series<Kw> {
    series(days, |hour| 0.25 + 0.7 * hump(hour, 7.0, 0.8) + 0.6 * hump(hour, 12.5, 0.6) + 1.2 * hump(hour, 19.0, 1.5))
}

pub fn services(clock: watch::Receiver<Time>) -> Router {
    Router::new()
        .route("/v1/marketdata", get(prices))
        .route("/rooftop_sites/demo/forecasts", get(forecast))
        .with_state(clock)
}

async fn prices(State(clock): State<watch::Receiver<Time>>) -> Json<Value> {
    let now = *clock.borrow();
    let (today, days) = (local_date(ZONE, now), if now.with_timezone(&ZONE).hour() < PUBLICATION_HOUR { 1 } else { 2 });
    let known = Span::new(midnight(ZONE, today), midnight(ZONE, today + TimeDelta::days(days)));
    let row = |hour: Span| {
        json!({
            "start_timestamp": hour.start.timestamp_millis(),
            "end_timestamp": hour.end.timestamp_millis(),
            "marketprice": spot_per_mwh(hour_of(hour)).round(),
            "unit": "Eur/MWh",
        })
    };
    Json(json!({ "object": "list", "data": SlotLength::Hour.slots_over(known).map(row).collect::<Vec<_>>() }))
}

async fn forecast(State(clock): State<watch::Receiver<Time>>) -> Json<Value> {
    let row = |period: Span| {
        let power = clear_sun(hour_of(period));
        json!({ "pv_estimate": power, "pv_estimate10": power * 0.6, "pv_estimate90": power * 1.1, "period_end": period.end, "period": "PT30M" })
    };
    let ahead = Span::starting(*clock.borrow(), TimeDelta::days(3));
    Json(json!({ "forecasts": SlotLength::Half.slots_over(ahead).map(row).collect::<Vec<_>>() }))
}
