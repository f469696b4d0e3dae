//! The `[planner]` table.

use super::section::Section;
use crate::control::Planning;
use crate::model::time::SlotLength;
use crate::model::units::Money;
use crate::planner::{Solver, Weights};

/// What an hour of waiting is worth, in euros.
const PRIORITIES: &[(&str, f64)] = &[("savings", 0.0), ("balanced", BALANCED), ("comfort", 0.05)];
const BALANCED: f64 = 0.002;
const REPLAN_GAIN: f64 = 0.01;

/// `per_euro` is roughly how much of the home's currency makes a euro.
pub fn read(root: &Section, per_euro: f64) -> Planning {
    let defaults = Planning {
        slot: None,
        nightly: Default::default(),
        weights: Weights { wait: BALANCED * per_euro, ..Weights::default() },
        solver: Solver::Auto,
        seed: 0,
        effort: 1.0,
        replan_gain: Money(REPLAN_GAIN * per_euro),
    };
    let Some(planner) = root.section("planner") else { return defaults };
    let wait = planner.choice("priority", PRIORITIES).map_or(defaults.weights.wait, |wait| wait * per_euro);
    let mut weights = Weights { wait, ..defaults.weights };
    if let Some(raw) = planner.section("weights") {
        if planner.has("priority") && raw.has("wait") {
            planner.complain("priority", "priority and weights.wait both set the worth of waiting; keep one");
        }
        weights = Weights {
            cost: raw.number("cost", 0.0..=1000.0).unwrap_or(weights.cost),
            wait: raw.number("wait", 0.0..=1000.0).unwrap_or(weights.wait),
            peak: raw.number("peak", 0.0..=10_000.0).unwrap_or(weights.peak),
        };
    }
    let slot =
        |minutes| SlotLength::from_minutes(minutes).ok_or_else(|| "is not a slot length; use 15, 30 or 60".to_owned());
    Planning {
        slot: planner.parse("slot_minutes", slot),
        nightly: planner.parse("schedule", |text: String| text.parse()).unwrap_or(defaults.nightly),
        weights,
        solver: planner.choice("solver", &Solver::ALL.map(|solver| (solver.name(), solver))).unwrap_or(defaults.solver),
        seed: planner.whole("seed", 0..=i64::from(u32::MAX)).unwrap_or(defaults.seed),
        effort: planner.number("effort", 0.01..=100.0).unwrap_or(defaults.effort),
        replan_gain: planner.number("replan_gain", 0.0..=10_000.0).map_or(defaults.replan_gain, Money),
    }
}
