//! The problem as a mixed-integer linear programme, for the `exact` solver and the lower bound.

mod jobs;
mod programme;
mod supply;

use std::time::Duration;

use microlp::{Solution, SolveOptions};

use super::model::{Model, SLACK, Shape, Task};
use super::options::{Options, Stop};
use super::plan::{Plan, Progress, Schedule};
use super::problem::Problem;
use super::state::State;
use super::{Found, auto, check};
use jobs::JobColumns;
use programme::Programme;
use supply::BatteryColumns;

/// microlp returns this often, so that the caller can stop it.
const SLICE: Duration = Duration::from_millis(250);
/// A programme with more coefficients than this would only use up the memory and the time.
const MOST_COEFFICIENTS: usize = 2_000_000;

/// What a plan must deliver. A shortfall has no price, so the programme takes the amounts as given.
struct Service {
    /// For each task that is not optional.
    amounts: Vec<f64>,
    final_level: f64,
    /// The grid power in slots that stay over the import limit, and so are closed to jobs.
    overloads: Vec<Option<f64>>,
}

impl Service {
    fn of(model: &Model, schedule: &Schedule) -> Self {
        let rest = |job: usize, t: usize| if t < model.tasks[job].window.start { 0.0 } else { schedule.jobs[job][t] };
        let jobs = 0..model.tasks.len();
        let grid = |t: usize| model.fixed[t] + jobs.clone().map(|job| rest(job, t)).sum::<f64>() + schedule.battery[t];
        let level = model.store.as_ref().map(|store| store.target.min(store.level_after(&schedule.battery)));
        Self {
            amounts: jobs.clone().map(|job| (0..model.slots).map(|t| rest(job, t)).sum()).collect(),
            final_level: level.unwrap_or(0.0),
            overloads: (0..model.slots).map(|t| Some(grid(t)).filter(|kw| *kw > model.limit[t] + 1e-4)).collect(),
        }
    }

    fn with_all_jobs(self, model: &Model) -> Self {
        let whole = |task: &Task| if let Shape::Variable(job) = task.shape { job.total } else { task.need };
        Self { amounts: model.tasks.iter().map(whole).collect(), ..self }
    }

    /// Whether the battery has all that is asked of it, so that nothing but the objective is left to improve.
    fn satisfies_battery(&self, model: &Model) -> bool {
        let relieved = self.overloads.iter().all(Option::is_none);
        model.store.as_ref().is_none_or(|store| relieved && self.final_level >= store.target - 10.0 * SLACK)
    }
}

struct Formulation {
    programme: Programme,
    jobs: Vec<JobColumns>,
    battery: Option<BatteryColumns>,
}

impl Formulation {
    /// `hint` is the plan to start from.
    fn new(model: &Model, service: &Service, integer: bool, hint: &State) -> Option<Self> {
        if model.tasks.iter().map(jobs::coefficients).sum::<usize>() > MOST_COEFFICIENTS {
            return None;
        }
        let mut programme = Programme::new(integer);
        let jobs = jobs::add(&mut programme, model, service, hint);
        let battery = supply::add(&mut programme, model, service, &jobs, hint);
        Some(Self { programme, jobs, battery })
    }

    /// The best solution within the time, and whether it is the optimum.
    fn solve(&self, warm: bool, mut time: Duration, stop: &Stop) -> Option<(Solution, bool)> {
        let mut options = SolveOptions::default();
        options.time_limit = Some(time.min(SLICE));
        options.warm_start = warm.then(|| self.programme.hints.clone());
        let mut outcome = self.programme.finished()?.solve_with(options).ok()?;
        while !outcome.is_optimal() && time > SLICE && !stop.now() {
            time -= SLICE;
            outcome = outcome.resume().ok()?;
        }
        let optimal = outcome.is_optimal();
        Some((outcome.into_solution().ok()?, optimal))
    }

    fn state(&self, model: &Model, solution: &Solution) -> State {
        let mut state = State::empty(model);
        for (job, columns) in self.jobs.iter().enumerate() {
            state.put(model, job, columns.placement(&model.tasks[job], solution));
        }
        if let Some((store, columns)) = model.store.as_ref().zip(self.battery.as_ref()) {
            state.set_battery(columns.power(store, solution));
        }
        state.rescore(model);
        state
    }
}

/// Branch and bound, started from the default search's plan.
pub fn exact(problem: &Problem, model: &Model, options: &Options, start: Option<&State>) -> Found {
    let mut found = auto::search(model, options, start);
    let as_found = || Service::of(model, &found.state.schedule(model));
    let solve = |service: Service, warm: bool, time: Duration| {
        let formulation = Formulation::new(model, &service, true, &found.state)?;
        let (solution, optimal) = formulation.solve(warm, time, &options.should_stop)?;
        let state = formulation.state(model, &solution);
        check::check(problem, &state.schedule(model)).ok()?;
        Some((state, optimal && service.satisfies_battery(model)))
    };
    let (whole, half) = (as_found().with_all_jobs(model), options.time_limit / 2);
    let served = found.state.score.serves_all();
    // If not all jobs fit, the cost of what the search served is lowered, but nothing is proved.
    let solved = solve(whole, served, if served { options.time_limit } else { half })
        .or_else(|| Some((solve(as_found(), true, if served { SLICE } else { half })?.0, false)));
    if let Some((state, proved)) = solved {
        found.proved = proved;
        if state.score.beats(&found.state.score, 0.0) {
            found.state = auto::tidy(model, state, &options.should_stop);
            let iteration = found.trace.last().map_or(0, |last| last.iteration) + 1;
            found.trace.push(Progress { iteration, objective: found.state.score.cost });
        }
    }
    found
}

/// No plan that serves the jobs as fully as `plan` has a lower objective. `None` if the time runs out first.
pub fn lower_bound(problem: &Problem, plan: &Plan, time_limit: Duration) -> Option<f64> {
    problem.validate().ok()?;
    let (model, schedule) = (Model::new(problem), plan.schedule(problem.slots()));
    check::check(problem, &schedule).ok()?;
    let formulation = Formulation::new(&model, &Service::of(&model, &schedule), false, &State::empty(&model))?;
    let (solution, optimal) = formulation.solve(false, time_limit, &Stop::default())?;
    let bound = solution.objective() + formulation.programme.constant;
    // Rounding may lift the bound a hair above an optimal plan.
    let objective = plan.figures.objective;
    optimal.then_some(if (0.0..1e-6).contains(&(bound - objective)) { objective } else { bound })
}
