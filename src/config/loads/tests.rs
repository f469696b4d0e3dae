//! Several windows, shared chargers, and phases.

use crate::config::Config;
use crate::model::device::{Reading, Subject};
use crate::model::load::Load;
use crate::model::mains::Mains;
use crate::model::units::{Kw, Percent};
use crate::mqtt::Message;

const VIENNA: &str = "timezone = 'Europe/Vienna'";
const NEW_YORK: &str = "timezone = 'America/New_York'";
const SPLIT: Mains = Mains { phases: 2, volts: 120.0 };
const PUMP: &str = "[loads.pump]\nkind = 'interruptible'\nrun = '2h'\ndevice = { type = 'tasmota', topic = 'pump' }";

fn first_load(text: &str) -> Load {
    Config::example(text).loads.remove(0).0
}

fn assert_refused(text: &str, cause: &str) {
    let mistakes = Config::try_example(text).err().unwrap_or_else(|| panic!("accepted:\n{text}"));
    assert!(mistakes.contains(cause) && mistakes.lines().count() == 1, "{text}\n{mistakes}");
}

fn car(id: &str, keys: &str) -> String {
    format!("[loads.{id}]\nkind = 'ev'\nenergy_kwh = 10\ndevice = {{ type = 'evcc' }}\n{keys}\n")
}

#[test]
fn several_windows_are_sorted_and_may_touch() {
    for written in ["['22:00-06:00', '17:00-20:00', '6-8']", "'17:00-20:00, 06:00-08:00, 22:00-06:00'"] {
        let windows = first_load(&format!("{PUMP}\npower_kw = 1\nwindow = {written}")).windows;
        assert_eq!(
            Vec::from_iter(windows.iter().map(ToString::to_string)),
            ["06:00-08:00", "17:00-20:00", "22:00-06:00"]
        );
    }
}

#[test]
fn windows_that_cannot_each_give_a_job_are_refused() {
    for (windows, cause) in [
        ("['06:00-09:00', '08:00-12:00']", "\"06:00-09:00\" and \"08:00-12:00\", which overlap"),
        ("['22:00-07:00', '12:00-14:00', '06:00-09:00']", "\"06:00-09:00\" and \"22:00-07:00\", which overlap"),
        ("['00:00-24:00', '06:00-09:00']", "overlap"),
        ("['06:00-09:00', '17:00-18:00']", "does not fit window = \"17:00-18:00\" (1 h)"),
        ("['0-2', '3-5', '6-8', '9-11', '12-14', '15-17', '18-20']", "has 7 windows, and the limit is 6"),
        ("['06:00', '08:00']", "is not a window"),
        ("[]", "is not a window"),
    ] {
        assert_refused(&format!("{PUMP}\npower_kw = 1\nwindow = {windows}"), cause);
    }
    let fixed = |id: u8, windows| format!("[loads.l{id}]\nkind = 'fixed'\npower_kw = 1\nwindow = {windows}\n");
    assert_refused(&fixed(0, "['7-8', '17-20']"), "differ in length");
    assert_refused(&String::from_iter((0..26).map(|id| fixed(id, "['7-8', '17-18']"))), "each window counted as one");
    assert_refused(&car("car", "power_kw = 11\nwindow = ['0-6', '12-15']\ndeparture = '07:00'"), "there are several");
}

fn two_cars(one: &str, other: &str) -> String {
    car("zoe", &format!("power_kw = 11\n{one}")) + &car("golf", &format!("power_kw = 7.4\nphases = 2\n{other}"))
}

const IS_ZOE: &str = "plugged_in = { topic = 'vehicle', state_on = 'zoe' }";

