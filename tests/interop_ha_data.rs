//! Prices, forecasts and history from a real Home Assistant.
#![cfg(test)]

pub mod common;

use std::f64::consts::PI;

use chrono::{DateTime, DurationRound, TimeDelta, Timelike, Utc};
use chrono_tz::Europe::Vienna;
use common::{Home, HomeAssistant, assert_has};
use serde_json::{Value, json};

/// Its name is not the dashboard's, so only their device in Home Assistant joins the two.
const TANK: &str = r#"
[loads.tank]
kind = "interruptible"
power_kw = 2
run = "2h"
window = "05:00-17:00"
device = { type = "homeassistant", entity = "switch.boiler" }
"#;

fn home(server: &HomeAssistant, text: &str) -> Home {
    let mut home = Home::new("");
    home.zone = Vienna.name().to_owned();
    home.configure(&format!("{text}\n{}", server.table()));
    home
}

fn time(value: &Value) -> DateTime<Utc> {
    value.as_str().unwrap().parse().unwrap()
}

/// The made-up home's base load, boiler and sun in the hour of `time`, in kW.
fn truth(time: DateTime<Utc>) -> [f64; 3] {
    let hour = time.with_timezone(&Vienna).hour();
    let sun = 4.0 * ((f64::from(hour) + 0.5 - 6.0) / 12.0 * PI).sin();
    [if (17..21).contains(&hour) { 1.2 } else { 0.3 }, if (5..7).contains(&hour) { 2.0 } else { 0.0 }, sun.max(0.0)]
}

#[track_caller]
fn assert_near(value: &Value, expected: f64, within: f64) {
    assert!((value.as_f64().unwrap() - expected).abs() <= within, "{value} is not {expected}");
}

#[test]
#[ignore = "needs Home Assistant; run scripts/interop"]
fn real_statistics_teach_a_first_start_once_home_assistant_is_up_and_book_nothing() {
    let mut server = HomeAssistant::start(&["--days", "365", "--energy"]);
    let home = home(&server, &format!("{TANK}[meter.pv]\npower = {{ topic = 'pv' }}"));
    server.stop();
    let mut daemon = home.start();
    server.restart();
    daemon.wait_for_log("hours of Home Assistant's statistics");
    assert!(!daemon.stop().stderr.contains(&server.token));
    server.stop();
    let plan = home.run(&["plan", "--json"]).json();
    assert!(plan["slots"].as_array().unwrap().len() >= 24);
    for slot in plan["slots"].as_array().unwrap() {
        let [base, _, sun] = truth(time(&slot["start"]));
        assert_near(&slot["base_kw"], base, 0.05);
        // The sun is learned by the hour of UTC, and the made-up one follows summer time.
        let is_season_steady = truth(time(&slot["start"]) - TimeDelta::days(31))[2] == sun;
        assert_near(&slot["pv_kw"], sun, if is_season_steady { 0.05 } else { 1.1 });
    }
    assert_eq!([&home.ledger_total()["import_kwh"], &home.ledger_total()["pv_kwh"]], [0.0, 0.0]);
}

