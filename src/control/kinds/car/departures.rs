//! When a car's regular jobs open and are due.

use chrono::{Datelike, NaiveDate, TimeDelta};

use crate::control::appliance::{Base, ROUTINE_REACH};
use crate::model::calendar::{local_date, resolve};
use crate::model::load::WeeklyTimes;
use crate::model::time::{Span, Time};

/// A departure that is chosen this much before the usual one is another trip, and the usual one still holds.
const ANOTHER_TRIP: TimeDelta = TimeDelta::hours(4);

/// `chosen` runs from when a departure was asked for until that departure.
pub fn routine(base: &Base, usual: WeeklyTimes, chosen: Option<Span>, now: Time) -> Vec<Span> {
    let from = chosen.map_or(now, |chosen| chosen.start.min(now));
    let departure = |date: NaiveDate| Some(resolve(base.zone, date.and_time(usual.on(date.weekday())?)));
    let mut spans: Vec<Span> = base.windows(from, now).collect();
    if base.load.windows.is_empty() {
        let (first, last) = (local_date(base.zone, from) - ROUTINE_REACH, local_date(base.zone, now) + ROUTINE_REACH);
        let departures: Vec<Time> = first.iter_days().take_while(|date| *date <= last).filter_map(departure).collect();
        spans.extend(departures.windows(2).map(|pair| Span::new(pair[0], pair[1])));
    }
    for index in (0..spans.len()).filter(|_| !base.load.windows.is_empty()) {
        let (opens, next) = (spans[index].start, spans.get(index + 1).map(|next| next.start));
        let leaves = local_date(base.zone, opens).iter_days().take(2).filter_map(departure).find(|time| *time > opens);
        let latest = next.unwrap_or(opens + TimeDelta::days(1)).min(opens + TimeDelta::days(1));
        spans[index].end = leaves.filter(|time| *time <= latest).unwrap_or(spans[index].end);
    }
    chosen.into_iter().for_each(|chosen| choose(&mut spans, chosen));
    spans
}

fn choose(spans: &mut Vec<Span>, chosen: Span) {
    let index = spans.partition_point(|span| span.end <= chosen.start);
    match spans.get(index).copied() {
        Some(span) if span.start >= chosen.end => spans.insert(index, chosen),
        Some(span) if span.end >= chosen.end + ANOTHER_TRIP => spans.insert(index, Span::new(span.start, chosen.end)),
        Some(_) => spans[index].end = chosen.end,
        None => spans.push(chosen),
    }
    spans.iter_mut().skip(index + 1).for_each(|later| later.start = later.start.max(chosen.end));
}
