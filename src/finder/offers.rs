//! The plugs, chargers and batteries that wattwhen could steer.

use toml::Value;

use super::block::{present, sensors, table};
use super::{Finder, Keys, only, split};
use crate::config::devices::homeassistant::Kind;
use crate::config::devices::preset::Preset;
use crate::homeassistant::api::{Device, Entry, State, is_entity_id};
use crate::text::excerpt;

/// Plugs have numbers in amps too, which set their own protection.
const NOT_A_CHARGING_CURRENT: [&str; 5] = ["threshold", "protection", "over_current", "overcurrent", "calibration"];
const UNPLUGGED: [&str; 4] = ["disconnected", "unplugged", "not_connected", "no_ev_connected"];
const WITHOUT_PRESET: &str = "No preset fits it. Make these two scripts in Home Assistant: one leaves the battery to \
    itself, and one keeps it from discharging.";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Plug,
    Charger,
    Battery,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Offer {
    pub role: Role,
    /// Fit for one line of a terminal.
    pub name: String,
    /// Its switch, or its preset's anchor. None for a battery that has no known way to be steered.
    pub entity: Option<String>,
    pub preset: Option<String>,
    /// What its owner must do first.
    pub note: Option<String>,
    /// `device`, and its sensors.
    pub keys: Keys,
}

impl Finder {
    pub(super) fn find_offers(&self, presets: &[Preset]) -> Vec<Offer> {
        let mut offers: Vec<_> = presets.iter().flat_map(|preset| self.of_preset(preset)).collect();
        // The switches of an inverter or a meter are no plugs, and a preset knows its device best.
        let spoken_for = offers.iter().flat_map(|offer| &offer.entity).chain(self.counters());
        let spoken_for: Vec<_> = spoken_for.filter_map(|id| self.device_of(id)).collect();
        let is_free = |entry: &&Entry| entry.device_id.as_deref().is_some_and(|it| !spoken_for.contains(&it));
        let switches = self.survey.registry.entries.iter().filter(|entry| is_main_switch(entry)).filter(is_free);
        let is_offered = |id: &&str| {
            let is_metered = only(self.switches_beside(id)).is_some() && !self.power_sensors_beside(id).is_empty();
            self.state(id).is_some() && (is_metered || self.power_of(id).or(self.current_of(id)).is_some())
        };
        offers.extend(switches.map(|entry| entry.entity_id.as_str()).filter(is_offered).map(|id| self.of_entity(id)));
        if offers.iter().all(|offer| offer.role != Role::Battery) {
            offers.extend(self.battery_without_preset());
        }
        offers.sort_by_cached_key(|offer| (offer.role, offer.name.to_lowercase()));
        offers
    }

    /// What the household means by an entity's id, a preset, or a preset with a colon and its device's name.
    pub fn choose(&self, wanted: &str) -> Result<Offer, String> {
        let wanted = excerpt(wanted).to_lowercase();
        let (preset, name) = wanted.split_once(':').map_or((&*wanted, None), |(it, name)| (it, Some(name.trim())));
        let is_meant = |offer: &&Offer| {
            let is_named = name.is_none_or(|name| offer.name.to_lowercase() == name);
            offer.entity.as_ref() == Some(&wanted) || (offer.preset.as_deref() == Some(preset.trim()) && is_named)
        };
        let listed = |offers: Vec<&Offer>| offers.into_iter().map(Offer::label).collect::<Vec<_>>().join("; ");
        match self.offers.iter().filter(is_meant).collect::<Vec<_>>()[..] {
            [offer] => Ok(offer.clone()),
            [] if is_entity_id(&wanted) => match (self.survey.missing_entity(&wanted), self.state(&wanted)) {
                (Some(cause), _) => Err(cause),
                (None, None) => Err(format!("{wanted} is wattwhen's own; name the device's switch")),
                (None, Some(_)) => Ok(self.of_entity(&wanted)),
            },
            [] => {
                let made = listed(self.offers.iter().filter(|offer| offer.preset.is_some()).collect());
                let others = if made.is_empty() { made } else { format!(", or one of these: {made}") };
                Err(format!("Home Assistant has no \"{wanted}\" device; name an entity, like switch.boiler{others}"))
            }
            ref several => Err(format!("there are several; name one by its entity: {}", listed(several.to_vec()))),
        }
    }

