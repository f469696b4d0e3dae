//! `init`, `discover` and `doctor` against a real Home Assistant.
#![cfg(test)]

pub mod common;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, Instant};

use common::{Finished, Home, HomeAssistant, Process, assert_has, free_port, run, wait_until};
use serde_json::json;

/// Less than the 35 seconds for which the broker would be heard.
const SOON: Duration = Duration::from_secs(25);

fn empty_home() -> Home {
    let home = Home::new("");
    fs::remove_file(home.config()).unwrap();
    home
}

fn init(home: &Home, server: &HomeAssistant, flags: &str) -> Finished {
    let mut command = home.command(&["init", "--yes", "--homeassistant", &server.url]);
    let finished = run(command.args(["--homeassistant-token", &server.token]).args(flags.split_whitespace()));
    assert!(!format!("{finished:?}").contains(&server.token));
    finished
}

fn written(home: &Home) -> (String, toml::Table) {
    let text = fs::read_to_string(home.config()).unwrap();
    (text.clone(), text.parse().unwrap())
}

/// Takes the first mark off each block that is commented out.
fn uncommented(text: &str) -> String {
    let block = |block: &str| {
        let is_offer = block.starts_with("##");
        block.lines().map(|line| format!("{}\n", &line[usize::from(is_offer)..])).collect::<String>()
    };
    text.split("\n\n").map(block).collect::<Vec<_>>().join("\n")
}

/// The clock is the machine's, and may have its own troubles.
fn fixes(report: &str) -> Vec<&str> {
    report.lines().filter(|line| line.starts_with("FIX") && !line.contains("clock:")).collect()
}

#[test]
#[ignore = "needs Home Assistant"]
fn real_init_takes_the_energy_dashboard_and_switches_only_what_is_chosen() {
    let (server, home) = (HomeAssistant::start(&["--energy"]), empty_home());
    assert_has(&init(&home, &server, "").success(), "made-up placeholder");
    assert_has(&home.run(&["check"]).success(), "Europe/Vienna, EUR");
    let (text, file) = written(&home);
    assert_has(&text, "# PLACEHOLDER");
    assert!(!file.contains_key("loads") && !file.contains_key("battery"), "{text}");
    assert_eq!(file["homeassistant"]["token"].as_str(), Some(&*server.token));
    assert_eq!(fs::metadata(home.config()).unwrap().permissions().mode() & 0o007, 0);
    assert_eq!((file["pv"]["source"].as_str(), file["pv"]["latitude"].as_float()), (Some("homeassistant"), Some(48.2)));
    for (meter, key, entity) in [
        ("grid", "power", "sensor.grid_power"),
        ("grid", "import_energy", "sensor.grid_import"),
        ("grid", "export_energy", "sensor.grid_export"),
        ("pv", "power", "sensor.pv_power"),
        ("pv", "energy", "sensor.pv_energy"),
    ] {
        assert_eq!(file["meter"][meter][key]["entity"].as_str(), Some(entity), "{text}");
    }

    fs::write(home.config(), uncommented(&text)).unwrap();
    let (start, report) = (Instant::now(), home.run(&["doctor"]).stdout);
    assert!(fixes(&report).is_empty() && start.elapsed() < SOON, "{report}");
    for part in ["loads.boiler: state off, power 0.00 kW", "cable plugged in", "meter.grid: power 0.30 kW"] {
        assert_has(&report, part);
    }

    let flags = "--force --timezone Europe/Berlin --price 0.21 --boiler switch.boiler --car switch.charger --kwp 5";
    assert!(!init(&home, &server, flags).success().contains("placeholder"));
    let understood = home.run(&["check"]).success();
    for part in ["Europe/Berlin", "Home Assistant: switch.boiler", "6 to 16 A", "pace: 30 s between commands"] {
        assert_has(&understood, part);
    }
    assert_eq!(written(&home).1["pv"]["source"].as_str(), Some("forecast-solar"));
    assert_eq!([server.state("switch.boiler"), server.state("switch.charger")], ["off", "off"]);
}

