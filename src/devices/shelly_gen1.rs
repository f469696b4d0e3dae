//! First-generation Shelly plugs, relays and energy meters. Their topic is `shellies/ID`.

use super::input::{Field, Input, Measure, Otherwise, Unit};
use super::load::Switch;
use super::meter::Clamps;
use crate::mqtt::Message;

#[derive(Clone, Debug, PartialEq)]
pub struct Plug {
    pub topic: String,
    pub channel: u8,
}

impl Plug {
    fn relay(&self) -> String {
        format!("{}/relay/{}", self.topic, self.channel)
    }
}

impl Switch for Plug {
    fn command_topic(&self) -> String {
        format!("{}/command", self.relay())
    }

    fn inputs(&self) -> Vec<Input> {
        let state = Field::bare(self.relay()).words(&["on"], &["off", "overpower"], Otherwise::Refuse);
        let power = Field::bare(format!("{}/power", self.relay())).number(Unit::THOUSANDTH);
        vec![Input::new(Measure::Switch, state), Input::new(Measure::Power, power), online(&self.topic)]
    }

    fn set(&self, on: bool) -> Vec<Message> {
        vec![Message::new(self.command_topic(), if on { "on" } else { "off" })]
    }

    fn query(&self) -> Vec<Message> {
        query(&self.topic)
    }
}

/// The same in every generation.
pub(super) fn online(topic: &str) -> Input {
    Input::new(Measure::Online, Field::bare(format!("{topic}/online")).flag())
}

pub(super) fn query(topic: &str) -> Vec<Message> {
    vec![Message::new(format!("{topic}/command"), "update")]
}

pub(super) fn meter_inputs(clamps: &Clamps) -> Vec<Input> {
    let channels = clamps.channel.map_or(0..=2, |channel| channel..=channel);
    let fields = |name: &str| -> Vec<Field> {
        channels.clone().map(|channel| Field::bare(format!("{}/emeter/{channel}/{name}", clamps.topic))).collect()
    };
    let mut inputs = vec![online(&clamps.topic), clamps.power(fields("power"))];
    inputs.extend(clamps.counters(fields("total"), fields("total_returned")));
    if clamps.channel.is_none() {
        inputs.extend(fields("power").into_iter().enumerate().map(|(phase, watts)| clamps.phase_current(phase, watts)));
    }
    inputs
}
