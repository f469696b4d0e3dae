//! How often a relay or a battery's mode has changed, and how often it still may.

use chrono::{DateTime, TimeDelta};
use serde::{Deserialize, Serialize};

use super::moment::Moment;
use crate::model::time::Time;

struct Limit {
    period: TimeDelta,
    most: usize,
    /// Once only this many are left, they are kept for deadlines and the fuse.
    reserve: usize,
}

const MOST_A_DAY: usize = 40;
const LIMITS: [Limit; 2] = [
    Limit { period: TimeDelta::hours(1), most: 6, reserve: 2 },
    Limit { period: TimeDelta::days(1), most: MOST_A_DAY, reserve: 10 },
];

/// The latest changes, in seconds since 1970, oldest first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Wear(Vec<i64>);

impl Wear {
    pub fn note_change(&mut self, now: Time) {
        let day_ago = (now - TimeDelta::days(1)).timestamp();
        self.0.retain(|time| *time >= day_ago);
        self.0.push(now.timestamp());
        self.0.drain(..self.0.len().saturating_sub(MOST_A_DAY));
    }

    /// The device may carry it out only now.
    pub fn postpone_last_change(&mut self, now: Time) {
        self.0.pop();
        self.note_change(now);
    }

    /// Leaving the safe state takes two changes, as the way back must stay open.
    pub fn allows(&self, changes: usize, moment: &Moment) -> bool {
        LIMITS.iter().all(|limit| self.has_left(limit, changes, moment))
    }

    /// No more changes should be made only to save money.
    pub fn is_running_low(&self, moment: &Moment) -> bool {
        !LIMITS.iter().all(|limit| self.has_left(limit, limit.reserve + 1, moment))
    }

    pub fn shift(&mut self, by: TimeDelta) {
        self.0.iter_mut().for_each(|time| *time += by.num_seconds());
    }

    fn has_left(&self, limit: &Limit, changes: usize, moment: &Moment) -> bool {
        let in_the_way = self.0.iter().rev().nth(limit.most - changes);
        in_the_way
            .and_then(|time| DateTime::from_timestamp(*time, 0))
            .is_none_or(|time| moment.reached(time + limit.period))
    }
}