    fn of_preset(&self, preset: &Preset) -> Vec<Offer> {
        let Some(lookup) = &preset.remote.lookup else { return Vec::new() };
        let registry = &self.survey.registry;
        let anchors = lookup.anchors(registry);
        let devices: Vec<_> = anchors.iter().filter_map(|anchor| registry.device_of(anchor)).collect();
        let offer = |anchor: &&Entry| {
            let device = registry.device_of(anchor);
            let told_by = device.filter(|_| anchors.len() > 1).map(|device: &Device| {
                let name = excerpt(device.shown_name());
                let names = devices.iter().flat_map(|it| [&it.name, &it.name_by_user]).flatten();
                let is_unique = names.filter(|other| other.trim().to_lowercase() == name.to_lowercase()).count() == 1;
                if is_unique && !name.is_empty() { name } else { device.id.clone() }
            });
            let keys = [("preset", Some(lookup.preset.as_str().into())), ("device", told_by.map(Value::from))];
            Offer {
                role: if preset.kind == Kind::Battery { Role::Battery } else { Role::Charger },
                name: excerpt(device.map_or(&preset.name, |device| device.shown_name())),
                entity: Some(anchor.entity_id.clone()),
                preset: Some(lookup.preset.clone()),
                note: preset.note.clone(),
                keys: vec![("device", remote(present(keys)))],
            }
        };
        anchors.iter().map(offer).collect()
    }

    fn of_entity(&self, id: &str) -> Offer {
        let current = self.current_of(id);
        let device = remote(present([("entity", Some(id.into())), ("current", current.map(Value::from))]));
        let keys = present([
            ("device", Some(device)),
            ("power", sensors(self.power_of(id).as_slice(), &Keys::new())),
            ("plugged_in", current.and_then(|_| self.cable_of(id))),
        ]);
        let of_device = self.entry(id).and_then(|entry| self.survey.registry.device_of(entry));
        let of_device = of_device.filter(|_| self.switches_beside(id) == [id]).map(|device| device.shown_name());
        let name = of_device.or_else(|| self.state(id)?.text("friendly_name")).unwrap_or(id);
        let role = if current.is_some() { Role::Charger } else { Role::Plug };
        Offer { role, name: excerpt(name), entity: Some(id.to_owned()), preset: None, note: None, keys }
    }

    fn battery_without_preset(&self) -> Option<Offer> {
        let scripts = vec![("auto", "script.battery_auto".into()), ("hold", "script.battery_hold".into())];
        Some(Offer {
            role: Role::Battery,
            name: "The Energy dashboard's battery".to_owned(),
            entity: None,
            preset: None,
            note: Some(WITHOUT_PRESET.to_owned()),
            keys: [vec![("device", remote(scripts))], self.battery_sensors()?].concat(),
        })
    }

    fn switches_beside(&self, id: &str) -> Vec<&str> {
        self.beside(id, "switch", |entry, _| is_main_switch(entry))
    }

    /// On a device with several switches or power sensors, only the names tell which go together.
    fn power_of(&self, switch: &str) -> Option<&str> {
        let powers = self.power_sensors_beside(switch);
        let namesake = format!("sensor.{}_power", split(switch).1);
        let named = powers.iter().copied().find(|power| *power == namesake);
        named.or(only(powers).filter(|_| self.switches_beside(switch) == [switch]))
    }

    fn current_of(&self, switch: &str) -> Option<&str> {
        let sets_current = |entry: &Entry, state: &State| {
            state.unit() == Some("A") && !NOT_A_CHARGING_CURRENT.iter().any(|word| entry.entity_id.contains(word))
        };
        only(self.beside(switch, "number", sets_current)).filter(|_| self.switches_beside(switch) == [switch])
    }

    fn cable_of(&self, switch: &str) -> Option<Value> {
        let plugs = self.beside(switch, "binary_sensor", |_, state| state.text("device_class") == Some("plug"));
        if let Some(plug) = only(plugs) {
            return sensors(&[plug], &Keys::new());
        }
        let tells = |state: &State| state.options().is_some_and(|all| all.iter().any(|it| UNPLUGGED.contains(it)));
        let status = only(self.beside(switch, "sensor", |_, state| tells(state)))?;
        let plugged = self.state(status)?.options()?.into_iter().filter(|option| !UNPLUGGED.contains(option));
        let plugged: Vec<_> = plugged.map(excerpt).filter(|option| !option.is_empty()).collect();
        sensors(&[status], &vec![("state_on", plugged.clone().into())]).filter(|_| !plugged.is_empty())
    }
}

impl Offer {
    /// Its name, with the words that choose it.
    pub fn label(&self) -> String {
        let preset = self.preset.iter().map(|preset| format!("preset {}", excerpt(preset)));
        let words: Vec<_> = preset.chain(self.entity.as_deref().map(excerpt)).collect();
        if words.is_empty() { self.name.clone() } else { format!("{} ({})", self.name, words.join(", ")) }
    }
}

/// A child lock or an LED is a setting, and has a category.
fn is_main_switch(entry: &Entry) -> bool {
    split(&entry.entity_id).0 == "switch" && entry.entity_category.is_none()
}

fn remote(keys: Keys) -> Value {
    table([vec![("type", "homeassistant".into())], keys].concat())
}
