//! The daemon as a process, on its built-in broker.
#![cfg(test)]

pub mod common;

use std::fs;
use std::os::unix::net::UnixDatagram;

use common::family::{self, CHARGER, DISHWASHER, FAST_CHARGE, assert_near, planned_kwh, work_the_charger};
use common::loads::{CAR, PUMP};
use common::{Client, Home, PATIENCE, Process, Server, assert_has, free_port, wait_until};
use serde_json::Value;

fn family_home() -> (Home, Server) {
    let services = family::services();
    (Home::new(&family::config(&services.url)), services)
}

fn devices(home: &Home) -> Client {
    family::play_devices(home.client())
}

fn status(home: &Home) -> Value {
    home.run(&["status", "--json"]).json()
}

fn has_fault(state: &Value, code: &str) -> bool {
    state["faults"].as_array().unwrap().iter().any(|fault| fault["code"] == code)
}

/// Holds the database's write lock until it is dropped, as another program might.
fn lock_database(home: &Home) -> rusqlite::Connection {
    let other = rusqlite::Connection::open(home.path("state/wattwhen.db")).unwrap();
    other.busy_timeout(PATIENCE).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    other
}

/// The car's charger is off, and the pump runs.
fn car_and_running_pump(pump_keys: &str) -> (Home, Process, Client) {
    let home = Home::new(&format!("{CAR}{PUMP}{pump_keys}"));
    let daemon = home.start();
    let client = home.client();
    client.play_plug(CHARGER, "charger/state");
    client.play_plug("pump/set", "pump/state");
    work_the_charger(&client);
    home.run(&["mode", "pump", "on"]).success();
    client.wait_for_plug("pump/set", true);
    assert_eq!(home.ledger_total()["import_kwh"], 0.0);
    (home, daemon, client)
}

/// A go-e charger of 16 A at `topic`.
fn go_e_car(topic: &str) -> String {
    format!(
        "[loads.car]\nkind = 'ev'\npower_kw = 11\nenergy_kwh = 20\ndevice = {{ type = 'go-e', topic = 'go-eCharger/{topic}' }}\n"
    )
}

/// Waits for the charger to be left to itself, and gives the last current that it got since `mark`.
fn current_at_release(client: &Client, mark: usize, topic: &str) -> Option<String> {
    client.expect(mark, &format!("go-eCharger/{topic}/frc/set"), "0");
    client.payloads(mark, &format!("go-eCharger/{topic}/amp/set")).pop()
}

#[test]
fn a_second_daemon_on_the_same_state_is_refused_and_the_first_goes_on() {
    let (home, _services) = family_home();
    let _daemon = home.start();
    assert_has(&home.run(&["run"]).failure(1), "already running");
    work_the_charger(&devices(&home));
}

#[test]
fn sigterm_stores_the_latest_readings_and_publishes_offline() {
    let (home, _services) = family_home();
    let daemon = home.start();
    let client = devices(&home);
    assert!(client.expect(0, "wattwhen/status", "online").retained);
    family::read_counters(&client, 100.0, 50.0);
    work_the_charger(&client);
    family::read_counters(&client, 100.25, 50.5);
    // Unlike a request that is granted, this stores nothing.
    client.publish(FAST_CHARGE, "perhaps");
    wait_until("the refusal", || daemon.log().contains("perhaps"));
    daemon.stop().success();

    client.expect(0, "wattwhen/status", "offline");
    let total = home.ledger_total();
    assert_near(&total["import_kwh"], 0.25);
    assert_near(&total["export_credit"], 0.5 * 0.08);
}

#[test]
fn systemd_hears_of_the_start_the_loop_and_the_stop() {
    let home = Home::new("");
    let systemd = UnixDatagram::bind(home.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let next = || {
        let mut text = [0; 256];
        let length = systemd.recv(&mut text).unwrap();
        String::from_utf8_lossy(&text[..length]).trim().to_owned()
    };
    let mut command = home.daemon_after("export WATCHDOG_PID=$$");
    let daemon = Process::start(command.env("NOTIFY_SOCKET", home.path("notify")).env("WATCHDOG_USEC", "300000"));
    assert_eq!([next(), next(), next()], ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]);
    daemon.signal("TERM");
    assert_eq!(std::iter::repeat_with(next).find(|text| text != "WATCHDOG=1").unwrap(), "STOPPING=1");
    daemon.finish().success();
}

