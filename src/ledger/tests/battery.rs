//! Savings in a home with a battery. The house takes 1 kW, at 0.10 until six and 0.40 after. Export earns 0.08.

use std::ops::Range;

use super::*;
use crate::model::device::{BatteryAbilities, Pace, Steering};
use crate::model::units::{Money, Percent};

const CONFIGURED: Battery = Battery {
    capacity: Kwh(10.0),
    reserve: Percent(10.0),
    max_charge: Kw(4.0),
    max_discharge: Kw(4.0),
    efficiency: 0.9,
    wear: Price::ZERO,
    may_export: false,
    device: BatteryAbilities { charges_from_grid: true, steering: Steering::Power, pace: Pace::RELAY },
};
const SMALLER: Battery =
    Battery { capacity: Kwh(8.5), reserve: Percent(18.0), max_charge: Kw(3.0), efficiency: 0.85, ..CONFIGURED };
const LARGER: Battery =
    Battery { capacity: Kwh(11.5), reserve: Percent(5.0), max_charge: Kw(5.0), efficiency: 0.96, ..CONFIGURED };

/// Days that are all alike, read once a minute. Hours count from midnight.
struct Day {
    real: Battery,
    has_power_sensor: bool,
    /// From 10:00 to 14:00.
    sun: Kw,
    /// The hour in which a load of 2 kW runs, and the hour in which it would have.
    load: Option<(i64, i64)>,
    orders: Vec<(Range<i64>, Kw)>,
    restarts: bool,
}

impl Day {
    fn with_sun(kw: f64) -> Self {
        Self { real: CONFIGURED, has_power_sensor: true, sun: Kw(kw), load: None, orders: Vec::new(), restarts: false }
    }

    /// It takes 5 kWh at night, and holds them until 18:00.
    fn charging_at_night() -> Self {
        Self { orders: vec![(2..4, Kw(2.5)), (4..18, Kw::ZERO)], ..Self::with_sun(0.0) }
    }

    /// The battery starts at its reserve, and reports its charge in whole percent every five minutes.
    fn live(&self, days: i64) -> Bench {
        let has_pv = self.sun > Kw::ZERO;
        let settings = LedgerSettings { has_pv, battery: Some(CONFIGURED), ..settings(Metering::default()) };
        let mut bench = Bench::with(settings, cheap_nights);
        let (real, one_minute) = (self.real, TimeDelta::minutes(1));
        let reserve = real.capacity * real.reserve.fraction();
        let mut stored = reserve;
        for time in 0..days * DAY {
            let (now, hour) = (minute(time), time % DAY / 60);
            let sun = if (10..14).contains(&hour) { self.sun } else { Kw::ZERO };
            let load = self.load.filter(|(runs, _)| *runs == hour);
            let house = Kw(if load.is_some() { 3.0 } else { 1.0 }) - sun;
            let order = self.orders.iter().find(|(hours, _)| hours.contains(&hour)).map(|(_, power)| *power);
            let most = real.max_charge.min((real.capacity - stored) / real.efficiency / one_minute);
            let least = -real.max_discharge.min((stored - reserve) * real.efficiency / one_minute);
            let battery = order.unwrap_or(-house).min(most).max(least);

            bench.power(now, (house + battery).0);
            let charge = Reading::StateOfCharge(Percent((stored / real.capacity * 100.0).round()));
            let readings = [
                has_pv.then_some((Subject::Pv, Reading::Power(sun))),
                self.has_power_sensor.then_some((Subject::Battery, Reading::Power(battery))),
                (time % 5 == 2).then_some((Subject::Battery, charge)),
            ];
            for (subject, reading) in readings.into_iter().flatten() {
                bench.hear(now, subject, reading);
            }
            stored += battery * one_minute * if battery > Kw::ZERO { real.efficiency } else { 1.0 / real.efficiency };
            if order.is_some() {
                bench.ledger.steer_battery(minutes(time, time + 1), &bench.prices);
            }
            if let Some((runs, unscheduled)) = load {
                let instead = time + (unscheduled - runs) * 60;
                bench.deliver(minutes(time, time + 1), minutes(instead, instead + 1), 2.0 / 60.0);
            }
            if self.restarts && time % 97 == 0 {
                bench.restart();
            }
        }
        bench.advance(minute(days * DAY));
        bench
    }
}

#[track_caller]
fn assert_near(money: Money, expected: f64, within: f64) {
    assert!((money.0 - expected).abs() <= within, "{money:?} is not within {within} of {expected}");
}

#[test]
fn what_a_battery_gains_by_itself_counts_as_solar() {
    for has_power_sensor in [true, false] {
        let total = Day { has_power_sensor, ..Day::with_sun(5.0) }.live(1).total();
        // Of 20 kWh of sun the house takes 4, 6 are exported, and 10 are stored and come back as 8.1.
        assert_near(total.solar_saving, (4.0 + 8.1) * 0.4 + 6.0 * 0.08, 0.03);
        assert_eq!(total.shifting_saving, Money::ZERO);
    }
}

