//! The back-test's targets on real years. Each run prints its figures; see docs/measurements.md.
#![cfg(test)]

pub mod common;

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use chrono::{DateTime, NaiveDateTime, TimeDelta, TimeZone};
use chrono_tz::Tz;
use common::{run, shared, wattwhen};
use serde_json::Value;
use tempfile::TempDir;

const GERMAN_PRICES: &str = "data/series/prices_DE-LU_hourly_2024-2025.csv";
const FRENCH_HOME: &str = "data/series/emhass_france_load_pv_2024-2025.csv";
const SYDNEY_HOME: &str = "data/series/ausgrid_customer12_load_pv_2011-2012.csv";
const AUSTRIAN_PRICES: &str = "data/series/prices_AT_15min_2025-10_2026-08.tar.gz";

/// Runs the study without its battery and with it, in `folder`, which holds `prices.csv` and `home.csv`.
fn meets_the_targets(folder: &Path, arguments: &str, least_jobs: u64) {
    let plain = include_str!("../config/study.toml");
    let (start, battery) = plain.split_once("# [battery]").unwrap();
    for (config, target) in [(plain.to_owned(), 90.0), (format!("{start}[battery]{}", battery.replace("# ", "")), 80.0)]
    {
        std::fs::write(folder.join("study.toml"), config).unwrap();
        let mut command = wattwhen();
        command.args(["backtest", "--config", "study.toml", "--json"]).args(arguments.split_whitespace());
        // A year can take longer than `run` waits.
        let output = command.current_dir(folder).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let report: Value = serde_json::from_slice(&output.stdout).unwrap();
        let number = |key: &str| report[key].as_f64().unwrap();
        let keys = ["unscheduled_bill", "timer_bill", "bill", "hindsight_bill", "share_of_hindsight_percent", "jobs"];
        println!("{}", keys.map(|key| format!("{key} {:.1}", number(key))).join(", "));
        assert!((target..=100.0).contains(&number("share_of_hindsight_percent")));
        assert!(number("bill") < number("timer_bill"));
        assert_eq!([number("missed_jobs"), number("planned_overload_hours")], [0.0; 2]);
        assert!(report["jobs"].as_u64() >= Some(least_jobs));
    }
}

/// The Sydney home as if it stood in Paris, with five times its array. Its New Year falls on the Sunday `midsummer`,
/// which keeps its seasons and weekdays, and its year repeats after 52 weeks.
fn write_moved_home(folder: &Path, midsummer: &str) {
    let time = |text: &str| NaiveDateTime::parse_from_str(text, "%F %T").unwrap();
    let shift = time(midsummer) - time("2012-01-01 00:00:00");
    let mut rows = BTreeMap::new();
    for line in std::fs::read_to_string(shared(SYDNEY_HOME)).unwrap().lines().skip(1).take(364 * 48) {
        let cells: Vec<&str> = line.split(',').collect();
        let values = format!("{},{}", cells[1], 5.0 * cells[2].parse::<f64>().unwrap());
        for weeks in [0, 52] {
            let moved = Tz::Europe__Paris.from_local_datetime(&(time(cells[0]) + shift + TimeDelta::weeks(weeks)));
            rows.extend([moved.earliest(), moved.latest()].into_iter().flatten().map(|time| (time, values.clone())));
        }
    }
    let lines: Vec<_> = rows.iter().map(|(time, values)| format!("{},{values}", time.to_rfc3339())).collect();
    std::fs::write(folder.join("home.csv"), format!("time,base,pv\n{}", lines.join("\n"))).unwrap();
}

fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, source) in files {
        std::fs::copy(shared(source), folder.path().join(name)).unwrap();
    }
    folder
}

#[test]
#[ignore = "needs the real series; run scripts/interop"]
fn real_french_home_on_german_prices_meets_the_targets() {
    let folder = folder_with(&[("prices.csv", GERMAN_PRICES), ("home.csv", FRENCH_HOME)]);
    let arguments = "--prices prices.csv day_ahead_price_eur_mwh per-mwh --base home.csv load_w w \
        --pv home.csv pv_w w --pv-empty-at-night";
    meets_the_targets(folder.path(), arguments, 1000);
}

#[test]
#[ignore = "needs the real series; run scripts/interop"]
fn real_sydney_home_on_german_prices_of_2025_meets_the_targets() {
    let folder = folder_with(&[("prices.csv", GERMAN_PRICES)]);
    write_moved_home(folder.path(), "2024-06-30 00:00:00");
    // From October 2025 the file holds only each hour's first quarter-hour.
    let arguments = "--prices prices.csv day_ahead_price_eur_mwh per-mwh --base home.csv base --pv home.csv pv \
        --from 2025-01-01 --to 2025-09-30";
    meets_the_targets(folder.path(), arguments, 850);
}

#[test]
#[ignore = "needs the real series and tar; run scripts/interop"]
fn real_sydney_home_on_austrian_quarter_hours_meets_the_targets() {
    let folder = folder_with(&[]);
    write_moved_home(folder.path(), "2025-06-29 00:00:00");
    let days = run(Command::new("tar").arg("-xzOf").arg(shared(AUSTRIAN_PRICES))).success();
    let mut lines = vec!["time,price".to_owned()];
    for day in serde_json::Deserializer::from_str(&days).into_iter::<Value>() {
        for row in day.unwrap()["data"].as_array().unwrap() {
            let start = DateTime::from_timestamp_millis(row["start_timestamp"].as_i64().unwrap()).unwrap();
            lines.push(format!("{},{}", start.to_rfc3339(), row["marketprice"]));
        }
    }
    std::fs::write(folder.path().join("prices.csv"), lines.join("\n")).unwrap();
    meets_the_targets(folder.path(), "--prices prices.csv price per-mwh --base home.csv base --pv home.csv pv", 1000);
}