#[test]
fn no_secret_reaches_a_log_an_output_or_the_state_even_when_services_echo_it() {
    let echo = Server::start(|request| (401, request.to_owned()));
    let (url, dead) = (&echo.url, format!("http://me:url-secret@127.0.0.1:{}", free_port()));
    let home = Home::new(&format!(
        "[mqtt]\nusername = 'home'\npassword_env = 'BROKER_PASSWORD'\n[web]\npassword = 'web-secret'
        [tariff.import]\nsource = 'entsoe'\narea = 'AT'\nurl = '{url}'\ntoken_file = 'token'
        [tariff.export]\nsource = 'tibber'\nurl = '{url}'\ntoken = 'tibber-secret'
        [pv]\nsource = 'solcast'\nurl = '{url}'\nsite = 'roof'\napi_key = 'sun-secret'
        latitude = 48\nlongitude = 16\nplanes = [{{ kwp = 5, tilt = 30, azimuth = 180 }}]
        fallback = [{{ source = 'forecast-solar', url = '{dead}', api_key = 'path-secret' }}]"
    ));
    fs::write(home.path("token"), "file-secret\n").unwrap();
    let start = |arguments: &[&str]| {
        Process::start(home.command(arguments).env("WATTWHEN_LOG", "trace").env("BROKER_PASSWORD", "broker-secret"))
    };
    let mut daemon = start(&["run"]);
    daemon.wait_for_log("connected to the broker");
    daemon.wait_for_log("planned:");
    let commands = ["check", "plan", "fetch", "status", "doctor", "diagnostics"];
    let mut ended: Vec<_> = commands.iter().map(|command| start(&[command]).finish()).collect();
    ended.push(daemon.stop());

    for secret in ["file-secret", "tibber-secret", "sun-secret"] {
        assert!(!echo.requests(secret).is_empty(), "{secret} was never used");
    }
    for finished in &ended {
        assert!(finished.status != Some(2) && !format!("{finished:?}").contains("-secret"), "{finished:?}");
    }
    for file in home.path("state").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        assert!(!String::from_utf8_lossy(&fs::read(&file).unwrap()).contains("-secret"), "{file:?}");
    }
}

#[test]
fn with_no_network_and_nothing_stored_every_job_is_still_planned() {
    let home = Home::new(&family::config(&format!("http://127.0.0.1:{}", free_port())));
    let mut daemon = home.start();
    let client = devices(&home);
    let plan = client.wait_for(0, "wattwhen/plan", |_| true).json();
    for (load, energy) in [("boiler", 7.2), ("dishwasher", 2.4), ("car", 20.0)] {
        assert!(planned_kwh(&plan, load, 19) > energy - 0.05, "{load}: {plan}");
    }
    daemon.wait_for_log("No new import prices");
    work_the_charger(&client);
}

#[test]
fn a_crash_loop_cannot_spend_the_solcast_allowance() {
    let failing = Server::start(|_| (500, String::new()));
    for services in [family::services(), failing] {
        let home = Home::new(&family::config(&services.url));
        for _ in 0..12 {
            drop(home.start());
        }
        let calls = services.requests("rooftop_sites").len();
        assert!((1..=3).contains(&calls), "{calls} of the day's 10 calls");
    }
}

