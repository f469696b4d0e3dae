//! A real Home Assistant, and Mosquitto's retained messages, against the built daemon.
#![cfg(test)]

pub mod common;

use std::collections::BTreeSet;
use std::process::Command;

use common::loads::{CAR, PUMP};
use common::{Client, Home, Mosquitto, Process, assert_has, shared, wait_until};
use serde_json::Value;

const HOSTILE_NAME: &str = "{{ 1 / 0 }} <b>Car";
const METERS_AND_BOILER: &str = r#"
[meter.grid]
power = { topic = "grid/power" }

[meter.pv]
power = { topic = "pv/power" }

[loads.boiler]
kind = "interruptible"
power_kw = 2.4
run = "3h"
window = "22:00-07:00"
device = { type = "tasmota", topic = "boiler" }
"#;

fn house(extra: &str) -> String {
    format!("{CAR}name = '{HOSTILE_NAME}'\n{METERS_AND_BOILER}{extra}")
}

/// Returns once Home Assistant is up. It listens for some seconds and then carries out `actions`.
fn home_assistant(broker: &Mosquitto, seconds: u32, actions: &[&str]) -> Process {
    let mut command = Command::new(std::env::var_os("WATTWHEN_HA_PYTHON").expect("WATTWHEN_HA_PYTHON is not set"));
    command.arg(shared("tools/ha_probe.py")).args([broker.port.to_string(), seconds.to_string()]).args(actions);
    let mut probe = Process::start(&mut command);
    probe.wait_for_log("ha_probe: ready");
    probe
}

/// The probe fails on any warning in Home Assistant's log, and on any action that fails.
fn entities(probe: Process) -> Value {
    probe.finish().json()["entities"].take()
}

/// The topics that a newcomer finds retained.
fn retained(broker: &Mosquitto) -> BTreeSet<String> {
    let newcomer = Client::connect(broker.port);
    newcomer.publish("test/end", "end");
    newcomer.expect(0, "test/end", "end");
    newcomer.heard(0).into_iter().filter(|heard| heard.retained).map(|heard| heard.topic).collect()
}

#[test]
#[ignore = "needs Home Assistant and Mosquitto; run scripts/interop"]
fn real_home_assistant_shows_two_homes_without_a_warning_and_its_controls_work() {
    let broker = Mosquitto::start();
    let (house, barn) = (Home::on(&broker, &house(PUMP)), Home::on(&broker, "[mqtt]\nprefix = 'barn/1'"));
    let devices = house.client();
    devices.play_plug("charger/set", "charger/state");
    devices.play_plug("pump/set", "pump/state");
    devices.retain("tele/boiler/LWT", "Offline");
    let (_daemon, stopped) = (house.start(), barn.start());
    stopped.stop();
    let actions = [
        "number.wattwhen_car_target=65",
        "text.wattwhen_car_departure=06:15",
        "select.wattwhen_boiler_mode=hands-off",
        "button.wattwhen_pump_run_now",
        "switch.wattwhen_car_fast_charge=on",
        "button.wattwhen_replan",
    ];
    let probe = home_assistant(&broker, 5, &actions);
    devices.publish("grid/power", "1500");
    let entities = entities(probe);

    assert!(devices.is_on("charger/set") && devices.is_on("pump/set"));
    let announced = retained(&broker).iter().filter(|topic| topic.ends_with("/config")).count();
    assert_eq!((entities.as_object().unwrap().len(), announced), (53, 53));
    for (entity, state) in [
        ("switch.wattwhen_car_fast_charge", "on"),
        ("number.wattwhen_car_target", "65.0"),
        ("text.wattwhen_car_departure", "06:15"),
        ("select.wattwhen_boiler_mode", "hands-off"),
        ("binary_sensor.wattwhen_pump_running", "on"),
        ("binary_sensor.wattwhen_boiler_running", "unavailable"),
        ("binary_sensor.wattwhen_boiler_problem", "on"),
        ("sensor.wattwhen_import_price", "0.3"),
        ("sensor.wattwhen_grid_power", "1.5"),
        ("sensor.wattwhen_pv_power", "unknown"),
        ("sensor.wattwhen_boiler_next_start", "unavailable"),
        ("sensor.barn_1_import_price", "unavailable"),
    ] {
        assert_eq!(entities[entity]["state"], state, "{entity}");
    }
    assert!(entities["sensor.wattwhen_plan"]["state"].as_str().unwrap().starts_with("20"));
    let attributes = |name: &str| &entities[format!("sensor.wattwhen_{name}")]["attributes"];
    assert_eq!(entities["sensor.wattwhen_car_reason"]["device"], HOSTILE_NAME);
    assert_has(&attributes("faults")["faults"].to_string(), "boiler is offline");
    assert_eq!(attributes("plan")["import_price"][0], 0.3);
    assert!(attributes("plan").to_string().len() < 16_384 && attributes("car_reason")["runs"][0].is_object());
    let classes =
        |name| ["device_class", "state_class", "unit_of_measurement"].map(|key| attributes(name)[key].clone());
    assert_eq!(
        ["import_energy", "export_energy", "car_energy"].map(classes),
        [["energy", "total_increasing", "kWh"]; 3]
    );
    assert_eq!(["import_cost", "export_credit"].map(classes), [["monetary", "total", "EUR"]; 2]);
}

