//! The settings of sources whose layout the user describes: JSON from an address or a topic, and CSV.

use std::sync::Arc;

use chrono::TimeDelta;
use chrono_tz::Tz;

use super::origin::address;
use crate::config::Secret;
use crate::config::section::Section;
use crate::sources::{Address, MappedUrl, Mapping, Measure, Origin, PRESETS, Sheet};
use crate::text::moment::DateOrder;

const MOST_TOPICS: usize = 8;
/// A shorter part of an address is not taken for a key.
const SHORTEST_KEY: usize = 12;

/// What the values are. `currency` is none for PV.
pub struct Content {
    pub currency: Option<String>,
    pub home_zone: Tz,
}

impl Content {
    fn measure(&self, section: &Section, usual: Option<Measure>) -> Measure {
        match self.currency {
            Some(_) => section.choice("unit", Measure::OF_PRICES).or(usual).unwrap_or(Measure::PerKwh),
            None => section.choice("unit", Measure::OF_PV).unwrap_or(Measure::Kw),
        }
    }

    fn zone(&self, section: &Section) -> Tz {
        section.get("timezone").unwrap_or(self.home_zone)
    }
}

pub fn json(section: &Section, content: Content) -> Option<Origin> {
    let (mapping, attributes) = mapping(section, content);
    if section.has("topic") == section.has("url") {
        section.complain("source", "a json source needs either url = \"https://…\" or topic = \"…\"; give one of them");
        section.skip_unread();
        return None;
    }
    if section.has("topic") {
        return Some(Origin::Mqtt { topics: section.parse("topic", |given| topics(given, attributes))?, mapping });
    }
    let every = every(section);
    let token = section.secret("token");
    let address = address(section)?;
    let every = every.unwrap_or(TimeDelta::minutes(30));
    let service = MappedUrl { mapping, token: token.clone(), in_address: secrets_in(&address), every };
    Some(Origin::Web { service: Arc::new(service), address: Some(address), secret: token })
}

pub fn every(section: &Section) -> Option<TimeDelta> {
    section.parse("every", |every: TimeDelta| {
        let fits = (TimeDelta::minutes(1)..=TimeDelta::days(1)).contains(&every);
        fits.then_some(every).ok_or_else(|| "is not between a minute and a day; write it like \"30m\"".to_owned())
    })
}

/// The mapping, and the attributes that its preset has.
pub fn mapping(section: &Section, content: Content) -> (Mapping, &'static [&'static str]) {
    let preset = content.currency.as_ref().and_then(|_| section.choice("preset", PRESETS));
    let attributes = preset.map_or(&[][..], |preset| preset.lists);
    let field = |key, usual: Option<&str>| section.get(key).or(usual.map(str::to_owned));
    let usual_start = preset.map(|preset| preset.start).or((!section.has("end")).then_some("start"));
    let mapping = Mapping {
        lists: section.get("list").unwrap_or_else(|| attributes.iter().map(|name| (*name).to_owned()).collect()),
        start: field("start", usual_start),
        end: field("end", preset.and_then(|preset| preset.end)),
        value: section.get("value").unwrap_or_else(|| preset.map_or("value", |preset| preset.value).to_owned()),
        measure: content.measure(section, preset.map(|preset| preset.measure)),
        zone: content.zone(section),
        currency: content.currency,
    };
    (mapping, attributes)
}

/// A sensor's topic stands for the topics of its attributes too.
fn topics(given: Vec<String>, attributes: &[&str]) -> Result<Vec<String>, String> {
    if !(1..=MOST_TOPICS).contains(&given.len()) {
        return Err(format!("must name 1 to {MOST_TOPICS} topics"));
    }
    if given.iter().any(|topic| topic.len() > 512 || topic.contains(|c: char| "+#".contains(c) || c.is_control())) {
        return Err("is not a plain topic; write it in full, with no + or #".to_owned());
    }
    let mut topics = given.clone();
    for sensor in given.iter().filter(|topic| !attributes.iter().any(|name| topic.ends_with(&format!("/{name}")))) {
        let names = attributes.iter().filter(|name| !name.contains('*'));
        topics.extend(names.map(|name| format!("{}/{name}", sensor.trim_end_matches('/'))));
    }
    Ok(topics)
}

fn secrets_in(Address(url): &Address) -> Vec<Secret> {
    let parts = url.query_pairs().map(|(_, value)| value.into_owned());
    let keys = parts.filter(|part| part.len() >= SHORTEST_KEY && part.contains(|c: char| c.is_ascii_alphabetic()));
    keys.chain(url.password().map(str::to_owned)).map(Secret::new).collect()
}

pub fn csv(section: &Section, content: Content) -> Option<Origin> {
    let usual: &[&str] = match content.currency {
        Some(_) if section.name().contains("export") => &["export_price", "price", "value"],
        Some(_) => &["price", "import_price", "value"],
        None => &["pv_kw", "power_kw", "power", "value"],
    };
    let orders = [("day-first", DateOrder::DayFirst), ("month-first", DateOrder::MonthFirst)];
    let path = section.require("path", "\"prices.csv\"").path("path");
    let sheet = Sheet {
        start: section.get("start"),
        end: section.get("end"),
        value: section.get("value").unwrap_or_else(|| usual.iter().map(|name| (*name).to_owned()).collect()),
        measure: content.measure(section, None),
        zone: content.zone(section),
        date_order: section.choice("date_order", &orders),
        currency: content.currency,
        path: path?,
    };
    Some(Origin::File(sheet))
}
