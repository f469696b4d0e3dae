//! Dates and times in the spellings of services, spreadsheets and people.

use chrono::{DateTime, Datelike, Month, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, TimeZone, Utc, Weekday};
use chrono_tz::Tz;

use crate::model::calendar::resolve;
use crate::model::time::Time;

/// Times outside these years are refused, so that no later arithmetic can overflow.
const YEARS: std::ops::Range<i32> = 1990..2100;
const UNREADABLE: &str = "is not a date and time; write it like 2026-03-01 14:30";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment {
    Exact(Time),
    /// Written with no offset.
    Local(NaiveDateTime),
}

impl Moment {
    pub fn or_utc(self) -> Time {
        self.or_in(Tz::UTC)
    }

    pub fn or_in(self, zone: Tz) -> Time {
        match self {
            Self::Exact(time) => time,
            Self::Local(local) => resolve(zone, local),
        }
    }
}

/// The error completes a sentence that starts with the text. `order` settles dates such as 01/02/2026.
pub fn parse(text: &str, order: Option<DateOrder>) -> Result<Moment, &'static str> {
    let text = text.trim();
    let moment = match (DateTime::parse_from_rfc3339(text), order) {
        (Ok(time), _) => Moment::Exact(whole_seconds(time.timestamp()).ok_or(UNREADABLE)?),
        (_, None) if starts_with_year(text) => spelt(text, DateOrder::DayFirst).ok_or(UNREADABLE)?,
        (_, Some(order)) => spelt(text, order).ok_or(UNREADABLE)?,
        (_, None) => match (spelt(text, DateOrder::DayFirst), spelt(text, DateOrder::MonthFirst)) {
            (Some(one), Some(other)) if one != other => {
                return Err("could have the day or the month first; write dates like 2026-03-01");
            }
            (one, other) => one.or(other).ok_or(UNREADABLE)?,
        },
    };
    let year = match moment {
        Moment::Exact(time) => time.year(),
        Moment::Local(local) => local.year(),
    };
    if YEARS.contains(&year) { Ok(moment) } else { Err("is not between 1990 and 2099; check the year") }
}

/// Such a date leaves no doubt about its day and month.
pub fn starts_with_year(text: &str) -> bool {
    text.get(..4).is_some_and(|start| start.bytes().all(|byte| byte.is_ascii_digit()))
}

/// The order of day and month, if `text` can be read in only one way.
pub fn order_shown_by(text: &str) -> Option<DateOrder> {
    match [DateOrder::DayFirst, DateOrder::MonthFirst].map(|order| spelt(text.trim(), order).map(|_| order)) {
        [Some(order), None] | [None, Some(order)] => Some(order),
        _ => None,
    }
}

fn whole_seconds(seconds: i64) -> Option<Time> {
    DateTime::from_timestamp(seconds, 0)
}

fn spelt(text: &str, order: DateOrder) -> Option<Moment> {
    if text.len() > 64 {
        return None;
    }
    if !text.contains(':')
        && let Ok(number) = text.replace(',', ".").parse::<f64>()
    {
        return numeric(number);
    }
    let text = text.to_lowercase();
    let (date, rest) = date_at_start(&text, order)?;
    let rest = rest.trim_start_matches(|c: char| c.is_whitespace() || matches!(c, 't' | ',' | '_' | '.'));
    let rest = rest.strip_prefix("at").unwrap_or(rest).trim_start();
    let (clock, rest) =
        rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(rest.len()));
    let rest: String = rest.chars().filter(|c| !c.is_whitespace() && *c != '.').collect();
    let half_day = ["am", "pm"].into_iter().find(|mark| rest.starts_with(mark));
    let local = date.and_time(NaiveTime::MIN) + time_of_day(clock, half_day)?;
    match rest.get(half_day.map_or(0, str::len)..)? {
        "" | "uhr" | "h" => Some(Moment::Local(local)),
        zone => Some(Moment::Exact(local.and_utc() - offset(zone)?)),
    }
}

/// Unix seconds or milliseconds, or a spreadsheet's count of days.
fn numeric(number: f64) -> Option<Moment> {
    match number {
        32_874.0..73_051.0 => {
            let epoch = NaiveDate::from_ymd_opt(1899, 12, 30)?.and_time(NaiveTime::MIN);
            Some(Moment::Local(epoch + TimeDelta::minutes((number * 1440.0).round() as i64)))
        }
        6e8..5e9 => whole_seconds(number as i64).map(Moment::Exact),
        6e11..5e12 => whole_seconds((number / 1000.0) as i64).map(Moment::Exact),
        _ => None,
    }
}

/// The next run of digits or of letters, and what follows it.
fn token(text: &str) -> Option<(&str, &str)> {
    let text = text.trim_start_matches(|c: char| c.is_whitespace() || "-/.,–".contains(c));
    let is_digits = text.chars().next().filter(|c| c.is_alphanumeric())?.is_ascii_digit();
    let length = text.find(|c: char| if is_digits { !c.is_ascii_digit() } else { !c.is_alphabetic() });
    let (token, rest) = text.split_at(length.unwrap_or(text.len()));
    let ordinal =
        ["st ", "nd ", "rd ", "th ", "st,", "nd,", "rd,", "th,"].iter().find_map(|end| rest.strip_prefix(end));
    Some((token, ordinal.unwrap_or(rest)))
}

