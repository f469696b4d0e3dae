//! Devices and sensors that Home Assistant knows: commands to calls of actions, and states to readings.

mod action;
mod battery;
mod binding;
mod bindings;
mod call;
mod commands;
mod lists;
mod load;
mod lookup;
mod pulse;
mod sensor;
#[cfg(test)]
mod tests;
mod writes;

use std::collections::BTreeMap;

pub use action::{Action, PLACEHOLDERS, Quantity};
pub use binding::{Binding, Report};
pub use bindings::Bindings;
pub use call::Call;
pub use lookup::Lookup;
pub use sensor::{SWITCHES, View};

use super::input::{Input, Term};
use crate::model::device::Pace;

/// What a list of actions is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verb {
    On,
    Off,
    Current,
    Release,
    Auto,
    Hold,
    Charge,
    Export,
}

/// A load's device or a battery, as it is commanded through Home Assistant.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Remote {
    pub actions: BTreeMap<Verb, Vec<Action>>,
    pub inputs: Vec<Input>,
    /// No command is sent unless this is true, as for a car that takes commands wherever it is.
    pub only_while: Option<Term>,
    pub pace: Pace,
    /// Relates a battery's power to the amps that its inverter is told.
    pub volts: Option<f64>,
    /// With this, every entity is named by its key in the integration, and has yet to be found.
    pub lookup: Option<Lookup>,
}

impl Remote {
    pub fn list(&self, verb: Verb) -> &[Action] {
        self.actions.get(&verb).map_or(&[], Vec::as_slice)
    }

    /// Whether the list tells the device a power or a current.
    pub fn sets_level(&self, verb: Verb) -> bool {
        self.list(verb).iter().flat_map(Action::placeholders).any(|name| action::LEVELS.contains(&name))
    }

    pub fn sets_current(&self) -> bool {
        self.sets_level(Verb::Current) || self.sets_level(Verb::On)
    }

    /// What no other load may share.
    pub fn address(&self) -> String {
        match &self.lookup {
            Some(lookup) => lookup.to_string(),
            None => self.actions.values().next().into_iter().flatten().map(Action::to_string).collect(),
        }
    }

    /// The entities that it commands.
    fn targets(&self) -> impl Iterator<Item = &str> {
        self.actions.values().flatten().filter_map(|action| action.entity.as_deref())
    }
}
