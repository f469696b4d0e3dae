//! The life of a load's jobs: opening, sizing and closing.

use chrono::TimeDelta;

use super::Appliance;
use crate::control::job::{Ending, Job, Origin};
use crate::control::moment::Moment;
use crate::control::request::Mode;
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::Kwh;

/// A paused machine that a mode has kept off for this long past its deadline has been dealt with by hand.
const ABANDONED_AFTER: TimeDelta = TimeDelta::days(1);
/// What is used this near the deadline, such as the water for a shower, is what the job was for.
const IN_USE_FROM: TimeDelta = TimeDelta::hours(1);
/// A window that now ends this much later than its closed job is a new one, and no mere correction.
const ANOTHER_DEADLINE: TimeDelta = TimeDelta::hours(4);
const CLOSED_DAYS_KEPT: usize = 2;

impl Appliance {
    /// The spans of the routine that end after `now`, in order, for at least a week.
    pub fn routine_from(&self, now: Time) -> Vec<Span> {
        let mut spans = self.kind.routine(&self.base, now);
        spans.retain(|span| span.end > now && span.start < span.end);
        spans
    }

    /// The job on record for this span of the routine. Overlap is enough, so that an edited window repeats nothing.
    pub fn routine_job(&self, span: Span, now: Time) -> Option<usize> {
        let is_the_same = |job: &Job| {
            let shared = job.span.overlap(span) * 2;
            let is_past = !job.is_open() && job.span.end <= now && job.span.end + ANOTHER_DEADLINE <= span.end;
            job.key.origin == Origin::Routine
                && !is_past
                && (job.span.start == span.start || shared > job.span.length().min(span.length()))
        };
        let same = self.base.jobs.iter().enumerate().filter(|(_, job)| is_the_same(job));
        same.min_by_key(|(_, job)| (!job.is_open(), job.under_way)).map(|(index, _)| index)
    }

    /// How long `job` still has to run at the load's full power.
    pub fn work_left(&self, job: &Job) -> TimeDelta {
        self.kind.time_for(job.remaining(), self.base.load.power)
    }

    /// When `job` must be wanted at full power, so that even a slow device gets it done.
    pub fn latest_start(&self, job: &Job) -> Time {
        job.span.end - self.work_left(job) - self.base.load.device.pace.lead()
    }

    /// Whether there was time for the job when it became known, counting the slot then in progress.
    /// If so, a cycle runs late rather than not at all, and a miss is worth a fault.
    pub fn was_feasible(&self, job: &Job, step: SlotLength) -> bool {
        job.key.origin != Origin::Routine
            || job.since == job.span.start
            || step.slot_at(job.since).start + job.size() / self.base.load.power <= job.span.end
    }

    /// Whether anybody counts on the job being done.
    pub fn is_owed(&self, job: &Job) -> bool {
        let is_there = !self.base.is_away && !self.kind.may_be_away(&self.base);
        self.base.load.max_price.is_none() && is_there && job.last_met < Some(job.span.end - IN_USE_FROM)
    }

    /// After the clock was set back: undoes what was opened or missed on a date that has not come.
    pub fn forget_future_jobs(&mut self, now: Time) {
        for job in self.base.jobs.iter_mut().filter(|job| job.key.origin == Origin::Request && job.span.contains(now)) {
            job.ending.take_if(|ending| *ending == Ending::Missed);
        }
        self.base.jobs.retain(|job| job.under_way || job.span.start < now + TimeDelta::days(2));
    }

