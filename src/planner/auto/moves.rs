//! One step of the search: which jobs come out, and how they go back.

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;

use super::knob;
use crate::planner::market::Outlook;
use crate::planner::model::Model;
use crate::planner::place::Scratch;
use crate::planner::state::State;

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
        if let Some(peak) = model.peak.as_ref().filter(|_| self.rng.random_bool(knob("PC", 0.15))) {
            let shift = self.between(knob("PLO", 0.003), knob("PHI", 0.2)) * current.cap.max(1.0);
            next.cap = (current.cap + if self.rng.random() { shift } else { -shift }).max(peak.floor);
            jobs.truncate(self.rng.random_range(0..=jobs.len()));
            jobs.extend(self.at_cap(current, next.cap));
        }
        let jobs = self.in_order(current, jobs);
        let reach = match &model.store {
            Some(store) if self.rng.random_bool(knob("RP", 0.8)) => {
                self.between(knob("RLO", 0.05), 1.0) * (store.charge + store.discharge)
            }
            _ => 0.0,
        };
        let share = model
            .peak
            .as_ref()
            .map_or(1.0, |peak| self.between(1.0, (model.slots as f64 / peak.intervals.len() as f64).ceil()));
        let outlook = Outlook { hinge, share, reach, noise: &[] };
        self.replace(&mut next, &jobs, outlook);
        let unchanged = jobs.iter().all(|&job| next.placement(job) == current.placement(job));
        if unchanged && next.cap == current.cap {
            return None;
        }
        let fresh_anchors = self.rng.random_range(0..current.battery.bent.max(1).pow(2)) < 16;
        next.settle(model, hinge, fresh_anchors);
        if next.score.overloaded {
            // The battery cannot give all that was hoped for, but now it is known what it can.
            self.replace(&mut next, &jobs, Outlook { reach: 0.0, ..outlook });
            next.settle(model, hinge, false);
        }
        (!next.score.overloaded).then_some(next)
    }

    /// Evenly spread on a logarithmic scale.
    fn between(&mut self, low: f64, high: f64) -> f64 {
        low * (high / low).powf(self.rng.random())
    }

    /// A job, more often one that is short, and a few that compete with it.
    fn pick(&mut self, state: &State) -> Vec<usize> {
        let count = self.model.tasks.len();
        let mut first = self.rng.random_range(0..count);
        if !state.score.serves_all() && self.rng.random() {
            first = (first..count).chain(0..first).find(|&job| state.is_short(job)).unwrap_or(first);
        }
        let mut jobs = vec![first];
        let more = self.rng.random_range(knob("KLO", 1.0) as usize..=knob("K", 3.0) as usize);
        jobs.extend(self.rivals[first].sample(&mut self.rng, more));
        if self.rng.random_bool(0.1) {
            // The battery and the peak also tie jobs whose windows do not meet.
            jobs.push(self.rng.random_range(0..count));
        }
        jobs.extend(self.model.tasks[first].after.filter(|_| state.is_short(first)));
        jobs
    }

    /// The jobs that a new cap concerns most: those that stand above it, and those that can follow it smoothly.
    fn at_cap(&mut self, state: &State, cap: f64) -> Vec<usize> {
        let all = self.rng.random_bool(knob("ALL", 0.3));
        let concerned = |&job: &usize| {
            let placement = state.placement(job);
            let above = || placement.span().any(|t| placement.at(t) > 0.0 && state.import(t) > cap);
            self.model.tasks[job].is_variable() || all && above()
        };
        (0..self.model.tasks.len()).filter(concerned).collect()
    }

    /// The jobs and all that follow them, shuffled, with each after its predecessor.
    fn in_order(&mut self, state: &State, mut jobs: Vec<usize>) -> Vec<usize> {
        let tasks = &self.model.tasks;
        jobs.sort_unstable();
        jobs.dedup();
        let by_rank = !state.score.serves_all() && self.rng.random();
        let variable_last = self.rng.random_bool(knob("VL", 0.7));
        let mut key = |job: usize| {
            (
                if by_rank { tasks[job].tier } else { 0 },
                variable_last && tasks[job].is_variable(),
                self.rng.random::<u32>(),
            )
        };
        let leads = |job: usize| {
            std::iter::successors(tasks[job].after, |&link| tasks[link].after).all(|link| !jobs.contains(&link))
        };
        let mut ready: Vec<_> = jobs.iter().filter(|&&job| leads(job)).map(|&job| (key(job), job)).collect();
        let mut order = Vec::new();
        while let Some(index) = (0..ready.len()).min_by_key(|&index| ready[index]) {
            let (_, job) = ready.swap_remove(index);
            order.push(job);
            ready.extend(tasks[job].followers.iter().map(|&next| (key(next), next)));
        }
        order
    }

    fn replace(&mut self, state: &mut State, jobs: &[usize], outlook: Outlook) {
        let model = self.model;
        jobs.iter().for_each(|&job| state.lift(model, job));
        let strength = model.scale * self.between(knob("NLO", 0.003), knob("NHI", 0.3));
        for (index, &job) in jobs.iter().enumerate() {
            // The last job has nobody to make way for.
            let calm = index + 1 == jobs.len() && self.rng.random_bool(knob("CALM", 0.9));
            if !calm {
                self.disturb(job, strength);
            }
            let noise = if calm { &[] } else { &self.noise[..] };
            Outlook { noise, ..outlook }.place(model, state, job, &mut self.scratch);
        }
    }

    /// New noise over the job's window, in stretches of one random length.
    fn disturb(&mut self, job: usize, strength: f64) {
        let stretch = self.between(1.0, knob("ST", 8.0)) as usize;
        for slots in self.noise[self.model.tasks[job].window.clone()].chunks_mut(stretch) {
            slots.fill(strength * (2.0 * self.rng.random::<f64>() - 1.0));
        }
    }
}
