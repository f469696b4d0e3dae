//! The paper's four solvers: move a population in real numbers, round at random, repair.

mod coding;
mod rules;

use std::cmp::Ordering;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::Found;
use super::model::Model;
use super::options::Options;
use super::place::MOST_WORK;
use super::plan::Progress;
use super::state::{Score, State};
use coding::Coding;

const POPULATION: usize = 50;
const ITERATIONS: f64 = 100.0;
/// The share of the iterations without a gain after which the search has stalled.
const PATIENCE: f64 = 0.4;
/// How often a candidate that equals another is disturbed before it is given up.
const ATTEMPTS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Bpso,
    SohPso,
    Jaya,
    ClJaya,
}

#[derive(Clone)]
struct Point {
    values: Vec<f64>,
    score: Score,
}

struct Candidate {
    now: Point,
    best: Point,
    velocity: Vec<f64>,
}

struct Swarm<'a> {
    model: &'a Model,
    options: &'a Options,
    coding: Coding<'a>,
    rng: Xoshiro256PlusPlus,
    candidates: Vec<Candidate>,
    best: State,
    best_values: Vec<f64>,
}

pub fn search(model: &Model, method: Method, options: &Options, start: Option<&State>) -> Found {
    let iterations = (ITERATIONS * options.effort).ceil().max(1.0) as usize;
    let mut swarm = Swarm::new(model, options, start);
    let mut trace = vec![Progress { iteration: 0, objective: swarm.best.score.cost }];
    let (mut iteration, mut last_gain) = (0, (0, swarm.best.score.clone()));
    let on_target = |score: &Score| score.serves_all() && options.target.is_some_and(|target| score.cost <= target);
    while iteration < iterations && !on_target(&swarm.best.score) && !swarm.must_stop() {
        iteration += 1;
        swarm.iterate(method, iteration as f64 / iterations as f64);
        if swarm.best.score.beats(&last_gain.1, model.tie()) {
            last_gain = (iteration, swarm.best.score.clone());
            trace.push(Progress { iteration, objective: swarm.best.score.cost });
        } else if (iteration - last_gain.0) as f64 >= PATIENCE * iterations as f64 {
            break;
        }
    }
    trace.push(Progress { iteration, objective: swarm.best.score.cost });
    Found { state: swarm.best, trace, proved: false }
}

fn better_first(a: &Score, b: &Score) -> Ordering {
    a.service(b).then(a.cost.total_cmp(&b.cost))
}

impl<'a> Swarm<'a> {
    fn new(model: &'a Model, options: &'a Options, start: Option<&State>) -> Self {
        let coding = Coding::new(model);
        let best = start.cloned().unwrap_or_else(|| State::idle(model));
        let (rng, best_values) = (Xoshiro256PlusPlus::seed_from_u64(options.seed), coding.encode(&best));
        let mut swarm = Self { model, options, coding, rng, candidates: Vec::new(), best, best_values };
        for _ in 0..POPULATION {
            let relaxed = swarm.coding.highest.iter().map(|highest| highest * swarm.rng.random::<f64>()).collect();
            if let Some(now) = swarm.distinct_point(relaxed, None) {
                swarm.candidates.push(Candidate { velocity: vec![0.0; now.values.len()], best: now.clone(), now });
            }
            if swarm.must_stop() {
                break;
            }
        }
        swarm
    }

    fn must_stop(&self) -> bool {
        self.options.should_stop.now() || self.coding.scratch.work > MOST_WORK * self.options.effort.max(1.0)
    }

    /// Rounds and repairs, until the result differs from every candidate but the one that it is to replace.
    fn distinct_point(&mut self, mut relaxed: Vec<f64>, replaces: Option<usize>) -> Option<Point> {
        for attempt in 1..=ATTEMPTS {
            let rounded: Vec<f64> = relaxed.iter().map(|value| rules::round(*value, self.rng.random())).collect();
            // Equal wishes would otherwise always go to the earlier slot.
            let keenness: Vec<f64> = relaxed.iter().map(|value| value + 0.1 * self.rng.random::<f64>()).collect();
            let state = self.coding.repair(&rounded, &keenness);
            let point = Point { values: self.coding.encode(&state), score: state.score.clone() };
            if state.score.beats(&self.best.score, 0.0) {
                (self.best, self.best_values) = (state, point.values.clone());
            }
            let mut others = self.candidates.iter().enumerate().filter(|(index, _)| Some(*index) != replaces);
            if others.all(|(_, other)| other.now.values != point.values) {
                return Some(point);
            }
            for _ in 0..(2 * attempt).min(relaxed.len()) {
                let index = self.rng.random_range(0..relaxed.len());
                relaxed[index] = self.coding.highest[index] * self.rng.random::<f64>();
            }
        }
        None
    }

