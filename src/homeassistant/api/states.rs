//! The states of entities, kept up to date from the events of `subscribe_entities`.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{Client, Error};

const LONGEST_ID: usize = 255;

/// Whether it has the form `domain.name`. Such an id is safe inside a template.
pub fn is_entity_id(id: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_';
    // Home Assistant refuses a whole subscription for one id with a stray underscore.
    let is_word = |word: &str| word.bytes().all(is_plain) && word.split('_').all(|part| !part.is_empty());
    let is_name = |name: &str| !name.is_empty() && name.bytes().all(is_plain) && name.trim_matches('_') == name;
    id.len() <= LONGEST_ID && id.split_once('.').is_some_and(|(domain, name)| is_word(domain) && is_name(name))
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    pub value: String,
    pub attributes: Map<String, Value>,
    /// Names the call that caused the last change.
    pub context: String,
    /// Who made that call; none for the device itself or an automation.
    pub user: Option<String>,
}

impl State {
    pub fn is_available(&self) -> bool {
        self.value != "unavailable"
    }

    pub fn text(&self, attribute: &str) -> Option<&str> {
        self.attributes.get(attribute)?.as_str()
    }

    pub fn number(&self, attribute: &str) -> Option<f64> {
        self.attributes.get(attribute)?.as_f64()
    }

    pub fn unit(&self) -> Option<&str> {
        self.text("unit_of_measurement").map(str::trim).filter(|unit| !unit.is_empty())
    }

    /// What a select or a water heater can be set to.
    pub fn options(&self) -> Option<Vec<&str>> {
        let list = self.attributes.get("options").or(self.attributes.get("operation_list"))?;
        Some(list.as_array()?.iter().filter_map(Value::as_str).collect())
    }

    fn update(&mut self, fields: Fields) {
        self.value = fields.s.unwrap_or_else(|| std::mem::take(&mut self.value));
        self.attributes.extend(fields.a);
        // A bare id, or an object without the user, means that the user is the same.
        if let Some(id) = fields.c.as_str().or(fields.c["id"].as_str()) {
            id.clone_into(&mut self.context);
        }
        if let Some(user) = fields.c.get("user_id") {
            self.user = user.as_str().map(str::to_owned);
        }
    }
}

/// One event: entities added, changed and removed.
#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub struct Changes {
    a: BTreeMap<String, Fields>,
    c: BTreeMap<String, Difference>,
    r: Vec<String>,
}

/// State, attributes and context.
#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct Fields {
    s: Option<String>,
    a: Map<String, Value>,
    c: Value,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct Difference {
    #[serde(rename = "+")]
    set: Fields,
    #[serde(rename = "-")]
    removed: Removed,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct Removed {
    a: Vec<String>,
}

#[derive(Clone, Debug, Default)]
pub struct States(BTreeMap<String, State>);

impl States {
    /// The command that follows these entities. None for no entity, as an empty list would follow them all.
    pub fn subscription<'a>(ids: impl IntoIterator<Item = &'a str>) -> Option<Value> {
        let ids: Vec<_> = ids.into_iter().filter(|id| is_entity_id(id)).collect();
        (!ids.is_empty()).then(|| json!({"type": "subscribe_entities", "entity_ids": ids}))
    }

    /// Every entity. That takes megabytes in a large home, so the daemon never asks for it.
    pub async fn of_all(client: &mut Client) -> Result<Self, Error> {
        client.first_event::<Changes>(json!({"type": "subscribe_entities"})).await.map(Self::from)
    }

    pub fn apply(&mut self, changes: Changes) {
        for (id, fields) in changes.a {
            self.0.entry(id).insert_entry(State::default()).get_mut().update(fields);
        }
        for (id, Difference { set, removed }) in changes.c {
            let Some(state) = self.0.get_mut(&id) else { continue };
            state.attributes.retain(|name, _| !removed.a.contains(name));
            state.update(set);
        }
        self.0.retain(|id, _| !changes.r.contains(id));
    }

    pub fn get(&self, id: &str) -> Option<&State> {
        self.0.get(id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &State)> {
        self.0.iter().map(|(id, state)| (id.as_str(), state))
    }
}

impl From<Changes> for States {
    fn from(changes: Changes) -> Self {
        let mut states = Self::default();
        states.apply(changes);
        states
    }
}
