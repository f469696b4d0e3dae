//! When a source is to be asked: publication times, back-off and quotas.

use chrono::{DateTime, NaiveTime, TimeDelta};
use serde::{Deserialize, Serialize};

use super::memory::fingerprint;
use super::service::{MARKET_ZONE, Quota, Rhythm};
use crate::model::calendar::{local_date, resolve};
use crate::model::time::Time;

pub const LONGEST_HOLD: TimeDelta = TimeDelta::days(1);
/// A complete day is still read again, since services correct their figures.
const RECHECK: TimeDelta = TimeDelta::hours(12);
/// How late a publication may be before a fallback is asked.
const GRACE: TimeDelta = TimeDelta::minutes(90);
const MOST_JITTER: TimeDelta = TimeDelta::minutes(5);

/// What is remembered of one source.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct State {
    pub last_try: Option<Time>,
    pub last_success: Option<Time>,
    /// Where the data that is unbroken from the last reply's moment ends.
    pub until: Option<Time>,
    /// The earliest moment for which data is still owed.
    pub owed_since: Option<Time>,
    pub error: Option<String>,
    /// Tries in a row that failed, or that are still under way.
    pub failures: u32,
    /// Those of the failures that the service counted against its quota.
    pub costly_failures: u32,
    /// Replies in a row that lacked a day which was due.
    pub misses: u32,
    /// The service asked not to be called before this.
    pub hold: Option<Time>,
    /// Sixteen bits of a hash of the key that was last tried: enough to notice a new key, and too few to give it away.
    pub key_mark: u16,
}

impl State {
    /// The failures of another key are no reason to make this one wait.
    pub fn with_key(self, key_mark: u16) -> Self {
        if key_mark != self.key_mark && self.failures > 0 {
            Self { key_mark, last_try: None, error: None, failures: 0, costly_failures: 0, ..self }
        } else {
            Self { key_mark, ..self }
        }
    }

    /// A state from the future was written under a wrong clock, and would block the source until that day.
    pub fn unless_future(self, now: Time) -> Self {
        if self.last_try.max(self.last_success) > Some(now + TimeDelta::hours(1)) { Self::default() } else { self }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Pace {
    pub rhythm: Rhythm,
    pub scarce: bool,
    /// Differs from home to home, so that they do not all call at once.
    pub seed: u64,
}

impl Pace {
    /// `urgent` asks for fresh data ahead of the rhythm.
    pub fn due(self, state: &State, urgent: bool, now: Time) -> Time {
        let Some(tried) = state.last_try else { return now };
        let jitter = self.jitter(tried);
        let stretch = |wait: TimeDelta| wait + (wait / 5).min(MOST_JITTER) * jitter / 1000;
        let due = match self.rhythm {
            _ if self.scarce && state.costly_failures > 0 => {
                let costly = back_off(TimeDelta::seconds(10), 8, state.costly_failures, TimeDelta::hours(3));
                tried + stretch(costly.max(after_failures(state)))
            }
            Rhythm::Every(interval) if urgent && self.scarce && state.failures == 0 => tried + interval / 4,
            _ if urgent => tried,
            _ if state.failures > 0 => tried + stretch(after_failures(state)),
            Rhythm::Every(interval) => tried + stretch(interval),
            Rhythm::DayAhead(_) if state.misses > 0 => {
                tried + stretch(back_off(TimeDelta::minutes(5), 2, state.misses, TimeDelta::minutes(30)))
            }
            Rhythm::DayAhead(at) => {
                let published = publication(at, state.until.unwrap_or(tried)).max(tried);
                published.min(tried + RECHECK) + TimeDelta::seconds(1) + MOST_JITTER * jitter / 1000
            }
        };
        state.hold.map_or(due, |hold| due.max(hold))
    }

    /// Whether data that ends at `until` lacks a day that should be out by now.
    pub fn is_late(self, until: Time, now: Time) -> bool {
        matches!(self.rhythm, Rhythm::DayAhead(at) if publication(at, until) <= now)
    }

    /// Thousandths, the same for the same try, so that a due time holds still.
    fn jitter(self, tried: Time) -> i32 {
        (fingerprint(&format!("{tried:?}{}", self.seed)) % 1000) as i32
    }
}

/// From when a source no longer gives enough, so that the next in line is needed.
pub fn falls_short(rhythm: Option<Rhythm>, is_forecast: bool, state: &State, now: Time) -> Time {
    let (Some(until), Some(success)) = (state.until, state.last_success) else { return now };
    let running_out = until - TimeDelta::hours(6);
    match rhythm {
        Some(Rhythm::DayAhead(at)) => publication(at, until) + GRACE,
        Some(Rhythm::Every(interval)) if is_forecast => running_out.min(success + interval * 2 + GRACE),
        _ => running_out,
    }
}

/// When the market day that contains `time` is published.
fn publication(at: NaiveTime, time: Time) -> Time {
    resolve(MARKET_ZONE, (local_date(MARKET_ZONE, time) - TimeDelta::days(1)).and_time(at))
}

fn after_failures(state: &State) -> TimeDelta {
    back_off(TimeDelta::seconds(3), 2, state.failures, TimeDelta::minutes(20))
}

fn back_off(first: TimeDelta, growth: i32, tries: u32, longest: TimeDelta) -> TimeDelta {
    (1..tries.min(16)).fold(first, |wait, _| (wait * growth).min(longest))
}

/// The calls made to one service in its current window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    window: i64,
    pub calls: u32,
}

impl Usage {
    /// A clock that steps back over the start of the window does not refill it; one that was far ahead does.
    pub fn as_of(self, quota: Quota, now: Time) -> Self {
        let window = now.timestamp().div_euclid(quota.window.num_seconds());
        if (window..=window + 1).contains(&self.window) { self } else { Self { window, calls: 0 } }
    }

    /// When the quota refills, if it has no room for `calls` more.
    pub fn blocks_until(self, quota: Quota, calls: u32) -> Option<Time> {
        let refill = DateTime::from_timestamp((self.window + 1) * quota.window.num_seconds(), 0);
        refill.filter(|_| self.calls.saturating_add(calls) > quota.calls)
    }
}
