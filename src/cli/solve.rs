//! `wattwhen solve`

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;

use super::failure::{Failure, Outcome, print, print_json};
use crate::planner::{self, Options, Plan, Problem, Run, Solver};
use crate::text::{self, excerpt};

const LARGEST_FILE: u64 = 16 * 1024 * 1024;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The problem, as JSON
    file: PathBuf,
    /// auto, exact, bpso, soh-pso, jaya or cl-jaya
    #[arg(long, value_name = "NAME", default_value = "auto")]
    solver: Solver,
    /// The same seed gives the same plan
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    budget: Budget,
    /// Stop bpso, soh-pso, jaya or cl-jaya once the objective is this low
    #[arg(long, value_name = "OBJECTIVE", allow_negative_numbers = true, value_parser = finite)]
    target: Option<f64>,
    /// Also work out a lower bound on the objective
    #[arg(long)]
    bound: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Debug, clap::Args)]
pub struct Budget {
    /// A factor on the number of search steps, from 0.01 to 100
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, value_parser = effort)]
    effort: f64,
    /// How long the exact solver, or the bound, may take
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = time_limit)]
    time_limit: Duration,
}

impl Budget {
    pub fn options(&self, solver: Solver, seed: u64) -> Options {
        Options { solver, seed, effort: self.effort, time_limit: self.time_limit, ..Options::default() }
    }
}

fn finite(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|number: &f64| number.is_finite()).ok_or("give a number")
}

fn effort(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|factor| (0.01..=100.0).contains(factor)).ok_or("give a number from 0.01 to 100")
}

fn time_limit(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.or_else(|| text::duration::parse(text)).ok_or("give a duration such as 30s or 5min")
}

pub fn read_problem(path: &Path) -> Result<Problem, Failure> {
    let refuse = |cause: String| Failure::Input(format!("{}: {cause}", path.display()));
    let text = text::read_file(path, LARGEST_FILE).map_err(|error| refuse(error.to_string()))?;
    Problem::from_json(&text).map_err(|error| refuse(error.to_string()))
}

#[derive(Serialize)]
struct Solution<'a> {
    solver: &'a str,
    #[serde(flatten)]
    plan: &'a Plan,
    lower_bound: Option<f64>,
    runs: Vec<SolvedRun<'a>>,
}

#[derive(Serialize)]
struct SolvedRun<'a> {
    id: &'a str,
    start: usize,
    end: usize,
    energy_kwh: f64,
    cost: f64,
    cost_at_once: f64,
    reason: String,
}

pub fn run(args: Args) -> Outcome {
    let problem = read_problem(&args.file)?;
    let options = Options { target: args.target, ..args.budget.options(args.solver, args.seed) };
    let plan = planner::solve(&problem, &options).map_err(Failure::other)?;
    let lower_bound = args.bound.then(|| planner::lower_bound(&problem, &plan, options.time_limit)).flatten();
    if args.bound && lower_bound.is_none() {
        tracing::warn!("no lower bound was found in time; raise --time-limit");
    }
    let runs = plan.jobs.iter().zip(planner::explain(&problem, &plan));
    let runs = runs.flat_map(|(job, runs)| runs.into_iter().map(|run| SolvedRun::new(&job.id, run))).collect();
    let solution = Solution { solver: args.solver.name(), plan: &plan, lower_bound, runs };
    if args.json { print_json(&solution) } else { print(solution.text(&problem).map_err(Failure::other)?) }
}

impl<'a> SolvedRun<'a> {
    fn new(id: &'a str, Run { slots, facts }: Run) -> Self {
        let (energy_kwh, cost, cost_at_once) = (facts.energy.0, facts.cost.0, facts.cost_at_once.0);
        Self { id, start: slots.start, end: slots.end, energy_kwh, cost, cost_at_once, reason: facts.words("") }
    }
}

impl Solution<'_> {
    fn text(&self, problem: &Problem) -> Result<String, std::fmt::Error> {
        let (plan, figures, mut out) = (self.plan, &self.plan.figures, String::new());
        let clock = |slot: usize| {
            let minutes = slot * problem.slot_minutes as usize;
            format!("{:02}:{:02}", minutes / 60, minutes % 60)
        };
        let width = self.runs.iter().map(|run| excerpt(run.id).chars().count()).max().unwrap_or(0);
        for run in &self.runs {
            writeln!(out, "{:width$}  {}-{}  {}", excerpt(run.id), clock(run.start), clock(run.end), run.reason)?;
        }
        if let Some(power) = &plan.battery_kw {
            let kwh = |sign: f64| power.iter().map(|kw| (sign * kw.0).max(0.0)).sum::<f64>() * problem.slot_hours();
            writeln!(out, "The battery takes {:.1} kWh and gives {:.1} kWh.", kwh(1.0), kwh(-1.0))?;
        }
        for shortfall in &plan.shortfalls {
            writeln!(out, "Shortfall of {}: {}.", excerpt(&shortfall.id), excerpt(&shortfall.reason))?;
        }
        if let Some(fault) = &plan.fallback {
            writeln!(out, "This is a simpler plan, as the checker refused the solver's: {}.", excerpt(fault))?;
        }
        let (bill, peak, wait) = (figures.bill.0, figures.peak_kw.0, figures.wait_hours);
        writeln!(out, "Bill {bill:.2}, waiting {wait:.2} h, peak {peak:.2} kW, PAR {:.2}.", figures.par)?;
        write!(out, "Objective {:.4} by {}", figures.objective, self.solver)?;
        if self.solver == Solver::Exact.name() {
            out += if plan.proved_optimal { ", proved optimal" } else { ", not proved optimal" };
        }
        if let Some(bound) = self.lower_bound {
            write!(
                out,
                "; lower bound {bound:.4}, so at most {:.4} from the best possible",
                figures.objective - bound
            )?;
        }
        Ok(out + ".")
    }
}
