//! Arithmetic on whole series: a repeated day, the sum of roof planes, and cutting to size.

use chrono::{TimeDelta, Timelike};
use chrono_tz::Tz;

use super::reading::{Sample, scaled};
use crate::model::series::{Point, Series};
use crate::model::time::{SlotLength, Span};
use crate::model::units::Kw;

/// `day` holds equal steps from local midnight.
pub fn repeat_daily(day: &[Kw], zone: Tz, span: Span) -> Series<Sample> {
    let point = |quarter: Span| {
        let elapsed = quarter.start.with_timezone(&zone).num_seconds_from_midnight() as usize;
        let power = day.get(elapsed * day.len() / TimeDelta::days(1).num_seconds() as usize)?;
        Some(Point::new(quarter, power.0.into()))
    };
    SlotLength::Quarter.slots_over(span).filter_map(point).collect()
}

/// The sum, wherever every part has a value.
pub fn sum(parts: &[&Series<Sample>]) -> Series<Sample> {
    let mut edges: Vec<_> = parts.iter().flat_map(|part| part.points()).flat_map(|p| [p.start, p.end]).collect();
    edges.sort();
    edges.dedup();
    let total = |&[start, end]: &[_; 2]| {
        let nothing = Sample { mean: 0.0, range: Some((0.0, 0.0)) };
        let total = parts.iter().try_fold(nothing, |total, part| {
            let part = part.at(start)?.map(|power| power.max(0.0));
            let range = total.range.zip(part.range).map(|(a, b)| (a.0 + b.0, a.1 + b.1));
            Some(Sample { mean: total.mean + part.mean, range })
        })?;
        // Digits below a tenth of a watt would only fill the cache.
        Some(Point::new(Span::new(start, end), total.map(|power| scaled((power * 1e4).round(), 1e4))))
    };
    edges.array_windows().filter_map(total).collect()
}

pub fn clip(series: &Series<Sample>, span: Span) -> Series<Sample> {
    series
        .over(span)
        .iter()
        .filter_map(|point| Some(Point::new(point.span().intersection(span)?, point.value)))
        .collect()
}
