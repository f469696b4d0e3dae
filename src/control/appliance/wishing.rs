//! What one load would do if it were alone in the house.

use chrono::TimeDelta;

use super::Appliance;
use crate::control::job::{Job, Origin};
use crate::control::moment::Moment;
use crate::control::planning::{JobPlan, Schedule};
use crate::control::request::Mode;
use crate::control::wish::{Authority, Order, Reason, Wish};
use crate::model::load::SafeState;
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::Kw;

pub const NO_PLAN_YET: &str = "Left as it is until the first plan is ready.";
/// Longer than a kettle keeps a load waiting.
const NOTABLY_HELD_BACK: TimeDelta = TimeDelta::minutes(4);
const CATCH_UP_SLACK: TimeDelta = TimeDelta::hours(5);
/// A plan that is about to arrive knows better which of several late jobs fit.
const PLAN_AWAITED: TimeDelta = TimeDelta::seconds(30);
/// A machine that was just started runs on for this long while the plan decides whether to pause it at all.
const PAUSE_DELAY: TimeDelta = TimeDelta::seconds(2);
/// A planned run may begin this late.
const LATE_START: TimeDelta = TimeDelta::minutes(1);

/// What a load's wish depends on beyond the load itself.
#[derive(Clone, Copy, Debug)]
pub struct Surroundings<'a> {
    pub schedule: Option<&'a Schedule>,
    /// A new plan is on its way, so nothing that cannot be undone should start.
    pub is_replanning: bool,
    pub is_meter_lost: bool,
    pub step: SlotLength,
    pub limit: Option<Kw>,
    /// The load that this one runs after.
    pub leader: Option<&'a Appliance>,
}

impl Appliance {
    pub fn wish(&self, moment: &Moment, around: Surroundings) -> Wish {
        if self.base.mode() == Mode::HandsOff {
            return Wish::new(Order::Release, Authority::Person, Reason::Mode);
        }
        let usual = self.overruling_wish(around).unwrap_or_else(|| self.planned_wish(moment, around));
        self.within_limits(self.kind.wish(&self.base, usual, moment), moment)
    }

    /// Its kind wants it to run with no regard to any plan: a fast charge, a floor, or a programme under way.
    pub fn wants_by_itself(&self, now: Time) -> Option<Authority> {
        let wish = self.kind.wish(&self.base, Wish::off(Authority::Plan, ""), &Moment::new(now, now));
        wish.order.runs().then_some(wish.by)
    }

    pub(super) fn is_urgent(&self, now: Time) -> bool {
        matches!(self.wants_by_itself(now), Some(Authority::Person | Authority::Floor))
    }

    /// Keeps to the minimum on and off times, the limits on wear, and the device's pace.
    pub fn within_limits(&self, wish: Wish, moment: &Moment) -> Wish {
        let (base, record) = (&self.base, &self.base.switch.record);
        let holds = |until: Option<Time>| !wish.by.overrules() && until.is_some_and(|until| !moment.reached(until));
        let is_running = base.switch.course().0 && (base.order.runs() || base.order == Order::Keep);
        let least = self.least_power();
        let could_go_on = || {
            base.active_job(moment.now).is_some() && base.load.max_price.is_none() && self.kind.programme().is_none()
        };
        let is_in_programme = wish.by == Authority::Programme && record.on;
        match wish.order.position() {
            Some(true) if holds(base.min_off_until()) => Wish::off(Authority::MinimumTime, Reason::MinimumTime),
            Some(true) if base.switch.must_rest(moment) => {
                Wish::off(Authority::MinimumTime, "Rests, as it has been switched too often.")
            }
            Some(true) if !is_in_programme && base.switch.rests_until().is_some_and(|until| !moment.reached(until)) => {
                // A first "off" would only make the pause longer.
                let order = if base.switch.wanted().is_some() { Order::Off } else { Order::Keep };
                Wish::new(order, Authority::MinimumTime, "Waits until its device can take another command.")
            }
            Some(false) if is_running && holds(base.min_on_until()) => {
                Wish::run(least, Authority::MinimumTime, Reason::MinimumTime)
            }
            Some(false)
                if is_running && wish.by == Authority::Plan && could_go_on() && record.wear.is_running_low(moment) =>
            {
                Wish::run(least, Authority::Leftover, "Runs on without a pause, as it has been switched often.")
            }
            _ => wish,
        }
    }

    /// What people and safe states decide, before any plan.
    fn overruling_wish(&self, around: Surroundings) -> Option<Wish> {
        let (base, full) = (&self.base, self.base.load.power);
        Some(match (base.manual, base.load.safe_state) {
            (Some(manual), _) if manual.mode == Mode::On => Wish::run(full, Authority::Person, Reason::Mode),
            // If the device stopped by itself, it must be free to start again.
            (Some(manual), _) if manual.by_button => Wish::new(Order::Keep, Authority::Person, Reason::Mode),
            (Some(_), _) => Wish::off(Authority::Person, Reason::Mode),
            (None, SafeState::On) if around.is_meter_lost => {
                Wish::run(full, Authority::Safety, "Kept on, its safe state, while the meter is silent.")
            }
            (None, SafeState::Off) if around.is_meter_lost => {
                Wish::off(Authority::Safety, "Kept off, its safe state, while the meter is silent.")
            }
            _ => return None,
        })
    }

