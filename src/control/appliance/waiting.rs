//! How long other loads wait for this one: as its followers, in its group, and for its room where no meter shows it.

use chrono::TimeDelta;

use super::Appliance;
use crate::control::job::Job;
use crate::control::moment::Moment;
use crate::control::request::Mode;
use crate::control::wish::Order;
use crate::model::time::{Span, Time};
use crate::model::units::Kw;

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
        let has_never_drawn = job.is_some_and(|job| base.has_never_drawn_for(job));
        let is_stalled = (has_never_drawn || base.takes_nothing(moment)) && self.kind.work_rate(base, now) <= Kw::ZERO;
        let last_run = match base.switch.is_lost() {
            true => base.last_run.filter(|(_, end)| !moment.reached(*end)),
            false => job.filter(|_| base.is_drawing).map(|job| (base.draw, now + self.work_left(job))),
        };
        let base = &mut self.base;
        let has_failed = base.failing.note(base.switch.is_failing(), now).lasted(moment, GIVEN_UP_AFTER);
        (base.is_out_of_action, base.last_run) = (is_stalled || has_failed, last_run);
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

    /// Whether a follower's job over `span` must wait. At its last chance it waits only for a leader that can work.
    pub fn holds_up(&self, span: Span, is_last_chance: bool) -> bool {
        let base = &self.base;
        let Some(job) = self.job_leading(span).filter(|job| job.is_open() && self.is_unfinished(job)) else {
            return false;
        };
        let kept_off = base.manual.filter(|manual| manual.mode != Mode::On);
        let is_back_in_time = |until: Time| until + self.work_left(job) <= span.end;
        let will_run = !base.is_away
            && !base.is_out_of_action
            && kept_off.is_none_or(|manual| manual.until.is_some_and(is_back_in_time));
        let can_work = base.switch.answers() && (kept_off.is_none() || base.is_drawing);
        (job.under_way || will_run) && (can_work || !is_last_chance)
    }

    /// A cycle is over when its run time is, although its plug stays on for the margin.
    fn is_unfinished(&self, job: &Job) -> bool {
        !self.base.is_done(job) || (job.under_way && self.kind.is_at_work(&self.base))
    }
}
