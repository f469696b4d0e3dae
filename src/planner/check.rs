//! The checker. It reads only the problem and the powers, and shares no logic with any solver.

use std::ops::Range;

use super::figures::{Delivery, house, runs, stored_kwh};
use super::job::{Job, JobKind, Profile};
use super::plan::Schedule;
use super::problem::{Battery, Problem};

/// In kW and kWh.
const TOLERANCE: f64 = 1e-4;

type Verdict<T = ()> = Result<T, &'static str>;

/// How one job uses the slots.
struct Usage {
    delivery: Delivery,
    /// A cycle also holds the slots in which it pauses.
    holds: Vec<Range<usize>>,
    /// From the start of its span.
    surge: Vec<f64>,
}

fn require(holds: bool, rule: &'static str) -> Verdict {
    if holds { Ok(()) } else { Err(rule) }
}

/// What each job gets, or the first rule that is broken. A job may get less than it needs.
pub fn check(problem: &Problem, schedule: &Schedule) -> Result<Vec<Delivery>, String> {
    let whole = |power: &Vec<f64>| power.len() == problem.slots() && power.iter().all(|kw| kw.is_finite());
    let complete = schedule.jobs.len() == problem.jobs.len() && schedule.jobs.iter().all(whole);
    require(complete && whole(&schedule.battery), "a power is missing or not finite")?;
    let named = |job: &Job, rule: &str| format!("{}: {rule}", job.id);
    let jobs = problem.jobs.iter().zip(&schedule.jobs);
    let usages = jobs.map(|(job, power)| usage(problem, job, power).map_err(|rule| named(job, rule)));
    let usages = usages.collect::<Result<Vec<_>, _>>()?;
    for (index, job) in problem.jobs.iter().enumerate() {
        let ties = among_others(problem, index, &usages).and_then(|()| stays_on(problem, index, schedule));
        ties.map_err(|rule| named(job, rule))?;
    }
    supply(problem, schedule, &usages)?;
    Ok(usages.into_iter().map(|usage| usage.delivery).collect())
}

fn usage(problem: &Problem, job: &Job, power: &[f64]) -> Verdict<Usage> {
    require(power.iter().all(|kw| *kw >= 0.0), "its power is negative")?;
    let hours = problem.slot_hours();
    let mut usage = Usage { delivery: Delivery::of(power, hours), holds: runs(power), surge: Vec::new() };
    if usage.holds.is_empty() {
        return Ok(usage);
    }
    let mut on = power.iter().filter(|kw| **kw > 0.0);
    match &job.kind {
        JobKind::Uninterruptible { profile, opening } => {
            let shape = |start| opening.as_ref().filter(|_| start == job.earliest).unwrap_or(profile);
            let start = (job.earliest..=usage.delivery.span.start).rfind(|&start| follows(power, start, shape(start)));
            let start = start.ok_or("it does not follow its profile")?;
            usage.delivery.span = start..start + shape(start).profile_kw.len();
            usage.holds = vec![usage.delivery.span.clone()];
            usage.surge = shape(start).surge();
        }
        JobKind::Interruptible { power_kw, slots, min_on, min_off, max_starts, running } => {
            require(on.clone().count() <= *slots, "it runs too long")?;
            require(on.all(|kw| (kw - power_kw.0).abs() <= TOLERANCE), "its power is wrong")?;
            let was_on_until = running.map(|_| job.earliest);
            let started = switching(&usage.holds, was_on_until, *min_on.min(slots), *min_off)?;
            require(max_starts.is_none_or(|most| started <= most), "it starts too often")?;
        }
        JobKind::Variable { energy_kwh, min_kw, max_kw } => {
            let range = min_kw.0 - TOLERANCE..=max_kw.0 + TOLERANCE;
            require(on.clone().all(|kw| range.contains(kw)), "its power is out of range")?;
            let excess = usage.delivery.kwh - energy_kwh.0;
            // Tight room may force a needed job into more slots than the fewest, and so above its energy.
            let fewest = (on.clone().count() - 1) as f64 * max_kw.0 * hours < energy_kwh.0;
            let at_floor = on.all(|kw| *kw <= min_kw.0 + TOLERANCE) && excess < min_kw.0 * hours;
            let unavoidable = at_floor && (fewest || job.max_price.is_none());
            require(excess <= TOLERANCE || unavoidable, "it gets too much energy")?;
        }
    }
    let span = &usage.delivery.span;
    require(job.earliest <= span.start && span.end <= job.deadline, "it runs outside its window")?;
    Ok(usage)
}

fn follows(power: &[f64], start: usize, profile: &Profile) -> bool {
    let wanted = |t: usize| t.checked_sub(start).and_then(|step| profile.profile_kw.get(step)).map_or(0.0, |kw| kw.0);
    start + profile.profile_kw.len() <= power.len() && power.iter().enumerate().all(|(t, kw)| *kw == wanted(t))
}

