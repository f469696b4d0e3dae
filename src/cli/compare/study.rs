//! Runs every solver on a problem, without its sun and with it.

use std::time::Instant;

use crate::cli::solve::Budget;
use crate::model::units::Kw;
use crate::planner::{self, Figures, Plan, Problem, ProblemError, Solver, Weights};

/// The prices of an hour of waiting along the trade-off, as multiples of the mean price of a kWh.
const IMPATIENCE: [f64; 10] = [0.001, 0.03, 0.1, 0.2, 0.35, 0.6, 1.0, 2.0, 5.0, 100.0];

pub struct Scenario {
    /// For file names and JSON.
    pub key: &'static str,
    pub title: &'static str,
    pub problem: Problem,
    pub unscheduled: Figures,
    pub entrants: Vec<Entrant>,
}

pub struct Entrant {
    pub solver: Solver,
    /// One for each seed, the lowest objective first.
    pub trials: Vec<Trial>,
}

pub struct Trial {
    pub plan: Plan,
    pub milliseconds: f64,
}

pub fn run(problem: &Problem, seeds: u64, budget: &Budget) -> Result<Vec<Scenario>, ProblemError> {
    let dark = Problem { pv_kw: vec![Kw::ZERO; problem.pv_kw.len()], ..problem.clone() };
    let sunny = (dark != *problem).then(|| ("pv", "With PV", problem.clone()));
    let scenario = |(key, title, problem): (_, _, Problem)| {
        let entrants = Solver::ALL.iter().map(|&solver| Entrant::new(&problem, solver, seeds, budget));
        let entrants = entrants.collect::<Result<_, _>>()?;
        Ok(Scenario { key, title, unscheduled: planner::unscheduled(&problem)?, entrants, problem })
    };
    [("grid", "Grid only", dark)].into_iter().chain(sunny).map(scenario).collect()
}

impl Scenario {
    /// The default solver's plans, from patient to impatient.
    pub fn frontier(&self, budget: &Budget) -> Result<Vec<Figures>, ProblemError> {
        let prices = &self.problem.import_price;
        let mean_price = prices.iter().map(|price| price.0.abs()).sum::<f64>() / prices.len() as f64;
        let solve = |factor: &f64| {
            let weights = Weights { cost: 1.0, wait: (factor * mean_price).min(1e6), ..self.problem.weights };
            Ok(planner::solve(&Problem { weights, ..self.problem.clone() }, &budget.options(Solver::Auto, 0))?.figures)
        };
        IMPATIENCE.iter().map(solve).collect()
    }
}

impl Entrant {
    fn new(problem: &Problem, solver: Solver, seeds: u64, budget: &Budget) -> Result<Self, ProblemError> {
        let trial = |seed| {
            let start = Instant::now();
            let plan = planner::solve(problem, &budget.options(solver, seed))?;
            Ok(Trial { plan, milliseconds: start.elapsed().as_secs_f64() * 1000.0 })
        };
        let seeds = if solver == Solver::Exact { 1 } else { seeds };
        let mut trials = (0..seeds).map(trial).collect::<Result<Vec<_>, _>>()?;
        trials.sort_by(|a, b| a.plan.figures.objective.total_cmp(&b.plan.figures.objective));
        Ok(Self { solver, trials })
    }

    /// The plan of the median objective.
    pub fn typical(&self) -> &Plan {
        &self.trials[self.trials.len() / 2].plan
    }
}

impl Trial {
    /// The first iteration from which the objective stays within a thousandth of its last value.
    pub fn converged_at(&self) -> Option<usize> {
        let last = self.plan.trace.last()?.objective;
        let settled =
            self.plan.trace.iter().rev().take_while(|step| (step.objective - last).abs() <= last.abs() / 1000.0);
        settled.last().map(|step| step.iteration)
    }
}
