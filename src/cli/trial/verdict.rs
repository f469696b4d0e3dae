//! What the readings before and after a command say of the device and its sensors.

use std::fmt;
use std::ops::RangeInclusive;

use super::steps::{Expected, Step};
use super::watch::Sight;
use crate::model::device::Command;
use crate::model::units::Kw;

/// Less than this is standby, or the noise of a house.
const TRIFLE: Kw = Kw(0.15);
const ABOUT: RangeInclusive<f64> = 0.7..=1.3;
/// The rest of the house changes too, so the grid meter is given more leeway.
const ROUGHLY: RangeInclusive<f64> = 0.5..=2.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    Good,
    Unproven,
    Wrong,
}

impl fmt::Display for Grade {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Good => "ok",
            Self::Unproven => "note",
            Self::Wrong => "FIX",
        })
    }
}

#[derive(Debug)]
pub struct Verdict {
    pub grade: Grade,
    pub words: String,
    /// Waiting longer would not change it.
    pub is_final: bool,
}

fn settled(grade: Grade, words: impl Into<String>) -> Verdict {
    Verdict { grade, words: words.into(), is_final: true }
}

fn so_far(grade: Grade, words: impl Into<String>) -> Verdict {
    Verdict { grade, words: words.into(), is_final: false }
}

fn shown(power: Kw) -> String {
    if power.abs() < Kw(0.1) { format!("{:.0} W", power.watts().round() + 0.0) } else { format!("{:.2} kW", power.0) }
}

pub fn judge(step: &Step, before: Sight, now: Sight) -> Verdict {
    let wanted = matches!(step.command, Command::On { .. } | Command::Off).then_some(step.command.is_start());
    if let Some((true, wanted)) = now.is_on.zip(wanted).map(|(is_on, wanted)| (is_on != wanted, wanted)) {
        let stays = if wanted { "off" } else { "on" };
        return so_far(Grade::Wrong, format!("it stays {stays}; check that it is online and may be switched"));
    }
    let grid_change = now.grid.zip(before.grid).map(|(now, before)| now - before);
    match (now.power, grid_change) {
        (Some(power), _) => match (by_own_sensor(step.expected, before, now, power), grid_change.zip(before.power)) {
            (own, Some((change, was))) if own.grade == Grade::Good && (power - was).abs() > TRIFLE * 2.0 => {
                with_grid(own, power - was, change)
            }
            (own, _) => own,
        },
        (None, Some(change)) => by_grid_alone(step.expected, change),
        (None, None) => so_far(Grade::Unproven, "no power is measured, so nothing shows what it did"),
    }
}

fn by_own_sensor(expected: Expected, before: Sight, now: Sight, power: Kw) -> Verdict {
    let (measured, is_idle) = (shown(power), power.abs() < TRIFLE);
    match expected {
        Expected::Power(Kw::ZERO)
            if power.abs() < TRIFLE.min(before.power.unwrap_or(TRIFLE).abs() / 2.0).max(Kw(0.005)) =>
        {
            settled(Grade::Good, measured)
        }
        Expected::Power(Kw::ZERO) => {
            so_far(Grade::Wrong, format!("it still draws {measured}; check that the sensor is its own"))
        }
        Expected::Power(wanted) => match power / wanted {
            ratio if ABOUT.contains(&ratio) => settled(Grade::Good, measured),
            ratio if ABOUT.contains(&-ratio) => wrong_sign(&measured, before, now),
            ratio if ABOUT.contains(&(ratio * 1e3)) || ABOUT.contains(&(ratio / 1e3)) => so_far(
                Grade::Wrong,
                format!("{measured} is a thousand times off {}; check the sensor's unit", shown(wanted)),
            ),
            ratio if ratio.abs() < 0.05 => {
                so_far(Grade::Unproven, "it draws nothing; try again when it is not full, warm or idle")
            }
            _ => so_far(
                Grade::Wrong,
                format!(
                    "{measured}, where {} was expected; check its power and phases in the configuration",
                    shown(wanted)
                ),
            ),
        },
        Expected::Charging if power > TRIFLE * 2.0 => settled(Grade::Good, measured),
        Expected::Charging if is_idle => {
            so_far(Grade::Wrong, "it does not charge; check that it allows outside control")
        }
        Expected::Charging => Verdict { is_final: false, ..wrong_sign(&measured, before, now) },
        Expected::NoDischarge if power < -TRIFLE => {
            so_far(Grade::Wrong, format!("it reads {measured}, so it discharges or its sign is wrong"))
        }
        Expected::NoDischarge if before.power.is_some_and(|before| before < -TRIFLE) => settled(Grade::Good, measured),
        Expected::NoDischarge => settled(Grade::Unproven, "it was not discharging anyway; try again in the evening"),
        Expected::OwnLogic => match now.grid {
            Some(grid) if !is_idle && grid.abs() > TRIFLE * 3.0 && (grid > Kw::ZERO) == (power > Kw::ZERO) => {
                so_far(Grade::Wrong, format!("it stays at {measured}, against the grid; check its auto actions"))
            }
            None if !is_idle && before.power.is_some_and(|before| (before - power).abs() < TRIFLE) => {
                so_far(Grade::Unproven, format!("it stays at {measured}, and no grid meter tells why"))
            }
            _ => settled(Grade::Good, measured),
        },
    }
}

