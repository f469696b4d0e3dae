//! From an answer as it is typed to TOML.

use super::script::FROM_HOME_ASSISTANT;
use crate::text::excerpt;

pub fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

pub fn number(answer: &str) -> Result<f64, String> {
    let number = answer.replace(',', ".").parse().ok().filter(|number: &f64| number.abs() < 1e12);
    number.ok_or_else(|| format!("\"{}\" is not a number; write it like 2.4, with no unit", excerpt(answer)))
}

pub fn is_yes(answer: &str) -> Result<bool, String> {
    match answer.to_lowercase().as_str() {
        "y" | "yes" => Ok(true),
        "n" | "no" => Ok(false),
        _ => Err("answer yes or no".to_owned()),
    }
}

/// The lines of a source of prices.
pub fn source(answer: &str) -> String {
    let Some(name) = answer.strip_prefix(FROM_HOME_ASSISTANT) else { return format!("source = {}\n", quoted(answer)) };
    let key = if name.contains('.') { "entity" } else { "integration" };
    format!("source = \"homeassistant\"\n{key} = {}\n", quoted(name.trim()))
}

/// The line of a device that is given by its type and topic.
pub fn on_mqtt(answer: &str) -> Result<String, String> {
    let types = "tasmota, shelly, shelly-gen1, zigbee2mqtt, go-e, openevse, evcc or mqtt";
    let refusal = || format!("write the type, a colon and the topic, like tasmota:boiler; the type is {types}");
    let (family, topic) = answer.split_once(':').ok_or_else(refusal)?;
    let key = if family.trim().eq_ignore_ascii_case("mqtt") { "command_topic" } else { "topic" };
    Ok(format!("device = {{ type = {}, {key} = {} }}\n", quoted(family.trim()), quoted(topic.trim())))
}
