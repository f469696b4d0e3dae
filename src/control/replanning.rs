//! When to plan again.

use chrono::TimeDelta;

use super::Controller;
use super::appliance::Appliance;
use super::battery::usable;
use super::decision::Why;
use super::event::Action;
use super::job::Job;
use super::moment::Moment;
use super::planning::{Schedule, SlotPlan};
use crate::forecast::Outlook;
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::Kw;

/// Drift replans no more often than this, so that a dead device cannot keep the planner busy.
const DRIFT_PAUSE: TimeDelta = TimeDelta::minutes(5);
const NOTABLY_BEHIND: TimeDelta = TimeDelta::minutes(2);
const NOTABLY_AHEAD: TimeDelta = TimeDelta::minutes(15);
const OLDEST_PLAN: TimeDelta = TimeDelta::hours(12);
const OLDEST_SHORTFALL: TimeDelta = TimeDelta::hours(1);
/// A plan that has not come back by then is asked for again.
const PLANNER_PATIENCE: TimeDelta = TimeDelta::minutes(2);
const NOTABLE_SUN: Kw = Kw(0.6);
const NOTABLE_CHARGE: f64 = 0.1;

#[derive(Debug, Default)]
pub struct Replanning {
    /// The sources have had their first chance.
    pub ready: bool,
    pub wanted: bool,
    /// The brief that is being solved.
    pub asked_at: Option<Time>,
    pub nightly_at: Option<Time>,
}

impl Replanning {
    pub fn is_under_way(&self) -> bool {
        self.wanted || self.asked_at.is_some()
    }
}

impl Controller {
    /// Notes every reason for a new plan. `new_quarter` is true once in each quarter-hour.
    pub(super) fn review_plan(&mut self, moment: &Moment, new_quarter: bool, actions: &mut Vec<Action>) {
        let now = moment.now;
        if self.replanning.nightly_at.take_if(|at| moment.reached(*at)).is_some() {
            self.replanning.wanted = true;
            actions.push(Action::RefreshSources);
        }
        if self.replanning.nightly_at.is_none() {
            self.replanning.nightly_at = self.settings.planning.nightly.next_after(self.settings.zone, now);
            self.replanning.nightly_at.inspect(|at| moment.wake_at(*at));
        }
        let lost = self.replanning.asked_at.take_if(|at| moment.reached(*at + PLANNER_PATIENCE)).is_some();
        let outdated = self.replanning.asked_at.is_none()
            && self.schedule.as_ref().is_none_or(|schedule| {
                !Span::starting(schedule.created, OLDEST_PLAN).contains(now)
                    || self.lacks_a_job(schedule, now)
                    || (self.is_behind(schedule, now) && moment.reached(schedule.created + DRIFT_PAUSE))
                    || (new_quarter && self.could_do_better(schedule, now))
            });
        self.replanning.wanted |= lost || outdated;
    }

    pub(super) fn ask_for_plan(&mut self, moment: &Moment, actions: &mut Vec<Action>) {
        if self.replanning.wanted && self.replanning.ready && self.replanning.asked_at.is_none() {
            (self.replanning.wanted, self.replanning.asked_at) = (false, Some(moment.now));
            moment.wake_at(moment.now + PLANNER_PATIENCE);
            actions.push(Action::Plan(Box::new(self.brief(moment.now))));
        }
    }

    fn lacks_a_job(&self, schedule: &Schedule, now: Time) -> bool {
        self.appliances.iter().any(|appliance| {
            let unplanned =
                |job: &Job| job.since > schedule.created && schedule.job(&appliance.load.id, job.key).is_none();
            appliance.active_job(now).is_some_and(unplanned)
        })
    }

    fn is_behind(&self, schedule: &Schedule, now: Time) -> bool {
        self.lags(schedule, now).any(|behind| behind > NOTABLY_BEHIND)
            || self
                .appliances
                .iter()
                .any(|appliance| appliance.decision.why == Why::LastChance && appliance.load.cycle().is_none())
    }

    fn could_do_better(&self, schedule: &Schedule, now: Time) -> bool {
        self.is_ahead(schedule, now)
            || self.leaves_work_undone(schedule, now)
            || self.runs_without_its_sun(schedule, now)
            || self.house_has_strayed(schedule, now)
    }

    /// A shortfall rests on forecasts and rounding, so it is tried again while there is time.
    fn leaves_work_undone(&self, schedule: &Schedule, now: Time) -> bool {
        self.appliances.iter().any(|appliance| {
            let plan = appliance.active_job(now).and_then(|job| schedule.job(&appliance.load.id, job.key));
            plan.filter(|plan| plan.shortfall.is_some()).is_some_and(|plan| {
                let last_run_is_ending =
                    plan.runs.last().is_some_and(|run| run.end <= now + SlotLength::Quarter.duration());
                last_run_is_ending || now >= schedule.created + OLDEST_SHORTFALL
            })
        })
    }

    /// A load that could pause is running on a surplus that is not there.
    fn runs_without_its_sun(&self, schedule: &Schedule, now: Time) -> bool {
        let could_pause =
            |appliance: &Appliance| appliance.decision.why == Why::Planned && appliance.load.cycle().is_none();
        let surplus = |outlook: Outlook| (outlook.pv - outlook.base).max(Kw::ZERO);
        self.appliances.iter().any(could_pause)
            && schedule
                .slot_at(now)
                .is_some_and(|slot| surplus(slot.outlook) - surplus(self.outlook(now, slot.span)) > NOTABLE_SUN)
    }

    /// Work that was done early, or that is no longer wanted, leaves slots that others may use.
    fn is_ahead(&self, schedule: &Schedule, now: Time) -> bool {
        let ended_early = |appliance: &Appliance| {
            let ended = appliance.kept.jobs.iter().filter(|job| !job.is_pending());
            ended
                .filter_map(|job| schedule.job(&appliance.load.id, job.key))
                .any(|plan| plan.work_after(now) > NOTABLY_AHEAD)
        };
        self.lags(schedule, now).any(|behind| behind < -NOTABLY_AHEAD) || self.appliances.iter().any(ended_early)
    }

    /// For each open job, how much more it has to do than its plan still provides.
    fn lags(&self, schedule: &Schedule, now: Time) -> impl Iterator<Item = TimeDelta> {
        self.appliances.iter().filter_map(move |appliance| {
            let job = appliance.active_job(now)?;
            Some(schedule.job(&appliance.load.id, job.key)?.behind(appliance.work_left(job), now))
        })
    }

    /// The sun or the battery is not where the plan expected it.
    fn house_has_strayed(&self, schedule: &Schedule, now: Time) -> bool {
        let coming = schedule.slots.iter().filter(|slot| slot.span.start >= now - TimeDelta::minutes(1));
        let next_hour = coming.take_while(|slot| slot.span.start < now + TimeDelta::hours(1));
        let (count, error) = next_hour.fold((0.0, Kw::ZERO), |(count, error), slot| {
            (count + 1.0, error + self.forecaster.outlook(now, slot.span).pv - slot.outlook.pv)
        });
        let battery = self.settings.battery.as_ref().zip(self.house.battery_charge.get());
        error.abs() > NOTABLE_SUN * count
            || battery.is_some_and(|(battery, charge)| {
                let just_ended = schedule.slots.iter().find(|slot| (slot.span.end - now).abs() < TimeDelta::minutes(1));
                let strayed = |slot: &SlotPlan| {
                    (usable(battery, charge) - slot.stored_after).abs() > battery.capacity * NOTABLE_CHARGE
                };
                !schedule.has_battery || just_ended.is_some_and(strayed)
            })
    }
}
