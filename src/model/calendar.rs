//! Local time: daily windows, weekdays, and what they mean on a day when the clocks change.

use std::fmt;

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, TimeZone, Weekday};
use chrono_tz::Tz;

use super::time::{Span, Time};

/// The instant of a wall-clock time. A repeated time means its first occurrence,
/// and a skipped one the moment at which the clocks jump.
pub fn resolve(zone: Tz, local: NaiveDateTime) -> Time {
    // The longest jump on record is a whole day.
    (0..=24 * 60)
        .find_map(|minutes| zone.from_local_datetime(&(local + TimeDelta::minutes(minutes))).earliest())
        .map_or_else(|| local.and_utc(), |time| time.to_utc())
}

pub fn local_date(zone: Tz, time: Time) -> NaiveDate {
    time.with_timezone(&zone).date_naive()
}

pub fn midnight(zone: Tz, date: NaiveDate) -> Time {
    resolve(zone, date.and_time(NaiveTime::MIN))
}

/// A daily stretch of wall-clock time. An end at or before the start lies on the next day.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    pub start: NaiveTime,
    pub end: NaiveTime,
}

impl Window {
    /// The length on a day with no clock change.
    pub fn length(self) -> TimeDelta {
        let length = self.end - self.start;
        if length > TimeDelta::zero() { length } else { length + TimeDelta::days(1) }
    }

    pub fn contains(self, time: NaiveTime) -> bool {
        if self.start < self.end {
            self.start <= time && time < self.end
        } else {
            self.start <= time || time < self.end
        }
    }

    /// Windows that only touch do not overlap.
    pub fn overlaps(self, other: Self) -> bool {
        self.contains(other.start) || other.contains(self.start)
    }

    /// The occurrence that opens on `date`.
    pub fn on(self, zone: Tz, date: NaiveDate) -> Span {
        let opens = date.and_time(self.start);
        Span::new(resolve(zone, opens), resolve(zone, opens + self.length()))
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.start.format("%H:%M"), self.end.format("%H:%M"))
    }
}

/// A set of weekdays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Days(u8);

impl Days {
    pub const ALL: Self = Self(0x7f);
    pub const NONE: Self = Self(0);

    pub fn with(self, day: Weekday) -> Self {
        Self(self.0 | 1 << day.num_days_from_monday())
    }

    pub fn contains(self, day: Weekday) -> bool {
        self.with(day) == self
    }

    pub fn includes(self, date: NaiveDate) -> bool {
        self.contains(date.weekday())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::time::at;

    fn window(start: &str, end: &str) -> Window {
        Window { start: start.parse().unwrap(), end: end.parse().unwrap() }
    }

    #[test]
    fn a_night_is_an_hour_shorter_or_longer_when_the_clocks_change_in_either_hemisphere() {
        let night = window("22:00", "07:00");
        for (zone, date, hours) in [
            (Tz::Europe__Vienna, "2026-03-28", 8),
            (Tz::Europe__Vienna, "2026-10-24", 10),
            (Tz::Australia__Sydney, "2026-10-03", 8),
            (Tz::Australia__Sydney, "2026-04-04", 10),
            (Tz::Europe__Vienna, "2026-06-01", 9),
        ] {
            assert_eq!(night.on(zone, date.parse().unwrap()).length(), TimeDelta::hours(hours), "{zone} {date}");
        }
    }

    #[test]
    fn a_skipped_time_is_the_jump_and_a_repeated_time_is_its_first_occurrence() {
        let vienna = |text: &str| resolve(Tz::Europe__Vienna, text.parse().unwrap());
        assert_eq!(vienna("2026-03-29T02:30:00"), at("2026-03-29T01:00:00Z"));
        assert_eq!(vienna("2026-10-25T02:30:00"), at("2026-10-25T00:30:00Z"));
    }
}
