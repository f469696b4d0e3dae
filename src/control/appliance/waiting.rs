//! How long other loads wait for this one: as its followers, in its group, and for its room where no meter shows it.

use chrono::TimeDelta;

use super::{Appliance, Surroundings};
use crate::control::job::{Job, JobKey};
use crate::control::moment::Moment;
use crate::control::request::Mode;
use crate::control::state::Manual;
use crate::control::wish::{Authority, Order};
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh};

/// A plug that drops off the network is usually back by then.
const GIVEN_UP_AFTER: TimeDelta = TimeDelta::minutes(15);

/// How firmly a load keeps the others of its group from running, whatever their rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hold {
    /// It may be drawing, or soon will again. A load with little time to spare does not wait for that.
    Loose,
    /// It draws, and cannot or must not be stopped.
    Firm,
}

impl Appliance {
    pub(super) fn note_standstill(&mut self, moment: &Moment) {
        let (base, now) = (&self.base, moment.now);
        let job = base.active_job(now);
        let draws_nothing = base.takes_nothing(moment) && self.kind.work_rate(base, now) <= Kw::ZERO;
        // Being switched off proves nothing, so it stays stalled until it draws, or has a new reason to run.
        let reason = job.filter(|_| draws_nothing || base.stalled.is_some()).map(|job| (job.key, self.is_urgent(now)));
        let stalled = reason.filter(|_| draws_nothing || (base.stalled == reason && !base.is_seen_drawing()));
        let run = |job: &Job| {
            let is_in_programme = job.under_way && self.kind.programme().is_some() && base.switch.is_powered();
            let draw = if is_in_programme { Some(base.load.power) } else { base.is_drawing.then_some(base.draw) };
            Some((draw?, now + self.work_left(job)))
        };
        let last_run = match base.switch.is_lost() {
            true => base.last_run.filter(|(_, end)| !moment.reached(*end)),
            false => job.and_then(run),
        };
        let base = &mut self.base;
        let has_failed = base.failing.note(base.switch.is_failing(), now).lasted(moment, GIVEN_UP_AFTER);
        (base.stalled, base.is_out_of_action, base.last_run) = (stalled, stalled.is_some() || has_failed, last_run);
    }

    /// A device that was lost while it ran is taken to run on for the rest of its job.
    pub fn unheard_draw(&self) -> Kw {
        self.base.last_run.filter(|_| self.base.switch.is_lost()).map_or(Kw::ZERO, |(draw, _)| draw)
    }

    pub fn hold_on_group(&self) -> Option<Hold> {
        let (base, switch) = (&self.base, &self.base.switch);
        base.load.group.as_ref()?;
        let is_beyond_control =
            base.wish.order == Order::Release || switch.has_failed_to_open() || !switch.is_reachable;
        if (base.is_drawing && is_beyond_control) || self.unheard_draw() > Kw::ZERO {
            return Some(Hold::Firm);
        }
        let started = base.open_jobs().find(|job| job.under_way && self.kind.programme().is_some())?;
        match switch.is_powered() {
            true if self.is_unfinished(started) => Some(Hold::Firm),
            true => Some(Hold::Loose),
            false => base.manual.is_some_and(|manual| manual.by_button).then_some(Hold::Loose),
        }
    }

    /// The job that a follower's job over `span` has to wait for, finished or not.
    pub fn job_leading(&self, span: Span) -> Option<&Job> {
        let overlapping = self.base.jobs.iter().filter(|job| job.span.intersection(span).is_some());
        let under_way = self.base.open_jobs().find(|job| job.under_way && job.span.end > span.start);
        under_way.or(overlapping.min_by_key(|job| job.span.start))
    }

    /// Whether it is worth planning `work` behind this load's own, which takes `own`, to end by `deadline`.
    pub fn can_lead(&self, own: TimeDelta, work: TimeDelta, deadline: Time) -> bool {
        let is_back_in_time = |until: Time| until + own + work <= deadline;
        !self.base.is_out_of_action && self.kept_off().is_none_or(|manual| manual.until.is_some_and(is_back_in_time))
    }

    /// A follower that has begun is not stopped for a leader that comes late.
    pub fn has_begun(&self, key: JobKey) -> bool {
        matches!(self.base.runs_by(), Some(Authority::Plan | Authority::Deadline))
            && self.base.open_jobs().any(|job| job.key == key && job.done > Kwh::ZERO)
    }

    /// Whether `job` must wait for the load that it runs after. At its last chance it waits only for one that can work.
    pub(super) fn waits_for(
        &self,
        leader: &Self,
        job: &Job,
        is_last_chance: bool,
        around: Surroundings,
        now: Time,
    ) -> bool {
        let base = &leader.base;
        let Some(first) = leader.job_leading(job.span).filter(|it| it.is_open() && leader.is_unfinished(it)) else {
            return false;
        };
        let plan = around.schedule.and_then(|schedule| schedule.job(&base.load.id, first.key));
        let is_optional = base.load.max_price.is_some() && !first.under_way;
        let will_run = !base.is_away
            && leader.can_lead(leader.work_left(first), self.work_left(job), job.span.end)
            && !(is_optional && plan.is_some_and(|plan| plan.work_after(now).is_zero()));
        let can_work = base.switch.answers() && !is_optional && (leader.kept_off().is_none() || base.is_drawing);
        (first.under_way || will_run) && (can_work || !is_last_chance) && !self.has_begun(job.key)
    }

    fn kept_off(&self) -> Option<Manual> {
        self.base.manual.filter(|manual| manual.mode != Mode::On)
    }

    /// A cycle is over when its run time is, although its plug stays on for the margin.
    fn is_unfinished(&self, job: &Job) -> bool {
        !self.base.is_done(job) || (job.under_way && self.kind.is_at_work(&self.base))
    }
}
