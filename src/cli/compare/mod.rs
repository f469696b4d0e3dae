//! `wattwhen compare`

mod charts;
mod study;
mod table;

use std::path::{Path, PathBuf};

use chrono::NaiveDate;

use super::failure::{Failure, Outcome, print, print_json};
use super::plan::day_problem;
use super::solve::{Budget, read_problem};
use crate::config::Config;
use crate::planner::Problem;
use study::Scenario;

#[derive(Debug, clap::Args)]
#[group(id = "input", required = true, multiple = false, args = ["file", "config"])]
pub struct Args {
    /// A problem, as JSON
    file: Option<PathBuf>,
    /// A home's configuration file, in place of a problem
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The home's day; today if left out
    #[arg(long, value_name = "YYYY-MM-DD", conflicts_with = "file")]
    date: Option<NaiveDate>,
    /// How many seeds each solver runs with; exact runs once
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..=100))]
    seeds: u64,
    #[command(flatten)]
    budget: Budget,
    /// Write SVG charts into this folder
    #[arg(long, value_name = "FOLDER")]
    charts: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Outcome {
    let problem = args.problem()?;
    if let Some(folder) = &args.charts {
        std::fs::create_dir_all(folder).map_err(|error| Failure::Input(unwritable(folder, &error)))?;
    }
    let scenarios = study::run(&problem, args.seeds, &args.budget).map_err(Failure::input)?;
    let tables = table::tables(&scenarios);
    if args.json { print_json(&tables) } else { print(table::text(&tables, args.seeds)) }?;
    let Some(folder) = &args.charts else { return Ok(()) };
    scenarios.iter().try_for_each(|scenario| write_charts(folder, scenario, &args.budget))
}

impl Args {
    fn problem(&self) -> Result<Problem, Failure> {
        match (&self.file, &self.config) {
            (Some(file), _) => read_problem(file),
            (None, Some(config)) => day_problem(&Config::load(config)?, self.date),
            (None, None) => Err(Failure::input("name a problem file, or a home with --config")),
        }
    }
}

fn write_charts(folder: &Path, scenario: &Scenario, budget: &Budget) -> Outcome {
    let frontier = scenario.frontier(budget).map_err(Failure::other)?;
    charts::all(scenario, &frontier).into_iter().try_for_each(|(name, chart)| {
        let path = folder.join(format!("{}-{name}.svg", scenario.key));
        std::fs::write(&path, format!("{chart}\n")).map_err(|error| Failure::Other(unwritable(&path, &error)))
    })
}

fn unwritable(path: &Path, error: &std::io::Error) -> String {
    format!("{}: cannot write charts there: {error}; name another folder with --charts", path.display())
}
