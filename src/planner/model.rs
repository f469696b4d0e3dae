//! The problem as the solvers want it: bare numbers, money in units of the objective, energy in kW times slots.

use std::ops::Range;

use super::job::{Job, JobKind, Profile};
use super::place::Placement;
use super::problem::{Battery, Problem};
use super::unscheduled;

/// Powers and energies closer than this are equal.
pub const SLACK: f64 = 1e-7;
/// A variable job with no floor still gets this much in a slot that it uses, so that no plan holds specks.
const LEAST_KW: f64 = 0.01;

/// Unlike `f64::min`, this is a single instruction, as it need not care for NaN.
pub fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

pub fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

pub struct Model {
    pub slots: usize,
    /// The cost of 1 kW in each slot, and its worth when exported.
    pub buy: Vec<f64>,
    pub sell: Vec<f64>,
    /// Base load less sun, and the jobs that must stay on.
    pub fixed: Vec<f64>,
    pub limit: Vec<f64>,
    /// For each group, then each slot: whether a job that must stay on holds it.
    pub group_held: Vec<bool>,
    pub tasks: Vec<Task>,
    /// The tasks by rank, each after its predecessor.
    pub order: Vec<usize>,
    /// The number of different ranks.
    pub tiers: usize,
    /// The cost of one slot of waiting.
    pub wait: f64,
    pub peak: Option<Peak>,
    pub store: Option<Store>,
    /// A typical cost of 1 kW for one slot. Noise, temperature and tie-breaks are measured in it.
    pub scale: f64,
    /// A cost per kW and slot that no saving can outweigh.
    pub penalty: f64,
}

pub struct Peak {
    pub price: f64,
    /// What is paid for already.
    pub floor: f64,
    pub intervals: Vec<Range<usize>>,
}

pub struct Store {
    pub capacity: f64,
    pub initial: f64,
    pub target: f64,
    pub charge: f64,
    pub discharge: f64,
    pub efficiency: f64,
    pub wear: f64,
    pub end_value: f64,
    pub grid_charge: bool,
    pub grid_export: bool,
}

/// What is left to decide of a job, once the slots in which it must stay on are taken out.
pub struct Task {
    pub shape: Shape,
    pub window: Range<usize>,
    /// The slots just before the window in which it must stay on.
    pub held: usize,
    pub need: f64,
    /// Its place among the ranks, from 0.
    pub tier: usize,
    pub group: Option<usize>,
    pub after: Option<usize>,
    pub followers: Vec<usize>,
    /// What 1 kW for one slot is worth, if it is optional.
    pub worth: Option<f64>,
    /// Waiting counts from here.
    pub prompt_end: usize,
}

pub enum Shape {
    Cycle(Cycle),
    Switched(Switched),
    Variable(Variable),
}

pub struct Cycle {
    usual: Course,
    opening: Option<(usize, Course)>,
}

pub struct Course {
    pub kw: Vec<f64>,
    pub surge: Vec<f64>,
}

#[derive(Clone, Copy)]
pub struct Switched {
    pub kw: f64,
    pub slots: usize,
    pub min_on: usize,
    pub min_off: usize,
    pub max_starts: usize,
    /// It is on just before its window.
    pub running: bool,
}

#[derive(Clone, Copy)]
pub struct Variable {
    /// The need, or the least above it that the range of powers can give.
    pub total: f64,
    pub min: f64,
    pub max: f64,
}

impl Course {
    /// An opening that only puts idle slots before the usual course looks like a later start, and so must count as one.
    fn told_from(self, usual: Self) -> Self {
        let busy = |course: &Self| Placement::trimmed(0, &course.kw);
        let idle = vec![0.0; busy(&self).start.saturating_sub(busy(&usual).start)];
        if idle.is_empty() || busy(&self).kw != busy(&usual).kw {
            return self;
        }
        Self { kw: [&idle[..], &usual.kw].concat(), surge: [idle, usual.surge].concat() }
    }
}

impl Cycle {
    pub fn course(&self, start: usize) -> &Course {
        self.opening.as_ref().filter(|(slot, _)| *slot == start).map_or(&self.usual, |(_, course)| course)
    }
}

impl Store {
    fn new(battery: &Battery, hours: f64, weight: f64) -> Self {
        Self {
            capacity: battery.capacity_kwh.0 / hours,
            initial: battery.initial_kwh.0 / hours,
            target: battery.final_kwh.min(battery.capacity_kwh).0 / hours,
            charge: battery.max_charge_kw.0,
            discharge: battery.max_discharge_kw.0,
            efficiency: battery.efficiency,
            wear: battery.wear_per_kwh.0 * hours * weight,
            end_value: battery.end_value_per_kwh.0 * hours * weight,
            grid_charge: battery.grid_charge,
            grid_export: battery.grid_export,
        }
    }

