//! The built program against the devices of a real Home Assistant.
#![cfg(test)]

pub mod common;

use common::loads::PUMP;
use common::{Home, HomeAssistant, Process, assert_has, wait_for, wait_until};
use serde_json::{Value, json};

const METER: &str = r#"
[meter.grid]
power = { entity = "sensor.grid_power" }
"#;

const CAR: &str = r#"
[loads.car]
kind = "ev"
power_kw = 9
energy_kwh = 60
window = "11:00-21:00"
device = { type = "homeassistant", entity = "switch.charger", current = "number.charger_current" }
power = { entity = "sensor.charger_power" }
plugged_in = { entity = "sensor.charger_status", state_on = ["connected", "completed"] }
"#;

const BATTERY: &str = r#"
[battery]
capacity_kwh = 20
max_charge_kw = 3
soc = { entity = "sensor.battery_level" }
power = { entity = "sensor.battery_power" }

[battery.device]
type = "homeassistant"
auto = [{ action = "select.select_option", entity = "select.battery_mode", data = { option = "Self use" } }]
hold = [{ action = "select.select_option", entity = "select.battery_mode", data = { option = "Hold" } }]
charge = [
  { action = "number.set_value", entity = "number.battery_setpoint", data = { value = "{watts}" } },
  { action = "select.select_option", entity = "select.battery_mode", data = { option = "Charge" } },
]
"#;

/// It is about noon, so whatever can be done now is.
const CHEAP_NOW: &str = r#"
[home]
base_kw = 2

[tariff.import]
source = "time-of-use"
price = 0.6
periods = [{ window = "11:00-15:00", price = 0.05 }]
"#;

fn plug(id: &str, device: &str, keys: &str) -> String {
    format!(
        "[loads.{id}]\nkind = 'interruptible'\npower_kw = 2\nrun = '3h'\ndevice = {{ type = 'homeassistant', {device} }}\n{keys}\n"
    )
}

fn boiler(keys: &str) -> String {
    plug("boiler", "entity = 'switch.boiler'", &format!("power = {{ entity = 'sensor.boiler_power' }}\n{keys}"))
}

fn home(server: &HomeAssistant, parts: &[&str]) -> Home {
    Home::new(&format!("{}\n{}", server.table(), parts.join("\n")))
}

fn status(home: &Home) -> Value {
    home.run(&["status", "--json"]).json()
}

fn load(home: &Home, id: &str) -> Value {
    status(home)["loads"].as_array().unwrap().iter().find(|load| load["id"] == id).unwrap().clone()
}

/// The words of each fault with this code.
fn faults(home: &Home, code: &str) -> Vec<String> {
    let status = status(home);
    let faults = status["faults"].as_array().unwrap().iter().filter(|fault| fault["code"] == code);
    faults.map(|fault| fault["message"].as_str().unwrap().to_owned()).collect()
}

#[track_caller]
fn wait_for_fault(home: &Home, code: &str, words: &str) {
    wait_until(&format!("{code}: {words}"), || faults(home, code).iter().any(|fault| fault.contains(words)));
}

#[track_caller]
fn wait_for_state(server: &HomeAssistant, entity: &str, state: &str) {
    let number = |text: &str| text.parse::<f64>().ok();
    let is_it = |shown: String| shown == state || number(&shown).is_some_and(|shown| Some(shown) == number(state));
    wait_until(&format!("{entity} to be {state}"), || is_it(server.state(entity)));
}

fn set_number(server: &HomeAssistant, entity: &str, value: u32) {
    server.call("number.set_value", json!({"entity_id": entity, "value": value}));
}

