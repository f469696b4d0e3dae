//! A configuration file in, validated settings out.

mod battery;
pub mod devices;
mod document;
pub mod home;
pub mod homeassistant;
mod loads;
mod mains;
pub mod mqtt;
mod planner;
#[cfg(test)]
mod properties;
mod section;
pub mod sources;
#[cfg(test)]
mod tests;
pub mod values;
pub mod web;

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};

pub use crate::model::secret::Secret;
pub use loads::RESERVED_IDS;
use section::{Context, Section};

use crate::control::{Fuse, Planning, Settings};
use crate::devices::homeassistant::{Bindings, Remote};
use crate::devices::{BatterySpec, DeviceSpec, Meters, Wiring};
use crate::homeassistant::api::Registry;
use crate::model::device::{LoadId, Subject};
use crate::model::load::{Battery, Load};
use crate::text;

const LARGEST_FILE: u64 = 256 * 1024;
const MOST_MISTAKES_SHOWN: usize = 50;

#[derive(Clone, Debug)]
pub struct Config {
    pub home: home::Home,
    pub sources: sources::SourceConfig,
    pub planning: Planning,
    pub loads: Vec<(Load, DeviceSpec)>,
    pub battery: Option<(Battery, BatterySpec)>,
    pub meters: Meters,
    pub mqtt: mqtt::MqttConfig,
    pub homeassistant: homeassistant::HomeAssistantConfig,
    pub web: web::WebConfig,
    /// What had to be guessed. Each names the key that settles it.
    pub questions: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mistake {
    line: Option<usize>,
    key: String,
    text: String,
}

/// Everything that is wrong with one file.
#[derive(Debug, thiserror::Error)]
pub struct ConfigError {
    file: PathBuf,
    mistakes: Vec<Mistake>,
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = self.mistakes.iter().take(MOST_MISTAKES_SHOWN).map(|mistake| {
            let line = mistake.line.map(|line| format!(":{line}")).unwrap_or_default();
            let key = if mistake.key.is_empty() { String::new() } else { format!("{}: ", mistake.key) };
            format!("{}{line}: {key}{}", self.file.display(), mistake.text)
        });
        let hidden = self.mistakes.len().checked_sub(MOST_MISTAKES_SHOWN).filter(|count| *count > 0);
        let lines: Vec<_> = shown.chain(hidden.map(|count| format!("… and {count} more"))).collect();
        f.write_str(&lines.join("\n"))
    }
}

impl Config {
    pub fn load(file: &Path) -> Result<Self, ConfigError> {
        load_with(file, Self::read)
    }

    /// What can be read of a file whose mistakes all lie outside `[home]` and `[web]`: enough to reach its daemon.
    pub fn salvage(file: &Path) -> Option<Self> {
        let mut config = None;
        let mistakes = load_with(file, |root| config = Some(Self::read(root))).err().map(|error| error.mistakes);
        config.filter(|_| mistakes.iter().flatten().all(|mistake| !["home", "web"].contains(&mistake.key.as_str())))
    }

    pub fn parse(text: &str, file: &Path, environment: HashMap<String, String>) -> Result<Self, ConfigError> {
        read_with(text, file, environment, Self::read)
    }

    fn read(root: &Section) -> Self {
        let (home, homeassistant) = (home::read(root), homeassistant::read(root));
        Self {
            sources: sources::read(root, &home, homeassistant.server.clone()),
            planning: planner::read(root, home.per_euro()),
            loads: loads::read(root, &home),
            battery: battery::read(root, home.per_euro()),
            meters: devices::read_meters(root, home.mains),
            mqtt: mqtt::read(root),
            homeassistant,
            web: web::read(root),
            questions: root.questions(),
            home,
        }
    }

    /// What the controller needs of it.
    pub fn settings(&self) -> Settings {
        let home = &self.home;
        Settings {
            zone: home.zone,
            currency: home.currency.clone(),
            tariffs: self.sources.tariffs.clone(),
            pv: self.sources.pv.clone(),
            base_load: home.base_load.clone(),
            loads: self.loads.iter().map(|(load, _)| load.clone()).collect(),
            battery: self.battery.as_ref().map(|(battery, _)| *battery),
            metering: self.meters.metering(),
            fuse: Fuse {
                import_limit: home.import_limit,
                phase_limit: home.phase_limit,
                mains: home.mains,
                grace: home.overload_grace,
            },
            planning: self.planning.clone(),
            reading_life: home.reading_life,
            dry_run: home.dry_run,
        }
    }

