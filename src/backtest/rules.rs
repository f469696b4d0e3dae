//! The two ways that need no planner: each job at once, and each job in its own cheapest hours.

use chrono::TimeDelta;

use super::history::Quarter;
use crate::control::{Demand, Manner};
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Money};

/// When a job draws what, in order of time.
pub type Runs = Vec<(Span, Kw)>;

/// Places each job after the one that it follows, and leaves room for those that follow it.
pub fn place_each(demands: &[Demand], place: impl Fn(&Demand, Span) -> Runs) -> Vec<Runs> {
    let leaders = |index: usize| std::iter::successors(demands[index].after, |leader| demands[*leader].after);
    let mut order: Vec<usize> = (0..demands.len()).collect();
    order.sort_by_key(|index| leaders(*index).take(demands.len()).count());
    let mut spans: Vec<Span> = demands.iter().map(|demand| demand.span).collect();
    for &index in order.iter().rev() {
        if let Some(leader) = demands[index].after {
            spans[leader].end = spans[leader].end.min(spans[index].end - demands[index].work);
        }
    }
    let mut placed = vec![Runs::new(); demands.len()];
    for index in order {
        let free_from = demands[index].after.and_then(|leader| end_of(&placed[leader]));
        let span = spans[index];
        placed[index] = place(&demands[index], Span { start: span.start.max(free_from.unwrap_or(span.start)), ..span });
    }
    placed
}

pub fn end_of(runs: &Runs) -> Option<Time> {
    runs.last().map(|(span, _)| span.end)
}

/// The whole job at full power from `start` on.
pub fn started_at(demand: &Demand, start: Time) -> Runs {
    match &demand.manner {
        Manner::Cycle(shape) => shape.steps(start).collect(),
        _ => vec![(Span::starting(start, demand.work), demand.load.power)],
    }
}

/// It knows the import prices of the window, and nothing of the sun, the other loads or the import limit.
pub fn cheapest_hours(demand: &Demand, span: Span, quarters: &[Quarter]) -> Runs {
    let mut open: Vec<(Span, &Quarter)> =
        quarters.iter().filter_map(|quarter| Some((quarter.span.intersection(span)?, quarter))).collect();
    if span.length() <= demand.work {
        return started_at(demand, span.start);
    }
    if matches!(demand.manner, Manner::Cycle(_)) {
        let cost = |runs: &Runs| {
            let costs = runs.iter().flat_map(|(run, power)| {
                open.iter().map(move |(part, quarter)| *power * part.overlap(*run) * quarter.import)
            });
            // Rounding must not put a start later than an equally cheap one.
            (costs.sum::<Money>().0 * 1e9).round() as i64
        };
        let starts = open.iter().map(|(part, _)| part.start).filter(|start| *start + demand.work <= span.end);
        return starts.map(|start| started_at(demand, start)).min_by_key(cost).unwrap_or_default();
    }
    open.sort_by(|(_, a), (_, b)| a.import.0.total_cmp(&b.import.0));
    let (mut runs, mut left) = (Runs::new(), demand.work);
    for (part, _) in open {
        let length = part.length().min(left);
        runs.extend((length > TimeDelta::zero()).then(|| (Span::starting(part.start, length), demand.load.power)));
        left -= length;
    }
    runs.sort_by_key(|(run, _)| run.start);
    runs
}
