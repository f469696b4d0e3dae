//! A Victron system with Venus OS 3.50 or later, as grid meter and as battery.

use serde_json::json;

use super::input::{Field, Input, Measure, Unit};
use crate::model::device::BatteryCommand;
use crate::mqtt::Message;

const CHARGE: &str = "system/0/Dc/Battery/Soc";
const BATTERY_POWER: &str = "system/0/Dc/Battery/Power";

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct System {
    pub portal_id: String,
}

fn grid_power(phase: usize) -> String {
    format!("system/0/Ac/Grid/L{}/Power", phase + 1)
}

impl System {
    fn value(&self, path: &str) -> Field {
        Field::json(format!("N/{}/{path}", self.portal_id), "value")
    }

    fn request(&self, path: &str, payload: &str) -> Message {
        Message::new(format!("R/{}/{path}", self.portal_id), payload)
    }

    pub(super) fn grid_inputs(&self, phases: usize) -> Vec<Input> {
        let watts = |phase| self.value(&grid_power(phase));
        let total = Input::combined(Measure::Power, (0..phases).map(|phase| watts(phase).number(Unit::THOUSANDTH)));
        let current = |phase| Input::new(Measure::PhaseCurrent(phase), watts(phase).phase_power(Unit::THOUSANDTH));
        [total].into_iter().chain((0..phases).map(current)).collect()
    }

    pub(super) fn battery_inputs(&self) -> Vec<Input> {
        vec![
            Input::new(Measure::StateOfCharge, self.value(CHARGE).number(Unit::SAME)),
            Input::new(Measure::Power, self.value(BATTERY_POWER).number(Unit::THOUSANDTH)),
        ]
    }

    pub(super) fn query_grid(&self, phases: usize) -> Vec<Message> {
        (0..phases).map(|phase| self.request(&grid_power(phase), "")).collect()
    }

    pub(super) fn query_battery(&self) -> Vec<Message> {
        vec![self.request(CHARGE, ""), self.request(BATTERY_POWER, "")]
    }

    /// Without this the system falls silent after a minute. The empty form makes it send everything.
    pub(super) fn keepalive(&self, first: bool) -> Message {
        self.request("keepalive", if first { "" } else { r#"{"keepalive-options":["suppress-republish"]}"# })
    }

    /// The override is not stored, so it wears no flash.
    pub(super) fn steer(&self, order: Option<BatteryCommand>) -> Message {
        let watts = order.map(|order| order.grid_target.watts().round() as i64);
        Message::new(format!("W/{}/hub4/0/Overrides/Setpoint", self.portal_id), json!({"value": watts}).to_string())
    }
}