#[test]
#[ignore = "needs Home Assistant; run scripts/interop"]
fn real_plug_charger_and_battery_are_planned_switched_and_released() {
    let server = HomeAssistant::start(&[]);
    let boiler = boiler("window = '12:00-20:00'\nsafe_state = 'off'");
    let home = home(&server, &[CHEAP_NOW, METER, &boiler, CAR, BATTERY]);
    let daemon = home.start();
    for (entity, state) in [
        ("switch.boiler", "on"),
        ("switch.charger", "on"),
        ("number.charger_current", "13"),
        ("select.battery_mode", "Charge"),
        ("number.battery_setpoint", "3000"),
    ] {
        wait_for_state(&server, entity, state);
    }
    wait_until("the meter to show all three", || status(&home)["grid_kw"] == 14.27);
    assert_eq!(
        (load(&home, "car")["power_kw"].clone(), load(&home, "boiler")["power_kw"].clone()),
        (json!(8.97), json!(2.0))
    );
    assert!(!home.run(&["diagnostics"]).success().contains(&server.token));

    let log = daemon.stop().stderr;
    for (entity, state) in
        [("switch.boiler", "off"), ("number.charger_current", "16"), ("select.battery_mode", "Self use")]
    {
        wait_for_state(&server, entity, state);
    }
    assert!(!log.contains(&server.token) && !log.contains("Home Assistant:"), "{log}");
}

#[test]
#[ignore = "needs Home Assistant; run scripts/interop"]
fn real_slow_deaf_and_broken_plugs_are_each_told_apart() {
    let server = HomeAssistant::start(&[]);
    let quick = |id| plug(id, &format!("entity = 'switch.{id}_plug', confirms_within = '2s'"), "");
    let home = home(&server, &[&plug("slow", "entity = 'switch.slow_plug'", ""), &quick("deaf"), &quick("broken")]);
    let daemon = home.start();
    for id in ["slow", "deaf", "broken"] {
        home.run(&["mode", id, "on"]).success();
    }
    wait_for_fault(&home, "action_failed", "loads.broken: switch.turn_on on switch.broken_plug failed");
    wait_for_fault(&home, "action_failed", "the device does not answer");
    for id in ["deaf", "broken"] {
        wait_for_fault(&home, "device_unconfirmed", id);
        assert_eq!(load(&home, id)["running"], false);
    }
    assert_eq!(load(&home, "slow")["observed_on"], true);
    home.run(&["mode", "slow", "auto"]).success();
    wait_until("the slow plug to stop", || load(&home, "slow")["observed_on"] == false);
    assert!(load(&home, "slow")["mode"] == "auto" && !daemon.log().contains("slow does not confirm"));
}

#[test]
#[ignore = "needs Home Assistant; run scripts/interop"]
fn real_restart_in_mid_charge_is_reported_and_the_charge_goes_on_while_mqtt_works() {
    let mut server = HomeAssistant::start(&[]);
    let home = home(&server, &[CHEAP_NOW, METER, CAR, BATTERY, PUMP]);
    let _daemon = home.start();
    let client = home.client();
    client.play_plug("pump/set", "pump/state");
    wait_for_state(&server, "sensor.charger_power", "8.97");
    wait_for_state(&server, "select.battery_mode", "Charge");

    server.stop();
    wait_for_fault(&home, "homeassistant_unreachable", "Nothing can be read or switched");
    home.run(&["mode", "pump", "on"]).success();
    client.wait_for_plug("pump/set", true);

    server.restart();
    wait_for_state(&server, "sensor.charger_power", "8.97");
    wait_for_state(&server, "select.battery_mode", "Charge");
    assert_eq!(
        (faults(&home, "homeassistant_unreachable").len(), load(&home, "car")["mode"].clone()),
        (0, json!("auto"))
    );
}

#[test]
#[ignore = "needs Home Assistant; run scripts/interop"]
fn real_persons_change_is_respected_even_just_after_ours_and_under_our_own_user() {
    let server = HomeAssistant::start(&[]);
    let home = home(
        &server,
        &[CHEAP_NOW, &boiler("window = '12:00-20:00'"), &plug("flag", "entity = 'input_boolean.flag'", "")],
    );
    let _daemon = home.start();
    wait_until("the boiler to run", || load(&home, "boiler")["observed_on"] == true);
    assert_eq!(load(&home, "boiler")["mode"], "auto");
    server.call_as_person("switch.turn_off", json!({"entity_id": "switch.boiler"}));
    server.call("input_boolean.turn_on", json!({"entity_id": "input_boolean.flag"}));
    wait_until("both changes to be taken over", || {
        load(&home, "boiler")["mode"] == "off" && load(&home, "flag")["mode"] == "on"
    });
    assert_eq!([server.state("switch.boiler"), server.state("input_boolean.flag")], ["off", "on"]);
}

