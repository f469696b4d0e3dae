//! The default solver: take a few jobs out, put each back where it costs least on disturbed prices, and anneal.

mod moves;
mod tidy;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::Found;
use super::market::Outlook;
use super::model::{Model, Peak};
use super::options::Options;
use super::place::{MOST_WORK, Scratch};
use super::plan::Progress;
use super::state::State;
use moves::Mover;
pub use tidy::tidy;

/// Each round reheats the best plan so far.
const ROUNDS: usize = 4;
/// The search has converged after this many rounds in a row without a gain.
const BARREN_ROUNDS: usize = 2;
/// The temperature at the start and the end of a round, in units of the model's scale.
const HOT: f64 = 1.0;
const COLD: f64 = 0.005;
/// At the start of a round, each interval above the cap pays only this share of the peak price, so the cap can move.
const SOFTEST: f64 = 0.1;
/// The share of a round after which it pays the whole price.
const HARD_FROM: f64 = 0.8;

/// Each job in turn where it costs least, by rank. It never relies on the battery, so it is always safe.
pub fn first_fit(model: &Model) -> State {
    let (outlook, mut order) = (Outlook::plain(model), model.order.clone());
    // Jobs of variable power go last, as they can fill whatever is left.
    order.sort_by_key(|&job| {
        let task = &model.tasks[job];
        (task.tier, task.is_variable() && task.followers.is_empty())
    });
    let fill = |cap: f64, scratch: &mut Scratch| {
        let mut state = State::empty(model);
        state.cap = cap;
        order.iter().for_each(|&job| outlook.place(model, &mut state, job, scratch));
        state.settle(model, outlook.hinge, false);
        state
    };
    let mut scratch = Scratch::default();
    let mut state = fill(f64::INFINITY, &mut scratch);
    if let Some(peak) = model.peak.as_ref().filter(|_| scratch.work < MOST_WORK / 20.0) {
        let caps = peak.floor..state.score.peak.max(peak.floor);
        state = state.best_cap(caps, 8, |state| *state = fill(state.cap, &mut scratch));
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
    let state = tidy(model, search.best, &options.should_stop);
    search.trace.push(Progress { iteration: search.steps, objective: state.score.cost });
    Found { state, trace: search.trace, proved: false }
}

/// The steps at an effort of 1. A day of few slots gets more of them, as each is quicker.
fn budget(model: &Model) -> f64 {
    let brevity = (192.0 / model.slots as f64 - 1.0).clamp(1.0, 8.0);
    ((2.0 * (model.tasks.len() as f64).powi(3)).max(300.0) * brevity).min(40_000.0)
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
        let share = self.options.effort / ROUNDS as f64;
        let mut barren = 0;
        for _ in 0..ROUNDS {
            let before = self.best.score.clone();
            self.anneal(share * budget(self.model), share * MOST_WORK);
            barren = if self.best.score.beats(&before, self.model.tie()) { 0 } else { barren + 1 };
            if barren == BARREN_ROUNDS && self.best.score.serves_all() {
                break;
            }
        }
    }

    /// One round, which ends when it has used up its steps or its work.
    fn anneal(&mut self, steps: f64, work: f64) {
        let (model, first_step, first_work) = (self.model, self.steps, self.mover.scratch.work);
        let mut current = self.best.clone();
        loop {
            let progress =
                ((self.steps - first_step) as f64 / steps).max((self.mover.scratch.work - first_work) / work);
            if !(0.0..1.0).contains(&progress) || self.options.should_stop.now() {
                return;
            }
            self.steps += 1;
            let hinge = Outlook::plain(model).hinge * SOFTEST.powf((1.0 - progress / HARD_FROM).max(0.0));
            let Some(next) = self.mover.neighbour(&current, hinge) else { continue };
            if next.score.beats(&self.best.score, model.delay_cost() / 10.0) {
                self.trace.push(Progress { iteration: self.steps, objective: next.score.cost });
                self.best = next.clone();
            }
            let temperature = model.scale * HOT * (COLD / HOT).powf(progress);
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
    let swap = |peak: &Peak| peak.price * (state.cap - score.peak.max(peak.floor)) + hinge * score.excess;
    score.cost + model.peak.as_ref().map_or(0.0, swap)
}
