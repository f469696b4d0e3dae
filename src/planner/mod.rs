//! Problem in, checked plan out.

mod auto;
mod battery;
mod bid;
mod check;
mod figures;
mod job;
mod keep;
mod linear;
mod market;
mod model;
mod options;
mod place;
mod plan;
mod problem;
mod reason;
mod shortfall;
mod state;
mod swarm;
#[cfg(test)]
mod tests;
mod unscheduled;
mod validate;

pub use job::{Job, JobKind, Profile};
pub use linear::lower_bound;
pub use options::{Current, Options, Solver, Stop};
pub use plan::{Cause, Figures, JobPlan, Plan, Progress};
pub use problem::{Battery, Problem, Weights};
pub use reason::{Run, RunFacts, explain};
pub use unscheduled::unscheduled;
pub use validate::ProblemError;

use crate::model::units::Kw;
use model::Model;
use state::State;
use swarm::Method;

/// A solver's answer, not yet checked.
struct Found {
    state: State,
    trace: Vec<Progress>,
    proved: bool,
}

/// The best plan that the solver finds, passed by the checker. Jobs that do not fit are shortfalls, not errors.
pub fn solve(problem: &Problem, options: &Options) -> Result<Plan, ProblemError> {
    problem.validate()?;
    let model = Model::new(problem);
    let kept = options.current.as_ref().map(|current| (keep::restore(&model, current), current.keep_threshold));
    let start = kept.as_ref().map(|(state, _)| state);
    let found = match options.solver {
        Solver::Auto => auto::search(&model, options, start),
        Solver::Exact => linear::exact(problem, &model, options, start),
        Solver::Bpso => swarm::search(&model, Method::Bpso, options, start),
        Solver::SohPso => swarm::search(&model, Method::SohPso, options, start),
        Solver::Jaya => swarm::search(&model, Method::Jaya, options, start),
        Solver::ClJaya => swarm::search(&model, Method::ClJaya, options, start),
    };
    let kept = kept.filter(|(kept, threshold)| !found.state.score.beats(&kept.score, threshold.0));
    let chosen = kept.as_ref().map_or(&found.state, |(state, _)| state);
    let proved_optimal = found.proved && !found.state.score.beats(&chosen.score, model.tie());
    match checked(problem, &model, chosen) {
        Ok(plan) => Ok(Plan { proved_optimal, kept_current: kept.is_some(), trace: found.trace, ..plan }),
        Err(fault) => fall_back(problem, &model, fault),
    }
}

fn fall_back(problem: &Problem, model: &Model, fault: String) -> Result<Plan, ProblemError> {
    let simple = checked(problem, model, &auto::first_fit(model));
    match simple.or_else(|_| checked(problem, model, &State::idle(model))) {
        Ok(plan) => Ok(Plan { fallback: Some(fault), ..plan }),
        Err(_) => Err(ProblemError(format!("no plan passed the checker ({fault}); please report this problem"))),
    }
}

fn checked(problem: &Problem, model: &Model, state: &State) -> Result<Plan, String> {
    let schedule = state.schedule(model);
    let deliveries = check::check(problem, &schedule)?;
    // Adding zero turns -0 into 0.
    let typed = |power: &[f64]| power.iter().map(|kw| Kw(kw + 0.0)).collect();
    let jobs = problem.jobs.iter().zip(&schedule.jobs);
    Ok(Plan {
        jobs: jobs.map(|(job, power)| JobPlan { id: job.id.clone(), power_kw: typed(power) }).collect(),
        battery_kw: problem.battery.map(|_| typed(&schedule.battery)),
        figures: figures::figures(problem, &schedule, &deliveries),
        shortfalls: shortfall::shortfalls(problem, model, state, &deliveries),
        proved_optimal: false,
        kept_current: false,
        fallback: None,
        trace: Vec::new(),
    })
}