    fn iterate(&mut self, method: Method, progress: f64) {
        let worst =
            self.candidates.iter().map(|candidate| &candidate.now).max_by(|a, b| better_first(&a.score, &b.score));
        let worst = worst.map(|point| point.values.clone()).unwrap_or_default();
        let column = |j: usize| self.candidates.iter().map(move |candidate| candidate.now.values[j]);
        let mean: Vec<f64> = (0..worst.len()).map(|j| rules::mean(column(j))).collect();
        for k in 0..self.candidates.len() {
            if self.must_stop() {
                return;
            }
            let mut relaxed = match method {
                Method::Bpso => self.fly(k),
                Method::SohPso => self.organise(k, progress),
                Method::Jaya => self.shun(k, &worst),
                Method::ClJaya => match self.rng.random_range(0..3) {
                    0 => self.shun(k, &worst),
                    1 => self.shun(k, &mean),
                    _ => self.learn_from_peers(k),
                },
            };
            relaxed
                .iter_mut()
                .zip(&self.coding.highest)
                .for_each(|(value, highest)| *value = value.clamp(0.0, *highest));
            let Some(point) = self.distinct_point(relaxed, Some(k)) else { continue };
            let candidate = &mut self.candidates[k];
            let gain = point.score.beats(&candidate.best.score, self.model.delay_cost());
            if gain {
                candidate.best = point.clone();
            }
            // A particle always moves; a JAYA candidate only to a better place.
            if gain || matches!(method, Method::Bpso | Method::SohPso) {
                candidate.now = point;
            }
        }
    }

    /// Equations 16 and 17.
    fn fly(&mut self, k: usize) -> Vec<f64> {
        let Candidate { now, best, velocity } = &mut self.candidates[k];
        let step = |(j, velocity): (usize, &mut f64)| {
            let (x, fastest) = (now.values[j], self.coding.highest[j]);
            let wanted = rules::bpso_velocity(x, *velocity, best.values[j], self.best_values[j], self.rng.random());
            *velocity = wanted.clamp(-fastest, fastest);
            x + *velocity
        };
        velocity.iter_mut().enumerate().map(step).collect()
    }

    /// Equations 18 and 17.
    fn organise(&mut self, k: usize, progress: f64) -> Vec<f64> {
        let (pulls, r, other) = (rules::soh_pulls(self.normal(), progress), self.rng.random(), self.other_than(&[k]));
        let (own, other) = (&self.candidates[k], &self.candidates[other].best.values);
        let step = |(j, &x): (usize, &f64)| {
            x + rules::soh_velocity(x, own.best.values[j], self.best_values[j], other[j], pulls, r)
        };
        own.now.values.iter().enumerate().map(step).collect()
    }

    fn shun(&mut self, k: usize, shunned: &[f64]) -> Vec<f64> {
        let step = |(j, &x): (usize, &f64)| rules::jaya(x, self.best_values[j], shunned[j], self.rng.random());
        self.candidates[k].now.values.iter().enumerate().map(step).collect()
    }

    fn learn_from_peers(&mut self, k: usize) -> Vec<f64> {
        let p = self.other_than(&[k]);
        let q = self.other_than(&[k, p]);
        let [own, p, q] = [k, p, q].map(|index| &self.candidates[index].now.values);
        let step = |j: usize| rules::jaya_with_peers(own[j], self.best_values[j], p[j], q[j], self.rng.random());
        (0..own.len()).map(step).collect()
    }

    /// A random candidate, and none of these if the population is large enough.
    fn other_than(&mut self, taken: &[usize]) -> usize {
        loop {
            let index = self.rng.random_range(0..self.candidates.len());
            if self.candidates.len() <= taken.len() || !taken.contains(&index) {
                return index;
            }
        }
    }

    /// A standard normal number, by the Box-Muller transform.
    fn normal(&mut self) -> f64 {
        let [radius, angle]: [f64; 2] = self.rng.random();
        (-2.0 * (1.0 - radius).ln()).sqrt() * (std::f64::consts::TAU * angle).cos()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::planner::tests::household;

    const METHODS: [Method; 4] = [Method::Bpso, Method::SohPso, Method::Jaya, Method::ClJaya];

    fn iterations(method: Method, options: &Options) -> usize {
        search(&Model::new(&household()), method, options, None).trace.last().unwrap().iteration
    }

    #[test]
    fn the_candidates_of_a_population_all_differ() {
        let (model, options) = (Model::new(&household()), Options::default());
        for method in METHODS {
            let mut swarm = Swarm::new(&model, &options, None);
            (0..20).for_each(|iteration| swarm.iterate(method, f64::from(iteration) / 20.0));
            let values: Vec<_> = swarm.candidates.iter().map(|candidate| &candidate.now.values).collect();
            assert_eq!(values.len(), POPULATION);
            assert!((1..values.len()).all(|k| !values[..k].contains(&values[k])), "{method:?}");
        }
    }

    #[test]
    fn the_search_stops_at_the_target_at_the_iteration_limit_or_when_it_stalls() {
        for method in METHODS {
            assert_eq!(iterations(method, &Options { target: Some(1000.0), ..Options::default() }), 0);
            assert_eq!(iterations(method, &Options { effort: 0.01, ..Options::default() }), 1);
        }
        let single = crate::planner::tests::one_slot_job();
        let trace = search(&Model::new(&single), Method::Jaya, &Options::default(), None).trace;
        assert_eq!(trace.last().unwrap().iteration, 40);
    }

    #[test]
    fn each_method_takes_its_own_path() {
        let (model, options) = (Model::new(&household()), Options { effort: 0.1, ..Options::default() });
        let traces = METHODS.map(|method| search(&model, method, &options, None).trace);
        assert!((1..4).all(|k| !traces[..k].contains(&traces[k])));
    }
}
