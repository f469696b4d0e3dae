//! Requests as text. MQTT, the HTTP API and the commands take the same verbs and payloads.

#[cfg(test)]
mod properties;

use chrono::{DateTime, TimeDelta};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::config::home::Home;
use crate::config::values::{parse_duration, parse_time_of_day};
use crate::control::{Deadline, LoadRequest, OneOff, Request};
use crate::model::time::Time;
use crate::model::units::{Kwh, Percent};
use crate::sources::parse_critical_peak;
use crate::text::{decode, excerpt};

pub const LARGEST_REQUEST: usize = 4096;

/// None for an unknown verb.
pub fn for_home(verb: &str, payload: &[u8], home: &Home, now: Time) -> Option<Result<Request, String>> {
    match verb {
        "replan" => Some(Ok(Request::Replan)),
        "critical_peak" => {
            Some(parse_critical_peak(payload, now, home.zone, &home.currency).map(Request::CriticalPeak))
        }
        _ => None,
    }
}

/// None for an unknown verb.
pub fn for_load(verb: &str, payload: &[u8]) -> Option<Result<LoadRequest, String>> {
    type Parse = fn(&str) -> Option<LoadRequest>;
    let (parse, forms): (Parse, &str) = match verb {
        "fast_charge" => (fast_charge, r#"ON, OFF or {"energy_kwh": 10}"#),
        "mode" => (mode, r#"auto, on, off, hands-off or {"mode": "off", "for": "2h"}"#),
        "run_now" => (|word| is_one_of(word, &["press", "on"]).then_some(LoadRequest::RunNow), "PRESS"),
        "request" => (one_off, r#"07:00, cancel or {"deadline": "07:00", "run": "2h"}"#),
        "target" => (target, "a percentage, such as 80"),
        "departure" => (departure, "a time such as 06:30, or usual"),
        _ => return None,
    };
    if payload.len() > LARGEST_REQUEST {
        return Some(Err(format!("it is larger than the limit of {LARGEST_REQUEST} bytes")));
    }
    let text = decode(payload);
    Some(
        parse(text.trim().trim_matches('"'))
            .ok_or_else(|| format!("\"{}\" is not understood; send {forms}", excerpt(&text))),
    )
}

fn is_one_of(word: &str, words: &[&str]) -> bool {
    words.iter().any(|known| word.eq_ignore_ascii_case(known))
}

/// Only an object counts; serde would also fill a struct from a list.
fn object<T: DeserializeOwned>(text: &str) -> Option<T> {
    serde_json::from_str(text).ok().filter(|_| text.starts_with('{'))
}

/// The outer none is a length that could not be read.
fn optional_length(text: Option<String>) -> Option<Option<TimeDelta>> {
    text.map_or(Some(None), |text| parse_duration(&text).map(Some))
}

fn fast_charge(text: &str) -> Option<LoadRequest> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Body {
        energy_kwh: Kwh,
    }
    match text {
        _ if is_one_of(text, &["on"]) => Some(LoadRequest::FastCharge(None)),
        _ if is_one_of(text, &["off"]) => Some(LoadRequest::StopFastCharge),
        _ => object(text).map(|body: Body| LoadRequest::FastCharge(Some(body.energy_kwh))),
    }
}

fn mode(text: &str) -> Option<LoadRequest> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Body {
        mode: String,
        r#for: Option<String>,
    }
    let body = object(text).unwrap_or_else(|| Body { mode: text.to_owned(), r#for: None });
    Some(LoadRequest::Mode(body.mode.parse().ok()?, optional_length(body.r#for)?))
}

fn one_off(text: &str) -> Option<LoadRequest> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Body {
        deadline: String,
        run: Option<String>,
        energy_kwh: Option<Kwh>,
    }
    if is_one_of(text, &["cancel", "off"]) {
        return Some(LoadRequest::Cancel);
    }
    let body = object(text).unwrap_or_else(|| Body { deadline: text.to_owned(), run: None, energy_kwh: None });
    let deadline = (DateTime::parse_from_rfc3339(&body.deadline).ok().map(|time| Deadline::At(time.to_utc())))
        .or_else(|| parse_time_of_day(&body.deadline).map(Deadline::Next))
        .or_else(|| parse_duration(&body.deadline).map(Deadline::In))?;
    Some(LoadRequest::Job(OneOff { deadline, run: optional_length(body.run)?, energy: body.energy_kwh }))
}

fn target(text: &str) -> Option<LoadRequest> {
    let percent = text.trim_end_matches(['%', ' ']).parse().ok().filter(|percent: &f64| percent.is_finite())?;
    Some(LoadRequest::TargetCharge(Percent(percent)))
}

fn departure(text: &str) -> Option<LoadRequest> {
    let time = if is_one_of(text, &["usual"]) { None } else { Some(parse_time_of_day(text)?) };
    Some(LoadRequest::Departure(time))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Mode;

    #[test]
    fn each_form_of_a_request_is_understood() {
        let seven = Deadline::Next("07:00".parse().unwrap());
        for (verb, payload, expected) in [
            ("fast_charge", "ON", LoadRequest::FastCharge(None)),
            ("fast_charge", " off\r\n", LoadRequest::StopFastCharge),
            ("fast_charge", r#"{"energy_kwh": 10}"#, LoadRequest::FastCharge(Some(Kwh(10.0)))),
            ("mode", "Hands off", LoadRequest::Mode(Mode::HandsOff, None)),
            ("mode", r#"{"mode": "off", "for": "1h30m"}"#, LoadRequest::Mode(Mode::Off, Some(TimeDelta::minutes(90)))),
            ("request", "7:00", LoadRequest::Job(OneOff { deadline: seven, run: None, energy: None })),
            ("request", "cancel", LoadRequest::Cancel),
            ("target", "90 %", LoadRequest::TargetCharge(Percent(90.0))),
            ("departure", "usual", LoadRequest::Departure(None)),
        ] {
            assert_eq!(for_load(verb, payload.as_bytes()), Some(Ok(expected)), "{payload}");
        }
    }

    #[test]
    fn junk_is_refused_with_the_forms_that_would_work() {
        let long = "x".repeat(LARGEST_REQUEST + 1);
        for junk in
            [b"toggle".as_slice(), b"{}", b"[10]", br#"{"energy_kwh": "a"}"#, br#"{"energy": 1}"#, b"\xff\x00\xfe"]
        {
            assert!(for_load("fast_charge", junk).unwrap().unwrap_err().contains("send ON, OFF"));
        }
        assert!(for_load("mode", long.as_bytes()).unwrap().unwrap_err().contains("limit"));
    }
}
