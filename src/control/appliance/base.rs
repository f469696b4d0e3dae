//! What every load has, whatever its kind: a device, jobs, and perhaps a mode.

use std::sync::Arc;

use chrono::TimeDelta;
use chrono_tz::Tz;

use super::progress::Assumed;
use super::switch::Switch;
use crate::control::job::{Ending, Job, JobKey, JobOutcome};
use crate::control::moment::{Moment, Streak};
use crate::control::request::Mode;
use crate::control::state::{LoadState, Manual};
use crate::control::wish::{Authority, Hindrance, Order, Wish};
use crate::model::calendar::local_date;
use crate::model::load::Load;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh};

/// A weekly load's next window can be this many days off.
pub const ROUTINE_REACH: TimeDelta = TimeDelta::days(8);
const IDLE_AFTER: TimeDelta = TimeDelta::minutes(10);
/// Worse than any that can be configured.
const RANK_OF_THE_LOST: u32 = 100;
/// Less work than this is not worth another start.
const SCRAP: TimeDelta = TimeDelta::minutes(1);

#[derive(Debug)]
pub struct Base {
    pub load: Arc<Load>,
    pub zone: Tz,
    pub switch: Switch,
    pub jobs: Vec<Job>,
    pub manual: Option<Manual>,
    /// What it last wished, what it was allowed, and what stood between the two.
    pub wish: Wish,
    pub order: Order,
    pub hindrance: Option<Hindrance>,
    /// The power that its device was last told to run at.
    pub offered: Kw,
    /// What it has drawn since the last step: measured if possible, or else as expected.
    pub draw: Kw,
    pub is_drawing: bool,
    /// It is not there to be served, like a car that is not plugged in.
    pub is_away: bool,
    /// The job for which it was on and drew nothing, and whether it was wanted at once then.
    pub stalled: Option<(JobKey, bool)>,
    /// Its device has failed for a while, or it has stalled, so its job is not expected to get done.
    pub is_out_of_action: bool,
    /// Every sensor has had time to report since the start.
    pub is_settled: bool,
    /// Something has changed that must be stored at once.
    pub is_unsaved: bool,
    /// The jobs that have closed, until the controller takes them.
    pub outcomes: Vec<JobOutcome>,
    /// The routine's present or next span; found again once it has passed.
    pub(super) routine: Option<Option<Span>>,
    pub(super) assumed: Option<Assumed>,
    pub(super) draws_nothing: Streak,
    pub(super) draws_while_off: Streak,
    pub(super) failing: Streak,
    /// What it drew when it was last heard, and when its job would then have ended.
    pub(super) last_run: Option<(Kw, Time)>,
    /// When a guess that a person had switched it off was last overruled.
    pub(super) overruled_at: Option<Time>,
}

impl Base {
    pub fn new(load: Arc<Load>, zone: Tz, state: LoadState) -> Self {
        Self {
            switch: Switch::new(state.switch, load.device),
            jobs: state.jobs,
            manual: state.manual,
            wish: Wish::new(Order::Keep, Authority::Plan, super::wishing::NO_PLAN_YET),
            order: Order::Keep,
            hindrance: None,
            offered: if state.draw > Kw::ZERO { state.draw } else { load.power },
            draw: state.draw,
            is_drawing: state.draw > Kw::ZERO,
            is_away: false,
            stalled: None,
            is_out_of_action: false,
            is_settled: false,
            is_unsaved: false,
            outcomes: Vec::new(),
            routine: None,
            assumed: state.assumed,
            draws_nothing: Streak::default(),
            draws_while_off: Streak::default(),
            failing: Streak::default(),
            last_run: None,
            overruled_at: None,
            load,
            zone,
        }
    }

    pub fn mode(&self) -> Mode {
        self.manual.map_or(Mode::Auto, |manual| manual.mode)
    }

    pub fn open_jobs(&self) -> impl Iterator<Item = &Job> {
        self.jobs.iter().filter(|job| job.is_open())
    }

    /// The open jobs that can be worked on now.
    pub fn due_jobs(&self, now: Time) -> impl Iterator<Item = &Job> {
        self.open_jobs()
            .filter(move |job| !self.is_away && (job.under_way || (job.span.start <= now && !self.is_done(job))))
    }

    /// The job that the load now runs for: one that is under way, or else the most pressing.
    pub fn active_job(&self, now: Time) -> Option<&Job> {
        self.due_jobs(now).min_by_key(|job| (!job.under_way, !job.hurried, job.span.end))
    }

    pub fn job_mut(&mut self, key: JobKey) -> Option<&mut Job> {
        self.jobs.iter_mut().find(|job| job.key == key && job.is_open())
    }

    pub fn is_done(&self, job: &Job) -> bool {
        let scrap: Kwh = (self.load.power * SCRAP).min(job.size() / 50.0);
        job.is_met() || (!self.switch.record.on && job.need.is_some() && job.remaining() <= scrap)
    }

    pub fn add_job(&mut self, job: Job) {
        self.jobs.push(job);
        self.is_unsaved = true;
    }

    pub fn close_job(&mut self, key: JobKey, ending: Ending) {
        let load = self.load.id.clone();
        let Some(job) = self.job_mut(key) else { return };
        (job.ending, job.under_way) = (Some(ending), false);
        let outcome = JobOutcome { load, span: job.span, ending, last_work: job.last_work };
        self.outcomes.push(outcome);
        self.is_unsaved = true;
    }

    /// The configured windows from the day before `from` until well after `now`, in order.
    pub fn windows(&self, from: Time, now: Time) -> impl Iterator<Item = Span> {
        let (first, last) =
            (local_date(self.zone, from) - TimeDelta::days(1), local_date(self.zone, now) + ROUTINE_REACH);
        let dates =
            first.iter_days().take_while(move |date| *date <= last).filter(|date| self.load.days.includes(*date));
        dates.flat_map(move |date| self.load.windows.iter().map(move |window| window.on(self.zone, date)))
    }

    /// The span of the routine that is open, or else the next one.
    pub fn present_routine(&self) -> Option<Span> {
        self.routine.flatten()
    }

    pub fn is_seen_drawing(&self) -> bool {
        self.switch.power.get().is_some() && self.is_drawing
    }

    pub fn is_seen_idle(&self) -> bool {
        self.switch.power.get().is_some() && !self.is_drawing
    }

    /// It has been on for `length`, and was measured to draw nothing.
    pub fn has_drawn_nothing_for(&self, length: TimeDelta, moment: &Moment) -> bool {
        self.draws_nothing.lasted(moment, length + self.load.device.pace.lag())
    }

    pub fn takes_nothing(&self, moment: &Moment) -> bool {
        self.has_drawn_nothing_for(IDLE_AFTER, moment)
    }

    /// A load that is not expected to get its job done is served last.
    pub fn rank(&self) -> u32 {
        if self.switch.is_failing() || self.is_out_of_action { RANK_OF_THE_LOST } else { self.load.rank }
    }

    /// Who has it running, if it runs.
    pub fn runs_by(&self) -> Option<Authority> {
        self.order.runs().then_some(self.wish.by)
    }

    pub fn min_on_until(&self) -> Option<Time> {
        let (is_on, since) = self.switch.course();
        since.filter(|_| is_on).map(|since| since + self.load.min_on)
    }

    pub fn min_off_until(&self) -> Option<Time> {
        let (is_on, since) = self.switch.course();
        since.filter(|_| !is_on).map(|since| since + self.load.min_off)
    }
}
