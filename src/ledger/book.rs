//! The recent rows, which can still change.

use std::collections::{BTreeMap, BTreeSet};

use chrono::TimeDelta;

use super::Prices;
use super::row::{Row, SLOT};
use crate::model::time::{SlotLength, Span, Time};

/// Sixteen days, which is longer than prices are remembered. Rows are counted rather than dated,
/// so that a clock that jumps ahead pushes none out.
const ROWS_KEPT: usize = 16 * 96;

#[derive(Clone, Debug)]
pub struct Book {
    rows: BTreeMap<Time, Row>,
    changed: BTreeSet<Time>,
    /// The oldest row that has changed since the last `refresh`.
    stale_from: Option<Time>,
    /// Rows that were retired before their last change was taken.
    leaving: Vec<Row>,
    pub has_pv: bool,
}

impl Book {
    pub fn new(rows: impl Iterator<Item = Row>, has_pv: bool) -> Self {
        let rows = rows.map(|row| (row.start, row)).collect();
        Self { rows, changed: BTreeSet::new(), stale_from: None, leaving: Vec::new(), has_pv }
    }

    /// The rows that `span` touches.
    pub fn over(&self, span: Span) -> impl DoubleEndedIterator<Item = &Row> {
        self.rows.range(starts_over(span)).map(|(_, row)| row)
    }

    /// The row of `slot`, which is opened at the prices in force if there is none.
    pub fn edit(&mut self, slot: Span, prices: Prices) -> &mut Row {
        self.changed.insert(slot.start);
        self.mark_stale(slot.start);
        self.rows.entry(slot.start).or_insert_with(|| Row::empty(slot.start, prices(slot), self.has_pv))
    }

    pub fn has(&self, slot: Span) -> bool {
        self.rows.contains_key(&slot.start)
    }

    /// Changes the rows that there are in `span`, newest first.
    pub fn revise(&mut self, span: Span, change: impl FnMut(&mut Row)) {
        let rows = self.rows.range_mut(starts_over(span)).rev().map(|(_, row)| row);
        if let Some(oldest) = change_each(rows, change, &mut self.changed) {
            self.mark_stale(oldest);
        }
    }

    fn mark_stale(&mut self, start: Time) {
        self.stale_from = Some(self.stale_from.map_or(start, |stale| stale.min(start)));
    }

    pub fn stale_from(&self) -> Option<Time> {
        self.stale_from
    }

    /// Brings what is derived up to date in the oldest changed row and all after it, oldest first.
    pub fn refresh(&mut self, derive: impl FnMut(&mut Row)) {
        if let Some(stale) = self.stale_from.take() {
            change_each(self.rows.range_mut(stale..).map(|(_, row)| row), derive, &mut self.changed);
        }
    }

    /// The rows before `start`, newest first.
    pub fn before(&self, start: Time) -> impl Iterator<Item = &Row> {
        self.rows.range(..start).rev().map(|(_, row)| row)
    }

    pub fn take_changed(&mut self) -> Vec<Row> {
        let changed = std::mem::take(&mut self.changed);
        self.leaving.drain(..).chain(changed.iter().filter_map(|start| self.rows.get(start).copied())).collect()
    }

    /// Gives up the oldest hour, if there are too many rows and it has ended by `limit`.
    pub fn retire_hour(&mut self, limit: Time) -> Option<(Span, Vec<Row>)> {
        let hour = SlotLength::Hour.slot_at(*self.rows.keys().next()?);
        if self.rows.len() <= ROWS_KEPT || hour.end > limit {
            return None;
        }
        let rows: Vec<Row> = SLOT.slots_over(hour).filter_map(|slot| self.rows.remove(&slot.start)).collect();
        self.leaving.extend(rows.iter().filter(|row| self.changed.remove(&row.start)));
        Some((hour, rows))
    }
}

/// Notes each row that really changes, and returns the start of the last one.
fn change_each<'a>(
    rows: impl Iterator<Item = &'a mut Row>,
    mut change: impl FnMut(&mut Row),
    changed: &mut BTreeSet<Time>,
) -> Option<Time> {
    let mut last = None;
    for row in rows {
        let before = *row;
        change(row);
        if *row != before {
            changed.insert(row.start);
            last = Some(row.start);
        }
    }
    last
}

fn starts_over(span: Span) -> std::ops::Range<Time> {
    let first = SLOT.slot_at(span.start).start;
    first..span.end.max(first + TimeDelta::nanoseconds(1))
}

/// A slot's part of a span.
#[derive(Clone, Copy, Debug)]
pub struct Piece {
    pub slot: Span,
    pub milliseconds: i64,
    /// The shares of the span that have passed when this piece starts and ends.
    pub from: f64,
    pub to: f64,
}

/// Cuts `span` at the quarter-hours. An instant is one piece.
pub fn pieces(span: Span) -> impl Iterator<Item = Piece> {
    let (start, end) = (span.start.timestamp_millis(), span.end.timestamp_millis());
    let length = (end - start) as f64;
    SLOT.slots_over(Span::new(span.start, starts_over(span).end))
        .map(move |slot| {
            if end <= start {
                return Piece { slot, milliseconds: 0, from: 0.0, to: 1.0 };
            }
            let (from, to) = (slot.start.timestamp_millis().max(start), slot.end.timestamp_millis().min(end));
            Piece {
                slot,
                milliseconds: to - from,
                from: (from - start) as f64 / length,
                to: (to - start) as f64 / length,
            }
        })
        .take(if end <= start { 1 } else { usize::MAX })
}

/// Adds to a remainder, and takes the whole watt-hours out of it.
pub fn whole_watt_hours(remainder: &mut f64, watt_hours: f64) -> i64 {
    *remainder += watt_hours;
    let whole = (*remainder + 0.5).floor();
    *remainder -= whole;
    whole as i64
}
