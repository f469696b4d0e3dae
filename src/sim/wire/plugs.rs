//! Tasmota, Shelly, Zigbee2MQTT and ESPHome plugs.

use chrono::TimeDelta;
use serde_json::{Value, json};

use super::state::State;
use super::{Around, Emulator, retained, split, text, will, word};
use crate::devices::{esphome, shelly_gen1, shelly_gen2, tasmota, zigbee2mqtt};
use crate::model::device::Command;
use crate::mqtt::Message;

fn on_or_off(word: &str, auto_off: Option<TimeDelta>) -> Option<Command> {
    match word.to_lowercase().as_str() {
        "on" => Some(Command::On { current: None, auto_off }),
        "off" => Some(Command::Off),
        _ => None,
    }
}

fn seconds(value: &Value) -> Option<TimeDelta> {
    TimeDelta::try_seconds(value.as_u64().filter(|seconds| *seconds < 1 << 24)? as i64)
}

#[derive(Debug)]
pub struct Tasmota {
    plug: tasmota::Plug,
    pulse_time: Option<TimeDelta>,
}

impl Tasmota {
    pub fn new(plug: tasmota::Plug) -> Self {
        Self { plug, pulse_time: None }
    }

    fn stem(&self, prefix: &str) -> String {
        let levels = self.plug.full_topic.split_terminator('/');
        let filled = levels.map(|level| level.replace("%prefix%", prefix).replace("%topic%", &self.plug.topic));
        filled.collect::<Vec<_>>().join("/")
    }

    fn relay(&self) -> String {
        if self.plug.relay == 1 { "POWER".to_owned() } else { format!("POWER{}", self.plug.relay) }
    }
}

impl Emulator for Tasmota {
    fn topics(&self) -> Vec<String> {
        let commands = [self.relay(), format!("PulseTime{}", self.plug.relay), "Status".to_owned()];
        commands.map(|command| format!("{}/{command}", self.stem("cmnd"))).into()
    }

    fn hear(&mut self, topic: usize, payload: &str, _: Around) -> Option<Command> {
        match (topic, payload) {
            (0, "") | (2, "10") => Some(Command::Query),
            (0, _) => on_or_off(payload, self.pulse_time),
            (1, _) => {
                self.pulse_time = match payload.parse::<u16>().ok()?.into() {
                    0 => None,
                    tenths @ 1..=111 => Some(TimeDelta::milliseconds(tenths * 100)),
                    value => Some(TimeDelta::seconds(value - 100)),
                };
                self.pulse_time.is_none().then_some(Command::Release)
            }
            _ => None,
        }
    }

    fn availability(&self, online: bool) -> Option<Message> {
        will(format!("{}/LWT", self.stem("tele")), online, "Online", "Offline")
    }

    fn speak(&self, state: &State) -> Vec<Message> {
        let relay = word(state.is_on, "ON", "OFF");
        let result = relay.as_ref().map(|relay| json!({self.relay(): relay}));
        let power = state.watts().map(|watts| match self.plug.relay {
            1 => json!(watts.round()),
            relay => (1..=relay).map(|channel| if channel == relay { watts.round() } else { 0.0 }).collect(),
        });
        let sensor = power.map(|power| json!({"ENERGY": {"Power": power, "Voltage": state.mains.volts}}));
        let replies = split(&self.stem("stat"), [("RESULT", text(result)), (&self.relay(), relay)]);
        [replies, split(&self.stem("tele"), [("SENSOR", text(sensor))])].concat()
    }
}

pub fn shelly_will(topic: &str, online: bool) -> Option<Message> {
    will(format!("{topic}/online"), online, "true", "false")
}

impl Emulator for shelly_gen1::Plug {
    fn topics(&self) -> Vec<String> {
        vec![format!("{}/relay/{}/command", self.topic, self.channel), format!("{}/command", self.topic)]
    }

    fn hear(&mut self, topic: usize, payload: &str, _: Around) -> Option<Command> {
        if topic == 0 { on_or_off(payload, None) } else { (payload == "update").then_some(Command::Query) }
    }

    fn availability(&self, online: bool) -> Option<Message> {
        shelly_will(&self.topic, online)
    }

    fn speak(&self, state: &State) -> Vec<Message> {
        let relay = format!("relay/{}", self.channel);
        split(&self.topic, [(&relay, word(state.is_on, "on", "off")), (&format!("{relay}/power"), text(state.watts()))])
    }
}

impl Emulator for shelly_gen2::Plug {
    fn topics(&self) -> Vec<String> {
        [&format!("command/switch:{}", self.channel), "command", "rpc"]
            .map(|rest| format!("{}/{rest}", self.topic))
            .into()
    }

    fn hear(&mut self, topic: usize, payload: &str, _: Around) -> Option<Command> {
        match topic {
            0 => on_or_off(payload, None),
            1 => (payload == "status_update").then_some(Command::Query),
            _ => {
                let call: Value = serde_json::from_str(payload).ok()?;
                let params = call
                    .get("params")
                    .filter(|params| call["method"] == "Switch.Set" && params["id"] == self.channel)?;
                on_or_off(&word(params["on"].as_bool(), "on", "off")?, seconds(&params["toggle_after"]))
            }
        }
    }

    fn availability(&self, online: bool) -> Option<Message> {
        shelly_will(&self.topic, online)
    }

    fn speak(&self, state: &State) -> Vec<Message> {
        let status = json!({"id": self.channel, "output": state.is_on, "apower": state.watts()});
        vec![Message::new(format!("{}/status/switch:{}", self.topic, self.channel), status.to_string())]
    }
}

impl Emulator for zigbee2mqtt::Plug {
    fn topics(&self) -> Vec<String> {
        ["set", "get"].map(|verb| format!("{}/{}/{verb}", self.base_topic, self.name)).into()
    }

    fn hear(&mut self, topic: usize, payload: &str, _: Around) -> Option<Command> {
        let request: Value = serde_json::from_str(payload).ok()?;
        let state = request["state"].as_str()?;
        if topic == 0 { on_or_off(state, seconds(&request["on_time"])) } else { Some(Command::Query) }
    }

    fn availability(&self, online: bool) -> Option<Message> {
        let topic = format!("{}/{}/availability", self.base_topic, self.name);
        will(topic, online, r#"{"state":"online"}"#, r#"{"state":"offline"}"#)
    }

    fn speak(&self, state: &State) -> Vec<Message> {
        let all = json!({"linkquality": 120, "power": state.watts(), "state": word(state.is_on, "ON", "OFF")});
        split(&self.base_topic, [(&self.name, Some(all.to_string()))])
    }
}

impl Emulator for esphome::Plug {
    fn topics(&self) -> Vec<String> {
        vec![format!("{}/switch/{}/command", self.topic, self.switch)]
    }

    fn hear(&mut self, _: usize, payload: &str, _: Around) -> Option<Command> {
        on_or_off(payload, None)
    }

    fn availability(&self, online: bool) -> Option<Message> {
        will(format!("{}/status", self.topic), online, "online", "offline")
    }

    fn speak(&self, state: &State) -> Vec<Message> {
        let switch = format!("switch/{}/state", self.switch);
        let sensor = format!("sensor/{}/state", self.power_sensor.as_deref().unwrap_or("power"));
        retained(split(&self.topic, [(&switch, word(state.is_on, "ON", "OFF")), (&sensor, text(state.watts()))]))
    }
}
