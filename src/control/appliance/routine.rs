//! When a load's regular jobs open and are due.

use chrono::{Datelike, NaiveDate, TimeDelta};
use chrono_tz::Tz;

use super::Appliance;
use crate::model::calendar::{local_date, resolve};
use crate::model::time::{Span, Time};

/// A weekly load's next window can be this many days off, and its last departure this many days back.
const REACH: i64 = 8;

impl Appliance {
    /// The spans of the routine that end after `now`, in order, for at least a week.
    pub fn routine_from(&self, zone: Tz, now: Time) -> Vec<Span> {
        let chosen = self.kept.departure;
        let mut spans = self.configured_spans(zone, chosen.map_or(now, |chosen| chosen.start.min(now)), now);
        if let Some(chosen) = chosen {
            move_departure(&mut spans, chosen);
        }
        spans.retain(|span| span.end > now && span.start < span.end);
        spans
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.routine.flatten().map(|span| span.end)
    }

    /// The span that is open at `now`, or else the next one.
    pub(super) fn present_routine(&mut self, zone: Tz, now: Time) -> Option<Span> {
        if self.routine.is_none_or(|known| known.is_some_and(|span| span.end <= now)) {
            self.routine = Some(self.routine_from(zone, now).first().copied());
        }
        self.routine.flatten()
    }

    fn configured_spans(&self, zone: Tz, from: Time, now: Time) -> Vec<Span> {
        let last = local_date(zone, now) + TimeDelta::days(REACH);
        let dates = |back: i64| {
            (local_date(zone, from) - TimeDelta::days(back)).iter_days().take_while(move |date| *date <= last)
        };
        let departure = |date: NaiveDate| {
            let time = self.load.car()?.departures.on(date.weekday())?;
            Some(resolve(zone, date.and_time(time)))
        };
        let Some(window) = self.load.windows.first() else {
            let departures: Vec<Time> = dates(REACH).filter_map(departure).collect();
            return departures.windows(2).map(|pair| Span::new(pair[0], pair[1])).collect();
        };
        let span_on = |date: NaiveDate| {
            let span = window.on(zone, date);
            let leaves = date.iter_days().take(2).filter_map(departure).find(|time| *time > span.start);
            Span::new(span.start, leaves.filter(|time| *time <= span.start + TimeDelta::days(1)).unwrap_or(span.end))
        };
        dates(1).filter(|date| self.load.days.includes(*date)).map(span_on).collect()
    }
}

/// Ends the first span after `chosen.start` at `chosen.end`, or adds a span if that one has not opened by then.
fn move_departure(spans: &mut Vec<Span>, chosen: Span) {
    let index = spans.partition_point(|span| span.end <= chosen.start);
    match spans.get_mut(index) {
        Some(span) if span.start < chosen.end => span.end = chosen.end,
        _ => spans.insert(index, chosen),
    }
    spans.iter_mut().skip(index + 1).for_each(|later| later.start = later.start.max(chosen.end));
}
