//! OpenEVSE chargers, through a claim, so that the owner's own override still wins.

use serde_json::json;

use super::input::{Field, Input, Measure, Otherwise, Unit};
use super::load::{History, Switch};
use crate::mqtt::Message;

#[derive(Clone, Debug, PartialEq)]
pub struct Charger {
    /// Such as `openevse-a1b2`.
    pub topic: String,
}

impl Switch for Charger {
    fn command_topic(&self) -> String {
        format!("{}/claim/set", self.topic)
    }

    fn inputs(&self) -> Vec<Input> {
        let key = |name: &str| Field::bare(format!("{}/{name}", self.topic));
        let claim = key("claim").at("state");
        let mut inputs = vec![
            Input::new(Measure::Switch, claim.words(&["active"], &["disabled"], Otherwise::Unknown)),
            Input::new(Measure::Switch, key("state").words(&["1", "2", "3"], &["254", "255"], Otherwise::Unknown)),
            Input::new(Measure::PluggedIn, key("vehicle").flag()),
            Input::new(Measure::Power, key("power").number(Unit::THOUSANDTH)),
            Input::new(Measure::CurrentLimit, key("pilot").number(Unit::SAME)),
        ];
        // The will's topic holds the charger's id, which only the default name gives away.
        if let Some(id) = self.topic.strip_prefix("openevse-") {
            inputs.push(Input::new(Measure::Online, Field::json(format!("openevse/announce/{id}"), "state").flag()));
        }
        inputs
    }

    fn set(&self, on: bool) -> Vec<Message> {
        let claim = json!({"state": if on { "active" } else { "disabled" }, "auto_release": false});
        vec![Message::new(self.command_topic(), claim.to_string())]
    }

    /// A claim's fields merge into the one before.
    fn set_current(&self, amps: u8) -> Option<Message> {
        Some(Message::new(self.command_topic(), json!({"charge_current": amps}).to_string()))
    }

    fn release(&self, _: History) -> Vec<Message> {
        vec![Message::new(self.command_topic(), "release")]
    }
}
