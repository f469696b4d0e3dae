//! A stand-in for a job that is out of the plan, so that those placed before it leave it what it needs most.

use std::ops::Range;

use super::market::{Market, Outlook};
use super::model::{Model, Shape, Variable, greater, lesser};
use super::place::{Costs, Placement};
use super::state::State;

/// It takes power in any of its slots in which a kW costs it less than `price`.
pub struct Bid {
    pub job: usize,
    pub slots: Range<usize>,
    pub min_kw: f64,
    pub max_kw: f64,
    pub price: f64,
}

impl Bid {
    /// The bid with which a placed job would take about as much as it has. `lean` is from 0 for low to 1 for high.
    pub fn new(model: &Model, state: &State, outlook: &Outlook, job: usize, lean: f64) -> Option<Self> {
        let (task, placement) = (&model.tasks[job], state.placement(job));
        let (min_kw, max_kw) = match task.shape {
            Shape::Switched(job) if !placement.kw.is_empty() => (job.kw, job.kw),
            Shape::Variable(job) if !placement.kw.is_empty() => (job.min, job.max),
            _ => return None,
        };
        let window = state.window(model, job);
        let slots = window.start..if model.wait > 0.0 { placement.span().end } else { window.end };
        let market = Market::new(model, state, outlook, slots.clone());
        let price = |t: usize, change: f64| {
            let fits = change < 0.0 || state.load[t] + change <= model.limit[t] + outlook.help(model, state, t);
            if fits { market.cost(t, change) / change } else { f64::INFINITY }
        };
        let (dearest, next) = match &task.shape {
            Shape::Variable(job) => variable_margins(job, placement, slots.clone(), price),
            _ => switched_margins(max_kw, placement, slots.clone(), price),
        };
        Some(Self { job, slots, min_kw, max_kw, price: dearest + lean * lesser(next - dearest, model.scale) })
    }

    pub fn is_elastic(&self) -> bool {
        self.min_kw < self.max_kw
    }
}

/// The price in the last slot that the job would take if it had no rules, and in the first that it would not.
fn switched_margins(
    kw: f64,
    placement: &Placement,
    slots: Range<usize>,
    price: impl Fn(usize, f64) -> f64,
) -> (f64, f64) {
    let mut prices: Vec<f64> = slots.map(|t| price(t, if placement.at(t) > 0.0 { -kw } else { kw })).collect();
    let taken = placement.kw.iter().filter(|kw| **kw > 0.0).count();
    let (_, dearest, rest) = prices.select_nth_unstable_by(taken - 1, f64::total_cmp);
    (*dearest, rest.iter().copied().fold(f64::INFINITY, lesser))
}

/// The price of the dearest kW that the job has, and of the cheapest that it could add.
fn variable_margins(
    job: &Variable,
    placement: &Placement,
    slots: Range<usize>,
    price: impl Fn(usize, f64) -> f64,
) -> (f64, f64) {
    let nudge = job.max / 100.0;
    slots.fold((f64::NEG_INFINITY, f64::INFINITY), |(dearest, next), t| {
        let kw = placement.at(t);
        if kw == 0.0 {
            return (dearest, lesser(next, price(t, job.min)));
        }
        let less = price(t, if kw - nudge > job.min { -nudge } else { -kw });
        (greater(dearest, less), if kw + nudge < job.max { lesser(next, price(t, nudge)) } else { next })
    })
}
