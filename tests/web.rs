//! The HTTP API and the commands that use it, against the built daemon.
#![cfg(test)]

pub mod common;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use common::loads::{CAR, PUMP};
use common::{Client, Home, PATIENCE, Process, Server, assert_has, run, wait_for, wait_until};
use serde_json::Value;

const CAR_NAME: &str = r#"Car "1" \ <b>"#;
const METER: &str = "[meter.grid]\npower = { topic = 'grid/power' }\nimport_energy = { topic = 'grid/import' }\n";

struct Answer {
    status: u16,
    head: String,
    body: String,
}

impl Answer {
    fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }
}

/// `line` is a method and a path. `headers` may replace the usual `Host`.
fn send(home: &Home, line: &str, headers: &[&str], body: &str) -> TcpStream {
    let mut stream = TcpStream::connect(("127.0.0.1", home.web_port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut head = vec![format!("{line} HTTP/1.1"), format!("Content-Length: {}", body.len())];
    head.extend(headers.iter().map(|header| (*header).to_owned()));
    if !headers.iter().any(|header| header.starts_with("Host:")) {
        head.push(format!("Host: 127.0.0.1:{}", home.web_port));
    }
    stream.write_all(format!("{}\r\n\r\n{body}", head.join("\r\n")).as_bytes()).unwrap();
    stream
}

fn http(home: &Home, line: &str, headers: &[&str], body: &str) -> Answer {
    let mut text = String::new();
    send(home, line, headers, body).read_to_string(&mut text).unwrap();
    let (head, body) = text.split_once("\r\n\r\n").unwrap();
    Answer { status: head[9..12].parse().unwrap(), head: head.to_owned(), body: body.to_owned() }
}

fn get(home: &Home, path: &str) -> Answer {
    http(home, &format!("GET {path}"), &[], "")
}

fn started(extra: &str) -> (Home, Process, Client) {
    let home = Home::new(&format!("{METER}{CAR}name = '{CAR_NAME}'\n{PUMP}{extra}"));
    let daemon = home.start();
    let plugs = home.client();
    plugs.play_plug("charger/set", "charger/state");
    plugs.play_plug("pump/set", "pump/state");
    (home, daemon, plugs)
}

#[test]
fn the_commands_switch_loads_and_say_why() {
    let (home, _daemon, plugs) = started("");
    assert_has(&home.run(&["fast-charge", "--energy-kwh", "5"]).success(), "Fast charging: 5.0 kWh to go");
    plugs.wait_for_plug("charger/set", true);
    assert_has(&home.run(&["status"]).success(), "car   ON");
    home.run(&["fast-charge", "car", "--off"]).success();
    plugs.wait_for_plug("charger/set", false);

    assert_has(&home.run(&["mode", "pump", "off", "--for", "2h"]).success(), "Kept off until 14:");
    assert_has(&home.run(&["request", "pump", "--now"]).failure(2), "set it to auto first");
    home.run(&["mode", "pump", "auto"]).success();
    home.run(&["request", "pump", "--by", "20:00", "--run", "30m"]).success();
    assert_eq!(home.run(&["status", "--json"]).json()["loads"][1]["job"]["minutes_left"], 30);
    home.run(&["request", "pump", "--now"]).success();
    plugs.wait_for_plug("pump/set", true);
    home.run(&["request", "pump", "--cancel"]).success();
    assert_eq!(home.run(&["status", "--json"]).json()["loads"][1]["job"], Value::Null);

    assert_has(&home.run(&["mode", "no/such", "on"]).failure(2), "the loads are: car, pump");
    assert_has(&home.run(&["fast-charge", "pump"]).failure(2), "is not a car");
    assert_has(&home.run(&["request", "pump", "--by", "soon"]).failure(2), "not a deadline");
}

#[test]
fn a_command_reaches_its_own_daemon_only_and_never_a_proxy() {
    let (home, daemon, _plugs) = started("");
    let mut neighbour = Home::new("");
    neighbour.web_port = home.web_port;
    neighbour.configure(CAR);
    assert_has(&neighbour.run(&["fast-charge"]).failure(1), "no daemon is running");

    let proxy = Server::start(|_| (500, String::new()));
    run(home.command(&["status"]).env("http_proxy", &proxy.url).env("ALL_PROXY", &proxy.url)).success();
    assert_eq!(proxy.requests(""), Vec::<String>::new());
    drop(daemon);
    assert_has(&home.run(&["status"]).failure(1), "no daemon is running");
}

#[test]
fn a_taken_port_is_a_fault_and_switching_goes_on() {
    let home = Home::new(CAR);
    let _squatter = TcpListener::bind(("127.0.0.1", home.web_port)).unwrap();
    let _daemon = home.start();
    let plugs = home.client();
    assert_has(&home.run(&["status"]).success(), &format!("127.0.0.1:{} cannot be used", home.web_port));
    assert_eq!(home.run(&["status", "--json"]).json()["faults"][0]["code"], "page_moved");
    home.run(&["fast-charge"]).success();
    plugs.expect(0, "charger/set", "ON");
}

#[test]
fn the_api_answers_requests_with_the_new_state_or_the_cause() {
    let (home, _daemon, plugs) = started("");
    let granted = http(&home, "POST /api/loads/car/fast_charge", &[], r#"{"energy_kwh": 4}"#);
    assert_eq!(granted.json()["reason"], "Fast charging: 4.0 kWh to go.");
    plugs.wait_for_plug("charger/set", true);
    assert_eq!(http(&home, "POST /api/replan", &[], "").status, 204);
    let large = "x".repeat(4097);
    for (line, body, status, cause) in [
        ("POST /api/loads/car/fast_charge", "maybe", 400, "send ON, OFF"),
        ("POST /api/loads/car/fast_charge", &large, 413, "4096 bytes"),
        ("POST /api/loads/car/target", "500", 409, "between 1 and 100"),
        ("POST /api/loads/bus/run_now", "", 404, "no load bus"),
        ("POST /api/loads/car/fly", "", 404, "use fast_charge"),
        ("GET /api/loads/car/fast_charge", "", 405, "POST to ask"),
        ("GET /api/ledger?by=week", "", 400, "month"),
        ("GET /api/ledger?from=May", "", 400, "not a date"),
        ("GET /api/ledger?by=slot", "", 400, "31 days"),
    ] {
        let answer = http(&home, line, &[], body);
        assert_eq!(answer.status, status, "{line}");
        assert_has(answer.json()["error"].as_str().unwrap(), cause);
    }
}

#[test]
fn the_plan_its_problem_and_the_metrics_are_served() {
    let (home, _daemon, _plugs) = started("");
    assert_eq!(get(&home, "/healthz").body, "ok\n");
    assert_eq!(get(&home, "/api/plan").json()["slots"][0]["import_price"], 0.3);
    let problem = get(&home, "/api/problem").json();
    assert_eq!((&problem["version"], &problem["jobs"][0]["kind"]), (&1.into(), &"interruptible".into()));
    let metrics = get(&home, "/metrics").body;
    assert_has(&metrics, "\nwattwhen_import_price 0.3\n");
    assert_has(&metrics, r#"wattwhen_load_running{load="car",name="Car \"1\" \\ <b>"} 0"#);
}

#[test]
fn the_ledger_includes_readings_that_were_only_in_memory() {
    let (home, _daemon, meter) = started("");
    let read = |counter: &str, watts: f64| {
        meter.publish("grid/import", counter);
        meter.publish("grid/power", watts.to_string());
        wait_until("the reading", || get(&home, "/api/status").json()["grid_kw"] == watts / 1000.0);
    };
    read("100", 1000.0);
    read("100.002", 2000.0);
    assert_eq!(home.ledger_total()["import_kwh"], 0.002);
    read("100.005", 3000.0);
    assert_eq!(get(&home, "/api/ledger?by=year").json()["total"]["import_kwh"], 0.005);
    assert_eq!(get(&home, "/api/ledger.csv").body, home.run(&["ledger", "--csv"]).success());
}

#[test]
fn other_sites_and_foreign_names_are_refused() {
    let (home, _daemon, _plugs) = started("[web]\nhosts = ['energy.lan']");
    for header in ["Origin: http://other.example", "Sec-Fetch-Site: cross-site", "Host: other.example"] {
        assert_eq!(http(&home, "POST /api/loads/car/fast_charge", &[header], "ON").status, 403, "{header}");
        assert_eq!(http(&home, "GET /api/status", &[header], "").status, 403, "{header}");
    }
    let status = get(&home, "/api/status");
    assert_eq!(status.json()["loads"][0]["car"]["fast_charge"], Value::Null);
    assert_has(&status.head, "content-security-policy: default-src 'none'");
    assert_eq!(http(&home, "POST /api/replan", &["Host: energy.lan", "Origin: http://energy.lan"], "").status, 204);
}

#[test]
fn a_fault_has_the_same_code_over_http_mqtt_and_the_command() {
    let (home, daemon, plugs) = started("");
    home.configure("[loads.pump]\npower_kw = 500");
    daemon.signal("HUP");
    let state = plugs.wait_for(0, "wattwhen/state", |state| state.payload.contains("was refused")).json();
    for shown in [state, get(&home, "/api/status").json(), home.run(&["status", "--json"]).json()] {
        assert!(shown["faults"].as_array().unwrap().iter().any(|fault| fault["code"] == "config_refused"), "{shown}");
    }
}

#[test]
#[ignore = "needs unshare and user namespaces; run scripts/interop"]
fn the_machines_own_name_is_known_where_the_unit_hides_proc_sys() {
    let home = Home::new("");
    // `ProcSubset=pid` mounts /proc in this way.
    let confined =
        home.daemon_after("set -e; hostname Kitchen; mount -t proc -o subset=pid proc /proc; test ! -e /proc/sys");
    let mut command = std::process::Command::new("unshare");
    command.args(["--map-root-user", "--mount", "--uts", "--pid", "--kill-child"]);
    let mut daemon = Process::start(command.arg(confined.get_program()).args(confined.get_args()));
    daemon.wait_for_log("planned:");
    for (host, status) in [("kitchen:8420", 200), ("Kitchen.local", 200), ("cellar", 403)] {
        assert_eq!(http(&home, "GET /api/status", &[&format!("Host: {host}")], "").status, status, "{host}");
    }
}

#[test]
fn a_secret_guards_everything_but_the_health_check() {
    let (home, daemon, _plugs) = started("[web]\npassword = 'sesame'\ntoken = 'abracadabra'");
    for path in ["/", "/api/status", "/api/events", "/api/ledger.csv", "/metrics"] {
        let refused = get(&home, path);
        assert_eq!(refused.status, 401, "{path}");
        assert_has(&refused.head, "www-authenticate: Basic");
    }
    let status = |login: &str| http(&home, "GET /api/status", &[&format!("Authorization: {login}")], "").status;
    // The second is me:sesame.
    assert_eq!(
        ["Bearer abracadabra", "Basic bWU6c2VzYW1l", "Bearer abra", "Basic !"].map(status),
        [200, 200, 401, 401]
    );
    assert_eq!(get(&home, "/healthz").status, 200);
    assert!(!home.run(&["status", "--json"]).success().contains("sesame") && !daemon.log().contains("sesame"));
}

#[test]
fn events_follow_a_change_and_streams_cannot_crowd_out_requests() {
    let (home, _daemon, _plugs) = started("");
    let open = || {
        let mut lines = BufReader::new(send(&home, "GET /api/events", &[], "")).lines().map(Result::unwrap);
        lines.next().unwrap().contains("200").then_some(lines)
    };
    let mut streams: Vec<_> = std::iter::from_fn(open).take(100).collect();
    assert_eq!(streams.len(), 32);
    assert!(streams[0].any(|line| line == "event: plan"));
    home.run(&["fast-charge"]).success();
    assert!(streams[0].by_ref().take(100).any(|line| line.contains("Fast charging")));
    streams.clear();
    drop(wait_for("a place to be free again", open));
}

#[test]
fn a_client_that_never_finishes_its_request_is_dropped() {
    let (home, _daemon, _plugs) = started("");
    let mut idler = TcpStream::connect(("127.0.0.1", home.web_port)).unwrap();
    idler.set_read_timeout(Some(PATIENCE)).unwrap();
    idler.write_all(b"GET / HTTP/1.1\r\n").unwrap();
    assert_eq!(get(&home, "/healthz").status, 200);
    assert_eq!(idler.read(&mut [0; 64]).unwrap(), 0);
}

#[test]
fn the_state_goes_out_over_mqtt_and_again_when_home_assistant_starts() {
    let (home, _daemon, client) = started("[tariff.export]\nsource = 'flat'\nprice = -0.05");
    client.wait_for(0, "wattwhen/state", |state| state.json()["export_costs_money"] == true);
    home.run(&["mode", "pump", "off"]).success();
    client.wait_for(0, "wattwhen/pump/state", |state| state.json()["reason"] == "Kept off, as you asked.");
    let birth = client.mark();
    client.publish("homeassistant/status", "online");
    for topic in ["homeassistant/switch/wattwhen/car-fast_charge/config", "wattwhen/plan/slots", "wattwhen/car/state"] {
        assert!(client.wait_for(birth, topic, |_| true).payload.len() < 10_000);
    }
}
