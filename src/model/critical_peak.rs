//! A supplier's notice that power will be very dear for a while.

use super::series::{Point, Series};
use super::time::Time;
use super::units::Price;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CriticalPeak {
    /// The import price as on the bill.
    Announce(Point<Price>),
    /// Calls off all that lies ahead.
    Cancel,
}

impl CriticalPeak {
    /// Changes `Market::critical`. What has passed stays, since it is booked.
    pub fn apply(self, events: &mut Series<Price>, now: Time) {
        match self {
            Self::Announce(event) => events.insert(event),
            Self::Cancel => {
                *events = events.points().iter().map(|event| Point { end: event.end.min(now), ..*event }).collect();
            }
        }
    }
}
