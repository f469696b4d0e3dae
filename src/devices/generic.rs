//! Any switch, charger or battery whose topics and payloads the household spells out.

use super::input::{Field, Input, Measure, Term, Unit};
use super::load::Switch;
use crate::model::device::BatteryCommand;
use crate::mqtt::Message;

#[derive(Clone, Debug, PartialEq)]
pub struct Plug {
    pub command_topic: String,
    pub payload_on: String,
    pub payload_off: String,
    pub state: Option<Term>,
    /// Takes whole amps.
    pub current_topic: Option<String>,
    pub availability_topic: Option<String>,
}

impl Switch for Plug {
    fn command_topic(&self) -> String {
        self.command_topic.clone()
    }

    fn inputs(&self) -> Vec<Input> {
        let state = self.state.clone().map(|term| Input::new(Measure::Switch, term));
        let online =
            self.availability_topic.as_ref().map(|topic| Input::new(Measure::Online, Field::bare(topic).flag()));
        state.into_iter().chain(online).collect()
    }

    fn set(&self, on: bool) -> Vec<Message> {
        vec![Message::new(&self.command_topic, if on { self.payload_on.as_str() } else { &self.payload_off })]
    }

    fn set_current(&self, amps: u8) -> Option<Message> {
        Some(Message::new(self.current_topic.as_ref()?, amps.to_string()))
    }
}

/// A battery that takes a power.
#[derive(Clone, Debug, PartialEq)]
pub struct Setpoint {
    pub topic: String,
    /// The power is the one wanted at the grid connection, not at the battery.
    pub at_grid: bool,
    pub unit: Unit,
    /// Gives the battery back to its own logic.
    pub payload_auto: String,
}

impl Setpoint {
    pub(super) fn steer(&self, order: Option<BatteryCommand>) -> Message {
        let payload = order.map_or_else(
            || self.payload_auto.clone(),
            |order| {
                let watts = if self.at_grid { order.grid_target } else { order.power }.watts().round();
                // Adding zero turns -0 into 0.
                (watts * self.unit.per / 1000.0 + 0.0).to_string()
            },
        );
        Message::new(&self.topic, payload)
    }
}
