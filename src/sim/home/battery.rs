//! A home battery that covers the house unless it is told otherwise.

use chrono::TimeDelta;

use super::just_after;
use crate::model::device::{BatteryCommand, BatteryMode, Command, Steering};
use crate::model::load::Battery;
use crate::model::units::{Kw, Kwh, Percent};

#[derive(Clone, Debug)]
pub struct HomeBattery {
    battery: Battery,
    stored: Kwh,
    order: Option<BatteryCommand>,
}

impl HomeBattery {
    pub fn new(battery: Battery, charge: Percent) -> Self {
        Self { stored: battery.capacity * charge.fraction(), battery, order: None }
    }

    pub fn charge(&self) -> Percent {
        Percent(100.0 * (self.stored / self.battery.capacity))
    }

    pub fn apply(&mut self, command: Command) {
        match command {
            Command::Battery(order) => self.order = Some(order),
            Command::Release => self.order = None,
            _ => {}
        }
    }

    /// Charging positive, on the house's side. `house` is what the grid would carry without the battery.
    pub fn power(&self, house: Kw) -> Kw {
        let can = self.battery.device;
        let wanted = match (self.order.filter(|order| order.mode != BatteryMode::SelfConsume), can.steering) {
            (None, _) => -house,
            (Some(order), Steering::Power) => order.power,
            (Some(order), Steering::GridTarget) => order.grid_target - house,
            (Some(order), Steering::Mode) => match order.mode {
                BatteryMode::Charge if can.charges_from_grid => self.battery.max_charge,
                BatteryMode::Export => -house,
                _ => (-house).max(Kw::ZERO),
            },
        };
        let most = if self.stored < self.battery.capacity { self.battery.max_charge } else { Kw::ZERO };
        let least = if self.stored > self.reserve() { -self.battery.max_discharge } else { Kw::ZERO };
        wanted.min(most).max(least)
    }

    pub fn time_to_limit(&self, power: Kw) -> Option<TimeDelta> {
        let limit = if power > Kw::ZERO { self.battery.capacity } else { self.reserve() };
        (power != Kw::ZERO).then(|| just_after((limit - self.stored) / self.at_cells(power)))
    }

    pub fn run(&mut self, power: Kw, time: TimeDelta) {
        let least = self.reserve().min(self.stored);
        self.stored = (self.stored + self.at_cells(power) * time).max(least).min(self.battery.capacity);
    }

    fn at_cells(&self, power: Kw) -> Kw {
        if power > Kw::ZERO { power * self.battery.efficiency } else { power / self.battery.efficiency }
    }

    fn reserve(&self) -> Kwh {
        self.battery.capacity * self.battery.reserve.fraction()
    }
}