    pub fn devices(&self) -> impl Iterator<Item = (LoadId, DeviceSpec)> {
        self.loads.iter().map(|(load, device)| (load.id.clone(), device.clone()))
    }

    pub fn battery_device(&self) -> Option<BatterySpec> {
        self.battery.as_ref().map(|(_, device)| device.clone())
    }

    pub fn wiring(&self) -> Wiring {
        Wiring::new(self.devices(), self.meters.clone(), self.battery_device())
    }

    /// What is read and commanded through Home Assistant. Presets find their entities in `registry`.
    pub fn bindings(&self, registry: &Registry) -> Bindings {
        let life = self.home.reading_life.to_std().unwrap_or_default();
        Bindings::new(&self.loads, &self.meters, self.battery.as_ref(), registry, life)
    }

    /// How this subject is commanded, if that is through Home Assistant.
    pub fn remote(&self, subject: &Subject) -> Option<&Remote> {
        match subject {
            Subject::Load(id) => self.loads.iter().find(|(load, _)| load.id == *id)?.1.remote(),
            Subject::Battery => self.battery.as_ref()?.1.remote(),
            Subject::Grid | Subject::Pv => None,
        }
    }

    /// The integrations of the presets in use.
    pub fn preset_platforms(&self) -> Vec<String> {
        let subjects = self.settings().subjects();
        let lookups = subjects.iter().filter_map(|subject| self.remote(subject)?.lookup.as_ref());
        lookups.flat_map(|lookup| lookup.platforms.clone()).collect()
    }

    /// Whether any device, sensor or source is on MQTT.
    pub fn uses_broker(&self) -> bool {
        self.loads.iter().any(|(_, spec)| spec.device.is_some() && spec.remote().is_none())
            || self.battery.as_ref().is_some_and(|(_, spec)| spec.remote().is_none())
            || !self.wiring().subscriptions().is_empty()
            || !self.sources.feeds.topics().is_empty()
    }
}

fn load_with<T>(file: &Path, read: impl FnOnce(&Section) -> T) -> Result<T, ConfigError> {
    let text = text::read_file(file, LARGEST_FILE).map_err(|error| ConfigError {
        file: file.to_owned(),
        mistakes: vec![Mistake { line: None, key: String::new(), text: format!("{error}; check --config") }],
    })?;
    let variables =
        std::env::vars_os().filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
    read_with(&text, file, variables.collect(), read)
}

fn read_with<T>(
    text: &str,
    file: &Path,
    environment: HashMap<String, String>,
    read: impl FnOnce(&Section) -> T,
) -> Result<T, ConfigError> {
    let refuse = |mistakes| ConfigError { file: file.to_owned(), mistakes };
    let mut table = document::parse(text).map_err(|mistake| refuse(vec![mistake]))?;
    table.override_from(&environment);
    let folder = file.parent().map(Path::to_owned).unwrap_or_default();
    let context = Context { folder, environment, mistakes: Default::default(), questions: Default::default() };
    let root = Section::root(&table, &context);
    let settings = read(&root);
    root.report_unknown_keys();
    let mut mistakes = context.mistakes.take();
    mistakes.sort();
    mistakes.dedup();
    if mistakes.is_empty() { Ok(settings) } else { Err(refuse(mistakes)) }
}

#[cfg(test)]
impl Config {
    /// A home in Vienna on a flat tariff, unless `text` has its own `[home]` or `[tariff.import]`.
    pub fn example(text: &str) -> Self {
        Self::try_example(text).unwrap_or_else(|mistakes| panic!("{mistakes}"))
    }

    pub fn try_example(text: &str) -> Result<Self, String> {
        let usual = [("[home]", "timezone = 'Europe/Vienna'"), ("[tariff.import]", "source = 'flat'\nprice = 0.3")];
        let lacking = usual.iter().filter(|(table, _)| !text.contains(table));
        let text = lacking.fold(text.to_owned(), |text, (table, keys)| format!("{text}\n{table}\n{keys}\n"));
        read_fragment(&text, Self::read)
    }
}

/// Runs one reader on a piece of configuration; the error is the text that a user would see.
#[cfg(test)]
fn read_fragment<T>(text: &str, read: impl FnOnce(&Section) -> T) -> Result<T, String> {
    read_with(text, Path::new("home.toml"), HashMap::new(), read).map_err(|error| error.to_string())
}
