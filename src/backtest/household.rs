//! The configured home, made simple enough that every way of running it has the same jobs of the same size.

use chrono::TimeDelta;

use super::history::History;
use crate::control::Settings;
use crate::model::car::{Car, ChargingCurve};
use crate::model::device::{Abilities, BatteryAbilities, Metering, Pace};
use crate::model::load::{Battery, Cycle, Load, LoadKind, SafeState};
use crate::model::solar::PvArray;
use crate::model::units::{Celsius, Percent};
use crate::sim::home::CAR_AT_HOME;

const MAINS_WATER: Celsius = Celsius(10.0);
/// What a day's driving takes from a car of which only the size is known.
const DAILY_DRIVE: Percent = Percent(25.0);

/// The settings to simulate, and a note on each load that differs from its configuration.
pub fn simulated(configured: Settings, history: &History) -> (Settings, Vec<String>) {
    let mut notes = Vec::new();
    let simplify = |load: &Load| {
        let simple = simple_load(load);
        notes.extend(note(load, &simple).map(|note| format!("{} {note}.", load.name)));
        simple
    };
    let settings = Settings {
        loads: configured.loads.iter().map(simplify).collect(),
        tariffs: history.tariffs.clone(),
        // The configured array need not be the one that was measured.
        pv: history.pv.as_ref().map(|_| PvArray::default()),
        metering: Metering { grid_power: true, pv_power: history.pv.is_some(), ..Metering::default() },
        // Simulated devices report every change and forget no command.
        reading_life: TimeDelta::hours(1),
        battery: configured
            .battery
            .map(|battery| Battery { device: BatteryAbilities { pace: Pace::default(), ..battery.device }, ..battery }),
        dry_run: false,
        ..configured
    };
    (settings, notes)
}

fn simple_load(load: &Load) -> Load {
    let kind = match &load.kind {
        LoadKind::Tank(tank) => {
            let run = tank.energy_to_heat(MAINS_WATER, tank.target) / 2.0 / load.power;
            LoadKind::Interruptible { run: load.windows.iter().fold(run, |run, window| run.min(window.length())) }
        }
        LoadKind::Cycle(cycle) => LoadKind::Cycle(Cycle {
            margin: TimeDelta::zero(),
            powered_when_idle: false,
            pauses_on_start: false,
            ..cycle.clone()
        }),
        LoadKind::Car(car) => LoadKind::Car(Car {
            energy: car.energy.or_else(|| car.energy_between(Percent::ZERO, DAILY_DRIVE)),
            floor: None,
            curve: ChargingCurve::default(),
            departures: if load.max_price.is_some() { Default::default() } else { car.departures },
            ..car.clone()
        }),
        timed => timed.clone(),
    };
    let commutes = load.car().is_some_and(|car| !car.departures.is_empty());
    let device = Abilities {
        switches: load.device.switches,
        reports_switch: load.device.reports_switch,
        // Whole amps are not quite the rated power, and only a measurement counts the energy exactly.
        reports_power: load.car().is_some(),
        sets_current: load.device.sets_current,
        ..Abilities::default()
    };
    Load {
        kind,
        device,
        windows: match load.max_price {
            Some(_) => Vec::new(),
            None if commutes && load.windows.is_empty() => vec![CAR_AT_HOME],
            None => load.windows.clone(),
        },
        auto_off: None,
        safe_state: SafeState::Keep,
        ..load.clone()
    }
}

fn note(configured: &Load, simple: &Load) -> Option<String> {
    Some(match (&configured.kind, &simple.kind, simple.windows.first()) {
        _ if configured.max_price.is_some() => {
            "is left out, as max_price makes its energy depend on the plan".to_owned()
        }
        (.., None) => "has no window, and so no jobs".to_owned(),
        (LoadKind::Tank(_), LoadKind::Interruptible { run }, _) => {
            format!("heats half its tank from cold in each window: {:.1} kWh", (simple.power * *run).0)
        }
        (LoadKind::Car(car), LoadKind::Car(driven), Some(window)) if car != driven || configured.windows.is_empty() => {
            let (energy, opens) = (driven.energy?.0, window.start.format("%H:%M"));
            format!("is plugged in from {opens} and takes {energy:.1} kWh each time, with no taper and no floor")
        }
        (LoadKind::Cycle(cycle), ..) if cycle.pauses_on_start => "runs once in each window".to_owned(),
        _ => return None,
    })
}
