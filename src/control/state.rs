//! What must survive a restart. This is a stored format: new fields need defaults, and old ones keep their meaning.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::job::Job;
use super::request::Mode;
use crate::forecast::ForecastState;
use crate::ledger::{LedgerState, Row};
use crate::model::device::LoadId;
use crate::model::tariff::Market;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh, Percent};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct State {
    pub saved_at: Option<Time>,
    pub loads: BTreeMap<LoadId, LoadState>,
    pub ledger: LedgerState,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LoadState {
    pub jobs: Vec<Job>,
    /// The relay's position as far as is known, and when it last moved.
    pub on: bool,
    pub switched_at: Option<Time>,
    /// What it drew when this was stored, to count the time until the restart with.
    pub draw: Kw,
    /// The progress and the relay's position are those of a dry run.
    pub imagined: bool,
    pub manual: Option<Manual>,
    pub fast_charge: Option<FastCharge>,
    /// Fast charging outside any window, which the next job need not repeat.
    pub credit: Option<Credit>,
    pub target: Option<Percent>,
    /// From when a departure was set until that departure.
    pub departure: Option<Span>,
    /// The share of the offered power that the car was seen to take.
    pub pace: Option<f64>,
    pub learned: Option<LearnedCycle>,
    pub last_hygiene: Option<Time>,
    /// The tank fell below its floor and is not yet well above it.
    pub reheating: bool,
}

/// A mode other than auto.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Manual {
    pub mode: Mode,
    pub until: Option<Time>,
    pub by_button: bool,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct FastCharge {
    pub energy: Kwh,
    pub done: Kwh,
    pub until: Time,
}

impl FastCharge {
    pub fn remaining(&self) -> Kwh {
        (self.energy - self.done).max(Kwh::ZERO)
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Credit {
    pub energy: Kwh,
    pub at: Time,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LearnedCycle {
    pub run: TimeDelta,
    /// Mean power in each `CycleRun::TRACE_STEP`.
    pub profile: Vec<Kw>,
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

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    fn is_within(old: &Value, new: &Value) -> bool {
        match (old, new) {
            (Value::Object(old), _) => {
                old.iter().all(|(key, value)| new.get(key).is_some_and(|new| is_within(value, new)))
            }
            (Value::Array(old), Value::Array(new)) => {
                old.len() == new.len() && old.iter().zip(new).all(|(old, new)| is_within(old, new))
            }
            _ => old == new,
        }
    }

    /// The file is what the demo stored during a fast charge. It must never be edited.
    #[test]
    fn a_state_of_the_first_format_opens_whole() {
        let text = include_str!("fixtures/state-format-1.json");
        let state: State = serde_json::from_str(text).unwrap();
        assert_eq!(state.loads[&"car".into()].fast_charge.unwrap().remaining(), Kwh(8.0));
        assert!(is_within(&serde_json::from_str(text).unwrap(), &serde_json::to_value(state).unwrap()));
    }
}
