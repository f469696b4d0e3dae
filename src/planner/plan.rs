//! What the planner answers.

use serde::{Deserialize, Serialize};

use crate::model::units::{Kw, Kwh, Money, Percent};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Plan {
    /// In the order of the problem's jobs.
    pub jobs: Vec<JobPlan>,
    /// Charging is positive.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub battery_kw: Option<Vec<Kw>>,
    #[serde(flatten)]
    pub figures: Figures,
    pub shortfalls: Vec<Shortfall>,
    pub proved_optimal: bool,
    /// No other plan was enough of a gain. Jobs that were new, or no longer fitted, were still placed.
    #[serde(skip)]
    pub kept_current: bool,
    /// Why the checker refused the solver's plan, if this is a simpler one in its place.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fallback: Option<String>,
    /// Each improvement that the solver made.
    #[serde(skip)]
    pub trace: Vec<Progress>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct JobPlan {
    pub id: String,
    pub power_kw: Vec<Kw>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Figures {
    pub objective: f64,
    pub bill: Money,
    pub wait_hours: f64,
    /// Highest import over mean import; 0 when nothing is imported.
    pub par: f64,
    /// The highest mean import over a peak interval.
    pub peak_kw: Kw,
    pub import_kwh: Kwh,
    pub export_credit: Money,
    /// The share of solar energy that is not exported, if there is any.
    pub self_consumption_percent: Option<Percent>,
    /// Import is positive.
    pub grid_kw: Vec<Kw>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Shortfall {
    pub id: String,
    pub missing_kwh: Kwh,
    pub cause: Cause,
    /// The amount and the cause in words, without the job's name.
    pub reason: String,
}

/// What takes most from a job that is not fully served.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    Window,
    /// Its minimum on and off times, or its cap on starts.
    OwnRules,
    Predecessor,
    Group,
    ImportLimit,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Progress {
    pub iteration: usize,
    pub objective: f64,
}

/// Bare powers in kW, one per slot: what a solver hands to the checker.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Schedule {
    pub jobs: Vec<Vec<f64>>,
    /// All zero without a battery.
    pub battery: Vec<f64>,
}

impl Plan {
    pub(super) fn schedule(&self, slots: usize) -> Schedule {
        let bare = |power: &Vec<Kw>| power.iter().map(|kw| kw.0).collect();
        Schedule {
            jobs: self.jobs.iter().map(|job| bare(&job.power_kw)).collect(),
            battery: self.battery_kw.as_ref().map_or_else(|| vec![0.0; slots], bare),
        }
    }
}
