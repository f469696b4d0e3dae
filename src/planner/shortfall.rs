//! Names what is to blame when a job is not fully served.

use std::ops::Range;

use super::figures::Delivery;
use super::model::{Model, Shape};
use super::place::{Indifferent, Scratch, Site};
use super::plan::{Cause, Shortfall};
use super::problem::Problem;
use super::state::State;
use crate::model::units::Kwh;

/// Less than a watt-hour is rounding.
const NEGLIGIBLE_KWH: f64 = 1e-3;

pub fn shortfalls(problem: &Problem, model: &Model, state: &State, deliveries: &[Delivery]) -> Vec<Shortfall> {
    let shortfall = |(index, got): (usize, &Delivery)| {
        let job = &problem.jobs[index];
        let need = job.energy(problem.slot_hours()).0;
        let missing = need - got.kwh;
        let whole_cycle = matches!(model.tasks[index].shape, Shape::Cycle(_)) && !got.span.is_empty();
        (job.max_price.is_none() && !whole_cycle && missing > NEGLIGIBLE_KWH).then(|| {
            let cause = cause(model, state, index);
            let reason = format!("{missing:.2} of {need:.2} kWh do not fit: {}", words(problem, index, cause));
            Shortfall { id: job.id.clone(), missing_kwh: Kwh(missing), cause, reason }
        })
    };
    deliveries.iter().enumerate().filter_map(shortfall).collect()
}

/// Adds the job's constraints one by one, and blames the one that takes most.
fn cause(model: &Model, state: &State, job: usize) -> Cause {
    let task = &model.tasks[job];
    let mut others = state.clone();
    others.lift(model, job);
    let fits = |window: Range<usize>, in_group: bool| {
        let room = |t| if in_group && others.group_is_busy(model, task, t) { -1.0 } else { f64::INFINITY };
        Site::new(model, task, window, room).best(&Indifferent, &mut Scratch::default()).total()
    };
    let alone = fits(task.window.clone(), false);
    let in_window = if let Shape::Switched(job) = &task.shape {
        // A window shorter than the shortest run is still the window's fault.
        if task.window.len() < job.min_on { alone } else { job.slots.min(task.window.len()) as f64 * job.kw }
    } else {
        alone
    };
    let stages = [
        (Cause::Window, in_window),
        (Cause::OwnRules, alone),
        (Cause::Predecessor, fits(others.window(model, job), false)),
        (Cause::Group, fits(others.window(model, job), true)),
        (Cause::ImportLimit, state.placement(job).total()),
    ];
    let (mut left, mut worst) = (task.need, (0.0, Cause::Window));
    for (cause, fitting) in stages {
        if left - fitting > worst.0 {
            worst = (left - fitting, cause);
        }
        left = left.min(fitting);
    }
    worst.1
}

fn words(problem: &Problem, job: usize, cause: Cause) -> String {
    let job = &problem.jobs[job];
    match cause {
        Cause::Window => "its window is too short".into(),
        Cause::OwnRules => "its minimum on and off times or its cap on starts allow no more".into(),
        Cause::Predecessor => format!("it must wait for {}", job.after.as_deref().unwrap_or_default()),
        Cause::Group => format!("other loads of the group {} need the time", job.group.as_deref().unwrap_or_default()),
        Cause::ImportLimit => match problem.import_limit_kw {
            Some(limit) => format!("the import limit of {} kW leaves no room", (limit.0 * 100.0).round() / 100.0),
            None => "the import limit leaves no room".into(),
        },
    }
}
