//! A configuration file in, validated settings out.

mod document;
pub mod home;
mod secret;
mod section;
pub mod values;

pub mod sources;

pub mod devices;

pub mod mqtt;

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};

pub use secret::Secret;
use section::{Context, Section};

use crate::text;

const LARGEST_FILE: u64 = 256 * 1024;
const MOST_MISTAKES_SHOWN: usize = 50;

#[derive(Clone, Debug)]
pub struct Config {
    pub home: home::Home,
    pub sources: sources::SourceConfig,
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
        let text = text::read_file(file, LARGEST_FILE).map_err(|error| ConfigError {
            file: file.to_owned(),
            mistakes: vec![Mistake { line: None, key: String::new(), text: format!("{error}; check --config") }],
        })?;
        let environment = std::env::vars_os()
            .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
            .collect();
        Self::parse(&text, file, environment)
    }

    pub fn parse(text: &str, file: &Path, environment: HashMap<String, String>) -> Result<Self, ConfigError> {
        read_with(text, file, environment, Self::read)
    }

    fn read(root: &Section) -> Self {
        let home = home::read(root);
        let sources = sources::read(root, &home);
        Self { home, sources }
    }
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
    let context = Context { folder, environment, mistakes: Default::default() };
    let root = Section::root(&table, &context);
    let settings = read(&root);
    root.report_unknown_keys();
    let mut mistakes = context.mistakes.take();
    mistakes.sort();
    mistakes.dedup();
    if mistakes.is_empty() { Ok(settings) } else { Err(refuse(mistakes)) }
}

/// Runs one reader on a piece of configuration; the error is the text that a user would see.
#[cfg(test)]
fn read_fragment<T>(text: &str, read: impl FnOnce(&Section) -> T) -> Result<T, String> {
    read_with(text, Path::new("home.toml"), HashMap::new(), read).map_err(|error| error.to_string())
}
