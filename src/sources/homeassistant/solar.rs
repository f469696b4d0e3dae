//! The solar forecast of the Energy dashboard: watt-hours by time, from each of its integrations.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use serde_json::{Value, json};

use super::refused;
use crate::homeassistant::api::Client;
use crate::model::calendar::{local_date, midnight};
use crate::model::series::Point;
use crate::model::time::{SlotLength, Span, Time};
use crate::sources::json;
use crate::sources::measure::Measure;
use crate::sources::reading::{Fault, Reading, Row};
use crate::sources::service::Query;

const LONGEST_STEP: TimeDelta = TimeDelta::hours(1);

pub async fn fetch_into(readings: &mut Vec<Reading>, client: &mut Client, query: &Query) -> Result<(), Fault> {
    let forecasts: BTreeMap<String, Value> = client.ask(json!({"type": "energy/solar_forecast"})).await?;
    if forecasts.is_empty() {
        return Err(refused("Home Assistant has no solar forecast; choose one for the panels of its Energy dashboard"));
    }
    forecasts.values().try_for_each(|forecast| read(&forecast["wh_hours"], query).map(|it| readings.push(it)))
}

fn read(energies: &Value, query: &Query) -> Result<Reading, Fault> {
    let entries = energies.as_object().ok_or_else(|| json::wrong("wh_hours", energies, "energy by time"))?;
    let mark = |(time, energy): (&String, &Value)| {
        Ok((json::as_time(&time.as_str().into(), "a time")?, json::as_number(energy, "wh_hours")?))
    };
    let marks: BTreeMap<Time, Option<f64>> = entries.iter().map(mark).collect::<Result<_, Fault>>()?;
    let mut reading = Measure::WattHours.reading(None, rows(&Vec::from_iter(marks)))?;
    // Most integrations leave out the night.
    if let Some((first, end)) = reading.series.points().first().map(|point| point.start).zip(reading.series.end()) {
        let dawn_day = midnight(query.zone, local_date(query.zone, first));
        let start = dawn_day.max(SlotLength::Hour.slot_at(query.now).start).min(first);
        for night in reading.series.gaps(Span::new(start, end)).collect::<Vec<_>>() {
            if !reading.blanks.iter().any(|blank| night.contains(*blank)) {
                reading.series.insert(Point::new(night, 0.0.into()));
            }
        }
    }
    Ok(reading)
}

/// In spite of the name, a step may be a half or a quarter of an hour, and is shorter still at sunrise and sunset.
fn rows(marks: &[(Time, Option<f64>)]) -> Vec<Row> {
    let mut gaps: Vec<_> = marks.array_windows().map(|[(from, _), (to, _)]| *to - *from).collect();
    gaps.sort();
    let step = gaps.get(gaps.len() / 2).map_or(LONGEST_STEP, |usual| LONGEST_STEP.min(*usual));
    let are_ends = are_ends(marks);
    let row = |(index, &(time, energy)): (usize, &(Time, Option<f64>))| {
        let neighbour = marks.get(if are_ends { index.wrapping_sub(1) } else { index + 1 });
        let length = neighbour.map_or(step, |(other, _)| step.min((*other - time).abs()));
        let start = if are_ends { time - length } else { time };
        Row::new(start, Some(start + length), energy)
    };
    marks.iter().enumerate().map(row).collect()
}

/// A time marks the start of its step, except in Forecast.Solar of older releases. That one is known by the energy
/// that it lists at the odd minute of sunset.
fn are_ends(marks: &[(Time, Option<f64>)]) -> bool {
    let is_round = |time: Time| SlotLength::Quarter.slot_at(time).start == time;
    marks.array_windows().any(|&[(before, _), (time, energy)]| {
        is_round(before) && !is_round(time) && time - before < LONGEST_STEP && energy > Some(0.0)
    })
}
