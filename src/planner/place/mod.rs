//! The best placement of one job while all others hold still.

mod cycle;
mod switched;
mod variable;

use std::ops::Range;

use super::model::{Model, SLACK, Shape, Task};

/// The work that a search may do at an effort of 1. Only very large problems reach it before their steps run out.
pub const MOST_WORK: f64 = 4e9;

/// What power costs a job, slot by slot.
pub trait Costs {
    fn cost(&self, slot: usize, kw: f64) -> f64;

    /// Adds the powers at which the cost may change its slope.
    fn kinks(&self, slot: usize, kinks: &mut Vec<f64>);

    fn cycle_cost(&self, start: usize, kw: &[f64]) -> f64 {
        kw.iter().zip(start..).map(|(kw, t)| self.cost(t, *kw)).sum()
    }
}

/// Where a job may go.
pub struct Site<'a> {
    pub model: &'a Model,
    pub task: &'a Task,
    pub window: Range<usize>,
    /// The most power in each slot of the window; negative where its group is busy.
    pub room: Vec<f64>,
    /// The cost of ending after 0, 1, 2… slots of the window. It never falls.
    pub ending: Vec<f64>,
}

/// A job's powers from its first slot to its last.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Placement {
    pub start: usize,
    pub kw: Vec<f64>,
}

impl Placement {
    /// From powers that begin at `start`, and may have idle slots at either end.
    pub fn trimmed(start: usize, kw: &[f64]) -> Self {
        match (kw.iter().position(|kw| *kw > 0.0), kw.iter().rposition(|kw| *kw > 0.0)) {
            (Some(first), Some(last)) => Self { start: start + first, kw: kw[first..=last].to_vec() },
            _ => Self::default(),
        }
    }

    pub fn span(&self) -> Range<usize> {
        self.start..self.start + self.kw.len()
    }

    pub fn at(&self, slot: usize) -> f64 {
        slot.checked_sub(self.start).and_then(|step| self.kw.get(step)).copied().unwrap_or(0.0)
    }

    pub fn total(&self) -> f64 {
        self.kw.iter().sum()
    }
}

/// Working memory that outlives one placement, and a count of the work done in it.
#[derive(Default)]
pub struct Scratch {
    on: Vec<f64>,
    free: Vec<f64>,
    /// In cells of a dynamic programme, or what takes as long.
    pub work: f64,
}

impl<'a> Site<'a> {
    pub fn new(model: &'a Model, task: &'a Task, window: Range<usize>, room: impl Fn(usize) -> f64) -> Self {
        let ending = (window.start..=window.end).map(|end| model.wait_cost(task, end)).collect();
        Self { model, task, room: window.clone().map(room).collect(), ending, window }
    }

    /// As much of a needed job as fits, at the least cost. Of an optional job, what pays.
    pub fn best(&self, costs: &impl Costs, scratch: &mut Scratch) -> Placement {
        scratch.work += 30.0 * self.window.len() as f64;
        match &self.task.shape {
            _ if self.task.need <= SLACK || self.window.is_empty() => Placement::default(),
            Shape::Cycle(shape) => cycle::best(self, shape, costs, scratch),
            Shape::Switched(shape) => switched::best(self, shape, costs, scratch),
            Shape::Variable(shape) => variable::best(self, shape, costs, scratch),
        }
    }

    /// Makes a late end pay for what it does to a job that must follow.
    pub fn leave_room_for(&mut self, follower: &Site, costs: &impl Costs) {
        let mut by_start = match &follower.task.shape {
            Shape::Cycle(shape) => cycle::costs_by_start(follower, shape, costs),
            Shape::Switched(shape) => follower.estimates(follower.task.need, (shape.kw, shape.kw), costs),
            Shape::Variable(shape) => follower.estimates(shape.total, (shape.min, shape.max), costs),
        };
        let lost = if follower.task.worth.is_some() { 0.0 } else { self.model.penalty * follower.task.need };
        by_start.push(lost);
        for step in (1..by_start.len()).rev() {
            by_start[step - 1] = by_start[step - 1].min(by_start[step]);
        }
        let from = |end: usize| by_start[end.saturating_sub(follower.window.start).min(by_start.len() - 1)];
        let least = from(self.window.start);
        for (ending, end) in self.ending.iter_mut().zip(self.window.start..) {
            *ending += from(end) - least;
        }
    }

    /// For each start, roughly what `total` costs in the cheapest slots from there on, with a penalty on what is left.
    fn estimates(&self, total: f64, powers: (f64, f64), costs: &impl Costs) -> Vec<f64> {
        let unserved = if self.task.worth.is_some() { 0.0 } else { self.model.penalty };
        let mut offers: Vec<(f64, f64)> = Vec::new();
        let estimate = |(t, room): (usize, &f64)| {
            let kw = room.min(powers.1).min(total);
            if kw >= powers.0 - SLACK && kw > 0.0 {
                let price = (costs.cost(t, kw) + self.own_cost(t, kw)) / kw;
                offers.insert(offers.partition_point(|offer| offer.0 < price), (price, kw));
            }
            let (mut cost, mut left) = (0.0, total);
            for (price, kw) in offers.iter().take_while(|offer| offer.0 < unserved) {
                cost += price * kw.min(left);
                left -= kw.min(left);
            }
            cost + unserved * left
        };
        let mut estimates: Vec<f64> = self.window.clone().zip(&self.room).rev().map(estimate).collect();
        estimates.reverse();
        estimates
    }

    /// What the job itself adds to the price of power in a slot: its worth, and a liking for early slots.
    fn own_cost(&self, slot: usize, kw: f64) -> f64 {
        kw * (self.model.delay_cost() * slot as f64 - self.task.worth.unwrap_or(0.0))
    }
}

/// Power costs nothing anywhere, so that only the rules count.
pub struct Indifferent;

impl Costs for Indifferent {
    fn cost(&self, _: usize, _: f64) -> f64 {
        0.0
    }

    fn kinks(&self, _: usize, _: &mut Vec<f64>) {}
}
