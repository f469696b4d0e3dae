//! The home without a planner: each job as early as it may, at full power, with no limit and an idle battery.

use std::ops::Range;

use super::figures::{Delivery, figures};
use super::job::{Job, JobKind, Profile};
use super::plan::{Figures, Schedule};
use super::problem::Problem;
use super::validate::ProblemError;

pub fn unscheduled(problem: &Problem) -> Result<Figures, ProblemError> {
    problem.validate()?;
    let jobs = at_once(problem);
    let deliveries: Vec<_> = jobs.iter().map(|power| Delivery::of(power, problem.slot_hours())).collect();
    Ok(figures(problem, &Schedule { jobs, battery: vec![0.0; problem.slots()] }, &deliveries))
}

/// The slots of each job, which may reach past the problem's last.
pub(super) fn spans(problem: &Problem) -> Vec<Range<usize>> {
    let before: Vec<_> = problem.jobs.iter().map(|job| problem.predecessor(job)).collect();
    let span = |index: usize| {
        let chain: Vec<usize> = std::iter::successors(Some(index), |&link| before[link]).collect();
        chain.iter().rev().fold(0..0, |previous: Range<usize>, &link| {
            let job = &problem.jobs[link];
            let start = previous.end.max(job.earliest);
            start..start.saturating_add(length(job, start, problem.slot_hours()))
        })
    };
    (0..problem.jobs.len()).map(span).collect()
}

/// Each job's power in each slot.
pub(super) fn at_once(problem: &Problem) -> Vec<Vec<f64>> {
    let power = |(job, span): (&Job, Range<usize>)| {
        let in_slot = |t| if span.contains(&t) { power(job, span.start, t, problem.slot_hours()) } else { 0.0 };
        (0..problem.slots()).map(in_slot).collect()
    };
    problem.jobs.iter().zip(spans(problem)).map(power).collect()
}

fn shape<'a>(job: &Job, start: usize, profile: &'a Profile, opening: &'a Option<Profile>) -> &'a Profile {
    opening.as_ref().filter(|_| start == job.earliest).unwrap_or(profile)
}

fn length(job: &Job, start: usize, hours: f64) -> usize {
    match &job.kind {
        JobKind::Uninterruptible { profile, opening } => shape(job, start, profile, opening).profile_kw.len(),
        JobKind::Interruptible { slots, .. } => *slots,
        JobKind::Variable { energy_kwh, max_kw, .. } => (energy_kwh.0 / (max_kw.0 * hours) - 1e-9).ceil() as usize,
    }
}

fn power(job: &Job, start: usize, slot: usize, hours: f64) -> f64 {
    match &job.kind {
        JobKind::Uninterruptible { profile, opening } => shape(job, start, profile, opening).profile_kw[slot - start].0,
        JobKind::Interruptible { power_kw, .. } => power_kw.0,
        JobKind::Variable { energy_kwh, max_kw, .. } => {
            (energy_kwh.0 / hours - (slot - start) as f64 * max_kw.0).min(max_kw.0)
        }
    }
}
