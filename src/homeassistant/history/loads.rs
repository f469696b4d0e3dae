//! Which of the dashboard's individual devices are the configured loads.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::config::Config;
use crate::devices::homeassistant::Bindings;
use crate::homeassistant::api::{Consumer, Entry, Error, Registry};
use crate::model::device::Subject;
use crate::model::load::Load;

/// Words in a counter's name that say nothing of what it counts.
const FILLERS: [&str; 13] = [
    "energy",
    "consumption",
    "total",
    "today",
    "daily",
    "lifetime",
    "kwh",
    "summation",
    "delivered",
    "meter",
    "plug",
    "switch",
    "wattwhen",
];

/// The name of each load that is listed, with its device; and the other loads.
pub async fn find<'a>(
    devices: &'a [Consumer],
    config: &Config,
) -> Result<(Vec<(String, &'a Consumer)>, Vec<Load>), Error> {
    let bind = |registry: &Registry| Bindings::new(&config.loads, &Default::default(), None, registry, Duration::ZERO);
    let (named, platforms) = (bind(&Registry::default()), config.preset_platforms());
    let mut ids = named.entities();
    ids.extend(devices.iter().map(|device| device.energy.as_str()));
    let matters = |entry: &Entry| ids.contains(entry.entity_id.as_str()) || platforms.contains(&entry.platform);
    let registry = match config.homeassistant.server.as_ref().filter(|_| !devices.is_empty() && !named.all.is_empty()) {
        Some(server) => Registry::part(server, matters).await?,
        None => Registry::default(),
    };
    let bindings = bind(&registry);
    let device_of = |id: &str| registry.entries.iter().find(|entry| entry.entity_id == id)?.device_id.as_deref();
    let entities_of = |load: &Load| {
        let binding = bindings.all.iter().find(|binding| binding.subject == Subject::Load(load.id.clone()));
        binding.into_iter().flat_map(|binding| binding.entities()).collect::<Vec<_>>()
    };
    let shares_a_sensor = |load: &Load, it: &Consumer| {
        entities_of(load).into_iter().any(|entity| entity == it.energy || Some(entity) == it.power.as_deref())
    };
    let shares_a_device = |load: &Load, it: &Consumer| {
        device_of(&it.energy).is_some_and(|own| entities_of(load).into_iter().any(|id| device_of(id) == Some(own)))
    };
    let mut open: Vec<&Load> = config.loads.iter().map(|(load, _)| load).collect();
    let mut found: Vec<(String, &Consumer)> = Vec::new();
    // The surest sign comes first. One that fits twice, as the device of a power strip does, decides nothing.
    for fits in [&shares_a_sensor as &dyn Fn(&Load, &Consumer) -> bool, &shares_a_device, &shares_a_name] {
        let rivals = open.clone();
        open.retain(|load| {
            let free = devices.iter().filter(|it| found.iter().all(|(_, taken)| taken.energy != it.energy));
            let [only] = free.filter(|it| fits(load, it)).collect::<Vec<_>>()[..] else { return true };
            let is_clear = rivals.iter().filter(|rival| fits(rival, only)).count() == 1;
            found.extend(is_clear.then(|| (load.name.clone(), only)));
            !is_clear
        });
    }
    // What another load's counter includes must not be taken out twice.
    let taken: Vec<_> = found.iter().map(|(_, device)| device.energy.clone()).collect();
    found.retain(|(_, device)| device.included_in.as_ref().is_none_or(|parent| !taken.contains(parent)));
    Ok((found, open.into_iter().cloned().collect()))
}

fn shares_a_name(load: &Load, device: &Consumer) -> bool {
    let own = [load.id.as_str(), &load.name].map(words);
    let id = device.energy.split_once(['.', ':']).map(|(_, name)| name);
    [id, device.name.as_deref()].into_iter().flatten().map(words).any(|name| !name.is_empty() && own.contains(&name))
}

fn words(name: &str) -> BTreeSet<String> {
    let words = name.split(|c: char| !c.is_alphanumeric()).map(str::to_lowercase);
    words.filter(|word| !word.is_empty() && !FILLERS.contains(&word.as_str())).collect()
}
