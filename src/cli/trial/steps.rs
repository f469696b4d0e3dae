//! Which commands a trial gives, and what each should bring about.

use std::time::Duration;

use chrono::TimeDelta;

use super::watch::Sight;
use crate::model::device::{BatteryCommand, BatteryMode, Command, Pace, Subject};
use crate::model::load::{Battery, Load};
use crate::model::units::{Amps, Kw, Percent};
use crate::model::words;

/// Beyond the device's own time, for the meters to follow and for a car to wake up.
const METER_TIME: TimeDelta = TimeDelta::seconds(15);
const CAR_TIME: TimeDelta = TimeDelta::seconds(45);
/// Enough to stand out from the rest of the house.
const BATTERY_POWER: Kw = Kw(2.0);
/// A machine that draws more is in the middle of its programme.
const STANDBY: Kw = Kw(0.005);
const FULL: Percent = Percent(95.0);

#[derive(Clone, Debug)]
pub enum Candidate {
    Load(Box<Load>),
    Battery(Battery),
}

#[derive(Clone, Debug)]
pub struct Step {
    pub name: String,
    pub command: Command,
    pub expected: Expected,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Expected {
    /// Positive for a load's use and for charging.
    Power(Kw),
    /// A battery charges, at a power of its own choosing.
    Charging,
    NoDischarge,
    /// A battery no longer takes from the grid, or gives to it.
    OwnLogic,
}

impl Candidate {
    pub fn subject(&self) -> Subject {
        match self {
            Self::Load(load) => Subject::Load(load.id.clone()),
            Self::Battery(_) => Subject::Battery,
        }
    }

    fn pace(&self) -> Pace {
        match self {
            Self::Load(load) => load.device.pace,
            Self::Battery(battery) => battery.device.pace,
        }
    }

    /// How long a command may take to show.
    pub fn patience(&self) -> Duration {
        let is_car = matches!(self, Self::Load(load) if load.car().is_some());
        (self.pace().confirms_within + if is_car { CAR_TIME } else { METER_TIME }).to_std().unwrap_or_default()
    }

    pub fn announcement(&self) -> String {
        let each = words::duration(TimeDelta::from_std(self.patience()).unwrap_or_default().max(TimeDelta::minutes(1)));
        let what = match self {
            Self::Battery(_) => "This gives the battery each of its orders".to_owned(),
            Self::Load(load) if load.cycle().is_some() => {
                format!("This cuts the power of {}, which must not be running, and gives it back", load.name)
            }
            Self::Load(load) => format!("This switches {} on and off", load.name),
        };
        let end = match self {
            Self::Load(load) if !load.device.reports_switch => "It reports no state, so it is left off.",
            _ => "Then all is put back, also if you press Ctrl-C.",
        };
        format!("{what}, for up to {each} each, and watches the power. {end}")
    }

    /// Why it should not be tried just now.
    pub fn obstacle(&self, sight: Sight) -> Option<&'static str> {
        let Self::Load(load) = self else { return None };
        let may_draw = sight.power.map_or(load.device.reports_power, |power| power.abs() > STANDBY);
        if load.cycle().is_some() && may_draw && sight.is_on != Some(false) {
            return Some("its sensor does not show it idle, so a programme may be running; try again after that");
        }
        (sight.is_plugged_in == Some(false)).then_some("the car is not plugged in")
    }

    /// Those that fit into `room`, the power that the house may still take.
    pub fn steps(&self, sight: Sight, room: Option<Kw>) -> Vec<Step> {
        let room = room.map(|room| room + sight.power.unwrap_or_default());
        let mut steps = match self {
            Self::Load(load) => of_load(load, room),
            Self::Battery(battery) => of_battery(battery, sight, room),
        };
        // What is on already shows nothing until it has been off.
        if sight.is_on == Some(true) {
            steps.rotate_right(1);
        }
        if steps.len() > 1 { steps } else { Vec::new() }
    }

    /// The command that ends the trial.
    pub fn way_back(&self, found: Sight) -> Command {
        match self {
            Self::Load(load) if found.is_on == Some(true) => {
                Command::On { current: found.current.filter(|_| load.device.sets_current), auto_off: None }
            }
            Self::Load(_) => Command::Off,
            Self::Battery(_) => Command::Release,
        }
    }
}

fn of_load(load: &Load, room: Option<Kw>) -> Vec<Step> {
    let on = |current: Option<Amps>, power: Kw| Step {
        name: current.map_or("on".to_owned(), |amps| format!("on at {} A", amps.0)),
        command: Command::On { current, auto_off: None },
        expected: Expected::Power(power),
    };
    let mut steps = match load.car().filter(|_| load.device.sets_current).map(|car| car.supply) {
        Some(supply) => {
            let most = supply.current_within(room.map_or(load.power, |room| room.min(load.power)));
            let currents = [supply.min_current].into_iter().chain(Some(most).filter(|most| *most > supply.min_current));
            currents.map(|amps| on(Some(amps), supply.power(amps))).collect()
        }
        None => vec![on(None, load.power)],
    };
    steps.retain(|step| !matches!((step.expected, room), (Expected::Power(power), Some(room)) if power > room));
    steps.push(Step { name: "off".to_owned(), command: Command::Off, expected: Expected::Power(Kw::ZERO) });
    steps
}

fn of_battery(battery: &Battery, sight: Sight, room: Option<Kw>) -> Vec<Step> {
    let need = sight.grid.unwrap_or_default() - sight.power.unwrap_or_default();
    let step = |name: &str, mode, power: Kw, expected| {
        let command = Command::Battery(BatteryCommand { mode, power, grid_target: need + power });
        Step { name: name.to_owned(), command, expected }
    };
    let (charge, export) = (battery.max_charge.min(BATTERY_POWER), -battery.max_discharge.min(BATTERY_POWER));
    let (drawn, charging) = if battery.device.sets_power() {
        (charge, Expected::Power(charge))
    } else {
        (battery.max_charge, Expected::Charging)
    };
    let can_charge = battery.device.charges_from_grid
        && sight.charge.is_none_or(|charge| charge < FULL)
        && room.is_none_or(|room| drawn <= room);
    let can_export = battery.may_export && sight.charge.is_none_or(|charge| charge > battery.reserve);
    let steps = [
        Some(step("hold", BatteryMode::Hold, Kw::ZERO, Expected::NoDischarge)),
        can_charge.then(|| step("charge", BatteryMode::Charge, charge, charging)),
        can_export.then(|| step("export", BatteryMode::Export, export, Expected::Power(export))),
        Some(Step { name: "auto".to_owned(), command: Command::Release, expected: Expected::OwnLogic }),
    ];
    steps.into_iter().flatten().collect()
}
