//! The load that nobody schedules, by local time of day and kind of day.

use chrono::{DateTime, Datelike, Timelike, Weekday};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::{FadingMean, HalfHours, fading};
use crate::model::time::{Span, Time};
use crate::model::units::Kw;

// The rates are per quarter-hour observed, of which a half-hour of the day gets two a day.
const DAILY_RATE: f64 = 0.08;
const KIND_OF_DAY_RATE: f64 = 0.025;
const SURPRISE_RATE: f64 = 0.6;
const SURPRISE_HOURS: f64 = 1.0;
/// A peak fades by a quarter in a month.
const HIGHEST_KEPT: f64 = 0.9999;

/// Power in equal steps from local midnight to midnight.
#[derive(Clone, Debug, PartialEq)]
pub struct DailyShape(Vec<Kw>);

impl DailyShape {
    /// None unless there are 1, 24, 48 or 96 values.
    pub fn new(values: Vec<Kw>) -> Option<Self> {
        matches!(values.len(), 1 | 24 | 48 | 96).then_some(Self(values))
    }

    fn at(&self, local: DateTime<Tz>) -> Kw {
        let minute = (local.hour() * 60 + local.minute()) as usize;
        self.0.get(minute * self.0.len() / (24 * 60)).copied().unwrap_or_default()
    }
}

impl From<Kw> for DailyShape {
    fn from(power: Kw) -> Self {
        Self(vec![power])
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Habit {
    mean: FadingMean,
    /// How working days and weekends differ from the mean.
    offsets: [Kw; 2],
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct BaseLoad {
    habits: HalfHours<Habit>,
    /// How far the last quarter-hours were from the habit.
    surprise: Kw,
    surprised_at: Option<Time>,
    /// The highest quarter-hour of the last weeks.
    pub highest: Kw,
}

fn kind_of_day(local: DateTime<Tz>) -> usize {
    usize::from(matches!(local.weekday(), Weekday::Sat | Weekday::Sun))
}

impl BaseLoad {
    pub fn learn(&mut self, span: Span, zone: Tz, day_one: &DailyShape, load: Kw) {
        let local = span.start.with_timezone(&zone);
        let earlier = self.surprise * fading(self.surprised_at, span.start, span.start, SURPRISE_HOURS);
        self.surprise = earlier + (load - self.usual(local, day_one) - earlier) * SURPRISE_RATE;
        self.surprised_at = Some(span.end);
        self.highest = load.max(self.highest * HIGHEST_KEPT);
        let habit = self.habits.at_mut(local);
        if habit.mean.get().is_none() {
            // The start counts as one observation, so that one kettle does not become a habit.
            habit.mean.add(day_one.at(local), DAILY_RATE);
        }
        habit.mean.add(load, DAILY_RATE);
        let offset = &mut habit.offsets[kind_of_day(local)];
        *offset += (load - habit.mean.value - *offset) * KIND_OF_DAY_RATE;
    }

    pub fn has_blanks(&self) -> bool {
        self.habits.0.is_empty() || self.habits.0.iter().any(|habit| habit.mean.get().is_none())
    }

    pub fn fill_from(&mut self, past: &Self) {
        self.habits.fill_from(&past.habits, |habit| habit.mean.get().is_none());
        self.highest = self.highest.max(past.highest);
    }

    pub fn expect(&self, now: Time, time: Time, zone: Tz, day_one: &DailyShape) -> Kw {
        let surprise = self.surprise * fading(self.surprised_at, now, time, SURPRISE_HOURS);
        (self.usual(time.with_timezone(&zone), day_one) + surprise).max(Kw::ZERO)
    }

    pub fn usual(&self, local: DateTime<Tz>, day_one: &DailyShape) -> Kw {
        let habit = self.habits.at(local);
        habit.mean.get().map_or_else(|| day_one.at(local), |mean| mean + habit.offsets[kind_of_day(local)])
    }
}
