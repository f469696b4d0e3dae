//! All that one plan depends on, so that it can be solved away from the controller.

use std::sync::Arc;

use chrono::TimeDelta;

use super::costing::Layout;
use super::pieces::{self, Piece};
use super::problem::Reservation;
use super::schedule::{Schedule, SlotPlan};
use super::shape::Shape;
use crate::control::guard::Steps;
use crate::control::job::JobKey;
use crate::model::load::Load;
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::{Kw, Kwh};
use crate::planner::{self, Current, Options, Plan, Problem, Stop};

/// Each round reserves more for the jobs that a partly used slot left short.
const ROUNDS: usize = 3;

#[derive(Clone, Debug)]
pub struct PlanInput {
    pub now: Time,
    pub step: SlotLength,
    pub currency: String,
    /// With prices and outlook; the rest is for the plan to fill in.
    pub slots: Vec<SlotPlan>,
    pub limit: Option<Kw>,
    /// Kept free under the limit, if every job then still fits.
    pub headroom: Kw,
    pub fixtures: Vec<Fixture>,
    pub demands: Vec<Demand>,
    /// The weights, the peak and the battery, with no slots or jobs yet.
    pub frame: Problem,
    /// What the battery lacks of its reserve, and must take before it has anything to give.
    pub reserve_gap: Kwh,
    /// The solver's settings; a `current` plan is filled in from the demands.
    pub options: Options,
}

/// Running that the planner must take as given.
#[derive(Clone, Debug)]
pub struct Fixture {
    pub load: Arc<Load>,
    pub key: Option<JobKey>,
    /// In the past for a cycle that is under way.
    pub start: Time,
    pub shape: Shape,
    pub power: Kw,
    /// It cannot be paused, so a load that follows it must wait for its end.
    pub is_programme: bool,
    pub reason: &'static str,
}

/// Work for the planner to place.
#[derive(Clone, Debug)]
pub struct Demand {
    pub load: Arc<Load>,
    pub key: JobKey,
    pub span: Span,
    /// As time at full power.
    pub work: TimeDelta,
    pub manner: Manner,
    /// It runs at this power, and its device is too slow to follow another within the present slot.
    pub held_at: Option<Kw>,
    pub rank: u32,
    /// The position of the demand that must end first.
    pub after: Option<usize>,
    /// Its runs in the plan in force.
    pub current: Option<Vec<(Span, Kw)>>,
}

#[derive(Clone, Debug)]
pub enum Manner {
    Cycle(Shape),
    Switched {
        /// It is on now, and must stay on until then.
        on_until: Option<Time>,
        starts_left: Option<u32>,
    },
    /// It takes any of these powers, as a charger does.
    Variable(Steps),
}

impl Demand {
    pub fn min_on(&self) -> TimeDelta {
        self.load.min_on.max(self.load.device.pace.shortest_spell())
    }

    pub fn min_off(&self) -> TimeDelta {
        self.load.min_off.max(self.load.device.pace.shortest_spell())
    }
}

impl Fixture {
    pub fn end(&self) -> Time {
        self.start + self.shape.run
    }
}

impl PlanInput {
    /// `stop` is the host's wall-clock limit.
    pub fn solve(&self, stop: Stop) -> Schedule {
        let lower = self.limit.filter(|limit| self.headroom > Kw::ZERO && *limit > self.headroom);
        let cautious =
            lower.map(|limit| Self { limit: Some(limit - self.headroom), ..self.clone() }.solve_to_the_limit(&stop));
        let serves_all =
            |schedule: &Schedule| schedule.solved.is_ok() && schedule.jobs.iter().all(|job| job.shortfall.is_none());
        cautious.filter(serves_all).unwrap_or_else(|| self.solve_to_the_limit(&stop))
    }

    fn solve_to_the_limit(&self, stop: &Stop) -> Schedule {
        let mut reservations: Vec<_> = self.demands.iter().map(|demand| self.reservation(demand)).collect();
        let mut best: Option<(TimeDelta, Problem, Plan, Vec<Vec<Piece>>)> = None;
        for _ in 0..ROUNDS {
            let problem = self.problem_for(&reservations);
            let current = self.options.current.as_ref().map(|current| Current {
                power_kw: reservations.iter().map(|reservation| reservation.hint.clone()).collect(),
                ..*current
            });
            let options = Options { current, should_stop: stop.clone(), ..self.options.clone() };
            let plan = match planner::solve(&problem, &options) {
                Ok(plan) => plan,
                Err(refusal) => return Layout::new(self, &[]).into_schedule(Err(refusal.to_string())),
            };
            let placed = pieces::place(self, &problem, &plan);
            let mut again = false;
            for ((demand, pieces), (reservation, job)) in
                self.demands.iter().zip(&placed).zip(reservations.iter_mut().zip(&problem.jobs))
            {
                let served = plan.shortfalls.iter().all(|shortfall| shortfall.id != job.id);
                again |= reservation.widen(demand, pieces, served, self.step);
            }
            let missing =
                self.demands.iter().zip(&placed).map(|(demand, pieces)| pieces::missing(demand, pieces)).sum();
            if best.as_ref().is_none_or(|(least, ..)| missing <= *least) {
                best = Some((missing, problem, plan, placed));
            }
            if !again {
                break;
            }
        }
        match best {
            Some((_, problem, plan, placed)) => Layout::new(self, &placed).into_schedule(Ok(Arc::new((problem, plan)))),
            None => Layout::new(self, &[]).into_schedule(Err("no round was run".to_owned())),
        }
    }

    /// The problem as it is first put to the planner.
    pub fn problem(&self) -> Problem {
        self.problem_for(&self.demands.iter().map(|demand| self.reservation(demand)).collect::<Vec<Reservation>>())
    }

    /// The position of the slot that contains `time`, which may lie past the last.
    pub(super) fn index(&self, time: Time) -> usize {
        let first = self.step.slot_at(self.now).start;
        usize::try_from((time - first).num_minutes() / i64::from(self.step.minutes())).unwrap_or(0)
    }

    /// The part of a slot that is still to come.
    pub(super) fn ahead(&self, slot: &SlotPlan) -> Span {
        Span::new(slot.span.start.max(self.now), slot.span.end)
    }
}
