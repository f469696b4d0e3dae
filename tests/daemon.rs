//! The daemon as a process, on its built-in broker.
#![cfg(test)]

pub mod common;

use std::fs;
use std::os::unix::net::UnixDatagram;

use common::family::{self, CHARGER, DISHWASHER, FAST_CHARGE, assert_near, planned_kwh, work_the_charger};
use common::{Client, Home, PATIENCE, Process, Server, assert_has, free_port, wait_until};

fn family_home() -> (Home, Server) {
    let services = family::services();
    (Home::new(&family::config(&services.url)), services)
}

fn devices(home: &Home) -> Client {
    family::play_devices(home.client())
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
