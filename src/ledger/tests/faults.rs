//! Meters and clocks, working and failing.

use super::*;

/// The import booked from readings that come five seconds apart.
fn booked_from(readings: &[f64]) -> f64 {
    let mut bench = Bench::new(COUNTERS);
    for (step, kwh) in (0..).zip(readings) {
        bench.import(minute(1) + TimeDelta::seconds(5 * step), *kwh);
    }
    bench.total().import_kwh.0
}

#[test]
fn counters_published_by_hand_show_at_once_and_only_the_first_is_urgent() {
    let mut bench = Bench::new(COUNTERS);
    bench.power(minute(0), 2.0);
    assert!(bench.import(minute(1), 100.0));
    assert!(!bench.import(minute(1) + TimeDelta::seconds(3), 102.5));
    assert_eq!(bench.total().import_kwh, Kwh(2.5));
    assert_eq!(booked_from(&[0.0, 2.5, 10.0, 30.0]), 30.0);
}

#[test]
fn a_false_zero_books_nothing_however_often_it_comes() {
    assert_eq!(booked_from(&[25_567.0, 0.0, 25_567.1]), 0.1);
    assert_eq!(booked_from(&[25_567.0, 0.0, 0.0, 0.0, 25_567.1]), 0.1);
    assert_eq!(booked_from(&[100.0, 102.5, 0.0, 103.0]), 3.0);
    assert_eq!(booked_from(&[20.0, 0.0, 0.3, 20.5]), 0.5);
}

#[test]
fn a_false_zero_as_the_first_reading_never_books_the_lifetime_total() {
    let mut bench = Bench::new(COUNTERS);
    for (time, kwh) in [(0, 0.0), (1, 300.0), (2, 300.1), (3 * DAY, 301.0)] {
        bench.import(minute(time), kwh);
    }
    assert_eq!(bench.total().import_kwh, Kwh(1.0));
}

#[test]
fn a_reset_or_replaced_meter_goes_on_from_its_new_value() {
    assert_eq!(booked_from(&[100.0, 102.5, 0.0, 0.5, 1.5]), 4.0);
    assert_eq!(booked_from(&[9000.0, 9000.5, 412.0, 412.25]), 0.75);
    let mut bench = Bench::new(COUNTERS);
    for (time, kwh) in [(0, 100.0), (1, 25_567.0), (2, 25_567.1), (100 * DAY, 25_568.0)] {
        bench.import(minute(time), kwh);
    }
    assert_eq!(bench.total().import_kwh, Kwh(1.0));
}

#[test]
fn duplicates_stale_repeats_rounding_and_junk_add_nothing() {
    assert_eq!(booked_from(&[100.0, 100.5, 100.5, 100.0, 100.5, 100.6]), 0.6);
    assert_eq!(booked_from(&[100.005, 100.001, 100.003, 100.006]), 0.001);
    assert_eq!(booked_from(&[100.0, f64::NAN, -1.0, f64::INFINITY, 4e6, 4e6, 100.2]), 0.2);
}

#[test]
fn a_small_false_spike_is_taken_back_and_the_lifetime_total_does_not_fall() {
    let mut bench = Bench::new(COUNTERS);
    for (time, kwh) in [(0, 100.0), (1, 130.0), (2, 100.1), (3, 100.2)] {
        bench.import(minute(time), kwh);
    }
    assert_eq!(bench.total().import_kwh, Kwh(0.2));
    assert_eq!(bench.ledger.lifetime().import_kwh, Kwh(30.0));
}

#[test]
fn a_rise_that_was_held_back_is_booked_once_it_is_confirmed_and_possible() {
    let mut bench = Bench::new(COUNTERS);
    for (time, kwh) in [(0, 100.0), (1, 200.0), (2, 200.1)] {
        bench.import(minute(time), kwh);
    }
    assert_eq!(bench.total().import_kwh, Kwh(0.1));
    bench.restart();
    bench.import(minute(120), 200.1);
    assert_eq!(bench.total().import_kwh, Kwh(100.1));
    assert!(bench.row(60).spread);
}

#[test]
fn a_day_of_silence_or_a_frozen_counter_is_spread_evenly_and_marked() {
    for is_frozen in [false, true] {
        let mut bench = Bench::new(COUNTERS);
        bench.import(minute(0), 100.0);
        bench.restart();
        for time in (1..DAY).filter(|_| is_frozen) {
            bench.import(minute(time), 100.0);
        }
        bench.import(minute(DAY), 109.6);
        assert!(bench.rows()[..96].iter().all(|row| row.spread && row.import_wh == 100));
        assert_eq!(bench.row(60).grid_less_loads(), None);
    }
}

#[test]
fn after_two_months_without_the_daemon_each_counter_is_spread_over_all_of_them() {
    let mut bench = Bench::new(COUNTERS);
    for (time, kwh) in [(0, 100.0), (60 * DAY, 676.0)] {
        bench.import(minute(time), kwh);
        bench.hear(minute(time + 1), Subject::Grid, Reading::ExportCounter(Kwh(kwh)));
    }
    let row = bench.row(DAY);
    assert_eq!((row.import_wh, row.export_wh, row.spread), (100, 100, true));
}

