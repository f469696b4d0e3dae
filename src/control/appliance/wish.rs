//! What one load would do if it were alone in the house.

use chrono::TimeDelta;

use super::Appliance;
use crate::control::decision::{Decision, Why};
use crate::control::job::{Job, Origin};
use crate::control::moment::Moment;
use crate::control::planning::{JobPlan, Schedule};
use crate::control::request::Mode;
use crate::model::load::{LoadKind, SafeState};
use crate::model::time::{SlotLength, Span};
use crate::model::units::Kw;

/// A machine that was just started runs on for this long while the plan decides whether to pause it at all.
const PAUSE_DELAY: TimeDelta = TimeDelta::seconds(2);
/// A reading shows that nobody has started the machine only while it is this fresh.
const JUST_READ: TimeDelta = TimeDelta::seconds(2);

/// Longer than a kettle keeps a load waiting.
const NOTABLY_HELD_BACK: TimeDelta = TimeDelta::minutes(4);
const CATCH_UP_SLACK: TimeDelta = TimeDelta::hours(5);

/// What a load's wish depends on beyond the load itself.
#[derive(Clone, Copy, Debug)]
pub struct Surroundings<'a> {
    pub schedule: Option<&'a Schedule>,
    /// A new plan is on its way, so nothing that cannot be undone should start.
    pub replanning: bool,
    pub meter_lost: bool,
    pub step: SlotLength,
    /// The load that this one runs after.
    pub leader: Option<&'a Appliance>,
}

impl Appliance {
    pub fn wish(&self, moment: &Moment, around: Surroundings) -> Decision {
        self.overruling_wish(moment, around)
            .unwrap_or_else(|| self.within_minimum_times(self.automatic_wish(moment, around), moment))
    }

    /// What people and safety decide, before any plan.
    fn overruling_wish(&self, moment: &Moment, around: Surroundings) -> Option<Decision> {
        let full = self.running_cycle().map_or(self.load.power, |job| self.cycle_draw(job));
        let by_button = self.kept.manual.is_some_and(|manual| manual.by_button);
        let manual = if by_button { Why::Button } else { Why::Manual };
        let fast = self.load.car().filter(|_| self.kept.fast_charge.is_some());
        Some(match (self.mode(), fast, &self.load.kind) {
            (_, _, LoadKind::Fixed { run }) => Decision::leave(self.fixed_power(*run, moment), Why::Fixed),
            (Mode::HandsOff, ..) => Decision::leave(self.draw(), manual),
            _ if self.is_too_hot() => Decision::off(Why::TooHot),
            (_, Some(_), _) if self.is_unplugged() => Decision::off(Why::Unplugged),
            (_, Some(car), _) => Decision::on(car.fast_power, Why::FastCharge),
            (Mode::On, ..) => Decision::on(full, manual),
            (Mode::Off, ..) => Decision::off(manual),
            _ if self.running_cycle().is_some() => Decision::on(full, Why::CycleRunning),
            _ if around.meter_lost && self.load.safe_state == SafeState::On => Decision::on(full, Why::LostMeter),
            _ if around.meter_lost && self.load.safe_state == SafeState::Off => self.rest(Why::LostMeter, moment),
            _ => return None,
        })
    }

    fn fixed_power(&self, run: TimeDelta, moment: &Moment) -> Kw {
        let span = self.routine.flatten().map(|window| Span::starting(window.start, run));
        let running = span.is_some_and(|span| moment.reached(span.start) && !moment.reached(span.end));
        if running { self.load.power } else { Kw::ZERO }
    }

    fn automatic_wish(&self, moment: &Moment, around: Surroundings) -> Decision {
        if self.is_unplugged() {
            return Decision::off(Why::Unplugged);
        }
        if self.energy_to_floor().is_some() || self.heat_to_floor().is_some() {
            return Decision::on(self.load.power, Why::BelowFloor);
        }
        let Some(job) = self.active_job(moment.now) else {
            let paused = self.kept.jobs.iter().find(|job| job.is_pending() && job.key.origin == Origin::Paused);
            self.kept.jobs.iter().for_each(|job| moment.wake_at(job.span.start));
            return match self.load.cycle() {
                _ if paused.is_some() => Decision::off(Why::Waiting),
                Some(cycle) if cycle.powered_when_idle => Decision::on(Kw::ZERO, Why::Standby),
                _ => self.rest(Why::NoJob, moment),
            };
        };
        let full = if self.load.cycle().is_some() { self.cycle_draw(job) } else { self.load.power };
        if job.hurried {
            return Decision::on(full, Why::Hurried);
        }
        if let Some(leader) = around.leader.filter(|leader| leader.holds_up(job.span)) {
            return self.wait(job, Why::WaitingFor(leader.load.id.clone()), moment);
        }
        let plan = around.schedule.and_then(|schedule| schedule.job(&self.load.id, job.key));
        let planned_short = plan.is_some_and(|plan| plan.shortfall.is_some());
        if !planned_short && self.must_catch_up(job, moment) {
            return Decision::on(full, Why::CatchingUp);
        }
        if let Some(power) = plan.and_then(|plan| self.planned_power(job, plan, moment, around.replanning)) {
            return Decision::on(power.min(full), Why::Planned);
        }
        if self.is_last_chance(job, plan, moment, around) {
            return Decision::on(full, Why::LastChance);
        }
        // The plan hands out whole slots on a forecast, so some room is usually left over.
        let yields_at_once =
            self.load.cycle().is_none() && self.load.min_on.is_zero() && self.load.max_starts.is_none();
        if planned_short && yields_at_once {
            return Decision::on(full, Why::Leftover);
        }
        match plan {
            None if job.key.origin == Origin::Paused && !moment.reached(job.since + PAUSE_DELAY) => {
                Decision::on(Kw::ZERO, Why::Standby)
            }
            // Until the plan has its say, a restart or a new job moves no relay.
            None if around.schedule.is_none() => Decision::leave(self.draw(), Why::NoPlanYet),
            None if around.replanning && self.decision.runs() && self.load.cycle().is_none() => {
                Decision::on(self.decision.power, Why::Planned)
            }
            _ => self.wait(job, Why::Waiting, moment),
        }
    }

