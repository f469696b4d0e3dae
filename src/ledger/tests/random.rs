//! Random homes with random faults.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::model::units::Money;

#[derive(Clone, Copy, Debug)]
enum Event {
    Reading,
    Duplicate,
    FalseZero,
    Spike(f64),
    Reset,
    Silence(i64),
    Restart,
    ClockJump(i64),
}

fn event() -> impl Strategy<Value = Event> {
    prop_oneof![
        6 => Just(Event::Reading),
        1 => Just(Event::Duplicate),
        1 => Just(Event::FalseZero),
        1 => (100.0..1e6).prop_map(Event::Spike),
        1 => Just(Event::Reset),
        1 => (2..100_i64).prop_map(Event::Silence),
        1 => Just(Event::Restart),
        1 => (-40..40_i64).prop_map(Event::ClockJump),
    ]
}

/// A home whose meter is read on each quarter-hour.
struct Home {
    bench: Bench,
    now: Time,
    counter_wh: i64,
    truth: BTreeMap<Time, i64>,
}

impl Home {
    fn live(&mut self, watt_hours: i64) {
        *self.truth.entry(self.now).or_default() += watt_hours;
        self.counter_wh += watt_hours;
        self.now += SLOT.duration();
    }

    fn read(&mut self) {
        self.bench.import(self.now, energy(self.counter_wh).0);
    }

    fn suffer(&mut self, event: Event, watt_hours: i64) {
        match event {
            Event::Reading => {}
            Event::Duplicate => self.read(),
            Event::FalseZero => drop(self.bench.import(self.now, 0.0)),
            Event::Spike(kwh) => drop(self.bench.import(self.now, energy(self.counter_wh).0 + kwh)),
            // On a counter that has hardly left zero, nothing tells a reset from rounding.
            Event::Reset if self.counter_wh < 5000 => {}
            Event::Reset => self.counter_wh = 0,
            Event::Silence(slots) => (0..slots).for_each(|_| self.live(watt_hours)),
            Event::Restart => self.bench.restart(),
            Event::ClockJump(slots) => {
                self.now += SLOT.duration() * slots as i32;
                self.read();
            }
        }
        for _ in 0..3 {
            self.live(watt_hours);
            self.read();
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200, rng_seed: RngSeed::Fixed(24), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn each_row_equals_the_true_energy_or_is_marked(events in prop::collection::vec((event(), 300..700_i64), 1..40)) {
        let mut home = Home { bench: Bench::new(COUNTERS), now: minute(0), counter_wh: 9_000_000, truth: BTreeMap::new() };
        home.read();
        for (event, watt_hours) in events {
            home.suffer(event, watt_hours);
        }
        for row in home.bench.rows().iter().filter(|row| !row.spread) {
            prop_assert_eq!(row.import_wh, home.truth.get(&row.start).copied().unwrap_or(0), "{:?}", row);
        }
        prop_assert_eq!(home.bench.total().import_kwh, energy(home.truth.values().sum()));
    }

    #[test]
    fn a_merged_reversal_removes_its_energy_and_leaves_no_row_below_zero(
        steps in prop::collection::vec((1..40_i64, 0.001..0.5), 1..30),
        shift in -600..600_i64,
        other_load in 0.0..2.0,
    ) {
        let mut bench = Bench::with(settings(Metering::default()), cheap_nights);
        bench.deliver(minutes(100, 200), minutes(300, 400), other_load);
        let (mut now, mut assumed) = (0, 0.0);
        for (length, kwh) in steps {
            bench.deliver(minutes(now, now + length), minutes(now + shift, now + shift + length), kwh);
            (now, assumed) = (now + length, assumed + kwh);
        }
        bench.deliver(minutes(0, now), minutes(shift, now + shift), -assumed);
        prop_assert!((bench.total().loads_kwh.0 - other_load).abs() <= 0.0015);
        let rows = bench.rows();
        prop_assert!(rows.iter().all(|row| row.loads_wh >= 0 && row.unscheduled_wh >= 0));
        prop_assert_eq!(rows.iter().map(|row| row.unscheduled_wh - row.loads_wh).sum::<i64>(), 0);
    }

    #[test]
    fn parts_add_up_and_a_flat_tariff_with_no_pv_saves_exactly_nothing(
        steps in prop::collection::vec((1..300_i64, -3000..3000_i64, 0.0..3.0, -2.0..9.0), 1..60),
        is_flat: bool,
    ) {
        let varying = |span: Span| quotes((span.start.timestamp() % 977) as f64 / 1000.0 - 0.1, false);
        let mut bench = Bench::with(settings(Metering::default()), if is_flat { flat } else { varying });
        let (mut now, mut delivered) = (0, 0.0);
        for (length, shift, kwh, kw) in steps {
            bench.power(minute(now), f64::max(kw, 0.0));
            bench.deliver(minutes(now, now + length), minutes(now + shift, now + shift + length / 2), kwh);
            (now, delivered) = (now + length, delivered + kwh);
        }
        let total = bench.total();
        prop_assert!((total.loads_kwh.0 - delivered).abs() <= 0.0005);
        prop_assert_eq!(bench.ledger.lifetime(), total);
        let rows = bench.rows();
        prop_assert_eq!(rows.iter().map(|row| row.unscheduled_wh - row.loads_wh).sum::<i64>(), 0);
        let direct: f64 = rows.iter().map(|row| energy(row.unscheduled_wh - row.loads_wh).0 * row.import_price.price.0).sum();
        prop_assert!((total.shifting_saving.0 - direct).abs() < 1e-9);
        for by in [Grouping::Slot, Grouping::Day, Grouping::Month] {
            let parts: Vec<_> = bench.report(by).periods.into_iter().map(|period| period.totals).collect();
            for money in [|totals: &Totals| totals.net_cost, |totals: &Totals| totals.shifting_saving] {
                prop_assert!((parts.iter().map(money).sum::<Money>() - money(&total)).abs() < Money(1e-9));
            }
            prop_assert!(!is_flat || parts.iter().all(|part| [part.shifting_saving, part.solar_saving] == [Money::ZERO; 2]));
        }
    }
}
