//! Taking back work that was only assumed.

use super::*;

/// 2 kWh of another load are in the rows already, from 05:00 to 07:00 instead of from 04:00.
fn with_another_load() -> Bench {
    let mut bench = Bench::with(settings(COUNTERS), cheap_nights);
    bench.advance(minute(420));
    bench.deliver(minutes(300, 420), minutes(240, 360), 2.0);
    bench
}

fn booked(bench: &mut Bench) -> Vec<(Time, [i64; 3])> {
    let figures = bench.rows().into_iter().map(|row| (row.start, [row.loads_wh, row.unscheduled_wh, row.carried]));
    figures.filter(|(_, figures)| *figures != [0; 3]).collect()
}

/// Books these watt-hours in one minute each from 05:10, instead of from 05:40 and so across the change of price.
fn assume(bench: &mut Bench, each_minute: impl Iterator<Item = i64>) {
    for (time, watt_hours) in (310..).zip(each_minute) {
        bench.deliver(minutes(time, time + 1), minutes(time + 30, time + 31), energy(watt_hours).0);
    }
}

#[test]
fn one_reversal_of_many_small_bookings_restores_every_row() {
    let mut bench = with_another_load();
    let (rows, total) = (booked(&mut bench), bench.total());
    assume(&mut bench, std::iter::repeat_n(40, 60));
    // Half an hour of 2.4 kW moved from 0.40 to 0.10.
    assert!((bench.total().shifting_saving.0 - total.shifting_saving.0 - 1.2 * 0.3).abs() < 1e-9);
    bench.restart();
    bench.deliver(minutes(310, 370), minutes(340, 400), -2.4);
    assert_eq!((booked(&mut bench), bench.total()), (rows, total));
}

#[test]
fn a_reversal_finds_energy_that_was_booked_unevenly() {
    let mut bench = Bench::with(settings(COUNTERS), cheap_nights);
    assume(&mut bench, (0..60).map(|time| if time < 10 { 100 } else { 4 }));
    bench.deliver(minutes(310, 370), minutes(340, 400), -1.2);
    assert_eq!(booked(&mut bench), []);
}

#[test]
fn a_reversal_takes_no_more_than_the_rows_of_both_spans_hold() {
    let mut bench = with_another_load();
    let rows = booked(&mut bench);
    bench.deliver(minutes(0, 60), minutes(240, 300), -1.0);
    bench.deliver(minutes(300, 360), minutes(0, 60), -1.0);
    assert_eq!(booked(&mut bench), rows);
    bench.deliver(minutes(280, 440), minutes(200, 360), -5.0);
    assert_eq!(booked(&mut bench), []);
}
