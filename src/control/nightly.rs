//! The cron schedule of the nightly plan, with Unix's rules and one firing per wall-clock time.

use std::str::FromStr;

use chrono::{DateTime, Weekday};
use chrono_tz::Tz;
use cron::Schedule;

use crate::model::calendar::resolve;
use crate::model::time::Time;

/// Two schedules where both a day of the month and a weekday are given, since Unix cron takes either.
#[derive(Clone, Debug)]
pub struct Nightly(Vec<Schedule>);

impl Nightly {
    pub const DEFAULT: &str = "0 22 * * *";

    pub fn next_after(&self, zone: Tz, now: Time) -> Option<Time> {
        // The crate skips or doubles times at a clock change, so it is given wall-clock time dressed as UTC.
        let wall_clock = now.with_timezone(&zone).naive_local().and_utc();
        let next = |schedule: &Schedule| {
            schedule.after(&wall_clock).map(|time| resolve(zone, time.naive_utc())).find(|time| *time > now)
        };
        self.0.iter().filter_map(next).min()
    }
}

impl Default for Nightly {
    fn default() -> Self {
        Self::DEFAULT.parse().unwrap_or(Self(Vec::new()))
    }
}

impl FromStr for Nightly {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refusal = |cause: &str| format!("{cause}; write minute, hour, day, month and weekday, like \"0 22 * * *\"");
        let mut fields: Vec<&str> = text.split_whitespace().collect();
        if fields.len() == 5 {
            fields.insert(0, "0");
        }
        let expressions = match fields[..] {
            [shorthand] if shorthand.starts_with('@') => vec![shorthand.to_owned()],
            [second, minute, hour, day, month, weekdays] => {
                let named =
                    weekday_names(weekdays).ok_or_else(|| refusal("has a weekday that is not 0 to 7 or a name"))?;
                let either = ![day, weekdays].iter().any(|field| field.starts_with(['*', '?']));
                let pairs = if either { vec![(day, "*"), ("*", named.as_str())] } else { vec![(day, named.as_str())] };
                pairs
                    .iter()
                    .map(|(day, weekdays)| format!("{second} {minute} {hour} {day} {month} {weekdays}"))
                    .collect()
            }
            _ => return Err(refusal("does not have five or six fields")),
        };
        let schedules = expressions.iter().map(|expression| expression.parse()).collect::<Result<_, _>>();
        let nightly = Self(schedules.map_err(|_| refusal("is not a cron schedule"))?);
        nightly.next_after(Tz::UTC, DateTime::UNIX_EPOCH).map(|_| nightly).ok_or_else(|| refusal("never comes"))
    }
}

/// Spells a weekday field out, because the crate counts from 1 = Sunday and its ranges cannot wrap.
fn weekday_names(field: &str) -> Option<String> {
    let number = |word: &str| match word.parse::<Weekday>() {
        Ok(day) => Some(day.num_days_from_sunday()),
        Err(_) => word.parse().ok().filter(|number| *number <= 7),
    };
    let mut names = Vec::new();
    for part in field.split(',') {
        let (range, step) = part.split_once('/').unwrap_or((part, "1"));
        let (first, last) = match range.split_once('-') {
            Some((first, last)) => (number(first)?, number(last)?),
            None if matches!(range, "*" | "?") => (0, 6),
            None => (number(range)?, number(range)?),
        };
        let last = if last < first { last + 7 } else { last };
        let days = (first..=last).step_by(step.parse().ok().filter(|step| *step > 0)?);
        names.extend(days.map(|day| ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"][day as usize % 7]));
    }
    Some(names.join(","))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::time::at;

    fn firings(schedule: &str, from: &str, count: usize) -> Vec<Time> {
        let nightly: Nightly = schedule.parse().unwrap();
        let next = |time: &Time| nightly.next_after(Tz::Europe__Vienna, *time);
        std::iter::successors(Some(at(from)), next).skip(1).take(count).collect()
    }

    #[test]
    fn half_past_two_fires_once_a_night_when_the_clocks_change() {
        let spring = ["2026-03-28T01:30:00Z", "2026-03-29T01:00:00Z", "2026-03-30T00:30:00Z"];
        assert_eq!(firings("30 2 * * *", "2026-03-28T00:00:00Z", 3), spring.map(at));
        let autumn = ["2026-10-25T00:30:00Z", "2026-10-26T01:30:00Z"];
        assert_eq!(firings("30 2 * * *", "2026-10-24T12:00:00Z", 2), autumn.map(at));
        assert_eq!(firings("30 2 * * *", "2026-10-25T01:10:00Z", 1), [at(autumn[1])]);
    }

    #[test]
    fn weekday_numbers_are_those_of_unix() {
        let saturday_noon = "2026-06-06T12:00:00Z";
        assert_eq!(firings("0 22 * * 1-5", saturday_noon, 1), [at("2026-06-08T20:00:00Z")]);
        for sunday in ["0 22 * * 0", "0 22 * * 7", "0 0 22 * * 0", "0 22 * * sun"] {
            assert_eq!(firings(sunday, saturday_noon, 1), [at("2026-06-07T20:00:00Z")], "{sunday}");
        }
        let weekend = ["2026-06-06T20:00:00Z", "2026-06-07T20:00:00Z", "2026-06-13T20:00:00Z"];
        assert_eq!(firings("0 22 * * Sat-Sun", saturday_noon, 3), weekend.map(at));
    }

    #[test]
    fn a_day_of_the_month_or_a_weekday_is_enough() {
        let either = ["2026-06-08T20:00:00Z", "2026-06-10T20:00:00Z"];
        assert_eq!(firings("0 22 10 * 1", "2026-06-06T12:00:00Z", 2), either.map(at));
    }

    #[test]
    fn a_schedule_that_cannot_fire_is_refused() {
        for (schedule, cause) in [("0 7 30 2 *", "never comes"), ("22:00", "five or six"), ("0 25 * * *", "not a cron")]
        {
            assert!(schedule.parse::<Nightly>().unwrap_err().contains(cause), "{schedule}");
        }
    }
}
