//! Any charger or battery that evcc drives.

use super::input::{Field, Format, Input, Measure, Otherwise, Term, Unit};
use super::load::{History, Switch};
use crate::model::device::{BatteryCommand, BatteryMode};
use crate::mqtt::Message;

#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    pub topic: String,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Charger {
    pub site: Site,
    /// Counted from 1.
    pub loadpoint: u8,
    /// The mode that evcc is left in.
    pub release_mode: &'static str,
}

/// evcc shows a charge that it does not know as empty or as 0.
fn state_of_charge(field: Field) -> Input {
    Input::new(Measure::StateOfCharge, Term { field, format: Format::NonZero })
}

impl Charger {
    fn topic(&self, key: &str) -> String {
        format!("{}/loadpoints/{}/{key}", self.site.topic, self.loadpoint)
    }
}

impl Switch for Charger {
    fn command_topic(&self) -> String {
        self.topic("mode/set")
    }

    fn inputs(&self) -> Vec<Input> {
        let key = |name| Field::bare(self.topic(name));
        vec![
            Input::new(Measure::Switch, key("mode").words(&["now", "minpv"], &["off", "pv"], Otherwise::Refuse)),
            Input::new(Measure::PluggedIn, key("connected").flag()),
            Input::new(Measure::Power, key("chargePower").number(Unit::THOUSANDTH)),
            Input::new(Measure::CurrentLimit, key("maxCurrent").number(Unit::SAME)),
            state_of_charge(key("vehicleSoc")),
            self.site.online(),
        ]
    }

    fn set(&self, on: bool) -> Vec<Message> {
        vec![Message::new(self.command_topic(), if on { "now" } else { "off" })]
    }

    fn set_current(&self, amps: u8) -> Option<Message> {
        Some(Message::new(self.topic("maxCurrent/set"), amps.to_string()))
    }

    fn release(&self, history: History) -> Vec<Message> {
        let mode = Message::new(self.command_topic(), self.release_mode);
        history.restore_current(self).into_iter().chain([mode]).collect()
    }
}

impl Site {
    fn online(&self) -> Input {
        Input::new(Measure::Online, Field::bare(format!("{}/status", self.topic)).flag())
    }

    pub(super) fn inputs(&self) -> Vec<Input> {
        let key = |name: &str| Field::bare(format!("{}/site/{name}", self.topic));
        let discharging = Unit::THOUSANDTH.inverted_if(true);
        // Releases differ in which of the two names they use.
        let charges = ["batterySoc", "battery/soc"].map(|name| (Measure::StateOfCharge, key(name).number(Unit::SAME)));
        let powers = ["batteryPower", "battery/power"].map(|name| (Measure::Power, key(name).number(discharging)));
        charges
            .into_iter()
            .chain(powers)
            .map(|(measure, term)| Input::new(measure, term))
            .chain([self.online()])
            .collect()
    }

    pub(super) fn steer(&self, order: Option<BatteryCommand>) -> Message {
        let mode = match order.map(|order| order.mode) {
            Some(BatteryMode::Hold) => "hold",
            Some(BatteryMode::Charge) => "charge",
            _ => "normal",
        };
        Message::new(format!("{}/site/batteryMode/set", self.topic), mode)
    }
}
