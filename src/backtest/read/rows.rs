//! For how long each row of a file holds.

use chrono::TimeDelta;

use crate::model::time::{Span, Time};
use crate::sources::stamp;

pub type Entry = (Time, Option<f64>);

const LONGEST_STEP: TimeDelta = TimeDelta::hours(1);
/// A longer step is believed once this many rows in a row keep to it; until then, rows are missing.
const ROWS_FOR_A_NEW_STEP: usize = 4;
/// Home Assistant writes only changes. A power other than zero that stands for longer has not been recorded.
const LONGEST_STEADY_POWER: TimeDelta = TimeDelta::hours(3);
const LONGEST_STEADY_PRICE: TimeDelta = TimeDelta::days(1);
/// A counter may rest for longer if it then rises by less than this share of its usual pace, as a solar one at dawn.
const TRICKLE_SHARE: f64 = 0.02;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spacing {
    /// Each row is the mean of one step, from its time on.
    Regular,
    PowerChanges,
    PriceChanges,
    /// The value of a span is the rise up to the next row.
    Counter,
}

/// The rows in order of time, each with the span for which it holds.
pub fn spans(mut entries: Vec<Entry>, spacing: Spacing) -> Result<impl Iterator<Item = (Span, Option<f64>)>, String> {
    if spacing == Spacing::Counter {
        entries.retain(|(_, value)| value.is_some());
    }
    entries.sort_by_key(|(time, _)| *time);
    entries.dedup();
    let distance = |pair: &[Entry]| pair[1].0 - pair[0].0;
    if spacing == Spacing::Regular
        && let Some(pair) = entries.windows(2).find(|pair| distance(pair).is_zero())
    {
        return Err(format!("two rows for {} differ; remove one, or add the offset to each time", stamp(pair[0].0)));
    }
    let Some(mut step) = entries.windows(2).take(ROWS_FOR_A_NEW_STEP).map(distance).min() else {
        return Err("there are fewer than two rows; give some days of them".to_owned());
    };
    if spacing == Spacing::Regular && entries.windows(2).all(|pair| distance(pair) > LONGEST_STEP) {
        return Err("the rows are more than an hour apart; give a row for each hour or less".to_owned());
    }
    step = step.min(LONGEST_STEP);
    let counted =
        entries.first().zip(entries.last()).and_then(|(first, last)| Some((last.1? - first.1?, last.0 - first.0)));
    let trickle = counted.map_or(0.0, |(rise, time)| rise.abs() / time.as_seconds_f64() * TRICKLE_SHARE);
    Ok((0..entries.len()).filter_map(move |index| {
        let ((start, value), next) = (entries[index], entries.get(index + 1));
        let until_next = next.map(|(time, _)| *time - start);
        let length = match spacing {
            Spacing::Regular => regular_length(&entries[index..], &mut step),
            Spacing::PowerChanges if value == Some(0.0) => until_next.unwrap_or(LONGEST_STEADY_PRICE),
            Spacing::PowerChanges => until_next.unwrap_or(step).min(LONGEST_STEADY_POWER),
            Spacing::PriceChanges => until_next.unwrap_or(LONGEST_STEP).min(LONGEST_STEADY_PRICE),
            Spacing::Counter => {
                let (length, rise) = (until_next?, next?.1? - value?);
                let is_known = length <= LONGEST_STEADY_POWER || rise <= trickle * length.as_seconds_f64();
                return (!length.is_zero())
                    .then(|| (Span::starting(start, length), (rise >= 0.0 && is_known).then_some(rise)));
            }
        };
        (!length.is_zero()).then(|| (Span::starting(start, length), value))
    }))
}

/// How long the first of `rows` holds. `step` follows the file where its step changes.
fn regular_length(rows: &[Entry], step: &mut TimeDelta) -> TimeDelta {
    let mut distances = rows.windows(2).map(|pair| pair[1].0 - pair[0].0).take(ROWS_FOR_A_NEW_STEP);
    let Some(next) = distances.next() else { return *step };
    let is_kept = rows.len() > ROWS_FOR_A_NEW_STEP && distances.all(|distance| distance == next);
    if next <= LONGEST_STEP && (is_kept || next * 3 <= *step * 2) {
        *step = next;
    }
    // A logger's rows come a few seconds early or late.
    if next * 2 < *step * 3 { next } else { *step }
}
