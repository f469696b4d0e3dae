use chrono::{Datelike, Timelike};

use super::*;
use crate::model::series::Point;
use crate::model::solar::{Location, Plane};
use crate::model::time::at;

const ZONE: Tz = Tz::Europe__Vienna;

/// Counted from midnight UTC on Monday, 1 June 2026.
fn hour(hours: i64) -> Span {
    Span::starting(at("2026-06-01T00:00:00Z") + TimeDelta::hours(hours), TimeDelta::hours(1))
}

fn live(forecaster: &mut Forecaster, hours: std::ops::Range<i64>, base_and_pv: impl Fn(Time) -> (f64, Option<f64>)) {
    for span in SlotLength::Quarter.slots_over(Span::new(hour(hours.start).start, hour(hours.end).start)) {
        let (base, pv) = base_and_pv(span.start);
        forecaster.learn(Observation::if_complete(span, Some(Kw(base - pv.unwrap_or(0.0))), pv.map(Kw)).unwrap());
    }
}

fn sun(time: Time) -> f64 {
    if (6..16).contains(&time.hour()) { 3.0 } else { 0.0 }
}

fn with_forecast(days: i64) -> Forecaster {
    let mut forecaster = Forecaster::new(ZONE, Some(PvArray::default()), Kw(0.4));
    let series = (0..days * 24).map(hour).map(|span| Point::new(span, Kw(sun(span.start)).into())).collect();
    forecaster.set_pv_forecast(hour(0).start, &series);
    forecaster
}

fn seen_from(forecaster: &Forecaster, now: i64, hours: i64) -> Outlook {
    forecaster.outlook(hour(now).start, hour(hours))
}

#[track_caller]
fn assert_near(power: Kw, expected: f64, tolerance: f64) {
    assert!((power.0 - expected).abs() <= tolerance, "{power:?} is not {expected}");
}

#[test]
fn before_any_learning_the_outlook_is_exactly_what_was_configured_and_forecast() {
    let odd = Span::new(hour(8).start + TimeDelta::minutes(7), hour(9).end);
    let outlook = with_forecast(1).outlook(odd.start, odd);
    assert_eq!((outlook.base, outlook.pv, outlook.pv_estimated), (Kw(0.4), Kw(3.0), false));

    let shape = DailyShape::new((0..24).map(|hour| Kw(f64::from(hour) / 10.0)).collect()).unwrap();
    assert_eq!(seen_from(&Forecaster::new(ZONE, None, shape), 0, 5), Outlook { base: Kw(0.7), ..Outlook::default() });
    assert_eq!(DailyShape::new(vec![Kw(1.0); 25]), None);
}

#[test]
fn base_load_is_learned_by_time_of_day_and_kind_of_day_without_the_sun() {
    let mut forecaster = with_forecast(70);
    live(&mut forecaster, 0..24 * 63, |time| {
        let lunch = if time.weekday().number_from_monday() > 5 { 3.0 } else { 1.0 };
        (if time.hour() == 10 { lunch } else { 0.2 }, Some(sun(time)))
    });
    let base = |day: i64, hours: i64| seen_from(&forecaster, 24 * 63, 24 * day + hours).base;
    assert_near(base(64, 13), 0.2, 0.01);
    assert!(base(68, 10) > base(64, 10) + Kw(0.8));
    let score = forecaster.accuracy().base_12h_ahead.unwrap();
    assert!(score.forecast.root_mean_square_kw < score.same_as_yesterday.root_mean_square_kw);
}

#[test]
fn an_unusual_load_raises_the_next_hour_but_not_the_evening() {
    let mut forecaster = Forecaster::new(ZONE, None, Kw(0.4));
    live(&mut forecaster, 8..9, |_| (2.4, None));
    assert!(seen_from(&forecaster, 9, 9).base > Kw(1.2));
    assert_near(seen_from(&forecaster, 9, 18).base, 0.4, 0.01);
}

#[test]
fn morning_shade_is_learned_and_leaves_the_afternoon_alone() {
    let mut forecaster = with_forecast(41);
    live(&mut forecaster, 0..24 * 40, |time| (0.4, Some(if time.hour() == 7 { 1.0 } else { sun(time) })));
    assert_near(seen_from(&forecaster, 24 * 40, 24 * 40 + 7).pv, 1.0, 0.2);
    assert_near(seen_from(&forecaster, 24 * 40, 24 * 40 + 13).pv, 3.0, 0.01);
}

#[test]
fn a_dark_morning_lowers_the_next_hours_but_not_tomorrow() {
    let mut forecaster = with_forecast(2);
    live(&mut forecaster, 6..9, |_| (0.4, Some(0.3)));
    let next = seen_from(&forecaster, 9, 9);
    assert!(next.pv < Kw(1.0) && next.pv_low < next.pv);
    assert_near(seen_from(&forecaster, 9, 24 + 12).pv, 3.0, 0.02);
}

