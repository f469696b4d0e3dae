//! Single values of the configuration, in the spellings that people use.

use chrono::{NaiveTime, TimeDelta, Weekday};
use chrono_tz::{TZ_VARIANTS, Tz};

use super::document::Value;
use crate::model::calendar::{Days, Window};
use crate::model::units::from_hours;
use crate::text::duration;

const DASHES: [char; 6] = ['-', '–', '—', '−', '‑', '‐'];

/// The error completes the sentence `key = value …` with the cause and the remedy.
pub trait FromValue: Sized {
    fn from_value(value: &Value) -> Result<Self, String>;
}

impl FromValue for String {
    fn from_value(value: &Value) -> Result<Self, String> {
        match value {
            Value::Text(text) | Value::Untyped(text) if text.trim().is_empty() => Err("is empty; fill it in".into()),
            Value::Text(text) | Value::Untyped(text) => Ok(text.trim().to_owned()),
            _ => Err("is not text; put it in \"quotes\"".into()),
        }
    }
}

impl FromValue for f64 {
    fn from_value(value: &Value) -> Result<Self, String> {
        let number = match value {
            Value::Integer(number) => Some(*number as f64),
            Value::Float(number) => Some(*number),
            Value::Untyped(text) => text.trim().parse().ok(),
            _ => None,
        };
        number
            .filter(|n: &f64| n.is_finite())
            .ok_or_else(|| "is not a number; write one like 2.4, with no quotes".into())
    }
}

impl FromValue for i64 {
    fn from_value(value: &Value) -> Result<Self, String> {
        let whole = f64::from_value(value).ok().filter(|number| number.fract() == 0.0);
        whole
            .map(|number| number as i64)
            .ok_or_else(|| "is not a whole number; write one with no fraction or quotes".into())
    }
}

impl FromValue for bool {
    fn from_value(value: &Value) -> Result<Self, String> {
        let flag = match value {
            Value::Bool(flag) => Some(*flag),
            Value::Untyped(text) => text.trim().parse().ok(),
            _ => None,
        };
        flag.ok_or_else(|| "is not a switch; write true or false, with no quotes".into())
    }
}

/// One value on its own counts as a list of one.
impl<T: FromValue> FromValue for Vec<T> {
    fn from_value(value: &Value) -> Result<Self, String> {
        let Value::List(items) = value else { return Ok(vec![T::from_value(value)?]) };
        let read = |(number, item): (usize, &super::document::Node)| {
            T::from_value(&item.value).map_err(|cause| format!("has an item (number {number}) that {cause}"))
        };
        (1..).zip(items).map(read).collect()
    }
}

/// Data that is passed on as it stands.
impl FromValue for serde_json::Value {
    fn from_value(value: &Value) -> Result<Self, String> {
        match value {
            Value::Text(text) | Value::Untyped(text) => Ok(text.as_str().into()),
            Value::Integer(number) => Ok((*number).into()),
            Value::Float(_) => f64::from_value(value).map(Self::from),
            Value::Bool(flag) => Ok((*flag).into()),
            Value::List(items) => items.iter().map(|item| Self::from_value(&item.value)).collect(),
            Value::Table(table) => {
                table.entries.iter().map(|(key, item)| Ok((key.clone(), Self::from_value(&item.value)?))).collect()
            }
        }
    }
}

fn from_text<T>(value: &Value, parse: impl Fn(&str) -> Option<T>, complaint: &str) -> Result<T, String> {
    String::from_value(value).ok().and_then(|text| parse(&text)).ok_or_else(|| complaint.to_owned())
}

impl FromValue for TimeDelta {
    fn from_value(value: &Value) -> Result<Self, String> {
        from_text(value, parse_duration, "is not a length of time up to a year; write it like \"90m\" or \"1h30m\"")
    }
}

impl FromValue for NaiveTime {
    fn from_value(value: &Value) -> Result<Self, String> {
        from_text(value, parse_time_of_day, "is not a time of day; write it like \"07:30\"")
    }
}

impl FromValue for Window {
    fn from_value(value: &Value) -> Result<Self, String> {
        from_text(value, parse_window, "is not a window; write it like \"22:00-07:00\"")
    }
}

impl FromValue for Days {
    fn from_value(value: &Value) -> Result<Self, String> {
        let words = Vec::<String>::from_value(value).ok();
        words.and_then(|words| parse_days(&words.join(","))).ok_or_else(|| {
            "does not name days of the week; write them like \"mon-fri\" or [\"sat\", \"sun\"]".to_owned()
        })
    }
}

impl FromValue for Tz {
    fn from_value(value: &Value) -> Result<Self, String> {
        let find =
            |name: &str| TZ_VARIANTS.into_iter().find(|zone| zone.name().eq_ignore_ascii_case(&name.replace(' ', "_")));
        from_text(value, find, "is not a time zone; write one like \"Europe/Vienna\"")
    }
}

