//! The power that a run is expected to draw over its course.

use std::sync::Arc;

use chrono::TimeDelta;

use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh};

/// How long something of unknown length is assumed to go on.
const A_WHILE: TimeDelta = TimeDelta::minutes(15);

#[derive(Clone, Debug)]
pub struct Shape {
    pub run: TimeDelta,
    pub step: TimeDelta,
    pub powers: Arc<[Kw]>,
    /// What to keep free under the import limit, where the powers are only means of some past programme.
    pub reserve: Option<Kw>,
}

impl Shape {
    pub fn steady(run: TimeDelta, power: Kw) -> Self {
        Self { run, step: run, powers: [power].into(), reserve: None }
    }

    pub fn for_a_while(power: Kw) -> Self {
        Self::steady(A_WHILE, power)
    }

    pub fn steady_power(&self) -> Option<Kw> {
        if let [power] = *self.powers { Some(power) } else { None }
    }

    /// Its steps for a run that starts at `start`.
    pub fn steps(&self, start: Time) -> impl Iterator<Item = (Span, Kw)> {
        let whole = Span::starting(start, self.run);
        (0..).zip(self.powers.iter()).filter_map(move |(index, power)| {
            Some((Span::starting(start + self.step * index, self.step).intersection(whole)?, *power))
        })
    }

    /// The energy, and the room that it needs, within `part` of a run that starts at `start`.
    pub fn within(&self, start: Time, part: Span) -> (Kwh, Kw) {
        let touched = self.steps(start).filter_map(|(span, power)| Some((span.intersection(part)?, power)));
        let (energy, peak) = touched.fold((Kwh::ZERO, Kw::ZERO), |(energy, peak), (span, power)| {
            (energy + power * span.length(), peak.max(power))
        });
        let running = Span::starting(start, self.run).intersection(part).is_some();
        (energy, self.reserve.filter(|_| running).map_or(peak, |reserve| reserve.max(peak)))
    }

    /// The step in which a run is after `ran`.
    pub fn step_at(&self, ran: TimeDelta) -> usize {
        (ran.num_milliseconds() / self.step.num_milliseconds().max(1)) as usize
    }
}
