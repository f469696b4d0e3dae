//! One input's value, from the states of its entities and in the units that they state.

use serde_json::Value;

use crate::devices::input::{Format, Input, Measure, Origin, Term, Unit};
use crate::devices::payload::{Found, as_text, child, read_text};
use crate::homeassistant::api::{State, States};
use crate::model::units::Kw;
use crate::text::excerpt;

pub(super) type Units = &'static [(&'static str, Unit)];

pub(super) const POWER: Units =
    &[("W", Unit::THOUSANDTH), ("kW", Unit::SAME), ("MW", Unit::per(1e-3)), ("mW", Unit::per(1e6))];
pub(super) const CURRENT: Units = &[("A", Unit::SAME), ("mA", Unit::THOUSANDTH)];
pub(super) const SHARE: Units = &[("%", Unit::SAME)];
const ENERGY: Units = &[
    ("kWh", Unit::SAME),
    ("Wh", Unit::THOUSANDTH),
    ("MWh", Unit::per(1e-3)),
    ("mWh", Unit::per(1e6)),
    ("MJ", Unit::per(3.6)),
    ("GJ", Unit::per(3.6e-3)),
];
const TEMPERATURE: Units = &[("°C", Unit::SAME), ("°F", Unit::FAHRENHEIT), ("K", Unit { per: 1.0, zero: 273.15 })];

/// The domains whose entities are `on` or `off`, and are switched by `turn_on` and `turn_off`.
pub const SWITCHES: [&str; 5] = ["switch", "input_boolean", "light", "fan", "humidifier"];

/// Templates often spell a unit in the wrong case, which matters only between milli and mega.
pub(super) fn unit(units: Units, name: &str) -> Option<Unit> {
    let is_loosely =
        |known: &str| !name.starts_with(['m', 'M']) && known.trim_start_matches('°').eq_ignore_ascii_case(name);
    units.iter().find(|(known, _)| *known == name || is_loosely(known)).map(|(_, unit)| *unit)
}

pub(super) fn find<'a>(states: &'a States, id: &str) -> Result<&'a State, String> {
    states.get(id).ok_or_else(|| format!("Home Assistant has no {id}, or it is disabled; `wattwhen doctor` helps"))
}

/// What Home Assistant shows.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub states: &'a States,
    /// The unit of every temperature that is an attribute.
    pub degrees: &'a str,
}

impl View<'_> {
    /// None while it is not known. The error names the entity, the cause and the remedy.
    pub(super) fn read(self, input: &Input, max_power: Kw) -> Result<Option<f64>, String> {
        if let Some(gate) = &input.gate
            && let shut @ (None | Some(false)) = self.flag(gate)?
        {
            return Ok(shut.map(|_| 0.0));
        }
        let values: Vec<_> = input.terms.iter().map(|term| self.term(term, input)).collect::<Result<_, _>>()?;
        let Some(plausible) = input.measure.plausible(max_power, input.mains) else {
            return Ok(if values.contains(&Some(0.0)) { Some(0.0) } else { values.into_iter().product() });
        };
        let sum: Option<f64> = values.into_iter().sum();
        let names = || input.entities().collect::<Vec<_>>().join(" + ");
        sum.map(|sum| plausible.check(sum, sum).map(|()| sum).map_err(|cause| format!("{}: {cause}", names())))
            .transpose()
    }

    pub(super) fn flag(self, term: &Term) -> Result<Option<bool>, String> {
        Ok(self.term(term, &Input::silenced(Measure::Switch))?.map(|value| value != 0.0))
    }

    fn term(self, term: &Term, input: &Input) -> Result<Option<f64>, String> {
        let Origin::Entity { id, unit: written } = &term.field.origin else { return Ok(None) };
        let state = find(self.states, id)?;
        let text = match term.field.path.split_first() {
            None => state.value.as_str().into(),
            Some(_) if !state.is_available() => return Ok(None),
            Some((attribute, keys)) => {
                let value =
                    state.attributes.get(attribute).and_then(|it| keys.iter().try_fold(it, |it, key| child(it, key)));
                let lacking =
                    || format!("{id} has no attribute {}; check its name", excerpt(&term.field.path.join(".")));
                as_text(value.or((state.value == "unknown").then_some(&Value::Null)).ok_or_else(lacking)?)
            }
        };
        let read = |format: &Format| match read_text(&text, format, input.mains) {
            Ok(Found::Value(value)) => Ok(Some(value)),
            Ok(_) => Ok(None),
            Err(cause) => Err(format!("{id}: {cause}")),
        };
        // An entity with no value often has no unit either.
        if read(&term.format)?.is_none() {
            return Ok(None);
        }
        let stated = |units| self.unit_of(id, term, state, units, *written);
        read(&match (&term.format, input.measure) {
            (Format::PhasePower(scale), _) => Format::PhasePower(stated(POWER)?.then(*scale)),
            (Format::Number(scale), measure) => Format::Number(stated(units_of(measure))?.then(*scale)),
            (other, _) => other.clone(),
        })
    }

    /// The entity's own unit counts, since its user can change that at any time.
    fn unit_of(
        self,
        id: &str,
        term: &Term,
        state: &State,
        units: Units,
        written: Option<Unit>,
    ) -> Result<Unit, String> {
        let names = || units.iter().take(2).map(|(name, _)| *name).collect::<Vec<_>>().join(" or ");
        let stated = state.unit().filter(|_| term.field.path.is_empty());
        let usual = match units {
            _ if units == TEMPERATURE => unit(units, self.degrees),
            _ if units == SHARE || units == CURRENT => Some(Unit::SAME),
            _ => None,
        };
        match stated {
            Some(name) => unit(units, name).ok_or_else(|| {
                format!("{id} is in {}, where {} is needed; name another entity", excerpt(name), names())
            }),
            None => written.or(usual).ok_or_else(|| format!("{id} states no unit; add unit with {}", names())),
        }
    }
}

fn units_of(measure: Measure) -> Units {
    match measure {
        Measure::Power => POWER,
        Measure::Counter | Measure::ExportCounter => ENERGY,
        Measure::PhaseCurrent(_) | Measure::CurrentLimit => CURRENT,
        Measure::Temperature => TEMPERATURE,
        _ => SHARE,
    }
}
