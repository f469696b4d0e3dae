//! The study's figures, each as a median and its spread over the seeds.

use std::collections::BTreeMap;

use serde::Serialize;

use super::study::{Scenario, Trial};
use crate::planner::{Figures, Solver};

/// One result: its figures, the trial unless it is the unscheduled case, and the bill that savings are counted from.
struct Sample<'a> {
    figures: &'a Figures,
    trial: Option<&'a Trial>,
    baseline: f64,
}

/// Its JSON key, its heading, its decimals and its value.
type Column = (&'static str, &'static str, usize, fn(&Sample) -> Option<f64>);

const COLUMNS: [Column; 10] = [
    ("objective", "Objective", 3, |it| Some(it.figures.objective)),
    ("import_kwh", "Grid kWh", 1, |it| Some(it.figures.import_kwh.0)),
    ("bill", "Bill", 2, |it| Some(it.figures.bill.0)),
    ("saving_percent", "Saving %", 1, |it| {
        (it.baseline > 0.0).then(|| 100.0 * (1.0 - it.figures.bill.0 / it.baseline))
    }),
    ("par", "PAR", 2, |it| Some(it.figures.par)),
    ("wait_hours", "Waiting h", 1, |it| Some(it.figures.wait_hours)),
    ("self_consumption_percent", "Self-use %", 1, |it| Some(it.figures.self_consumption_percent?.0)),
    ("export_credit", "Feed-in", 2, |it| Some(it.figures.export_credit.0)),
    ("time_ms", "Time ms", 0, |it| Some(it.trial?.milliseconds)),
    ("iterations", "Iterations", 0, |it| Some(it.trial?.converged_at()? as f64)),
];

#[derive(Serialize)]
pub struct Table {
    scenario: &'static str,
    #[serde(skip)]
    title: &'static str,
    rows: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    solver: &'static str,
    proved_optimal: bool,
    /// The number of seeds that left a job short.
    plans_with_shortfalls: usize,
    #[serde(flatten)]
    cells: BTreeMap<&'static str, Option<Spread>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
struct Spread {
    median: f64,
    min: f64,
    max: f64,
}

pub fn tables(scenarios: &[Scenario]) -> Vec<Table> {
    let baseline = scenarios.first().map_or(0.0, |grid_only| grid_only.unscheduled.bill.0);
    let table = |scenario: &Scenario| {
        let mut rows =
            vec![Row::new("unscheduled", &[Sample { figures: &scenario.unscheduled, trial: None, baseline }])];
        for entrant in &scenario.entrants {
            let samples = entrant.trials.iter().map(|trial| Sample {
                figures: &trial.plan.figures,
                trial: Some(trial),
                baseline,
            });
            rows.push(Row::new(entrant.solver.name(), &samples.collect::<Vec<_>>()));
        }
        Table { scenario: scenario.key, title: scenario.title, rows }
    };
    scenarios.iter().map(table).collect()
}

impl Row {
    fn new(solver: &'static str, samples: &[Sample]) -> Self {
        let plans = || samples.iter().filter_map(|sample| Some(&sample.trial?.plan));
        let cell = |&(key, _, _, value): &Column| (key, Spread::of(samples.iter().filter_map(value).collect()));
        Self {
            solver,
            proved_optimal: plans().any(|plan| plan.proved_optimal),
            plans_with_shortfalls: plans().filter(|plan| !plan.shortfalls.is_empty()).count(),
            cells: COLUMNS.iter().map(cell).collect(),
        }
    }

    fn texts(&self) -> Vec<String> {
        let text =
            |(key, _, decimals, _): &Column| self.cells[key].map_or("-".to_owned(), |spread| spread.text(*decimals));
        [self.solver.to_owned()].into_iter().chain(COLUMNS.iter().map(text)).collect()
    }

    fn notes(&self) -> impl Iterator<Item = String> {
        let (solver, short) = (self.solver, self.plans_with_shortfalls);
        let verdict = if self.proved_optimal { "proved" } else { "did not prove" };
        let proof = (solver == Solver::Exact.name()).then(|| format!("exact {verdict} the optimum."));
        proof.into_iter().chain((short > 0).then(|| format!("{solver} left a job short in {short} of its plans.")))
    }
}

impl Spread {
    fn of(mut values: Vec<f64>) -> Option<Self> {
        values.sort_by(f64::total_cmp);
        let (min, max, count) = (*values.first()?, *values.last()?, values.len());
        Some(Self { median: values[(count - 1) / 2].midpoint(values[count / 2]), min, max })
    }

    fn text(self, decimals: usize) -> String {
        let furthest = format!("{:.decimals$}", (self.max - self.median).max(self.median - self.min));
        let spread =
            if furthest.trim_matches(['0', '.']).is_empty() { String::new() } else { format!(" ±{furthest}") };
        format!("{:.decimals$}{spread}", self.median)
    }
}

pub fn text(tables: &[Table], seeds: u64) -> String {
    let mut lines = Vec::new();
    for table in tables {
        let headings = [table.title].into_iter().chain(COLUMNS.map(|column| column.1)).map(str::to_owned).collect();
        let grid: Vec<Vec<String>> = [headings].into_iter().chain(table.rows.iter().map(Row::texts)).collect();
        let width = |column: usize| grid.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        for row in &grid {
            let cells: Vec<_> =
                row.iter().enumerate().map(|(column, cell)| format!("{cell:0$}", width(column))).collect();
            lines.push(cells.join("  ").trim_end().to_owned());
        }
        lines.extend(table.rows.iter().flat_map(Row::notes).chain([String::new()]));
    }
    lines.push(format!(
        "Median over the seeds ({seeds}), ± the furthest from it. The bill is net of the feed-in credit."
    ));
    lines.push("Savings are against the unscheduled bill without PV.".to_owned());
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_is_the_median_and_the_furthest_value_from_it() {
        let text = |values: &[f64]| Spread::of(values.to_vec()).map(|spread| spread.text(1));
        assert_eq!(text(&[9.0, 1.0, 2.0]).unwrap(), "2.0 ±7.0");
        assert_eq!(text(&[4.0, 1.0, 2.0, 3.0]).unwrap(), "2.5 ±1.5");
        assert_eq!(text(&[2.0, 2.01]).unwrap(), "2.0");
        assert_eq!(text(&[]), None);
    }
}
