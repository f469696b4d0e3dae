//! `backtest`, as a user runs it.
#![cfg(test)]

pub mod common;

use chrono::{DateTime, TimeDelta, Timelike, Utc};
use common::{Finished, Home, assert_has, run, wattwhen};
use serde_json::Value;
use tempfile::TempDir;

const HOME: &str = "[home]\ntimezone = 'UTC'\nimport_limit_kw = 14\n[planner]\neffort = 0.05\n\
    [tariff.import]\nsource = 'awattar'\narea = 'AT'\nadd_per_kwh = 0.1\nvat_percent = 20\n\
    [tariff.export]\nsource = 'flat'\nprice = 0.08\n";
const LOADS: &str = "[loads.boiler]\nkind = 'interruptible'\npower_kw = 2.4\nrun = '3h'\nwindow = '22:00-07:00'\n\
    device = { type = 'tasmota', topic = 'boiler' }\n\
    [loads.dishwasher]\nkind = 'uninterruptible'\npower_kw = 1.2\nrun = '2h'\nwindow = '09:00-18:00'\n\
    device = { type = 'mqtt', command_topic = 'dishwasher/set' }\n\
    [loads.car]\nkind = 'ev'\npower_kw = 11\nenergy_kwh = 20\nwindow = '18:00-07:00'\n\
    device = { type = 'mqtt', command_topic = 'car/set' }\n";
const BATTERY: &str =
    "[battery]\ncapacity_kwh = 10\nmax_charge_kw = 4\ndevice = { type = 'victron', portal_id = 'a1' }\n";
const WAYS: [&str; 4] = ["unscheduled", "timer", "wattwhen", "hindsight"];

#[derive(Clone, Copy)]
struct Row {
    time: DateTime<Utc>,
    price: f64,
    pv: f64,
    base: f64,
}

/// Days from Monday, 1 June 2026, which are cheapest at 03:00 and sunny from 08:00 to 20:00.
fn days(count: i64, minutes: i64) -> Vec<Row> {
    let start: DateTime<Utc> = "2026-06-01T00:00:00Z".parse().unwrap();
    let row = |index: i64| {
        let time = start + TimeDelta::minutes(index * minutes);
        let hour = f64::from(time.hour());
        let pv = (3.0 - (hour - 14.0).abs() / 2.0).max(0.0);
        Row { time, price: 0.125 + (hour - 3.0).abs() / 64.0, pv, base: 0.25 + (index % 3) as f64 / 8.0 }
    };
    (0..count * 24 * 60 / minutes).map(row).collect()
}

fn lines(header: &str, rows: &[Row], line: impl Fn(&Row) -> String) -> String {
    [header.to_owned()].into_iter().chain(rows.iter().map(line)).collect::<Vec<_>>().join("\n")
}

fn series(rows: &[Row]) -> String {
    let line = |row: &Row| format!("{},{},0.08,{},{}", row.time.to_rfc3339(), row.price, row.pv, row.base);
    lines("time,import_price,export_price,pv_kw,base_kw", rows, line)
}

/// The folder holds what the run wrote.
fn backtest(config: &str, file: &str, arguments: &str) -> (Finished, TempDir) {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("home.toml"), config).unwrap();
    std::fs::write(folder.path().join("data.csv"), file).unwrap();
    let mut command = wattwhen();
    command.args(["backtest", "--config", "home.toml"]).args(arguments.split_whitespace()).current_dir(&folder);
    (run(&mut command), folder)
}

fn report(more: &str, rows: &[Row]) -> Value {
    backtest(&[HOME, more].concat(), &series(rows), "--series data.csv --json").0.json()
}

#[track_caller]
fn assert_near(value: &Value, expected: f64) {
    assert!((value.as_f64().unwrap() - expected).abs() < 1e-3, "{value} is not {expected}");
}

#[track_caller]
fn assert_same_work(report: &Value, energy: f64) {
    for way in WAYS {
        assert!((report["ways"][way]["jobs_kwh"].as_f64().unwrap() - energy).abs() < 0.01, "{way}: {report}");
        assert_eq!(report["ways"][way]["missed_jobs"], 0, "{way}");
    }
}