#[test]
#[ignore = "needs Home Assistant; run scripts/interop"]
fn real_statistics_of_a_year_give_the_bill_and_the_saving_that_their_formula_does() {
    let server = HomeAssistant::start(&["--days", "365", "--energy"]);
    let home = home(&server, &format!("{TANK}[tariff.export]\nsource = 'flat'\nprice = 0.08"));
    // A year may take longer than `run` waits.
    let output = home.command(&["backtest", "--homeassistant", "--json"]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let (read, start) = (&report["homeassistant"], time(&report["start"]));
    let hours: Vec<_> =
        (0..read["hours"].as_i64().unwrap()).map(|hour| truth(start + TimeDelta::hours(hour))).collect();
    assert!(hours.len() >= 364 * 24 && report["gaps"] == json!([]) && report["missed_jobs"] == 0);
    let sum = |part: &dyn Fn([f64; 3]) -> f64| hours.iter().copied().map(part).sum::<f64>();
    let import = sum(&|[base, boiler, sun]| (base + boiler - sun).max(0.0));
    let export = sum(&|[base, boiler, sun]| (sun - base - boiler).max(0.0));
    for (index, kwh) in [import, export, sum(&|hour| hour[2]), sum(&|hour| hour[1])].into_iter().enumerate() {
        assert_near(&read["statistics"][index]["kwh"], kwh, kwh * 0.001);
    }
    // At best the sun heats all the water, and the rest of the house is as it was.
    let (cost, jobs) = (|net: f64| net * if net > 0.0 { 0.3 } else { 0.08 }, report["jobs"].as_f64().unwrap());
    let (unscheduled, best) =
        (import * 0.3 - export * 0.08, sum(&|[base, _, sun]| cost(base - sun)) + jobs * 4.0 * 0.08);
    let bills = ["unscheduled_bill", "hindsight_bill", "bill"].map(|name| &report[name]);
    println!("{}: {read}\nbills {bills:?}; by the formula {unscheduled:.2} and {best:.2}", server.version);
    assert_near(bills[0], unscheduled, 1.5);
    assert_near(bills[1], best, 1.5);
    assert_near(bills[2], best, (unscheduled - best) * 0.05);

    let from = (Utc::now() - TimeDelta::days(3)).date_naive().to_string();
    let text = home.run(&["backtest", "--homeassistant", "--from", &from]).success();
    println!("{text}");
    assert!(text.starts_with("Read "));
    assert_has(&text, "Taken out as tank: ");
}

#[test]
#[ignore = "needs Home Assistant; run scripts/interop"]
fn real_home_assistant_gives_its_solar_forecast_and_a_sensors_prices_to_a_user_who_is_no_administrator() {
    let mut server = HomeAssistant::start(&["--days", "3", "--energy"]);
    let (first, quarter) = (Utc::now().duration_trunc(TimeDelta::hours(1)).unwrap(), TimeDelta::minutes(15));
    let row = |index| json!({"start": first + quarter * index, "end": first + quarter * (index + 1), "value": index});
    let rows: Value = (0..120).map(row).collect();
    server.post_state(
        "sensor.spot",
        "0",
        json!({"raw_today": rows, "raw_tomorrow": [], "unit_of_measurement": "c/kWh"}),
    );
    server.token = server.person_token.clone();
    let sources = "[tariff.import]\nsource = 'homeassistant'\nentity = 'sensor.spot'\nadd_per_kwh = 0.1\n\
                   [pv]\nsource = 'homeassistant'";
    let home = home(&server, sources);
    let fetched = home.run(&["fetch", "--json"]).json();
    for slot in &fetched["slots"].as_array().unwrap()[..88] {
        let start = time(&slot["start"]);
        assert_near(&slot["import"]["price"], 0.1 + (start - first).num_minutes() as f64 / 1500.0, 1e-9);
        assert_near(&slot["pv_kw"], truth(start)[2], 0.001);
    }
    assert!(!home.run(&["diagnostics"]).success().contains(&server.token));
    assert_has(&home.run(&["backtest", "--homeassistant"]).failure(2), "add a [[tariff.import.fallback]]");
    server.stop();
    let cached = home.run(&["plan", "--json"]);
    assert_has(&cached.stderr, "cannot be reached");
    assert_eq!(cached.json()["slots"][8]["price_estimated"], false);
}

#[test]
#[ignore = "needs Home Assistant; run scripts/interop"]
fn real_home_assistant_with_no_dashboard_or_integration_says_what_to_set_up() {
    let server = HomeAssistant::start(&[]);
    let sources = "[tariff.import]\nsource = 'homeassistant'\nintegration = 'nordpool'\n[pv]\nsource = 'homeassistant'";
    let home = home(&server, sources);
    let fetched = home.run(&["fetch"]).stdout;
    assert_has(&fetched, "has no nordpool integration");
    assert_has(&fetched, "has no solar forecast");
    assert_has(&home.run(&["backtest", "--homeassistant"]).failure(2), "Energy dashboard has no grid consumption");
    assert!(!home.run(&["plan"]).stderr.contains("statistics"));
}
