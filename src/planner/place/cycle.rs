//! An uninterruptible job: try every start.

use super::{Costs, Placement, Scratch, Site};
use crate::planner::model::{Cycle, SLACK};

/// Infinite where the cycle does not fit.
pub fn costs_by_start(site: &Site, cycle: &Cycle, costs: &impl Costs) -> Vec<f64> {
    let cost = |(step, start): (usize, usize)| {
        let course = cycle.course(start);
        let end = step + course.kw.len();
        let highest = course.kw.iter().zip(&course.surge).map(|(kw, surge)| kw + surge);
        match site.room.get(step..end) {
            Some(room) if highest.zip(room).all(|(kw, room)| kw <= room + SLACK) => {
                let own = site.own_cost(start, course.kw.iter().sum());
                costs.cycle_cost(start, &course.kw) + own + site.ending[end]
            }
            _ => f64::INFINITY,
        }
    };
    site.window.clone().enumerate().map(cost).collect()
}

pub fn best(site: &Site, cycle: &Cycle, costs: &impl Costs, scratch: &mut Scratch) -> Placement {
    scratch.work += (10 * site.window.len() * cycle.course(site.window.end).kw.len()) as f64;
    let ceiling = if site.task.worth.is_some() { 0.0 } else { f64::INFINITY };
    let starts = costs_by_start(site, cycle, costs).into_iter().zip(site.window.clone());
    let best = starts.filter(|(cost, _)| *cost < ceiling).min_by(|a, b| a.0.total_cmp(&b.0));
    best.map(|(_, start)| Placement { start, kw: cycle.course(start).kw.clone() }).unwrap_or_default()
}