#[test]
fn cars_at_one_charger_both_hear_its_power_but_only_their_own_plug_and_charge() {
    let config =
        Config::example(&format!("{}{PUMP}\npower_kw = 1", two_cars(IS_ZOE, "teslamate = { geofence = 'Home' }")));
    let shared: Vec<_> = config.loads.iter().map(|(load, _)| load.shared_device.clone()).collect();
    assert_eq!(shared, [Some("zoe".into()), Some("zoe".into()), None]);
    assert!(!config.loads[0].0.device.reports_charge && config.loads[1].0.device.reports_charge);
    let mut wiring = config.wiring();
    let mut hear = |topic: &str, payload: &str| wiring.decode(&Message::new(topic, payload)).readings;
    let [zoe, golf] = ["zoe", "golf"].map(|id| move |reading| (Subject::Load(id.into()), reading));
    let power = Reading::Power(Kw(7.0));
    assert_eq!(hear("evcc/loadpoints/1/chargePower", "7000"), [zoe(power), golf(power)]);
    assert_eq!(hear("evcc/loadpoints/1/connected", "true"), []);
    assert_eq!(hear("evcc/loadpoints/1/vehicleSoc", "50"), []);
    assert_eq!(hear("vehicle", "zoe"), [zoe(Reading::PluggedIn(true))]);
    assert_eq!(hear("teslamate/cars/1/plugged_in", "false"), [golf(Reading::PluggedIn(false))]);
    assert_eq!(hear("teslamate/cars/1/battery_level", "40"), [golf(Reading::StateOfCharge(Percent(40.0)))]);
}

#[test]
fn cars_that_cannot_be_told_apart_may_not_share_a_charger() {
    let is_golf = IS_ZOE.replace("zoe", "golf");
    assert_eq!(Config::example(&two_cars(IS_ZOE, &is_golf)).loads.len(), 2);
    let soc = "\nsoc.topic = 'soc'";
    for (text, cause) in [
        (two_cars(IS_ZOE, ""), "loads.golf: it shares its charger, which cannot tell the cars apart; add a sensor"),
        (two_cars("teslamate = { car = 1 }", &is_golf), "loads.zoe: it shares its charger"),
        (two_cars(IS_ZOE, &IS_ZOE.replace("'zoe'", "['golf', 'Zoe']")), "is also on for loads.zoe"),
        (two_cars(IS_ZOE, "plugged_in.topic = 'evcc/loadpoints/1/connected'"), "is on for any car"),
        (two_cars(&format!("{IS_ZOE}{soc}"), &format!("{is_golf}{soc}")), "soc is also that of loads.zoe"),
        (two_cars(IS_ZOE, &is_golf).replacen("'evcc'", "'evcc', release_mode = 'pv'", 1), "the same device"),
    ] {
        assert_refused(&text, cause);
    }
}

#[test]
fn the_supply_follows_the_time_zone_unless_the_file_says_otherwise() {
    let mains = |phases, volts| Mains { phases, volts };
    let three_clamps = "[meter.grid]\ntype = 'shelly-3em'\ntopic = 'em'";
    for (zone, keys, expected) in [
        ("Europe/Vienna", "", mains(3, 230.0)),
        ("America/Sao_Paulo", "volts = 127", mains(3, 127.0)),
        ("Europe/London", "phases = 1\nvolts = 240", mains(1, 240.0)),
        ("Europe/Oslo", "phases = 2", mains(2, 230.0)),
        ("Asia/Tokyo", "phases = 'Split phase'\nvolts = 200", mains(2, 100.0)),
        ("UTC", "phases = 'split'", SPLIT),
        ("America/Toronto", "", SPLIT),
        ("America/Indiana/Knox", "volts = 120", SPLIT),
        ("US/Pacific", "volts = 240", SPLIT),
        ("America/Chicago", "phases = 1\nvolts = 240", SPLIT),
        ("America/Chicago", "phases = 3\nvolts = 208", mains(3, 120.0)),
        ("America/Mexico_City", "phases = 1\nvolts = 127", mains(1, 127.0)),
        ("America/Chicago", &format!("volts = 240\n{three_clamps}"), SPLIT),
    ] {
        let config = Config::example(&format!("[home]\ntimezone = '{zone}'\n{keys}"));
        assert_eq!((config.home.mains, config.questions), (expected, vec![]), "{zone} {keys}");
    }
    for third in [three_clamps, &car("car", "power_kw = 11\nphases = 3"), &format!("{PUMP}\npower_kw = 1\nphase = 3")] {
        let config = Config::example(&format!("[home]\n{NEW_YORK}\n{third}"));
        assert_eq!(config.home.mains, mains(3, 230.0), "{third}");
        assert!(config.questions[0].starts_with("home: does this home have three phases"));
    }
}