#[test]
fn a_reload_keeps_what_runs_and_a_bad_file_is_refused() {
    let (home, services) = family_home();
    let mut daemon = home.start();
    let client = devices(&home);
    client.wait_for_plug(DISHWASHER, true);
    client.publish(FAST_CHARGE, "ON");
    client.wait_for_plug(CHARGER, true);
    let mark = client.mark();

    let pump = "[loads.pump]\nkind = 'interruptible'\npower_kw = 0.5\nrun = '1h'\nwindow = '11:00-16:00'
        device = { type = 'mqtt', command_topic = 'pump/set' }";
    home.configure(&(family::config(&services.url) + pump));
    daemon.signal("HUP");
    client.expect(mark, "pump/set", "ON");
    let pump_mark = client.mark();

    home.configure("[loads.pump]\npower_kw = 500");
    daemon.signal("HUP");
    daemon.wait_for_log("is refused");
    assert!(client.payloads(mark, CHARGER).iter().all(|word| word == "ON"));
    client.publish(FAST_CHARGE, "OFF");
    client.wait_for_plug(CHARGER, false);
    for (mark, topic) in [(mark, DISHWASHER), (pump_mark, "pump/set")] {
        assert!(client.payloads(mark, topic).iter().all(|word| word == "ON"), "{topic}");
    }
}

#[test]
fn a_typo_in_a_load_does_not_lock_the_commands_out_of_the_running_daemon() {
    let (home, services) = family_home();
    let daemon = home.start();
    let client = devices(&home);
    client.wait_for_plug(DISHWASHER, true);
    home.configure(&family::config(&services.url).replacen("power_kw", "powr_kw", 1));
    assert!(home.command(&["fast-charge", "car"]).output().unwrap().status.success());
    client.wait_for_plug(CHARGER, true);
    drop(daemon);
    assert_eq!(home.command(&["ledger"]).output().unwrap().status.code(), Some(2));
}

#[test]
fn a_corrupt_database_is_set_aside_and_the_daemon_runs() {
    let (home, _services) = family_home();
    let junk = "no database\n".repeat(1000);
    fs::create_dir(home.path("state")).unwrap();
    fs::write(home.path("state/wattwhen.db"), &junk).unwrap();
    let mut daemon = home.start();
    daemon.wait_for_log("damaged");
    work_the_charger(&devices(&home));
    daemon.stop().success();
    assert_eq!(fs::read_to_string(home.path("state/wattwhen.db.corrupt-1")).unwrap(), junk);
    assert_near(&home.ledger_total()["import_kwh"], 0.0);
}

#[test]
fn when_no_file_may_grow_switching_goes_on_and_a_fault_shows() {
    let (home, _services) = family_home();
    // The limit is below the size of a database, and above that of the log.
    let mut daemon = Process::start(&mut home.daemon_after("trap '' XFSZ; ulimit -f 16"));
    daemon.wait_for_log("planned:");
    work_the_charger(&devices(&home));
    daemon.wait_for_log("the free space on its disk");
}

#[test]
fn a_topic_with_an_umlaut_first_works_through_the_built_in_broker() {
    let home = Home::new(
        "[loads.heater]\nkind = 'interruptible'\npower_kw = 1\nrun = '4h'\nwindow = '11:00-15:00'
        device = { type = 'mqtt', command_topic = 'Öl/set', state_topic = 'Öl/state' }",
    );
    let _daemon = home.start();
    let client = home.client();
    client.play_plug("Öl/set", "Öl/state");
    client.expect(0, "Öl/state", "ON");
}

#[test]
fn a_topic_on_which_a_device_reports_is_never_written() {
    let home = Home::new(&PUMP.replace("pump/state", "wattwhen/pump/state"));
    let _daemon = home.start();
    let client = home.client();
    home.run(&["mode", "pump", "on"]).success();
    client.expect(0, "pump/set", "ON");
    let mark = client.mark();
    client.publish("homeassistant/status", "online");
    client.wait_for(mark, "wattwhen/state", |_| true);
    assert_eq!(client.payloads(0, "wattwhen/pump/state"), Vec::<String>::new());
}

