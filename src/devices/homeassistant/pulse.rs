//! Whether a grid meter that shows no change is still alive. Home Assistant keeps a dead one's last value.

use std::time::{Duration, Instant};

use crate::model::units::Kw;

/// No house draws exactly the same for longer.
const LONGEST_STILL: Duration = Duration::from_hours(1);
/// Home Assistant tells of reports that change nothing only once a minute.
const SHORTEST_PATIENCE: Duration = Duration::from_mins(2);
/// A device in the cloud may show a change this long after the meter did.
const LATEST_NEWS: Duration = Duration::from_mins(3);
/// A battery or an inverter can hold the grid this near to zero, whatever the house does.
const HELD: Kw = Kw(0.05);

#[derive(Clone, Copy, Debug)]
pub struct Pulse {
    last_sign: Instant,
    /// It reports even when nothing has changed.
    is_regular: bool,
    /// Since its last sign, something in the house has changed that it should have shown.
    has_missed_a_change: bool,
}

impl Pulse {
    pub fn new(now: Instant) -> Self {
        Self { last_sign: now, is_regular: false, has_missed_a_change: false }
    }

    pub fn note_sign(&mut self, at: Instant) {
        if at > self.last_sign {
            (self.last_sign, self.has_missed_a_change) = (at, false);
        }
    }

    pub fn note_report_without_change(&mut self, at: Instant) {
        self.is_regular = true;
        self.note_sign(at);
    }

    pub fn note_change_elsewhere(&mut self, now: Instant) {
        self.has_missed_a_change |= now > self.last_sign + LATEST_NEWS;
    }

    /// `must_import` says that the loads draw more than sun and battery can give. `life` is that of a reading.
    pub fn is_alive(self, shown: Kw, must_import: bool, life: Duration, now: Instant) -> bool {
        if self.is_regular {
            return now < self.last_sign + life.max(SHORTEST_PATIENCE);
        }
        if shown.abs() < HELD {
            return !must_import || now < self.last_sign + LATEST_NEWS;
        }
        !self.has_missed_a_change && now < self.last_sign + LONGEST_STILL
    }
}
