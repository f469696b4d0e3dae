//! Zigbee plugs behind Zigbee2MQTT.

use chrono::TimeDelta;
use serde_json::json;

use super::input::{Field, Input, Measure, Unit};
use super::load::{History, Switch};
use crate::mqtt::Message;

/// The timer travels as tenths of a second in 16 bits.
const LONGEST_TIMER_SECONDS: i64 = 6553;

#[derive(Clone, Debug, PartialEq)]
pub struct Plug {
    pub base_topic: String,
    pub name: String,
}

impl Plug {
    fn topic(&self, suffix: &str) -> String {
        format!("{}/{}{suffix}", self.base_topic, self.name)
    }
}

impl Switch for Plug {
    fn command_topic(&self) -> String {
        self.topic("/set")
    }

    fn inputs(&self) -> Vec<Input> {
        let availability = [self.topic("/availability"), format!("{}/bridge/state", self.base_topic)];
        vec![
            Input::new(Measure::Switch, Field::json(self.topic(""), "state").flag()),
            Input::new(Measure::Power, Field::json(self.topic(""), "power").number(Unit::THOUSANDTH)),
            Input::combined(Measure::Online, availability.map(|topic| Field::json(topic, "state").flag())),
        ]
    }

    fn set(&self, on: bool) -> Vec<Message> {
        vec![Message::new(self.command_topic(), if on { r#"{"state":"ON"}"# } else { r#"{"state":"OFF"}"# })]
    }

    fn query(&self) -> Vec<Message> {
        vec![Message::new(self.topic("/get"), r#"{"state":""}"#)]
    }

    fn on_for(&self, time: TimeDelta) -> Option<Vec<Message>> {
        let timed = json!({"state": "ON", "on_time": time.num_seconds().clamp(1, LONGEST_TIMER_SECONDS)});
        // This form gets no echo, so the state is asked for.
        Some([Message::new(self.command_topic(), timed.to_string())].into_iter().chain(self.query()).collect())
    }

    fn release(&self, history: History) -> Vec<Message> {
        if history.timer_running { self.set(true) } else { Vec::new() }
    }
}
