//! What the planner is asked. Its JSON form is the problem file of `wattwhen solve`.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::job::Job;
use crate::model::units::{Kw, Kwh, Price};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Problem {
    #[serde(default = "one")]
    pub version: u32,
    pub slot_minutes: u32,
    pub import_price: Vec<Price>,
    pub export_price: Vec<Price>,
    pub pv_kw: Vec<Kw>,
    pub base_kw: Vec<Kw>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub import_limit_kw: Option<Kw>,
    /// One limit per slot, in place of `import_limit_kw`. A limit may be negative.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slot_limits_kw: Option<Vec<Kw>>,
    #[serde(default)]
    pub weights: Weights,
    /// Only the rise above this is charged at `weights.peak`.
    #[serde(default)]
    pub peak_so_far_kw: Kw,
    /// The peak is the highest mean import over this many slots.
    #[serde(default = "one")]
    pub peak_interval: usize,
    /// The slot in which the first whole interval starts. The slots before it are a shorter interval.
    #[serde(default)]
    pub peak_offset: usize,
    pub jobs: Vec<Job>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub battery: Option<Battery>,
    /// Anything that the writer of a file wants to keep with it. The planner ignores it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub diagnostics: Option<serde_json::Value>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Weights {
    pub cost: f64,
    /// Per hour of waiting.
    pub wait: f64,
    /// Per kW of peak.
    pub peak: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Battery {
    pub capacity_kwh: Kwh,
    /// From 0 to the capacity.
    pub initial_kwh: Kwh,
    /// The least at the end. Where it cannot be reached, the plan comes as near as it can.
    pub final_kwh: Kwh,
    pub max_charge_kw: Kw,
    pub max_discharge_kw: Kw,
    /// Applied each way.
    pub efficiency: f64,
    #[serde(default)]
    pub wear_per_kwh: Price,
    /// When false, it charges only from surplus.
    #[serde(default = "yes")]
    pub grid_charge: bool,
    /// When false, it gives out no more than the house draws.
    #[serde(default = "yes")]
    pub grid_export: bool,
    /// The worth of what is left above `final_kwh`.
    #[serde(default)]
    pub end_value_per_kwh: Price,
}

fn one<T: From<u8>>() -> T {
    T::from(1)
}

fn yes() -> bool {
    true
}

impl Default for Weights {
    fn default() -> Self {
        Self { cost: 1.0, wait: 0.0, peak: 0.0 }
    }
}

/// A problem with no slots yet, to fill in with `..Problem::default()`.
impl Default for Problem {
    fn default() -> Self {
        Self {
            version: 1,
            slot_minutes: 60,
            import_price: Vec::new(),
            export_price: Vec::new(),
            pv_kw: Vec::new(),
            base_kw: Vec::new(),
            import_limit_kw: None,
            slot_limits_kw: None,
            weights: Weights::default(),
            peak_so_far_kw: Kw::ZERO,
            peak_interval: 1,
            peak_offset: 0,
            jobs: Vec::new(),
            battery: None,
            diagnostics: None,
        }
    }
}

/// These expect a problem that has passed `validate`.
impl Problem {
    pub(crate) fn slots(&self) -> usize {
        self.import_price.len()
    }

    pub(crate) fn slot_hours(&self) -> f64 {
        f64::from(self.slot_minutes) / 60.0
    }

    /// Infinite where there is none.
    pub(super) fn limit(&self, slot: usize) -> f64 {
        let own = self.slot_limits_kw.as_ref().map(|limits| limits[slot]);
        own.or(self.import_limit_kw).map_or(f64::INFINITY, |limit| limit.0)
    }

    /// Grid power with no job and an idle battery.
    pub(super) fn idle_grid(&self) -> Vec<f64> {
        self.base_kw.iter().zip(&self.pv_kw).map(|(base, pv)| base.0 - pv.0).collect()
    }

    /// What one slot at this grid power adds to the bill.
    pub(crate) fn slot_bill(&self, slot: usize, grid_kw: f64) -> f64 {
        let price = if grid_kw > 0.0 { self.import_price[slot] } else { self.export_price[slot] };
        grid_kw * self.slot_hours() * price.0
    }

    /// The job's window, cut off at the last slot.
    pub(super) fn window(&self, job: &Job) -> Range<usize> {
        let start = job.earliest.min(self.slots());
        start..job.deadline.clamp(start, self.slots())
    }

    /// The job that must end first. One that needs nothing holds nobody up, and a running job waits for nobody.
    pub(super) fn predecessor(&self, job: &Job) -> Option<usize> {
        let id = job.after.as_ref().filter(|_| job.running().is_none())?;
        self.jobs.iter().position(|other| other.id == *id && other.energy(self.slot_hours()) > Kwh::ZERO)
    }

    pub(super) fn peak_intervals(&self) -> Vec<Range<usize>> {
        let first = self.peak_offset % self.peak_interval;
        let mut starts: Vec<usize> = (0..self.slots()).filter(|t| *t == 0 || t % self.peak_interval == first).collect();
        starts.push(self.slots());
        starts.windows(2).map(|pair| pair[0]..pair[1]).collect()
    }
}