    /// The lowest and highest power beside this load, with this much room under the import limit.
    pub fn range(&self, load: f64, room: f64) -> (f64, f64) {
        let discharge = if self.grid_export { self.discharge } else { lesser(self.discharge, greater(load, 0.0)) };
        let charge = if self.grid_charge { self.charge } else { lesser(self.charge, -load) };
        (-discharge, greater(lesser(charge, room), 0.0))
    }

    /// The change in its level from one slot at this power.
    pub fn gain(&self, kw: f64) -> f64 {
        if kw > 0.0 { kw * self.efficiency } else { kw / self.efficiency }
    }

    /// The power that changes its level by this much in one slot.
    pub fn power(&self, gain: f64) -> f64 {
        if gain > 0.0 { gain / self.efficiency } else { gain * self.efficiency }
    }

    pub fn level_after(&self, kw: &[f64]) -> f64 {
        self.initial + kw.iter().map(|kw| self.gain(*kw)).sum::<f64>()
    }

    pub fn end_cost(&self, level: f64, penalty: f64) -> f64 {
        penalty * (self.target - level - SLACK).max(0.0) - self.end_value * (level - self.target).max(0.0)
    }
}

impl Shape {
    fn new(job: &Job, problem: &Problem) -> Self {
        let course = |profile: &Profile| Course {
            kw: profile.profile_kw.iter().map(|kw| kw.0).collect(),
            surge: profile.surge(),
        };
        match job.kind {
            JobKind::Uninterruptible { ref profile, ref opening } => Self::Cycle(Cycle {
                usual: course(profile),
                opening: opening.as_ref().map(|opening| (job.earliest, course(opening).told_from(course(profile)))),
            }),
            JobKind::Interruptible { power_kw, slots, min_on, min_off, max_starts, running } => {
                Self::Switched(Switched {
                    kw: power_kw.0,
                    slots,
                    min_on: min_on.min(slots).max(1),
                    min_off: min_off.clamp(1, problem.slots()),
                    max_starts: max_starts.unwrap_or(usize::MAX),
                    running: running.is_some(),
                })
            }
            JobKind::Variable { energy_kwh, min_kw, max_kw } => {
                let need = energy_kwh.0 / problem.slot_hours();
                let fewest = (need / max_kw.0 - 1e-9).ceil().max(0.0);
                let min = min_kw.0.max(LEAST_KW.min(need / fewest.max(1.0)));
                Self::Variable(Variable { total: need.max(fewest * min), min, max: max_kw.0 })
            }
        }
    }
}

impl Task {
    pub fn is_variable(&self) -> bool {
        matches!(self.shape, Shape::Variable(_))
    }

    /// The power in the slots in which it must stay on.
    pub fn held_kw(&self) -> f64 {
        if let Shape::Switched(switched) = &self.shape { switched.kw } else { 0.0 }
    }
}

impl Model {
    pub fn new(problem: &Problem) -> Self {
        let (slots, hours, weights) = (problem.slots(), problem.slot_hours(), problem.weights);
        let (tasks, groups) = tasks(problem);
        let peak = Peak { price: weights.peak, floor: problem.peak_so_far_kw.0, intervals: problem.peak_intervals() };
        let mut model = Self {
            slots,
            buy: problem.import_price.iter().map(|price| price.0 * hours * weights.cost).collect(),
            sell: problem.export_price.iter().map(|price| price.0 * hours * weights.cost).collect(),
            fixed: problem.idle_grid(),
            limit: (0..slots).map(|t| problem.limit(t)).collect(),
            group_held: vec![false; groups * slots],
            order: (0..tasks.len()).collect(),
            tiers: tasks.iter().map(|task| task.tier + 1).max().unwrap_or(0),
            tasks,
            wait: weights.wait * hours,
            peak: (peak.price > 0.0).then_some(peak),
            store: problem.battery.as_ref().map(|battery| Store::new(battery, hours, weights.cost)),
            scale: 0.0,
            penalty: 0.0,
        };
        model.measure();
        model.link();
        for job in model.order.clone() {
            model.hold(job, problem.jobs[job].running().unwrap_or(0));
        }
        model
    }

