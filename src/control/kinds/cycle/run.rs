//! One run of a programme as it was measured, and what can be learned from it.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::control::planning::Shape;
use crate::model::load::Cycle;
use crate::model::units::{Kw, Kwh, in_hours};

const TRACE_STEP: TimeDelta = TimeDelta::minutes(10);
const LONGEST_TRACE: usize = 72;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Run {
    pub ran: TimeDelta,
    /// How far into the run power was last seen; none if it never was.
    pub drew_until: Option<TimeDelta>,
    pub idle_for: TimeDelta,
    /// Watt-hours in each `TRACE_STEP`.
    trace: Vec<f32>,
    /// The part of `ran` for which there was no power reading.
    unmeasured: TimeDelta,
    /// It was found running or switched on by hand, so its start was not seen and there may be no programme at all.
    pub adopted: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Learned {
    run: TimeDelta,
    /// Mean power in each `TRACE_STEP`.
    profile: Vec<Kw>,
}

pub fn expected_shape(cycle: &Cycle, rating: Kw, learned: Option<&Learned>) -> Shape {
    match learned {
        // The next programme may be a longer one, so learning never shortens the estimate.
        Some(learned) => Shape {
            run: learned.run.max(cycle.run),
            step: TRACE_STEP,
            powers: learned.profile[..].into(),
            reserve: Some(rating),
        },
        None if cycle.profile.is_empty() => Shape::steady(cycle.run, rating),
        None => Shape {
            run: cycle.run,
            step: cycle.run / i32::try_from(cycle.profile.len()).unwrap_or(i32::MAX),
            powers: cycle.profile[..].into(),
            reserve: None,
        },
    }
}

impl Run {
    pub fn new(adopted: bool) -> Self {
        Self { adopted, ..Self::default() }
    }

    /// A negative `length` takes back time that was only assumed.
    pub fn count(&mut self, length: TimeDelta, measured: Option<Kw>, idle_power: Kw) {
        let before = self.ran;
        self.ran = (self.ran + length).max(TimeDelta::zero());
        match measured {
            _ if length < TimeDelta::zero() => {}
            None => self.unmeasured += length,
            Some(power) if power > idle_power => (self.drew_until, self.idle_for) = (Some(self.ran), TimeDelta::zero()),
            Some(_) => self.idle_for += length,
        }
        measured.into_iter().for_each(|power| self.record(before, power));
    }

    /// Adds `power` to the trace from `from` up to `self.ran`.
    fn record(&mut self, mut from: TimeDelta, power: Kw) {
        while from < self.ran {
            let step = from.num_seconds() / TRACE_STEP.num_seconds();
            let to = self.ran.min(TimeDelta::seconds((step + 1) * TRACE_STEP.num_seconds()));
            let Some(index) = usize::try_from(step).ok().filter(|index| *index < LONGEST_TRACE) else { return };
            self.trace.resize(self.trace.len().max(index + 1), 0.0);
            self.trace[index] += (power * (to - from)).watt_hours() as f32;
            from = to;
        }
    }

    /// The shape of a finished cycle, if it was measured from its start and is long enough to be a programme.
    pub fn lesson(&self) -> Option<Learned> {
        let run = self.drew_until.filter(|run| *run >= TRACE_STEP * 2)?;
        let steps = (in_hours(run) / in_hours(TRACE_STEP)).ceil() as usize;
        let whole = !self.adopted && self.unmeasured * 10 < run && steps <= LONGEST_TRACE;
        let mean = |watt_hours: &f32| Kwh::from_watt_hours(watt_hours.round().into()) / TRACE_STEP;
        whole.then(|| Learned { run, profile: self.trace.iter().take(steps).map(mean).collect() })
    }
}
