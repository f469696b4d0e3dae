//! Home Assistant, both ways. `api` reaches its devices and data. The rest is MQTT discovery: entities that read the
//! daemon's state topics and write its request topics. Each has its own message, a form that every release takes.

pub mod api;
mod catalogue;
mod entity;
pub mod history;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::config::Config;
use crate::config::homeassistant::USUAL_PREFIX;
use crate::model::device::LoadId;
use crate::model::load::Load;
use crate::mqtt::Message;
use entity::Entity;

const PRODUCT: &str = "wattwhen";

#[derive(Debug)]
pub struct Discovery {
    prefix: String,
    node: String,
    /// By topic; empty where discovery is switched off.
    configs: BTreeMap<String, String>,
}

/// The announcement of an entity that the configuration no longer has.
#[derive(Debug, PartialEq, Eq)]
pub struct Stale {
    pub removal: Message,
    pub load: Option<LoadId>,
}

impl Discovery {
    pub fn new(config: &Config) -> Self {
        let prefix = config.homeassistant.discovery_prefix.clone();
        let mut discovery = Self { prefix, node: node_id(&config.mqtt.prefix), configs: BTreeMap::new() };
        if config.homeassistant.discovery {
            catalogue::home(config).into_iter().for_each(|entity| discovery.add(config, None, entity));
            for (load, _) in &config.loads {
                catalogue::load(load).into_iter().for_each(|entity| discovery.add(config, Some(load), entity));
            }
        }
        discovery
    }

    /// Our own announcements are read back, to find those that an earlier configuration left.
    pub fn filters(&self) -> Vec<String> {
        let births = self.birth_topics().into_iter().filter(|_| !self.configs.is_empty());
        births.chain([format!("{}/+/{}/+/config", self.prefix, self.node)]).collect()
    }

    pub fn announcements(&self) -> impl Iterator<Item = Message> {
        self.configs.iter().map(|(topic, config)| Message::retained(topic, config.as_str()))
    }

    /// Takes back whatever `newer` does not announce.
    pub fn removals(&self, newer: &Self) -> Vec<Message> {
        let gone = self.configs.keys().filter(|topic| !newer.configs.contains_key(*topic));
        gone.map(|topic| Message::retained(topic, "")).collect()
    }

    /// Home Assistant has just started.
    pub fn is_birth(&self, message: &Message) -> bool {
        message.payload == b"online" && !message.retained && self.birth_topics().contains(&message.topic)
    }

    pub fn stale(&self, message: &Message) -> Option<Stale> {
        let path = message.topic.strip_suffix("/config")?.strip_prefix(&self.prefix)?.strip_prefix('/')?;
        let [_, node, object] = path.split('/').collect::<Vec<_>>().try_into().ok()?;
        (node == self.node && !message.payload.is_empty() && !self.configs.contains_key(&message.topic)).then(|| {
            Stale {
                removal: Message::retained(&message.topic, ""),
                load: object.rsplit_once('-').map(|(load, _)| load.into()),
            }
        })
    }

    /// The birth topic is a setting of its own, which usually stays when the discovery prefix is changed.
    fn birth_topics(&self) -> [String; 2] {
        [USUAL_PREFIX, &self.prefix].map(|prefix| format!("{prefix}/status"))
    }

    fn add(&mut self, config: &Config, load: Option<&Load>, entity: Entity) {
        let prefix = &config.mqtt.prefix;
        // No key holds a hyphen, so no two loads can share an object id.
        let object = load.map_or(entity.key.to_owned(), |load| format!("{}-{}", load.id, entity.key));
        let stem = load.map_or(prefix.clone(), |load| format!("{prefix}/{}", load.id));
        let readable = slug(&format!("{stem}/{}", entity.key));
        let topic = format!("{}/{}/{}/{object}/config", self.prefix, entity.platform, self.node);
        let entity = entity
            .with("unique_id", format!("{}-{object}", self.node))
            .with("device", self.device(prefix, load))
            .with("origin", json!({ "name": PRODUCT, "sw_version": env!("CARGO_PKG_VERSION") }));
        self.configs.insert(topic, entity.finish(&readable, &stem, &format!("{prefix}/status")).to_string());
    }

    fn device(&self, prefix: &str, load: Option<&Load>) -> Value {
        let node = &self.node;
        match load {
            Some(load) => json!({
                "identifiers": [format!("{node}-{}", load.id)],
                "name": load.name,
                "manufacturer": PRODUCT,
                "via_device": node,
            }),
            None => json!({
                "identifiers": [node],
                "name": if prefix == PRODUCT { PRODUCT.to_owned() } else { format!("{PRODUCT} ({prefix})") },
                "manufacturer": PRODUCT,
                "sw_version": env!("CARGO_PKG_VERSION"),
            }),
        }
    }
}

/// Differs for any two prefixes, and holds no hyphen.
fn node_id(prefix: &str) -> String {
    if prefix == PRODUCT {
        return PRODUCT.to_owned();
    }
    crate::config::mqtt::client_id_for(prefix).replace('-', "_")
}

/// An entity id takes small letters, digits and single underscores.
fn slug(text: &str) -> String {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_").to_ascii_lowercase()
}
