//! The status that the page, the commands and the topics show: the controller's view, and what only the daemon knows.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::TimeDelta;

use super::clock::Clock;
use super::handle::{PlanSummary, Snapshot, Status};
use crate::control::Controller;
use crate::control::view::{Fault, PlanView};
use crate::model::device::LoadId;
use crate::model::time::Time;
use crate::model::units::Money;
use crate::sources::Health;

/// Readings refresh the status no more often than this.
const REFRESH_EVERY: Duration = Duration::from_millis(500);

#[derive(Debug, Default)]
pub struct StatusBoard {
    pub broker_connected: bool,
    pub sources: Vec<Health>,
    pub plan: Option<Arc<PlanView>>,
    /// When a plan was created, and how far it is at most from the best possible.
    pub bound: Option<(Time, Money)>,
    /// The clock was behind the last save at the start.
    pub clock_suspect_until: Option<Time>,
    /// The words of each standing fault, by its code.
    faults: BTreeMap<&'static str, String>,
    refreshed_at: Option<Instant>,
    refresh_at: Option<Instant>,
    logged_positions: HashMap<LoadId, bool>,
    logged_faults: Vec<Fault>,
}

impl StatusBoard {
    pub fn new(saved_at: Option<Time>, now: Time) -> Self {
        let behind = saved_at.is_some_and(|saved| saved - now > TimeDelta::minutes(1));
        Self { clock_suspect_until: behind.then(|| now + TimeDelta::hours(1)), ..Self::default() }
    }

    /// No words clear the fault.
    pub fn set_fault(&mut self, code: &'static str, words: Option<String>) {
        match words {
            Some(words) => self.faults.insert(code, words),
            None => self.faults.remove(code),
        };
        self.refresh_at_once();
    }

    pub fn refresh_soon(&mut self) {
        self.refresh_at.get_or_insert(self.refreshed_at.map_or_else(Instant::now, |last| last + REFRESH_EVERY));
    }

    pub fn refresh_at_once(&mut self) {
        self.refresh_at = Some(Instant::now());
    }

    pub fn next_refresh(&self) -> Option<Instant> {
        self.refresh_at
    }

    /// Logs the faults and switchings that are new in the snapshot that is now shown.
    pub fn refreshed(&mut self, status: &Status) {
        (self.refreshed_at, self.refresh_at) = (Some(Instant::now()), None);
        let logged = std::mem::replace(&mut self.logged_faults, status.home.faults.clone());
        for fault in status.home.faults.iter().filter(|fault| !logged.contains(fault)) {
            tracing::warn!("{}", fault.message);
        }
        for load in &status.home.loads {
            if let Some(on) =
                load.wanted_on.filter(|on| self.logged_positions.insert(load.id.clone(), *on) != Some(*on))
            {
                tracing::info!("{} {}: {}", load.id, if on { "on" } else { "off" }, load.reason);
            }
        }
    }

    pub fn snapshot(&self, controller: &Controller, store_faults: Vec<Fault>, clock: &Clock) -> Arc<Snapshot> {
        let mut home = controller.view(clock.now());
        home.faults.extend(self.faults.iter().map(|(code, words)| Fault::general(code, words)));
        if clock.is_unset() || self.clock_suspect_until.is_some_and(|until| home.now < until) {
            let words = "The clock seems wrong, so loads may run at the wrong hour; check the time server.";
            home.faults.push(Fault::general("clock_wrong", words));
        }
        home.faults.extend(store_faults);
        home.faults.extend(self.sources.iter().filter_map(|source| {
            Some(Fault::general("source_failing", format!("No new {}: {}", source.role, source.error.as_ref()?)))
        }));
        let plan = self.plan.as_ref().map(|plan| PlanSummary {
            created: plan.created,
            until: plan.slots.last().map(|slot| slot.end),
            bill: plan.bill,
            unscheduled_bill: plan.unscheduled_bill,
            at_most_above_best: self.bound.filter(|(bounded, _)| *bounded == plan.created).map(|(_, gap)| gap),
        });
        let status = Status { home, broker_connected: self.broker_connected, sources: self.sources.clone(), plan };
        Arc::new(Snapshot { status, plan: self.plan.clone(), schedule: controller.schedule().cloned() })
    }
}
