//! All that setting up and checking a home needs to know, fetched at once.

use std::collections::{BTreeMap, BTreeSet};

use serde::de::IgnoredAny;
use serde_json::json;

use super::{Client, Dashboard, Error, Installation, Registry, Server, States};

#[derive(Clone, Debug, Default)]
pub struct Survey {
    pub installation: Installation,
    pub dashboard: Dashboard,
    pub registry: Registry,
    pub states: States,
    /// Each like `switch.turn_on`. Empty where Home Assistant fails to list them.
    pub actions: BTreeSet<String>,
}

impl Survey {
    /// It only reads.
    pub async fn fetch(server: &Server) -> Result<Self, Error> {
        let mut client = Client::connect(server).await?;
        // One integration that cannot describe its actions spoils the whole list.
        let domains: BTreeMap<String, BTreeMap<String, IgnoredAny>> =
            match client.ask(json!({"type": "get_services"})).await {
                Err(Error::Failed { .. }) => BTreeMap::new(),
                listed => listed?,
            };
        let actions = domains.iter().flat_map(|(domain, names)| names.keys().map(move |it| format!("{domain}.{it}")));
        Ok(Self {
            actions: actions.collect(),
            dashboard: Dashboard::fetch(&mut client).await?,
            registry: Registry::fetch(&mut client).await?,
            states: States::of_all(&mut client).await?,
            installation: client.installation,
        })
    }

    /// Why an entity is not there, with the remedy. None if it is.
    pub fn missing_entity(&self, id: &str) -> Option<String> {
        if self.states.get(id).is_some() {
            return None;
        }
        if self.registry.entries.iter().any(|entry| entry.entity_id == id && entry.disabled_by.is_some()) {
            return Some(format!("{id} is disabled; enable it in Home Assistant"));
        }
        let remedy = nearest(id, self.states.iter().map(|(id, _)| id));
        Some(format!("Home Assistant has no {id}; {}", remedy.as_deref().unwrap_or("copy the entity's id from there")))
    }

    /// The same for an action.
    pub fn missing_action(&self, name: &str) -> Option<String> {
        let remedy = || nearest(name, self.actions.iter().map(String::as_str));
        let usual = || "check that its integration is set up, and may control the device".to_owned();
        (!self.actions.is_empty() && !self.actions.contains(name))
            .then(|| format!("Home Assistant has no action {name}; {}", remedy().unwrap_or_else(usual)))
    }
}

fn nearest<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Option<String> {
    const LEAST_LIKENESS: f64 = 0.6;
    let rated = known.map(|other| (strsim::normalized_damerau_levenshtein(name, other), other));
    let (_, best) = rated.filter(|(likeness, _)| *likeness >= LEAST_LIKENESS).max_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(format!("did you mean {best}?"))
}
