//! Switches on an ESPHome node with the MQTT component.

use super::input::{Field, Input, Measure, Unit};
use super::load::Switch;
use crate::mqtt::Message;

#[derive(Clone, Debug, PartialEq)]
pub struct Plug {
    pub topic: String,
    pub switch: String,
    /// A sensor of the same node, in watts.
    pub power_sensor: Option<String>,
}

impl Switch for Plug {
    fn command_topic(&self) -> String {
        format!("{}/switch/{}/command", self.topic, self.switch)
    }

    fn inputs(&self) -> Vec<Input> {
        let field = |rest: &str| Field::bare(format!("{}/{rest}", self.topic));
        let power = self.power_sensor.as_ref().map(|name| field(&format!("sensor/{name}/state")));
        let mut inputs = vec![
            Input::new(Measure::Switch, field(&format!("switch/{}/state", self.switch)).flag()),
            Input::new(Measure::Online, field("status").flag()),
        ];
        inputs.extend(power.map(|field| Input::new(Measure::Power, field.number(Unit::THOUSANDTH))));
        inputs
    }

    fn set(&self, on: bool) -> Vec<Message> {
        vec![Message::new(self.command_topic(), if on { "ON" } else { "OFF" })]
    }
}
