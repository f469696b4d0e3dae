//! Picking fields out of a JSON reply, with errors that name the field.

use serde_json::Value;
use serde_json::error::Category;

use super::reading::{Cause, Fault};
use crate::model::time::Time;
use crate::text::{self, moment};

/// serde_json stops at 128 levels of nesting.
pub fn parse(body: &str) -> Result<Value, Fault> {
    refuse_web_page(body)?;
    serde_json::from_str(body).map_err(|error| {
        Fault::malformed(match error.classify() {
            _ if body.trim().is_empty() => "the reply is empty".to_owned(),
            Category::Eof => "the JSON is cut off before its end".to_owned(),
            _ => format!("the reply is not valid JSON ({error})"),
        })
    })
}

pub fn refuse_web_page(body: &str) -> Result<(), Fault> {
    let opening: String = body.trim_start().chars().take(300).flat_map(char::to_lowercase).collect();
    if opening.starts_with('<') && ["<html", "<!doctype html", "<head", "<body"].iter().any(|tag| opening.contains(tag))
    {
        let text = "the reply is an HTML page, not data; a proxy, a login page or an outage is in the way";
        return Err(Fault::new(Cause::Refused, text));
    }
    Ok(())
}

/// The list under `key`. Where it is missing, the reply's own error is the better explanation.
pub fn list<'a>(parent: &'a Value, key: &str) -> Result<&'a [Value], Fault> {
    parent[key].as_array().map(Vec::as_slice).ok_or_else(|| {
        complaint(parent)
            .unwrap_or_else(|| Fault::malformed(format!("the reply has no list \"{key}\"; is it from this service?")))
    })
}

/// The error in a body, under any of the names that services use for it.
pub fn complaint(reply: &Value) -> Option<Fault> {
    let places = ["/reason", "/detail", "/detail/0/msg", "/message", "/error/message", "/error", "/title", ""];
    places.into_iter().find_map(|place| reply.pointer(place)?.as_str()).map(Fault::said)
}

/// None for null. A field that is absent is a fault.
pub fn number(row: &Value, key: &str) -> Result<Option<f64>, Fault> {
    as_number(field(row, key)?, key)
}

pub fn as_number(value: &Value, name: &str) -> Result<Option<f64>, Fault> {
    match value {
        Value::Null => Ok(None),
        _ => value.as_f64().map(Some).ok_or_else(|| wrong(name, value, "a number")),
    }
}

/// A time with an offset, a Unix time, or a time with no offset that is known to be UTC.
pub fn time(row: &Value, key: &str) -> Result<Time, Fault> {
    as_time(field(row, key)?, key)
}

pub fn as_time(value: &Value, name: &str) -> Result<Time, Fault> {
    moment::parse(&plain(value), None).map(moment::Moment::or_utc).map_err(|_| wrong(name, value, "a time"))
}

/// Text without its quotes, and anything else as JSON.
pub fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

pub fn wrong(name: &str, value: &Value, expected: &str) -> Fault {
    Fault::malformed(format!("\"{name}\" is {}, which is not {expected}", text::excerpt(&value.to_string())))
}

fn field<'a>(row: &'a Value, key: &str) -> Result<&'a Value, Fault> {
    row.get(key).ok_or_else(|| Fault::malformed(format!("a row has no \"{key}\"; is the reply from this service?")))
}

/// Refuses a stated unit that is not `expected`, whatever its case and spacing.
pub fn expect_unit(stated: &Value, expected: &str) -> Result<(), Fault> {
    let agrees = stated.is_null() || plain(stated).replace(' ', "").eq_ignore_ascii_case(expected);
    if agrees { Ok(()) } else { Err(wrong("unit", stated, expected)) }
}

/// The pairs of two parallel lists.
pub fn side_by_side<'a>(
    parent: &'a Value,
    one: &str,
    other: &str,
) -> Result<impl Iterator<Item = (&'a Value, &'a Value)> + use<'a>, Fault> {
    let (left, right) = (list(parent, one)?, list(parent, other)?);
    if left.len() != right.len() {
        let text = format!("\"{one}\" has {} entries, but \"{other}\" has {}", left.len(), right.len());
        return Err(Fault::malformed(text));
    }
    Ok(left.iter().zip(right))
}
