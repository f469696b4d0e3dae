//! One entity's configuration, and the kinds of entity that are used.

use serde_json::{Map, Value, json};

#[derive(Debug)]
pub struct Entity {
    pub platform: &'static str,
    pub key: &'static str,
    fields: Map<String, Value>,
    /// What must hold, besides the daemon being online, for it to be available.
    condition: Option<String>,
}

impl Entity {
    /// In its topics, `~` stands for the prefix, or for the prefix and the load's id.
    pub fn new(platform: &'static str, key: &'static str, name: &str) -> Self {
        Self { platform, key, fields: Map::new(), condition: None }.with("name", name)
    }

    /// A number at `path` in the state. Null becomes `None`, which Home Assistant shows as unknown.
    pub fn number(key: &'static str, name: &str, path: &str, unit: &str, places: u8) -> Self {
        Self::new("sensor", key, name)
            .reads(&field(path, " | round(5, default=None)"))
            .with("unit_of_measurement", unit)
            .with("suggested_display_precision", places)
    }

    pub fn measurement(key: &'static str, name: &str, path: &str, class: &str, unit: &str) -> Self {
        let places = if unit == "kW" { 2 } else { 0 };
        Self::number(key, name, path, unit, places).with("device_class", class).with("state_class", "measurement")
    }

    /// Older releases log a warning for a time of `None`, so the entity then gets a dummy time and is unavailable.
    pub fn time(key: &'static str, name: &str, path: &str) -> Self {
        let time = format!("({})", field(path, ""));
        let sensor = Self::new("sensor", key, name).reads(&format!("{time} or '1970-01-01T00:00:00Z'"));
        Self { condition: Some(time), ..sensor.with("device_class", "timestamp") }
    }

    pub fn flag(platform: &'static str, key: &'static str, name: &str, path: &str) -> Self {
        Self::new(platform, key, name).reads(&format!("'ON' if ({}) else 'OFF'", field(path, "")))
    }

    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.fields.insert(name.to_owned(), value.into());
        self
    }

    pub fn reads(self, expression: &str) -> Self {
        self.with("state_topic", "~/state").with("value_template", template(expression))
    }

    /// Sends to the request that is named like the entity.
    pub fn commands(self) -> Self {
        let topic = format!("~/{}/set", self.key);
        self.with("command_topic", topic)
    }

    /// Shows the state's `faults` as an attribute.
    pub fn lists_faults(self) -> Self {
        let messages = "{'faults': value_json.faults | map(attribute='message') | list} | tojson";
        self.with("json_attributes_topic", "~/state").with("json_attributes_template", template(messages))
    }

    /// Unavailable while the load's own device is offline, and not only while the daemon is.
    pub fn needs_device(self) -> Self {
        Self { condition: Some("value_json.online != false".to_owned()), ..self }
    }

    pub fn finish(self, readable_id: &str, stem: &str, status_topic: &str) -> Value {
        let entity_id = format!("{}.{readable_id}", self.platform);
        let mut entity = if let Some(condition) = &self.condition {
            let online = template(&format!("'online' if {condition} else 'offline'"));
            let both = json!([{ "topic": status_topic }, { "topic": "~/state", "value_template": online }]);
            self.with("availability", both).with("availability_mode", "all")
        } else {
            self.with("availability_topic", status_topic)
        };
        // Older releases know only the first of these, and newer ones only the second.
        entity = entity.with("object_id", readable_id).with("default_entity_id", entity_id);
        let mut config = Value::Object(entity.fields);
        spell_out(&mut config, stem);
        config
    }
}

/// Home Assistant would do this itself, but other readers of discovery may not.
fn spell_out(config: &mut Value, stem: &str) {
    for (name, value) in config.as_object_mut().into_iter().flatten() {
        match value {
            Value::String(topic) if name.ends_with("topic") && topic.starts_with("~/") => {
                topic.replace_range(..1, stem)
            }
            Value::Array(items) => items.iter_mut().for_each(|item| spell_out(item, stem)),
            _ => {}
        }
    }
}

/// The value at `a` or `a.b`, through `filter`. A null `a` gives `None` instead of a warning.
pub fn field(path: &str, filter: &str) -> String {
    match path.split_once('.') {
        Some((parent, _)) => format!("value_json.{path}{filter} if value_json.{parent} else None"),
        None => format!("value_json.{path}{filter}"),
    }
}

fn template(expression: &str) -> String {
    format!("{{{{ {expression} }}}}")
}
