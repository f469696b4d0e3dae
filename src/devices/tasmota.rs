//! Plugs and relays that run Tasmota.

use chrono::TimeDelta;

use super::input::{Field, Input, Measure, Unit};
use super::load::Switch;
use crate::mqtt::Message;

pub const USUAL_FULL_TOPIC: &str = "%prefix%/%topic%/";

#[derive(Clone, Debug, PartialEq)]
pub struct Plug {
    pub topic: String,
    pub full_topic: String,
    /// Counted from 1.
    pub relay: u8,
}

impl Plug {
    fn topic_for(&self, prefix: &str, name: &str) -> String {
        let base = self.full_topic.replace("%prefix%", prefix).replace("%topic%", &self.topic);
        format!("{}/{name}", base.trim_end_matches('/'))
    }

    /// The first relay answers to both names, and replies with either.
    fn relay_names(&self) -> impl Iterator<Item = String> {
        (self.relay == 1).then(|| "POWER".to_owned()).into_iter().chain([format!("POWER{}", self.relay)])
    }

    fn pulse_time(&self, value: i64) -> Message {
        Message::new(self.topic_for("cmnd", &format!("PulseTime{}", self.relay)), value.to_string())
    }
}

impl Switch for Plug {
    fn command_topic(&self) -> String {
        self.topic_for("cmnd", &self.relay_names().next().unwrap_or_default())
    }

    fn inputs(&self) -> Vec<Input> {
        let states = self.relay_names().flat_map(|name| {
            [
                Field::bare(self.topic_for("stat", &name)),
                Field::json(self.topic_for("stat", "RESULT"), &name),
                Field::json(self.topic_for("tele", "STATE"), &name),
            ]
        });
        let power = format!("ENERGY.Power.{}", self.relay.saturating_sub(1));
        let powers = [
            Field::json(self.topic_for("tele", "SENSOR"), &power),
            Field::json(self.topic_for("stat", "STATUS10"), &format!("StatusSNS.{power}")),
        ];
        states
            .map(|field| Input::new(Measure::Switch, field.flag()))
            .chain(powers.map(|field| Input::new(Measure::Power, field.number(Unit::THOUSANDTH))))
            .chain([Input::new(Measure::Online, Field::bare(self.topic_for("tele", "LWT")).flag())])
            .collect()
    }

    fn set(&self, on: bool) -> Vec<Message> {
        vec![Message::new(self.command_topic(), if on { "ON" } else { "OFF" })]
    }

    fn query(&self) -> Vec<Message> {
        vec![Message::new(self.command_topic(), ""), Message::new(self.topic_for("cmnd", "Status"), "10")]
    }

    fn on_for(&self, time: TimeDelta) -> Option<Vec<Message>> {
        // From 112 to 64900, PulseTime is seconds plus 100.
        let timer = self.pulse_time((time.num_seconds() + 100).clamp(112, 64_900));
        Some([timer].into_iter().chain(self.set(true)).collect())
    }

    fn clear_timer(&self) -> Option<Message> {
        Some(self.pulse_time(0))
    }
}
