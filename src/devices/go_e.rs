//! go-e chargers with API v2.

use super::input::{Field, Input, Measure, Otherwise, Unit};
use super::load::{History, Switch};
use crate::mqtt::Message;

#[derive(Clone, Debug, PartialEq)]
pub struct Charger {
    /// Such as `go-eCharger/012345`.
    pub topic: String,
}

impl Switch for Charger {
    fn command_topic(&self) -> String {
        format!("{}/frc/set", self.topic)
    }

    fn inputs(&self) -> Vec<Input> {
        let key = |name: &str| Field::bare(format!("{}/{name}", self.topic));
        // A car that we have stopped also shows as complete.
        let complete = Input::new(Measure::CarFull, key("car").words(&["4"], &["1", "2", "3"], Otherwise::Unknown))
            .gated_by(key("frc").words(&["2"], &[], Otherwise::No));
        vec![
            // Left to itself (0), the charger charges.
            Input::new(Measure::Switch, key("frc").words(&["2", "0"], &["1"], Otherwise::Refuse)),
            Input::new(Measure::PluggedIn, key("car").words(&["2", "3", "4"], &["1"], Otherwise::Unknown)),
            complete,
            Input::new(Measure::Power, key("nrg").at("11").number(Unit::THOUSANDTH)),
            Input::new(Measure::CurrentLimit, key("amp").number(Unit::SAME)),
        ]
    }

    fn set(&self, on: bool) -> Vec<Message> {
        vec![Message::new(self.command_topic(), if on { "2" } else { "1" })]
    }

    fn set_current(&self, amps: u8) -> Option<Message> {
        Some(Message::new(format!("{}/amp/set", self.topic), amps.to_string()))
    }

    fn release(&self, history: History) -> Vec<Message> {
        history.restore_current(self).into_iter().chain([Message::new(self.command_topic(), "0")]).collect()
    }
}
