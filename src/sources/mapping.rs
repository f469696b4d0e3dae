//! JSON of any shape, read through the user's field mapping.

use chrono::TimeDelta;
use chrono_tz::Tz;
use serde_json::Value;

use super::json;
use super::measure::Measure;
use super::reading::{Cause, Fault, Reading, Row};
use super::service::{Query, Request, Rhythm, Service};
use crate::model::secret::Secret;
use crate::model::time::Time;
use crate::text::moment::{self, Sequence};
use crate::text::{excerpt, number};

/// Fields are paths such as `data.prices`. A number picks from a list, and `*` is an object's only member.
#[derive(Clone, Debug, PartialEq)]
pub struct Mapping {
    /// Where the rows are. A document that is itself a list needs none.
    pub lists: Vec<String>,
    pub start: Option<String>,
    pub end: Option<String>,
    pub value: String,
    pub measure: Measure,
    /// None for PV.
    pub currency: Option<String>,
    /// For times with no offset.
    pub zone: Tz,
}

/// The fields of one of Home Assistant's price integrations.
#[derive(Clone, Copy, Debug)]
pub struct Preset {
    /// Attributes, which `mqtt_statestream` publishes on topics of their own.
    pub lists: &'static [&'static str],
    pub start: &'static str,
    pub end: Option<&'static str>,
    pub value: &'static str,
    pub measure: Measure,
}

pub const fn preset(
    lists: &'static [&'static str],
    start: &'static str,
    end: Option<&'static str>,
    value: &'static str,
) -> Preset {
    Preset { lists, start, end, value, measure: Measure::PerKwh }
}

pub const PRESETS: &[(&str, Preset)] = &[
    ("nordpool-custom", preset(&["raw_today", "raw_tomorrow"], "start", Some("end"), "value")),
    ("energi-data-service", preset(&["raw_today", "raw_tomorrow"], "hour", None, "price")),
    ("entsoe", preset(&["prices", "prices_today", "prices_tomorrow"], "time", None, "price")),
    ("epex-spot", preset(&["data"], "start_time", Some("end_time"), "price_per_kwh")),
    ("octopus", preset(&["rates"], "start", Some("end"), "value_inc_vat")),
    ("nordpool-action", Preset { measure: Measure::PerMwh, ..preset(&["*"], "start", Some("end"), "price") }),
    ("tibber-action", preset(&["prices.*"], "start_time", None, "price")),
];

impl Mapping {
    pub(super) fn of(layout: &Preset, currency: &str, zone: Tz) -> Self {
        Self {
            lists: layout.lists.iter().map(|name| (*name).to_owned()).collect(),
            start: Some(layout.start.to_owned()),
            end: layout.end.map(str::to_owned),
            value: layout.value.to_owned(),
            measure: layout.measure,
            currency: Some(currency.to_owned()),
            zone,
        }
    }

    pub(super) fn with_fields_of(self, layout: &Preset) -> Self {
        Self { measure: self.measure, currency: self.currency, ..Self::of(layout, "", self.zone) }
    }

    pub fn read(&self, body: &str) -> Result<Reading, Fault> {
        let word = body.trim().trim_matches('"');
        if ["unavailable", "unknown"].contains(&word) {
            return Err(Fault::new(Cause::Refused, format!("the sensor is {word}")));
        }
        self.read_document(&json::parse(body)?)
    }

    pub(super) fn read_document(&self, document: &Value) -> Result<Reading, Fault> {
        // Home Assistant's REST interface wraps a sensor's lists.
        let parents = [document, &document["attributes"]];
        let mut rows = Vec::new();
        for list in self.lists_in(document, parents)? {
            rows.extend(self.rows(list)?);
        }
        if self.start.is_none() {
            count_back_from_ends(&mut rows);
        }
        let in_cents = self.measure == Measure::PerKwh && parents.iter().any(|parent| parent["price_in_cents"] == true);
        (if in_cents { Measure::CentsPerKwh } else { self.measure }).reading(self.currency.as_deref(), rows)
    }

