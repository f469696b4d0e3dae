//! Finding a preset's entities by integration and key, whatever their user has named them.

use std::fmt;

use super::Remote;
use crate::devices::input::Origin;
use crate::homeassistant::api::{Entry, Registry};
use crate::text::excerpt;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lookup {
    pub preset: String,
    pub platforms: Vec<String>,
    /// `domain.key` of the entity that each device of this make has.
    pub anchor: String,
    /// The device's name or id; none where the home has only one.
    pub device: Option<String>,
}

impl fmt::Display for Lookup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the {} device", self.preset)?;
        self.device.iter().try_for_each(|name| write!(f, " \"{}\"", excerpt(name)))
    }
}

impl Lookup {
    /// The anchor of each device of this make.
    pub fn anchors<'a>(&self, registry: &'a Registry) -> Vec<&'a Entry> {
        let all: Vec<_> = self.matches(&self.anchor, registry).collect();
        let is_best = |entry: &&Entry| {
            let rivals = all.iter().copied().filter(|other| other.device_id == entry.device_id);
            closest(&self.anchor, rivals).is_some_and(|best| best.entity_id == entry.entity_id)
        };
        all.iter().copied().filter(is_best).collect()
    }

    fn matches<'a>(&self, role: &str, registry: &'a Registry) -> impl Iterator<Item = &'a Entry> {
        registry
            .entries
            .iter()
            .filter(move |entry| self.platforms.contains(&entry.platform) && distance(role, entry).is_some())
    }

    fn anchor<'a>(&self, registry: &'a Registry) -> Result<&'a Entry, String> {
        let all = self.anchors(registry);
        let is_meant = |entry: &&Entry| {
            let Some(wanted) = &self.device else { return true };
            let names = registry.device_of(entry).map(|it| [Some(&it.id), it.name.as_ref(), it.name_by_user.as_ref()]);
            names.into_iter().flatten().flatten().any(|name| name.trim().to_lowercase() == wanted.to_lowercase())
        };
        let name = |entry: &&Entry| {
            let device = registry.device_of(entry)?;
            let namesakes =
                all.iter().filter_map(|it| registry.device_of(it)).filter(|it| it.shown_name() == device.shown_name());
            Some(format!("\"{}\"", excerpt(if namesakes.count() > 1 { &device.id } else { device.shown_name() })))
        };
        let names = all.iter().filter_map(name).collect::<Vec<_>>().join(" or ");
        match all.iter().copied().filter(is_meant).collect::<Vec<_>>()[..] {
            [anchor] => Ok(anchor),
            _ if all.is_empty() => Err(format!(
                "Home Assistant has no {} device; check that the {} integration is set up and may control it",
                self.preset,
                self.platforms.join(" or ")
            )),
            _ if names.is_empty() => Err(format!("the {} entities belong to no device; remove device", self.preset)),
            _ => Err(format!("{self} cannot be told; write device = {names}")),
        }
    }

    /// An entity of the anchor's own device, or else of a device beside it that is not another of the same make.
    fn entity<'a>(&self, role: &str, anchor: &Entry, registry: &'a Registry) -> Result<&'a Entry, String> {
        let others: Vec<_> = self.anchors(registry).into_iter().map(|entry| &entry.device_id).collect();
        let own = self.matches(role, registry).filter(|entry| entry.device_id == anchor.device_id);
        let beside: Vec<_> = self
            .matches(role, registry)
            .filter(|entry| entry.config_entry_id == anchor.config_entry_id && !others.contains(&&entry.device_id))
            .collect();
        let best = closest(role, beside.iter().copied());
        let is_clear =
            beside.iter().filter(|it| distance(role, it) == best.and_then(|best| distance(role, best))).count() < 2;
        match closest(role, own).or(best.filter(|_| is_clear)) {
            Some(entry) if entry.disabled_by.is_some() => {
                Err(format!("{} is disabled; enable it in Home Assistant", entry.entity_id))
            }
            Some(entry) => Ok(entry),
            None if is_clear => {
                Err(format!("{self} has no {role}; check the preset's note, and the integration's version"))
            }
            None => Err(format!("several devices beside {self} have a {role}; name the entities instead of a preset")),
        }
    }
}

fn closest<'a>(role: &str, entries: impl Iterator<Item = &'a Entry>) -> Option<&'a Entry> {
    entries.min_by_key(|entry| distance(role, entry))
}

/// None unless the entry has the role's domain and key. A translation key is closest, and then the shortest id.
fn distance(role: &str, entry: &Entry) -> Option<usize> {
    let (domain, key) = role.split_once('.')?;
    entry.entity_id.strip_prefix(domain)?.strip_prefix('.')?;
    match &entry.translation_key {
        Some(own) if own == key => return Some(0),
        // `import_power` is not `power`, though its id ends like that.
        Some(own) if own.ends_with(key) => return None,
        _ => {}
    }
    let (id, key) = (entry.unique_id.as_str()?.to_lowercase(), key.to_lowercase());
    let begins_word = |at: usize| !id[..at].ends_with(char::is_alphanumeric);
    let fits = match key.split_once('*') {
        Some((start, end)) => {
            id.match_indices(start).any(|(at, _)| begins_word(at) && id[at + start.len()..].ends_with(end))
        }
        None => id.strip_suffix(&key).is_some_and(|before| begins_word(before.len())),
    };
    fits.then_some(id.len())
}

impl Remote {
    /// The same with real entity ids, and why some could not be found. Those get a name that no entity has.
    pub(super) fn found_in(&self, registry: &Registry) -> Result<(Self, Vec<(String, String)>), String> {
        let Some(lookup) = &self.lookup else { return Ok((self.clone(), Vec::new())) };
        let anchor = lookup.anchor(registry)?;
        let (mut found, mut lacking) = (self.clone(), Vec::new());
        let mut rename = |name: &mut String| match lookup.entity(name, anchor, registry) {
            Ok(entry) => name.clone_from(&entry.entity_id),
            Err(cause) => {
                *name = format!("{name} of {lookup}");
                lacking.push((name.clone(), cause));
            }
        };
        let ids = |name: &str| match name {
            "device_id" => anchor.device_id.clone(),
            "config_entry" => anchor.config_entry_id.clone(),
            _ => None,
        };
        for action in found.actions.values_mut().flatten() {
            *action = action.filled(&ids);
            action.entity.iter_mut().for_each(&mut rename);
        }
        let terms = found.inputs.iter_mut().flat_map(|input| &mut input.terms);
        for term in terms.chain(&mut found.only_while) {
            if let Origin::Entity { id, .. } = &mut term.field.origin {
                rename(id);
            }
        }
        Ok((found, lacking))
    }
}