    fn planned_power(&self, job: &Job, plan: &JobPlan, moment: &Moment, replanning: bool) -> Option<Kw> {
        let run = plan.runs.iter().find(|run| !run.fixed && moment.reached(run.start) && !moment.reached(run.end));
        if self.load.cycle().is_some() {
            return run.filter(|_| !replanning).map(|_| self.load.power);
        }
        // A run that began a little late ends a little late, instead of leaving a scrap for another start.
        let finishing = run.is_none() && self.decision.why == Why::Planned && {
            let behind = plan.behind(self.work_left(job), moment.now);
            moment.wake_at(moment.now + behind.max(TimeDelta::seconds(1)));
            let scrap = if plan.work_after(moment.now).is_zero() { TimeDelta::zero() } else { TimeDelta::seconds(1) };
            behind > scrap && plan.runs.iter().any(|run| run.end <= moment.now)
        };
        run.map(|run| run.power_kw).or(finishing.then_some(self.decision.power))
    }

    /// A house that has left no room once may do so again, so near the deadline any room beats a cheaper slot.
    fn must_catch_up(&self, job: &Job, moment: &Moment) -> bool {
        job.held_back >= NOTABLY_HELD_BACK
            && self.load.max_price.is_none()
            && self.load.cycle().is_none()
            && moment.reached(job.span.end - self.work_left(job) - CATCH_UP_SLACK)
    }

    /// The safety net under the planner: with no slack left the job runs, unless the plan knows that there is no room.
    fn is_last_chance(&self, job: &Job, plan: Option<&JobPlan>, moment: &Moment, around: Surroundings) -> bool {
        let planned_short = plan.is_some_and(|plan| plan.shortfall.is_some()) && job.key.origin != Origin::Paused;
        let hopeless = self.load.cycle().is_some() && !self.was_feasible(job, around.step);
        // A plan that is about to arrive knows better which of several late jobs fit.
        let plan_is_near = plan.is_none() && around.replanning && !moment.reached(job.since + TimeDelta::seconds(30));
        self.load.max_price.is_none()
            && !(planned_short || hopeless || plan_is_near)
            && moment.reached(job.span.end - self.work_left(job))
    }

    fn wait(&self, job: &Job, why: Why, moment: &Moment) -> Decision {
        // Who paused the machine or asked for the job expects the plug to open.
        if job.key.origin == Origin::Routine { self.rest(why, moment) } else { Decision::off(why) }
    }

    /// Off, unless the plug has been kept on for a person who may have started the machine unseen.
    fn rest(&self, why: Why, moment: &Moment) -> Decision {
        let standby = self.load.cycle().is_some_and(|cycle| cycle.powered_when_idle);
        let seen_idle = self.senses.power.taken_at().is_some_and(|taken| moment.now - taken <= JUST_READ);
        if standby && self.kept.on && self.relay.wanted() != Some(false) && !seen_idle {
            Decision::on(Kw::ZERO, Why::Standby)
        } else {
            Decision::off(why)
        }
    }

    pub fn within_minimum_times(&self, wish: Decision, moment: &Moment) -> Decision {
        let pending = |until: Option<_>| until.is_some_and(|until| !moment.reached(until));
        match wish.on {
            Some(true) if pending(self.min_off_until()) => Decision::off(Why::MinimumOff),
            Some(false) if wish.why != Why::Unplugged && self.is_running() && pending(self.min_on_until()) => {
                Decision::on(self.least_power().unwrap_or(self.load.power), Why::MinimumOn)
            }
            _ => wish,
        }
    }
}