fn bills(report: &Value) -> [f64; 4] {
    WAYS.map(|way| report["ways"][way]["bill"].as_f64().unwrap())
}

#[test]
fn the_unscheduled_bill_is_each_whole_job_at_once_and_all_ways_do_the_same_work() {
    for minutes in [60, 15] {
        let (rows, hours) = (days(3, minutes), minutes as f64 / 60.0);
        let mut jobs = vec![0.0; rows.len()];
        // The nights that reach past either end are left out.
        for (opens, power, energy, days) in [(22, 2.4, 7.2, 2), (9, 1.2, 2.4, 3), (18, 11.0, 20.0, 2)] {
            for day in 0..days {
                for (slot, job) in jobs.iter_mut().skip((day * 24 + opens) * 60 / minutes as usize).enumerate() {
                    *job += f64::clamp(energy / hours - slot as f64 * power, 0.0, power);
                }
            }
        }
        let cost = |(row, job): (&Row, f64)| {
            let grid = row.base + job - row.pv;
            grid * hours * if grid > 0.0 { row.price } else { 0.08 }
        };
        let report = report(LOADS, &rows);
        assert_near(&report["unscheduled_bill"], rows.iter().zip(jobs).map(cost).sum());
        assert_eq!(report["jobs"], 7);
        assert_same_work(&report, 2.0 * 27.2 + 3.0 * 2.4);
        let [unscheduled, timer, wattwhen, hindsight] = bills(&report);
        assert!(hindsight <= wattwhen + 1e-6 && wattwhen < unscheduled - 5.0 && timer < unscheduled, "{report}");
    }
}

#[test]
fn a_timer_overloads_the_fuse_where_wattwhen_does_not() {
    let report = report(LOADS, &days(3, 60).iter().map(|row| Row { base: 1.5, ..*row }).collect::<Vec<_>>());
    assert!(report["ways"]["timer"]["overload_hours"].as_f64().unwrap() >= 2.0);
    assert_near(&report["ways"]["wattwhen"]["overload_hours"], 0.0);
    assert_near(&report["planned_overload_hours"], 0.0);
}

#[test]
fn a_flat_price_with_no_sun_saves_nothing_even_with_a_battery() {
    let rows: Vec<_> = days(3, 60).iter().map(|row| Row { price: 0.3, pv: 0.0, ..*row }).collect();
    for battery in [BATTERY.to_owned(), BATTERY.replace("'victron', portal_id = 'a1'", "'evcc'")] {
        let report = report(&[LOADS, &battery].concat(), &rows);
        for way in WAYS {
            assert_near(&report["ways"][way]["bill"], report["unscheduled_bill"].as_f64().unwrap());
        }
        assert_eq!(report["share_of_hindsight_percent"], Value::Null);
    }
}

#[test]
fn a_battery_lowers_every_bill_but_the_unscheduled_one_and_pays_for_its_wear() {
    let [without, with] = [LOADS.to_owned(), [LOADS, BATTERY].concat()].map(|more| report(&more, &days(4, 60)));
    assert_eq!(with["unscheduled_bill"], without["unscheduled_bill"]);
    for way in &WAYS[1..] {
        assert!(with["ways"][way]["bill"].as_f64() < without["ways"][way]["bill"].as_f64(), "{way}");
        assert!(with["ways"][way]["battery_wear"].as_f64().unwrap() > 0.1, "{way}");
    }
    assert!(with["hindsight_bill"].as_f64() <= with["bill"].as_f64());
}

#[test]
fn a_job_that_cannot_be_done_is_missed_and_saves_nothing() {
    let rows: Vec<_> = days(2, 60).iter().map(|row| Row { price: 0.3, pv: 0.0, base: 4.0, ..*row }).collect();
    let report = report(LOADS, &rows);
    assert_eq!(report["missed_jobs"], 1);
    assert_near(&report["bill"], report["unscheduled_bill"].as_f64().unwrap());
}

