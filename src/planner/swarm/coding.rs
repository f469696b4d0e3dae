//! A plan as a list of whole numbers, and the repair that turns any such list into a plan.

use std::ops::Range;

use crate::planner::model::{Model, Shape, Task};
use crate::planner::place::{Costs, Indifferent, Scratch};
use crate::planner::state::State;

/// A job of variable power has this many levels above off.
const LEVELS: f64 = 4.0;

/// A cycle has one variable, its delay. Other jobs have one for each slot of their window.
pub struct Coding<'a> {
    model: &'a Model,
    /// Each job's variables.
    parts: Vec<Range<usize>>,
    /// The highest value of each variable; the lowest is 0.
    pub highest: Vec<f64>,
    pub scratch: Scratch,
}

impl<'a> Coding<'a> {
    pub fn new(model: &'a Model) -> Self {
        let mut highest = Vec::new();
        let part = |task: &Task| {
            let first = highest.len();
            match &task.shape {
                Shape::Cycle(cycle) => {
                    let last = task.window.len().saturating_sub(cycle.course(task.window.end).kw.len());
                    // For an optional cycle, one more value means that it does not run.
                    highest.push((last + usize::from(task.worth.is_some())) as f64);
                }
                Shape::Switched(_) => highest.resize(first + task.window.len(), 1.0),
                Shape::Variable(_) => highest.resize(first + task.window.len(), LEVELS),
            }
            first..highest.len()
        };
        let parts = model.tasks.iter().map(part).collect();
        Self { model, parts, highest, scratch: Scratch::default() }
    }

    /// The plan nearest to `rounded` that keeps all rules, whatever the prices. `relaxed` settles ties.
    pub fn repair(&mut self, rounded: &[f64], relaxed: &[f64]) -> State {
        let model = self.model;
        let mut state = State::empty(model);
        for &job in &model.order {
            let (task, part) = (&model.tasks[job], self.parts[job].clone());
            let declined = task.worth.is_some() && matches!(task.shape, Shape::Cycle(_));
            if declined && rounded[part.start] == self.highest[part.start] {
                continue;
            }
            let wish = Variables { model, task, rounded: &rounded[part.clone()], relaxed: &relaxed[part] };
            let mut site = state.site(model, job, state.window(model, job), |_| 0.0);
            for &next in task.followers.iter().filter(|&&next| model.tasks[next].worth.is_none()) {
                let follower = state.site(model, next, model.tasks[next].window.clone(), |_| 0.0);
                site.leave_room_for(&follower, &Indifferent);
            }
            let placement = site.best(&wish, &mut self.scratch);
            state.put(model, job, placement);
        }
        state.settle_fully(model);
        self.scratch.work += model.settling_work() * if model.peak.is_some() { 16.0 } else { 1.0 };
        state
    }

    pub fn encode(&self, state: &State) -> Vec<f64> {
        let mut values = self.highest.clone();
        for (job, task) in self.model.tasks.iter().enumerate() {
            let (placement, values) = (state.placement(job), &mut values[self.parts[job].clone()]);
            for (value, t) in values.iter_mut().zip(task.window.start..) {
                *value = match &task.shape {
                    Shape::Cycle(_) if placement.kw.is_empty() => *value,
                    Shape::Cycle(_) => (placement.start - t) as f64,
                    Shape::Switched(_) => f64::from(placement.at(t) > 0.0),
                    Shape::Variable(job) => (LEVELS * placement.at(t) / job.max - 1e-9).ceil().max(0.0),
                };
            }
        }
        values
    }
}

/// The cost of straying from one job's variables.
struct Variables<'a> {
    model: &'a Model,
    task: &'a Task,
    rounded: &'a [f64],
    relaxed: &'a [f64],
}

impl Variables<'_> {
    /// It outweighs waiting, but not a follower that would find no room.
    fn weight(&self) -> f64 {
        self.model.penalty / 20.0
    }

    /// The power that the slot's variable asks for, and how keenly, from 0 to 1.
    fn wish(&self, slot: usize) -> (f64, f64) {
        let step = slot - self.task.window.start;
        let (kw, levels) =
            if let Shape::Variable(job) = self.task.shape { (job.max, LEVELS) } else { (self.task.held_kw(), 1.0) };
        (kw * self.rounded[step] / levels, self.relaxed[step] / levels)
    }
}

impl Costs for Variables<'_> {
    fn cost(&self, slot: usize, kw: f64) -> f64 {
        let (wished, keenness) = self.wish(slot);
        self.weight() * (4.0 * (kw - wished).max(0.0) - (2.0 + keenness) * kw)
    }

    fn kinks(&self, slot: usize, kinks: &mut Vec<f64>) {
        kinks.push(self.wish(slot).0);
    }

    fn cycle_cost(&self, start: usize, _: &[f64]) -> f64 {
        let delay = (start - self.task.window.start) as f64;
        self.weight() * ((delay - self.rounded[0]).abs() - self.model.slots as f64)
    }
}
