//! Which integration and device each entity belongs to. Users rename entities, but these stay.

use serde::Deserialize;
use serde_json::{Value, json};

use super::{Client, Error};

#[derive(Clone, Debug, Default)]
pub struct Registry {
    pub entries: Vec<Entry>,
    pub devices: Vec<Device>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Entry {
    pub entity_id: String,
    /// The integration.
    pub platform: String,
    pub device_id: Option<String>,
    pub config_entry_id: Option<String>,
    pub translation_key: Option<String>,
    /// Text, but a number in some older integrations.
    pub unique_id: Value,
    pub disabled_by: Option<String>,
    /// `config` or `diagnostic`; none for what the device is mainly for.
    pub entity_category: Option<String>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Device {
    pub id: String,
    pub name: Option<String>,
    pub name_by_user: Option<String>,
}

impl Device {
    /// As Home Assistant shows it.
    pub fn shown_name(&self) -> &str {
        self.name_by_user.as_ref().or(self.name.as_ref()).unwrap_or(&self.id)
    }
}

impl Registry {
    pub async fn fetch(client: &mut Client) -> Result<Self, Error> {
        Ok(Self {
            entries: client.ask(json!({"type": "config/entity_registry/list"})).await?,
            devices: client.ask(json!({"type": "config/device_registry/list"})).await?,
        })
    }

    /// Only the entries of these integrations, and their devices.
    pub async fn of_platforms(client: &mut Client, platforms: &[String]) -> Result<Self, Error> {
        let Self { mut entries, mut devices } = Self::fetch(client).await?;
        entries.retain(|entry| platforms.contains(&entry.platform));
        devices.retain(|device| entries.iter().any(|entry| entry.device_id.as_ref() == Some(&device.id)));
        // Copies take no more room than they need.
        Ok(Self { entries: entries.clone(), devices: devices.clone() })
    }

    pub fn device_of(&self, entry: &Entry) -> Option<&Device> {
        self.devices.iter().find(|device| entry.device_id.as_ref() == Some(&device.id))
    }
}
