//! When to plan again: whenever the plan in force no longer covers what the loads need.

use chrono::TimeDelta;

use super::drafting::{Home, SHORTEST_HORIZON};
use super::input::PlanInput;
use super::schedule::{Schedule, SlotPlan};
use crate::control::appliance::Appliance;
use crate::control::job::{Job, JobKey};
use crate::control::moment::Moment;
use crate::control::state::Manual;
use crate::control::wish::Authority;
use crate::forecast::Outlook;
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::{Kw, Kwh};

/// Falling behind replans no more often than this, so that a house with no room cannot keep the planner busy.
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
    pub is_ready: bool,
    /// Counts the changes of prices, forecasts and settings, the requests, and the nightly plans that fell due.
    pub edition: u64,
    /// What the plan in force was made from.
    basis: Option<Basis>,
    /// The same for the plan that is being made, and when that was asked for.
    asked: Option<(Time, Basis)>,
}

#[derive(Debug)]
struct Basis {
    edition: u64,
    has_battery: bool,
    /// For each load.
    terms: Vec<Terms>,
    needs: Vec<Vec<Need>>,
}

/// All about a load, its jobs aside, that shapes a plan.
#[derive(Debug, PartialEq)]
struct Terms {
    manual: Option<Manual>,
    wants_by_itself: Option<Authority>,
    has_job_under_way: bool,
    is_away: bool,
    answers: bool,
    is_out_of_action: bool,
    rests_until: Option<Time>,
}

#[derive(Clone, Copy, Debug)]
struct Need {
    key: JobKey,
    deadline: Time,
    work: TimeDelta,
}

impl Terms {
    fn of(appliance: &Appliance, now: Time) -> Self {
        let base = &appliance.base;
        Self {
            manual: base.manual,
            // A start that is not yet confirmed changes nothing.
            wants_by_itself: appliance.wants_by_itself(now).filter(|by| *by != Authority::Programme),
            has_job_under_way: base.open_jobs().any(|job| job.under_way && !base.is_done(job)),
            is_away: base.is_away,
            answers: base.switch.answers(),
            is_out_of_action: base.is_out_of_action,
            // A pause between two writes that is over within a minute or so is not worth a plan.
            rests_until: base.switch.rests_until().filter(|_| base.load.device.pace.shortest_spell() > NOTABLY_BEHIND),
        }
    }
}

impl Replanning {
    /// A plan has been asked for, or should be. `is_new_quarter` is true once in each quarter-hour.
    pub fn is_due(&self, home: Home, is_new_quarter: bool, moment: &Moment) -> bool {
        let now = moment.now;
        let Some((schedule, basis)) = home.schedule.zip(self.basis.as_ref()).filter(|_| self.asked.is_none()) else {
            return true;
        };
        !Span::starting(schedule.created, OLDEST_PLAN).contains(now)
            || basis.edition != self.edition
            || basis.has_battery != has_battery(home)
            || !basis.covers(home.appliances, now)
            || (lags(home, schedule, now).any(|behind| behind > NOTABLY_BEHIND)
                && moment.reached(schedule.created + DRIFT_PAUSE))
            || (is_new_quarter && could_do_better(home, schedule, now))
    }

    /// The input for a plan that is due, unless one is being made.
    pub fn draft(&self, home: Home, moment: &Moment) -> Option<Request> {
        let now = moment.now;
        if !self.is_ready || self.asked.as_ref().is_some_and(|(at, _)| !moment.reached(*at + PLANNER_PATIENCE)) {
            return None;
        }
        moment.wake_at(now + PLANNER_PATIENCE);
        let input = home.draft(now, None);
        let horizon = Span::new(now, input.slots.last().map_or(now, |slot| slot.span.end));
        let needs = |appliance: &Appliance| {
            let jobs = appliance.jobs_within(&appliance.routine_from(now), horizon);
            jobs.iter()
                .map(|job| Need { key: job.key, deadline: job.span.end, work: appliance.work_left(job) })
                .collect()
        };
        let basis = Basis {
            edition: self.edition,
            has_battery: has_battery(home),
            terms: home.appliances.iter().map(|appliance| Terms::of(appliance, now)).collect(),
            needs: home.appliances.iter().map(needs).collect(),
        };
        Some(Request { input, basis })
    }

    pub fn ask(&mut self, Request { input, basis }: Request) -> PlanInput {
        self.asked = Some((input.now, basis));
        input
    }

    /// Whether `schedule` answers the last request.
    pub fn accept(&mut self, schedule: &Schedule) -> bool {
        let Some((_, basis)) = self.asked.take_if(|(at, _)| *at == schedule.created) else { return false };
        self.basis = Some(basis);
        true
    }

    /// After the clock was set, an answer to an earlier request is of no use.
    pub fn forget_request(&mut self) {
        self.asked = None;
    }
}

/// A plan's input, with what it rests on.
pub struct Request {
    input: PlanInput,
    basis: Basis,
}

