//! What holds for every request, in the parser and in the controller behind it.

use chrono::TimeDelta;
use proptest::prelude::*;
use proptest::sample::select;

use super::{for_home, for_load};
use crate::config::Config;
use crate::control::{Action, Controller, Event, Recalled, Refusal, Request, State};
use crate::model::critical_peak::CriticalPeak;
use crate::model::time::{Time, at};
use crate::mqtt::{self, Message};
use crate::planner::Stop;
use crate::text::extremes;

const HOME: &str = "[planner]\neffort = 0.01\n\
    [loads.car]\nkind = 'ev'\npower_kw = 11\ncapacity_kwh = 60\nenergy_kwh = 20\ndeparture = '07:00'\n\
    device = { type = 'go-e', topic = 'car' }\n\
    [loads.pump]\nkind = 'interruptible'\npower_kw = 1\nrun = '1h'\ndevice = { type = 'tasmota', topic = 'pump' }\n\
    [loads.washer]\nkind = 'uninterruptible'\npower_kw = 2\nrun = '2h'\ndevice = { type = 'tasmota', topic = 'washer' }";

const DEADLINES: &[&str] = &[
    "@:@",
    "@h",
    "@s@ms",
    "@y@w@d",
    "@ns",
    "@-03-11T07:00:00Z",
    "2026-03-11T23:59:60+@:00",
    "2026-03-11T07:00:00.@Z",
    "9999-12-31T23:59:60-23:59",
    "0000-01-01T00:00:00+23:59",
    r#"{"deadline": "@h", "run": "@m"}"#,
    r#"{"deadline": "6d", "run": "@ns"}"#,
    r#"{"deadline": "6d", "energy_kwh": @}"#,
    "cancel",
];
const MODES: &[&str] = &["on", r#"{"mode": "on", "for": "@d"}"#, r#"{"mode": "off", "for": "@s@ns"}"#];
const PEAKS: &[&str] = &[
    r#"{"end": "2026-03-10T@:@", "price": @}"#,
    r#"{"end": "2026-03-11T20:00", "price": "@"}"#,
    r#"{"start": "@-03-10", "end": "2026-03-11", "price": 1}"#,
    r#"{"start": @, "end": @, "price": 1}"#,
    r#"{"start": "2026-03-10 20:00", "end": "@/@/@ @:@ +@", "price": 1}"#,
    "OFF",
];

fn start() -> Time {
    at("2026-03-10T10:00:00Z")
}

fn verbs_and_payloads() -> impl Strategy<Value = (&'static str, Vec<u8>)> {
    let verb = |verb: &'static str, forms| (Just(verb), extremes::bytes(forms));
    prop_oneof![
        4 => verb("request", DEADLINES),
        1 => verb("mode", MODES),
        1 => verb("fast_charge", &["ON", "OFF", r#"{"energy_kwh": @}"#]),
        1 => verb("target", &["@", "@ %"]),
        1 => verb("departure", &["@", "@:@", "@.@.@pm", "usual"]),
        1 => verb("run_now", &["PRESS"]),
    ]
}

/// Carries out the requests and lives on for a day. What is stored meanwhile must open again.
fn live_through(config: &Config, requests: Vec<Request>) -> Vec<Result<(), Refusal>> {
    let mut controller = Controller::new(config.settings(), Recalled::default(), start());
    let mut actions = controller.handle(start(), Event::Reachable(config.settings().subjects(), true));
    let mut outcomes = Vec::new();
    for request in requests {
        let (outcome, more) = controller.request(start(), request);
        outcomes.push(outcome);
        actions.extend(more);
    }
    actions.extend(controller.handle(start(), Event::SourcesTried));
    for now in [0, 1, 24 * 60].map(|minutes| start() + TimeDelta::minutes(minutes)) {
        actions.extend(controller.handle(now, Event::Wake));
        for action in std::mem::take(&mut actions) {
            match action {
                Action::Plan(input) => {
                    let schedule = input.solve(Stop::default());
                    actions.extend(controller.handle(now, Event::Planned(Box::new(schedule))));
                }
                Action::Save(checkpoint) => {
                    serde_json::from_str::<State>(&serde_json::to_string(&checkpoint.state).unwrap()).unwrap();
                }
                _ => {}
            }
        }
        assert!(controller.wake() > now, "it would spin at {now}");
        assert!(controller.view(now).loads.iter().all(|load| load.power_kw.0.is_finite()));
    }
    outcomes
}

#[test]
fn a_deadline_too_far_for_any_clock_is_refused() {
    for deadline in ["18446744073709551615s1000ms", "+262142-01-01T00:00:00Z", "1e308h"] {
        assert!(for_load("request", deadline.as_bytes()).unwrap().unwrap_err().contains("is not understood"));
    }
    let request =
        |deadline: &str| Request::Load("pump".into(), for_load("request", deadline.as_bytes()).unwrap().unwrap());
    let outcomes = live_through(&Config::example(HOME), ["9999-12-31T23:59:59Z", "366d", "6d"].map(request).into());
    assert_eq!(Vec::from_iter(outcomes.iter().map(Result::is_ok)), [false, false, true]);
}

#[test]
fn a_time_whose_offset_is_a_huge_negative_number_is_refused() {
    for start_time in ["2013-03- 1T2--231184467429496729", "2026-7-06--0854771844674407370:601613587"] {
        let payload = format!(r#"{{"start": "{start_time}", "end": "2026-03-11", "price": 1}}"#);
        let outcome = for_home("critical_peak", payload.as_bytes(), &Config::example("").home, start());
        assert!(outcome.unwrap().unwrap_err().starts_with("start is not a time"));
    }
}

proptest! {
    #![proptest_config(extremes::seeded(300))]

    #[test]
    fn no_requests_to_a_load_upset_the_controller(
        load in select(&["car", "car", "pump", "washer"][..]),
        sent in prop::collection::vec(verbs_and_payloads(), 1..8),
    ) {
        let config = Config::example(HOME);
        let mut requests = Vec::new();
        for (verb, payload) in sent.into_iter().filter(|(_, payload)| !payload.is_empty()) {
            let over_http = for_load(verb, &payload).unwrap().map(|request| Request::Load(load.into(), request));
            let message = Message::new(format!("w/{load}/{verb}/set"), payload);
            prop_assert_eq!(mqtt::requests::read(&message, "w", &config.home, start()), Some(over_http.clone()));
            prop_assert!(!over_http.as_ref().is_err_and(|refusal| refusal.contains(char::is_control)));
            requests.extend(over_http);
        }
        live_through(&config, requests);
    }

    #[test]
    fn a_critical_peak_is_refused_or_is_near_and_plausible(sent in prop::collection::vec(extremes::bytes(PEAKS), 1..8)) {
        let config = Config::example(HOME);
        let read = |payload: &Vec<u8>| for_home("critical_peak", payload, &config.home, start()).unwrap().ok();
        let requests: Vec<_> = sent.iter().filter_map(read).collect();
        for request in &requests {
            if let Request::CriticalPeak(CriticalPeak::Announce(event)) = request {
                prop_assert!(event.start < event.end && event.end <= start() + TimeDelta::days(33));
                prop_assert!(event.value.0.abs() < 1000.0);
            }
        }
        prop_assert!(live_through(&config, requests).iter().all(Result::is_ok));
    }
}
