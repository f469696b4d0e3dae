//! Refuses a problem that makes no sense or is too large. One that merely does not fit is no error.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use serde::Deserialize;
use serde_json::Value;

use super::job::{Job, JobKind, Profile};
use super::problem::{Battery, Problem};
use crate::text::excerpt;

const MOST_SLOTS: usize = 1000;
const MOST_JOBS: usize = 500;
const MOST_JOB_SLOTS: usize = 1_000_000;
/// Beyond this, rounding errors would reach the checker's tolerance.
const LARGEST: f64 = 1e6;
const SIGNED: RangeInclusive<f64> = -LARGEST..=LARGEST;
const UNSIGNED: RangeInclusive<f64> = 0.0..=LARGEST;
const POSITIVE: RangeInclusive<f64> = 0.001..=LARGEST;

/// Why a problem has no plan at all.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct ProblemError(pub(super) String);

type Verdict = Result<(), String>;

impl Problem {
    /// Reads and validates a problem file.
    pub fn from_json(text: &str) -> Result<Self, ProblemError> {
        let again = |error| {
            let mut value = serde_json::from_str(text).map_err(|_| unreadable(text, &error))?;
            drop_points(&mut value);
            // Only the first error knows its place, but it may be about a point that is gone now.
            let about_point = error.to_string().contains("floating point");
            Self::deserialize(value).map_err(|second| unreadable(text, if about_point { &second } else { &error }))
        };
        let problem: Self = serde_json::from_str(text).or_else(again).map_err(ProblemError)?;
        problem.validate()?;
        Ok(problem)
    }

    pub(super) fn validate(&self) -> Result<(), ProblemError> {
        let parts = [size, series, settings, jobs, order];
        parts.iter().try_for_each(|part| part(self)).map_err(ProblemError)
    }
}

/// Many programs write a count as `3.0`.
fn drop_points(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(drop_points),
        Value::Object(keys) => keys.values_mut().for_each(drop_points),
        _ => {
            if let Some(whole) = value.as_f64().filter(|number| number.fract() == 0.0 && UNSIGNED.contains(number)) {
                *value = Value::from(whole as u64);
            }
        }
    }
}

fn unreadable(text: &str, error: &serde_json::Error) -> String {
    let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
    let rest = line.get(error.column().saturating_sub(1)..).unwrap_or_default();
    let place = format!("line {} column {}", error.line(), error.column());
    let cause = error.to_string();
    if text.trim().is_empty() {
        "it is empty; a problem is a JSON object".into()
    } else if ["NaN", "Inf", "inf"].iter().any(|word| rest.starts_with(word)) || cause.contains("out of range") {
        format!("{place}: this number is not finite; write an ordinary number")
    } else {
        // The cause quotes the file, which may hold anything.
        let cause = cause.trim_end_matches(&format!(" at {place}")).chars().filter(|c| !c.is_control());
        let cause: String = cause.take(400).collect();
        if error.line() == 0 { cause } else { format!("{place}: {cause}") }
    }
}

fn require(holds: bool, complaint: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(complaint()) }
}

fn within(key: &str, value: f64, range: RangeInclusive<f64>) -> Verdict {
    require(range.contains(&value), || {
        format!("{key} is {value:?}; it must be a finite number from {} to {}", range.start(), range.end())
    })
}

fn list(key: &str, values: impl Iterator<Item = f64>, range: RangeInclusive<f64>) -> Verdict {
    match values.enumerate().find(|(_, value)| !range.contains(value)) {
        Some((index, value)) => within(&format!("{key}[{index}]"), value, range),
        None => Ok(()),
    }
}

fn size(problem: &Problem) -> Verdict {
    let (version, slots, jobs) = (problem.version, problem.slots(), problem.jobs.len());
    require(version == 1, || format!("version is {version}, but this program reads version 1"))?;
    require(slots > 0, || "import_price is empty; give one price per slot".into())?;
    require(slots <= MOST_SLOTS, || format!("it has {slots} slots, and the limit is {MOST_SLOTS}; use longer slots"))?;
    require(jobs <= MOST_JOBS, || format!("it has {jobs} jobs, and the limit is {MOST_JOBS}; split it"))
}

fn series(problem: &Problem) -> Verdict {
    let mut lists: Vec<(&str, Vec<f64>)> = vec![
        ("import_price", problem.import_price.iter().map(|price| price.0).collect()),
        ("export_price", problem.export_price.iter().map(|price| price.0).collect()),
    ];
    let limits = problem.slot_limits_kw.iter().map(|limits| ("slot_limits_kw", limits));
    let powers = [("pv_kw", &problem.pv_kw), ("base_kw", &problem.base_kw)].into_iter().chain(limits);
    lists.extend(powers.map(|(key, powers)| (key, powers.iter().map(|kw| kw.0).collect())));
    lists.into_iter().try_for_each(|(key, values)| {
        let (length, slots) = (values.len(), problem.slots());
        require(length == slots, || {
            format!("{key} has length {length}, but import_price has length {slots}; give one value per slot")
        })?;
        list(key, values.into_iter(), SIGNED)
    })
}

