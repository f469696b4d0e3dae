//! What holds for every reply, however it is damaged.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::parsers::{self, parse};
use super::*;
use crate::model::critical_peak::CriticalPeak;
use crate::sources::parse_critical_peak;

fn replies() -> Vec<(&'static str, Option<&'static str>, String)> {
    let entsoe = parsers::entsoe("2026-03-10T10:00Z", "2026-03-10T11:00Z", &[(parsers::A03, "PT15M", &[(1, 9.5)])]);
    vec![
        ("awattar", None, awattar(today(), 3, 80.5)),
        ("energy-charts", None, parsers::CHARTS.to_owned()),
        ("nordpool", Some("SE3"), parsers::NORDPOOL.to_owned()),
        ("entsoe", Some("AT"), entsoe),
        ("octopus", None, parsers::OCTOPUS.to_owned()),
        ("tibber", None, parsers::TIBBER.to_owned()),
        ("energi-data-service", Some("DK1"), parsers::ENERGI.to_owned()),
        ("forecast-solar", None, parsers::FORECAST_SOLAR.to_owned()),
        ("open-meteo", None, parsers::OPEN_METEO.to_owned()),
        ("solcast", None, solcast(today(), 1.5)),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_reply_with_a_wild_figure_is_refused_or_gives_ordered_plausible_points(
        (source, area, mut body) in select(replies()),
        place: Index,
        wild in select(vec!["0", "9", "", "-1", "1e308", "99999999999999999999", "9999", "null", "é", "\""]),
    ) {
        let digits: Vec<_> = body.match_indices(|c: char| c.is_ascii_digit()).map(|(offset, _)| offset).collect();
        let offset = *place.get(&digits);
        body.replace_range(offset..=offset, wild);
        if let Ok(reading) = parse(source, area, &body) {
            let points = reading.series.points();
            prop_assert!(points.iter().all(|point| point.start < point.end && point.value.mean.abs() <= 2000.0));
            prop_assert!(points.array_windows().all(|[a, b]| a.end <= b.start));
        }
    }

    #[test]
    fn a_reply_that_is_cut_off_is_always_refused((source, area, body) in select(replies()), cut: Index) {
        prop_assert!(parse(source, area, &body).is_ok());
        prop_assert!(parse(source, area, &body[..=cut.index(body.len() - 1)]).is_err());
    }

    #[test]
    fn prices_come_back_as_they_were_sent_in_whatever_order(
        rows in prop::collection::vec(-50_000..400_000_i32, 2..101)
            .prop_flat_map(|cents| Just(Vec::from_iter((0_i64..).zip(cents))).prop_shuffle()),
    ) {
        let start = |quarter: i64| today() + TimeDelta::minutes(15 * quarter);
        let (times, prices): (Vec<_>, Vec<_>) =
            rows.iter().map(|(quarter, cents)| (start(*quarter).timestamp(), f64::from(*cents) / 100.0)).unzip();
        let body = json!({"unix_seconds": times, "price": prices}).to_string();
        let series = parse("energy-charts", None, &body).unwrap().series;
        prop_assert_eq!(series.end(), Some(start(rows.len() as i64)));
        for (quarter, cents) in rows {
            prop_assert_eq!(series.at(start(quarter)).unwrap().mean, f64::from(cents) / 100_000.0);
        }
    }

    #[test]
    fn a_critical_peak_with_any_end_is_refused_or_ends_soon(end in "[-0-9T:+. /aZé]{0,30}|2026-03-1[0-9]T[0-2][0-9]") {
        let payload = json!({"end": end, "price": 1}).to_string();
        if let Ok(CriticalPeak::Announce(event)) =
            parse_critical_peak(payload.as_bytes(), today(), chrono_tz::Tz::UTC, "EUR")
        {
            prop_assert!(today() < event.end && event.end <= hour(48.0));
        }
    }
}
