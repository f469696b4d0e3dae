//! Prices, savings, peaks and reports.

use super::*;
use crate::model::time::SlotLength;
use crate::model::units::Money;

fn savings(totals: Totals) -> (f64, f64) {
    (totals.shifting_saving.0, totals.solar_saving.0)
}

#[test]
fn a_shift_is_credited_to_the_day_on_which_the_load_ran() {
    let mut bench = Bench::with(settings(COUNTERS), cheap_nights);
    bench.advance(minute(120));
    bench.deliver(minutes(60, 120), minutes(-240, -180), 10.0);
    let report = bench.report(Grouping::Day);
    assert_eq!(report.periods.len(), 1);
    assert_eq!((report.periods[0].period.as_str(), savings(report.total)), ("2026-06-01", (3.0, 0.0)));
    assert_eq!(bench.ledger.today(minute(120)), report.total);
}

#[test]
fn a_load_moved_into_the_sun_saves_the_gap_between_the_prices_and_solar_is_kept_apart() {
    let mut bench = Bench::with(LedgerSettings { has_pv: true, ..settings(COUNTERS) }, cheap_nights);
    // Of 3 kWh of sun, the house takes 0.5, the load 2, and 0.5 is exported.
    for (time, share) in [(720, 0.0), (735, 1.0)] {
        bench.import(minute(time), 100.0);
        bench.hear(minute(time), Subject::Grid, Reading::ExportCounter(Kwh(10.0 + 0.5 * share)));
        bench.hear(minute(time), Subject::Pv, Reading::Counter(Kwh(10.0 + 3.0 * share)));
    }
    bench.deliver(minutes(720, 735), minutes(420, 435), 2.0);
    let total = bench.total();
    assert_eq!(savings(total), (0.64, 0.4));
    assert_eq!((total.self_consumption_ratio, total.export_credit), (Some(2.5 / 3.0), Money(0.04)));
}

#[test]
fn a_late_price_corrects_only_the_rows_that_were_booked_on_an_estimate() {
    let mut bench = Bench::with(settings(COUNTERS), |span| quotes(0.2, span.start >= minute(15)));
    for time in [0, 15, 30] {
        bench.import(minute(time), 100.0 + time as f64 / 15.0);
    }
    bench.restart();
    bench.ledger.reprice(&|_| quotes(0.9, true));
    assert_eq!((bench.total().import_cost, bench.total().estimated_slots), (Money(0.4), 1));
    bench.ledger.reprice(&|_| quotes(0.5, false));
    assert_eq!((bench.total().import_cost, bench.total().estimated_slots), (Money(0.7), 0));
}

#[test]
fn a_row_that_was_opened_ahead_of_time_gets_the_price_of_its_own_time() {
    let mut bench = Bench::new(COUNTERS);
    bench.advance(minute(15));
    bench.deliver(minutes(0, 15), minutes(600, 615), 1.0);
    bench.prices = cheap_nights;
    bench.advance(minute(600));
    assert_eq!(bench.row(600).import_price.price, Price(0.4));
}

#[test]
fn the_peak_and_the_lifetime_totals_outlive_restarts_and_the_rows_in_memory() {
    let capacity = CapacityTariff { per_kw: Money(4.0), interval: SlotLength::Hour, included: Kw::ZERO };
    let mut bench = Bench::with(LedgerSettings { capacity: Some(capacity), ..settings(COUNTERS) }, flat);
    let mut counter = 100.0;
    for time in (0..=31 * DAY).step_by(15) {
        counter += if time == DAY + 30 { 2.25 } else { 0.25 };
        bench.import(minute(time), counter);
        if time == 29 * DAY {
            bench.restart();
            assert_eq!(bench.ledger.period_peak(minute(time)), Kw(3.0));
        }
    }
    assert_eq!(bench.ledger.period_peak(minute(31 * DAY)), Kw(1.0));
    assert_eq!(bench.ledger.lifetime(), bench.total());
    assert!(bench.ledger.book.over(ALL_TIME).count() < 17 * 96);
}

#[test]
fn days_follow_the_homes_clock_when_it_changes() {
    let mut bench = Bench::new(COUNTERS);
    bench.import(at("2026-10-23T22:00:00Z"), 100.0);
    bench.import(at("2026-10-25T23:00:00Z"), 149.0);
    let days = bench.report(Grouping::Day).periods;
    let imports: Vec<_> = days.iter().map(|day| (day.period.as_str(), day.totals.import_kwh.0)).collect();
    assert_eq!(imports, [("2026-10-24", 24.0), ("2026-10-25", 25.0)]);
    assert_eq!(bench.report(Grouping::Month).periods[0].end, at("2026-10-31T23:00:00Z"));
}

#[test]
fn the_table_rounds_and_explains_its_marks_and_csv_and_json_do_not_round() {
    let mut bench = Bench::new(COUNTERS);
    bench.import(minute(0), 100.0);
    bench.import(minute(30), 102.5);
    let report = bench.report(Grouping::Day);
    let table = report.table();
    let lines: Vec<_> = table.lines().collect();
    assert_eq!(lines[2], "2026-06-01    2.50    0.00  0.00         -  0.78     0.00      0.78      0.00      0.00 ~");
    assert!(lines[3].starts_with("Total") && lines[4].starts_with("~ some energy"));
    assert_eq!(report.csv().lines().nth(1), Some("2026-06-01,2.5,0,0,0,,0,0,0.78425,0,0.78425,0,0,2,0"));
    assert_eq!(serde_json::to_value(&report).unwrap()["total"]["import_cost"], 0.78425);
    let slots = bench.report(Grouping::Slot).csv();
    assert!(
        slots.contains(",import_price,export_price\n2026-06-01T00:00+02:00,1.25,") && slots.ends_with(",0.3137,0.08")
    );
}