#[test]
#[ignore = "needs Home Assistant; run scripts/interop"]
fn real_steady_meter_is_believed_and_a_dead_one_is_noticed() {
    let server = HomeAssistant::start(&[]);
    let home =
        home(&server, &["[home]\nreading_max_age = '8s'", METER, &plug("slow", "entity = 'switch.slow_plug'", "")]);
    let daemon = home.start();
    // Two turns of the slow plug take longer than a reading lasts.
    for (mode, is_on) in [("on", true), ("off", false)] {
        home.run(&["mode", "slow", mode]).success();
        wait_until("the slow plug", || load(&home, "slow")["observed_on"] == is_on);
    }
    assert!(status(&home)["grid_kw"] == 0.3 && !daemon.log().contains("grid meter"), "{}", daemon.log());
    server.report("sensor.grid_power", "unavailable");
    wait_for_fault(&home, "meter_silent", "");
    server.report("sensor.grid_power", "available");
    wait_until("the fault to clear", || faults(&home, "meter_silent").is_empty());
}

#[test]
#[ignore = "needs Home Assistant; run scripts/interop"]
fn real_scripts_buttons_and_heaters_work_and_each_wrong_entity_is_named() {
    let server = HomeAssistant::start(&[]);
    let by_script = "on = [{ action = 'script.set_level', data = { value = '{percent}' } }], off = 'button.start', between_writes = '0s'";
    let home = home(
        &server,
        &[
            &plug("level", by_script, ""),
            &plug("tank", "entity = 'water_heater.tank'", "power = { entity = 'sensor.boiler_energy' }"),
            &plug("typo", "entity = 'switch.boyler'", ""),
            &plug("mode", "entity = 'select.battery_mode', option_on = 'Boost', option_off = 'Self use'", ""),
            &CAR.replace("power_kw = 9", "power_kw = 22"),
        ],
    );
    let _daemon = home.start();
    wait_until("the button to be pressed", || server.state("button.start") != "unknown");
    for (id, entity, state) in [("level", "input_number.level", "100"), ("tank", "water_heater.tank", "performance")] {
        home.run(&["mode", id, "on"]).success();
        wait_for_state(&server, entity, state);
    }
    for words in [
        "loads.tank: sensor.boiler_energy is in kWh",
        "loads.typo: Home Assistant has no switch.boyler",
        "loads.mode: select.battery_mode has no option \"Boost\"",
        "loads.car: number.charger_current takes 6 to 16 A, not 31",
    ] {
        wait_for_fault(&home, "entity_wrong", words);
    }
}

#[test]
#[ignore = "needs Home Assistant; run scripts/interop"]
fn real_refusal_of_the_token_is_a_fault_that_a_reload_mends() {
    let server = HomeAssistant::start(&[]);
    let home = Home::new(&format!("{}{METER}", server.table().replace(&server.token, "not-the-token")));
    let daemon = home.start();
    wait_for_fault(&home, "token_refused", "refuses the token");
    home.configure(&format!("{}{METER}", server.table()));
    daemon.signal("HUP");
    wait_until("the meter to be read", || status(&home)["grid_kw"] == 0.3);
    assert!(faults(&home, "token_refused").is_empty() && !daemon.log().contains("not-the-token"));
}

