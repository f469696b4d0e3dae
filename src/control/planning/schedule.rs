//! The plan in force, in real time.

use std::sync::Arc;

use chrono::TimeDelta;
use serde::Serialize;

use crate::control::job::JobKey;
use crate::forecast::Outlook;
use crate::model::device::LoadId;
use crate::model::tariff::Quote;
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::{Kw, Kwh, Money, Price, from_hours, in_hours};
use crate::planner::{Plan, Problem};

#[derive(Clone, Debug)]
pub struct Schedule {
    pub created: Time,
    pub step: SlotLength,
    pub slots: Vec<SlotPlan>,
    pub jobs: Vec<JobPlan>,
    pub has_battery: bool,
    /// From `created` to the last slot.
    pub bill: Money,
    pub unscheduled_bill: Money,
    /// What the planner was asked and answered, or why it refused.
    pub solved: Result<Arc<(Problem, Plan)>, String>,
}

#[derive(Clone, Copy, Debug)]
pub struct SlotPlan {
    pub span: Span,
    pub import: Quote,
    pub export: Quote,
    pub outlook: Outlook,
    pub grid: Kw,
    pub battery: Kw,
    /// Above the reserve, and negative below it.
    pub stored_after: Kwh,
}

#[derive(Clone, Debug)]
pub struct JobPlan {
    pub load: LoadId,
    /// None for running that belongs to no job.
    pub key: Option<JobKey>,
    pub full_power: Kw,
    pub runs: Vec<Run>,
    pub shortfall: Option<Shortfall>,
    /// What a kilowatt-hour done early saves.
    pub price_to_beat: Option<Price>,
    /// Work that was left out on purpose or for lack of room.
    pub unplanned: TimeDelta,
}

#[derive(Clone, Debug, Serialize)]
pub struct Run {
    pub start: Time,
    pub end: Time,
    pub power_kw: Kw,
    pub energy_kwh: Kwh,
    pub cost: Money,
    pub cost_at_once: Money,
    pub reason: String,
    /// The planner had no say in it.
    #[serde(skip)]
    pub fixed: bool,
}

#[derive(Clone, Debug)]
pub struct Shortfall {
    pub deadline: Time,
    pub missing: Kwh,
    pub cause: String,
}

impl Run {
    pub fn span(&self) -> Span {
        Span::new(self.start, self.end)
    }
}

impl Schedule {
    pub fn slot_at(&self, time: Time) -> Option<&SlotPlan> {
        let slot = self.slots.get(self.slots.partition_point(|slot| slot.span.end <= time))?;
        slot.span.contains(time).then_some(slot)
    }

    pub fn job(&self, load: &LoadId, key: JobKey) -> Option<&JobPlan> {
        self.jobs.iter().find(|job| job.key == Some(key) && job.load == *load)
    }

    pub fn jobs_of<'a>(&'a self, load: &'a LoadId) -> impl Iterator<Item = &'a JobPlan> {
        self.jobs.iter().filter(move |job| job.load == *load)
    }

    pub fn runs_of<'a>(&'a self, load: &'a LoadId) -> impl Iterator<Item = &'a Run> {
        self.jobs_of(load).flat_map(|job| &job.runs)
    }

    /// The most that the loads are planned to draw together at any time within `span`.
    pub fn most_planned_within(&self, span: Span) -> Kw {
        let runs = || self.jobs.iter().flat_map(|job| &job.runs).filter(|run| run.span().intersection(span).is_some());
        let at = |time: Time| runs().filter(|run| run.span().contains(time)).map(|run| run.power_kw).sum();
        runs().map(|run| at(run.start.max(span.start))).fold(Kw::ZERO, Kw::max)
    }

    pub fn is_running(&self, load: &LoadId, time: Time) -> bool {
        self.runs_of(load).any(|run| run.span().contains(time))
    }
}

impl JobPlan {
    /// The work that the runs still provide, as time at full power.
    pub fn work_after(&self, now: Time) -> TimeDelta {
        let ahead = self.runs.iter().filter(|run| run.end > now);
        from_hours(ahead.map(|run| in_hours(run.end - run.start.max(now)) * (run.power_kw / self.full_power)).sum())
    }

    /// How much more there is to do than the plan reckons with; negative when the job is ahead.
    pub fn behind(&self, work_left: TimeDelta, now: Time) -> TimeDelta {
        work_left - self.work_after(now) - self.unplanned
    }

    pub fn starts_after(&self, now: Time) -> u32 {
        let follows_another = |run: &Run| self.runs.iter().any(|other| other.end == run.start);
        self.runs.iter().map(|run| u32::from(run.start > now && !follows_another(run))).sum()
    }
}
