//! The daemon as a process, against Mosquitto: real responses, and faults.
#![cfg(test)]

pub mod common;

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use chrono::{DateTime, TimeDelta};
use common::family::{self, BOILER, CHARGER, DISHWASHER, FAST_CHARGE, assert_near, planned_kwh, time};
use common::family::{read_counters, work_the_charger};
use common::{Client, Home, Mosquitto, Process, Server, assert_has, run, shared, wait_until};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

struct Scene {
    broker: Mosquitto,
    home: Home,
    client: Client,
    services: Server,
}

impl Scene {
    fn new() -> Self {
        Self::with(family::services())
    }

    fn with(services: Server) -> Self {
        let broker = Mosquitto::start();
        let home = Home::on(&broker, &family::config(&services.url));
        Self { client: family::play_devices(home.client()), broker, home, services }
    }

    fn new_plan(&self) -> Value {
        let (mark, asked) = (self.client.mark(), chrono::Utc::now() - TimeDelta::milliseconds(1));
        self.client.publish("wattwhen/replan/set", "PRESS");
        self.client.wait_for(mark, "wattwhen/plan", |plan| time(&plan.json()["created"]) >= asked).json()
    }

    #[track_caller]
    fn assert_booked(&self, daemon: Process, import: f64, export: f64) {
        daemon.stop().success();
        let total = self.home.ledger_total();
        assert_near(&total["import_kwh"], import);
        assert_near(&total["export_kwh"], export);
        assert_near(&total["export_credit"], export * 0.08);
    }
}

fn sample(name: &str) -> Value {
    serde_json::from_slice(&fs::read(shared(&format!("data/samples/{name}"))).unwrap()).unwrap()
}

/// The real responses, moved so that the cheapest hour of the prices and the first of the forecast are this one.
fn replayed() -> (Value, Value) {
    let (mut prices, mut sun) =
        (sample("awattar/AT_negative_2026-05-01.json"), sample("solcast/forecasts_2026-03-18.json"));
    let shift = |from: &str| family::this_hour() - DateTime::parse_from_rfc3339(from).unwrap().to_utc();
    let (price_shift, sun_shift) = (shift("2026-05-01T11:00:00Z"), shift("2026-03-18T10:00:00Z"));
    for row in prices["data"].as_array_mut().unwrap() {
        for key in ["start_timestamp", "end_timestamp"] {
            row[key] = (row[key].as_i64().unwrap() + price_shift.num_milliseconds()).into();
        }
    }
    for row in sun["forecasts"].as_array_mut().unwrap() {
        row["period_end"] = (time(&row["period_end"]) + sun_shift).format("%FT%T.0000000Z").to_string().into();
    }
    (prices, sun)
}

