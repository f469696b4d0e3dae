//! A car's state of charge, and whether it can be believed.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::control::moment::Moment;
use crate::model::time::{Span, Time};
use crate::model::units::Percent;

/// A sleeping car is silent for hours.
const READING_LIFE: TimeDelta = TimeDelta::hours(18);
/// A cloud service may repeat a state of charge for this long after it has ceased to be true.
const LAG: TimeDelta = TimeDelta::hours(1);
/// A car that was away for less has not been driven far.
const SHORTEST_TRIP: TimeDelta = TimeDelta::minutes(30);
/// A reading may be this old when the car is plugged in, as it may have stood in the drive.
const OLDEST_ARRIVAL: TimeDelta = TimeDelta::hours(3);
/// So much charge must show in the reading.
const NOTABLE: Percent = Percent(3.0);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Charge {
    read: Percent,
    /// What has gone in since `read` was new, and when the last of it did.
    gained: Percent,
    gained_at: Time,
    changed_at: Time,
    heard_at: Time,
    /// It came from the broker's memory, and is of unknown age.
    is_retained: bool,
    trust: Trust,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Trust {
    Believed,
    /// It is too old, until it is heard again.
    Stale,
    /// It should have changed and has not, so repeating it proves nothing.
    Stuck,
}

impl Charge {
    pub fn hear(known: Option<Self>, read: Percent, is_retained: bool, now: Time) -> Self {
        let trust = Trust::Believed;
        let fresh =
            Self { read, gained: Percent::ZERO, gained_at: now, changed_at: now, heard_at: now, is_retained, trust };
        match known.filter(|known| known.read == read) {
            None => fresh,
            // A broker repeats the last word of a source that died long ago.
            Some(known) if is_retained => known,
            Some(known) => {
                let is_stuck = known.trust == Trust::Stuck || (known.gained >= NOTABLE && now >= known.gained_at + LAG);
                Self { heard_at: now, is_retained, trust: if is_stuck { Trust::Stuck } else { trust }, ..known }
            }
        }
    }

    /// The last reading, plus what has gone in since.
    pub fn last_known(self) -> Percent {
        (self.read + self.gained).min(Percent(100.0))
    }

    pub fn believed(self) -> Option<Percent> {
        (self.trust == Trust::Believed).then(|| self.last_known())
    }

    pub fn gain(&mut self, gain: Percent, now: Time) {
        (self.gained, self.gained_at) = ((self.gained + gain).max(Percent::ZERO), now);
    }

    pub fn expire(&mut self, moment: &Moment) {
        if self.trust == Trust::Believed && moment.reached(self.heard_at + READING_LIFE) {
            self.trust = Trust::Stale;
        }
    }

    /// The car is back, and was probably driven while it was `away`.
    pub fn note_return(&mut self, away: Span) {
        if away.length() < SHORTEST_TRIP {
            return;
        }
        if self.changed_at < away.start + LAG.min(away.length() / 2) {
            self.trust = Trust::Stuck;
        } else if self.is_retained || self.heard_at + OLDEST_ARRIVAL < away.end {
            self.trust = Trust::Stale;
        }
    }

    pub fn shift(&mut self, by: TimeDelta) {
        [&mut self.gained_at, &mut self.changed_at, &mut self.heard_at].into_iter().for_each(|time| *time += by);
    }
}
