//! The life of a load's jobs: opening, sizing, ending and closing.

use chrono::TimeDelta;
use chrono_tz::Tz;

use super::{Appliance, News};
use crate::control::job::{Ending, Job, JobOutcome, Origin};
use crate::control::moment::Moment;
use crate::control::request::Mode;
use crate::model::load::{Load, LoadKind};
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::{Kw, Kwh};

const CLOSED_JOBS_KEPT: usize = 2;
/// A cycle that stands paused for this long past its deadline has been dealt with by hand.
const ABANDONED_AFTER: TimeDelta = TimeDelta::days(1);
const SCRAP: TimeDelta = TimeDelta::minutes(1);
const ROUNDING: Kwh = Kwh(1e-7);

impl Appliance {
    /// Brings the jobs up to date with the time and the readings.
    pub fn tend_jobs(&mut self, moment: &Moment, zone: Tz, step: SlotLength, report: &mut impl FnMut(JobOutcome)) {
        if self.kept.manual.take_if(|manual| manual.until.is_some_and(|until| moment.reached(until))).is_some() {
            self.news = News::BOTH;
        }
        self.watch_draw(moment);
        self.watch_car(moment);
        self.watch_cycle(moment, zone);
        self.end_finished_jobs();
        self.close_due_jobs(moment, step, report);
        self.open_routine_job(moment, zone);
    }

    /// The size of a job that is due at `deadline`, from what is known now.
    pub fn usual_need(&self, deadline: Time) -> Kwh {
        match &self.load.kind {
            LoadKind::Fixed { run } | LoadKind::Interruptible { run } => self.load.power * *run,
            LoadKind::Cycle(cycle) => self.load.power * cycle.run,
            LoadKind::Tank(tank) => self.heat_needed(deadline).unwrap_or(self.load.power * tank.blind_run),
            LoadKind::Car(_) => self.charge_needed(),
        }
    }

    /// Whether the routine makes jobs by itself, and does not only set their deadlines.
    pub fn has_routine_jobs(&self) -> bool {
        !self.load.is_fixed() && !self.load.cycle().is_some_and(|cycle| cycle.pauses_on_start)
    }

    /// The job on record for this span of the routine. Overlap is enough, so that an edited window repeats nothing.
    pub fn routine_job(&self, span: Span) -> Option<usize> {
        self.kept.jobs.iter().position(|job| {
            let shared = job.span.overlap(span) * 2;
            job.key.origin == Origin::Routine
                && (job.span.start == span.start || shared > job.span.length().min(span.length()))
        })
    }

    /// How long `energy` of a job takes at `power`.
    pub fn time_for(&self, energy: Kwh, power: Kw) -> TimeDelta {
        if self.load.car().is_some() { self.charging_time(energy, power) } else { energy / power }
    }

    /// How long `job` still has to run at the load's full power.
    pub fn work_left(&self, job: &Job) -> TimeDelta {
        match self.cycle_shape() {
            Some(shape) => shape.run - job.cycle.as_ref().map_or(TimeDelta::zero(), |cycle| cycle.ran.min(shape.run)),
            None => self.time_for(job.remaining(), self.load.power),
        }
    }

    /// Whether there was time for the job when it became known, counting the slot then in progress.
    /// If so, a cycle runs late rather than not at all, and a miss is worth a fault.
    pub fn was_feasible(&self, job: &Job, step: SlotLength) -> bool {
        let run = self.cycle_shape().map_or_else(|| job.need / self.load.power, |shape| shape.run);
        job.key.origin != Origin::Routine
            || job.since == job.span.start
            || step.slot_at(job.since).start + run <= job.span.end
    }

    /// The job that a follower's job over `span` has to wait for, finished or not.
    pub fn job_leading(&self, span: Span) -> Option<&Job> {
        let overlapping = self.kept.jobs.iter().filter(|job| job.span.intersection(span).is_some());
        self.running_cycle().filter(|job| job.span.end > span.start).or(overlapping.min_by_key(|job| job.span.start))
    }

    /// A cycle's margin holds nobody up.
    pub fn holds_up(&self, span: Span) -> bool {
        self.job_leading(span).filter(|job| job.is_pending()).is_some_and(|job| {
            job.cycle.is_none() || self.cycle_draw(job) > Kw::ZERO || self.work_left(job) > TimeDelta::zero()
        })
    }

    /// The latest closed job, if it was missed.
    pub fn last_missed(&self) -> Option<&Job> {
        let ended = self.kept.jobs.iter().filter(|job| matches!(job.ending, Some(Ending::Met | Ending::Missed)));
        ended.max_by_key(|job| job.span.end).filter(|job| job.ending == Some(Ending::Missed))
    }

    /// After the clock was set back: drops the jobs that were opened on a date that has not come.
    pub fn forget_future_jobs(&mut self, now: Time) {
        self.kept.jobs.retain(|job| job.is_running_cycle() || job.span.start < now + TimeDelta::days(2));
    }

    pub(super) fn add_job(&mut self, job: Job) {
        self.kept.jobs.push(job);
        self.news = News::BOTH;
    }

