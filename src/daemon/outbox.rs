//! Carrying out the controller's actions, and showing its state to the world.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::TimeDelta;

use super::Daemon;
use super::archive::Archive;
use super::clock::Clock;
use super::handle::{PlanSummary, Snapshot, Status};
use crate::control::view::{Fault, PlanView};
use crate::control::{Action, Controller};
use crate::model::device::LoadId;
use crate::model::time::Time;
use crate::model::units::Money;
use crate::mqtt::Message;
use crate::sources::Health;

/// Readings refresh the status no more often than this.
const SHOW_EVERY: Duration = Duration::from_millis(500);

/// What the daemon knows that the controller does not.
#[derive(Debug, Default)]
pub struct Outside {
    /// None before the first attempt has ended.
    pub link: Option<Result<(), String>>,
    pub sources: Vec<Health>,
    pub bound: Option<(Time, Money)>,
    /// The clock was behind the last save at the start.
    pub clock_suspect_until: Option<Time>,
    pub reload_fault: Option<String>,
    pub web_fault: Option<String>,
    plan: Option<Arc<PlanView>>,
    shown_at: Option<Instant>,
    stale: bool,
    /// A relay has moved, which is worth showing at once.
    pressing: bool,
    logged_positions: HashMap<LoadId, bool>,
    logged_faults: Vec<Fault>,
}

impl Outside {
    pub fn new(saved_at: Option<Time>, now: Time) -> Self {
        let behind = saved_at.is_some_and(|saved| saved - now > TimeDelta::minutes(1));
        Self { clock_suspect_until: behind.then(|| now + TimeDelta::hours(1)), ..Self::default() }
    }

    pub fn next_showing(&self) -> Option<Instant> {
        self.stale
            .then(|| self.shown_at.filter(|_| !self.pressing).map_or_else(Instant::now, |shown| shown + SHOW_EVERY))
    }

    pub fn snapshot(&self, controller: &Controller, archive: &Archive, clock: &Clock) -> Snapshot {
        let mut home = controller.view(clock.now());
        let wrong_clock = clock.is_unset() || self.clock_suspect_until.is_some_and(|until| home.now < until);
        let clock = wrong_clock
            .then(|| "The clock seems wrong, so loads may run at the wrong hour; check the time server.".to_owned());
        let link = self
            .link
            .as_ref()
            .and_then(|link| link.as_ref().err())
            .map(|reason| format!("Nothing can be switched: {reason}"));
        let sources = self
            .sources
            .iter()
            .filter_map(|source| Some(format!("No new {}: {}", source.role, source.error.as_ref()?)));
        home.faults.extend(
            link.into_iter()
                .chain(clock)
                .chain(archive.faults().chain(&self.reload_fault).chain(&self.web_fault).cloned())
                .chain(sources)
                .map(|message| Fault::general("daemon", message)),
        );
        let plan = self.plan.as_ref().map(|plan| PlanSummary {
            created: plan.created,
            until: plan.slots.last().map(|slot| slot.end),
            bill: plan.bill,
            unscheduled_bill: plan.unscheduled_bill,
            at_most_above_best: self.bound.filter(|(bounded, _)| *bounded == plan.created).map(|(_, gap)| gap),
        });
        let status = Status { home, broker_connected: self.link == Some(Ok(())), sources: self.sources.clone(), plan };
        Snapshot { status, plan: self.plan.clone(), schedule: controller.schedule().cloned() }
    }
}

impl Daemon {
    pub(super) fn carry_out(&mut self, actions: Vec<Action>) {
        self.outside.stale = true;
        for action in actions {
            match action {
                Action::Save(checkpoint) => {
                    self.archive.save(&checkpoint);
                    self.outside.pressing = true;
                }
                Action::Send(subject, command) => {
                    tracing::debug!("{subject:?}: {command:?}");
                    let messages = self.wiring.encode(&subject, command);
                    self.publish(messages);
                }
                Action::Plan(brief) => {
                    self.plans_awaited += 1;
                    self.solving.plan(brief);
                }
                Action::RefreshSources => self.fetching.refresh(),
                Action::JobClosed(job) => {
                    tracing::debug!("{}: the job due at {} closed as {:?}", job.load, job.span.end, job.ending)
                }
            }
        }
    }

    /// What cannot go out now is dropped. After a reconnect all that holds is said anew.
    pub(super) fn publish(&self, messages: impl IntoIterator<Item = Message>) {
        for message in messages {
            self.link.publish(message);
        }
    }

    /// Publishes what is due of the retained topics, and says when more will be.
    pub(super) fn post_bulletin(&mut self) -> Option<Instant> {
        self.outside.link.as_ref().filter(|link| link.is_ok())?;
        let messages = self.bulletin.round(&self.snapshots.borrow(), Instant::now());
        self.publish(messages);
        self.bulletin.next_round()
    }

    pub(super) fn announce_plan(&mut self) {
        let Some((plan, schedule)) = self.controller.plan_view().zip(self.controller.schedule()) else { return };
        let currency = &plan.currency;
        tracing::info!(
            "planned: {:.2} {currency}, against {:.2} {currency} unscheduled",
            plan.bill.0,
            plan.unscheduled_bill.0
        );
        self.solving.bound(schedule.clone());
        self.outside.plan = Some(Arc::new(plan));
        self.show(true);
    }

    /// Refreshes the status, if that is due or `at_once`.
    pub(super) fn show(&mut self, at_once: bool) {
        if !at_once && self.outside.next_showing().is_none_or(|due| due > Instant::now()) {
            return;
        }
        let snapshot = Arc::new(self.outside.snapshot(&self.controller, &self.archive, &self.clock));
        (self.outside.shown_at, self.outside.stale, self.outside.pressing) = (Some(Instant::now()), false, false);
        self.log_changes(&snapshot.status);
        self.snapshots.send_replace(snapshot);
    }

    fn log_changes(&mut self, status: &Status) {
        let logged = std::mem::replace(&mut self.outside.logged_faults, status.home.faults.clone());
        for fault in status.home.faults.iter().filter(|fault| !logged.contains(fault)) {
            tracing::warn!("{}", fault.message);
        }
        for load in &status.home.loads {
            if let Some(on) =
                load.wanted_on.filter(|on| self.outside.logged_positions.insert(load.id.clone(), *on) != Some(*on))
            {
                tracing::info!("{} {}: {}", load.id, if on { "on" } else { "off" }, load.reason);
            }
        }
    }
}
