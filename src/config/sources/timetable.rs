//! Periods, seasons and holidays, for a time-of-use price or grid fee.

use std::ops::RangeInclusive;

use chrono::{Month, NaiveDate, NaiveTime};

use crate::config::section::Section;
use crate::config::values::split_range;
use crate::model::calendar::{Days, Window};
use crate::model::timetable::{Holiday, MonthDay, Period, Season, Timetable};
use crate::model::units::Price;

const MOST_PERIODS: usize = 100;
const MOST_HOLIDAYS: usize = 200;
const LEAP_YEAR: i32 = 2028;
const ALL_DAY: Window = Window { start: NaiveTime::MIN, end: NaiveTime::MIN };

pub fn read(section: &Section, prices: &RangeInclusive<f64>) -> Timetable {
    let tables = section.require("periods", "[{ window = \"22:00-06:00\", price = 0.18 }]").sections("periods");
    let periods: Vec<_> = tables.iter().filter_map(|table| period(table, prices)).collect();
    let holidays = section.parse("holidays", holidays).unwrap_or_default();
    let otherwise = Price(section.number("price", prices.clone()).unwrap_or_default());
    let timetable = Timetable { periods, otherwise, holidays };
    if tables.len() > MOST_PERIODS {
        section.complain("periods", format!("there are more than {MOST_PERIODS} periods; join some"));
    } else if !section.has("price") && section.has("periods") && timetable.periods.len() == tables.len() {
        complain_of_gap(section, &timetable);
    }
    timetable
}

fn period(section: &Section, prices: &RangeInclusive<f64>) -> Option<Period> {
    let window = section.get("window").unwrap_or(ALL_DAY);
    let days = section.get("days").unwrap_or(Days::ALL);
    let season = section.parse("season", season).unwrap_or(Season::ALL_YEAR);
    let price = Price(section.require("price", "0.18").number("price", prices.clone())?);
    Some(Period { window, days, season, price })
}

/// With no `price` for the remaining hours, there must be none.
fn complain_of_gap(section: &Section, timetable: &Timetable) {
    let mut edges: Vec<_> = timetable.edges().chain([NaiveTime::MIN]).collect();
    edges.sort();
    edges.dedup();
    // In eleven years each date but 29 February falls on each weekday.
    let dates = NaiveDate::from_ymd_opt(2026, 1, 1).into_iter().flat_map(|first| first.iter_days().take(11 * 366));
    let mut moments = dates.flat_map(|date| edges.iter().map(move |edge| date.and_time(*edge)));
    if let Some(gap) = moments.find(|moment| timetable.period_at(*moment).is_none()) {
        let when = gap.format("%H:%M on a %A in %B");
        section.complain("periods", format!("no period covers {when}; add one, or price = … for all other hours"));
    }
}

fn season(text: String) -> Result<Season, String> {
    let lower = text.to_lowercase();
    let (from, to) = split_range(&lower).unwrap_or((&lower, &lower));
    let ends = day_of_year(from, Some(1)).zip(day_of_year(to, Some(31)));
    ends.map(|(first, last)| Season { first, last })
        .ok_or_else(|| "is not a season; write it like \"jun-sep\" or \"15 oct - 14 apr\"".to_owned())
}

/// Reads `25 dec`, `dec 25` and `12-25`, and a month alone where `default_day` is given.
fn day_of_year(text: &str, default_day: Option<u32>) -> Option<MonthDay> {
    let named = |word: &str| word.parse::<Month>().ok().map(|month| month.number_from_month());
    let words: Vec<_> = text.split([' ', '.', '-']).filter(|word| !word.is_empty()).collect();
    let (month, day) = match words[..] {
        [month] => return Some(MonthDay { month: named(month)?, day: default_day? }),
        [day, month] if named(month).is_some() => (named(month)?, day),
        [month, day] if named(month).is_some() => (named(month)?, day),
        [month, day] if text.contains('-') => (month.parse().ok()?, day),
        _ => return None,
    };
    NaiveDate::from_ymd_opt(LEAP_YEAR, month, day.parse().ok()?).map(MonthDay::from)
}

fn holidays(texts: Vec<String>) -> Result<Vec<Holiday>, String> {
    if texts.len() > MOST_HOLIDAYS {
        return Err(format!("has more than {MOST_HOLIDAYS} days; remove those that have passed"));
    }
    let read = |text: &String| {
        holiday(&text.to_lowercase()).ok_or_else(|| {
            let text = crate::text::excerpt(text);
            format!("has \"{text}\", which is not a day; write \"25 dec\", \"2026-05-25\" or \"easter+1\"")
        })
    };
    texts.iter().map(read).collect()
}

fn holiday(text: &str) -> Option<Holiday> {
    match text.replace(' ', "").strip_prefix("easter") {
        Some("") => Some(Holiday::Easter(0)),
        Some(offset) => offset.parse::<i8>().ok().map(|days| Holiday::Easter(days.into())),
        None => day_of_year(text, None).map(Holiday::Yearly).or_else(|| text.parse().ok().map(Holiday::Once)),
    }
}
