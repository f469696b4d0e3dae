//! Single inputs, such as `power = { topic = "…", path = "…", unit = "kW" }`.

use super::topic;
use crate::config::section::Section;
use crate::devices::input::{Field, Format, Input, Measure, Otherwise, Term, Unit, Words};

/// The first is the default.
pub type Units = &'static [(&'static str, Unit)];

pub const POWER: Units = &[("W", Unit::THOUSANDTH), ("kW", Unit::SAME)];
pub const ENERGY: Units = &[("kWh", Unit::SAME), ("Wh", Unit::THOUSANDTH)];
pub const CURRENT: Units = &[("A", Unit::SAME), ("mA", Unit::THOUSANDTH)];
const CHARGE: Units = &[("%", Unit::SAME), ("fraction", Unit::per(0.01))];
const FAHRENHEIT: Unit = Unit { per: 1.8, zero: 32.0 };
const TEMPERATURE: Units = &[("C", Unit::SAME), ("°C", Unit::SAME), ("F", FAHRENHEIT), ("°F", FAHRENHEIT)];

pub fn power(parent: &Section) -> Option<Input> {
    sum(parent, "power", Measure::Power, POWER)
}

pub fn state_of_charge(parent: &Section) -> Option<Input> {
    Some(Input::new(Measure::StateOfCharge, number(&parent.section("soc")?, CHARGE)))
}

pub fn temperature(parent: &Section) -> Option<Input> {
    Some(Input::new(Measure::Temperature, number(&parent.section("temperature")?, TEMPERATURE)))
}

pub fn plugged_in(parent: &Section) -> Option<Input> {
    let table = parent.section("plugged_in")?;
    let (yes, no): (Option<Vec<String>>, Option<Vec<String>>) = (table.get("state_on"), table.get("state_off"));
    // Chargers have many states, so with only those for "plugged in" named, the rest mean "no".
    let otherwise = if yes.is_some() && no.is_none() { Otherwise::No } else { Otherwise::Refuse };
    let (mut yes, mut no) = match otherwise {
        Otherwise::No => (yes.unwrap_or_default(), Vec::new()),
        _ => with_usual_words(yes.unwrap_or_default(), no.unwrap_or_default()),
    };
    if table.get("invert") == Some(true) {
        if otherwise == Otherwise::No {
            table.complain("invert", "invert has no use beside state_on alone; list the states that mean plugged in");
        }
        std::mem::swap(&mut yes, &mut no);
    }
    Some(Input::new(Measure::PluggedIn, words(field(&table), (yes, no), otherwise)))
}

/// One table, or a list of tables whose values are added.
pub fn sum(parent: &Section, key: &str, measure: Measure, units: Units) -> Option<Input> {
    let terms: Vec<_> = parent.sections(key).iter().map(|table| number(table, units)).collect();
    (!terms.is_empty()).then(|| Input::combined(measure, terms))
}

pub fn number(table: &Section, units: Units) -> Term {
    field(table).number(unit(table, units))
}

pub fn phase_power(table: &Section) -> Term {
    field(table).phase_power(unit(table, POWER))
}

pub fn unit(table: &Section, units: Units) -> Unit {
    let unit = table.choice("unit", units).or(units.first().map(|(_, unit)| *unit)).unwrap_or(Unit::SAME);
    let usable = |scale: f64| {
        let within = (1e-9..=1e9).contains(&scale.abs());
        within.then_some(scale).ok_or_else(|| "is of no use as a factor; write one such as 0.1".to_owned())
    };
    let scale = table.parse("scale", usable).unwrap_or(1.0);
    Unit { per: unit.per / scale, zero: unit.zero / scale }.inverted_if(table.get("invert") == Some(true))
}

fn field(table: &Section) -> Field {
    let topic = topic::exact(table.require("topic", "\"home/sensor/value\""), "topic").unwrap_or_default();
    Field::json(topic, &table.get::<String>("path").unwrap_or_default())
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
