//! A car and its charger: the need, the currents on offer, and the taper as it fills.

use chrono::TimeDelta;

use super::load::WeeklyTimes;
use super::units::{Amps, Kw, Kwh, Percent};

#[derive(Clone, Debug, PartialEq)]
pub struct Car {
    /// The need of each job while the state of charge is unknown.
    pub energy: Option<Kwh>,
    pub capacity: Option<Kwh>,
    pub target: Percent,
    /// Below this the car charges at once.
    pub floor: Option<Percent>,
    pub departures: WeeklyTimes,
    pub fast_power: Kw,
    pub fast_limit: TimeDelta,
    pub supply: Supply,
    pub curve: ChargingCurve,
}

/// How the charger is connected.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Supply {
    pub phases: u8,
    pub volts: f64,
    pub min_current: Amps,
}

impl Supply {
    pub fn power(self, current: Amps) -> Kw {
        Kw::from_watts(current.0 * self.volts * f64::from(self.phases))
    }

    /// The most whole amps that stay within `power`. A rating is rounded, so 11 kW counts as 16 A (11.04 kW).
    pub fn current_within(self, power: Kw) -> Amps {
        Amps((power / self.power(Amps(1.0)) + 0.1).floor())
    }

    pub fn min_power(self) -> Kw {
        self.power(self.min_current)
    }
}

/// The most that the car takes at each state of charge, joined by straight lines. Empty means no taper.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ChargingCurve(pub Vec<(Percent, Kw)>);

impl ChargingCurve {
    /// What the car draws at `charge` when it is offered `offered`.
    pub fn draw(&self, charge: Percent, offered: Kw) -> Kw {
        let above = self.0.partition_point(|(level, _)| *level < charge);
        let accepted = match (above.checked_sub(1).and_then(|below| self.0.get(below)), self.0.get(above)) {
            (Some(&(from, start)), Some(&(to, end))) => start + (end - start) * ((charge - from) / (to - from)),
            (Some(&(_, power)), None) | (None, Some(&(_, power))) => power,
            (None, None) => offered,
        };
        accepted.min(offered)
    }
}

impl Car {
    /// The share of the energy drawn from the wall that reaches the car's battery.
    pub const EFFICIENCY: f64 = 0.9;

    /// Energy from the wall that lifts the charge from `from` to `to`.
    pub fn energy_between(&self, from: Percent, to: Percent) -> Option<Kwh> {
        Some(self.capacity? * ((to - from).fraction().max(0.0) / Self::EFFICIENCY))
    }

    /// The state of charge with `remaining` still to go until `goal`.
    /// With no capacity given, the curve is spread over one job's energy.
    pub fn charge_before(&self, goal: Percent, remaining: Kwh) -> Percent {
        let whole = self.energy_between(Percent::ZERO, Percent(100.0)).or(self.energy).unwrap_or(remaining);
        if whole > Kwh::ZERO { (goal - Percent(100.0 * (remaining / whole))).max(Percent::ZERO) } else { goal }
    }

    /// How long the last `remaining` before `goal` takes. Each step is taken at its slower end, so it never errs short.
    pub fn time_to_charge(&self, goal: Percent, remaining: Kwh, offered: Kw) -> TimeDelta {
        const STEPS: u32 = 200;
        if self.curve.0.is_empty() {
            return remaining / offered;
        }
        let step = remaining / f64::from(STEPS);
        let draw = |steps_left: u32| self.curve.draw(self.charge_before(goal, step * f64::from(steps_left)), offered);
        (0..STEPS).map(|index| step / draw(index).min(draw(index + 1))).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const THREE_PHASES: Supply = Supply { phases: 3, volts: 230.0, min_current: Amps(6.0) };

    #[test]
    fn eleven_kilowatts_are_sixteen_amps_and_the_floor_is_six() {
        assert_eq!(THREE_PHASES.current_within(Kw(11.0)), Amps(16.0));
        assert_eq!(THREE_PHASES.current_within(Kw(7.0)), Amps(10.0));
        assert!((THREE_PHASES.min_power().0 - 4.14).abs() < 1e-9);
    }

    #[test]
    fn a_taper_lengthens_the_charge_by_what_the_integral_gives() {
        let car = Car {
            energy: Some(Kwh(50.0)),
            capacity: None,
            target: Percent(100.0),
            floor: None,
            departures: WeeklyTimes::default(),
            fast_power: Kw(10.0),
            fast_limit: TimeDelta::hours(4),
            supply: THREE_PHASES,
            curve: ChargingCurve(vec![(Percent(80.0), Kw(10.0)), (Percent(100.0), Kw(2.0))]),
        };
        // 40 kWh at 10 kW, then 10 kWh along a line from 10 to 2 kW: 10 / 8 * ln 5 hours.
        let exact = 4.0 + 1.25 * 5f64.ln();
        let hours = car.time_to_charge(Percent(100.0), Kwh(50.0), Kw(10.0)).as_seconds_f64() / 3600.0;
        assert!((exact..exact + 0.1).contains(&hours), "{hours}");
    }
}