    pub(super) fn open_routine_job(&mut self, moment: &Moment) {
        let now = moment.now;
        if self.base.routine.is_none_or(|known| known.is_some_and(|span| span.end <= now)) {
            self.base.routine = Some(self.routine_from(now).first().copied());
        }
        let present = self.base.present_routine().filter(|span| moment.reached(span.start));
        let known = present.and_then(|span| self.routine_job(span, now));
        // Its window was moved or removed, or the clock was wrong.
        let is_orphan = |(index, job): &(usize, &Job)| {
            job.key.origin == Origin::Routine
                && Some(*index) != known
                && job.is_open()
                && !job.under_way
                && job.span.contains(now)
        };
        if let Some(key) = self.base.jobs.iter().enumerate().find(is_orphan).map(|(_, job)| job.key) {
            self.base.close_job(key, Ending::Waived);
        }
        let Some(span) = present else { return };
        moment.wake_at(span.end);
        if let Some(job) = known.map(|index| &mut self.base.jobs[index]) {
            job.span = span;
            // It was closed by a clock that ran ahead. A store that was full then may need more now.
            job.ending.take_if(|ending| match ending {
                Ending::Missed | Ending::Waived => true,
                Ending::Met => self.kind.fills_a_store(),
                Ending::Cancelled => false,
            });
        } else {
            // Woken a moment after the opening, the job has still had its whole window.
            let since = if now - span.start < TimeDelta::minutes(1) { span.start } else { now };
            let job = Job::new(Origin::Routine, span, since);
            self.base.jobs.retain(|old| old.key != job.key);
            self.base.add_job(job);
        }
    }

    pub(super) fn size_jobs(&mut self, moment: &Moment) {
        for index in 0..self.base.jobs.len() {
            if !self.base.jobs[index].is_open() {
                continue;
            }
            let need = self.kind.need(&self.base, &self.base.jobs[index], moment.now);
            let job = &mut self.base.jobs[index];
            job.need = Some(need);
            job.hurried &= !job.is_met();
            job.last_met = if job.is_met() && job.done > Kwh::ZERO { Some(moment.now) } else { job.last_met };
            self.base.jobs[index].under_way = self.kind.is_under_way(&self.base, &self.base.jobs[index], moment);
        }
    }

    pub(super) fn close_jobs(&mut self, moment: &Moment, step: SlotLength) {
        loop {
            let due = self.base.open_jobs().find(|job| self.is_due(job, moment));
            let Some((key, ending)) = due.map(|job| (job.key, self.verdict(job, step))) else { break };
            self.base.close_job(key, ending);
        }
        for (is_routine, kept) in [(true, CLOSED_DAYS_KEPT * self.base.load.windows.len().max(1)), (false, 1)] {
            let is_counted = |job: &Job| !job.is_open() && (job.key.origin == Origin::Routine) == is_routine;
            let jobs = &mut self.base.jobs;
            for _ in kept..jobs.iter().filter(|job| is_counted(job)).count() {
                // A routine job may have been called off long before its day.
                let counted = jobs.iter().enumerate().filter(|(_, job)| is_counted(job));
                let Some((oldest, _)) = counted.min_by_key(|(_, job)| is_routine.then_some(job.span.end)) else {
                    break;
                };
                jobs.remove(oldest);
            }
        }
    }

    fn is_due(&self, job: &Job, moment: &Moment) -> bool {
        let base = &self.base;
        match job.key.origin {
            origin if job.under_way || origin == Origin::Paused => {
                !base.switch.record.on && base.mode() != Mode::Auto && moment.reached(job.span.end + ABANDONED_AFTER)
            }
            // Work that is only assumed may yet be taken back.
            Origin::Request if base.is_done(job) && job.done > Kwh::ZERO && base.assumed.is_none() => true,
            _ => moment.reached(job.span.end),
        }
    }

    fn verdict(&self, job: &Job, step: SlotLength) -> Ending {
        // A relay that answers a second late must not raise an alarm.
        let nearly =
            (job.size() * 0.02).max(self.base.load.power * TimeDelta::minutes(1)).max(self.kind.tolerance(&self.base));
        if job.is_met() || (job.done > Kwh::ZERO && job.remaining() <= nearly) {
            Ending::Met
        } else if self.is_owed(job) && self.base.mode() == Mode::Auto && self.was_feasible(job, step) {
            Ending::Missed
        } else {
            Ending::Waived
        }
    }
}
