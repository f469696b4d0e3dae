//! Presets: one file for each make, built in or in the folder `presets` beside the configuration.

use std::collections::HashMap;
use std::path::Path;

use super::homeassistant::{Kind, written_out};
use super::sensor;
use crate::config::section::Section;
use crate::config::{LARGEST_FILE, read_with};
use crate::devices::homeassistant::{Lookup, Remote};
use crate::text;

macro_rules! built_in {
    ($($id:literal),* $(,)?) => { &[$(($id, include_str!(concat!("../../../presets/", $id, ".toml")))),*] };
}

#[rustfmt::skip]
const BUILT_IN: &[(&str, &str)] = built_in![
    "deye", "easee", "foxess", "fronius", "givenergy", "goodwe", "huawei", "ocpp", "ohme", "peblar",
    "powerwall", "sigenergy", "solaredge", "solax", "sungrow", "tesla-fleet", "teslemetry", "wallbox", "zappi", "zaptec",
];
const FOLDER: &str = "presets";

#[derive(Clone, Debug)]
pub struct Preset {
    /// The make, for people.
    pub name: String,
    pub kind: Kind,
    /// What its owner must do first.
    pub note: Option<String>,
    pub remote: Remote,
}

impl Preset {
    /// The ids of the built-in presets, and of the household's own beside the configuration in `folder`.
    pub fn ids(folder: &Path) -> Vec<String> {
        let files = std::fs::read_dir(folder.join(FOLDER)).into_iter().flatten().flatten();
        let own = files.filter_map(|file| Some(file.file_name().to_str()?.strip_suffix(".toml")?.to_owned()));
        let mut ids: Vec<_> = BUILT_IN.iter().map(|(id, _)| (*id).to_owned()).chain(own).collect();
        ids.sort();
        ids.dedup();
        ids
    }

    /// The household's own comes before a built-in one. The error completes the sentence `preset = "…" …`.
    pub fn load(name: &str, folder: &Path) -> Result<Self, String> {
        let (ids, plain) = (Self::ids(folder), |name: &str| name.to_lowercase().replace(['_', ' '], "-"));
        let Some(id) = ids.iter().find(|id| plain(id) == plain(name)) else {
            return Err(format!(
                "is not known; use one of {}",
                ids.iter().map(|id| text::excerpt(id)).collect::<Vec<_>>().join(", ")
            ));
        };
        let file = folder.join(FOLDER).join(format!("{id}.toml"));
        let text = match BUILT_IN.iter().find(|(known, _)| known == id).filter(|_| !file.exists()) {
            Some((_, text)) => (*text).to_owned(),
            None => text::read_file(&file, LARGEST_FILE)
                .map_err(|error| format!("is of no use: {}: {error}", file.display()))?,
        };
        let read = read_with(&text, &file, HashMap::new(), |root| read_file(root, id));
        read.map_err(|mistakes| format!("has mistakes:\n{mistakes}"))?.ok_or_else(|| "is incomplete".to_owned())
    }
}

/// Whether the table is part of a preset, where an entity is named by its key.
pub(super) fn is_within(table: &Section) -> bool {
    table.peek_from_root::<String>(&["anchor"]).is_some()
}

/// Reads `preset` and `device`.
pub(super) fn read(table: &Section, kind: Kind) -> Option<Remote> {
    let device = table.get::<String>("device");
    let mut remote = table.parse("preset", |name: String| match Preset::load(&name, table.folder())? {
        preset if preset.kind == kind => Ok(preset.remote),
        _ if kind == Kind::Load => Err("is for a battery; put it under [battery]".to_owned()),
        _ => Err("is for a charger; put it under a load".to_owned()),
    })?;
    remote.lookup.iter_mut().for_each(|lookup| lookup.device.clone_from(&device));
    Some(remote)
}

fn read_file(root: &Section, id: &str) -> Option<Preset> {
    let (name, note) = (root.get("name").unwrap_or_else(|| id.to_owned()), root.get("note"));
    // It is there for whoever checks the preset.
    root.get::<String>("source");
    root.require("confirms_within", "\"2m\"").require("between_writes", "\"5m\"");
    let platforms = root.required("platform", "\"wallbox\"");
    let anchor = sensor::entity(root.require("anchor", "\"switch.pause_resume\""), "anchor");
    let kinds = [("charger", Kind::Load), ("battery", Kind::Battery)];
    let Some(kind) = root.require("kind", "\"charger\"").choice("kind", &kinds) else {
        root.skip_unread();
        return None;
    };
    let mut remote = written_out(root, kind);
    let plugged_in = if kind == Kind::Load { sensor::plugged_in(root) } else { None };
    remote.inputs.extend([sensor::power(root), sensor::state_of_charge(root), plugged_in].into_iter().flatten());
    remote.lookup = Some(Lookup { preset: id.to_owned(), platforms: platforms?, anchor: anchor?, device: None });
    Some(Preset { name, kind, note, remote })
}
