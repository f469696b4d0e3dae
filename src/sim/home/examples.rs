//! Plain loads for tests of the simulation.

use chrono::TimeDelta;

use crate::model::calendar::Days;
use crate::model::car::{Car, ChargingCurve, Supply};
use crate::model::device::{Abilities, BatteryAbilities};
use crate::model::load::{Battery, Load, LoadKind, SafeState, WeeklyTimes};
use crate::model::units::{Amps, Kw, Kwh, Percent, Price};

/// Its id is `x`, and it has no window.
pub fn load(kind: LoadKind, power: Kw, device: Abilities) -> Load {
    Load {
        id: "x".into(),
        name: "X".into(),
        kind,
        power,
        windows: Vec::new(),
        days: Days::ALL,
        rank: 1,
        min_on: TimeDelta::zero(),
        min_off: TimeDelta::zero(),
        max_starts: None,
        after: None,
        group: None,
        max_price: None,
        follows_sun: false,
        phase: None,
        phases: 1,
        shared_device: None,
        safe_state: SafeState::Keep,
        auto_off: None,
        button_hold: TimeDelta::zero(),
        device,
    }
}

/// It takes 50 kWh from the wall to fill, and comes home at 40 %.
pub fn car() -> Car {
    Car {
        energy: None,
        capacity: Some(Kwh(45.0)),
        target: Percent(80.0),
        floor: None,
        departures: WeeklyTimes::default(),
        fast_power: Kw(11.0),
        fast_limit: TimeDelta::hours(4),
        supply: Supply { phases: 3, volts: 230.0, min_current: Amps(6.0) },
        curve: ChargingCurve::default(),
    }
}

pub fn battery(device: BatteryAbilities) -> Battery {
    Battery {
        may_export: device.sets_power(),
        capacity: Kwh(10.0),
        reserve: Percent(10.0),
        max_charge: Kw(3.0),
        max_discharge: Kw(3.0),
        efficiency: 0.9,
        wear: Price::ZERO,
        device,
    }
}