#[test]
fn changing_later_data_changes_no_earlier_decision() {
    let decisions = |change: &dyn Fn(usize, Row) -> Row| {
        let rows: Vec<_> = days(5, 60).into_iter().enumerate().map(|(hour, row)| change(hour, row)).collect();
        let (finished, folder) =
            backtest(&[HOME, LOADS, BATTERY].concat(), &series(&rows), "--series data.csv --slots out.csv");
        finished.success();
        std::fs::read_to_string(folder.path().join("out.csv")).unwrap()
    };
    let plain = decisions(&|_, row| row);
    let first_difference =
        |other: String| plain.lines().zip(other.lines()).skip(1).position(|(a, b)| a != b).unwrap() / 4;
    let other_house = decisions(&|hour, row| if hour >= 60 { Row { pv: 0.0, base: 2.0, ..row } } else { row });
    assert_eq!(first_difference(other_house), 60);
    // The fourth day's prices are published at 13:00 on the third, and then act before their day has come.
    let other_prices = decisions(&|hour, row| if hour >= 72 { Row { price: 2.0, ..row } } else { row });
    assert!((61..72).contains(&first_difference(other_prices)));
}

#[test]
fn a_gap_is_reported_and_left_out_with_the_jobs_that_touch_it() {
    let mut rows = days(4, 60);
    rows.drain(50..52);
    let report = report(LOADS, &rows);
    assert_eq!(
        [&report["gaps"][0]["start"], &report["gaps"][0]["end"]],
        ["2026-06-03T02:00:00Z", "2026-06-03T04:00:00Z"]
    );
    assert_eq!(report["jobs"], 8);
    assert_same_work(&report, 2.0 * 27.2 + 4.0 * 2.4);
}

#[test]
fn missing_sun_is_zero_only_at_night_and_only_on_request() {
    let file = series(&days(4, 60)).replace(",0.08,0,", ",0.08,,").replacen(",0.08,3,", ",0.08,,", 1);
    let gaps =
        |option: &str| backtest(HOME, &file, &format!("--series data.csv --json {option}")).0.json()["gaps"].take();
    assert_eq!(gaps("").as_array().unwrap().len(), 6);
    let noon = serde_json::json!([{"start": "2026-06-01T14:00:00Z", "end": "2026-06-01T15:00:00Z", "missing": ["PV"]}]);
    assert_eq!(gaps("--pv-empty-at-night"), noon);
}

#[test]
fn columns_in_other_units_a_spreadsheet_and_an_export_of_home_assistant_read_like_the_series() {
    let (rows, config) = (days(3, 60), [HOME, LOADS].concat());
    let spot = |row: &Row| (row.price / 1.2 - 0.1) * 1000.0;
    let sheet = lines("\u{feff}My home\nDatum;Spot;Haus;Sonne", &rows, |row| {
        let numbers = format!("{:.6};{};{:.4}", spot(row), row.base * 1000.0, row.pv).replace('.', ",");
        format!("{};{numbers}", row.time.format("%d.%m.%Y %H:%M"))
    });
    let mut export = vec!["entity_id,state,last_changed".to_owned()];
    let mut counter = 1000.0;
    for row in &days(4, 60)[..=rows.len()] {
        let states = [("spot", spot(row)), ("haus", counter), ("sonne", row.pv)];
        export.extend(states.map(|(name, state)| format!("{name},{state},{}", row.time.format("%FT%T.000Z"))));
        counter += row.base;
    }
    let columns = "--json --prices data.csv spot per-mwh --pv data.csv sonne --base data.csv haus";
    let expected = report(LOADS, &rows);
    for (file, rest) in [(sheet, "w --time-column Datum"), (export.join("\n"), "kwh-counter")] {
        let report = backtest(&config, &file, &format!("{columns} {rest}")).0.json();
        assert_near(&report["unscheduled_bill"], expected["unscheduled_bill"].as_f64().unwrap());
        assert_eq!([&report["jobs"], &report["gaps"]], [&expected["jobs"], &expected["gaps"]]);
    }
}