    pub(super) fn resize_jobs(&mut self, before: &Load) {
        let same_kind = std::mem::discriminant(&before.kind) == std::mem::discriminant(&self.load.kind);
        let scale = if self.load.car().is_some() { 1.0 } else { self.load.power / before.power };
        for index in 0..self.kept.jobs.len() {
            let usual = self.usual_need(self.kept.jobs[index].span.end);
            let sized_by_reading = self.senses.charge.get().is_some() || self.senses.temperature.get().is_some();
            let job = &mut self.kept.jobs[index];
            (job.need, job.done) = (job.need * scale, job.done * scale);
            if job.key.origin == Origin::Routine && job.is_pending() && before.kind != self.load.kind {
                job.need = if sized_by_reading { job.done + usual } else { usual };
            }
            job.cycle.take_if(|_| !same_kind);
        }
    }

    fn open_routine_job(&mut self, moment: &Moment, zone: Tz) {
        let now = moment.now;
        let present = self.present_routine(zone, now).filter(|span| moment.reached(span.start));
        if !self.has_routine_jobs() {
            return;
        }
        let known = present.and_then(|span| self.routine_job(span));
        for (index, job) in self.kept.jobs.iter_mut().enumerate() {
            // Its window was moved or removed, or the clock was wrong.
            let orphan = job.key.origin == Origin::Routine && Some(index) != known && job.cycle.is_none();
            if orphan && job.is_pending() && job.span.contains(now) {
                job.ending = Some(Ending::Waived);
                self.news = News::BOTH;
            }
        }
        let Some(span) = present else { return };
        moment.wake_at(span.end);
        match known {
            Some(index) if self.kept.jobs[index].span != span => {
                self.kept.jobs[index].span = span;
                self.news = News::BOTH;
            }
            // It was closed by a clock that ran ahead.
            Some(index) if self.kept.jobs[index].closed => {
                let job = &mut self.kept.jobs[index];
                job.closed = false;
                job.ending.take_if(|ending| *ending == Ending::Missed);
                self.news = News::BOTH;
            }
            Some(_) => {}
            None => {
                let mut job = Job::new(Origin::Routine, span, self.usual_need(span.end), now);
                // Woken a moment after the opening, the job has still had its whole window.
                if now - span.start < TimeDelta::minutes(1) {
                    job.since = span.start;
                }
                job.done = self.take_credit(now).min(job.need);
                job.ending = self.is_unplugged().then_some(Ending::Unplugged);
                self.kept.jobs.push(job);
                self.news.save = true;
                self.end_finished_jobs();
            }
        }
    }

    pub(super) fn end_finished_jobs(&mut self) {
        let (counted, power, stopped) = (self.load.cycle().is_none(), self.load.power, !self.kept.on);
        // A scrap of work is not worth another start.
        let finished = |job: &Job| {
            job.remaining() <= ROUNDING || (stopped && job.remaining() <= (power * SCRAP).min(job.need / 50.0))
        };
        for job in self.kept.jobs.iter_mut().filter(|job| counted && job.is_pending() && finished(job)) {
            job.ending = Some(Ending::Met);
            self.news.save = true;
        }
    }

    fn close_due_jobs(&mut self, moment: &Moment, step: SlotLength, report: &mut impl FnMut(JobOutcome)) {
        for index in 0..self.kept.jobs.len() {
            let job = &self.kept.jobs[index];
            if job.closed || !self.is_due(job, moment) {
                continue;
            }
            let ending = job.ending.unwrap_or_else(|| self.verdict(job, step));
            report(JobOutcome { load: self.load.id.clone(), span: job.span, ending, last_work: job.last_work });
            let job = &mut self.kept.jobs[index];
            (job.ending, job.closed, job.cycle) = (Some(ending), true, None);
            self.news.save = true;
        }
        while self.kept.jobs.iter().filter(|job| job.closed).count() > CLOSED_JOBS_KEPT {
            let oldest = self.kept.jobs.iter().position(|job| job.closed).unwrap_or_default();
            self.kept.jobs.remove(oldest);
        }
    }

    fn is_due(&self, job: &Job, moment: &Moment) -> bool {
        match job.ending {
            Some(_) if job.key.origin != Origin::Routine => true,
            None if job.cycle.is_some() || job.key.origin == Origin::Paused => {
                !self.kept.on && self.mode() != Mode::Auto && moment.reached(job.span.end + ABANDONED_AFTER)
            }
            _ => moment.reached(job.span.end),
        }
    }

    /// How a job stands that is unfinished at its deadline.
    fn verdict(&self, job: &Job, step: SlotLength) -> Ending {
        // A heater whose own thermostat cut out had all the time that it was promised.
        let satisfied = matches!(self.load.kind, LoadKind::Interruptible { .. })
            && job.seen_working
            && self.load.power * job.powered >= job.need;
        if job.is_nearly_done(self.load.power) || satisfied {
            Ending::Met
        } else if self.load.max_price.is_some() || self.mode() != Mode::Auto || !self.was_feasible(job, step) {
            Ending::Waived
        } else {
            Ending::Missed
        }
    }
}
