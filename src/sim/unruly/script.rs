//! What happens in a week: what people do every day, and the mishaps.

use chrono::TimeDelta;

use super::dice::Dice;
use super::household::{Household, each_day, week};
use crate::control::{LoadRequest, Mode};
use crate::model::load::Load;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh, Percent};
use crate::sim::home::{Act, CAR_AT_HOME};

/// A load is named by its position. The battery comes after the last load.
#[derive(Clone, Debug)]
pub enum Happening {
    Act(usize, Act),
    Ask(usize, LoadRequest),
    Oven(Kw, TimeDelta),
    /// One false reading of the grid meter.
    Spike(Kw),
    Begins(Trouble),
    Ends(Trouble),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trouble {
    Device(usize, Defect),
    /// Of a state of charge or a temperature.
    Sensor(usize, SensorDefect),
    Meter(SensorDefect),
    LinkDown,
    Killed,
    Stopped,
    /// A reload leaves the load out, and a later one brings it back.
    Removed(usize),
    Rewired(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Defect {
    Offline,
    /// Offline, with no word of it.
    Silent,
    /// It still reports.
    IgnoresCommands,
    /// It is silent for a moment, and comes back switched off.
    Reboots,
    /// It shows the current that it was given, and charges at the highest.
    IgnoresCurrent,
    /// It charges at the highest current, and reports "off".
    OwnLogic,
    /// Its own load management stops it for three seconds.
    Pauses,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SensorDefect {
    Dead,
    Stuck,
}

impl Trouble {
    /// Two troubles of one place do not overlap.
    fn place(self) -> (u8, usize) {
        match self {
            Self::Device(index, _) => (0, index),
            Self::Sensor(index, _) => (1, index),
            Self::Meter(_) => (2, 0),
            _ => (3, 0),
        }
    }
}

/// In order of time.
pub fn write(seed: u64, household: &Household) -> Vec<(Time, Happening)> {
    let (dice, loads) = (&mut Dice::new(seed, 1), &household.settings.loads);
    let mut script: Vec<_> = (0..loads.len()).flat_map(|index| daily_use(dice, index, household)).collect();
    let mut troubles: Vec<(Span, Trouble)> = Vec::new();
    // The last hours are calm, so that the books can be closed.
    let last = week().end - TimeDelta::hours(3);
    for _ in 0..if household.is_healthy { 0 } else { dice.whole(10..=60) } {
        // Most work is done at night.
        let minute = if dice.chance(0.7) { dice.minutes(720..=1140) } else { dice.minutes(10..=1200) };
        let time = week().start + TimeDelta::days(dice.whole(0..=6)) + minute;
        if dice.chance(0.4) {
            script.extend(surprise(dice, time, household));
        } else if let Some((trouble, length)) = trouble(dice, household) {
            let span = Span::new(time, (time + length).min(last));
            let apart = Span::new(span.start - TimeDelta::minutes(1), span.end + TimeDelta::minutes(1));
            if troubles
                .iter()
                .all(|(known, other)| other.place() != trouble.place() || known.intersection(apart).is_none())
            {
                troubles.push((span, trouble));
            }
        }
    }
    for (span, trouble) in troubles {
        script.extend([(span.start, Happening::Begins(trouble)), (span.end, Happening::Ends(trouble))]);
    }
    script.sort_by_key(|(time, _)| *time);
    script
}

fn daily_use(dice: &mut Dice, index: usize, household: &Household) -> Vec<(Time, Happening)> {
    let load = &household.settings.loads[index];
    let mut acts = Vec::new();
    if load.cycle().is_some() {
        let spans = load.windows.iter().flat_map(|window| each_day(*window));
        acts.extend(spans.map(|span| (span.start + dice.minutes(1..=2), Act::StartMachine)));
    }
    // Two cars at one charger take every other night.
    let turn = load.shared_device.as_ref().map(|first| usize::from(*first != load.id));
    for (night, stay) in each_day(CAR_AT_HOME).enumerate().filter(|_| load.device.reports_plugged_in) {
        if turn.is_none_or(|turn| night % 2 == turn) {
            let late = if household.is_healthy { 120 } else { dice.pick(&[120, 120, 600]) };
            let charge = Percent(dice.whole(10..=if load.device.reports_charge { 70 } else { 40 }) as f64);
            acts.push((stay.start + dice.minutes(-240..=late), Act::PlugIn(charge)));
            acts.push((stay.end + dice.minutes(1..=60), Act::Unplug));
        }
    }
    acts.into_iter().map(|(time, act)| (time, Happening::Act(index, act))).collect()
}

fn surprise(dice: &mut Dice, time: Time, household: &Household) -> Vec<(Time, Happening)> {
    let index = dice.index(household.settings.loads.len());
    let load = &household.settings.loads[index];
    let limit = household.settings.fuse.import_limit.unwrap_or(Kw(8.0));
    let happening = match dice.whole(0..=9) {
        0 => Happening::Spike(limit * 2.0),
        // A hob or a dryer that its thermostat switches on and off.
        1 => {
            let (power, period) = (limit * dice.number(0.3..=0.9), dice.minutes(3..=12));
            return (0..dice.whole(5..=25) as i32)
                .map(|turn| (time + period * turn, Happening::Oven(power, period / 3)))
                .collect();
        }
        2..=4 => Happening::Oven(limit * dice.number(0.2..=1.3), dice.spell(TimeDelta::hours(2))),
        _ if load.is_fixed() => return Vec::new(),
        5 | 6 if load.device.reports_switch => Happening::Act(index, Act::PressButton),
        7 | 8 if load.tank().is_some() => Happening::Act(index, Act::DrawWater { litres: dice.number(30.0..=200.0) }),
        _ => Happening::Ask(index, request(dice, load)),
    };
    vec![(time, happening)]
}

fn request(dice: &mut Dice, load: &Load) -> LoadRequest {
    match dice.whole(0..=3) {
        0 | 1 if load.car().is_some() => LoadRequest::FastCharge(Some(Kwh(dice.number(2.0..=12.0)))),
        0 => LoadRequest::RunNow,
        _ => LoadRequest::Mode(dice.pick(&[Mode::On, Mode::Off, Mode::HandsOff]), Some(dice.minutes(5..=120))),
    }
}

fn trouble(dice: &mut Dice, household: &Household) -> Option<(Trouble, TimeDelta)> {
    let settings = &household.settings;
    let index = dice.index(settings.loads.len() + usize::from(settings.battery.is_some()));
    let load = settings.loads.get(index);
    let (long, hours) = (dice.spell(TimeDelta::days(3)), dice.spell(TimeDelta::hours(4)));
    let defect = dice.pick(&[SensorDefect::Dead, SensorDefect::Stuck]);
    // The trouble of a shared charger is kept with its first car.
    let has_device = load.is_none_or(|load| !load.is_fixed() && load.shared_device.iter().all(|id| *id == load.id));
    let is_charger = has_device && load.is_some_and(|load| load.device.sets_current);
    let has_sensor = load.is_none_or(|load| load.device.reports_charge || load.device.reports_temperature);
    Some(match dice.whole(0..=13) {
        0 => (Trouble::LinkDown, hours),
        1 => (Trouble::Killed, dice.spell(TimeDelta::hours(1))),
        2 => (Trouble::Stopped, dice.spell(TimeDelta::hours(1))),
        3 => (Trouble::Meter(defect), long),
        4 | 5 if has_sensor => (Trouble::Sensor(index, defect), long.max(hours * 5)),
        _ if !has_device => return None,
        6 if load.is_none_or(|load| load.shared_device.is_none()) => {
            dice.pick(&[(Trouble::Removed(index), hours), (Trouble::Rewired(index), TimeDelta::seconds(5))])
        }
        7 if is_charger => (Trouble::Device(index, Defect::Pauses), TimeDelta::seconds(3)),
        7 | 8 => (Trouble::Device(index, Defect::Reboots), TimeDelta::seconds(dice.whole(5..=40))),
        9 | 10 if is_charger => {
            (Trouble::Device(index, dice.pick(&[Defect::IgnoresCurrent, Defect::OwnLogic])), hours * 3)
        }
        _ => (Trouble::Device(index, dice.pick(&[Defect::Offline, Defect::Silent, Defect::IgnoresCommands])), long),
    })
}
