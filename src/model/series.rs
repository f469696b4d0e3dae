//! Values over time. Each point has its own start and end, and is a step: nothing is interpolated.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::time::{Span, Time};
use super::units::{Kw, Quantity, in_hours};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Point<T> {
    pub start: Time,
    pub end: Time,
    pub value: T,
}

impl<T> Point<T> {
    pub fn new(span: Span, value: T) -> Self {
        Self { start: span.start, end: span.end, value }
    }

    pub fn span(&self) -> Span {
        Span::new(self.start, self.end)
    }
}

/// Points in order of time that never overlap. There may be gaps.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Series<T>(Vec<Point<T>>);

impl<T> Default for Series<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Copy> Series<T> {
    pub fn points(&self) -> &[Point<T>] {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Where the last point ends.
    pub fn end(&self) -> Option<Time> {
        self.0.last().map(|point| point.end)
    }

    /// Adds a point, cutting away whatever it covers. A point of no length is dropped.
    pub fn insert(&mut self, point: Point<T>) {
        if point.start >= point.end {
            return;
        }
        let range = self.range_over(point.span());
        let covered = &self.0[range.clone()];
        let before =
            covered.first().filter(|old| old.start < point.start).map(|old| Point { end: point.start, ..*old });
        let after = covered.last().filter(|old| old.end > point.end).map(|old| Point { start: point.end, ..*old });
        self.0.splice(range, before.into_iter().chain([point]).chain(after));
    }

    /// Lays `newer` over this series.
    pub fn merge(&mut self, newer: &Self) {
        newer.0.iter().for_each(|point| self.insert(*point));
    }

    /// The points that touch `span`, uncut.
    pub fn over(&self, span: Span) -> &[Point<T>] {
        &self.0[self.range_over(span)]
    }

    pub fn at(&self, time: Time) -> Option<T> {
        let point = self.0.get(self.0.partition_point(|point| point.end <= time))?;
        (point.start <= time).then_some(point.value)
    }

    pub fn covers(&self, span: Span) -> bool {
        self.over(span).iter().map(|point| point.span().overlap(span)).sum::<TimeDelta>() == span.length()
    }

    /// The stretches of `span` that no point covers.
    pub fn gaps(&self, span: Span) -> impl Iterator<Item = Span> {
        let points = self.over(span);
        let starts = std::iter::once(span.start).chain(points.iter().map(|point| point.end));
        let ends = points.iter().map(|point| point.start).chain([span.end]);
        starts.zip(ends).filter(|(start, end)| start < end).map(|(start, end)| Span::new(start, end))
    }

    pub fn forget_before(&mut self, time: Time) {
        self.0.drain(..self.0.partition_point(|point| point.end <= time));
    }

    pub fn map<U>(&self, convert: impl Fn(T) -> U) -> Series<U> {
        Series(self.0.iter().map(|point| Point::new(point.span(), convert(point.value))).collect())
    }

    /// The mean of one part of the value over `span`, weighted by time; none unless all of `span` is covered.
    pub fn mean_of<Q: Quantity>(&self, span: Span, part: impl Fn(T) -> Q) -> Option<Q> {
        let whole = in_hours(span.length());
        (whole > 0.0 && self.covers(span)).then(|| {
            let share = |point: &Point<T>| in_hours(point.span().overlap(span)) / whole;
            self.over(span).iter().fold(Q::default(), |sum, point| sum + part(point.value) * share(point))
        })
    }

    fn range_over(&self, span: Span) -> std::ops::Range<usize> {
        let first = self.0.partition_point(|point| point.end <= span.start);
        first..self.0.partition_point(|point| point.start < span.end).max(first)
    }
}

#[cfg(test)]
impl<T: Quantity> Series<T> {
    pub fn mean(&self, span: Span) -> Option<T> {
        self.mean_of(span, |value| value)
    }
}

/// Where points overlap, the later one wins.
impl<T: Copy> FromIterator<Point<T>> for Series<T> {
    fn from_iter<I: IntoIterator<Item = Point<T>>>(points: I) -> Self {
        let mut series = Self::default();
        points.into_iter().for_each(|point| series.insert(point));
        series
    }
}

/// Forecast PV power, with the pessimistic and optimistic cases where the service gives them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PvEstimate {
    pub mean: Kw,
    pub low: Option<Kw>,
    pub high: Option<Kw>,
}

impl From<Kw> for PvEstimate {
    fn from(mean: Kw) -> Self {
        Self { mean, low: None, high: None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::time::at;

    fn span(start: &str, end: &str) -> Span {
        Span::new(at(&format!("2026-01-01T{start}:00Z")), at(&format!("2026-01-01T{end}:00Z")))
    }

    #[test]
    fn a_quarter_hour_laid_over_an_hour_splits_it() {
        let series: Series<Kw> =
            [Point::new(span("10:00", "11:00"), Kw(1.0)), Point::new(span("10:15", "10:30"), Kw(5.0))]
                .into_iter()
                .collect();
        assert_eq!(series.points().len(), 3);
        assert_eq!(series.mean(span("10:00", "11:00")), Some(Kw(2.0)));
    }

    #[test]
    fn a_gap_has_no_mean() {
        let series: Series<Kw> = [Point::new(span("10:00", "10:45"), Kw(1.0))].into_iter().collect();
        assert_eq!(series.mean(span("10:00", "11:00")), None);
        assert_eq!(series.at(at("2026-01-01T10:45:00Z")), None);
    }
}