/// Reads `90m`, `1h30m`, `1 h 30 min`, `1.5h`, `1,5h` and `1:30`.
pub fn parse_duration(text: &str) -> Option<TimeDelta> {
    // Lower case, since a capital M would mean months.
    let text = text.to_lowercase().replace(',', ".").replace(char::is_whitespace, "");
    let duration = match text.split_once(':') {
        Some((hours, minutes)) => {
            let minutes = minutes.trim_end_matches('h').parse::<u8>().ok().filter(|minutes| *minutes < 60)?;
            from_hours(hours.parse::<u16>().ok()?.into()) + TimeDelta::minutes(minutes.into())
        }
        None => TimeDelta::from_std(duration::parse(&text)?).ok()?,
    };
    (duration <= TimeDelta::days(366)).then_some(duration)
}

/// Reads `7:30`, `07.30`, `7`, `7:30 pm` and `24:00`.
pub fn parse_time_of_day(text: &str) -> Option<NaiveTime> {
    let text = text.to_lowercase().replace(char::is_whitespace, "");
    let half_day = [("am", 0), ("pm", 12)].into_iter().find_map(|(mark, add)| Some((text.strip_suffix(mark)?, add)));
    let mut parts = half_day.map_or(text.as_str(), |(digits, _)| digits).split([':', '.']);
    let hour: u32 = parts.next()?.parse().ok()?;
    let mut sixtieths = || parts.next().map_or(Some(0), |part| part.parse().ok().filter(|_| part.len() == 2));
    let (minute, second) = (sixtieths()?, sixtieths()?);
    let hour = match half_day {
        Some((_, add)) => (1..=12).contains(&hour).then_some(hour % 12 + add)?,
        None if (hour, minute, second) == (24, 0, 0) => 0,
        None => hour,
    };
    NaiveTime::from_hms_opt(hour, minute, second).filter(|_| parts.next().is_none())
}

pub fn parse_window(text: &str) -> Option<Window> {
    let (start, end) = split_range(text)?;
    Some(Window { start: parse_time_of_day(start)?, end: parse_time_of_day(end)? })
}

/// The two sides of `a-b`, with any kind of dash, or of `a to b`.
pub fn split_range(text: &str) -> Option<(&str, &str)> {
    text.split_once(" to ").or_else(|| text.split_once(DASHES)).map(|(from, to)| (from.trim(), to.trim()))
}

pub fn parse_days(text: &str) -> Option<Days> {
    text.to_lowercase().split(',').try_fold(Days::NONE, |days, part| {
        let (first, last) = match part.trim() {
            "daily" | "all" => (Weekday::Mon, Weekday::Sun),
            "weekdays" => (Weekday::Mon, Weekday::Fri),
            "weekend" | "weekends" => (Weekday::Sat, Weekday::Sun),
            part => {
                let (first, last) = split_range(part).unwrap_or((part, part));
                (first.parse().ok()?, last.parse().ok()?)
            }
        };
        let run = std::iter::successors(Some(first), |day: &Weekday| (*day != last).then(|| day.succ()));
        Some(run.fold(days, Days::with))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_hour_and_a_half_can_be_spelt_many_ways() {
        for text in ["90m", "1h30m", "1 h 30 min", "1.5h", "1,5 h", "1:30", "1H30M", "90 minutes"] {
            assert_eq!(parse_duration(text), Some(TimeDelta::minutes(90)), "{text}");
        }
        for text in ["90", "-1h", "1:75", "soon", "9999999999999h"] {
            assert_eq!(parse_duration(text), None, "{text}");
        }
    }

    #[test]
    fn a_window_can_be_spelt_many_ways() {
        for text in ["22:00-07:00", "22:00 – 7:00", "22-7", "10pm to 7am", "22.00—07.00"] {
            assert_eq!(parse_window(text).unwrap().to_string(), "22:00-07:00", "{text}");
        }
        assert_eq!(parse_window("00:00-24:00").unwrap().length(), TimeDelta::days(1));
        for text in ["22:00", "25:00-07:00", "22:0-7:00", "13pm-2pm"] {
            assert_eq!(parse_window(text), None, "{text}");
        }
    }

    #[test]
    fn a_range_of_days_may_wrap_round_the_week() {
        let expected = [Weekday::Sat, Weekday::Sun, Weekday::Mon].into_iter().fold(Days::NONE, Days::with);
        assert_eq!(parse_days("Sat–Mon"), Some(expected));
        assert_eq!(parse_days("weekend, monday"), Some(expected));
        assert_eq!(parse_days("someday"), None);
    }
}
