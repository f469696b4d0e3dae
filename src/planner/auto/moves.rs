//! One step of the search: which jobs come out, and how they go back.

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;

use crate::planner::bid::Bid;
use crate::planner::market::Outlook;
use crate::planner::model::{Model, Shape};
use crate::planner::place::Scratch;
use crate::planner::state::State;

/// The most jobs that come out beside the first.
const MOST_RIVALS: usize = 3;
/// How often a step moves the cap, and the least and most that it does, as a share of the cap.
const CAP_CHANCE: f64 = 0.15;
const CAP_SHIFT: (f64, f64) = (0.003, 0.2);
/// How often the jobs that are out bid for slots, and how far their bids stray, in units of the model's scale.
const BID_CHANCE: f64 = 0.8;
const BID_NOISE: f64 = 0.015;
/// The strength of the noise on prices, in the same units. Bids are a better guide, and need less of it.
const NOISE: (f64, f64) = (0.03, 2.0);
const NOISE_WITH_BIDS: (f64, f64) = (0.002, 0.15);
/// How often the battery may answer a job, and how far, as a share of its range of power.
const REACH_CHANCE: f64 = 0.8;
const REACH: (f64, f64) = (0.05, 2.0);

pub struct Mover<'a> {
    model: &'a Model,
    pub rng: Xoshiro256PlusPlus,
    pub scratch: Scratch,
    /// For each job, the others whose windows meet its own.
    rivals: Vec<Vec<usize>>,
    noise: Vec<f64>,
}

impl<'a> Mover<'a> {
    pub fn new(model: &'a Model, rng: Xoshiro256PlusPlus) -> Self {
        let jobs = 0..model.tasks.len();
        let meet = |a: usize, b: usize| {
            let (first, second) = (&model.tasks[a].window, &model.tasks[b].window);
            a != b && first.start < second.end && second.start < first.end
        };
        let rivals = jobs.clone().map(|a| jobs.clone().filter(|&b| meet(a, b)).collect()).collect();
        Self { model, rng, scratch: Scratch::default(), rivals, noise: vec![0.0; model.slots] }
    }

    /// A settled state near this one, unless the step changed nothing or broke the import limit.
    pub fn neighbour(&mut self, current: &State, hinge: f64) -> Option<State> {
        let model = self.model;
        let mut next = current.clone();
        let mut jobs = self.pick(current);
        if let Some(peak) = model.peak.as_ref().filter(|_| self.rng.random_bool(CAP_CHANCE)) {
            let shift = self.between(CAP_SHIFT) * current.cap.max(1.0);
            next.cap = (current.cap + if self.rng.random() { shift } else { -shift }).max(peak.floor);
            jobs.truncate(self.rng.random_range(0..=jobs.len()));
            jobs.extend(self.at_cap(current, next.cap));
        }
        let jobs = self.in_order(current, jobs);
        let outlook = self.outlook(hinge);
        let bids = self.bids(current, &jobs, &outlook);
        self.replace(&mut next, &jobs, Outlook { bids: &bids, ..outlook });
        let unchanged = jobs.iter().all(|&job| next.placement(job) == current.placement(job));
        if unchanged && next.cap == current.cap {
            return None;
        }
        // New anchors take longer the more slots need one.
        let fresh_anchors = self.rng.random_range(0..current.battery.bent.max(1).pow(2)) < 16;
        next.settle(model, hinge, fresh_anchors);
        self.scratch.work += model.settling_work();
        if next.score.overloaded {
            // The battery cannot give all that was hoped for, but now it is known what it can.
            self.replace(&mut next, &jobs, Outlook { reach: 0.0, ..outlook });
            next.settle(model, hinge, false);
        }
        (!next.score.overloaded).then_some(next)
    }

    /// Evenly spread on a logarithmic scale.
    fn between(&mut self, (low, high): (f64, f64)) -> f64 {
        low * (high / low).powf(self.rng.random())
    }

    fn jitter(&mut self) -> f64 {
        self.model.scale * (2.0 * self.rng.random::<f64>() - 1.0)
    }

