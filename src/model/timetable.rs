//! Prices that follow the clock and the calendar: time-of-use tariffs and grid fees.

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Weekday};
use chrono_tz::Tz;

use super::calendar::{Days, Window};
use super::time::{SlotLength, Span, Time};
use super::units::{Price, in_hours};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Timetable {
    /// The first period that matches wins.
    pub periods: Vec<Period>,
    pub otherwise: Price,
    /// These count as Sundays.
    pub holidays: Vec<Holiday>,
}

/// A window that crosses midnight belongs to the day on which it opens.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Period {
    pub window: Window,
    pub days: Days,
    pub season: Season,
    pub price: Price,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MonthDay {
    pub month: u32,
    pub day: u32,
}

impl From<NaiveDate> for MonthDay {
    fn from(date: NaiveDate) -> Self {
        Self { month: date.month(), day: date.day() }
    }
}

/// Part of each year, both ends included. It may cross New Year.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Season {
    pub first: MonthDay,
    pub last: MonthDay,
}

impl Season {
    pub const ALL_YEAR: Self = Self { first: MonthDay { month: 1, day: 1 }, last: MonthDay { month: 12, day: 31 } };

    fn includes(self, date: NaiveDate) -> bool {
        let (begun, not_over) = (self.first <= date.into(), self.last >= date.into());
        if self.first <= self.last { begun && not_over } else { begun || not_over }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holiday {
    Once(NaiveDate),
    Yearly(MonthDay),
    /// Days after Western Easter Sunday.
    Easter(i64),
}

impl Holiday {
    fn falls_on(self, date: NaiveDate) -> bool {
        match self {
            Self::Once(day) => day == date,
            Self::Yearly(day) => day == date.into(),
            Self::Easter(offset) => easter(date.year()).is_some_and(|sunday| (date - sunday).num_days() == offset),
        }
    }
}

/// The Gregorian computus.
fn easter(year: i32) -> Option<NaiveDate> {
    let (golden, century) = (year % 19, year / 100);
    let epact = (19 * golden + century - century / 4 - (8 * century + 13) / 25 + 15) % 30;
    let to_full_moon = epact - i32::from(epact == 29 || (epact == 28 && golden > 10));
    let full_moon = NaiveDate::from_ymd_opt(year, 3, 21)? + TimeDelta::days(to_full_moon.into());
    Some(full_moon + TimeDelta::days((7 - full_moon.weekday().num_days_from_sunday()).into()))
}

impl Timetable {
    pub fn period_at(&self, local: NaiveDateTime) -> Option<&Period> {
        self.periods.iter().filter(|period| period.window.contains(local.time())).find(|period| {
            let opened = local.date() - TimeDelta::days((local.time() < period.window.start).into());
            period.season.includes(opened) && period.days.contains(self.weekday(opened))
        })
    }

    /// The times of day at which the price can change.
    pub fn edges(&self) -> impl Iterator<Item = NaiveTime> {
        self.periods.iter().flat_map(|period| [period.window.start, period.window.end])
    }

    /// The mean over `span`, weighted by time.
    pub fn mean(&self, zone: Tz, span: Span) -> Price {
        let (mut from, mut mean) = (span.start, Price::ZERO);
        while from < span.end {
            let (price, holds_until) = self.stretch_at(zone, from);
            let until = holds_until.min(span.end);
            mean += price * (in_hours(until - from) / in_hours(span.length()));
            from = until;
        }
        mean
    }

    fn stretch_at(&self, zone: Tz, time: Time) -> (Price, Time) {
        let local = time.with_timezone(&zone).naive_local();
        // Midnights and clock changes fall on quarter-hours in every zone.
        let quarter_end = SlotLength::Quarter.slot_at(time).end;
        let next_edge = self.edges().filter(|edge| *edge > local.time()).min();
        let until = next_edge.map_or(quarter_end, |edge| quarter_end.min(time + (edge - local.time())));
        (self.period_at(local).map_or(self.otherwise, |period| period.price), until)
    }

    fn weekday(&self, date: NaiveDate) -> Weekday {
        if self.holidays.iter().any(|holiday| holiday.falls_on(date)) { Weekday::Sun } else { date.weekday() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn easter_falls_on_its_known_dates() {
        for date in ["1954-04-18", "1981-04-19", "2008-03-23", "2025-04-20", "2026-04-05", "2027-03-28", "2038-04-25"] {
            let date: NaiveDate = date.parse().unwrap();
            assert_eq!(easter(date.year()), Some(date));
        }
    }
}
