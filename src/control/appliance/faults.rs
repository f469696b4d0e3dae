//! What is wrong with a load's device or its jobs.

use chrono::TimeDelta;

use super::Appliance;
use crate::control::fault::Fault;
use crate::control::job::{Ending, Job};
use crate::control::moment::Moment;
use crate::control::planning::{JobPlan, Schedule};
use crate::control::request::Mode;
use crate::model::time::{SlotLength, Time};
use crate::model::units::Kwh;
use crate::model::words;

const MISS_SHOWN_FOR: TimeDelta = TimeDelta::days(1);
/// Longer than a power reading takes to follow the relay.
const DISOBEDIENT_AFTER: TimeDelta = TimeDelta::minutes(7);
/// A job that is less behind than this is as good as in time.
const NOTABLY_LATE: TimeDelta = TimeDelta::minutes(2);
/// How long it can take to tell that a store which has stopped drawing is full.
const MAY_BE_FULL: TimeDelta = TimeDelta::minutes(10);

impl Appliance {
    /// Its work has been counted up to `counted`.
    pub fn faults(&self, schedule: Option<&Schedule>, step: SlotLength, counted: Time, moment: &Moment) -> Vec<Fault> {
        let (base, load, switch) = (&self.base, &self.base.load, &self.base.switch);
        let mut faults = Vec::new();
        if switch.online == Some(false) {
            faults.push(Fault::about("device_offline", load, "is offline; check its power and its network."));
        } else if switch.has_fault() && switch.is_reachable {
            faults.push(Fault::about(
                "device_unconfirmed",
                load,
                "does not confirm its commands; check the device, and its topics or entities.",
            ));
        }
        if base.draws_while_off.lasted(moment, DISOBEDIENT_AFTER + load.device.pace.lag()) {
            faults.push(Fault::about(
                "draws_while_off",
                load,
                "draws power though it is switched off; check its own settings.",
            ));
        }
        faults.extend(self.kind.faults(base, moment));
        faults.extend(self.last_miss(moment.now));
        let plans = schedule.into_iter().flat_map(|schedule| schedule.jobs_of(&load.id));
        let is_still_owed = |plan: &&JobPlan| {
            let mut known = base.jobs.iter().filter(|job| Some(job.key) == plan.key);
            plan.shortfall
                .as_ref()
                .is_some_and(|shortfall| shortfall.deadline > moment.now && shortfall.missing > self.tolerance())
                && known.all(|job| job.is_open() && !base.is_done(job) && self.is_owed(job))
        };
        let foreseen = self.shortfalls(plans.filter(is_still_owed), moment.now);
        if foreseen.is_empty() {
            faults.extend(base.active_job(moment.now).and_then(|job| self.lateness(job, step, counted)));
        }
        faults.into_iter().chain(foreseen).collect()
    }

    /// How far a job may be behind without a fault.
    fn tolerance(&self) -> Kwh {
        let base = &self.base;
        let has_stopped = base.switch.is_powered() && base.is_seen_idle();
        let time = if has_stopped && self.kind.fills_a_store() { MAY_BE_FULL } else { NOTABLY_LATE };
        (base.load.power * time).max(self.kind.tolerance(base))
    }

    /// The latest closed job, if it was missed.
    fn last_miss(&self, now: Time) -> Option<Fault> {
        let judged = self.base.jobs.iter().filter(|job| matches!(job.ending, Some(Ending::Met | Ending::Missed)));
        let job = judged.max_by_key(|job| job.span.end)?;
        (job.ending == Some(Ending::Missed) && (now - job.span.end).abs() < MISS_SHOWN_FOR).then(|| {
            let deadline = words::clock(self.base.zone, job.span.end, now);
            Fault::about(
                "job_missed",
                &self.base.load,
                format!("was {:.1} kWh short at {deadline}.", job.remaining().0),
            )
        })
    }

    /// What is left does not fit the time that is left, whatever the plan says.
    fn lateness(&self, job: &Job, step: SlotLength, now: Time) -> Option<Fault> {
        let (end, deadline) = (now + self.work_left(job), job.span.end);
        let is_owed =
            self.is_owed(job) && self.base.mode() == Mode::Auto && self.was_feasible(job, step) && !job.is_met();
        (is_owed && end > deadline + self.tolerance() / self.base.load.power).then(|| {
            let clock = words::clock(self.base.zone, deadline, now);
            let tense = if now < deadline { "will not be" } else { "was not" };
            Fault::about("job_late", &self.base.load, format!("{tense} ready at {clock}."))
        })
    }

    /// Those of `plans` that fall short, with the limit to blame.
    pub fn shortfalls<'a>(&self, plans: impl Iterator<Item = &'a JobPlan>, now: Time) -> Vec<Fault> {
        let (load, zone) = (&self.base.load, self.base.zone);
        let amount = |missing: Kwh| match self.kind.works_by_energy() {
            true => format!("{:.1} kWh", missing.0),
            false => words::duration(missing / load.power),
        };
        let faults = plans.filter_map(|plan| plan.shortfall.as_ref()).map(|shortfall| {
            let (amount, deadline) = (amount(shortfall.missing), words::clock(zone, shortfall.deadline, now));
            Fault::about("job_short", load, format!("will be {amount} short at {deadline}: {}.", shortfall.cause))
        });
        faults.collect()
    }
}
