//! Single inputs, such as `power = { topic = "…", path = "…", unit = "kW" }` or `power = { entity = "…" }`.

use super::{preset, topic};
use crate::config::homeassistant::require_server;
use crate::config::section::Section;
use crate::devices::input::{Field, Format, Input, Measure, Origin, Otherwise, Term, Unit, Words};
use crate::homeassistant::api::is_entity_id;

/// The first is the default.
pub type Units = &'static [(&'static str, Unit)];

pub const POWER: Units = &[("W", Unit::THOUSANDTH), ("kW", Unit::SAME)];
pub const ENERGY: Units = &[("kWh", Unit::SAME), ("Wh", Unit::THOUSANDTH)];
pub const CURRENT: Units = &[("A", Unit::SAME), ("mA", Unit::THOUSANDTH)];
const CHARGE: Units = &[("%", Unit::SAME), ("fraction", Unit::per(0.01))];
const TEMPERATURE: Units = &[("C", Unit::SAME), ("°C", Unit::SAME), ("F", Unit::FAHRENHEIT), ("°F", Unit::FAHRENHEIT)];

pub fn power(parent: &Section) -> Option<Input> {
    sum(parent, "power", Measure::Power, POWER)
}

pub fn state_of_charge(parent: &Section) -> Option<Input> {
    Some(Input::new(Measure::StateOfCharge, number(&parent.section("soc")?, CHARGE)))
}

pub fn temperature(parent: &Section) -> Option<Input> {
    let mut term = number(&parent.section("temperature")?, TEMPERATURE);
    // The state of these is their mode.
    let has_modes = |id: &str| id.starts_with("water_heater.") || id.starts_with("climate.");
    if term.field.path.is_empty() && term.field.entity().is_some_and(has_modes) {
        term.field.path.push("current_temperature".to_owned());
    }
    Some(Input::new(Measure::Temperature, term))
}

pub fn plugged_in(parent: &Section) -> Option<Input> {
    Some(Input::new(Measure::PluggedIn, flag(parent, "plugged_in")?))
}

pub fn flag(parent: &Section, key: &str) -> Option<Term> {
    Some(yes_or_no(&parent.section(key)?))
}

pub fn yes_or_no(table: &Section) -> Term {
    let (yes, no): (Option<Vec<String>>, Option<Vec<String>>) = (table.get("state_on"), table.get("state_off"));
    // Chargers have many states, so with only those for "plugged in" named, the rest mean "no".
    let otherwise = if yes.is_some() && no.is_none() { Otherwise::No } else { Otherwise::Refuse };
    let (mut yes, mut no) = match otherwise {
        Otherwise::No => (yes.unwrap_or_default(), Vec::new()),
        // To a charger's integration, "offline" or "disconnected" may be about its cloud.
        _ if table.has("entity") && yes.is_some() => (yes.unwrap_or_default(), no.unwrap_or_default()),
        _ => with_usual_words(yes.unwrap_or_default(), no.unwrap_or_default()),
    };
    if table.get("invert") == Some(true) {
        if otherwise == Otherwise::No {
            table.complain("invert", "invert has no use beside state_on alone; list the states that mean yes");
        }
        std::mem::swap(&mut yes, &mut no);
    }
    words(field(table), (yes, no), otherwise)
}

/// One table, or a list of tables whose values are added.
pub fn sum(parent: &Section, key: &str, measure: Measure, units: Units) -> Option<Input> {
    let terms: Vec<_> = parent.sections(key).iter().map(|table| number(table, units)).collect();
    if terms.iter().any(|term| term.field.topic().is_some()) && terms.iter().any(|term| term.field.topic().is_none()) {
        parent.complain(key, format!("{key} adds topics to entities; list only one of the two"));
    }
    (!terms.is_empty()).then(|| Input::combined(measure, terms))
}

pub fn number(table: &Section, units: Units) -> Term {
    let (field, unit) = field_with_unit(table, units);
    field.number(unit)
}

pub fn phase_power(table: &Section) -> Term {
    let (field, unit) = field_with_unit(table, POWER);
    field.phase_power(unit)
}

/// An entity's unit is known only when it is read, so for one this gives the scale alone.
fn field_with_unit(table: &Section, units: Units) -> (Field, Unit) {
    let mut field = field(table);
    let Origin::Entity { unit: written, .. } = &mut field.origin else { return (field, unit(table, units)) };
    *written = table.choice("unit", units);
    (field, scaled(table, Unit::SAME))
}

pub fn unit(table: &Section, units: Units) -> Unit {
    scaled(table, table.choice("unit", units).or(units.first().map(|(_, unit)| *unit)).unwrap_or(Unit::SAME))
}

fn scaled(table: &Section, unit: Unit) -> Unit {
    let usable = |scale: f64| {
        let within = (1e-9..=1e9).contains(&scale.abs());
        within.then_some(scale).ok_or_else(|| "is of no use as a factor; write one such as 0.1".to_owned())
    };
    let scale = table.parse("scale", usable).unwrap_or(1.0);
    Unit { per: unit.per / scale, zero: unit.zero / scale }.inverted_if(table.get("invert") == Some(true))
}

fn field(table: &Section) -> Field {
    let (topic, entity) = (topic::exact(table, "topic"), entity(table, "entity"));
    let field = Field::json(topic.unwrap_or_default(), &table.get::<String>("path").unwrap_or_default());
    if !table.has("entity") {
        table.require("topic", "\"home/sensor/value\", or entity = \"sensor.value\"");
        return field;
    }
    if table.has("topic") {
        table.complain("entity", "topic and entity both say where the value is; keep one");
    } else if !preset::is_within(table) {
        require_server(table, "entity");
    }
    let path = table.get::<String>("attribute").into_iter().chain(field.path).collect();
    Field { path, ..Field::of_entity(&entity.unwrap_or_default()) }
}

/// An entity's id, or in a preset its domain and key.
pub fn entity(table: &Section, key: &str) -> Option<String> {
    table.parse(key, |name: String| match name.to_lowercase() {
        _ if preset::is_within(table) && name.split_once('.').is_some_and(|(_, key)| !key.is_empty()) => Ok(name),
        id if is_entity_id(&id) => Ok(id),
        _ => Err("is not an entity's id; copy it from the entity's settings, like \"sensor.grid_power\"".to_owned()),
    })
}

/// Adds the usual words for yes and no, except those that the household gave another meaning.
pub fn with_usual_words(yes: Vec<String>, no: Vec<String>) -> (Vec<String>, Vec<String>) {
    let is_free = |word: &&&str| !yes.iter().chain(&no).any(|own| own.eq_ignore_ascii_case(word));
    let extend = |own: &[String], usual: &[&str]| {
        own.iter().cloned().chain(usual.iter().filter(is_free).map(|word| (*word).to_owned())).collect()
    };
    (extend(&yes, Words::YES), extend(&no, Words::NO))
}

pub fn words(field: Field, (yes, no): (Vec<String>, Vec<String>), otherwise: Otherwise) -> Term {
    Term { field, format: Format::Words(Words { yes, no, otherwise }) }
}