#[test]
fn on_a_locked_database_an_off_overtakes_a_start_and_the_start_still_goes_out() {
    let (home, _daemon, client) = car_and_running_pump("");
    let (lock, mark) = (lock_database(&home), client.mark());
    client.publish(FAST_CHARGE, "ON");
    client.publish("wattwhen/pump/mode/set", "off");
    client.wait_for_plug(CHARGER, true);
    let heard = client.heard(mark);
    let place = |topic, word| heard.iter().position(|it| it.topic == topic && it.payload == word).unwrap();
    assert!(place("pump/set", "OFF") < place(CHARGER, "ON"));

    client.wait_for(mark, "wattwhen/state", |state| has_fault(&state.json(), "store_not_saving"));
    assert_has(&home.run(&["mode", "pump", "off"]).success(), "! Saving fails");
    assert_has(&home.run(&["ledger"]).stderr, "the last minutes may be missing");
    drop(lock);
    wait_until("the fault to clear", || !has_fault(&status(&home), "store_not_saving"));
}

#[test]
fn a_start_that_waits_for_the_disk_never_follows_a_later_off() {
    let (home, mut daemon, client) = car_and_running_pump("");
    let (_lock, mark) = (lock_database(&home), client.mark());
    client.publish(FAST_CHARGE, "ON");
    client.publish(FAST_CHARGE, "OFF");
    daemon.wait_for_log("Saving fails");
    client.publish("wattwhen/pump/mode/set", "off");
    client.wait_for_plug("pump/set", false);
    let commands = client.payloads(mark, CHARGER);
    assert!(commands.contains(&"OFF".to_owned()) && !commands.contains(&"ON".to_owned()), "{commands:?}");
}

#[test]
fn a_request_is_answered_only_once_it_is_stored() {
    let (home, daemon, client) = car_and_running_pump("");
    let lock = lock_database(&home);
    let mut asking = Process::start(&mut home.command(&["mode", "pump", "off"]));
    client.wait_for_plug("pump/set", false);
    status(&home);
    assert!(asking.is_running());
    drop(lock);
    asking.finish().success();
    drop(daemon);
    let _daemon = home.start();
    assert_eq!(status(&home)["loads"][1]["mode"], "off");
}

#[test]
fn at_shutdown_the_devices_are_let_go_first_and_the_last_save_is_awaited() {
    let (home, mut daemon, client) =
        car_and_running_pump("safe_state = 'off'\n[meter.grid]\nimport_energy.topic = 'grid/in'");
    family::read_counters(&client, 100.0, 0.0);
    work_the_charger(&client);
    home.ledger_total();
    family::read_counters(&client, 100.002, 0.0);
    client.publish(FAST_CHARGE, "perhaps");
    daemon.wait_for_log("perhaps");
    let lock = lock_database(&home);
    daemon.signal("TERM");
    client.wait_for_plug("pump/set", false);
    assert!(daemon.is_running());
    drop(lock);
    daemon.finish().success();
    assert_near(&home.ledger_total()["import_kwh"], 0.002);
}

#[test]
fn a_database_that_opens_late_loses_nothing_and_cuts_no_cycle() {
    let washer = "[loads.washer]\nkind = 'uninterruptible'\npower_kw = 1\nrun = '1h'
        device = { type = 'mqtt', command_topic = 'washer/set' }\n[meter.grid]\nimport_energy.topic = 'grid/in'";
    let (home, daemon, client) = car_and_running_pump(washer);
    family::read_counters(&client, 100.0, 0.0);
    family::read_counters(&client, 100.002, 0.0);
    work_the_charger(&client);
    home.run(&["mode", "pump", "off"]).success();
    daemon.stop().success();
    drop(client);

    let (database, away) = (home.path("state/wattwhen.db"), home.path("away.db"));
    fs::rename(&database, &away).unwrap();
    std::os::unix::fs::symlink(home.path("state"), &database).unwrap();
    let mut daemon = home.start();
    let client = home.client();
    assert!(has_fault(&status(&home), "store_unopened"));
    home.run(&["mode", "car", "hands-off"]).success();
    home.run(&["request", "washer", "--now"]).success();
    client.expect(0, "washer/set", "ON");
    let mark = client.mark();

    fs::rename(&away, &database).unwrap();
    daemon.wait_for_log("can be read again");
    assert_eq!(status(&home)["loads"][2]["running"], true);
    assert!(client.payloads(mark, "washer/set").iter().all(|word| word == "ON"));
    home.run(&["mode", "washer", "off"]).success();
    daemon.wait_for_log("the database has opened");
    home.run(&["mode", "washer", "on"]).success();
    client.expect(mark, "washer/set", "ON");
    assert!(!has_fault(&status(&home), "store_unopened"));

    drop(daemon);
    let _daemon = home.start();
    assert_eq!([0, 1, 2].map(|load| status(&home)["loads"][load]["mode"].take()), ["hands-off", "off", "on"]);
    assert_near(&home.ledger_total()["import_kwh"], 0.002);
}