#[test]
fn a_battery_left_to_itself_saves_nothing_by_shifting_however_it_differs_from_its_configuration() {
    for real in [CONFIGURED, SMALLER, LARGER] {
        for (has_power_sensor, sun) in [(true, 2.5), (true, 6.0), (false, 2.5), (false, 6.0)] {
            let day = Day { real, has_power_sensor, load: Some((19, 19)), restarts: true, ..Day::with_sun(sun) };
            let slots = day.live(3).report(Grouping::Slot).periods;
            assert!(slots.iter().all(|slot| slot.totals.shifting_saving == Money::ZERO), "{real:?}");
        }
    }
}

#[test]
fn charging_at_night_for_the_evening_saves_what_comes_out_less_what_went_in() {
    for real in [CONFIGURED, SMALLER, LARGER] {
        let days = Day { real, restarts: true, ..Day::charging_at_night() }.live(4).report(Grouping::Day).periods;
        // On the first night, the imagined battery may use what lies between the configured and the real reserve.
        for day in &days[1..4] {
            assert_near(day.totals.shifting_saving, 5.0 * real.efficiency.powi(2) * 0.4 - 5.0 * 0.1, 0.04);
            assert_eq!(day.totals.solar_saving, Money::ZERO);
        }
    }
}

#[test]
fn with_no_power_sensor_the_state_of_charge_shows_the_gain() {
    let total = Day { has_power_sensor: false, ..Day::charging_at_night() }.live(3).total();
    assert_near(total.shifting_saving, 3.0 * 1.12, 0.1);
}

#[test]
fn charging_at_night_that_leaves_no_room_for_the_sun_is_a_loss() {
    let day = Day { orders: vec![(2..4, Kw(2.5)), (4..10, Kw::ZERO)], ..Day::with_sun(5.0) };
    // It buys 5 kWh at 0.10, and so exports 5 more at 0.08.
    assert_near(day.live(1).total().shifting_saving, 5.0 * (0.08 - 0.1), 0.02);
}

#[test]
fn a_load_moved_into_or_out_of_sun_that_the_battery_had_room_for_is_worth_only_the_batterys_losses() {
    // Through the battery, 2 kWh of sun come back as 1.62.
    for (hours, saving) in [((12, 15), 0.38 * 0.4), ((22, 11), -0.38 * 0.4)] {
        let [steady, restarted] =
            [false, true].map(|restarts| Day { load: Some(hours), restarts, ..Day::with_sun(3.0) });
        let mut bench = steady.live(1);
        assert_near(bench.total().shifting_saving, saving, 0.02);
        assert_eq!(bench.rows(), restarted.live(1).rows());
    }
}

#[test]
fn both_savings_and_the_bill_add_up_to_the_bill_with_no_pv_no_battery_and_no_plan() {
    for has_power_sensor in [true, false] {
        let orders = vec![(3..4, Kw(2.0)), (4..6, Kw::ZERO)];
        let mut bench = Day { has_power_sensor, load: Some((1, 19)), orders, ..Day::with_sun(4.0) }.live(1);
        let total = bench.total();
        assert_near(total.net_cost + total.shifting_saving + total.solar_saving, 6.0 * 0.1 + 20.0 * 0.4, 0.03);
        assert_eq!(bench.ledger.lifetime(), total);
    }
}

#[test]
fn the_battery_is_no_part_of_the_base_load() {
    let mut bench = Day::charging_at_night().live(1);
    assert_eq!([150, 1140].map(|time| bench.row(time).grid_less_loads()), [Some(Kw(1.0)); 2]);
}

#[test]
fn rows_of_the_first_format_keep_their_savings_and_only_lend_their_price() {
    let mut bench = Day::with_sun(5.0).live(1);
    bench.deliver(minutes(DAY - 15, DAY), minutes(DAY + 600, DAY + 615), 0.1);
    bench.rows();
    bench.stored.values_mut().for_each(|row| row.own_logic = None);
    bench.restart();
    let (old, before) = (bench.rows()[..96].to_vec(), bench.total());
    // Against an idle battery, 10 kWh were not exported and 8.1 not bought.
    assert_near(before.shifting_saving, 8.1 * 0.4 - 10.0 * 0.08, 0.01);

    bench.deliver(minutes(DAY + 60, DAY + 120), minutes(780, 840), 2.0);
    bench.advance(minute(DAY + 600));
    assert_eq!(bench.rows()[..96], old);
    assert_near(bench.total().shifting_saving - before.shifting_saving, 2.0 * (0.4 - 0.1), 1e-9);
    assert!(bench.row(DAY + 600).own_logic.is_some());
}
