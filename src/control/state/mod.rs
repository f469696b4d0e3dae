//! What must survive a restart. This is a stored format: new fields need defaults, and old ones keep their meaning.

mod upgrade;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::appliance::{Assumed, SwitchRecord};
use super::battery::BatteryRecord;
use super::job::Job;
use super::request::Mode;
use crate::forecast::ForecastState;
use crate::ledger::{LedgerState, Row};
use crate::model::device::LoadId;
use crate::model::tariff::Market;
use crate::model::time::Time;
use crate::model::units::Kw;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct State {
    pub saved_at: Option<Time>,
    #[serde(deserialize_with = "upgrade::loads")]
    pub loads: BTreeMap<LoadId, LoadState>,
    pub battery: BatteryRecord,
    /// The grid meter is so fine that it never gives the same reading for long.
    pub meter_jitters: bool,
    pub ledger: LedgerState,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LoadState {
    pub jobs: Vec<Job>,
    pub switch: SwitchRecord,
    /// What it drew when this was stored, to count the time until the restart with.
    pub draw: Kw,
    /// The progress and the relay's position are those of a dry run.
    pub imagined: bool,
    pub manual: Option<Manual>,
    pub assumed: Option<Assumed>,
    /// What its kind keeps.
    pub kind: Value,
}

/// A mode other than auto.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Manual {
    pub mode: Mode,
    pub until: Option<Time>,
    pub by_button: bool,
    /// The device went off once. That may have been a person or the device itself, so it must not cost a deadline.
    #[serde(default)]
    pub is_guess: bool,
}

/// What to store now. The large parts come only when they are due.
#[derive(Clone, Debug)]
pub struct Checkpoint {
    pub state: State,
    pub rows: Vec<Row>,
    pub market: Option<Market>,
    pub forecast: Option<ForecastState>,
}

/// What was stored, to start from.
#[derive(Clone, Debug, Default)]
pub struct Recalled {
    pub state: State,
    /// The ledger's rows of the last weeks.
    pub rows: Vec<Row>,
    pub market: Market,
    pub forecast: ForecastState,
}
