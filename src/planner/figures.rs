//! A plan's figures, worked out from its powers alone.

use std::ops::Range;

use super::plan::{Figures, Schedule};
use super::problem::{Battery, Problem};
use super::unscheduled;
use crate::model::units::{Kw, Kwh, Money, Percent};

/// What one job gets.
#[derive(Clone, Debug)]
pub struct Delivery {
    /// From its first slot to its last; empty if it does not run.
    pub span: Range<usize>,
    pub kwh: f64,
}

impl Delivery {
    pub fn of(power: &[f64], slot_hours: f64) -> Self {
        let start = power.iter().position(|kw| *kw > 0.0).unwrap_or(0);
        let end = power.iter().rposition(|kw| *kw > 0.0).map_or(0, |last| last + 1);
        Self { span: start..end, kwh: power.iter().sum::<f64>() * slot_hours }
    }
}

/// The stretches of slots in which the power is above zero.
pub fn runs(power: &[f64]) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for t in (0..power.len()).filter(|&t| power[t] > 0.0) {
        match runs.last_mut() {
            Some(run) if run.end == t => run.end += 1,
            _ => runs.push(t..t + 1),
        }
    }
    runs
}

/// Grid power with the jobs, before the battery acts.
pub fn house(problem: &Problem, jobs: &[Vec<f64>]) -> Vec<f64> {
    let with_jobs = |(t, idle): (usize, f64)| idle + jobs.iter().map(|power| power[t]).sum::<f64>();
    problem.idle_grid().into_iter().enumerate().map(with_jobs).collect()
}

/// The change in the battery's content from one slot at this power.
pub fn stored_kwh(battery: &Battery, kw: f64, slot_hours: f64) -> f64 {
    slot_hours * if kw > 0.0 { kw * battery.efficiency } else { kw / battery.efficiency }
}

pub fn figures(problem: &Problem, schedule: &Schedule, deliveries: &[Delivery]) -> Figures {
    let hours = problem.slot_hours();
    let grid: Vec<f64> = house(problem, &schedule.jobs).iter().zip(&schedule.battery).map(|(a, b)| a + b).collect();
    let import: Vec<f64> = grid.iter().map(|kw| kw.max(0.0)).collect();
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let peak = problem.peak_intervals().into_iter().map(|interval| mean(&import[interval])).fold(0.0, f64::max);
    let bill: f64 = grid.iter().enumerate().map(|(t, kw)| problem.slot_bill(t, *kw)).sum();
    let credit: f64 = grid.iter().enumerate().map(|(t, kw)| problem.slot_bill(t, kw.min(0.0))).sum();
    let wait_hours = waiting_slots(problem, deliveries) as f64 * hours;
    let money = bill + battery_cost(problem, &schedule.battery) - optional_worth(problem, deliveries);
    let (weights, rise) = (problem.weights, (peak - problem.peak_so_far_kw.0).max(0.0));
    Figures {
        objective: weights.cost * money + weights.wait * wait_hours + weights.peak * rise,
        bill: Money(bill),
        wait_hours,
        par: if peak > 1e-9 { import.iter().copied().fold(0.0, f64::max) / mean(&import) } else { 0.0 },
        peak_kw: Kw(peak),
        import_kwh: Kwh(import.iter().sum::<f64>() * hours),
        export_credit: Money(0.0 - credit),
        self_consumption_percent: self_consumption(problem, &grid),
        grid_kw: grid.into_iter().map(Kw).collect(),
    }
}

/// Nobody waits for an optional job.
fn waiting_slots(problem: &Problem, deliveries: &[Delivery]) -> usize {
    let jobs = problem.jobs.iter().zip(deliveries).zip(unscheduled::spans(problem));
    let needed = jobs.filter(|((job, _), _)| job.max_price.is_none());
    needed.map(|((_, delivery), prompt)| delivery.span.end.saturating_sub(prompt.end)).sum()
}

fn optional_worth(problem: &Problem, deliveries: &[Delivery]) -> f64 {
    problem.jobs.iter().zip(deliveries).map(|(job, got)| job.max_price.unwrap_or_default().0 * got.kwh).sum()
}

/// Wear, less the worth of what is left over.
fn battery_cost(problem: &Problem, power: &[f64]) -> f64 {
    let Some(battery) = &problem.battery else { return 0.0 };
    let hours = problem.slot_hours();
    let given: f64 = power.iter().map(|kw| (-kw).max(0.0) * hours).sum();
    let left = battery.initial_kwh.0 + power.iter().map(|kw| stored_kwh(battery, *kw, hours)).sum::<f64>();
    given * battery.wear_per_kwh.0 - (left - battery.final_kwh.0).max(0.0) * battery.end_value_per_kwh.0
}

fn self_consumption(problem: &Problem, grid: &[f64]) -> Option<Percent> {
    let sun = problem.pv_kw.iter().map(|pv| pv.0.max(0.0));
    let made: f64 = sun.clone().sum();
    let exported: f64 = sun.zip(grid).map(|(pv, kw)| (-kw).clamp(0.0, pv)).sum();
    (made > 0.0).then(|| Percent(100.0 * (1.0 - exported / made)))
}