#[test]
#[ignore = "needs Home Assistant; run scripts/interop"]
fn real_trial_proves_each_command_finds_a_wrong_sign_and_puts_all_back() {
    let server = HomeAssistant::start(&[]);
    set_number(&server, "number.charger_current", 10);
    set_number(&server, "number.battery_setpoint", 700);
    let deaf = plug("deaf", "entity = 'switch.deaf_plug', confirms_within = '1s'", "");
    let home =
        home(&server, &[METER, &boiler("").replace("_power' }", "_power', invert = true }"), &deaf, CAR, BATTERY]);
    assert_has(&home.run(&["try", "car"]).failure(2), "Nothing was switched");

    let report = home.run(&["try", "car", "--yes"]).success();
    for line in ["ok    on at 6 A: 4.14 kW, and the grid meter follows", "ok    on at 13 A: 8.97 kW", "ok    off: 0 W"]
    {
        assert_has(&report, line);
    }
    assert_has(&home.run(&["try", "battery", "--yes"]).success(), "ok    charge: 2.00 kW, and the grid meter follows");
    for (id, line) in [("boiler", "FIX   on: -2.00 kW has the wrong sign"), ("deaf", "FIX   on: it stays off")] {
        let finished = home.run(&["try", id, "--yes"]);
        assert_has(&finished.stdout, line);
        finished.failure(1);
    }

    let interrupted = Process::start(&mut home.command(&["try", "car", "--yes"]));
    wait_for_state(&server, "switch.charger", "on");
    interrupted.signal("INT");
    assert_has(&interrupted.finish().stdout, "It is put back.");
    let found = [("switch.charger", "off"), ("switch.boiler", "off"), ("select.battery_mode", "Self use")];
    for (entity, state) in
        found.into_iter().chain([("number.charger_current", "10"), ("number.battery_setpoint", "700")])
    {
        wait_for_state(&server, entity, state);
    }
    let _daemon = home.start();
    assert_has(&home.run(&["try", "car", "--yes"]).failure(1), "the daemon is running");
}

#[test]
#[ignore = "needs Home Assistant; run scripts/interop"]
fn real_entities_shaped_like_four_integrations_are_found_and_commanded_by_their_presets() {
    let server = HomeAssistant::with_makes(&["wallbox", "easee", "zappi", "huawei"]);
    let car = |id, power| {
        format!(
            "[loads.{id}]\nkind = 'ev'\npower_kw = {power}\nenergy_kwh = 5\nphases = 3\ndevice = {{ type = 'homeassistant', preset = '{id}', between_writes = '0s' }}"
        )
    };
    let battery =
        "[battery]\ncapacity_kwh = 20\nmax_charge_kw = 3\ndevice = { type = 'homeassistant', preset = 'huawei' }";
    let home = home(&server, &[CHEAP_NOW, &car("wallbox", 7), &car("easee", 9), &car("zappi", 7), battery]);
    let daemon = home.start();
    let last_call = |platform: &str, action: &str| {
        let call = || server.entity(&format!("sensor.{platform}_last_call"));
        wait_for(action, || Some(call()).filter(|call| call["state"].as_str().unwrap().ends_with(action)))["attributes"]
            .take()
    };
    let mode = "select.porch_mode";
    wait_for_state(&server, "switch.garage_go", "off");
    wait_for_state(&server, mode, "Stopped");
    assert_eq!(last_call("easee", "set_charger_dynamic_limit")["current"], 0);
    let charge = last_call("huawei_solar", "forcible_charge");
    assert_eq!((&charge["power"], &charge["duration"]), (&json!(3000), &json!(60)));

    for id in ["wallbox", "easee", "zappi"] {
        home.run(&["mode", id, "on"]).success();
    }
    for (entity, state) in [("switch.garage_go", "on"), ("number.garage_amps", "10"), (mode, "Fast")] {
        wait_for_state(&server, entity, state);
    }
    wait_until("the Easee's current", || last_call("easee", "set_charger_dynamic_limit")["current"] == 13);
    assert_eq!(
        (load(&home, "easee")["power_kw"].clone(), status(&home)["battery"]["charge_percent"].clone()),
        (json!(7.2), json!(55.0))
    );
    assert_eq!([faults(&home, "entity_wrong"), faults(&home, "action_failed")].concat(), [""; 0]);

    daemon.stop();
    assert_eq!(last_call("easee", "action_command")["action_command"], "resume");
    last_call("huawei_solar", "stop_forcible_charge");
    wait_for_state(&server, "number.garage_amps", "16");
}