#[test]
fn a_reload_lets_go_of_a_rewired_load_over_its_old_topic_and_leaves_the_others() {
    let (home, mut daemon, client) = car_and_running_pump("safe_state = 'off'");
    client.publish(FAST_CHARGE, "ON");
    client.wait_for_plug(CHARGER, true);
    let mark = client.mark();
    home.configure(&format!("{CAR}safe_state = 'off'\n{}safe_state = 'on'", PUMP.replace("pump/", "new/")));
    daemon.signal("HUP");
    client.expect(mark, "new/set", "ON");
    assert_eq!(client.payloads(mark, "pump/set"), ["OFF"]);

    home.run(&["mode", "pump", "off"]).success();
    client.expect(mark, "new/set", "OFF");
    let (_lock, later) = (lock_database(&home), client.mark());
    home.configure(&format!("{CAR}safe_state = 'off'"));
    daemon.signal("HUP");
    client.expect(later, "new/set", "ON");
    daemon.wait_for_log("read again");
    assert!(client.payloads(mark, CHARGER).iter().all(|word| word == "ON"));
}

#[test]
fn a_reload_releases_a_battery_that_is_rewired() {
    let battery = |topic| {
        format!(
            "[tariff.import]\nsource = 'time-of-use'\nprice = 0.6\nperiods = [{{ window = '11:00-14:00', price = 0.05 }}]
            [home]\nbase_kw = 2\n[battery]\ncapacity_kwh = 40\nmax_charge_kw = 2
            soc.topic = 'soc'\ndevice = {{ type = 'mqtt', command_topic = '{topic}', payload_auto = 'auto' }}"
        )
    };
    let home = Home::new(&battery("old"));
    let daemon = home.start();
    let client = home.client();
    client.publish("soc", "20");
    client.wait_for(0, "old", |order| order.payload != "auto");
    let mark = client.mark();
    home.configure(&battery("new"));
    daemon.signal("HUP");
    client.expect(mark, "old", "auto");
    client.publish("soc", "20");
    client.wait_for(mark, "new", |order| order.payload != "auto");
    assert_eq!(client.payloads(mark, "old").last().unwrap(), "auto");
}

#[test]
fn a_charger_that_stays_keeps_its_full_current_across_a_reload() {
    let home = Home::new(&go_e_car("1"));
    let mut daemon = home.start();
    let client = home.client();
    client.publish("go-eCharger/1/amp", "20");
    client.publish(FAST_CHARGE, "ON");
    client.expect(0, "go-eCharger/1/amp/set", "16");
    home.configure(&(go_e_car("1") + PUMP));
    daemon.signal("HUP");
    daemon.wait_for_log("read again");
    let mark = client.mark();
    home.configure(&(go_e_car("2") + PUMP));
    daemon.signal("HUP");
    assert_eq!(current_at_release(&client, mark, "1").as_deref(), Some("20"));
    client.expect(mark, "go-eCharger/2/frc/set", "2");
}

#[test]
fn after_a_kill_a_release_gives_a_throttled_charger_its_full_current() {
    let home = Home::new(&go_e_car("1"));
    let daemon = home.start();
    home.run(&["mode", "car", "off"]).success();
    drop(daemon);
    let daemon = home.start();
    let client = home.client();
    client.publish("go-eCharger/1/amp", "6");
    client.expect(0, "go-eCharger/1/frc/set", "1");
    daemon.signal("TERM");
    assert_eq!(current_at_release(&client, 0, "1").as_deref(), Some("16"));
}
