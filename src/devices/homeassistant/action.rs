//! An action as the household or a preset writes it, with placeholders for what only a command knows.

use std::fmt;

use serde_json::{Map, Value};

/// These carry the power or the current of a command.
pub(super) const LEVELS: [&str; 4] = ["watts", "kilowatts", "amps", "percent"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Watts,
    Kilowatts,
    Amps,
    Percent,
    /// How long an order lasts.
    Time,
    /// Something that Home Assistant knows of the entity or its device.
    Own,
}

pub const PLACEHOLDERS: [(&str, Quantity); 15] = [
    ("watts", Quantity::Watts),
    ("kilowatts", Quantity::Kilowatts),
    ("amps", Quantity::Amps),
    ("percent", Quantity::Percent),
    ("minutes", Quantity::Time),
    ("seconds", Quantity::Time),
    ("duration", Quantity::Time),
    ("max_charge_watts", Quantity::Watts),
    ("max_discharge_watts", Quantity::Watts),
    ("max_charge_amps", Quantity::Amps),
    ("max_discharge_amps", Quantity::Amps),
    ("reserve_percent", Quantity::Percent),
    ("max", Quantity::Own),
    ("device_id", Quantity::Own),
    ("config_entry", Quantity::Own),
];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Action {
    pub domain: String,
    pub service: String,
    pub entity: Option<String>,
    pub data: Map<String, Value>,
    /// It is sent even where its entity already shows the result.
    pub always: bool,
}

/// The text of a placeholder, if it has one.
pub(super) type Filling<'a> = &'a dyn Fn(&str) -> Option<String>;

impl Action {
    /// An action of the entity's own domain.
    pub fn on(entity: &str, service: &str, data: Option<(&str, &str)>) -> Self {
        Self {
            domain: entity.split('.').next().unwrap_or_default().to_owned(),
            service: service.to_owned(),
            entity: Some(entity.to_owned()),
            data: data.into_iter().map(|(key, value)| (key.to_owned(), value.into())).collect(),
            always: false,
        }
    }

    /// Each `{name}` in its data, known or not.
    pub fn placeholders(&self) -> impl Iterator<Item = &str> {
        self.data.values().flat_map(texts).flat_map(names)
    }

    /// What its first placeholder stands for.
    pub(super) fn quantity(&self) -> Option<Quantity> {
        let name = self.placeholders().next()?;
        PLACEHOLDERS.iter().find(|(known, _)| *known == name).map(|(_, quantity)| *quantity)
    }

    pub(super) fn filled(&self, filling: Filling) -> Self {
        let data = self.data.iter().map(|(key, value)| (key.clone(), fill(value, filling)));
        Self { data: data.collect(), ..self.clone() }
    }
}

/// The entity, or else the action with its data.
impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.entity {
            Some(entity) => f.write_str(entity),
            None => write!(f, "{}.{} {}", self.domain, self.service, Value::from(self.data.clone())),
        }
    }
}

fn texts(value: &Value) -> Vec<&str> {
    match value {
        Value::String(text) => vec![text],
        Value::Array(items) => items.iter().flat_map(texts).collect(),
        Value::Object(entries) => entries.values().flat_map(texts).collect(),
        _ => Vec::new(),
    }
}

fn names(text: &str) -> impl Iterator<Item = &str> {
    let is_name = |name: &&str| !name.is_empty() && name.bytes().all(|it| it.is_ascii_alphabetic() || it == b'_');
    text.split('{').skip(1).filter_map(|rest| Some(rest.split_once('}')?.0)).filter(is_name)
}

fn fill(value: &Value, filling: Filling) -> Value {
    match value {
        Value::String(text) => {
            let put = |filled: String, name| match filling(name) {
                Some(content) => filled.replace(&format!("{{{name}}}"), &content),
                None => filled,
            };
            let filled = names(text).fold(text.clone(), put);
            // An id may consist of digits, and must stay text.
            let is_amount = filled != *text && !names(text).any(|name| ["device_id", "config_entry"].contains(&name));
            filled.parse().ok().filter(|_| is_amount).map_or_else(|| filled.into(), number)
        }
        Value::Array(items) => items.iter().map(|item| fill(item, filling)).collect(),
        Value::Object(entries) => entries.iter().map(|(key, item)| (key.clone(), fill(item, filling))).collect(),
        other => other.clone(),
    }
}

/// A whole number has no fraction, since some actions take only those.
pub(super) fn number(amount: f64) -> Value {
    let amount = (amount * 1e6).round() / 1e6;
    if amount.fract() == 0.0 { (amount as i64).into() } else { amount.into() }
}
