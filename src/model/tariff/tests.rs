use super::*;
use crate::model::series::Point;
use crate::model::time::at;

fn spot() -> Tariffs {
    let import = Tariff { add: Price(0.1), vat: Percent(20.0), ..Tariff::market() };
    let export = Tariff { basis: Basis::ImportMarket, factor: 0.9, add: Price(-0.01), ..Tariff::market() };
    Tariffs { zone: Tz::Europe__Vienna, import, export, capacity: None }
}

fn minutes(start: &str, length: i64) -> Span {
    Span::starting(at(&format!("2026-{start}:00Z")), TimeDelta::minutes(length))
}

fn market(points: &[(&str, i64, f64)]) -> Market {
    let points = points.iter().map(|(start, length, price)| Point::new(minutes(start, *length), Price(*price)));
    Market { import: points.collect(), ..Market::default() }
}

#[track_caller]
fn assert_quote(quote: Quote, price: f64, estimated: bool) {
    assert!((quote.price.0 - price).abs() < 1e-12 && quote.estimated == estimated, "{quote:?}");
}

/// The estimate of the market's own price, before fees.
fn estimated(market: &Market, start: &str) -> f64 {
    let quote = Tariffs { import: Tariff::market(), ..spot() }.quote(market, Direction::Import, minutes(start, 60));
    assert!(quote.estimated);
    quote.price.0
}

#[test]
fn fees_and_vat_go_on_top_and_a_negative_price_stays_negative_both_ways() {
    let market = market(&[("03-10T10:00", 15, -0.6), ("03-10T10:15", 45, -0.2)]);
    assert_quote(spot().quote(&market, Direction::Import, minutes("03-10T10:00", 60)), -0.24, false);
    assert_quote(spot().quote(&market, Direction::Export, minutes("03-10T10:00", 60)), -0.28, false);
    assert_quote(spot().quote(&market, Direction::Import, minutes("03-10T10:15", 0)), -0.12, false);
}

#[test]
fn a_critical_peak_replaces_the_billed_import_price_for_just_its_own_time() {
    let mut market = market(&[("03-10T10:00", 60, 0.15)]);
    market.critical.insert(Point::new(minutes("03-10T10:30", 90), Price(1.0)));
    assert_quote(spot().quote(&market, Direction::Import, minutes("03-10T10:00", 60)), 0.65, false);
    assert_quote(spot().quote(&market, Direction::Import, minutes("03-10T11:00", 60)), 1.0, false);
    assert_quote(spot().quote(&market, Direction::Export, minutes("03-10T10:00", 60)), 0.125, false);
}

#[test]
fn an_estimate_follows_the_local_time_of_day_across_a_clock_change() {
    let saturday = market(&[("03-28T16:00", 60, 0.05), ("03-28T17:00", 60, 0.4)]);
    assert!((estimated(&saturday, "03-29T16:00") - 0.4).abs() < 1e-12);
}

#[test]
fn a_monday_is_estimated_more_from_friday_than_from_the_weekend() {
    let history = market(&[("03-06T10:00", 60, 0.3), ("03-07T10:00", 60, 0.0), ("03-08T10:00", 60, 0.0)]);
    assert!(estimated(&history, "03-09T10:00") > 0.15);
}

#[test]
fn with_no_history_or_only_free_hours_the_night_is_cheaper_than_the_evening_and_neither_is_free() {
    for history in [Market::default(), market(&[("03-09T11:00", 60, 0.0)])] {
        let (night, evening) = (estimated(&history, "03-10T02:00"), estimated(&history, "03-10T17:00"));
        assert!(0.05 < night && night < evening && evening < 0.5, "{night} {evening}");
    }
}

#[test]
fn the_last_known_prices_outlive_a_long_outage() {
    let mut history = market(&[("01-01T10:00", 60, 0.9), ("02-02T10:00", 60, 0.07)]);
    history.forget_old(at("2026-03-20T00:00:00Z"));
    assert_eq!(history.import.points().len(), 1);
    assert!((estimated(&history, "03-20T10:00") - 0.07).abs() < 1e-12);
}

#[test]
fn the_own_step_is_the_finest_of_the_prices_ahead() {
    let now = at("2026-03-10T10:20:00Z");
    for (points, step) in [
        (&[("03-09T10:00", 15, 0.1), ("03-10T10:00", 60, 0.1)][..], SlotLength::Hour),
        (&[("03-10T10:00", 60, 0.1), ("03-10T11:00", 15, 0.1)], SlotLength::Quarter),
        (&[("03-01T10:00", 30, 0.1)], SlotLength::Half),
    ] {
        assert_eq!(spot().own_step(&market(points), now), step);
    }
}

#[test]
fn a_billing_period_is_the_local_calendar_month() {
    let capacity = CapacityTariff { per_kw: Money(4.0), interval: SlotLength::Quarter, included: Kw::ZERO };
    let march = Span::new(at("2026-02-28T23:00:00Z"), at("2026-03-31T22:00:00Z"));
    assert_eq!(capacity.period_at(Tz::Europe__Vienna, march.start), march);
    assert_eq!(capacity.period_at(Tz::Europe__Vienna, march.end).start, march.end);
}