    fn measure(&mut self) {
        let prices = self.buy.iter().zip(&self.sell).map(|(buy, sell)| buy.abs().max(sell.abs()));
        let peak = self.peak.as_ref().map_or(0.0, |peak| peak.price);
        let typical = (prices.clone().sum::<f64>() + peak) / self.slots as f64 + self.wait / 10.0;
        self.scale = if typical > 0.0 { typical } else { 1.0 };
        let worths = self.tasks.iter().filter_map(|task| task.worth);
        let dearest = prices.chain(worths).fold(self.scale, f64::max) + peak + self.wait;
        let stored = |store: &Store| (dearest + store.wear + store.end_value.abs()) / store.efficiency.powi(2);
        self.penalty = 100.0 * self.store.as_ref().map_or(dearest, stored);
    }

    /// A job that another waits for is as urgent as that one.
    fn link(&mut self) {
        let mut depth = vec![0; self.tasks.len()];
        for (job, depth) in depth.iter_mut().enumerate() {
            let (tier, mut link) = (self.tasks[job].tier, self.tasks[job].after);
            if let Some(first) = link {
                self.tasks[first].followers.push(job);
            }
            while let Some(first) = link {
                self.tasks[first].tier = self.tasks[first].tier.min(tier);
                link = self.tasks[first].after;
                *depth += 1;
            }
        }
        self.order.sort_by_key(|&job| (self.tasks[job].tier, depth[job]));
    }

    /// Makes the slots in which a running job must stay on part of the fixed load, as far as they fit.
    fn hold(&mut self, job: usize, stay: usize) {
        let task = &mut self.tasks[job];
        let Shape::Switched(switched) = &mut task.shape else { return };
        for t in task.window.clone().take(stay.min(switched.slots)) {
            let seat = task.group.map(|group| group * self.slots + t);
            if self.fixed[t] + switched.kw > self.limit[t] + SLACK || seat.is_some_and(|seat| self.group_held[seat]) {
                break;
            }
            if let Some(seat) = seat {
                self.group_held[seat] = true;
            }
            self.fixed[t] += switched.kw;
            switched.slots -= 1;
            task.need = switched.slots as f64 * switched.kw;
            task.held += 1;
            task.window.start += 1;
        }
    }

    /// All jobs that must end before this one, the nearest first.
    pub fn predecessors(&self, job: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(self.tasks[job].after, |&link| self.tasks[link].after)
    }

    /// The work of planning the battery and scoring a state once.
    pub fn settling_work(&self) -> f64 {
        self.slots as f64 * if self.store.is_some() { 150.0 } else { 10.0 }
    }

    pub fn grid_cost(&self, slot: usize, kw: f64) -> f64 {
        kw * if kw > 0.0 { self.buy[slot] } else { self.sell[slot] }
    }

    pub fn wait_cost(&self, task: &Task, end: usize) -> f64 {
        if task.worth.is_some() { 0.0 } else { self.wait * end.saturating_sub(task.prompt_end) as f64 }
    }

    /// Among plans of equal cost, one with fewer starts wins by this much for each.
    pub fn start_cost(&self) -> f64 {
        1e-4 * self.scale
    }

    /// After that the earlier one wins, by this much for each kW and slot of delay.
    pub fn delay_cost(&self) -> f64 {
        1e-9 * self.scale
    }

    /// Objectives closer than this differ only by tie-breaks.
    pub fn tie(&self) -> f64 {
        10.0 * self.start_cost()
    }
}

/// The tasks, and the number of groups.
fn tasks(problem: &Problem) -> (Vec<Task>, usize) {
    fn distinct<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
        items.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
    }
    let hours = problem.slot_hours();
    let urgency = |job: &Job| (job.max_price.is_some(), job.rank.is_none(), job.rank);
    let ranks = distinct(problem.jobs.iter().map(urgency));
    let groups = distinct(problem.jobs.iter().filter_map(|job| job.group.as_ref()));
    let task = |(job, prompt): (&Job, Range<usize>)| Task {
        shape: Shape::new(job, problem),
        window: problem.window(job),
        held: 0,
        need: job.energy(hours).0 / hours,
        tier: ranks.partition_point(|rank| *rank < urgency(job)),
        group: job.group.as_ref().and_then(|group| groups.binary_search(&group).ok()),
        after: problem.predecessor(job),
        followers: Vec::new(),
        worth: job.max_price.map(|price| price.0 * hours * problem.weights.cost),
        prompt_end: prompt.end,
    };
    (problem.jobs.iter().zip(unscheduled::spans(problem)).map(task).collect(), groups.len())
}