#[test]
fn a_correction_never_promises_more_than_the_inverter_or_raises_the_reliable_sun() {
    let array = PvArray { inverter: Some(Kw(4.0)), ..PvArray::default() };
    let mut forecaster = Forecaster::new(ZONE, Some(array), Kw(0.4));
    let point = |mean| PvEstimate { mean: Kw(mean), low: Some(Kw(0.5)), high: None };
    let series = [Point::new(hour(8), point(1.0)), Point::new(hour(9), point(3.5))].into_iter().collect();
    forecaster.set_pv_forecast(hour(8).start, &series);
    live(&mut forecaster, 8..9, |_| (0.4, Some(3.0)));
    let outlook = seen_from(&forecaster, 9, 9);
    assert_eq!((outlook.pv, outlook.pv_low), (Kw(4.0), Kw(0.5)));
}

#[test]
fn with_no_forecast_a_damped_clear_sky_is_expected_and_nothing_relies_on_it() {
    let array = PvArray {
        location: Some(Location { latitude: 48.2, longitude: 16.4 }),
        planes: vec![Plane { peak: Kw(10.0), tilt: 30.0, azimuth: 180.0 }],
        inverter: None,
    };
    let forecaster = Forecaster::new(ZONE, Some(array), Kw(0.4));
    let noon = seen_from(&forecaster, 0, 10);
    assert_near(noon.pv, 5.0, 1.0);
    assert_eq!((noon.pv_low, noon.pv_estimated), (Kw::ZERO, true));
    assert_eq!(seen_from(&forecaster, 0, 23).pv, Kw::ZERO);
}

#[test]
fn with_no_location_an_old_forecast_stands_in_until_production_is_known() {
    let mut forecaster = with_forecast(1);
    let stale = seen_from(&forecaster, 24 * 5, 24 * 5 + 10);
    assert!(stale.pv_estimated && Kw(1.0) < stale.pv && stale.pv < Kw(3.0));
    live(&mut forecaster, 24 * 5..24 * 8, |time| (0.4, Some(sun(time) / 3.0)));
    assert_near(seen_from(&forecaster, 24 * 8, 24 * 8 + 10).pv, 1.0, 0.02);
}

#[test]
fn production_that_is_no_longer_measured_is_not_expected_for_ever() {
    let mut forecaster = Forecaster::new(ZONE, None, Kw(0.4));
    live(&mut forecaster, 0..48, |time| (0.4, Some(sun(time))));
    assert_near(seen_from(&forecaster, 48, 58).pv, 3.0, 0.1);
    assert_eq!(seen_from(&forecaster, 24 * 30, 24 * 30 + 10).pv, Kw::ZERO);
}

#[test]
fn repeated_and_wild_observations_teach_nothing() {
    let mut forecaster = with_forecast(1);
    live(&mut forecaster, 0..2, |_| (1.0, None));
    let before = forecaster.state().clone();
    live(&mut forecaster, 1..2, |_| (5.0, None));
    live(&mut forecaster, 2..3, |_| (f64::NAN, None));
    live(&mut forecaster, 3..4, |_| (1.0, Some(1e9)));
    assert_eq!(forecaster.state(), &before);
}

#[test]
fn learning_goes_on_after_a_clock_that_was_years_ahead() {
    let mut forecaster = Forecaster::new(ZONE, None, Kw(0.4));
    live(&mut forecaster, 24_000..24_001, |_| (0.4, None));
    live(&mut forecaster, 0..24 * 7, |_| (1.0, None));
    assert_near(seen_from(&forecaster, 24 * 7, 24 * 7 + 12).base, 1.0, 0.1);
}

#[test]
fn the_state_stays_small_and_survives_a_restart() {
    let mut forecaster = with_forecast(2);
    live(&mut forecaster, 0..24 * 100, |time| (f64::from(time.ordinal() % 7) / 7.0, Some(sun(time) / 1.3)));
    let text = serde_json::to_string(forecaster.state()).unwrap();
    assert!(text.len() < 40_000, "{}", text.len());
    let restored =
        Forecaster::new(ZONE, Some(PvArray::default()), Kw(0.4)).with_state(serde_json::from_str(&text).unwrap());
    assert_eq!(seen_from(&restored, 2400, 2410), seen_from(&forecaster, 2400, 2410));
    assert_eq!(restored.accuracy(), forecaster.accuracy());
}

#[test]
fn history_fills_in_the_times_of_day_that_were_not_seen_live() {
    let mut forecaster = Forecaster::new(ZONE, Some(PvArray::default()), Kw(0.4));
    live(&mut forecaster, 682..683, |_| (3.0, Some(1.0)));
    let seen_live = seen_from(&forecaster, 800, 826);
    assert!(forecaster.lacks_history());
    let past =
        |span: Span| Observation { span, grid_less_loads: Kw(1.2 - sun(span.start)), pv: Some(Kw(sun(span.start))) };
    forecaster.learn_history(&(0..672).map(hour).map(past).collect::<Vec<_>>());
    assert_eq!((seen_from(&forecaster, 800, 826), forecaster.lacks_history()), (seen_live, false));
    assert_near(seen_from(&forecaster, 800, 828).base, 1.2, 0.02);
    assert_near(seen_from(&forecaster, 800, 828).pv, 3.0, 0.02);
    assert!(forecaster.accuracy().base_1h_ahead.is_none());
}
