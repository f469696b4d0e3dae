//! A stand-in for a market price that has not arrived.

use chrono::{Datelike, NaiveDateTime, TimeDelta, Timelike, Weekday};
use chrono_tz::Tz;

use super::calendar::resolve;
use super::series::Series;
use super::time::Time;
use super::units::Price;

const DAYS_CONSULTED: i64 = 7;
const WEIGHT_PER_DAY_OF_AGE: f64 = 0.8;
const WEIGHT_OF_AN_UNLIKE_DAY: f64 = 0.2;

/// The usual price by local hour, as a share of the day's mean: cheap at night and at noon, dear in the evening.
const USUAL_DAY: [f64; 24] = [
    0.90, 0.85, 0.80, 0.80, 0.80, 0.90, 1.05, 1.20, 1.20, 1.05, 0.95, 0.90, //
    0.85, 0.85, 0.85, 0.95, 1.05, 1.25, 1.30, 1.30, 1.20, 1.10, 1.00, 0.90,
];

/// The likely price at `time`. `typical` is the level to assume where there is no history at all.
pub fn estimate(history: &Series<Price>, zone: Tz, time: Time, typical: Price) -> Price {
    let local = time.with_timezone(&zone).naive_local();
    from_earlier_days(history, zone, time, local).unwrap_or_else(|| {
        let share = USUAL_DAY.get(local.hour() as usize).copied().unwrap_or(1.0);
        // A few free hours say nothing of the rest of the day.
        recent_level(history).unwrap_or(typical).max(typical * 0.5) * share
    })
}

fn from_earlier_days(history: &Series<Price>, zone: Tz, time: Time, local: NaiveDateTime) -> Option<Price> {
    let nearest = (time - history.end()?).num_days().max(0) + 1;
    let (mut sum, mut weights, mut freshness) = (Price::ZERO, 0.0, 1.0);
    // Looking up the zone is most of the cost, and is needed only where the clocks have changed since.
    let whole_stretch = TimeDelta::days(nearest + DAYS_CONSULTED);
    let clocks_changed = (time - whole_stretch).with_timezone(&zone).naive_local() != local - whole_stretch;
    for back in (nearest..nearest + DAYS_CONSULTED).map(TimeDelta::days) {
        let then = local - back;
        if let Some(price) = history.at(if clocks_changed { resolve(zone, then) } else { time - back }) {
            let weight = freshness * if is_weekend(then) == is_weekend(local) { 1.0 } else { WEIGHT_OF_AN_UNLIKE_DAY };
            sum += price * weight;
            weights += weight;
        }
        freshness *= WEIGHT_PER_DAY_OF_AGE;
    }
    (weights > 0.0).then(|| sum / weights)
}

fn recent_level(history: &Series<Price>) -> Option<Price> {
    let recent = history.points().rchunks(96).next()?;
    Some(recent.iter().map(|point| point.value).sum::<Price>() / recent.len() as f64)
}

fn is_weekend(local: NaiveDateTime) -> bool {
    matches!(local.weekday(), Weekday::Sat | Weekday::Sun)
}
