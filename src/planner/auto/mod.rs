//! The default solver: take a few jobs out, put each back where it costs least on disturbed prices, and anneal.

mod moves;
mod tidy;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::Found;
use super::market::Outlook;
use super::model::Model;
use super::options::Options;
use super::place::Scratch;
use super::plan::Progress;
use super::state::State;
use moves::Mover;

pub fn knob(name: &str, default: f64) -> f64 {
    let _ = name;
    default
}

/// Each job in turn where it costs least, by rank. It never relies on the battery, so it is always safe.
pub fn first_fit(model: &Model) -> State {
    let mut scratch = Scratch::default();
    let mut fill = |state: &mut State| {
        let mut order = model.order.clone();
        order.sort_by_key(|&job| {
            (model.tasks[job].tier, model.tasks[job].is_variable() && model.tasks[job].followers.is_empty())
        });
        order.iter().for_each(|&job| Outlook::plain(model).place(model, state, job, &mut scratch));
        state.settle(model, Outlook::plain(model).hinge, false);
    };
    let mut state = State::empty(model);
    let empty = state.clone();
    fill(&mut state);
    if let Some(peak) = &model.peak {
        state = state.best_cap(peak.floor..state.score.peak.max(peak.floor), 8, |state| {
            let cap = state.cap;
            *state = empty.clone();
            state.cap = cap;
            fill(state);
        });
    }
    state.settle_fully(model);
    state
}

pub fn search(model: &Model, options: &Options, start: Option<&State>) -> Found {
    let first = first_fit(model);
    let best = start.filter(|start| !first.score.beats(&start.score, 0.0)).cloned().unwrap_or(first);
    let mut search = Search {
        model,
        options,
        mover: Mover::new(model, Xoshiro256PlusPlus::seed_from_u64(options.seed)),
        trace: vec![Progress { iteration: 0, objective: best.score.cost }],
        best,
        steps: 0,
    };
    if !model.tasks.is_empty() {
        search.run();
    }
    let state = tidy::tidy(model, search.best, &options.should_stop);
    search.trace.push(Progress { iteration: search.steps, objective: state.score.cost });
    Found { state, trace: search.trace, proved: false }
}

struct Search<'a> {
    model: &'a Model,
    options: &'a Options,
    mover: Mover<'a>,
    best: State,
    trace: Vec<Progress>,
    steps: usize,
}

impl Search<'_> {
    fn run(&mut self) {
        let jobs = self.model.tasks.len() as f64;
        let budget = (self.options.effort * (knob("B", 60.0) * jobs * jobs).clamp(600.0, 60_000.0)) as usize;
        let rounds = knob("R", 2.0) as usize;
        for _ in 0..rounds {
            self.anneal(budget / rounds);
        }
    }

    fn anneal(&mut self, steps: usize) {
        let model = self.model;
        let mut current = self.best.clone();
        let (hot, cold) = (knob("HOT", 0.1), knob("COLD", 0.003));
        let soft = knob("SOFT", 0.15);
        for step in 0..steps {
            if self.options.should_stop.now() {
                return;
            }
            self.steps += 1;
            let progress = step as f64 / steps as f64;
            let temperature = model.scale * hot * (cold / hot).powf(progress);
            let hinge = Outlook::plain(model).hinge * soft.powf((1.0 - progress / 0.8).max(0.0));
            let Some(next) = self.mover.neighbour(&current, hinge) else { continue };
            if next.score.beats(&self.best.score, model.delay_cost() / 10.0) {
                self.trace.push(Progress { iteration: self.steps, objective: next.score.cost });
                self.best = next.clone();
            }
            let allowance = -temperature * self.mover.rng.random::<f64>().ln();
            let cheap_enough = softened(model, &next, hinge) < softened(model, &current, hinge) + allowance;
            let service = next.score.service(&current.score);
            if service.is_lt() || service.is_eq() && cheap_enough {
                current = next;
            }
        }
    }
}

/// The cost if the cap is paid for in place of the peak, and each interval above it pays `hinge` per kW.
fn softened(model: &Model, state: &State, hinge: f64) -> f64 {
    let score = &state.score;
    let swap = |peak: &super::model::Peak| peak.price * (state.cap - score.peak.max(peak.floor)) + hinge * score.excess;
    score.cost + model.peak.as_ref().map_or(0.0, swap)
}
