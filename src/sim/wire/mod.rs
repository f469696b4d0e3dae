//! Emulated devices that speak each family's real topics and payloads.
//!
//! They take only names and topics from the settings and never call the codecs, so that each checks the other.

mod batteries;
mod chargers;
mod meters;
mod plugs;
mod sensors;
mod state;

#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use super::home::Home;
use crate::devices::input::Input;
use crate::devices::load::Device;
use crate::devices::{BatterySpec, DeviceSpec, Meters};
use crate::model::device::{Command, LoadId, Reading, Subject};
use crate::model::mains::Mains;
use crate::model::units::Kw;
use crate::mqtt::Message;
use state::State;

trait Emulator: std::fmt::Debug + Send {
    /// The topics that it takes commands on. `hear` is given the position of one in this list.
    fn topics(&self) -> Vec<String> {
        Vec::new()
    }

    fn hear(&mut self, _topic: usize, _payload: &str, _around: Around) -> Option<Command> {
        None
    }

    /// Its birth message or its will.
    fn availability(&self, _online: bool) -> Option<Message> {
        None
    }

    fn speak(&self, state: &State) -> Vec<Message>;
}

/// What a device knows without being told.
#[derive(Clone, Copy, Debug, Default)]
struct Around {
    is_on: bool,
    /// What the grid would carry without the battery.
    house: Kw,
}

#[derive(Debug)]
struct Node {
    subject: Subject,
    device: Option<Box<dyn Emulator>>,
    sensors: Vec<Input>,
    is_on: bool,
    announced: Option<bool>,
}

/// All emulated devices of one home.
///
/// Messages carry the retain flag as real devices set it. A broker clears it on the way to those who already listen.
#[derive(Debug)]
pub struct Wire {
    nodes: Vec<Node>,
    mains: Mains,
    house: Kw,
}

impl Wire {
    pub fn new(
        loads: impl IntoIterator<Item = (LoadId, DeviceSpec)>,
        meters: Meters,
        battery: Option<BatterySpec>,
        mains: Mains,
    ) -> Self {
        let node = |subject, device, sensors| Node { subject, device, sensors, is_on: false, announced: None };
        let loads =
            loads.into_iter().map(|(id, spec)| node(Subject::Load(id), spec.device.and_then(switch), spec.sensors));
        let meters =
            [(Subject::Grid, meters.grid), (Subject::Pv, meters.pv)].into_iter().filter_map(|(subject, meter)| {
                meter.map(|meter| node(subject, meter.family.map(meters::emulator), meter.sensors))
            });
        let battery = battery.map(|spec| node(Subject::Battery, batteries::emulator(spec.device), spec.sensors));
        Self { nodes: loads.chain(meters).chain(battery).collect(), mains, house: Kw::ZERO }
    }

    pub fn subscriptions(&self) -> Vec<String> {
        let topics = self.nodes.iter().flat_map(|node| &node.device).flat_map(|device| device.topics());
        topics.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Lets `home` obey a message, and returns the replies of the devices that it was for.
    pub fn serve(&mut self, home: &mut Home, message: &Message) -> Vec<Message> {
        let commands = self.decode(message);
        commands.iter().for_each(|(subject, command)| home.apply(subject, *command));
        let mut readings = home.readings();
        readings.retain(|(subject, _)| commands.iter().any(|(asked, _)| asked == subject));
        self.report(&readings)
    }

    pub fn decode(&mut self, message: &Message) -> Vec<(Subject, Command)> {
        let payload = String::from_utf8_lossy(&message.payload);
        let hear = |node: &mut Node| {
            let device = node.device.as_mut()?;
            let topic = device.topics().iter().position(|topic| *topic == message.topic)?;
            let command = device.hear(topic, &payload, Around { is_on: node.is_on, house: self.house })?;
            node.is_on = matches!(command, Command::On { .. }) || (node.is_on && command != Command::Off);
            Some((node.subject.clone(), command))
        };
        self.nodes.iter_mut().filter_map(hear).collect()
    }

    /// What the devices publish for these readings. A subject with no reading stays silent.
    pub fn report(&mut self, readings: &[(Subject, Reading)]) -> Vec<Message> {
        let power_of = |subject| State::of(&subject, readings, self.mains).and_then(|state| state.power);
        if let Some(grid) = power_of(Subject::Grid) {
            self.house = grid - power_of(Subject::Battery).unwrap_or_default();
        }
        let mut messages = Vec::new();
        let mut sensors = sensors::Sensors::default();
        for node in &mut self.nodes {
            let Some(state) = State::of(&node.subject, readings, self.mains) else { continue };
            node.is_on = state.is_on.unwrap_or(node.is_on);
            if node.announced.replace(!state.offline) != Some(!state.offline) {
                messages.extend(node.device.as_ref().and_then(|device| device.availability(!state.offline)));
            }
            if !state.offline {
                messages.extend(node.device.iter().flat_map(|device| device.speak(&state)));
                node.sensors.iter().for_each(|input| sensors.show(input, &state));
            }
        }
        messages.extend(sensors.into_messages());
        messages
    }
}

fn switch(device: Device) -> Option<Box<dyn Emulator>> {
    Some(match device {
        Device::Tasmota(plug) => Box::new(plugs::Tasmota::new(plug)),
        Device::ShellyGen1(plug) => Box::new(plug),
        Device::ShellyGen2(plug) => Box::new(plug),
        Device::Zigbee2Mqtt(plug) => Box::new(plug),
        Device::Esphome(plug) => Box::new(plug),
        Device::Generic(plug) => Box::new(chargers::WithCurrent::new(plug)),
        Device::GoE(charger) => Box::new(chargers::WithCurrent::new(charger)),
        Device::OpenEvse(charger) => Box::new(chargers::WithCurrent::new(charger)),
        Device::Evcc(charger) => Box::new(chargers::WithCurrent::new(charger)),
        Device::HomeAssistant(_) => return None,
    })
}

/// One message for each value that is known, on `<stem>/<key>`.
fn split<const N: usize>(stem: &str, values: [(&str, Option<String>); N]) -> Vec<Message> {
    values.into_iter().filter_map(|(key, value)| Some(Message::new(format!("{stem}/{key}"), value?))).collect()
}

fn retained(messages: Vec<Message>) -> Vec<Message> {
    messages.into_iter().map(|message| Message { retained: true, ..message }).collect()
}

fn text(value: Option<impl ToString>) -> Option<String> {
    value.map(|value| value.to_string())
}

fn word(flag: Option<bool>, yes: &str, no: &str) -> Option<String> {
    flag.map(|flag| if flag { yes } else { no }.to_owned())
}

fn will(topic: String, online: bool, yes: &str, no: &str) -> Option<Message> {
    Some(Message::retained(topic, word(Some(online), yes, no)?))
}