fn date_at_start(text: &str, order: DateOrder) -> Option<(NaiveDate, &str)> {
    let text = token(text).filter(|(word, _)| word.parse::<Weekday>().is_ok()).map_or(text, |(_, rest)| rest);
    let (first, rest) = token(text)?;
    if first.len() == 8 && first.is_ascii() && !first.starts_with(char::is_alphabetic) {
        return Some((NaiveDate::parse_from_str(first, "%Y%m%d").ok()?, rest));
    }
    let dotted = rest.starts_with('.');
    let (second, rest) = token(rest)?;
    let (third, rest) = token(rest)?;
    let named = |word: &str| if word == "sept" { Some(Month::September) } else { word.parse().ok() };
    let (year, month, day) = match order {
        _ if named(first).is_some() => (third, first, second),
        _ if first.len() == 4 => (first, second, third),
        // Nobody writes the month first with dots.
        DateOrder::MonthFirst if !dotted && named(second).is_none() => (third, first, second),
        _ => (third, second, first),
    };
    let month = named(month).map(|month| month.number_from_month()).or_else(|| month.parse().ok())?;
    let year = match year.len() {
        2 => 2000 + year.parse::<i32>().ok()?,
        4 => year.parse().ok()?,
        _ => return None,
    };
    Some((NaiveDate::from_ymd_opt(year, month, day.parse().ok()?)?, rest))
}

/// The time since midnight. A fraction of a second is dropped, and 24:00 is the next midnight.
fn time_of_day(clock: &str, half_day: Option<&str>) -> Option<TimeDelta> {
    let parts: Vec<&str> = match clock.len() {
        0 => Vec::new(),
        4 | 6 if !clock.contains([':', '.', ',']) => {
            (0..3).filter_map(|part| clock.get(part * 2..part * 2 + 2)).collect()
        }
        _ => clock.split([':', '.', ',']).collect(),
    };
    let part = |index: usize, most: i64| {
        let written = |part: &&str| {
            part.parse().ok().filter(|value| (0..=most).contains(value) && (index == 0 || part.len() == 2))
        };
        parts.get(index).map_or(Some(0), written)
    };
    let hour = match half_day {
        Some(mark) => part(0, 12)? % 12 + if mark == "pm" { 12 } else { 0 },
        None => part(0, 24)?,
    };
    let elapsed = TimeDelta::seconds(hour * 3600 + part(1, 59)? * 60 + part(2, 59)?);
    (elapsed <= TimeDelta::days(1) && parts.len() <= 4).then_some(elapsed)
}

fn offset(zone: &str) -> Option<TimeDelta> {
    let zone = zone.trim_matches(['(', ')']);
    let digits = ["utc", "gmt", "z"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    let (sign, digits) = match digits {
        "" => return Some(TimeDelta::zero()),
        "cet" | "mez" => return Some(TimeDelta::hours(1)),
        "cest" | "mesz" => return Some(TimeDelta::hours(2)),
        _ => digits.strip_prefix('+').map(|rest| (1, rest)).or_else(|| Some((-1, digits.strip_prefix(['-', '−'])?)))?,
    };
    let is_clock = !digits.is_empty() && digits.chars().all(|c| c.is_ascii_digit() || c == ':');
    time_of_day(digits, None).filter(|ahead| is_clock && *ahead <= TimeDelta::hours(14)).map(|ahead| ahead * sign)
}

/// Turns a list of moments into instants. The order of the list tells the two passes of a repeated hour apart.
#[derive(Clone, Debug)]
pub struct Sequence {
    zone: Tz,
    previous: Option<Time>,
    newest_first: bool,
}

impl Sequence {
    pub fn new(zone: Tz) -> Self {
        Self { zone, previous: None, newest_first: false }
    }

    /// The same time of day on the next day, which then counts as the latest in the list.
    pub fn a_day_later(&mut self, time: Time) -> Time {
        let later = resolve(self.zone, time.with_timezone(&self.zone).naive_local() + TimeDelta::days(1));
        (self.previous, self.newest_first) = (Some(later), false);
        later
    }

    pub fn place(&mut self, moment: Moment) -> Result<Time, &'static str> {
        let time = match moment {
            Moment::Exact(time) => time,
            Moment::Local(local) => {
                let readings = self.zone.from_local_datetime(&local).map(|time| time.with_timezone(&Utc));
                let (first, second) = readings.earliest().zip(readings.latest()).ok_or(
                    "does not exist in the home's time zone, as the clocks skip it; if the times are UTC, end them with Z",
                )?;
                match self.previous {
                    Some(previous) if self.newest_first && second < previous => second,
                    Some(previous) if !self.newest_first && first <= previous => second,
                    _ => first,
                }
            }
        };
        if let Some(previous) = self.previous.replace(time).filter(|previous| *previous != time) {
            self.newest_first = time < previous;
        }
        Ok(time)
    }
}
