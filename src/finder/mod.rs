//! Turns what Home Assistant knows into configuration. It does no I/O, and chooses nothing for the household.

mod block;
mod examples;
mod meters;
mod offers;
mod prices;
#[cfg(test)]
pub mod tests;

pub use block::{Block, Keys, comment, lines};
pub use examples::load_table;
pub use offers::{Offer, Role};
pub use prices::Prices;

use crate::config::devices::preset::Preset;
use crate::homeassistant::api::{Entry, State, Survey};

/// Starts the unique id of each entity that a wattwhen daemon announces over MQTT.
const OWN_IDS: &str = "wattwhen";

pub struct Finder {
    /// Its registry lacks wattwhen's own entities.
    pub survey: Survey,
    own: Vec<Entry>,
    pub offers: Vec<Offer>,
}

impl Finder {
    pub fn new(mut survey: Survey, presets: &[Preset]) -> Self {
        let is_own =
            |it: &mut Entry| it.platform == "mqtt" && it.unique_id.as_str().is_some_and(|id| id.starts_with(OWN_IDS));
        let own = survey.registry.entries.extract_if(.., is_own).collect();
        let finder = Self { survey, own, offers: Vec::new() };
        Self { offers: finder.find_offers(presets), ..finder }
    }

    /// Latitude and longitude. A Home Assistant that was never told its place says 0, 0.
    pub fn place(&self) -> Option<(f64, f64)> {
        let installation = &self.survey.installation;
        installation.latitude.zip(installation.longitude).filter(|place| *place != (0.0, 0.0))
    }

    /// None for wattwhen's own entities too: it would read, or switch, itself.
    fn state(&self, id: &str) -> Option<&State> {
        self.survey.states.get(id).filter(|_| self.own.iter().all(|own| own.entity_id != id))
    }

    fn entry(&self, id: &str) -> Option<&Entry> {
        self.survey.registry.entries.iter().find(|entry| entry.entity_id == id)
    }

    fn device_of(&self, id: &str) -> Option<&str> {
        self.entry(id)?.device_id.as_deref()
    }

    /// The entities of `domain` that are on the same device as `id`, and `fit`.
    fn beside(&self, id: &str, domain: &str, fits: impl Fn(&Entry, &State) -> bool) -> Vec<&str> {
        let Some(device) = self.device_of(id) else { return Vec::new() };
        let entries = self.survey.registry.entries.iter().filter(|entry| entry.device_id.as_deref() == Some(device));
        let entries = entries.filter(|entry| split(&entry.entity_id).0 == domain);
        let fitting = entries.filter(|entry| self.state(&entry.entity_id).is_some_and(|state| fits(entry, state)));
        fitting.map(|entry| entry.entity_id.as_str()).collect()
    }

    fn power_sensors_beside(&self, id: &str) -> Vec<&str> {
        self.beside(id, "sensor", |_, state| matches!(state.unit(), Some("W" | "kW")))
    }
}

/// An entity's domain and name.
fn split(id: &str) -> (&str, &str) {
    id.split_once('.').unwrap_or(("", id))
}

/// None for none, and for several.
fn only<T>(items: impl IntoIterator<Item = T>) -> Option<T> {
    let mut items = items.into_iter();
    items.next().filter(|_| items.next().is_none())
}
