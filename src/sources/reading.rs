//! What every parser gives: values over time with their unit, or a fault.

use std::fmt;

use chrono::{SecondsFormat, TimeDelta};

use crate::model::currency::highest_price;
use crate::model::series::{Point, Series};
use crate::model::time::{Span, Time};

/// No home's array is larger; a greater figure is watts taken for kilowatts.
pub const LARGEST_ARRAY_KW: f64 = 500.0;
/// An idle inverter draws a little.
const LOWEST_PV_KW: f64 = -0.2;
const BRIGHTEST_SKY: f64 = 2000.0;

/// A value, with the low and high cases where a forecast has them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sample {
    pub mean: f64,
    pub range: Option<(f64, f64)>,
}

impl Sample {
    pub fn map(self, convert: impl Fn(f64) -> f64) -> Self {
        Self { mean: convert(self.mean), range: self.range.map(|(low, high)| (convert(low), convert(high))) }
    }
}

impl From<f64> for Sample {
    fn from(mean: f64) -> Self {
        Self { mean, range: None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unit {
    /// Whole currency per kWh. A reply may leave the currency unsaid.
    Price(Option<String>),
    Kw,
    Irradiance,
}

impl Unit {
    pub fn price(currency: &str) -> Self {
        Self::Price(Some(crate::text::excerpt(currency).to_uppercase()))
    }

    fn allows(&self, value: f64) -> bool {
        match self {
            Self::Price(currency) => value.abs() <= highest_price(currency.as_deref().unwrap_or("SEK")).0,
            Self::Kw => (LOWEST_PV_KW..=LARGEST_ARRAY_KW).contains(&value),
            Self::Irradiance => (-10.0..=BRIGHTEST_SKY).contains(&value),
        }
    }

    pub fn check(&self, series: &Series<Sample>) -> Result<(), Fault> {
        for point in series.points() {
            let (low, high) = point.value.range.unwrap_or_default();
            if let Some(value) = [point.value.mean, low, high].into_iter().find(|value| !self.allows(*value)) {
                let text = format!("{value:?} {self} at {} is not plausible; is the unit right?", stamp(point.start));
                return Err(Fault::malformed(text));
            }
        }
        Ok(())
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Price(currency) => write!(f, "{}/kWh", currency.as_deref().unwrap_or("currency")),
            Self::Kw => f.write_str("kW"),
            Self::Irradiance => f.write_str("W/m2"),
        }
    }
}

/// One entry of a reply. With no end, its neighbours tell its length.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Row {
    pub start: Time,
    pub end: Option<Time>,
    pub value: Option<Sample>,
}

impl Row {
    pub fn new(start: Time, end: Option<Time>, value: Option<f64>) -> Self {
        Self { start, end, value: value.map(Sample::from) }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    pub unit: Unit,
    pub series: Series<Sample>,
    /// The starts of the rows that had no value.
    pub blanks: Vec<Time>,
    /// The address of a further page.
    pub next: Option<String>,
}

impl Reading {
    /// Nothing is published yet.
    pub fn empty(unit: Unit) -> Self {
        Self { unit, series: Series::default(), blanks: Vec::new(), next: None }
    }

    /// Takes rows in any order, and refuses them all if one cannot be true.
    pub fn new(unit: Unit, rows: Vec<Row>) -> Result<Self, Fault> {
        let reading = Self::unchecked(unit, rows)?;
        reading.unit.check(&reading.series)?;
        Ok(reading)
    }

    /// For values that are not yet in `unit`.
    pub fn unchecked(unit: Unit, mut rows: Vec<Row>) -> Result<Self, Fault> {
        // Of two rows that start together the shorter comes last, and so wins.
        rows.sort_by_key(|row| (row.start, std::cmp::Reverse(row.end)));
        rows.dedup();
        if let Some([row, _]) = rows.array_windows().find(|[a, b]| (a.start, a.end) == (b.start, b.end)) {
            return Err(Fault::malformed(format!("there are two different values for {}", stamp(row.start))));
        }
        let mut reading = Self::empty(unit);
        for (row, end) in rows.iter().zip(ends(&rows)) {
            match row.value {
                _ if end <= row.start => {
                    return Err(Fault::malformed(format!("the row for {} ends before it begins", stamp(row.start))));
                }
                Some(value) => reading.series.insert(Point::new(Span::new(row.start, end), value)),
                None => reading.blanks.push(row.start),
            }
        }
        Ok(reading)
    }

    /// What a user should know of rows that had no value.
    pub fn remark(&self) -> Option<String> {
        let first = stamp(*self.blanks.first()?);
        Some(format!("{} of the values are null or empty, first at {first}; they count as missing", self.blanks.len()))
    }
}

/// A row lasts until the next one, unless that gap is out of step with its neighbours: then rows are missing.
fn ends(rows: &[Row]) -> impl Iterator<Item = Time> {
    let gap = |index: usize| Some(rows.get(index + 1)?.start - rows.get(index)?.start);
    rows.iter().enumerate().scan(None, move |before: &mut Option<TimeDelta>, (index, row)| {
        let usual = before.unwrap_or_else(|| gap(index + 1).unwrap_or_default().max(TimeDelta::hours(1)));
        let length = match (row.end, gap(index)) {
            (Some(end), _) => end - row.start,
            (None, Some(own)) if own <= usual || gap(index + 1) == Some(own) => own,
            (None, _) => usual,
        };
        *before = Some(length);
        Some(row.start + length)
    })
}

/// Moves the decimal point without the stray last digit that a plain division can leave.
pub fn scaled(value: f64, divisor: f64) -> f64 {
    (value / divisor * 1e10).round() / 1e10
}

pub fn stamp(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::Secs, true)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The request never arrived, so it used none of the quota.
    Unreached,
    /// The service, or something on the way to it, answered with an error.
    Refused,
    /// The day's allowance of calls is used up.
    Spent,
    /// The answer is not what the service should send.
    Malformed,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text}")]
pub struct Fault {
    pub cause: Cause,
    pub text: String,
    /// When the service wants to be asked again.
    pub retry_at: Option<Time>,
}

impl Fault {
    pub fn new(cause: Cause, text: impl Into<String>) -> Self {
        Self { cause, text: text.into(), retry_at: None }
    }

    pub fn malformed(text: impl Into<String>) -> Self {
        Self::new(Cause::Malformed, text)
    }

    /// An error in the service's own words.
    pub fn said(words: &str) -> Self {
        Self::new(Cause::Refused, format!("the service says \"{}\"", crate::text::excerpt(words)))
    }
}
