//! Recognises devices by what they publish.

use serde_json::Value;

use super::shelly_gen2;
use crate::mqtt::Message;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Plug,
    Charger,
    /// Sensors that belong in the table of a car's load.
    Car,
    GridMeter,
    PvMeter,
    Battery,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Setting {
    /// It comes from the network.
    Text(String),
    Number(u8),
}

/// A device, as the keys of its table in the configuration.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Finding {
    pub place: Place,
    pub settings: Vec<(&'static str, Setting)>,
}

impl Finding {
    fn new(place: Place, family: &str) -> Self {
        Self { place, settings: Vec::new() }.text("type", family)
    }

    fn at(place: Place, family: &str, levels: &[&str]) -> Self {
        Self::new(place, family).text("topic", &levels.join("/"))
    }

    fn text(mut self, key: &'static str, text: &str) -> Self {
        self.settings.push((key, Setting::Text(text.to_owned())));
        self
    }

    /// The `first` is the default, and is left out.
    fn number(mut self, key: &'static str, digits: &str, first: u8) -> Option<Self> {
        let number = digits.parse().ok().filter(|number| (first..=15).contains(number))?;
        self.settings.extend((number != first).then_some((key, Setting::Number(number))));
        Some(self)
    }
}

pub fn recognise(message: &Message) -> Vec<Finding> {
    let levels: Vec<_> = message.topic.split('/').collect();
    let json = serde_json::from_slice(&message.payload).unwrap_or_default();
    let single = shelly(&levels).or_else(|| charger(&levels)).or_else(|| meter(&levels)).or_else(|| esphome(&levels));
    [single.into_iter().collect(), tasmota(&levels, &json), zigbee2mqtt(&levels, &json), victron(&levels)].concat()
}

/// A newer Shelly shows only that it is online until it is asked for its status.
pub fn question_for(message: &Message) -> Vec<Message> {
    let is_shelly = |topic: &&str| topic.starts_with("shelly") && !topic.contains('/') && message.payload == b"true";
    message.topic.strip_suffix("/online").filter(is_shelly).map(shelly_gen2::query).unwrap_or_default()
}

fn tasmota(levels: &[&str], json: &Value) -> Vec<Finding> {
    let (plug, name) = match levels {
        ["tele" | "stat", topic @ .., name] => (Finding::at(Place::Plug, "tasmota", topic), name),
        [topic @ .., "tele" | "stat", name] => {
            (Finding::at(Place::Plug, "tasmota", topic).text("full_topic", "%topic%/%prefix%/"), name)
        }
        _ => return Vec::new(),
    };
    let keys = json.as_object().into_iter().flat_map(|entries| entries.keys().map(String::as_str));
    let relay = |key: &str| match key {
        "LWT" | "POWER" => Some(plug.clone()),
        _ => plug.clone().number("relay", key.strip_prefix("POWER")?, 1),
    };
    keys.chain([*name]).filter_map(relay).collect()
}

fn shelly(levels: &[&str]) -> Option<Finding> {
    let (finding, channel) = match levels {
        ["shellies", id, "emeter", ..] if id.starts_with("shellyem3") => {
            (Finding::at(Place::GridMeter, "shelly-3em", &[id]), "0")
        }
        ["shellies", id, "emeter", channel, _] => (Finding::at(Place::GridMeter, "shelly-em", &[id]), *channel),
        ["shellies", id, "relay", channel] => (Finding::at(Place::Plug, "shelly-gen1", &[id]), *channel),
        [topic @ .., "status", component] => match component.split_once(':')? {
            ("switch", channel) => (Finding::at(Place::Plug, "shelly", topic), channel),
            ("em1", channel) => (Finding::at(Place::GridMeter, "shelly-pro-em", topic), channel),
            ("em", "0") => (Finding::at(Place::GridMeter, "shelly-pro-3em", topic), "0"),
            _ => return None,
        },
        _ => return None,
    };
    finding.number("channel", channel, 0)
}

fn zigbee2mqtt(levels: &[&str], json: &Value) -> Vec<Finding> {
    let plug = |name: &[&str]| Finding::at(Place::Plug, "zigbee2mqtt", name);
    let is_switch = |device: &&Value| {
        let exposes = device["definition"]["exposes"].as_array();
        exposes.is_some_and(|exposes| exposes.iter().any(|feature| feature["type"] == "switch"))
    };
    match levels {
        ["zigbee2mqtt", "bridge", "devices"] => {
            let switches = json.as_array().into_iter().flatten().filter(is_switch);
            switches.filter_map(|device| Some(plug(&[device["friendly_name"].as_str()?]))).collect()
        }
        ["zigbee2mqtt", "bridge", ..] | [.., "set" | "get"] => Vec::new(),
        // A lamp has a state too.
        ["zigbee2mqtt", name @ ..]
            if matches!(json["state"].as_str(), Some("ON" | "OFF")) && json.get("brightness").is_none() =>
        {
            vec![plug(name)]
        }
        _ => Vec::new(),
    }
}

fn esphome(levels: &[&str]) -> Option<Finding> {
    match levels {
        // Home Assistant's state stream has topics of the same shape.
        ["homeassistant", ..] => None,
        [topic @ .., "switch", name, "state"] => Some(Finding::at(Place::Plug, "esphome", topic).text("switch", name)),
        _ => None,
    }
}

fn charger(levels: &[&str]) -> Option<Finding> {
    match levels {
        [topic @ .., "frc" | "nrg"] => Some(Finding::at(Place::Charger, "go-e", topic)),
        [topic @ .., "pilot"] => Some(Finding::at(Place::Charger, "openevse", topic)),
        [topic @ .., "loadpoints", number, "mode"] => {
            Finding::at(Place::Charger, "evcc", topic).number("loadpoint", number, 1)
        }
        [topic @ .., "cars", car, "battery_level"] => {
            Finding { place: Place::Car, settings: Vec::new() }.text("topic", &topic.join("/")).number("car", car, 1)
        }
        _ => None,
    }
}

fn meter(levels: &[&str]) -> Option<Finding> {
    match levels {
        [topic @ .., "reading", "electricity_currently_delivered"] => {
            Some(Finding::at(Place::GridMeter, "dsmr-reader", topic))
        }
        [topic @ .., "ac", "is_valid"] => Some(Finding::at(Place::PvMeter, "opendtu", topic)),
        [topic @ .., "site", "batterySoc"] | [topic @ .., "site", "battery", "soc"] => {
            Some(Finding::at(Place::Battery, "evcc", topic))
        }
        _ => None,
    }
}

fn victron(levels: &[&str]) -> Vec<Finding> {
    let ["N", id, "system", "0", ..] = levels else { return Vec::new() };
    [Place::GridMeter, Place::Battery].map(|place| Finding::new(place, "victron").text("portal_id", id)).into()
}
