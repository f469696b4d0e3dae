//! A car and its charger. The taper is a staircase with one step for each percent.

use chrono::TimeDelta;

use super::just_after;
use crate::model::car::Car;
use crate::model::load::Load;
use crate::model::units::{Amps, Kw, Kwh, Percent};

const FULL: Percent = Percent(100.0);
const USUAL_BATTERY: Kwh = Kwh(60.0);
const USUAL_ARRIVAL: Percent = Percent(40.0);

#[derive(Clone, Debug)]
pub struct Vehicle {
    pub arrival_charge: Percent,
    car: Car,
    /// From the wall, from empty to full.
    whole: Kwh,
    charge: Percent,
    plugged_in: bool,
    /// With no sensor to say otherwise, a car is always there and always takes power.
    bottomless: bool,
    /// A charger that cannot tell of an absence has none.
    can_leave: bool,
    sets_current: bool,
    offered: Kw,
}

impl Vehicle {
    pub fn new(car: &Car, load: &Load, arrival_charge: Option<Percent>, comes_and_goes: bool) -> Self {
        let whole = car.energy_between(Percent::ZERO, FULL).or(car.energy).unwrap_or(USUAL_BATTERY);
        let usual = car.energy.map_or(USUAL_ARRIVAL, |need| car.charge_before(car.target, need));
        let can_leave = load.device.reports_plugged_in;
        Self {
            arrival_charge: arrival_charge.unwrap_or(usual),
            car: car.clone(),
            whole,
            charge: arrival_charge.unwrap_or(usual),
            plugged_in: !(can_leave && comes_and_goes),
            bottomless: !can_leave && !load.device.reports_charge && arrival_charge.is_none(),
            can_leave,
            sets_current: load.device.sets_current,
            offered: load.power,
        }
    }

    pub fn charge(&self) -> Percent {
        self.charge
    }

    pub fn is_plugged_in(&self) -> bool {
        self.plugged_in
    }

    pub fn is_full(&self) -> bool {
        self.plugged_in && !self.bottomless && self.charge >= FULL
    }

    pub fn current(&self) -> Amps {
        self.car.supply.current_within(self.offered)
    }

    /// A charger cannot signal less than the minimum, so it raises the current to that.
    pub fn limit_to(&mut self, current: Amps) {
        if self.sets_current {
            self.offered = self.car.supply.power(current.max(self.car.supply.min_current));
        }
    }

    pub fn arrive(&mut self, charge: Percent) {
        (self.plugged_in, self.charge) = (true, charge);
    }

    /// Returns the charge that it leaves with, if it was there.
    pub fn leave(&mut self) -> Option<Percent> {
        std::mem::replace(&mut self.plugged_in, !self.can_leave).then_some(self.charge)
    }

    pub fn power(&self) -> Kw {
        match self {
            _ if !self.plugged_in || self.is_full() => Kw::ZERO,
            Self { bottomless: true, .. } => self.offered,
            _ => self.power_in_step(self.charge.0 as u8),
        }
    }

    pub fn take(&mut self, energy: Kwh) {
        self.charge = (self.charge + FULL * (energy / self.whole)).min(FULL);
    }

    pub fn time_to_next_step(&self) -> Option<TimeDelta> {
        let power = Some(self.power()).filter(|power| *power > Kw::ZERO && !self.bottomless)?;
        let changes = |step: &u8| self.power_in_step(*step) != power;
        let until = if self.car.curve.0.is_empty() { None } else { (self.charge.0 as u8..100).find(changes) };
        let to_go = until.map_or(FULL, |step| Percent(step.into())) - self.charge;
        Some(just_after(self.whole * to_go.fraction() / power))
    }

    fn power_in_step(&self, step: u8) -> Kw {
        self.car.curve.draw(Percent(f64::from(step) + 0.5), self.offered)
    }
}
