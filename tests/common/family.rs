//! The home of `homes/family.toml`, its services and its devices.

use chrono::{DateTime, DurationRound, TimeDelta, Utc};
use serde_json::{Value, json};

use super::{Client, Server};

pub const BOILER: &str = "cmnd/boiler/POWER";
pub const DISHWASHER: &str = "dishwasher/set";
pub const CHARGER: &str = "charger/set";
pub const FAST_CHARGE: &str = "wattwhen/car/fast_charge/set";

pub fn config(services: &str) -> String {
    include_str!("../homes/family.toml").replace("SERVICES", services)
}

pub fn this_hour() -> DateTime<Utc> {
    Utc::now().duration_trunc(TimeDelta::hours(1)).unwrap()
}

pub fn serve(awattar: Value, solcast: Value) -> Server {
    Server::start(move |request| (200, if request.contains("marketdata") { &awattar } else { &solcast }.to_string()))
}

/// No sun, and prices that rise by the hour, so that the dishwasher starts at once.
pub fn services() -> Server {
    let first = this_hour();
    let start = |hour: i64| first + TimeDelta::hours(hour);
    let price = |hour: i64| {
        let (from, to) = (start(hour).timestamp_millis(), start(hour + 1).timestamp_millis());
        json!({"start_timestamp": from, "end_timestamp": to, "marketprice": 10 * hour, "unit": "Eur/MWh"})
    };
    let sun = |hour: i64| json!({"pv_estimate": 0, "period_end": start(hour + 1), "period": "PT60M"});
    serve(json!({"data": Vec::from_iter((-1..24).map(price))}), json!({"forecasts": Vec::from_iter((0..48).map(sun))}))
}

pub fn play_devices(client: Client) -> Client {
    client.play_plug(BOILER, "stat/boiler/POWER");
    client.play_plug(DISHWASHER, "dishwasher/state");
    client.play_plug(CHARGER, "charger/state");
    client
}

pub fn read_counters(client: &Client, import: f64, export: f64) {
    client.publish("grid/in", format!("{import:.3}"));
    client.publish("grid/out", format!("{export:.3}"));
}

/// Starts and ends a fast charge. That also shows that the daemon has taken all that `client` sent before.
#[track_caller]
pub fn work_the_charger(client: &Client) {
    for (word, on) in [("ON", true), ("OFF", false)] {
        client.publish(FAST_CHARGE, word);
        client.wait_for_plug(CHARGER, on);
    }
}

pub fn time(text: &Value) -> DateTime<Utc> {
    text.as_str().unwrap().parse().unwrap()
}

/// The energy of a load's runs that start within `hours` of the plan's making.
pub fn planned_kwh(plan: &Value, load: &str, hours: i64) -> f64 {
    let runs = plan["loads"][load]["runs"].as_array().unwrap().iter();
    runs.filter(|run| time(&run["start"]) < time(&plan["created"]) + TimeDelta::hours(hours))
        .map(|run| {
            run["power_kw"].as_f64().unwrap() * (time(&run["end"]) - time(&run["start"])).as_seconds_f64() / 3600.0
        })
        .sum()
}

#[track_caller]
pub fn assert_near(number: &Value, expected: f64) {
    assert!((number.as_f64().unwrap() - expected).abs() < 1e-6, "{number} is not {expected}");
}
