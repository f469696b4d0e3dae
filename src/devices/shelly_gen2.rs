//! Shelly Plus, Pro, Gen3 and later: plugs, relays and energy meters.

use chrono::TimeDelta;
use serde_json::json;

use super::input::{Field, Input, Measure, Unit};
use super::load::{History, Switch};
use super::meter::Clamps;
use super::shelly_gen1::online;
use crate::mqtt::Message;

#[derive(Clone, Debug, PartialEq)]
pub struct Plug {
    pub topic: String,
    pub channel: u8,
}

/// Status topics are off as shipped, so a value is also taken from the notifications.
fn fields(topic: &str, component: &str, key: &str) -> [Field; 2] {
    [
        Field::json(format!("{topic}/status/{component}"), key),
        Field::json(format!("{topic}/events/rpc"), &format!("params.{component}.{key}")),
    ]
}

impl Switch for Plug {
    fn command_topic(&self) -> String {
        format!("{}/command/switch:{}", self.topic, self.channel)
    }

    fn inputs(&self) -> Vec<Input> {
        let of = |key| fields(&self.topic, &format!("switch:{}", self.channel), key);
        let states = of("output").map(|field| Input::new(Measure::Switch, field.flag()));
        let powers = of("apower").map(|field| Input::new(Measure::Power, field.number(Unit::THOUSANDTH)));
        states.into_iter().chain(powers).chain([online(&self.topic)]).collect()
    }

    fn set(&self, on: bool) -> Vec<Message> {
        vec![Message::new(self.command_topic(), if on { "on" } else { "off" })]
    }

    fn query(&self) -> Vec<Message> {
        query(&self.topic)
    }

    fn on_for(&self, time: TimeDelta) -> Option<Vec<Message>> {
        let params = json!({"id": self.channel, "on": true, "toggle_after": time.num_seconds().max(1)});
        let call = json!({"id": 1, "src": "wattwhen-shelly", "method": "Switch.Set", "params": params});
        Some(vec![Message::new(format!("{}/rpc", self.topic), call.to_string())])
    }

    fn release(&self, history: History) -> Vec<Message> {
        if history.timer_running { self.set(true) } else { Vec::new() }
    }
}

pub(super) fn query(topic: &str) -> Vec<Message> {
    vec![Message::new(format!("{topic}/command"), "status_update")]
}

pub(super) fn meter_inputs(clamps: &Clamps) -> Vec<Input> {
    let of = |component: &str, key: &str| fields(&clamps.topic, component, key);
    let (power, forward, returned) = match clamps.channel {
        Some(channel) => {
            let data = format!("em1data:{channel}");
            (
                of(&format!("em1:{channel}"), "act_power"),
                of(&data, "total_act_energy"),
                of(&data, "total_act_ret_energy"),
            )
        }
        None => (of("em:0", "total_act_power"), of("emdata:0", "total_act"), of("emdata:0", "total_act_ret")),
    };
    let mut inputs = vec![online(&clamps.topic)];
    inputs.extend(power.map(|field| clamps.power([field])));
    for (forward, returned) in forward.into_iter().zip(returned) {
        inputs.extend(clamps.counters(vec![forward], vec![returned]));
    }
    if clamps.channel.is_none() {
        for (phase, key) in ["a_act_power", "b_act_power", "c_act_power"].into_iter().enumerate() {
            inputs.extend(of("em:0", key).map(|watts| clamps.phase_current(phase, watts)));
        }
    }
    inputs
}
