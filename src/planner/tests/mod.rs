//! Tests of the planner as a whole, and the small problems that they share.

mod battery;
mod brute_force;
mod checker;
mod files;
mod properties;
mod reasons;
mod replans;
mod rules;

use serde_json::{Value, json};

use super::plan::Shortfall;
use super::*;

/// Hourly slots at these prices, with no sun and no base load unless `extra` has those keys.
fn problem(prices: &[f64], jobs: Value, extra: Value) -> Problem {
    Problem::from_json(&file(prices, jobs, extra).to_string()).unwrap()
}

fn file(prices: &[f64], jobs: Value, extra: Value) -> Value {
    let zeros = vec![0.0; prices.len()];
    let plain = json!({"version": 1, "slot_minutes": 60, "import_price": prices, "export_price": zeros,
        "pv_kw": zeros, "base_kw": zeros, "jobs": jobs});
    merged(plain, extra)
}

fn merged(mut base: Value, extra: Value) -> Value {
    base.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
    base
}

fn job(id: &str, kind: Value, extra: Value) -> Value {
    merged(merged(json!({"id": id, "earliest": 0, "deadline": 99}), kind), extra)
}

fn cycle(id: &str, profile: &[f64], extra: Value) -> Value {
    job(id, json!({"kind": "uninterruptible", "profile_kw": profile}), extra)
}

fn heater(id: &str, kw: f64, slots: usize, extra: Value) -> Value {
    job(id, json!({"kind": "interruptible", "power_kw": kw, "slots": slots}), extra)
}

fn car(kwh: f64, min: f64, max: f64, extra: Value) -> Value {
    job("car", json!({"kind": "variable", "energy_kwh": kwh, "min_kw": min, "max_kw": max}), extra)
}

/// 4 kWh, empty, 2 kW each way and lossless, unless `extra` says otherwise.
fn battery(extra: Value) -> Value {
    let plain = json!({"capacity_kwh": 4, "initial_kwh": 0, "final_kwh": 0, "max_charge_kw": 2, "max_discharge_kw": 2,
        "efficiency": 1});
    merged(plain, extra)
}

pub fn one_slot_job() -> Problem {
    problem(&[0.3, 0.1], json!([heater("pump", 1.0, 1, json!({}))]), json!({}))
}

/// A day with sun and a job of each kind.
pub fn household() -> Problem {
    let prices: Vec<f64> = (0..24).map(|t| 0.2 + 0.01 * f64::from(t * 7 % 11)).collect();
    let sun: Vec<f64> = (0..24).map(|t| (4.0 - 0.7 * (f64::from(t) - 12.0).abs()).max(0.0)).collect();
    let jobs = json!([
        cycle("washer", &[2.0, 0.3], json!({"earliest": 7})),
        cycle("dryer", &[2.4], json!({"earliest": 7, "after": "washer"})),
        heater("boiler", 2.0, 5, json!({"min_on": 2, "min_off": 2})),
        heater("pool", 0.8, 7, json!({})),
        car(20.0, 1.4, 7.0, json!({"earliest": 10})),
    ]);
    problem(&prices, jobs, json!({"pv_kw": sun, "import_limit_kw": 8, "weights": {"wait": 0.005}}))
}

#[track_caller]
fn planned_with(problem: &Problem, options: &Options) -> Plan {
    let plan = solve(problem, options).unwrap();
    assert_eq!(plan.fallback, None);
    plan
}

#[track_caller]
fn planned(problem: &Problem) -> Plan {
    planned_with(problem, &Options::default())
}

fn rounded(power: &[Kw]) -> Vec<f64> {
    power.iter().map(|kw| (kw.0 * 1e3).round() / 1e3).collect()
}

/// Each job's powers, to the watt.
fn powers(plan: &Plan) -> Vec<Vec<f64>> {
    plan.jobs.iter().map(|job| rounded(&job.power_kw)).collect()
}

fn causes(plan: &Plan) -> Vec<(&str, f64, Cause)> {
    let watt_hours = |shortfall: &Shortfall| (shortfall.missing_kwh.0 * 1e3).round() / 1e3;
    plan.shortfalls.iter().map(|shortfall| (shortfall.id.as_str(), watt_hours(shortfall), shortfall.cause)).collect()
}
