//! Where a reading comes from. A family describes its inputs as data, and one decoder serves them all.

use std::ops::RangeInclusive;

use crate::model::device::Reading;
use crate::model::mains::Mains;
use crate::model::units::{Amps, Celsius, Kw, Kwh, Percent};

/// The kinds of `Reading`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    Switch,
    Online,
    Power,
    PhaseCurrent(usize),
    Counter,
    ExportCounter,
    PluggedIn,
    CarFull,
    StateOfCharge,
    CurrentLimit,
    Temperature,
}

impl Measure {
    /// A flag's value is 0 or 1.
    pub fn reading(self, value: f64) -> Reading {
        // Adding zero turns -0 into 0.
        let (value, flag) = (value + 0.0, value != 0.0);
        match self {
            Self::Switch => Reading::Switch(flag),
            Self::Online => Reading::Online(flag),
            Self::Power => Reading::Power(Kw(value)),
            Self::PhaseCurrent(phase) => Reading::PhaseCurrent { phase, current: Amps(value) },
            Self::Counter => Reading::Counter(Kwh(value)),
            Self::ExportCounter => Reading::ExportCounter(Kwh(value)),
            Self::PluggedIn => Reading::PluggedIn(flag),
            Self::CarFull => Reading::CarFull(flag),
            Self::StateOfCharge => Reading::StateOfCharge(Percent(value)),
            Self::CurrentLimit => Reading::CurrentLimit(Amps(value)),
            Self::Temperature => Reading::Temperature(Celsius(value)),
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Switch => "state",
            Self::Online => "availability",
            Self::Power => "power",
            Self::PhaseCurrent(_) => "phase current",
            Self::Counter => "energy",
            Self::ExportCounter => "export_energy",
            Self::PluggedIn => "plugged_in",
            Self::CarFull => "charging state",
            Self::StateOfCharge => "soc",
            Self::CurrentLimit => "current",
            Self::Temperature => "temperature",
        }
    }

