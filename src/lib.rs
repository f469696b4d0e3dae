//! wattwhen decides when a home's appliances, car and battery use electricity.
//!
//! The product is the `wattwhen` program; this library is its body.

mod backtest;
mod chart;
mod cli;
mod config;
mod control;
mod daemon;
mod devices;
mod finder;
mod forecast;
mod homeassistant;
mod ledger;
mod links;
mod model;
mod mqtt;
mod planner;
mod requests;
mod sim;
mod sources;
mod store;
mod text;
mod tls;
mod web;

pub use cli::main;

/// The objective of the default plan for a problem file's text. It is here for `benches/`, and may change.
#[doc(hidden)]
pub fn bench_objective(problem: &str) -> Option<f64> {
    let problem = planner::Problem::from_json(problem).ok()?;
    Some(planner::solve(&problem, &planner::Options::default()).ok()?.figures.objective)
}
