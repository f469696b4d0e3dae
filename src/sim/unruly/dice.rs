//! Seeded chance.

use std::ops::RangeInclusive;

use chrono::TimeDelta;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub struct Dice(ChaCha8Rng);

impl Dice {
    /// Each `stream` of a seed is independent, so more throws in one leave the others as they were.
    pub fn new(seed: u64, stream: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed * 16 + stream))
    }

    pub fn chance(&mut self, odds: f64) -> bool {
        self.0.random_bool(odds)
    }

    /// With two decimals, so that it reads well in a configuration.
    pub fn number(&mut self, range: RangeInclusive<f64>) -> f64 {
        (self.0.random_range(range) * 100.0).round() / 100.0
    }

    pub fn whole(&mut self, range: RangeInclusive<i64>) -> i64 {
        self.0.random_range(range)
    }

    pub fn index(&mut self, count: usize) -> usize {
        self.0.random_range(0..count)
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.index(choices.len())]
    }

    pub fn minutes(&mut self, range: RangeInclusive<i64>) -> TimeDelta {
        TimeDelta::milliseconds(self.whole(range.start() * 60_000..=range.end() * 60_000))
    }

    /// From ten seconds to `longest`, with seconds, minutes and hours about equally likely.
    pub fn spell(&mut self, longest: TimeDelta) -> TimeDelta {
        let power = self.0.random_range(10_f64.ln()..longest.as_seconds_f64().ln());
        TimeDelta::seconds(power.exp() as i64)
    }

    /// From -1 to 1.
    pub fn wobble(&mut self) -> f64 {
        self.0.random_range(-1.0..1.0)
    }
}
