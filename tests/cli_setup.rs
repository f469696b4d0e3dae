//! `init`, `doctor` and `diagnostics`.
#![cfg(test)]

pub mod common;

use std::fs;
use std::os::unix::fs::PermissionsExt;

use common::family::{self, BOILER, CHARGER, DISHWASHER};
use common::{Finished, Home, Process, Server, assert_has, free_port, run, wait_until, wattwhen};
use serde_json::Value;

const FLAT: &str = "--timezone Europe/Vienna --price 0.3";

fn init(home: &Home, flags: &str) -> Finished {
    run(home.command(&["init"]).args(flags.split_whitespace()))
}

fn empty_home() -> Home {
    let home = Home::new("");
    fs::remove_file(home.config()).unwrap();
    home
}

#[test]
fn init_writes_a_commented_valid_file_for_each_source_of_prices() {
    let rest = "--timezone Europe/Vienna --import-limit-kw 14 --latitude 48 --longitude -1.5 --kwp 5 --feed-in 0.08
        --username plugs --password a\"b'c\\d --boiler tasmota:boiler --dishwasher mqtt:Spüler/set --car go-e:012345";
    let tariffs = [
        "flat --price 0.3",
        "time-of-use --price 0,3 --cheap-price 0.1",
        "awattar --area AT --add-per-kwh 0.09 --vat-percent 20 --broker broker.lan",
        "energy-charts --area NL",
        "nordpool --area SE3 --currency SEK",
        "entsoe --area BE --token t",
        "energi-data-service --area DK1 --currency DKK",
        "octopus --area C --product AGILE-24-10-01 --currency GBP",
        "tibber --token t",
    ];
    for tariff in tariffs {
        let home = empty_home();
        init(&home, &format!("{rest} --prices {tariff}")).success();
        assert_has(&home.run(&["check"]).success(), "car: 11 kW, charges 20 kWh, within 18:00-07:00");
        let text = fs::read_to_string(home.config()).unwrap();
        assert_has(&text, "# What the main fuse bears, in kW.\nimport_limit_kw = 14\n");
        assert_eq!(text.parse::<toml::Table>().unwrap()["mqtt"]["password"].as_str(), Some("a\"b'c\\d"));
        assert_eq!(fs::metadata(home.config()).unwrap().permissions().mode() & 0o007, 0);
    }
}

#[test]
fn init_names_the_flag_at_fault_and_writes_nothing() {
    let home = empty_home();
    assert_has(&init(&home, "--timezone Europe/Vienna").failure(2), "--price: an answer is needed");
    for (flags, named) in [("--boiler tasmota:b --boiler-kw 2400", "--boiler-kw:"), ("--area AT", "--area has no use")]
    {
        assert_has(&init(&home, &format!("{FLAT} {flags}")).failure(2), named);
    }
    assert!(!home.config().exists());
}

#[test]
fn init_replaces_a_file_only_when_told_to_and_keeps_each_old_one() {
    let home = Home::new("# mine");
    let mine = fs::read_to_string(home.config()).unwrap();
    assert_has(&init(&home, FLAT).failure(2), "--force");
    assert_eq!(fs::read_to_string(home.config()).unwrap(), mine);
    for _ in 0..2 {
        init(&home, &format!("{FLAT} --force")).success();
    }
    assert_eq!(fs::read_to_string(home.path("home.toml.old-1")).unwrap(), mine);
    assert_has(&home.run(&["check"]).success(), "Europe/Vienna");
}

#[test]
fn init_writes_nothing_and_shows_no_token_when_home_assistant_is_not_reached() {
    let (home, stranger, token) = (empty_home(), Server::start(|_| (404, String::new())), "eyJhbGci.secret");
    let nobody = format!("http://127.0.0.1:{}", free_port());
    for (flags, status, cause) in [
        (format!("--homeassistant {nobody} --homeassistant-token {token}"), 1, "cannot be reached"),
        (format!("--homeassistant {} --homeassistant-token {token}", stranger.url), 1, "status 404"),
        (format!("--homeassistant ftp://127.0.0.1 --homeassistant-token {token}"), 2, "is not an address"),
        (format!("--homeassistant {token} --homeassistant-token {nobody}"), 2, "got a token"),
        (format!("--homeassistant {nobody}"), 2, "--homeassistant-token is needed"),
        (format!("--homeassistant-token {token}"), 2, "needs an address"),
        (format!("{FLAT} --boiler switch.boiler"), 2, "an entity needs Home Assistant"),
    ] {
        let error = init(&home, &flags).failure(status);
        assert!(error.contains(cause) && !error.contains("secret") && !home.config().exists(), "{error}");
    }
    let with_variable = |arguments| run(home.command(arguments).env("WATTWHEN__HOMEASSISTANT__TOKEN", token)).success();
    assert!(!with_variable(&["init", "--help"]).contains("secret"));
    with_variable(&["init", "--timezone", "Europe/Vienna", "--price", "0.3"]);
}

#[track_caller]
fn finding<'a>(report: &'a str, subject: &str) -> &'a str {
    report.lines().find(|line| line.get(6..).is_some_and(|rest| rest.starts_with(subject))).expect(report)
}

