//! Instants, spans and slots. All are in UTC; `calendar` holds the rules of local time.

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

pub type Time = DateTime<Utc>;

/// From `start` up to, but not including, `end`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Span {
    pub start: Time,
    pub end: Time,
}

impl Span {
    pub fn new(start: Time, end: Time) -> Self {
        Self { start, end }
    }

    pub fn starting(start: Time, length: TimeDelta) -> Self {
        Self { start, end: start + length }
    }

    pub fn length(self) -> TimeDelta {
        self.end - self.start
    }

    pub fn contains(self, time: Time) -> bool {
        self.start <= time && time < self.end
    }

    pub fn intersection(self, other: Span) -> Option<Span> {
        let shared = Span::new(self.start.max(other.start), self.end.min(other.end));
        (shared.start < shared.end).then_some(shared)
    }

    pub fn overlap(self, other: Span) -> TimeDelta {
        self.intersection(other).map_or(TimeDelta::zero(), Span::length)
    }
}

/// The step of a plan. Slots are counted from the Unix epoch, so no clock change moves them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SlotLength {
    Quarter,
    Half,
    Hour,
}

impl SlotLength {
    pub fn from_minutes(minutes: i64) -> Option<Self> {
        [Self::Quarter, Self::Half, Self::Hour].into_iter().find(|length| i64::from(length.minutes()) == minutes)
    }

    pub fn minutes(self) -> u32 {
        match self {
            Self::Quarter => 15,
            Self::Half => 30,
            Self::Hour => 60,
        }
    }

    pub fn duration(self) -> TimeDelta {
        TimeDelta::minutes(self.minutes().into())
    }

    /// The slot that contains `time`.
    pub fn slot_at(self, time: Time) -> Span {
        let seconds = time.timestamp();
        let start = seconds - seconds.rem_euclid(i64::from(self.minutes()) * 60);
        Span::starting(DateTime::from_timestamp(start, 0).unwrap_or(time), self.duration())
    }

    /// Every slot that `span` touches, in order.
    pub fn slots_over(self, span: Span) -> impl Iterator<Item = Span> {
        std::iter::successors(Some(self.slot_at(span.start)), move |slot| {
            Some(Span::starting(slot.end, self.duration()))
        })
        .take_while(move |slot| slot.start < span.end)
    }
}

/// Reads an RFC 3339 time that a test spells out.
#[cfg(test)]
pub fn at(text: &str) -> Time {
    DateTime::parse_from_rfc3339(text).unwrap().to_utc()
}