#[test]
#[ignore = "needs Home Assistant"]
fn real_init_needs_no_dashboard_and_writes_nothing_after_a_wrong_token_or_entity() {
    let (server, home) = (HomeAssistant::start(&[]), empty_home());
    let with_variable = |token: &str| {
        run(home.command(&["init", "--homeassistant", &server.url]).env("WATTWHEN__HOMEASSISTANT__TOKEN", token))
    };
    let refusal = with_variable("not-the-token").failure(2);
    assert!(refusal.contains("refuses the token") && !refusal.contains("not-the-token"), "{refusal}");
    assert_has(&init(&home, &server, "--boiler switch.bolier").failure(2), "did you mean switch.boiler?");
    assert_has(&init(&home, &server, "--car easee").failure(2), "has no \"easee\" device");
    assert!(!home.config().exists());

    assert_has(&with_variable(&server.person_token).success(), "left alone: Charger (switch.charger)");
    home.run(&["check"]).success();

    let rows = json!([{"start": "2026-03-10T00:00:00+01:00", "end": "2026-03-10T01:00:00+01:00", "value": 0.2}]);
    server.post_state("sensor.spot", "0.2", json!({"unit_of_measurement": "EUR/kWh", "raw_today": rows}));
    init(&home, &server, "--force --vat-percent 20").success();
    assert_eq!(written(&home).1["tariff"]["import"]["entity"].as_str(), Some("sensor.spot"));
}

#[test]
#[ignore = "needs Home Assistant"]
fn real_presets_are_discovered_chosen_and_examined_with_their_notes() {
    let (server, home) = (HomeAssistant::with_makes(&["wallbox", "easee", "huawei"]), Home::new(""));
    home.configure(&server.table());
    let (start, printed) = (Instant::now(), home.run(&["discover"]).success());
    assert!(start.elapsed() < SOON && !printed.contains(&server.token));
    let flags = ["discover", "--homeassistant", &server.url, "--homeassistant-token", &server.token];
    assert_eq!(empty_home().run(&flags).success(), printed);
    home.configure(&format!("{}\n{}", server.table(), uncommented(&printed)));
    let report = home.run(&["doctor"]).stdout;
    assert_eq!(fixes(&report), [""; 0]);
    for part in ["power 3.68 kW", "charge 55 %", "elevate permissions", "`wattwhen try carport`"] {
        assert_has(&report, part);
    }

    let told = init(&home, &server, "--force --car wallbox --battery huawei --battery-kwh 10 --battery-kw 5").success();
    assert_has(&told, "In the Wallbox app");
    let understood = home.run(&["check"]).success();
    for part in ["preset wallbox", "10 min between commands", "preset huawei", "lapsing after 1 h"] {
        assert_has(&understood, part);
    }
    assert!(!understood.contains("easee"), "{understood}");
    assert_eq!(server.state("sensor.huawei_solar_last_call"), "none");
}

#[test]
#[ignore = "needs Home Assistant"]
fn real_doctor_asks_each_link_for_its_own_part_and_names_what_is_mistyped() {
    let server = HomeAssistant::start(&[]);
    let heater = "kind = 'interruptible'\npower_kw = 2\nrun = '1h'";
    let home = Home::new(&format!(
        "{}
        [loads.boiler]\n{heater}
        device = {{ type = 'homeassistant', entity = 'switch.boiler' }}
        power = {{ topic = 'boiler/watts' }}
        [loads.pump]\n{heater}
        device = {{ type = 'mqtt', command_topic = 'pump/set', state_topic = 'pump/state' }}
        power = {{ entity = 'sensor.pv_power' }}
        [loads.sauna]\n{heater}
        device = {{ type = 'homeassistant', on = [{{ action = 'testhome.sett' }}], off = 'button.start' }}
        [meter.grid]
        power = {{ entity = 'sensor.grid_pwer' }}
        import_energy = {{ entity = 'sensor.battery_level' }}",
        server.table()
    ));
    let mut doctor = Process::start(&mut home.command(&["doctor", "--seconds", "3600"]));
    let client = common::Client::awaiting(home.mqtt_port);
    wait_until("doctor to end", || {
        client.publish("boiler/watts", "1900");
        client.publish("pump/state", "ON");
        !doctor.is_running()
    });
    let report = doctor.finish().stdout;
    let wrong = ["did you mean testhome.set?", "did you mean sensor.grid_power?", "sensor.battery_level is in %"];
    // Listing the actions needs libraries that a bare Home Assistant lacks.
    let wrong = &wrong[usize::from(report.contains("fails to list"))..];
    assert!(
        fixes(&report).len() == wrong.len() && fixes(&report).iter().zip(wrong).all(|it| it.0.contains(it.1)),
        "{report}"
    );
    for part in ["boiler: state off", "boiler: power 1.90 kW", "pump: state on", "pump: power 0.00 kW"] {
        assert_has(&report, part);
    }

    let dead_broker = format!("[mqtt]\nhost = '127.0.0.1'\nport = {}\n", free_port());
    let rest = "[home]\ntimezone = 'Europe/Vienna'\n[tariff.import]\nsource = 'flat'\nprice = 0.3\n";
    fs::write(home.config(), server.table() + &dead_broker + rest).unwrap();
    assert_eq!(fixes(&home.run(&["doctor"]).stdout), [""; 0]);
}