#[test]
fn a_charger_gets_the_current_that_its_power_means_and_a_doubt_is_asked() {
    let [at_120, at_240, split] =
        ["volts = 120", "volts = 240", "phases = 'split'"].map(|key| format!("{NEW_YORK}\n{key}"));
    let one_phase = format!("{VIENNA}\nphases = 1");
    for (home, keys, phases, amps, asks) in [
        (VIENNA, "power_kw = 3.7", 1, 16.0, false),
        (VIENNA, "power_kw = 7.4", 1, 32.0, true),
        (VIENNA, "power_kw = 7.4\nphases = 2", 2, 16.0, false),
        (VIENNA, "power_kw = 11", 3, 16.0, false),
        (VIENNA, "power_kw = 22", 3, 31.0, false),
        (&one_phase, "power_kw = 7.4", 1, 32.0, false),
        (&at_240, "power_kw = 11.5", 2, 48.0, false),
        (&at_120, "power_kw = 11.5", 2, 48.0, false),
        (&at_240, "power_kw = 7.7\nphases = 1", 2, 32.0, false),
        (&at_240, "power_kw = 1.9\nfast_power_kw = 7.7", 2, 8.0, false),
        (&at_240, "power_kw = 1.44", 1, 12.0, false),
        (NEW_YORK, "power_kw = 1.92\nphases = 1", 1, 16.0, false),
        (NEW_YORK, "power_kw = 2.88", 2, 12.0, true),
        (&at_240, "power_kw = 2.88\nphases = 1", 2, 12.0, true),
        (&at_120, "power_kw = 2.88", 1, 24.0, true),
        (&split, "power_kw = 2.88\nphases = 1", 1, 24.0, false),
        (NEW_YORK, "power_kw = 3.7\nmin_amps = 16", 2, 15.0, true),
    ] {
        let config = Config::example(&format!("[home]\n{home}\n{}", car("car", keys)));
        let load = &config.loads[0].0;
        let supply = load.car().unwrap().supply;
        let found = (supply.phases, load.phases, supply.current_within(load.power).0, !config.questions.is_empty());
        assert_eq!(found, (phases, phases, amps, asks), "{home} {keys}");
    }
}

#[test]
fn a_load_draws_on_no_more_phases_than_the_home_has() {
    let one_phase = format!("{VIENNA}\nphases = 1");
    for (home, keys, expected) in [
        (VIENNA, "power_kw = 2", (None, 1)),
        (VIENNA, "power_kw = 6", (None, 3)),
        (VIENNA, "power_kw = 6\nphase = 3", (Some(2), 1)),
        (VIENNA, "power_kw = 6\nphase = 2\nphases = 2", (Some(1), 2)),
        (VIENNA, "power_kw = 6\nphase = 3\nphases = 2", (Some(2), 2)),
        (VIENNA, "power_kw = 3\nphases = 3", (None, 3)),
        (&one_phase, "power_kw = 6", (None, 1)),
        (NEW_YORK, "power_kw = 1.2\nphase = 2", (Some(1), 1)),
        (NEW_YORK, "power_kw = 4.5\nphase = 2\nphases = 1", (None, 2)),
    ] {
        let load = first_load(&format!("[home]\n{home}\n{PUMP}\n{keys}"));
        assert_eq!((load.phase, load.phases), expected, "{home} {keys}");
    }
    assert_refused(&format!("[home]\n{one_phase}\n{}", car("car", "power_kw = 11\nphases = 3")), "the home has only 1");
    assert_refused(&format!("[home]\n{one_phase}\n{PUMP}\npower_kw = 1\nphase = 2"), "the home has only 1");
    assert_refused(&format!("[home]\n{VIENNA}\nphases = 4"), "write 1, 2 or 3");
    assert_refused(&format!("[home]\n{NEW_YORK}\n{}", car("car", "power_kw = 0.5")), "cannot go below 0.72 kW");
}

#[test]
fn every_example_in_the_manual_is_valid_and_leaves_no_question() {
    let manual = include_str!("../../../docs/configuration.md");
    let blocks: Vec<_> = manual.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(blocks.len() >= 3);
    for block in blocks {
        assert_eq!(Config::example(block).questions, [""; 0]);
    }
}
