//! A machine that runs a programme while it has power, and resumes after a cut.

use chrono::TimeDelta;

use super::truth::LoadTruth;
use crate::model::load::Cycle;
use crate::model::time::Span;
use crate::model::units::Kw;

#[derive(Clone, Debug)]
pub struct Machine {
    /// Each step's end, counted from the start, and its power.
    steps: Vec<(TimeDelta, Kw)>,
    /// None while nobody has started it.
    elapsed: Option<TimeDelta>,
}

impl Machine {
    pub fn new(cycle: &Cycle, power: Kw, programme: Option<Vec<(TimeDelta, Kw)>>) -> Self {
        let steps = match programme {
            Some(programme) => {
                let ends = programme.into_iter().scan(TimeDelta::zero(), |end, (length, power)| {
                    *end += length;
                    Some((*end, power))
                });
                ends.collect()
            }
            None if cycle.profile.is_empty() => vec![(cycle.run, power)],
            None => (1..)
                .zip(&cycle.profile)
                .map(|(step, power)| (cycle.run * step / cycle.profile.len() as i32, *power))
                .collect(),
        };
        Self { steps, elapsed: None }
    }

    pub fn start(&mut self) {
        self.elapsed.get_or_insert_default();
    }

    /// None unless it is in mid-cycle.
    pub fn progress(&self) -> Option<TimeDelta> {
        self.elapsed.filter(|elapsed| !elapsed.is_zero())
    }

    pub fn power(&self) -> Kw {
        self.step().map_or(Kw::ZERO, |(_, power)| power)
    }

    pub fn time_to_next_step(&self) -> Option<TimeDelta> {
        Some(self.step()?.0 - self.elapsed?)
    }

    pub fn run(&mut self, powered: Span, truth: &mut LoadTruth) {
        let Some(elapsed) = &mut self.elapsed else { return };
        if elapsed.is_zero() {
            truth.cycles_started.push(powered.start);
        }
        *elapsed += powered.length();
        if self.step().is_none() {
            self.elapsed = None;
            truth.cycles_finished.push(powered.end);
        }
    }

    fn step(&self) -> Option<(TimeDelta, Kw)> {
        let elapsed = self.elapsed?;
        self.steps.iter().copied().find(|(end, _)| *end > elapsed)
    }
}
