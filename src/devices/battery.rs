//! The device that steers a home battery.

use super::input::{Input, overlaid};
use super::{evcc, generic, victron};
use crate::model::device::{BatteryAbilities, BatteryMode, Command, Message};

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
}

impl BatterySpec {
    pub fn abilities(&self) -> BatteryAbilities {
        BatteryAbilities { charges_from_grid: true, exports: !matches!(self.device, BatteryDevice::Evcc(_)) }
    }

    pub(super) fn inputs(&self) -> Vec<Input> {
        let own = match &self.device {
            BatteryDevice::Victron(system) => Some(system.battery_inputs()),
            BatteryDevice::Evcc(site) => Some(site.inputs()),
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
        }]
    }
}
