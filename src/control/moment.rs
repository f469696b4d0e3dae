//! The one "now" of a step, and the earliest time at which anything wants another look.

use std::cell::Cell;

use chrono::TimeDelta;

use crate::model::time::Time;

#[derive(Debug)]
pub struct Moment {
    pub now: Time,
    wake: Cell<Time>,
}

impl Moment {
    pub fn new(now: Time, latest_wake: Time) -> Self {
        Self { now, wake: Cell::new(latest_wake) }
    }

    /// Whether `time` has come. If it has not, the controller wakes then, so no timer can be forgotten.
    pub fn reached(&self, time: Time) -> bool {
        self.wake_at(time);
        time <= self.now
    }

    pub fn wake_at(&self, time: Time) {
        if time > self.now {
            self.wake.set(self.wake.get().min(time));
        }
    }

    pub fn wake(&self) -> Time {
        self.wake.get()
    }
}

/// A reading that is believed for a limited time.
#[derive(Clone, Copy, Debug)]
pub struct Sensed<T>(Option<(T, Time)>);

impl<T> Default for Sensed<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: Copy> Sensed<T> {
    pub fn set(&mut self, value: T, now: Time) {
        self.0 = Some((value, now));
    }

    pub fn get(&self) -> Option<T> {
        self.0.map(|(value, _)| value)
    }

    pub fn taken_at(&self) -> Option<Time> {
        self.0.map(|(_, time)| time)
    }

    pub fn clear(&mut self) {
        self.0 = None;
    }

    pub fn expire(&mut self, moment: &Moment, life: TimeDelta) {
        self.0.take_if(|(_, taken)| moment.reached(*taken + life));
    }

    pub fn shift(&mut self, by: TimeDelta) {
        self.0.iter_mut().for_each(|(_, taken)| *taken += by);
    }
}

/// For how long a condition has held without a break.
#[derive(Clone, Copy, Debug, Default)]
pub struct Streak(Option<Time>);

impl Streak {
    pub fn note(&mut self, holds: bool, now: Time) -> &Self {
        self.0 = holds.then(|| self.0.map_or(now, |since| since.min(now)));
        self
    }

    pub fn lasted(&self, moment: &Moment, length: TimeDelta) -> bool {
        self.0.is_some_and(|since| moment.reached(since + length))
    }
}
