//! One counter's hours, without those that cannot be true.

use crate::model::series::{Point, Series};
use crate::model::time::{Span, Time};
use crate::model::units::Kwh;

/// A counter that wavers in its last digit has not been reset.
const LARGEST_WAVER: Kwh = Kwh(0.1);
/// An hour is a spike if it is above the first of these, and so many times the counter's usual highest.
const LEAST_SPIKE: Kwh = Kwh(30.0);
const SPIKE_FACTOR: f64 = 3.0;
const MORE_THAN_ANY_HOME: Kwh = Kwh(500.0);

/// None marks a time that is in doubt.
pub struct Counter(Series<Option<Kwh>>);

impl Counter {
    /// A counter that `may_sleep`, as an inverter's does at night, can be missing because it has nothing to count.
    pub fn new(recorded: &Series<Kwh>, may_sleep: bool) -> Self {
        let usual_highest = usual_highest(recorded);
        let spike = (usual_highest * SPIKE_FACTOR).max(LEAST_SPIKE).min(MORE_THAN_ANY_HOME);
        let (mut hours, mut has_fallen) = (Series::default(), false);
        for &Point { start, end, value } in recorded.points() {
            // The first rise after a fall may only be the way back.
            let was_fallen = has_fallen;
            has_fallen = value < -LARGEST_WAVER || (was_fallen && value <= Kwh::ZERO);
            let is_wild = value < -LARGEST_WAVER || value > spike || (was_fallen && value > Kwh::ZERO);
            // The hour after a gap holds all that was counted in the gap.
            let gap = hours.end().filter(|last| *last < start);
            let hides_a_gap = gap.is_some() && !(may_sleep && value <= usual_highest);
            let is_true = !is_wild && !hides_a_gap;
            hours.insert(Point { start: gap.unwrap_or(start), end: start, value: is_true.then_some(Kwh::ZERO) });
            hours.insert(Point { start, end, value: is_true.then_some(value) });
        }
        Self(hours)
    }

    pub fn since(&self) -> Option<Time> {
        self.0.points().first().map(|point| point.start)
    }

    pub fn until(&self) -> Option<Time> {
        self.0.end()
    }

    /// Those that are not in doubt.
    pub fn hours(&self) -> impl Iterator<Item = Span> {
        self.0.points().iter().filter(|point| point.value.is_some()).map(Point::span)
    }

    /// Before its first hour and after its last it counts nothing, as with a meter that was replaced.
    pub fn at(&self, time: Time) -> Option<Kwh> {
        self.0.at(time).unwrap_or(Some(Kwh::ZERO))
    }
}

/// What 99 in 100 of the hours stay within, of those in which it counted.
fn usual_highest(recorded: &Series<Kwh>) -> Kwh {
    let mut rises: Vec<_> =
        recorded.points().iter().map(|point| point.value).filter(|rise| *rise > Kwh::ZERO).collect();
    rises.sort_by(|a, b| a.0.total_cmp(&b.0));
    rises.get(rises.len().saturating_sub(1) * 99 / 100).copied().unwrap_or_default()
}
