//! The device that steers a home battery.

use chrono::TimeDelta;

use super::homeassistant::{Remote, Verb};
use super::input::{Input, Measure, gives, overlaid};
use super::{evcc, generic, victron};
use crate::model::device::{BatteryAbilities, BatteryMode, Command, Pace, Steering};
use crate::mqtt::Message;

#[derive(Clone, Debug, PartialEq)]
pub struct BatterySpec {
    pub device: BatteryDevice,
    /// Each replaces what the device itself reports of the same kind.
    pub sensors: Vec<Input>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum BatteryDevice {
    Victron(victron::System),
    Evcc(evcc::Site),
    Generic(generic::Setpoint),
    HomeAssistant(Box<Remote>),
}

impl BatterySpec {
    pub fn abilities(&self) -> BatteryAbilities {
        let steering = match &self.device {
            BatteryDevice::HomeAssistant(remote) => {
                let steering = if remote.sets_level(Verb::Charge) { Steering::Power } else { Steering::Mode };
                let charges_from_grid = !remote.list(Verb::Charge).is_empty();
                return BatteryAbilities { charges_from_grid, steering, pace: remote.pace };
            }
            BatteryDevice::Evcc(_) => Steering::Mode,
            BatteryDevice::Generic(setpoint) if !setpoint.at_grid => Steering::Power,
            BatteryDevice::Generic(_) | BatteryDevice::Victron(_) => Steering::GridTarget,
        };
        // Some batteries fall back to their own logic after a minute without a command.
        let pace = Pace { lapses_after: Some(TimeDelta::minutes(1)), ..Pace::default() };
        BatteryAbilities { charges_from_grid: true, steering, pace }
    }

    pub fn can_export(&self) -> bool {
        self.abilities().sets_power() && self.remote().is_none_or(|remote| remote.sets_level(Verb::Export))
    }

    pub fn reports_power(&self) -> bool {
        gives(&self.inputs(), Measure::Power)
    }

    pub fn remote(&self) -> Option<&Remote> {
        if let BatteryDevice::HomeAssistant(remote) = &self.device { Some(remote) } else { None }
    }

    pub fn inputs(&self) -> Vec<Input> {
        let own = match &self.device {
            BatteryDevice::Victron(system) => Some(system.battery_inputs()),
            BatteryDevice::Evcc(site) => Some(site.inputs()),
            BatteryDevice::HomeAssistant(remote) => Some(remote.inputs.clone()),
            BatteryDevice::Generic(_) => None,
        };
        overlaid(own, &self.sensors)
    }

    pub(super) fn encode(&self, command: Command) -> Vec<Message> {
        // No order leaves the battery to its own logic.
        let order = match (command, &self.device) {
            (Command::Battery(order), _) => Some(order).filter(|order| order.mode != BatteryMode::SelfConsume),
            (Command::Release, _) => None,
            (Command::Query, BatteryDevice::Victron(system)) => return system.query_battery(),
            _ => return Vec::new(),
        };
        vec![match &self.device {
            BatteryDevice::Victron(system) => system.steer(order),
            BatteryDevice::Evcc(site) => site.steer(order),
            BatteryDevice::Generic(setpoint) => setpoint.steer(order),
            BatteryDevice::HomeAssistant(_) => return Vec::new(),
        }]
    }
}
