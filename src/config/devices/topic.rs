//! Topics as the configuration spells them.

use crate::config::section::Section;

const LONGEST: usize = 256;

/// The error completes the sentence `key = value …`.
pub fn checked(topic: String) -> Result<String, String> {
    if topic.contains(['+', '#']) {
        Err("holds a wildcard (+ or #); write the exact topic".to_owned())
    } else if topic.contains(char::is_control) {
        Err("holds a control character; write the topic in plain text".to_owned())
    } else if topic.starts_with('$') {
        Err("starts with $, which brokers keep for themselves; use another topic".to_owned())
    } else if topic.len() > LONGEST {
        Err(format!("is longer than {LONGEST} bytes; use a shorter topic"))
    } else {
        Ok(topic)
    }
}

pub(in crate::config) fn exact(table: &Section, key: &str) -> Option<String> {
    table.parse(key, checked)
}

/// The start of several topics, with no `/` at its end.
pub(in crate::config) fn stem(table: &Section, key: &str) -> Option<String> {
    table.parse(key, |topic: String| match topic.trim_end_matches('/') {
        "" => Err("names nothing; fill it in".to_owned()),
        stem => checked(stem.to_owned()),
    })
}

pub(in crate::config) fn stem_or(table: &Section, key: &str, usual: &str) -> String {
    stem(table, key).unwrap_or_else(|| usual.to_owned())
}

pub(in crate::config) fn required_stem(table: &Section, key: &str, example: &str) -> Option<String> {
    stem(table.require(key, &format!("\"{example}\"")), key)
}

/// The `topic` of a family that puts a `parent` before each device's id. The id alone is enough.
pub(in crate::config) fn under(table: &Section, parent: &str, example: &str) -> Option<String> {
    let topic = required_stem(table, "topic", example)?;
    Some(if topic.contains('/') { topic } else { format!("{parent}/{topic}") })
}
