//! The `[home]` table.

use std::path::{Path, PathBuf};

use chrono::TimeDelta;
use chrono_tz::Tz;

use super::mains;
use super::section::Section;
use crate::forecast::DailyShape;
use crate::model::currency;
use crate::model::mains::Mains;
use crate::model::units::{Amps, Kw};

/// The installed service and the commands that talk to it must agree on the state's place.
const SYSTEM_FOLDER: &str = "/etc/wattwhen";
const SYSTEM_STATE: &str = "/var/lib/wattwhen";

#[derive(Clone, Debug, PartialEq)]
pub struct Home {
    pub zone: Tz,
    /// An ISO 4217 code in capitals.
    pub currency: String,
    pub import_limit: Option<Kw>,
    pub phase_limit: Option<Amps>,
    pub mains: Mains,
    pub(super) mains_stated: mains::Stated,
    pub overload_grace: TimeDelta,
    pub base_load: DailyShape,
    pub reading_life: TimeDelta,
    pub dry_run: bool,
    pub state_dir: PathBuf,
}

impl Home {
    /// Roughly how much of the currency makes a euro; it sizes defaults and limits.
    pub fn per_euro(&self) -> f64 {
        currency::magnitude(&self.currency).unwrap_or(1.0)
    }
}

pub fn read(root: &Section) -> Home {
    let defaults = Home {
        zone: Tz::UTC,
        currency: "EUR".to_owned(),
        import_limit: None,
        phase_limit: None,
        mains: Mains::default(),
        mains_stated: Default::default(),
        // Longer than a full kettle takes.
        overload_grace: TimeDelta::minutes(5),
        base_load: Kw(0.3).into(),
        // Longer than the five minutes between a Tasmota plug's reports.
        reading_life: TimeDelta::minutes(6),
        dry_run: false,
        state_dir: if root.folder() == Path::new(SYSTEM_FOLDER) {
            SYSTEM_STATE.into()
        } else {
            root.folder().join("state")
        },
    };
    let Some(home) = root.section("home") else {
        if !root.has("home") {
            root.complain("home", "[home] is missing; add it, with a line such as timezone = \"Europe/Vienna\"");
        }
        return defaults;
    };
    let up_to_an_hour = |key| home.duration(key, TimeDelta::seconds(1)..=TimeDelta::hours(1));
    let zone = home.required("timezone", "\"Europe/Vienna\"").unwrap_or(defaults.zone);
    let (mains, mains_stated) = mains::read(root, &home, zone);
    Home {
        zone,
        currency: home.parse("currency", currency_code).unwrap_or(defaults.currency),
        import_limit: home.number("import_limit_kw", 0.5..=500.0).map(Kw),
        phase_limit: home.number("phase_limit_a", 6.0..=630.0).map(Amps),
        mains,
        mains_stated,
        overload_grace: up_to_an_hour("overload_grace").unwrap_or(defaults.overload_grace),
        base_load: home.parse("base_kw", daily_shape).unwrap_or(defaults.base_load),
        reading_life: up_to_an_hour("reading_max_age").unwrap_or(defaults.reading_life),
        dry_run: home.get("dry_run").unwrap_or(defaults.dry_run),
        state_dir: home.path("state_dir").unwrap_or(defaults.state_dir),
    }
}

fn daily_shape(powers: Vec<f64>) -> Result<DailyShape, String> {
    if powers.iter().any(|power| !(0.0..=100.0).contains(power)) {
        return Err("is not between 0 and 100; the unit is kilowatts, so for 300 W write 0.3".to_owned());
    }
    let shape = DailyShape::new(powers.into_iter().map(Kw).collect());
    shape.ok_or_else(|| "does not divide a day; give one value, or 24, 48 or 96 from midnight on".to_owned())
}

pub fn currency_code(code: String) -> Result<String, String> {
    if code.len() == 3 && code.bytes().all(|letter| letter.is_ascii_alphabetic()) {
        Ok(code.to_uppercase())
    } else {
        Err("is not a currency code; write three letters, such as \"EUR\"".to_owned())
    }
}