/// The number of starts, if all runs and pauses are long enough.
fn switching(runs: &[Range<usize>], mut on_until: Option<usize>, min_on: usize, min_off: usize) -> Verdict<usize> {
    let mut starts = 0;
    for run in runs {
        if on_until != Some(run.start) {
            require(run.len() >= min_on, "a run is too short")?;
            require(on_until.is_none_or(|end| run.start.saturating_sub(end) >= min_off), "a pause is too short")?;
            starts += 1;
        }
        on_until = Some(run.end);
    }
    Ok(starts)
}

fn same_group(one: &Job, other: &Job) -> bool {
    one.group.is_some() && one.group == other.group
}

fn among_others(problem: &Problem, index: usize, usages: &[Usage]) -> Verdict {
    let (job, own) = (&problem.jobs[index], &usages[index]);
    if let Some(first) = problem.predecessor(job).filter(|_| !own.holds.is_empty()) {
        let first = &usages[first].delivery.span;
        require(!first.is_empty() && first.end <= own.delivery.span.start, "it does not wait for the job before it")?;
    }
    let mates = (0..index).filter(|&other| same_group(job, &problem.jobs[other]));
    let mut theirs = mates.flat_map(|other| &usages[other].holds);
    let clash = theirs.any(|a| own.holds.iter().any(|b| a.start < b.end && b.start < a.end));
    require(!clash, "it shares a slot with a job of its group")
}

/// The slots in which a running job must stay on.
fn promised(problem: &Problem, job: &Job) -> Range<usize> {
    let window = problem.window(job);
    match job.kind {
        JobKind::Interruptible { running: Some(stay), slots, .. } => {
            window.start..window.start + stay.min(slots).min(window.len())
        }
        _ => 0..0,
    }
}

/// Only the base load and other jobs that must stay on may push a running job out early.
fn stays_on(problem: &Problem, index: usize, schedule: &Schedule) -> Verdict {
    let job = &problem.jobs[index];
    let JobKind::Interruptible { power_kw, .. } = job.kind else { return Ok(()) };
    let Some(t) = promised(problem, job).find(|&t| schedule.jobs[index][t] == 0.0) else { return Ok(()) };
    let others = problem.jobs.iter().zip(&schedule.jobs);
    let mut staying = others.filter(|(other, power)| power[t] > 0.0 && promised(problem, other).contains(&t));
    let taken = problem.base_kw[t].0 - problem.pv_kw[t].0 + staying.clone().map(|(_, power)| power[t]).sum::<f64>();
    let pushed_out = taken + power_kw.0 > problem.limit(t) || staying.any(|(other, _)| same_group(job, other));
    require(pushed_out, "it stops although it must stay on")
}

fn supply(problem: &Problem, schedule: &Schedule, usages: &[Usage]) -> Verdict {
    let house = house(problem, &schedule.jobs);
    let mut room: Vec<f64> = house.iter().enumerate().map(|(t, kw)| problem.limit(t) - kw).collect();
    let mut drawing: Vec<bool> = schedule.battery.iter().map(|kw| *kw > TOLERANCE).collect();
    for (usage, power) in usages.iter().zip(&schedule.jobs) {
        for (step, t) in usage.delivery.span.clone().enumerate() {
            let surge = usage.surge.get(step).copied().unwrap_or(0.0);
            room[t] -= surge;
            drawing[t] |= power[t] + surge > 0.0;
        }
    }
    let safe = (0..problem.slots()).all(|t| !drawing[t] || schedule.battery[t] <= room[t] + TOLERANCE);
    require(safe, "the import limit is exceeded")?;
    match &problem.battery {
        Some(battery) => storage(battery, &schedule.battery, &house, &room, problem.slot_hours()),
        None => require(schedule.battery.iter().all(|kw| *kw == 0.0), "there is no battery"),
    }
}

fn storage(battery: &Battery, power: &[f64], house: &[f64], room: &[f64], hours: f64) -> Verdict {
    let capacity = battery.capacity_kwh.0;
    let (mut level, mut reachable) = (battery.initial_kwh.0, battery.initial_kwh.0);
    for ((&kw, &house), &room) in power.iter().zip(house).zip(room) {
        let most = battery.max_charge_kw.0.min(if battery.grid_charge { f64::INFINITY } else { (-house).max(0.0) });
        let least = -battery.max_discharge_kw.0.min(if battery.grid_export { f64::INFINITY } else { house.max(0.0) });
        require((least - TOLERANCE..=most + TOLERANCE).contains(&kw), "the battery's power is out of range")?;
        level += stored_kwh(battery, kw, hours);
        require((-TOLERANCE..=capacity + TOLERANCE).contains(&level), "the battery's level is out of range")?;
        reachable = (reachable + stored_kwh(battery, room.clamp(least, most), hours)).clamp(0.0, capacity);
    }
    require(level >= battery.final_kwh.0.min(reachable) - TOLERANCE, "the battery ends too low")
}