#[test]
#[ignore = "needs Mosquitto and the real samples; run scripts/interop"]
fn real_prices_and_sun_are_planned_switched_fast_charged_and_booked() {
    let (prices, sun) = replayed();
    let scene = Scene::with(family::serve(prices.clone(), sun));
    let Scene { home, client, .. } = &scene;
    // A boiler that takes more than the sun gives, and so earns the negative price.
    home.configure(&family::config(&scene.services.url).replace("22:00-07:00", "09:00-18:00").replace("2.4", "12"));
    let daemon = home.start();
    client.expect(0, "wattwhen/status", "online");

    let slot = home.run(&["plan", "--json"]).json()["slots"][1].take();
    let is_slot = |row: &&Value| row["start_timestamp"] == time(&slot["start"]).timestamp_millis();
    let spot = prices["data"].as_array().unwrap().iter().find(is_slot).unwrap()["marketprice"].as_f64().unwrap();
    assert_near(&slot["import_price"], (spot / 1000.0 + 0.09) * 1.2);
    assert!(slot["pv_kw"].as_f64().unwrap() > 7.0 && slot["pv_estimated"] == false, "{slot}");
    assert_has(&scene.services.requests("/rooftop_sites/roof-1/forecasts")[0], "Bearer sun-secret");

    let plan = scene.new_plan();
    assert!((planned_kwh(&plan, "boiler", 6) - 36.0).abs() < 0.25, "{plan}");
    assert!((planned_kwh(&plan, "car", 19) - 20.0).abs() < 0.05, "{plan}");
    client.wait_for_plug(BOILER, true);
    assert!(!client.is_on(CHARGER));

    read_counters(client, 1000.0, 500.0);
    client.publish(FAST_CHARGE, r#"{"energy_kwh": 10}"#);
    client.wait_for_plug(CHARGER, true);
    client.wait_for_plug(BOILER, false);
    assert!((planned_kwh(&scene.new_plan(), "car", 1) - 10.0).abs() < 0.5);
    read_counters(client, 1000.125, 500.75);
    client.publish(FAST_CHARGE, "OFF");
    client.wait_for_plug(CHARGER, false);
    assert_near(&home.ledger_total()["export_kwh"], 0.75);
    scene.assert_booked(daemon, 0.125, 0.75);

    let latecomer = home.client();
    assert!(latecomer.expect(0, "wattwhen/status", "offline").retained);
    assert!(latecomer.wait_for(0, "wattwhen/plan", |_| true).retained);
    latecomer.retain("end", "of what is retained");
    assert!([BOILER, DISHWASHER, CHARGER].iter().all(|topic| latecomer.payloads(0, topic).is_empty()));
}

#[test]
#[ignore = "needs Mosquitto and the contract; run scripts/interop"]
fn real_contract_example_runs_with_only_its_ports_changed() {
    let scene = Scene::new();
    let contract = fs::read_to_string(shared("CONTRACT.md")).unwrap();
    let example = contract.split("```toml").nth(1).unwrap().split("```").next().unwrap();
    let (mqtt, web) = (format!("port = {}", scene.broker.port), format!(":{}", scene.home.web_port));
    let changes = [("port = 1883", &mqtt), (":8420", &web), ("http://127.0.0.1:8000", &scene.services.url)];
    let text = changes.iter().fold(example.to_owned(), |text, (old, new)| {
        assert_has(&text, old);
        text.replace(old, new)
    });
    fs::write(scene.home.config(), text).unwrap();
    let _daemon = scene.home.start();
    assert!(scene.new_plan()["loads"]["boiler"]["runs"].is_array());
    scene.client.publish(FAST_CHARGE, "ON");
    scene.client.expect(0, "home/charger/set", "ON");
}

#[test]
#[ignore = "needs Mosquitto; run scripts/interop"]
fn kills_at_random_moments_cut_nothing_and_lose_no_energy() {
    let scene = Scene::new();
    let Scene { home, client, .. } = &scene;
    let first = home.start();
    client.wait_for_plug(DISHWASHER, true);
    read_counters(client, 100.0, 50.0);
    client.publish(FAST_CHARGE, r#"{"energy_kwh": 10}"#);
    client.wait_for_plug(CHARGER, true);
    let cycle_end = |plan: &Value| time(&plan["loads"]["dishwasher"]["runs"][0]["end"]);
    let (end, mark) = (cycle_end(&scene.new_plan()), client.mark());
    drop(first);
    client.expect(mark, "wattwhen/status", "offline");

    let mut random = ChaCha8Rng::seed_from_u64(9);
    for round in 1..=12 {
        let mut daemon = Process::start(&mut home.command(&["run"]));
        // The other half die while they open the database.
        if round % 2 == 0 {
            daemon.wait_for_log("connected to the broker");
            client.publish("wattwhen/car/departure/set", format!("06:{round:02}"));
        }
        read_counters(client, 100.0 + f64::from(round) / 100.0, 50.0);
        std::thread::sleep(Duration::from_millis(1).mul_f64(random.random_range(0.0..9.0_f64).exp2()));
    }

    let daemon = home.start();
    read_counters(client, 100.5, 50.25);
    let plan = scene.new_plan();
    assert_eq!(cycle_end(&plan), end);
    assert!((5.0..10.0).contains(&planned_kwh(&plan, "car", 1)), "{plan}");
    assert!([DISHWASHER, CHARGER].iter().flat_map(|topic| client.payloads(mark, topic)).all(|word| word == "ON"));
    assert!(!daemon.log().contains("damaged"));
    scene.assert_booked(daemon, 0.5, 0.25);
}

#[test]
#[ignore = "needs Mosquitto; run scripts/interop"]
fn after_a_broker_restart_what_holds_is_repeated_and_nothing_older() {
    let mut scene = Scene::new();
    let mut daemon = scene.home.start();
    scene.client.wait_for_plug(DISHWASHER, true);
    scene.broker.kill();
    daemon.wait_for_log("Nothing can be switched");
    for words in [["mode", "car", "on"], ["mode", "car", "off"]] {
        scene.home.run(&words).success();
    }

    // Held still, the daemon cannot speak before the devices listen again.
    daemon.signal("STOP");
    scene.broker.resume();
    let client = family::play_devices(scene.home.client());
    daemon.signal("CONT");
    client.expect(0, "wattwhen/status", "online");
    client.wait_for(0, "wattwhen/plan", |_| true);
    client.expect(0, DISHWASHER, "ON");
    client.expect(0, CHARGER, "OFF");
    assert!(client.payloads(0, CHARGER).iter().all(|word| word == "OFF"));
}

#[test]
#[ignore = "needs Mosquitto; run scripts/interop"]
fn a_stale_retained_request_starts_no_charge() {
    let scene = Scene::new();
    scene.client.retain(FAST_CHARGE, "ON");
    let mut daemon = scene.home.start();
    daemon.wait_for_log("it is retained");
    assert_eq!(planned_kwh(&scene.new_plan(), "car", 1), 0.0);
    assert!(scene.client.payloads(0, CHARGER).iter().all(|word| word == "OFF"));
    work_the_charger(&scene.client);
}

#[test]
#[ignore = "needs Mosquitto; run scripts/interop"]
fn duplicate_messages_count_once() {
    let scene = Scene::new();
    let daemon = scene.home.start();
    for (import, export) in [(10.0, 5.0), (10.5, 5.25)] {
        for _ in 0..3 {
            read_counters(&scene.client, import, export);
            scene.client.publish(FAST_CHARGE, r#"{"energy_kwh": 4}"#);
        }
    }
    assert!((3.0..4.01).contains(&planned_kwh(&scene.new_plan(), "car", 3)));
    scene.assert_booked(daemon, 0.5, 0.25);
}

#[test]
#[ignore = "needs Mosquitto; run scripts/interop"]
fn a_flood_of_ten_thousand_readings_loses_no_request_and_no_energy() {
    let scene = Scene::new();
    let daemon = scene.home.start();
    for number in 0..=5000 {
        read_counters(&scene.client, 10.0 + f64::from(number) / 10_000.0, 5.0);
        if number == 2500 {
            scene.client.publish(FAST_CHARGE, "ON");
        }
    }
    scene.client.wait_for_plug(CHARGER, true);
    scene.client.publish(FAST_CHARGE, "OFF");
    scene.client.wait_for_plug(CHARGER, false);
    scene.assert_booked(daemon, 0.5, 0.0);
}

#[test]
#[ignore = "needs Mosquitto; run scripts/interop"]
fn junk_payloads_are_logged_and_change_nothing() {
    let scene = Scene::new();
    let Scene { home, client, .. } = &scene;
    let daemon = home.start();
    client.wait_for_plug(DISHWASHER, true);
    read_counters(client, 10.0, 5.0);
    let (mark, nested, long) = (client.mark(), "[".repeat(100_000), "9".repeat(300_000));
    let texts =
        ["", "NaN", "inf", "-1e999", "null", "{", r#"{"energy_kwh": -1}"#, r#"{"energy_kwh": 1e308}"#, &nested, &long];
    let topics = ["grid/watts", "grid/in", "grid/out", "charger/state", "dishwasher/state", "tele/boiler/SENSOR"];
    for topic in topics.into_iter().chain([FAST_CHARGE, "wattwhen/car/mode/set", "wattwhen/nobody/fast_charge/set"]) {
        for junk in texts.map(str::as_bytes).into_iter().chain([&b"\xff\xfe\x00\xd8"[..], b"\x00", b"\x1b[2J"]) {
            client.publish(topic, junk);
        }
    }
    read_counters(client, 10.5, 5.25);
    scene.new_plan();
    assert!(client.payloads(mark, CHARGER).iter().all(|word| word == "OFF"));
    assert!(client.payloads(mark, DISHWASHER).iter().all(|word| word == "ON"));
    work_the_charger(client);
    let log = daemon.log();
    assert!(log.contains("on grid/in") && log.len() < 20_000, "{log}");
    scene.assert_booked(daemon, 0.5, 0.25);
}

struct SmallDisk(PathBuf);

impl SmallDisk {
    fn mount(folder: PathBuf) -> Option<Self> {
        fs::create_dir(&folder).unwrap();
        let mounted = run(Command::new("mount").args(["-t", "tmpfs", "-o", "size=2m", "tmpfs"]).arg(&folder));
        (mounted.status == Some(0)).then(|| Self(folder))
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        run(Command::new("umount").arg("--lazy").arg(&self.0));
    }
}

#[test]
#[ignore = "needs Mosquitto; run scripts/interop"]
fn on_a_full_disk_switching_goes_on_a_fault_shows_and_nothing_is_lost() {
    let scene = Scene::new();
    let Scene { home, client, .. } = &scene;
    let disk = SmallDisk::mount(home.path("state"));
    let mut daemon = Process::start(&mut home.daemon_after("trap '' XFSZ"));
    daemon.wait_for_log("planned:");
    daemon.wait_for_log("connected to the broker");
    // Where mounting is not allowed, a limit on the size of files has the same effect.
    let (filler, id) = (home.path("state/filler"), daemon.id().to_string());
    let limit = |size: &str| drop(run(Command::new("prlimit").args(["--pid", &id, size])).success());
    match disk {
        Some(_) => drop(fs::write(&filler, vec![0; 4 << 20]).unwrap_err()),
        None => limit("--fsize=8192:"),
    }
    read_counters(client, 10.0, 5.0);
    read_counters(client, 10.5, 5.25);
    work_the_charger(client);
    let has_fault = || home.run(&["status"]).stdout.contains("Saving fails");
    wait_until("the fault to show", has_fault);

    match disk {
        Some(_) => fs::remove_file(filler).unwrap(),
        None => limit("--fsize=unlimited:"),
    }
    work_the_charger(client);
    wait_until("the fault to clear", || !has_fault());
    scene.assert_booked(daemon, 0.5, 0.25);
}
