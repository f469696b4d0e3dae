//! Which integration and device each entity belongs to. Users rename entities, but these stay.

use serde::Deserialize;
use serde_json::{Value, json};

use super::{Client, Error, Server};

const ENTITIES: &str = "config/entity_registry/list";
const DEVICES: &str = "config/device_registry/list";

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
            entries: client.ask(json!({"type": ENTITIES})).await?,
            devices: client.ask(json!({"type": DEVICES})).await?,
        })
    }

    /// Only the entries to `keep`, and their devices. The whole takes megabytes, so it is read by one caller at a
    /// time, on a connection whose buffer is freed afterwards.
    pub async fn part(server: &Server, keep: impl Fn(&Entry) -> bool) -> Result<Self, Error> {
        let _turn = server.large_reads.lock().await;
        let mut client = Client::connect(server).await?;
        let entries = client.ask_for_some(json!({"type": ENTITIES}), keep).await?;
        let is_needed = |device: &Device| entries.iter().any(|entry| entry.device_id.as_ref() == Some(&device.id));
        Ok(Self { devices: client.ask_for_some(json!({"type": DEVICES}), is_needed).await?, entries })
    }

    pub fn device_of(&self, entry: &Entry) -> Option<&Device> {
        self.devices.iter().find(|device| entry.device_id.as_ref() == Some(&device.id))
    }
}
