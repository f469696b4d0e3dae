//! What the home's meters report.

use chrono::TimeDelta;

use super::moment::{Moment, Sensed, Streak};
use crate::model::device::{Reading, Subject};
use crate::model::time::Time;
use crate::model::units::{Amps, Kw};

/// A meter jitters if it resolves single watts, and this many readings in a row differ a little, each soon after the last.
const JITTERS_AFTER: u32 = 10;
const FINE: Kw = Kw(0.009);
const A_LITTLE: Kw = Kw(0.2);
const SOON: TimeDelta = TimeDelta::minutes(4);

#[derive(Debug, Default)]
pub struct House {
    pub grid: Sensed<Kw>,
    pub phases: [Sensed<Amps>; 3],
    pub pv: Sensed<Kw>,
    /// A meter that jitters and then repeats itself is stuck, and its repeats are no readings.
    pub meter_jitters: bool,
    heard_phases: [bool; 3],
    last_grid: Option<Kw>,
    repeats: u32,
    small_changes: u32,
    silence: Streak,
    listening: Streak,
}

impl House {
    pub fn new(meter_jitters: bool) -> Self {
        Self { meter_jitters, ..Self::default() }
    }

    /// Returns whether the reading is believed.
    pub fn hear(&mut self, subject: &Subject, reading: Reading, now: Time) -> bool {
        match (subject, reading) {
            (Subject::Grid, Reading::Power(power)) => self.hear_grid(power, now),
            (Subject::Grid, Reading::PhaseCurrent { phase, current }) if self.repeats == 0 => {
                self.phases.get_mut(phase).into_iter().for_each(|sensed| sensed.set(current, now));
                self.heard_phases.get_mut(phase).into_iter().for_each(|was_heard| *was_heard = true);
            }
            (Subject::Pv, Reading::Power(power)) => self.pv.set(power, now),
            _ => {}
        }
        !(self.repeats > 0 && matches!((subject, reading), (Subject::Grid, Reading::Power(_))))
    }

    fn hear_grid(&mut self, power: Kw, now: Time) {
        let change = self.last_grid.replace(power).map(|last| (power - last).abs());
        let is_soon = self.grid.taken_at().is_some_and(|last| last < now && now <= last + SOON);
        let is_small = is_soon && change.is_some_and(|change| change > Kw::ZERO && change < A_LITTLE);
        self.small_changes = if is_small { self.small_changes.saturating_add(1) } else { 0 };
        self.meter_jitters |= self.small_changes >= JITTERS_AFTER && change <= Some(FINE);
        // A meter that rests and then moves again is coarser than it seemed.
        self.meter_jitters &= self.repeats < JITTERS_AFTER || change == Some(Kw::ZERO);
        // An inverter that holds the grid at zero may show exactly that for hours.
        let is_repeat = self.meter_jitters && change == Some(Kw::ZERO) && power != Kw::ZERO;
        self.repeats = if is_repeat { self.repeats.saturating_add(1) } else { 0 };
        if !is_repeat {
            self.grid.set(power, now);
        }
    }

    pub fn expire_readings(&mut self, moment: &Moment, life: TimeDelta) {
        [&mut self.grid, &mut self.pv].into_iter().for_each(|power| power.expire(moment, life));
        self.phases.iter_mut().for_each(|current| current.expire(moment, life));
        self.listening.note(true, moment.now);
        self.silence.note(self.grid.get().is_none(), moment.now);
    }

    /// The grid meter has been swapped for another, of which nothing is known.
    pub fn forget_meter(&mut self) {
        (self.meter_jitters, self.heard_phases) = Default::default();
    }

    pub fn phases_heard(&self) -> usize {
        self.heard_phases.iter().filter(|was_heard| **was_heard).count()
    }

    /// The grid's power is unknown, and not only because the daemon has just started.
    pub fn is_meter_silent(&self, moment: &Moment, life: TimeDelta) -> bool {
        self.silence.lasted(moment, life)
    }

    /// Every device has had time to report since the start.
    pub fn is_settled(&self, moment: &Moment, life: TimeDelta) -> bool {
        self.listening.lasted(moment, life)
    }

    pub fn shift(&mut self, by: TimeDelta) {
        [&mut self.grid, &mut self.pv].into_iter().for_each(|power| power.shift(by));
        self.phases.iter_mut().for_each(|current| current.shift(by));
        self.silence = Streak::default();
    }
}
