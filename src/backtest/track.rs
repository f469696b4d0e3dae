//! One measured quantity, held as a number for each quarter-hour.

use chrono::{DateTime, TimeDelta};

use crate::model::series::{Point, Series};
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::in_hours;

pub const QUARTER: SlotLength = SlotLength::Quarter;
pub const QUARTERS_A_DAY: usize = 96;
/// A time of day is night if, for this many days either side, it never saw this share of the highest production.
const NIGHT_DAYS: usize = 7;
const NIGHT_SHARE: f64 = 0.05;

#[derive(Clone, Debug)]
pub struct Track {
    start: Time,
    /// NaN where nothing is known.
    values: Vec<f64>,
    /// The longest slot within which the source has no change of row.
    pub step: SlotLength,
}

/// Averages values of any length into quarter-hours. They must come in order of time.
#[derive(Debug)]
pub struct TrackBuilder {
    start: Option<Time>,
    /// Value times hours, and hours.
    sums: Vec<(f64, f64)>,
    step: SlotLength,
}

impl Default for TrackBuilder {
    fn default() -> Self {
        Self { start: None, sums: Vec::new(), step: SlotLength::Hour }
    }
}

/// How many quarter-hours lie between `start` and the one that contains `time`.
pub fn position(start: Time, time: Time) -> Option<usize> {
    usize::try_from((time - start).num_seconds().div_euclid(QUARTER.duration().num_seconds())).ok()
}

impl TrackBuilder {
    pub fn add(&mut self, span: Span, value: Option<f64>) {
        let start = *self.start.get_or_insert(QUARTER.slot_at(span.start).start);
        let fits = |step: &SlotLength| [span.start, span.end].iter().all(|edge| step.slot_at(*edge).start == *edge);
        self.step = self.step.min([SlotLength::Hour, SlotLength::Half].into_iter().find(fits).unwrap_or(QUARTER));
        for quarter in QUARTER.slots_over(span) {
            let Some(index) = position(start, quarter.start) else { continue };
            self.sums.resize(self.sums.len().max(index + 1), (0.0, 0.0));
            if let Some(value) = value {
                let (hours, sum) = (in_hours(quarter.overlap(span)), &mut self.sums[index]);
                *sum = (sum.0 + value * hours, sum.1 + hours);
            }
        }
    }

    /// A quarter-hour is known if more than half of it is.
    pub fn finish(self) -> Track {
        let half = in_hours(QUARTER.duration()) / 2.0;
        let values = self.sums.iter().map(|&(sum, hours)| if hours > half { sum / hours } else { f64::NAN });
        Track { start: self.start.unwrap_or(DateTime::UNIX_EPOCH), values: values.collect(), step: self.step }
    }
}

impl Track {
    pub fn of<T: Copy>(series: &Series<T>, value: impl Fn(T) -> Option<f64>) -> Self {
        let mut track = TrackBuilder::default();
        series.points().iter().for_each(|point| track.add(point.span(), value(point.value)));
        track.finish()
    }

    pub fn at(&self, time: Time) -> Option<f64> {
        self.values.get(position(self.start, time)?).copied().filter(|value| !value.is_nan())
    }

    /// From the first row to the last; none if all are empty.
    pub fn extent(&self) -> Option<Span> {
        self.values.iter().any(|value| !value.is_nan()).then(|| Span::new(self.start, self.time_of(self.values.len())))
    }

    /// The known values over `span`, in the source's own step.
    pub fn series<T: Copy>(&self, span: Span, typed: impl Fn(f64) -> T) -> Series<T> {
        self.step.slots_over(span).filter_map(|slot| Some(Point::new(slot, typed(self.at(slot.start)?)))).collect()
    }

    /// Adds `factor` times `other`. Where either is unknown, so is the sum.
    pub fn add(&mut self, other: &Self, factor: f64) {
        for index in 0..self.values.len() {
            self.values[index] += other.at(self.time_of(index)).map_or(f64::NAN, |value| value * factor);
        }
        self.step = self.step.min(other.step);
    }

    /// An inverter that sleeps reports nothing. What is missing in daylight stays unknown.
    pub fn fill_nights(&mut self) {
        let dim = self.values.iter().copied().fold(0.0, f64::max) * NIGHT_SHARE;
        for index in 0..self.values.len() {
            let first = index - (index / QUARTERS_A_DAY).min(NIGHT_DAYS) * QUARTERS_A_DAY;
            let mut same_time = self.values.iter().skip(first).step_by(QUARTERS_A_DAY).take(2 * NIGHT_DAYS + 1);
            if self.values[index].is_nan() && !same_time.any(|value| *value > dim) {
                self.values[index] = 0.0;
            }
        }
    }

    fn time_of(&self, index: usize) -> Time {
        self.start + TimeDelta::minutes(index as i64 * i64::from(QUARTER.minutes()))
    }
}
