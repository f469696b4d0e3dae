use chrono::TimeDelta;
use serde_json::{Value, json};

use super::*;
use crate::homeassistant::api::mock::{Mock, TOKEN, result};
use crate::model::time::at;

const NO_ROW: f64 = f64::NAN;

pub fn hour(index: usize) -> Time {
    at("2026-06-01T00:00:00Z") + TimeDelta::hours(index as i64)
}

/// The answer of a Home Assistant with this dashboard, and these kWh in each hour from `start`. A statistic's first
/// word is its role: `in`, `out`, `pv`, `charge`, `discharge`, or else that of an individual device.
pub fn answer(command: &Value, start: Time, counters: &[(&str, Vec<f64>)]) -> Vec<Value> {
    let source = |(name, _): &(&str, _)| {
        let (kind, key) = match name.split('_').next()? {
            "in" => ("grid", "stat_energy_from"),
            "out" => ("grid", "stat_energy_to"),
            "pv" => ("solar", "stat_energy_from"),
            "charge" => ("battery", "stat_energy_to"),
            "discharge" => ("battery", "stat_energy_from"),
            _ => return None,
        };
        Some(json!({"type": kind, key: format!("sensor.{name}")}))
    };
    let devices = counters.iter().filter(|counter| source(counter).is_none());
    let time = |index: usize| (start + TimeDelta::hours(index as i64)).timestamp_millis();
    let rows = |changes: &[f64]| -> Value {
        let known = changes.iter().enumerate().filter(|(_, change)| !change.is_nan());
        known.map(|(index, change)| json!({"start": time(index), "end": time(index + 1), "change": change})).collect()
    };
    let entry = |(id, device)| json!({"entity_id": id, "device_id": device});
    let entries = [
        ("switch.tank", "a"),
        ("sensor.shelly_1", "a"),
        ("switch.left", "strip"),
        ("sensor.socket_1", "strip"),
        ("sensor.socket_2", "strip"),
    ];
    vec![result(match command["type"].as_str().unwrap() {
        "energy/get_prefs" => json!({
            "energy_sources": counters.iter().filter_map(source).collect::<Value>(),
            "device_consumption":
                devices.map(|(name, _)| json!({"stat_consumption": format!("sensor.{name}")})).collect::<Value>(),
        }),
        "config/entity_registry/list" => entries.map(entry).into(),
        "config/device_registry/list" => json!([]),
        _ => counters.iter().map(|(name, changes)| (format!("sensor.{name}"), rows(changes))).collect(),
    })]
}

async fn usage(loads: &str, counters: Vec<(&'static str, Vec<f64>)>) -> Usage {
    let mock = Mock::start(move |command| answer(command, hour(0), &counters)).await;
    let config = Config::example(&format!("[homeassistant]\nurl = '{}'\ntoken = '{TOKEN}'\n{loads}", mock.url));
    let mut client = Client::connect(&mock.server(TOKEN)).await.unwrap();
    let dashboard = Dashboard::fetch(&mut client).await.unwrap();
    Usage::fetch(&mut client, &dashboard, &config, Span::new(hour(0), hour(1000))).await.unwrap()
}

/// The base load of the first hours, with `-` for one that is left out.
async fn base(hours: usize, counters: Vec<(&'static str, Vec<f64>)>) -> String {
    let usage = usage("", counters).await;
    let word = |index| usage.hours.at(hour(index)).map_or("-".to_owned(), |hour| hour.base.0.to_string());
    (0..hours).map(word).collect::<Vec<_>>().join(" ")
}

fn load(id: &str, device: &str) -> String {
    format!("[loads.{id}]\nkind = 'interruptible'\npower_kw = 2\nrun = '1h'\ndevice = {{ {device} }}\n")
}

#[tokio::test]
async fn the_base_load_is_the_house_without_the_battery_and_the_loads_that_can_be_told() {
    let loads = [
        load("boiler", "type = 'homeassistant', entity = 'switch.tank'"),
        load("pool-pump", "type = 'tasmota', topic = 'p'"),
        load("heater", "type = 'homeassistant', entity = 'switch.left'"),
    ];
    let energies = [
        ("in", 8.0),
        ("out", 1.0),
        ("pv", 4.0),
        ("charge", 2.0),
        ("discharge", 0.5),
        ("shelly_1", 2.0),
        ("pool_pump_total_energy", 0.25),
        ("pool_light_energy", 0.1),
        ("socket_1", 0.1),
        ("socket_2", 0.1),
    ];
    let usage = usage(&loads.concat(), energies.map(|(name, kwh)| (name, vec![kwh])).into()).await;
    assert_eq!(usage.hours.at(hour(0)), Some(Hour { base: Kw(7.25), pv: Some(Kw(4.0)) }));
    let taken: Vec<_> = usage.statistics.iter().filter_map(|it| Some((it.load.as_deref()?, it.kwh.0))).collect();
    let unlisted: Vec<_> = usage.unlisted_loads.iter().map(|load| load.name.as_str()).collect();
    assert_eq!((taken, unlisted), (vec![("boiler", 2.0), ("pool-pump", 0.25)], vec!["heater"]));
}

#[tokio::test]
async fn a_gap_a_spike_and_a_fall_cost_only_their_own_hours() {
    let import = vec![1.0, NO_ROW, NO_ROW, 3.0, 1.0, 9000.0, 1.0, -5.0, 6.0, 1.0];
    assert_eq!(base(10, vec![("in", import)]).await, "1 - - - 1 - 1 - - 1");
}

#[tokio::test]
async fn an_inverter_may_sleep_but_not_hide_a_day() {
    let pv = vec![NO_ROW, 2.0, NO_ROW, 1.0, 2.0, NO_ROW, 9.0, 2.0, NO_ROW];
    assert_eq!(base(9, vec![("in", vec![1.0; 9]), ("pv", pv)]).await, "1 3 1 2 3 - - 3 1");
}

#[tokio::test]
async fn a_new_meter_follows_the_old_and_a_dead_pv_counter_makes_no_negative_house() {
    let meters = vec![("in_old", vec![1.0]), ("in_new", vec![NO_ROW, 2.0, 0.0, NO_ROW])];
    let sun = vec![("out", vec![0.0, 0.0, 3.0, 0.0]), ("pv", vec![0.0; 4])];
    assert_eq!(base(4, [meters, sun].concat()).await, "1 2 - -");
}

#[tokio::test]
async fn a_counter_that_is_stuck_or_read_once_a_day_makes_a_gap_and_a_sunny_day_does_not() {
    let import = [&[0.0; 14][..], &[1.0], &[0.0; 23], &[12.0, 1.0]].concat();
    assert_eq!(base(40, vec![("in", import)]).await, format!("{}1 {}1", "0 ".repeat(14), "- ".repeat(24)));
}
