//! The `[home]` table.

use std::path::PathBuf;

use chrono_tz::Tz;

use super::section::Section;
use crate::model::units::Kw;

#[derive(Clone, Debug, PartialEq)]
pub struct Home {
    pub zone: Tz,
    /// An ISO 4217 code in capitals.
    pub currency: String,
    pub import_limit: Option<Kw>,
    pub state_dir: PathBuf,
}

pub fn read(root: &Section) -> Home {
    // systemd names the folder that it made for the service.
    let state_dir = root.variable("STATE_DIRECTORY").map_or_else(|| root.folder().join("state"), PathBuf::from);
    let defaults = Home { zone: Tz::UTC, currency: "EUR".to_owned(), import_limit: None, state_dir };
    let Some(home) = root.section("home") else {
        if !root.has("home") {
            root.complain("home", "[home] is missing; add it, with a line such as timezone = \"Europe/Vienna\"");
        }
        return defaults;
    };
    Home {
        zone: home.required("timezone", "\"Europe/Vienna\"").unwrap_or(defaults.zone),
        currency: home.parse("currency", currency_code).unwrap_or(defaults.currency),
        import_limit: home.number("import_limit_kw", 0.5..=500.0).map(Kw),
        state_dir: home.path("state_dir").unwrap_or(defaults.state_dir),
    }
}

pub fn currency_code(code: String) -> Result<String, String> {
    if code.len() == 3 && code.bytes().all(|letter| letter.is_ascii_alphabetic()) {
        Ok(code.to_uppercase())
    } else {
        Err("is not a currency code; write three letters, such as \"EUR\"".to_owned())
    }
}