fn settings(problem: &Problem) -> Verdict {
    within("slot_minutes", f64::from(problem.slot_minutes), 1.0..=1440.0)?;
    within("import_limit_kw", problem.import_limit_kw.unwrap_or_default().0, UNSIGNED)?;
    within("weights.cost", problem.weights.cost, UNSIGNED)?;
    within("weights.wait", problem.weights.wait, UNSIGNED)?;
    within("weights.peak", problem.weights.peak, UNSIGNED)?;
    within("peak_so_far_kw", problem.peak_so_far_kw.0, UNSIGNED)?;
    within("peak_interval", problem.peak_interval as f64, 1.0..=MOST_SLOTS as f64)?;
    problem.battery.as_ref().map_or(Ok(()), battery).map_err(|cause| format!("battery.{cause}"))
}

fn battery(battery: &Battery) -> Verdict {
    within("capacity_kwh", battery.capacity_kwh.0, UNSIGNED)?;
    within("initial_kwh", battery.initial_kwh.0, 0.0..=battery.capacity_kwh.0)?;
    within("final_kwh", battery.final_kwh.0, UNSIGNED)?;
    within("max_charge_kw", battery.max_charge_kw.0, UNSIGNED)?;
    within("max_discharge_kw", battery.max_discharge_kw.0, UNSIGNED)?;
    within("efficiency", battery.efficiency, 0.1..=1.0)?;
    within("wear_per_kwh", battery.wear_per_kwh.0, UNSIGNED)?;
    within("end_value_per_kwh", battery.end_value_per_kwh.0, SIGNED)
}

fn about(job: &Job, cause: &str) -> String {
    format!("job \"{}\": {cause}", excerpt(&job.id))
}

fn jobs(problem: &Problem) -> Verdict {
    problem.jobs.iter().try_for_each(|job| numbers(job).map_err(|cause| about(job, &cause)))
}

fn numbers(job: &Job) -> Verdict {
    within("max_price", job.max_price.unwrap_or_default().0, SIGNED)?;
    match &job.kind {
        JobKind::Uninterruptible { profile: usual, opening } => {
            profile(usual)?;
            opening.as_ref().map_or(Ok(()), profile).map_err(|cause| format!("opening.{cause}"))
        }
        JobKind::Interruptible { power_kw, slots, .. } => {
            within("power_kw", power_kw.0, POSITIVE)?;
            within("slots", *slots as f64, 0.0..=MOST_JOB_SLOTS as f64)
        }
        JobKind::Variable { energy_kwh, min_kw, max_kw } => {
            within("energy_kwh", energy_kwh.0, UNSIGNED)?;
            within("max_kw", max_kw.0, POSITIVE)?;
            within("min_kw", min_kw.0, 0.0..=max_kw.0)
        }
    }
}

fn profile(profile: &Profile) -> Verdict {
    let length = profile.profile_kw.len();
    require(length <= MOST_SLOTS, || format!("profile_kw has {length} slots, and the limit is {MOST_SLOTS}"))?;
    list("profile_kw", profile.profile_kw.iter().map(|kw| kw.0), UNSIGNED)?;
    require(profile.profile_kw.iter().any(|kw| kw.0 > 0.0), || "profile_kw needs a value above 0".into())?;
    let Some(peaks) = &profile.peak_kw else { return Ok(()) };
    require(peaks.len() == length, || format!("peak_kw has length {}, but profile_kw has {length}", peaks.len()))?;
    list("peak_kw", peaks.iter().map(|kw| kw.0), UNSIGNED)
}

fn order(problem: &Problem) -> Verdict {
    let mut by_id = HashMap::new();
    for job in &problem.jobs {
        let fresh = by_id.insert(&job.id, job).is_none();
        require(fresh, || about(job, "this id is a duplicate; give each job its own"))?;
    }
    for job in &problem.jobs {
        let mut link = job;
        for _ in &problem.jobs {
            let Some(id) = &link.after else { break };
            let unknown = || about(link, &format!("after names \"{}\", but no job has that id", excerpt(id)));
            link = by_id.get(id).ok_or_else(unknown)?;
            require(link.id != job.id, || about(job, "after leads back to it in a cycle; remove one link"))?;
        }
    }
    Ok(())
}