/// A battery may really have gone the wrong way. The grid meter tells which it is.
fn wrong_sign(measured: &str, before: Sight, now: Sight) -> Verdict {
    let change = |value: fn(Sight) -> Option<Kw>| Some(value(now)? - value(before)?);
    match change(|it| it.grid).zip(change(|it| it.power)) {
        Some((grid, own)) if ROUGHLY.contains(&(grid / own)) => settled(
            Grade::Wrong,
            format!("{measured}, and the grid meter agrees; it goes the wrong way, or both have the wrong sign"),
        ),
        _ => settled(
            Grade::Wrong,
            format!("{measured} has the wrong sign; add invert = true to its power, or remove it"),
        ),
    }
}

fn with_grid(own: Verdict, own_change: Kw, grid_change: Kw) -> Verdict {
    let (words, change) = (own.words, shown(grid_change));
    match grid_change / own_change {
        ratio if ROUGHLY.contains(&ratio) => settled(Grade::Good, format!("{words}, and the grid meter follows")),
        ratio if ROUGHLY.contains(&-ratio) => so_far(
            Grade::Wrong,
            format!(
                "{words}, but the grid meter moves by {change}: its sign is wrong; check invert under [meter.grid]"
            ),
        ),
        ratio if ROUGHLY.contains(&(ratio * 1e3)) => {
            so_far(Grade::Wrong, format!("{words}, but the grid meter moves by only {change}; check its unit"))
        }
        _ => so_far(
            Grade::Unproven,
            format!("{words}, but the grid meter moves by {change}; try again when the house is quiet"),
        ),
    }
}

fn by_grid_alone(expected: Expected, change: Kw) -> Verdict {
    let words = format!("the grid meter moves by {}", shown(change));
    match expected {
        Expected::Power(Kw::ZERO) if change < -TRIFLE => settled(Grade::Good, words),
        Expected::Power(wanted) if ROUGHLY.contains(&(change / wanted)) => settled(Grade::Good, words),
        Expected::Power(wanted) if ROUGHLY.contains(&(-change / wanted)) => {
            so_far(Grade::Wrong, format!("{words}, which is the wrong way; check invert under [meter.grid]"))
        }
        Expected::Charging if change > TRIFLE * 2.0 => settled(Grade::Good, words),
        _ => so_far(Grade::Unproven, format!("{words}, and it has no power sensor to prove more")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sight(power: Option<f64>, grid: f64) -> Sight {
        Sight { power: power.map(Kw), grid: Some(Kw(grid)), ..Sight::default() }
    }

    #[test]
    fn a_wrong_sign_or_unit_is_laid_on_the_sensor_that_has_it() {
        let command = Command::On { current: None, auto_off: None };
        let step = Step { name: String::new(), command, expected: Expected::Power(Kw(2.0)) };
        for (power, grid, grade, words) in [
            (Some(2.1), 2.4, Grade::Good, "2.10 kW, and the grid meter follows"),
            (Some(-2.0), 2.3, Grade::Wrong, "add invert = true to its power"),
            (Some(0.002), 2.3, Grade::Wrong, "2 W is a thousand times off"),
            (Some(2.0), -1.7, Grade::Wrong, "check invert under [meter.grid]"),
            (Some(2.0), 0.302, Grade::Wrong, "moves by only 2 W; check its unit"),
            (Some(0.7), 1.0, Grade::Wrong, "where 2.00 kW was expected"),
            (Some(0.0), 0.3, Grade::Unproven, "it draws nothing"),
            (None, 2.2, Grade::Good, "moves by 1.90 kW"),
            (None, 0.3, Grade::Unproven, "no power sensor"),
        ] {
            let verdict = judge(&step, sight(power.map(|_| 0.0), 0.3), sight(power, grid));
            assert!(verdict.grade == grade && verdict.words.contains(words), "{power:?}, {grid}: {verdict:?}");
        }
    }

    #[test]
    fn a_battery_that_goes_on_buying_has_not_been_released() {
        let step = Step { name: String::new(), command: Command::Release, expected: Expected::OwnLogic };
        let grade = |power, grid| judge(&step, sight(Some(2.0), 2.3), sight(Some(power), grid)).grade;
        assert_eq!([grade(2.0, 2.3), grade(-0.3, 0.0)], [Grade::Wrong, Grade::Good]);
    }
}
