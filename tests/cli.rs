//! The commands that run once and end.
#![cfg(test)]

pub mod common;

use chrono::Timelike;
use chrono_tz::Tz;
use common::family::{self, planned_kwh, time};
use common::{Home, assert_has, free_port, run, wait_for, wattwhen};
use serde_json::Value;

#[test]
fn bad_arguments_and_bad_input_have_status_2_and_print_no_result() {
    let home = Home::new("");
    let (config, absent) = (home.config(), home.path("absent"));
    let (config, absent) = (config.to_str().unwrap(), absent.to_str().unwrap());
    let cases: [&[&str]; 8] = [
        &[],
        &["dance"],
        &["check", "--config", absent],
        &["run", "--config", absent],
        &["solve", absent],
        &["solve", config],
        &["ledger", "--config", config, "--json", "--csv"],
        &["inspect", "--source", "oracle", config],
    ];
    for arguments in cases {
        let finished = run(wattwhen().args(arguments));
        assert_eq!(finished.stdout, "", "{arguments:?}");
        assert_ne!(finished.failure(2), "", "{arguments:?}");
    }
}

#[test]
fn a_source_that_cannot_be_reached_has_status_1() {
    let home = Home::new(&family::config(&format!("http://127.0.0.1:{}", free_port())));
    assert_has(&home.run(&["fetch"]).failure(1), "2 of 2 sources failed");
}

#[test]
fn all_mistakes_in_a_file_are_named_at_once() {
    let text = family::config("http://127.0.0.1:1");
    let home = Home::new(&text.replace("2.4", "2400").replace("\"2h\"", "\"10h\"").replace("slot_minutes", "slots"));
    for command in ["check", "plan", "run"] {
        let errors = home.run(&[command]).failure(2);
        for part in ["home.toml:", "loads.boiler: power_kw", "does not fit window", "slots"] {
            assert_has(&errors, part);
        }
    }
}

#[test]
fn every_shipped_configuration_is_valid() {
    for file in common::shipped_configurations().into_iter().chain(["packaging/wattwhen.toml".into()]) {
        assert_has(&run(wattwhen().args(["check", "--config"]).arg(file)).success(), "is valid");
    }
}

#[test]
fn check_calls_no_service_and_stores_nothing() {
    let services = family::services();
    let home = Home::new(&family::config(&services.url));
    assert_has(&home.run(&["check"]).success(), "boiler: 2.4 kW");
    assert!(services.requests("").is_empty() && !home.path("state").exists());
}

#[test]
fn check_shows_every_window_the_supply_and_the_amps_and_asks_where_it_guessed() {
    let check = |zone: &str, power: f64| {
        let file = tempfile::NamedTempFile::new().unwrap();
        let text = format!(
            "home.timezone = '{zone}'\ntariff.import = {{ source = 'flat', price = 0.3 }}\n[loads.car]\nkind = 'ev'\n\
             power_kw = {power}\nenergy_kwh = 9\nwindow = ['17-20', '6-8']\ndevice = {{ type = 'evcc' }}"
        );
        std::fs::write(file.path(), text).unwrap();
        run(wattwhen().args(["check", "--config"]).arg(file.path())).success()
    };
    let american = check("America/New_York", 11.5);
    for part in ["split phase, 120/240 V", "within 06:00-08:00 and again within 17:00-20:00", "(240 V), 6 to 48 A"] {
        assert_has(&american, part);
    }
    assert!(!american.contains('?'), "{american}");
    let european = check("Europe/Vienna", 7.4);
    for part in ["3 phases of 230 V", "charger: 1 phase, 6 to 32 A", "? loads.car: ", "or phases = 2 (16 A)"] {
        assert_has(&european, part);
    }
}

#[test]
fn plan_gives_each_load_its_work_in_its_window() {
    let services = family::services();
    let home = Home::new(&family::config(&services.url));
    let plan = home.run(&["plan", "--json"]).json();
    for (load, energy) in [("boiler", 7.2), ("dishwasher", 2.4), ("car", 20.0)] {
        assert!((planned_kwh(&plan, load, 19) - energy).abs() < 0.05, "{load}: {plan}");
    }
    let zone: Tz = home.zone.parse().unwrap();
    let first_hour = |load: &str| time(&plan["loads"][load]["runs"][0]["start"]).with_timezone(&zone).hour();
    assert_eq!((first_hour("car"), first_hour("boiler")), (18, 22));
    assert_has(&home.run(&["plan"]).success(), "Unscheduled: ");
}

#[test]
fn the_plan_is_the_same_under_another_zone_and_language() {
    let services = family::services();
    // The dishwasher would start at the moment of planning.
    let home = Home::new(&family::config(&services.url).replace("09:00-18:00", "15:00-21:00"));
    let plan = |zone, language| -> Value {
        run(home.command(&["plan", "--json"]).envs([("TZ", zone), ("LANG", language), ("LC_ALL", language)])).json()
    };
    let (here, there) = wait_for("two plans in the same hour", || {
        Some((plan("UTC", "C"), plan("Pacific/Chatham", "tr_TR.UTF-8")))
            .filter(|(here, there)| here["slots"][0]["end"] == there["slots"][0]["end"])
    });
    assert!(planned_kwh(&here, "dishwasher", 9) > 2.0);
    assert_eq!(here["loads"], there["loads"]);
}

#[test]
fn the_demo_lives_a_day_with_a_fast_charge_and_ends_with_the_ledger() {
    let folder = tempfile::tempdir().unwrap();
    let output = run(wattwhen().args(["demo", "--seconds", "5"]).current_dir(&folder).env("TMPDIR", folder.path()));
    let output = output.success();
    let (day, ledger) = output.split_once("The ledger").unwrap();
    let after_request = day.split_once("fast_charge/set").unwrap().1;
    assert!(after_request.lines().any(|line| line.contains(" ON ") && line.to_lowercase().contains("fast")), "{day}");
    let total = ledger.lines().find(|line| line.to_lowercase().starts_with("total")).expect(ledger);
    let figures: Vec<f64> = total.split_whitespace().filter_map(|word| word.parse().ok()).collect();
    assert!(figures.iter().filter(|figure| **figure > 0.0).count() >= 3, "{ledger}");
    assert_eq!(folder.path().read_dir().unwrap().count(), 0, "it leaves nothing behind");
}

#[test]
fn the_manual_has_a_page_for_each_command_and_completions_for_three_shells() {
    let folder = tempfile::tempdir().unwrap();
    run(wattwhen().arg("manual").arg(folder.path())).success();
    for file in ["wattwhen.1", "wattwhen-doctor.1", "wattwhen.bash", "_wattwhen", "wattwhen.fish"] {
        assert_has(&std::fs::read_to_string(folder.path().join(file)).unwrap(), "doctor");
    }
}