impl Basis {
    fn covers(&self, appliances: &[Appliance], now: Time) -> bool {
        appliances.iter().zip(&self.terms).zip(&self.needs).all(|((appliance, terms), needs)| {
            let is_covered = |job| needs.iter().any(|need| need.covers(appliance, job));
            Terms::of(appliance, now) == *terms && appliance.base.due_jobs(now).all(is_covered)
        })
    }
}

impl Need {
    fn covers(self, appliance: &Appliance, job: &Job) -> bool {
        let most = if self.work.is_zero() { self.work } else { self.work + NOTABLY_BEHIND };
        self.key == job.key && self.deadline == job.span.end && appliance.work_left(job) <= most
    }
}

fn has_battery(home: Home) -> bool {
    home.battery.is_some_and(|battery| battery.stored().is_some())
}

/// For each job in hand, how much more it has to do than its plan still provides.
/// No plan helps a load that does not answer, and it gets a new one when it does.
fn lags(home: Home, schedule: &Schedule, now: Time) -> impl Iterator<Item = TimeDelta> {
    home.appliances.iter().filter(|appliance| appliance.base.switch.answers()).filter_map(move |appliance| {
        let job = appliance.base.active_job(now)?;
        let behind = schedule.job(&appliance.base.load.id, job.key)?.behind(appliance.work_left(job), now);
        // A slow device begins each run late, and ends it as late.
        Some(behind - appliance.base.load.device.pace.lag().min(behind.max(TimeDelta::zero())))
    })
}

fn could_do_better(home: Home, schedule: &Schedule, now: Time) -> bool {
    is_ahead(home, schedule, now)
        || leaves_work_undone(home, schedule, now)
        || runs_without_its_sun(home, schedule, now)
        || has_strayed(home, schedule, now)
        || (schedule.has_battery && schedule.slot_at(now + SHORTEST_HORIZON).is_none())
}

/// Work that was done early, or that is no longer wanted, leaves slots that others may use.
fn is_ahead(home: Home, schedule: &Schedule, now: Time) -> bool {
    let ended_early = |Appliance { base, .. }: &Appliance| {
        let ended = base.jobs.iter().filter(|job| !job.is_open() || base.is_done(job));
        ended.filter_map(|job| schedule.job(&base.load.id, job.key)).any(|plan| plan.work_after(now) > NOTABLY_AHEAD)
    };
    lags(home, schedule, now).any(|behind| behind < -NOTABLY_AHEAD) || home.appliances.iter().any(ended_early)
}

/// A shortfall rests on forecasts and rounding, so it is tried again while there is time.
fn leaves_work_undone(home: Home, schedule: &Schedule, now: Time) -> bool {
    home.appliances.iter().any(|Appliance { base, .. }| {
        let plan = base.active_job(now).and_then(|job| schedule.job(&base.load.id, job.key));
        plan.filter(|plan| plan.shortfall.is_some() && base.switch.answers()).is_some_and(|plan| {
            let last_run_is_ending =
                plan.runs.last().is_some_and(|run| run.end <= now + SlotLength::Quarter.duration());
            last_run_is_ending || now >= schedule.created + OLDEST_SHORTFALL
        })
    })
}

/// A load that could pause is running on a surplus that is not there.
fn runs_without_its_sun(home: Home, schedule: &Schedule, now: Time) -> bool {
    let could_pause = |appliance: &Appliance| {
        appliance.base.runs_by() == Some(Authority::Plan) && appliance.kind.programme().is_none()
    };
    let surplus = |outlook: Outlook| (outlook.pv - outlook.base).max(Kw::ZERO);
    home.appliances.iter().any(could_pause)
        && schedule
            .slot_at(now)
            .is_some_and(|slot| surplus(slot.outlook) - surplus(home.outlook(now, slot.span)) > NOTABLE_SUN)
}

/// The sun or the battery is not where the plan expected it.
fn has_strayed(home: Home, schedule: &Schedule, now: Time) -> bool {
    let coming = schedule.slots.iter().filter(|slot| slot.span.start >= now - TimeDelta::minutes(1));
    let next_hour = coming.take_while(|slot| slot.span.start < now + TimeDelta::hours(1));
    let (count, error) = next_hour.fold((0.0, Kw::ZERO), |(count, error), slot| {
        (count + 1.0, error + home.forecaster.outlook(now, slot.span).pv - slot.outlook.pv)
    });
    let just_ended = schedule.slots.iter().find(|slot| (slot.span.end - now).abs() < TimeDelta::minutes(1));
    let battery = home.battery.and_then(|battery| Some((battery.stored()?, battery.settings.capacity)));
    let is_off_course = |(slot, (stored, capacity)): (&SlotPlan, (Kwh, Kwh))| {
        (stored - slot.stored_after).abs() > capacity * NOTABLE_CHARGE
    };
    error.abs() > NOTABLE_SUN * count || just_ended.zip(battery).is_some_and(is_off_course)
}
