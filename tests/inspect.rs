//! `inspect` and `fetch`, as a user runs them.
#![cfg(test)]

#[path = "../src/sources/tests/server.rs"]
mod server;

use std::process::Command;

use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};
use server::{Server, reply};
use tempfile::TempDir;

const HOME: &str = "[home]\ntimezone = 'Europe/Vienna'\n";
const ONE_HOUR: &str = r#"{"data": [
    {"start_timestamp": 1777633200000, "end_timestamp": 1777636800000, "marketprice": -123.45, "unit": "Eur/MWh"}]}"#;

fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    folder
}

/// Status, output and errors, on a host in a far zone and with no CA certificates.
fn run(folder: &TempDir, arguments: &str) -> (i32, String, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wattwhen"));
    command.args(arguments.split(' ')).current_dir(folder).env("TZ", "Pacific/Chatham");
    let output = command.env("SSL_CERT_FILE", "absent").env("SSL_CERT_DIR", "absent").output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8(output.stdout).unwrap(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

#[test]
fn inspect_prints_whole_currency_per_kwh_in_utc() {
    let folder = folder_with(&[("reply", &format!("\u{feff}{ONE_HOUR}"))]);
    let (status, output, _) = run(&folder, "inspect --source awattar reply --json");
    let point = json!({"start": "2026-05-01T11:00:00Z", "end": "2026-05-01T12:00:00Z", "value": -0.12345});
    assert_eq!((status, output.parse::<Value>().unwrap()), (0, json!({"unit": "EUR/kWh", "points": [point]})));
    assert!(run(&folder, "inspect --source awattar reply").1.ends_with("-0.12345\n"));
}

#[test]
fn inspects_status_tells_an_early_call_from_a_services_error_and_from_bad_input() {
    for (reply, expected, words) in [
        (r#"{"data": []}"#, 0, "nothing is published yet"),
        (r#"{"message": "Go away"}"#, 1, "awattar: the service says \"Go away\""),
        (&ONE_HOUR[..50], 2, "awattar: the JSON is cut off"),
    ] {
        let (status, output, errors) = run(&folder_with(&[("reply", reply)]), "inspect --source awattar reply");
        assert!(status == expected && format!("{output}{errors}").contains(words), "{status} {output} {errors}");
    }
    assert_eq!(run(&folder_with(&[]), "inspect --source awattar absent").0, 2);
}

#[test]
fn inspect_reads_a_csv_file_with_the_settings_of_a_configuration() {
    let config = format!("{HOME}[tariff.import]\nsource = 'csv'\npath = 'other.csv'\nunit = 'per-mwh'");
    let folder = folder_with(&[("home.toml", &config), ("new.csv", "Start;Price\n01.05.2026 13:00;-123,45")]);
    let csv = run(&folder, "inspect --source csv --config home.toml new.csv");
    assert_eq!(csv, run(&folder_with(&[("reply", ONE_HOUR)]), "inspect --source awattar reply"));
}

#[test]
fn fetch_shows_the_billed_price_and_why_a_source_fails_and_spares_solcast_on_a_second_run() {
    let (start, end) = (Utc::now() - TimeDelta::hours(2), Utc::now() + TimeDelta::hours(5));
    let prices = json!({"data": [{"start_timestamp": start, "end_timestamp": end, "marketprice": 100}]});
    let sun = json!({"forecasts": [{"period_end": end, "period": "PT7H", "pv_estimate": 1.5}]});
    let server = Server::always("503 Busy", "");
    server.answer(move |request| match request {
        _ if request.contains("marketdata") => reply("200 OK", &prices.to_string()),
        _ if request.contains("rooftop_sites") => reply("200 OK", &sun.to_string()),
        _ => reply("500 Oops", ""),
    });
    let url = format!("url = '{}'", server.url);
    let config = format!(
        "{HOME}[tariff.import]\nsource = 'awattar'\narea = 'AT'\nadd_per_kwh = 0.1\nvat_percent = 20\n{url}\n\
         [[tariff.import.fallback]]\nsource = 'energy-charts'\narea = 'AT'\n{url}\n\
         [pv]\nsource = 'solcast'\nsite = 'a'\napi_key = 'key'\n{url}"
    );
    let folder = folder_with(&[("home.toml", &config)]);
    let (status, output, _) = run(&folder, "fetch --config home.toml");
    assert!(status == 1 && output.contains("from energy-charts (fallback): failed: HTTP 500"), "{output}");
    assert!(output.contains(" 0.2400") && output.contains('~'), "{output}");
    let report: Value = run(&folder, "fetch --config home.toml --json").1.parse().unwrap();
    assert_eq!(report["slots"][0]["pv_kw"], 1.5);
    assert_eq!(server.requests().iter().filter(|request| request.contains("rooftop_sites")).count(), 1);
}
