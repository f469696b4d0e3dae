//! The device that switches a load, and the load's other sensors.

use chrono::TimeDelta;

use super::homeassistant::Remote;
use super::input::{Input, Measure, gives, overlaid};
use super::{esphome, evcc, generic, go_e, openevse, shelly_gen1, shelly_gen2, tasmota, zigbee2mqtt};
use crate::model::device::{Abilities, Pace};
use crate::model::units::Amps;
use crate::mqtt::Message;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct DeviceSpec {
    pub device: Option<Device>,
    /// Each replaces what the device itself reports of the same kind.
    pub sensors: Vec<Input>,
    /// The plug has no power meter, although its family may.
    pub lacks_meter: bool,
    /// An earlier run may have left the device's timer set.
    pub uses_timer: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Device {
    Tasmota(tasmota::Plug),
    ShellyGen1(shelly_gen1::Plug),
    ShellyGen2(shelly_gen2::Plug),
    Zigbee2Mqtt(zigbee2mqtt::Plug),
    Esphome(esphome::Plug),
    Generic(generic::Plug),
    GoE(go_e::Charger),
    OpenEvse(openevse::Charger),
    Evcc(evcc::Charger),
    HomeAssistant(Remote),
}

/// What a family needs to know of earlier commands, in order to undo them.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct History {
    pub timer_used: bool,
    pub timer_running: bool,
    /// The highest current that the charger is configured for, has shown or has been given.
    pub full_current: Option<Amps>,
}

impl History {
    pub fn note_current(&mut self, current: Amps) {
        self.full_current = Some(self.full_current.map_or(current, |full| full.max(current)));
    }

    /// A charger stores its current, so one left throttled would charge slowly for ever.
    pub fn restore_current(self, charger: &impl Switch) -> Option<Message> {
        charger.set_current(self.full_current.filter(|current| *current > Amps::ZERO)?.0 as u8)
    }
}

pub(super) trait Switch {
    /// The topic that no other load may share.
    fn command_topic(&self) -> String;

    fn inputs(&self) -> Vec<Input>;

    fn set(&self, on: bool) -> Vec<Message>;

    fn query(&self) -> Vec<Message> {
        Vec::new()
    }

    /// None for a device that takes no current.
    fn set_current(&self, _amps: u8) -> Option<Message> {
        None
    }

    /// None for a device that has no timer.
    fn on_for(&self, _time: TimeDelta) -> Option<Vec<Message>> {
        None
    }

    /// For a timer that is a stored setting, which would otherwise end every later run.
    fn clear_timer(&self) -> Option<Message> {
        None
    }

    fn release(&self, _history: History) -> Vec<Message> {
        Vec::new()
    }
}

impl Device {
    /// None for a device that is not on MQTT.
    pub(super) fn family(&self) -> Option<&dyn Switch> {
        Some(match self {
            Self::Tasmota(plug) => plug,
            Self::ShellyGen1(plug) => plug,
            Self::ShellyGen2(plug) => plug,
            Self::Zigbee2Mqtt(plug) => plug,
            Self::Esphome(plug) => plug,
            Self::Generic(plug) => plug,
            Self::GoE(charger) => charger,
            Self::OpenEvse(charger) => charger,
            Self::Evcc(charger) => charger,
            Self::HomeAssistant(_) => return None,
        })
    }
}

impl DeviceSpec {
    pub fn abilities(&self) -> Abilities {
        let inputs = self.inputs();
        let (family, remote) = (self.family(), self.remote());
        Abilities {
            switches: self.device.is_some(),
            reports_switch: gives(&inputs, Measure::Switch),
            reports_power: gives(&inputs, Measure::Power),
            reports_plugged_in: gives(&inputs, Measure::PluggedIn),
            reports_charge: gives(&inputs, Measure::StateOfCharge),
            reports_temperature: gives(&inputs, Measure::Temperature),
            sets_current: family.is_some_and(|family| family.set_current(6).is_some())
                || remote.is_some_and(Remote::sets_current),
            has_auto_off: family.is_some_and(|family| family.on_for(TimeDelta::minutes(1)).is_some()),
            pace: remote.map_or(Pace::RELAY, |remote| remote.pace),
        }
    }

    /// The command topic or the entity, which no other load may share.
    pub fn address(&self) -> Option<String> {
        self.family().map(Switch::command_topic).or_else(|| self.remote().map(Remote::address))
    }

    pub fn remote(&self) -> Option<&Remote> {
        if let Some(Device::HomeAssistant(remote)) = &self.device { Some(remote) } else { None }
    }

    pub fn inputs(&self) -> Vec<Input> {
        let mut own = self.family().map(Switch::inputs).or_else(|| self.remote().map(|remote| remote.inputs.clone()));
        if let Some(own) = own.as_mut().filter(|_| self.lacks_meter) {
            own.retain(|input| input.measure != Measure::Power);
        }
        let mut inputs = overlaid(own, &self.sensors);
        // A car that is away from home draws nothing here, and is not plugged in here.
        let is_of_place = |input: &&mut Input| {
            input.is_of_entities() && !matches!(input.measure, Measure::StateOfCharge | Measure::CurrentLimit)
        };
        for input in inputs.iter_mut().filter(is_of_place) {
            input.gate = self.remote().and_then(|remote| remote.only_while.clone());
        }
        inputs
    }

    fn family(&self) -> Option<&dyn Switch> {
        self.device.as_ref()?.family()
    }
}
