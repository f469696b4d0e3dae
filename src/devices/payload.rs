//! One value out of a payload.

use std::borrow::Cow;
use std::cell::OnceCell;

use serde_json::Value;

use super::input::{Format, Otherwise, Term, Unit, Words};
use crate::model::mains::Mains;
use crate::model::units::Kw;
use crate::text::excerpt;

/// How devices and Home Assistant say that they have no value.
const NO_VALUE: [&str; 5] = ["", "null", "none", "unknown", "unavailable"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Found {
    Value(f64),
    /// The device says that it does not know.
    Unknown,
    /// The message is about something else.
    Absent,
}

/// A payload whose JSON is parsed at most once, however many inputs read it.
pub struct Payload<'a> {
    text: Cow<'a, str>,
    json: OnceCell<Option<Value>>,
}

impl<'a> Payload<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { text: String::from_utf8_lossy(bytes), json: OnceCell::new() }
    }

    /// The error gives the cause and the remedy.
    pub fn read(&self, term: &Term, mains: Mains) -> Result<Found, String> {
        self.text_at(term)?.map_or(Ok(Found::Absent), |text| read_text(&text, &term.format, mains))
    }

    fn text_at(&self, term: &Term) -> Result<Option<Cow<'_, str>>, String> {
        let whole = self.text.trim_start_matches('\u{feff}').trim();
        let bare = whole.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(whole);
        if term.field.path.is_empty() || is_no_value(bare) {
            return Ok(Some(bare.into()));
        }
        let is_nested = |json: &Value| json.is_object() || json.is_array();
        match self.json.get_or_init(|| serde_json::from_str(whole).ok().filter(is_nested)) {
            Some(json) => Ok(term.field.path.iter().try_fold(json, |value, key| child(value, key)).map(as_text)),
            // Older firmware sends the word alone where newer sends an object.
            None if matches!(&term.format, Format::Words(words) if meaning(bare, words).is_some()) => {
                Ok(Some(bare.into()))
            }
            None => Err(format!("\"{}\" is not JSON with keys; check the topic and path", excerpt(whole))),
        }
    }
}

/// The error gives the cause and the remedy.
pub fn read_text(text: &str, format: &Format, mains: Mains) -> Result<Found, String> {
    let text = text.trim();
    let number = |unit: &Unit| read_number(text).map(|number| (number - unit.zero) / unit.per);
    match format {
        Format::Words(words) => read_word(text, words),
        _ if is_no_value(text) => Ok(Found::Unknown),
        Format::Number(unit) => Ok(Found::Value(number(unit)?)),
        Format::PhasePower(unit) => Ok(Found::Value(mains.current(Kw(number(unit)?)).0)),
        Format::NonZero => read_number(text).map(|n| if n == 0.0 { Found::Unknown } else { Found::Value(n) }),
    }
}

pub fn child<'a>(value: &'a Value, key: &str) -> Option<&'a Value> {
    match value {
        Value::Object(entries) => entries.get(key),
        Value::Array(items) => items.get(key.parse::<usize>().ok()?),
        // A device with one channel sends a number where one with several sends a list.
        _ => (key == "0" || value.is_null()).then_some(value),
    }
}

pub fn as_text(value: &Value) -> Cow<'_, str> {
    value.as_str().map_or_else(|| value.to_string().into(), Cow::from)
}

fn is_no_value(text: &str) -> bool {
    NO_VALUE.iter().any(|word| word.eq_ignore_ascii_case(text))
}

fn read_number(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|number: &f64| number.is_finite()).ok_or_else(|| {
        let remedy = if text.starts_with(['{', '[']) {
            "name its key with path"
        } else {
            "check the device, and its topic or entity"
        };
        format!("\"{}\" is not a number; {remedy}", excerpt(text))
    })
}

fn meaning(text: &str, words: &Words) -> Option<bool> {
    let among = |list: &[String]| list.iter().any(|word| word.eq_ignore_ascii_case(text));
    among(&words.yes).then_some(true).or_else(|| among(&words.no).then_some(false))
}

fn read_word(text: &str, words: &Words) -> Result<Found, String> {
    match (meaning(text, words), words.otherwise) {
        (Some(flag), _) => Ok(Found::Value(flag.into())),
        // An empty word is one, as for a car outside every geofence.
        (None, Otherwise::No) if text.is_empty() || !is_no_value(text) => Ok(Found::Value(0.0)),
        (None, Otherwise::Refuse) if !is_no_value(text) => {
            let known = [words.yes.as_slice(), &words.no].concat().join(", ");
            Err(format!("\"{}\" is not one of {known}; check the device, and its topic or entity", excerpt(text)))
        }
        (None, _) => Ok(Found::Unknown),
    }
}
