//! Critical-peak messages.

use super::*;
use crate::model::critical_peak::CriticalPeak;
use crate::sources::parse_critical_peak;

fn parse(payload: &str) -> Result<CriticalPeak, String> {
    parse_critical_peak(payload.as_bytes(), hour(10.0), chrono_tz::Tz::Europe__Vienna, "EUR")
}

#[test]
fn an_event_is_in_local_time_and_cancelling_keeps_the_part_that_has_passed() {
    let mut events = Series::default();
    let event = r#"{"start": "2026-03-10 16:00", "end": "2026-03-10T19:00:00Z", "price": 1.2}"#;
    parse(event).unwrap().apply(&mut events, hour(10.0));
    assert_eq!((events.points()[0].start, events.end()), (hour(16.0), Some(hour(20.0))));
    parse("OFF").unwrap().apply(&mut events, hour(17.0));
    assert_eq!((events.at(hour(16.5)), events.end()), (Some(Price(1.2)), Some(hour(17.0))));
}

#[test]
fn a_wrong_event_is_refused_with_its_cause() {
    for (payload, cause) in [
        ("ON", "is not an event"),
        (r#"{"end": "2026-03-10T12:00"}"#, "price is missing"),
        (r#"{"end": "2026-03-10T12:00", "price": 120}"#, "not plausible"),
        (r#"{"end": "2026-03-10T12:00", "price": "nan"}"#, "not plausible"),
        (r#"{"end": "2026-03-10T09:00", "price": 1}"#, "over already"),
        (r#"{"end": "2027-03-10T12:00", "price": 1}"#, "more than two days"),
        (r#"{"strat": "2026-03-10T11:00", "end": "2026-03-10T12:00", "price": 1}"#, "unknown key strat"),
    ] {
        assert!(parse(payload).unwrap_err().contains(cause), "{payload}");
    }
}
