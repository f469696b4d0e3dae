//! go-e, OpenEVSE and evcc chargers, and the generic device, which may also take a current.

use serde_json::{Value, json};

use super::sensors::Sensors;
use super::state::State;
use super::{Around, Emulator, retained, split, text, will, word};
use crate::devices::{evcc, generic, go_e, openevse};
use crate::model::device::Command;
use crate::model::units::{Amps, Kw};
use crate::mqtt::Message;

const ON: Command = Command::On { current: None, auto_off: None };

/// A charger remembers its current apart from whether it charges.
#[derive(Debug)]
pub struct WithCurrent<T> {
    charger: T,
    current: Option<Amps>,
}

impl<T> WithCurrent<T> {
    pub fn new(charger: T) -> Self {
        Self { charger, current: None }
    }

    fn complete(&self, command: Option<Command>) -> Option<Command> {
        command
            .map(|command| if command == ON { Command::On { current: self.current, auto_off: None } } else { command })
    }

    /// Only whole amps from 6 are taken.
    fn set_current(&mut self, amps: &str, around: Around) -> Option<Command> {
        self.current = Some(Amps(amps.parse::<u8>().ok().filter(|amps| *amps >= 6)?.into()));
        self.complete(around.is_on.then_some(ON))
    }

    fn choose(&self, payload: &str, words: &[(&str, Command)]) -> Option<Command> {
        self.complete(words.iter().find(|(word, _)| *word == payload).map(|(_, command)| *command))
    }
}

impl Emulator for WithCurrent<generic::Plug> {
    fn topics(&self) -> Vec<String> {
        [&self.charger.command_topic].into_iter().chain(&self.charger.current_topic).cloned().collect()
    }

    fn hear(&mut self, topic: usize, payload: &str, around: Around) -> Option<Command> {
        match topic {
            0 => self.choose(payload, &[(&self.charger.payload_on, ON), (&self.charger.payload_off, Command::Off)]),
            _ => self.set_current(payload, around),
        }
    }

    fn availability(&self, online: bool) -> Option<Message> {
        will(self.charger.availability_topic.clone()?, online, "online", "offline")
    }

    fn speak(&self, state: &State) -> Vec<Message> {
        let mut sensors = Sensors::default();
        if let (Some(term), Some(on)) = (&self.charger.state, state.is_on) {
            sensors.write(term, on.into());
        }
        sensors.into_messages()
    }
}

impl Emulator for WithCurrent<go_e::Charger> {
    fn topics(&self) -> Vec<String> {
        ["frc", "amp"].map(|key| format!("{}/{key}/set", self.charger.topic)).into()
    }

    fn hear(&mut self, topic: usize, payload: &str, around: Around) -> Option<Command> {
        match topic {
            0 => self.choose(payload, &[("0", Command::Release), ("1", Command::Off), ("2", ON)]),
            _ => self.set_current(payload, around),
        }
    }

    fn speak(&self, state: &State) -> Vec<Message> {
        let car = state.plugged_in.map(|plugged_in| match (plugged_in, state.car_full, state.is_on) {
            (false, ..) => 1,
            (true, Some(true), _) | (true, _, Some(false)) => 4,
            _ if state.watts() > Some(0.0) => 2,
            _ => 3,
        });
        let meter = state.watts().map(|watts| {
            let each = [0, 1, 2].map(|phase| state.phase_power(phase).unwrap_or_default());
            let (volts, [a1, a2, a3]) = (state.mains.volts, each.map(|power| state.mains.current(power).0));
            let [w1, w2, w3] = each.map(Kw::watts);
            json!([volts, volts, volts, 0, a1, a2, a3, w1, w2, w3, 0, watts, 100, 100, 100, 0])
        });
        let limit = text(state.limit.map(|limit| limit.0));
        split(
            &self.charger.topic,
            [("frc", word(state.is_on, "2", "1")), ("amp", limit), ("car", text(car)), ("nrg", text(meter))],
        )
    }
}

impl Emulator for WithCurrent<openevse::Charger> {
    fn topics(&self) -> Vec<String> {
        vec![format!("{}/claim/set", self.charger.topic)]
    }

    fn hear(&mut self, _: usize, payload: &str, around: Around) -> Option<Command> {
        if payload == "release" {
            self.current = None;
            return Some(Command::Release);
        }
        let claim: Value = serde_json::from_str(payload).ok()?;
        let throttled =
            claim["charge_current"].as_u64().and_then(|amps| self.set_current(&amps.max(6).to_string(), around));
        self.choose(claim["state"].as_str().unwrap_or_default(), &[("active", ON), ("disabled", Command::Off)])
            .or(throttled)
    }

    fn availability(&self, online: bool) -> Option<Message> {
        let topic = format!("openevse/announce/{}", self.charger.topic.rsplit('-').next()?);
        will(topic, online, r#"{"state":"connected"}"#, r#"{"state":"disconnected"}"#)
    }

    fn speak(&self, state: &State) -> Vec<Message> {
        let claim = word(state.is_on, "active", "disabled").map(|word| json!({"state": word, "auto_release": false}));
        let status = state.is_on.map(|on| match (on, state.plugged_in) {
            (false, _) => 254,
            (true, Some(false)) => 1,
            _ if state.watts() > Some(0.0) => 3,
            _ => 2,
        });
        let values = [
            ("state", text(status)),
            ("vehicle", word(state.plugged_in, "1", "0")),
            ("power", text(state.watts())),
            ("pilot", text(state.limit.map(|limit| limit.0))),
        ];
        [retained(split(&self.charger.topic, [("claim", text(claim))])), split(&self.charger.topic, values)].concat()
    }
}

impl WithCurrent<evcc::Charger> {
    fn stem(&self) -> String {
        format!("{}/loadpoints/{}", self.charger.site.topic, self.charger.loadpoint)
    }
}

impl Emulator for WithCurrent<evcc::Charger> {
    fn topics(&self) -> Vec<String> {
        ["mode", "maxCurrent"].map(|key| format!("{}/{key}/set", self.stem())).into()
    }

    fn hear(&mut self, topic: usize, payload: &str, around: Around) -> Option<Command> {
        let modes = [("now", ON), ("off", Command::Off), ("pv", Command::Release), ("minpv", Command::Release)];
        if topic == 0 { self.choose(payload, &modes) } else { self.set_current(payload, around) }
    }

    fn availability(&self, online: bool) -> Option<Message> {
        self.charger.site.availability(online)
    }

    fn speak(&self, state: &State) -> Vec<Message> {
        let charge = state.charge.filter(|_| state.plugged_in != Some(false)).map(|charge| charge.0.floor());
        let values = [
            ("mode", word(state.is_on, "now", "off")),
            ("maxCurrent", text(state.limit.map(|limit| limit.0))),
            ("vehicleSoc", Some(text(charge).unwrap_or_default())),
            ("connected", text(state.plugged_in)),
            ("chargePower", text(state.watts())),
        ];
        retained(split(&self.stem(), values))
    }
}