    fn lists_in<'a>(&self, document: &'a Value, parents: [&'a Value; 2]) -> Result<Vec<&'a Value>, Fault> {
        let named = self.lists.iter().filter_map(|path| parents.iter().find_map(|parent| follow(parent, path)));
        match named.collect::<Vec<_>>() {
            lists if !lists.is_empty() && !document.is_array() => Ok(lists),
            lists if lists.iter().any(|list| list.is_array()) => Ok(lists),
            _ if document.is_array() || document.is_null() || is_keyed_by_time(document) => Ok(vec![document]),
            _ => Err(json::complaint(document).unwrap_or_else(|| {
                let wanted = if self.lists.is_empty() { "the top".to_owned() } else { self.lists.join(" or ") };
                Fault::malformed(format!("there is no list at {wanted}; set list to one of: {}", keys(document)))
            })),
        }
    }

    fn rows(&self, list: &Value) -> Result<Vec<Row>, Fault> {
        let (mut starts, mut ends) = (Sequence::new(self.zone), Sequence::new(self.zone));
        match list {
            Value::Null => Ok(Vec::new()),
            Value::Array(items) => items.iter().map(|item| self.row(item, &mut starts, &mut ends)).collect(),
            Value::Object(entries) if is_keyed_by_time(list) => entries
                .iter()
                .map(|(key, value)| {
                    Ok(Row::new(time(&key.as_str().into(), "a key", &mut starts)?, None, figure(value, key)?))
                })
                .collect(),
            _ => Err(json::wrong("list", list, "a list of rows")),
        }
    }

    /// With no start field, `start` holds the end until `count_back_from_ends`.
    fn row(&self, item: &Value, starts: &mut Sequence, ends: &mut Sequence) -> Result<Row, Fault> {
        let field = |setting: &str, path: &str| {
            follow(item, path).ok_or_else(|| {
                Fault::malformed(format!("a row has no \"{path}\"; set {setting} to one of: {}", keys(item)))
            })
        };
        let timed = |setting, path: &Option<String>, sequence| {
            path.as_ref().map(|path| time(field(setting, path)?, path, sequence)).transpose()
        };
        let (start, end) = (timed("start", &self.start, starts)?, timed("end", &self.end, ends)?);
        let mark = start.or(end).ok_or_else(|| Fault::malformed("the mapping names no time; set start"))?;
        Ok(Row::new(mark, start.and(end), figure(field("value", &self.value)?, &self.value)?))
    }
}

/// A row that is marked by its end began at the mark before, unless rows are missing there.
fn count_back_from_ends(rows: &mut [Row]) {
    rows.sort_by_key(|row| row.start);
    let marks: Vec<Time> = rows.iter().map(|row| row.start).collect();
    let gap_before = |index: usize| Some(*marks.get(index)? - *marks.get(index.checked_sub(1)?)?);
    for (index, row) in rows.iter_mut().enumerate() {
        let usual = gap_before(index.saturating_sub(1)).max(gap_before(index + 1));
        let length = gap_before(index).into_iter().chain(usual).min().unwrap_or(TimeDelta::hours(1));
        (row.start, row.end) = (row.start - length, Some(row.start));
    }
}

fn follow<'a>(from: &'a Value, path: &str) -> Option<&'a Value> {
    let step = |value: &'a Value, name: &str| match value {
        Value::Array(items) => items.get(name.parse::<usize>().ok()?),
        Value::Object(fields) if name == "*" && fields.len() == 1 => fields.values().next(),
        Value::Object(fields) => {
            fields.get(name).or_else(|| fields.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, v)| v))
        }
        _ => None,
    };
    // A field's own name may have a dot in it.
    step(from, path).or_else(|| path.split('.').try_fold(from, step))
}

fn is_keyed_by_time(value: &Value) -> bool {
    value.as_object().and_then(|fields| fields.keys().next()).is_some_and(|key| moment::parse(key, None).is_ok())
}

pub fn keys(value: &Value) -> String {
    let names: Vec<_> = value.as_object().into_iter().flat_map(|fields| fields.keys().take(20).cloned()).collect();
    if names.is_empty() { "(there are no named fields)".to_owned() } else { excerpt(&names.join(", ")) }
}

fn time(value: &Value, name: &str, sequence: &mut Sequence) -> Result<Time, Fault> {
    let written = json::plain(value);
    moment::parse(&written, None)
        .and_then(|moment| sequence.place(moment))
        .map_err(|cause| unfit(name, &written, cause))
}

fn figure(value: &Value, name: &str) -> Result<Option<f64>, Fault> {
    match value.as_str() {
        None => json::as_number(value, name),
        Some(text) if number::is_blank(text) => Ok(None),
        Some(text) => {
            let mark = (!text.contains(',')).then_some(number::DecimalMark::Point);
            number::parse(text, mark).map(Some).map_err(|cause| unfit(name, text, cause))
        }
    }
}

fn unfit(name: &str, written: &str, cause: &str) -> Fault {
    Fault::malformed(format!("{} \"{}\" {cause}", excerpt(name), excerpt(written)))
}

/// A mapping on the reply of any address.
#[derive(Clone, Debug)]
pub struct MappedUrl {
    pub mapping: Mapping,
    pub token: Option<Secret>,
    /// A password or key that is part of the address.
    pub in_address: Vec<Secret>,
    pub every: TimeDelta,
}

impl Service for MappedUrl {
    fn name(&self) -> &'static str {
        "json"
    }

    /// The configuration always gives the address.
    fn home(&self) -> &str {
        ""
    }

    fn rhythm(&self) -> Rhythm {
        Rhythm::Every(self.every)
    }

    fn mapping(&self) -> Option<&Mapping> {
        Some(&self.mapping)
    }

    fn requests(&self, _: &Query) -> Vec<Request> {
        vec![Request { bearer: self.token.clone(), hidden: self.in_address.clone(), ..Request::default() }]
    }

    fn read(&self, body: &str, _: usize, _: &Query) -> Result<Reading, Fault> {
        self.mapping.read(body)
    }
}
