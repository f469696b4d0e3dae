//! The study's charts. Each solver is drawn with its plan of median objective.

use super::study::{Entrant, Scenario};
use crate::chart::{Chart, Mark, Series};
use crate::planner::{Figures, Problem};

/// Each chart, with the name for its file.
pub fn all(scenario: &Scenario, frontier: &[Figures]) -> [(&'static str, Chart); 4] {
    let chart = |title: &str, x_label: &str, y_label: &str, series| Chart {
        title: format!("{}: {title}", scenario.title),
        x_label: x_label.to_owned(),
        y_label: y_label.to_owned(),
        x_names: Vec::new(),
        series,
    };
    let problem = &scenario.problem;
    let load = hourly(scenario, |_, kw| kw * problem.slot_hours());
    let cost = hourly(scenario, |slot, kw| problem.slot_bill(slot, kw));
    [
        ("load", chart("hourly load on the grid", "Hour", "kWh (export is negative)", load)),
        ("cost", chart("hourly cost", "Hour", "Cost", cost)),
        ("convergence", chart("convergence", "Share of each solver's run, %", "Objective", convergence(scenario))),
        ("trade-off", chart("bill against waiting", "Waiting, hours", "Bill", trade_off(scenario, frontier))),
    ]
}

fn hourly(scenario: &Scenario, amount: impl Fn(usize, f64) -> f64) -> Vec<Series> {
    let sums = |figures: &Figures| {
        let amounts = figures.grid_kw.iter().enumerate().map(|(slot, kw)| amount(slot, kw.0));
        by_hour(&scenario.problem, amounts)
    };
    let bars = sums(&scenario.unscheduled).into_iter().zip(0..).map(|(sum, hour)| (f64::from(hour) + 0.5, sum));
    let steps = |entrant: &Entrant| {
        let mut sums = sums(&entrant.typical().figures);
        sums.extend(sums.last().copied());
        Series::new(entrant.solver.name(), Mark::Step, (0..).map(f64::from).zip(sums))
    };
    [Series::new("unscheduled", Mark::Bar, bars)].into_iter().chain(scenario.entrants.iter().map(steps)).collect()
}

/// Spreads each slot's amount over the hours that it touches.
fn by_hour(problem: &Problem, amounts: impl Iterator<Item = f64>) -> Vec<f64> {
    let minutes = problem.slot_minutes as usize;
    let mut sums = vec![0.0; (problem.slots() * minutes).div_ceil(60)];
    for (slot, amount) in amounts.enumerate() {
        (slot * minutes..(slot + 1) * minutes).for_each(|minute| sums[minute / 60] += amount / minutes as f64);
    }
    sums
}

fn convergence(scenario: &Scenario) -> Vec<Series> {
    let trace = |entrant: &Entrant| {
        let trace = &entrant.typical().trace;
        let length = trace.last().map_or(1, |last| last.iteration.max(1)) as f64;
        let points = trace.iter().map(|step| (100.0 * step.iteration as f64 / length, step.objective));
        Series::new(entrant.solver.name(), Mark::Step, points)
    };
    let best =
        scenario.entrants.iter().map(|entrant| entrant.trials[0].plan.figures.objective).fold(f64::MAX, f64::min);
    let floor = Series::new("best found", Mark::Line, [(0.0, best), (100.0, best)]);
    [floor].into_iter().chain(scenario.entrants.iter().map(trace)).collect()
}

fn trade_off(scenario: &Scenario, frontier: &[Figures]) -> Vec<Series> {
    let point = |figures: &Figures| (figures.wait_hours, figures.bill.0);
    let seeds = |entrant: &Entrant| {
        Series::new(entrant.solver.name(), Mark::Scatter, entrant.trials.iter().map(|trial| point(&trial.plan.figures)))
    };
    let mut series = vec![Series::new("unscheduled", Mark::Scatter, [point(&scenario.unscheduled)])];
    series.extend(scenario.entrants.iter().map(seeds));
    series.push(Series::new("auto, other weights", Mark::Line, frontier.iter().map(point)));
    series
}