/// Runs `doctor` with no daemon, while the devices say `messages` again and again.
fn doctor_hearing(home: &Home, messages: &[(&str, &str)]) -> Finished {
    let mut doctor = Process::start(&mut home.command(&["doctor", "--seconds", "60"]));
    let client = common::Client::awaiting(home.mqtt_port);
    wait_until("doctor to end", || {
        messages.iter().for_each(|(topic, payload)| client.publish(topic, *payload));
        !doctor.is_running()
    });
    doctor.finish()
}

const HEALTHY: [(&str, &str); 7] = [
    ("grid/watts", "-1500"),
    ("grid/in", "100"),
    ("grid/out", "50"),
    ("stat/boiler/POWER", "ON"),
    ("tele/boiler/SENSOR", r#"{"ENERGY": {"Power": 2400}}"#),
    ("dishwasher/state", "OFF"),
    ("charger/state", "OFF"),
];

#[test]
fn doctor_shows_what_each_part_of_a_healthy_home_says() {
    let services = family::services();
    let home = Home::new(&family::config(&services.url));
    let report = doctor_hearing(&home, &HEALTHY).stdout;
    // The clock is this machine's, and may have its own troubles.
    assert!(report.lines().all(|line| !line.starts_with("FIX") || line.contains("clock:")), "{report}");
    assert_has(finding(&report, "loads.boiler"), "power 2.40 kW");
    assert_has(finding(&report, "meter.grid"), "power -1.50 kW");
    assert_has(finding(&report, "import prices from awattar"), "known until");
    assert_has(finding(&report, "daemon"), "not running");
}

#[test]
fn doctor_names_a_failing_source_a_junk_reading_and_an_offline_plug() {
    let services = Server::start(|_| (403, String::new()));
    let home = Home::new(&family::config(&services.url));
    let sick = [("grid/watts", "plenty"), ("tele/boiler/LWT", "Offline")];
    let finished = doctor_hearing(&home, &[&sick, &HEALTHY[3..]].concat());
    for (subject, part) in [("PV forecast", "403"), ("meter.grid", "on grid/watts"), ("loads.boiler", "offline")] {
        let line = finding(&finished.stdout, subject);
        assert!(line.starts_with("FIX") && line.contains(part), "{line}");
    }
    assert_has(&finished.failure(1), "things need fixing");
}

#[test]
fn doctor_beside_a_daemon_switches_nothing_and_spares_the_solcast_allowance() {
    let services = family::services();
    let home = Home::new(&family::config(&services.url).replace("[home]", "[home]\ndry_run = true"));
    let _daemon = home.start();
    let client = home.client();
    for _ in 0..3 {
        let report = home.run(&["doctor", "--seconds", "1"]).stdout;
        assert_has(finding(&report, "daemon"), "running, with its page");
        assert_has(finding(&report, "loads.car"), "nothing was heard on charger/state");
    }
    client.expect(0, BOILER, "");
    assert!([BOILER, DISHWASHER, CHARGER].iter().flat_map(|topic| client.payloads(0, topic)).all(|it| it.is_empty()));
    assert_eq!(client.payloads(0, "wattwhen/status"), ["online"]);
    assert_eq!(services.requests("rooftop_sites").len(), 1);
}

#[test]
fn doctor_says_what_to_check_when_there_is_no_broker() {
    let home = Home::new("");
    let text = fs::read_to_string(home.config()).unwrap();
    let own = format!("host = '127.0.0.1'\nport = {}", free_port());
    fs::write(home.config(), text.replace(&format!("listen = '127.0.0.1:{}'", home.mqtt_port), &own)).unwrap();
    let finished = home.run(&["doctor"]);
    assert_has(finding(&finished.stdout, "broker"), "check host and port");
    finished.failure(1);
}

#[test]
fn diagnostics_replays_under_solve_and_tells_no_secret_address_or_place() {
    let place = "[pv]\nlatitude = 48.7654321\nlongitude = 16.1234567";
    let home = Home::new(&family::config(&format!("http://127.0.0.1:{}", free_port())).replace("[pv]", place));
    let replay = |origin: &str| {
        let text = home.run(&["diagnostics"]).success();
        let folder = home.path("").display().to_string();
        for private in ["sun-secret", "roof-1", "127.0.0.1", "48.76", "16.123", "charger/set", &folder] {
            assert!(!text.contains(private), "{private} is in {text}");
        }
        let notes = serde_json::from_str::<Value>(&text).unwrap()["diagnostics"].take();
        assert_eq!((&notes["from"], &notes["sources"][0]["failing"]), (&origin.into(), &true.into()));
        fs::write(home.path("complaint.json"), text).unwrap();
        let flags = notes["solve_with"].as_str().unwrap().split(' ');
        let solved = run(wattwhen().args(["solve", "--json"]).args(flags).arg(home.path("complaint.json"))).json();
        assert!(solved["jobs"].as_array().unwrap().len() >= 2, "{solved}");
    };
    replay("preview");
    let _daemon = home.start();
    replay("daemon");
}