    /// What a home can really show, and its unit. Flags have no range.
    pub(super) fn plausible(self, max_power: Kw, mains: Mains) -> Option<Plausible> {
        let either_way = |most: f64| -most..=most;
        let (range, unit) = match self {
            Self::Switch | Self::Online | Self::PluggedIn | Self::CarFull => return None,
            Self::Power => (either_way(max_power.0), "kW"),
            Self::PhaseCurrent(_) => (either_way(mains.current(max_power).0.round()), "A"),
            Self::Counter | Self::ExportCounter => (0.0..=1e7, "kWh"),
            Self::StateOfCharge => (0.0..=100.0, "%"),
            Self::CurrentLimit => (0.0..=80.0, "A"),
            Self::Temperature => (-30.0..=120.0, "°C"),
        };
        Some(Plausible { range, unit })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Plausible {
    range: RangeInclusive<f64>,
    unit: &'static str,
}

impl Plausible {
    /// A term may be negative where the sum may not, so it is checked by its `size`.
    pub fn check(&self, size: f64, value: f64) -> Result<(), String> {
        if self.range.contains(&size) {
            return Ok(());
        }
        let shown = if value.abs() < 1e12 { format!("{}", value as f32) } else { format!("{value:.1e}") };
        let (least, most, unit) = (self.range.start(), self.range.end(), self.unit);
        Err(format!("{shown} {unit} is not between {least} and {most} {unit}; check unit and scale"))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Origin {
    Topic(String),
    /// `unit` counts only where the entity states none.
    Entity {
        id: String,
        unit: Option<Unit>,
    },
}

/// The keys lead to a value in a topic's JSON or an entity's attributes. With none, the payload or the state is it.
#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    pub origin: Origin,
    pub path: Vec<String>,
}

impl Field {
    pub fn bare(topic: impl Into<String>) -> Self {
        Self { origin: Origin::Topic(topic.into()), path: Vec::new() }
    }

    pub fn of_entity(id: &str) -> Self {
        Self { origin: Origin::Entity { id: id.to_owned(), unit: None }, path: Vec::new() }
    }

    pub fn topic(&self) -> Option<&str> {
        if let Origin::Topic(topic) = &self.origin { Some(topic) } else { None }
    }

    pub fn entity(&self) -> Option<&str> {
        if let Origin::Entity { id, .. } = &self.origin { Some(id) } else { None }
    }

    pub fn json(topic: impl Into<String>, path: &str) -> Self {
        Self::bare(topic).at(path)
    }

    /// `path` is written like `ENERGY.Power`, `nrg.11` or `$.nrg[11]`.
    pub fn at(mut self, path: &str) -> Self {
        let keys = path.trim_start_matches('$').split(['.', '[', ']']).filter(|key| !key.is_empty());
        self.path.extend(keys.map(str::to_owned));
        self
    }

    pub fn number(self, unit: Unit) -> Term {
        Term { field: self, format: Format::Number(unit) }
    }

    pub fn phase_power(self, unit: Unit) -> Term {
        Term { field: self, format: Format::PhasePower(unit) }
    }

    pub fn words(self, yes: &[&str], no: &[&str], otherwise: Otherwise) -> Term {
        let owned = |words: &[&str]| words.iter().map(|word| (*word).to_owned()).collect();
        Term { field: self, format: Format::Words(Words { yes: owned(yes), no: owned(no), otherwise }) }
    }

    /// Any of the usual words for yes and no.
    pub fn flag(self) -> Term {
        self.words(Words::YES, Words::NO, Otherwise::Refuse)
    }
}

/// How a device's number relates to ours: ours = (theirs − zero) / per.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unit {
    pub per: f64,
    pub zero: f64,
}

impl Unit {
    pub const SAME: Self = Self::per(1.0);
    /// W for kW, Wh for kWh and mA for A.
    pub const THOUSANDTH: Self = Self::per(1000.0);
    pub const FAHRENHEIT: Self = Self { per: 1.8, zero: 32.0 };

    pub const fn per(per: f64) -> Self {
        Self { per, zero: 0.0 }
    }

    /// This unit, for a number that has first to be corrected by the factor `scale`.
    pub fn then(self, scale: Self) -> Self {
        Self { per: self.per * scale.per, zero: self.zero * scale.per }
    }

    pub fn inverted_if(self, inverted: bool) -> Self {
        if inverted { Self { per: -self.per, ..self } } else { self }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Words {
    pub yes: Vec<String>,
    pub no: Vec<String>,
    pub otherwise: Otherwise,
}

impl Words {
    pub const YES: &[&str] = &["ON", "true", "1", "yes", "online", "connected"];
    pub const NO: &[&str] = &["OFF", "false", "0", "no", "offline", "disconnected"];
}

/// What a word in neither list means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Otherwise {
    Refuse,
    Unknown,
    No,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Format {
    Number(Unit),
    /// A phase's power, which is read as its current. A meter's own current has no sign.
    PhasePower(Unit),
    /// A number in our unit, where 0 stands for "not known".
    NonZero,
    Words(Words),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Term {
    pub field: Field,
    pub format: Format,
}

impl Term {
    fn says_yes_with(&self, other: &Self) -> bool {
        let (Format::Words(own), Format::Words(others)) = (&self.format, &other.format) else { return false };
        let shares_word = own.yes.iter().any(|word| others.yes.iter().any(|other| other.eq_ignore_ascii_case(word)));
        self.field == other.field && shares_word
    }
}

/// Numbers are the sum of their terms, and a flag is true when all of its terms are.
#[derive(Clone, Debug, PartialEq)]
pub struct Input {
    pub measure: Measure,
    pub terms: Vec<Term>,
    /// Until this flag is true, only "no" and zero power are believed.
    pub gate: Option<Term>,
    /// Relates a phase's current to its power.
    pub mains: Mains,
}

impl Input {
    pub fn new(measure: Measure, term: Term) -> Self {
        Self::combined(measure, [term])
    }

    pub fn combined(measure: Measure, terms: impl IntoIterator<Item = Term>) -> Self {
        Self { measure, terms: terms.into_iter().collect(), gate: None, mains: Mains::default() }
    }

    /// Takes the place of what a family reports of this kind, and gives nothing itself.
    pub fn silenced(measure: Measure) -> Self {
        Self::combined(measure, [])
    }

    /// Whether one and the same news would make both flags true.
    pub fn says_yes_with(&self, other: &Self) -> bool {
        let covers = |one: &Self, other: &Self| {
            other.terms.iter().all(|term| one.terms.iter().any(|own| own.says_yes_with(term)))
        };
        covers(self, other) || covers(other, self)
    }

    pub fn entities(&self) -> impl Iterator<Item = &str> {
        self.terms.iter().chain(&self.gate).filter_map(|term| term.field.entity())
    }

    /// Its terms are all entities or all topics.
    pub fn is_of_entities(&self) -> bool {
        self.terms.iter().any(|term| term.field.entity().is_some())
    }

    pub fn gated_by(self, gate: Term) -> Self {
        Self { gate: Some(gate), ..self }
    }
}

pub fn gives(inputs: &[Input], measure: Measure) -> bool {
    inputs.iter().any(|input| input.measure == measure)
}

/// A family's inputs, with those that the household configured in place of their like.
pub(super) fn overlaid(family: Option<Vec<Input>>, configured: &[Input]) -> Vec<Input> {
    let kept = family.into_iter().flatten().filter(|input| !gives(configured, input.measure));
    kept.chain(configured.iter().filter(|input| !input.terms.is_empty()).cloned()).collect()
}