#[test]
fn a_capacity_tariff_charges_each_way_for_its_own_peak() {
    let report = report(&[LOADS, "[tariff.capacity]\nprice_per_kw = 4\nincluded_kw = 2.5\n"].concat(), &days(3, 60));
    for way in WAYS.map(|way| &report["ways"][way]) {
        assert_near(&way["capacity_charge"], 4.0 * (way["peak_kw"].as_f64().unwrap() - 2.5));
    }
}

#[test]
fn every_shipped_configuration_can_be_tested() {
    for file in common::shipped_configurations() {
        let config = std::fs::read_to_string(file).unwrap();
        let report = backtest(&config, &series(&days(3, 60)), "--series data.csv --json").0.json();
        assert_same_work(&report, report["ways"]["unscheduled"]["jobs_kwh"].as_f64().unwrap());
    }
}

#[test]
fn the_page_stands_alone_and_keeps_a_name_as_text() {
    let config = [HOME, LOADS, "name = '<script>'\nmax_price = 0.1"].concat();
    let (finished, folder) = backtest(&config, &series(&days(3, 60)), "--series data.csv --html report.html");
    assert_has(&finished.success(), "<script> is left out");
    let page = std::fs::read_to_string(folder.path().join("report.html")).unwrap();
    let page = roxmltree::Document::parse(page.trim_start_matches("<!DOCTYPE html>")).unwrap();
    let count = |tag: &str| page.descendants().filter(|node| node.tag_name().name() == tag).count();
    assert_eq!([count("svg"), count("table"), count("script"), count("link")], [2, 2, 0, 0]);
}

#[test]
fn the_daemons_own_ledger_is_a_history() {
    let home = Home::new("[meter.grid]\npower = { topic = 'grid' }");
    assert_has(&home.run(&["backtest", "--database"]).failure(2), "the ledger is empty");
    home.start().stop().success();
    let database = rusqlite::Connection::open(home.path("state/wattwhen.db")).unwrap();
    database.execute("DELETE FROM ledger", []).unwrap();
    for quarter in 0..96 {
        let row = "INSERT INTO ledger VALUES (?1, 350, 0, 0, 100, 0, 0, 0, 0.5, 0, 0.0, 0, 900000, 0, 0, 0, \
            NULL, NULL, NULL, NULL, NULL, NULL)";
        database.execute(row, [1_780_272_000 + 900 * quarter]).unwrap();
    }
    // A day of 1 kW once the loads are taken off, at the configured 0.30.
    assert_near(&home.run(&["backtest", "--database", "--json"]).json()["bill"], 7.2);
}

#[test]
fn bad_input_names_its_cause_and_the_remedy() {
    let (good, all) = (series(&days(2, 60)), "--series data.csv");
    let daily: Vec<_> = days(3, 60).into_iter().step_by(24).collect();
    for (file, arguments, cause) in [
        (
            good.replace("base_kw", "load"),
            all,
            "no header names the columns time, import_price, export_price, pv_kw, base_kw",
        ),
        (good.replacen(",0.375", ",much", 1), all, "line 3: base_kw \"much\" is not a number"),
        (good.replacen(",0.375", ",375", 1), all, "375 at 2026-06-01T01:00:00Z is too much for the unit kw"),
        (good.replacen("T01:00", "T00:00", 1), all, "two rows for 2026-06-01T00:00:00Z differ"),
        (series(&daily), all, "more than an hour apart"),
        (series(&[]), all, "fewer than two rows"),
        (good.clone(), "--series data.csv --from 2027-01-01", "base load from 2026-06-01 to 2026-06-03"),
        (good.clone(), "--base data.csv base_kw", "give --prices"),
        (good.clone(), "--base data.csv base_kw amps", "use one of kw, w"),
        (good.clone(), "--series data.csv --html absent/report.html", "cannot write it"),
        (good.clone(), "--series data.csv --slots data.csv", "is one of the inputs"),
        (
            "entity_id,state,last_changed\nsensor.a,1,2026-06-01T00:00Z".into(),
            "--base data.csv b",
            "use one of sensor.a",
        ),
    ] {
        assert_has(&backtest(HOME, &file, arguments).0.failure(2), cause);
    }
}