#[test]
#[ignore = "needs Home Assistant and Mosquitto; run scripts/interop"]
fn real_home_assistant_shows_a_discharging_battery_as_its_energy_dashboard_counts_it() {
    let broker = Mosquitto::start();
    let battery = "[battery]\ncapacity_kwh = 10\nmax_charge_kw = 5\ndevice = { type = 'victron', portal_id = 'a1' }";
    let home = Home::on(&broker, &format!("{battery}\npower = {{ topic = 'battery/power' }}"));
    let (_daemon, inverter) = (home.start(), home.client());
    wait_until("some energy to be counted", || {
        inverter.publish("battery/power", "-3600");
        let states = inverter.heard(0).into_iter().filter(|heard| heard.topic == "wattwhen/state");
        states.map(|heard| heard.payload.parse::<Value>().unwrap()).any(|it| it["battery"]["discharged_kwh"] != 0.0)
    });
    let entities = entities(home_assistant(&broker, 5, &[]));
    let state = |name| entities[format!("sensor.wattwhen_battery_{name}")]["state"].as_str().unwrap().parse::<f64>();
    assert_eq!((state("power"), state("energy_in")), (Ok(3.6), Ok(0.0)));
    assert!((0.001..0.2).contains(&state("energy_out").unwrap()));
}

#[test]
#[ignore = "needs Home Assistant and Mosquitto; run scripts/interop"]
fn real_home_assistant_drops_a_load_that_a_reload_removed() {
    let broker = Mosquitto::start();
    let home = Home::on(&broker, &house(PUMP));
    let daemon = home.start();
    let probe = home_assistant(&broker, 10, &[]);
    home.configure(&house(""));
    daemon.signal("HUP");
    let entities = entities(probe);
    assert!(entities["select.wattwhen_boiler_mode"].is_object());
    assert_eq!(entities.as_object().unwrap().keys().find(|id| id.contains("pump")), None);
}

#[test]
#[ignore = "needs Mosquitto; run scripts/interop"]
fn a_load_removed_during_a_stop_leaves_no_retained_message() {
    let broker = Mosquitto::start();
    let home = Home::on(&broker, &house(PUMP));
    let listener = home.client();
    let daemon = home.start();
    listener.wait_for(0, "wattwhen/pump/plan", |_| true);
    daemon.stop();
    let (kept, of_pump): (BTreeSet<_>, _) = retained(&broker).into_iter().partition(|topic| !topic.contains("pump"));
    assert_eq!(of_pump.len(), 10);
    home.configure(&house(""));
    let _daemon = home.start();
    listener.expect(0, "wattwhen/pump/plan", "");
    assert_eq!(retained(&broker), kept);
}