#[test]
fn an_export_counter_that_sleeps_at_night_marks_nothing() {
    let mut bench = Bench::new(COUNTERS);
    bench.hear(minute(0), Subject::Grid, Reading::ExportCounter(Kwh(50.0)));
    bench.hear(minute(480), Subject::Grid, Reading::ExportCounter(Kwh(50.01)));
    assert_eq!((bench.row(465).export_wh, bench.total().spread_slots), (10, 0));
}

#[test]
fn a_row_closes_once_and_only_when_the_counter_has_passed_its_end() {
    let mut bench = Bench::new(COUNTERS);
    for time in [-2, 3, 8, 13] {
        bench.import(minute(time), 100.0 + time as f64 / 50.0);
    }
    bench.closed.clear();
    bench.advance(minute(16));
    assert_eq!(bench.closed, []);
    bench.import(minute(18), 100.36);
    bench.deliver(minutes(0, 15), minutes(0, 15), 0.1);
    bench.advance(minute(18));
    bench.restart();
    bench.advance(minute(19));
    assert_eq!(bench.closed.iter().map(Row::grid_less_loads).collect::<Vec<_>>(), [Some(Kw(0.8))]);
}

#[test]
fn power_holds_until_it_expires_and_the_hole_is_marked() {
    let mut bench = Bench::new(Metering::default());
    bench.power(minute(0), 6.0);
    bench.power(minute(40), -3.0);
    bench.power(minute(42), 5000.0);
    bench.advance(minute(44));
    let total = bench.total();
    assert_eq!((total.import_kwh, total.export_kwh), (Kwh(0.5), Kwh(0.2)));
    assert!(bench.row(0).spread && bench.row(30).spread);
}

#[test]
fn power_stands_in_for_a_counter_that_never_reports() {
    let mut bench = Bench::new(COUNTERS);
    (0..=60).for_each(|time| bench.power(minute(time), 1.0));
    assert_eq!(bench.row(30).import_wh, 250);
}

#[test]
fn power_bridges_a_silent_counter_which_has_the_last_word_when_it_is_back() {
    for counted in [12.0, 7.0] {
        let mut bench = Bench::new(COUNTERS);
        bench.import(minute(0), 100.0);
        (0..=600).for_each(|time| bench.power(minute(time), 1.0));
        assert_eq!((bench.row(300).import_wh, bench.row(300).spread), (250, true));
        bench.restart();
        bench.import(minute(600), 100.0 + counted);
        assert_eq!(bench.total().import_kwh, Kwh(counted));
        assert!(bench.row(0).spread);
    }
}

#[test]
fn a_flood_of_readings_loses_no_fraction_of_a_watt_hour() {
    let mut bench = Bench::new(Metering::default());
    (0..=10_000).for_each(|step| bench.power(minute(0) + TimeDelta::milliseconds(360 * step), 0.007));
    assert_eq!(bench.total().import_kwh, Kwh(0.007));
    assert_eq!(bench.rows().len(), 5);
}

#[test]
fn a_boot_in_1970_books_the_outage_in_its_real_hours() {
    let mut bench = Bench::new(COUNTERS);
    bench.import(minute(0), 100.0);
    bench.restart();
    bench.import(at("1970-01-01T00:00:20Z"), 103.9);
    bench.import(minute(240), 104.0);
    assert!(bench.rows().iter().all(|row| row.start >= minute(0)));
    assert_eq!((bench.row(120).import_wh, bench.total().import_kwh), (250, Kwh(4.0)));
}

#[test]
fn a_boot_in_1970_leaves_whole_rows_of_a_power_meter_unmarked() {
    let mut bench = Bench::new(Metering::default());
    (0..=61).for_each(|time| bench.power(minute(time), 1.0));
    bench.power(at("1970-01-01T00:00:20Z"), 1.0);
    bench.power(minute(240), 1.0);
    assert!(!bench.row(30).spread && bench.row(60).spread);
}

#[test]
fn a_clock_put_back_adds_to_the_rows_and_marks_them() {
    let mut bench = Bench::new(COUNTERS);
    for (step, time) in (0..=60).chain(30..=75).enumerate() {
        bench.import(minute(time), 100.0 + step as f64 / 100.0);
    }
    assert_eq!(bench.total().import_kwh, Kwh(1.06));
    assert_eq!([15, 45].map(|time| (bench.row(time).import_wh, bench.row(time).spread)), [(150, false), (300, true)]);
    assert!(bench.closed.is_sorted_by(|earlier, later| earlier.start < later.start));
}

#[test]
fn a_clock_that_was_decades_ahead_for_a_moment_harms_no_earlier_row() {
    let mut bench = Bench::new(COUNTERS);
    for time in 0..=120 {
        bench.import(minute(time), 100.0 + time as f64 / 100.0);
        if time == 61 {
            bench.advance(at("2099-01-01T00:00:00Z"));
        }
    }
    assert_eq!([30, 90].map(|time| bench.row(time).grid_less_loads()), [Some(Kw(0.6)); 2]);
    assert!(bench.closed.iter().any(|row| row.start == minute(90)));
    assert_eq!(bench.report(Grouping::Year).periods.len(), 1);
}