    fn outlook(&mut self, hinge: f64) -> Outlook<'static> {
        let model = self.model;
        let store = model.store.as_ref().filter(|_| self.rng.random_bool(REACH_CHANCE));
        let reach = store.map_or(0.0, |store| self.between(REACH) * (store.charge + store.discharge));
        let interval = model.peak.as_ref().map(|peak| model.slots.div_ceil(peak.intervals.len()) as f64);
        Outlook {
            hinge,
            share: interval.map_or(1.0, |slots| self.between((1.0, slots))),
            reach,
            considerate: self.rng.random_bool(0.9),
            noise: &[],
            bids: &[],
        }
    }

    /// A job, more often one that is short, and a few that compete with it.
    fn pick(&mut self, state: &State) -> Vec<usize> {
        let count = self.model.tasks.len();
        let mut first = self.rng.random_range(0..count);
        if !state.score.serves_all() && self.rng.random() {
            first = (first..count).chain(0..first).find(|&job| state.is_short(job)).unwrap_or(first);
        }
        let mut jobs = vec![first];
        let more = self.rng.random_range(1..=MOST_RIVALS);
        jobs.extend(self.rivals[first].sample(&mut self.rng, more));
        if self.rng.random_bool(0.1) {
            // The battery and the peak also tie jobs whose windows do not meet.
            jobs.push(self.rng.random_range(0..count));
        }
        jobs.extend(self.model.tasks[first].after.filter(|_| state.is_short(first)));
        jobs
    }

    /// The jobs that a new cap concerns most: those that can follow it smoothly, and at times those that stand above it.
    fn at_cap(&mut self, state: &State, cap: f64) -> Vec<usize> {
        let all = self.rng.random_bool(0.3);
        let concerned = |&job: &usize| {
            let placement = state.placement(job);
            let above = || placement.span().any(|t| placement.at(t) > 0.0 && state.import(t) > cap);
            self.model.tasks[job].is_variable() || all && above()
        };
        (0..self.model.tasks.len()).filter(concerned).collect()
    }

    /// The jobs and all that follow them, shuffled, with each after its predecessor and mostly the stiffer first.
    fn in_order(&mut self, state: &State, mut jobs: Vec<usize>) -> Vec<usize> {
        let tasks = &self.model.tasks;
        jobs.sort_unstable();
        jobs.dedup();
        let by_rank = !state.score.serves_all() && self.rng.random();
        let (cycles_first, variable_last) = (self.rng.random_bool(0.5), self.rng.random_bool(0.7));
        let mut key = |job: usize| {
            let pliancy = match tasks[job].shape {
                Shape::Cycle(_) if cycles_first => 0,
                Shape::Variable(_) if variable_last => 2,
                _ => 1,
            };
            (if by_rank { tasks[job].tier } else { 0 }, pliancy, self.rng.random::<u32>())
        };
        let leads = |job: &&usize| self.model.predecessors(**job).all(|link| jobs.binary_search(&link).is_err());
        let mut ready: Vec<_> = jobs.iter().filter(leads).map(|&job| (key(job), job)).collect();
        let mut order = Vec::new();
        while let Some(index) = (0..ready.len()).min_by_key(|&index| ready[index]) {
            let (_, job) = ready.swap_remove(index);
            order.push(job);
            ready.extend(tasks[job].followers.iter().map(|&next| (key(next), next)));
        }
        order
    }

    /// In the order of `jobs`. The first job goes back at once, and needs none.
    fn bids(&mut self, state: &State, jobs: &[usize], outlook: &Outlook) -> Vec<Bid> {
        let bidders = if self.rng.random_bool(BID_CHANCE) { jobs } else { &[] };
        let bid = |&job: &usize| {
            let silent = self.model.tasks[job].is_variable() && self.rng.random_bool(0.3);
            let bid = if silent { None } else { Bid::new(self.model, state, outlook, job, self.rng.random()) };
            bid.map(|bid| Bid { price: bid.price + BID_NOISE * self.jitter(), ..bid })
        };
        bidders.iter().skip(1).filter_map(bid).collect()
    }

    fn replace(&mut self, state: &mut State, jobs: &[usize], mut outlook: Outlook) {
        let model = self.model;
        jobs.iter().for_each(|&job| state.lift(model, job));
        let strength = self.between(if outlook.bids.is_empty() { NOISE } else { NOISE_WITH_BIDS });
        for (index, &job) in jobs.iter().enumerate() {
            if outlook.bids.first().is_some_and(|bid| bid.job == job) {
                outlook.bids = &outlook.bids[1..];
            }
            if model.tasks[job].worth.is_some() && self.rng.random_bool(0.1) {
                // An optional job may pay, and yet take room that is worth more to the others.
                continue;
            }
            // The last job has nobody to make way for.
            let calm = index + 1 == jobs.len() && self.rng.random_bool(0.9);
            if !calm {
                self.disturb(job, strength);
            }
            let noise = if calm { &[] } else { &self.noise[..] };
            Outlook { noise, ..outlook }.place(model, state, job, &mut self.scratch);
        }
    }

    /// New noise over the job's window, in stretches of one random length.
    fn disturb(&mut self, job: usize, strength: f64) {
        let (window, stretch) = (self.model.tasks[job].window.clone(), self.between((1.0, 4.0)) as usize);
        for start in window.clone().step_by(stretch) {
            let noise = strength * self.jitter();
            self.noise[start..window.end.min(start + stretch)].fill(noise);
        }
    }
}