    fn planned_wish(&self, moment: &Moment, around: Surroundings) -> Wish {
        let (base, full) = (&self.base, self.base.load.power);
        let Some(job) = base.active_job(moment.now) else {
            return Wish::off(Authority::Plan, Reason::Waiting("Nothing to do."));
        };
        if job.hurried {
            return Wish::run(full, Authority::Person, "Runs now, as you asked.");
        }
        let plan = around.schedule.and_then(|schedule| schedule.job(&base.load.id, job.key));
        let is_last_chance = self.is_last_chance(job, plan, moment, around);
        if let Some(leader) =
            around.leader.filter(|leader| self.waits_for(leader, job, is_last_chance, around, moment.now))
        {
            return Wish::off(Authority::Deadline, Reason::WaitingFor(leader.base.load.id.clone()));
        }
        let is_short =
            plan.is_some_and(|plan| plan.shortfall.is_some()) && job.key.origin != Origin::Paused && !job.under_way;
        if !is_short && self.must_catch_up(job, moment) {
            return Wish::run(
                full,
                Authority::Deadline,
                "Runs while there is room, as the import limit has already held it back.",
            );
        }
        if let Some(power) = plan.and_then(|plan| self.planned_power(job, plan, moment, around.is_replanning)) {
            // With no time to spare, a charger does not wait for the next plan to turn it up.
            let power = if is_last_chance || is_short { full } else { power.min(full) };
            return Wish::run(power, Authority::Plan, Reason::Planned);
        }
        if is_short && self.may_take_leftovers(job, is_last_chance, moment.now, around) {
            let words = "Runs on the room that the others leave, as not all of its job fits the plan.";
            return Wish::run(full, Authority::Leftover, words);
        }
        match (plan, base.order) {
            _ if is_last_chance && !is_short => match job.span.end <= moment.now {
                true => Wish::run(full, Authority::Deadline, "Goes on, as it was not ready in time."),
                false => Wish::run(full, Authority::Deadline, "Runs now so as to finish by its deadline."),
            },
            (None, _) if job.key.origin == Origin::Paused && !moment.reached(job.since + PAUSE_DELAY) => {
                Wish::new(Order::Keep, Authority::Plan, "Runs on until the plan has its say.")
            }
            // Until the plan has its say, a restart or a new job moves no relay.
            (None, order) if around.schedule.is_none() || (around.is_replanning && order == Order::Keep) => {
                Wish::new(Order::Keep, Authority::Plan, NO_PLAN_YET)
            }
            (None, Order::Run(power)) if around.is_replanning && self.kind.programme().is_none() => {
                Wish::run(power, Authority::Plan, Reason::Planned)
            }
            _ if base.load.max_price.is_some() => {
                Wish::off(Authority::Plan, Reason::Waiting("Waits for power below its price limit."))
            }
            _ => Wish::off(Authority::Plan, Reason::Waiting("Waits, as no time has been found for it.")),
        }
    }

    fn planned_power(&self, job: &Job, plan: &JobPlan, moment: &Moment, is_replanning: bool) -> Option<Kw> {
        let run = plan.runs.iter().find(|run| !run.fixed && moment.reached(run.start) && !moment.reached(run.end));
        if self.kind.programme().is_some() {
            return run.filter(|_| !is_replanning).map(|_| self.base.load.power);
        }
        // A run that began a little late ends a little late, instead of leaving a scrap for another start.
        let is_finishing = run.is_none() && self.base.runs_by() == Some(Authority::Plan) && {
            let behind = plan.behind(self.work_left(job), moment.now);
            moment.wake_at(moment.now + behind.max(TimeDelta::seconds(1)));
            let scrap = if plan.work_after(moment.now).is_zero() { TimeDelta::zero() } else { TimeDelta::seconds(1) };
            behind > scrap && plan.runs.iter().any(|run| run.end <= moment.now)
        };
        // A slow device that stopped now would miss the start of its next run.
        let back_at = moment.now + self.base.load.device.pace.shortest_spell() - LATE_START;
        let bridges = plan.runs.iter().any(|run| !run.fixed && moment.now < run.start && run.start < back_at);
        run.map(|run| run.power_kw).or(self.base.order.power().filter(|_| is_finishing || bridges))
    }

    /// A house that has left no room once may do so again, so near the deadline any room beats a cheaper slot.
    fn must_catch_up(&self, job: &Job, moment: &Moment) -> bool {
        job.held_back >= NOTABLY_HELD_BACK
            && self.base.load.max_price.is_none()
            && self.kind.programme().is_none()
            && moment.reached(self.latest_start(job) - CATCH_UP_SLACK)
    }

    /// The safety net under the planner: the job has no time to spare.
    fn is_last_chance(&self, job: &Job, plan: Option<&JobPlan>, moment: &Moment, around: Surroundings) -> bool {
        let is_hopeless = self.kind.programme().is_some() && !self.was_feasible(job, around.step);
        let awaits_plan = plan.is_none() && around.is_replanning && !moment.reached(job.since + PLAN_AWAITED);
        self.base.load.max_price.is_none() && !is_hopeless && !awaits_plan && moment.reached(self.latest_start(job))
    }

    /// The plan hands out whole slots on a forecast, so some room is usually left over. What cannot give it back at
    /// once takes it only as its last chance, and a programme only if it would not be in another job's way.
    fn may_take_leftovers(&self, job: &Job, is_last_chance: bool, now: Time, around: Surroundings) -> bool {
        let load = &self.base.load;
        if self.kind.programme().is_none() {
            return is_last_chance || (load.min_on.is_zero() && load.max_starts.is_none());
        }
        let run = Span::starting(now, self.work_left(job));
        let others = around.schedule.map_or(Kw::ZERO, |schedule| schedule.most_planned_within(run));
        is_last_chance && !around.is_replanning && around.limit.is_none_or(|limit| others + load.power <= limit)
    }
}
