//! The loads of a home, as the household describes them.

use chrono::{NaiveTime, TimeDelta, Weekday};

use super::calendar::{Days, Window};
use super::car::Car;
use super::device::{Abilities, BatteryAbilities, LoadId};
use super::units::{Celsius, Kw, Kwh, Percent, Price};

#[derive(Clone, Debug, PartialEq)]
pub struct Load {
    pub id: LoadId,
    pub name: String,
    pub kind: LoadKind,
    /// The most that it draws in normal running.
    pub power: Kw,
    /// Each gives one job a day. They are in the order in which they open, and do not overlap.
    /// With none, the load runs only on request.
    pub windows: Vec<Window>,
    /// The days on which the windows open.
    pub days: Days,
    /// Rank 1 is served first and shed last.
    pub rank: u32,
    pub min_on: TimeDelta,
    pub min_off: TimeDelta,
    pub max_starts: Option<u32>,
    pub after: Option<LoadId>,
    /// Loads of one group never run together.
    pub group: Option<String>,
    /// Makes the job optional: it runs only where a kilowatt-hour costs less.
    pub max_price: Option<Price>,
    pub follows_sun: bool,
    /// The first phase that it draws on, counted from 0; none where that is unknown.
    pub phase: Option<usize>,
    /// How many phases it draws on, from `phase` upward.
    pub phases: u8,
    /// The first of the loads that take turns at its device, as two cars do at one charger.
    pub shared_device: Option<LoadId>,
    pub safe_state: SafeState,
    pub auto_off: Option<TimeDelta>,
    /// How long a press of the device's own button is respected.
    pub button_hold: TimeDelta,
    pub device: Abilities,
}

#[derive(Clone, Debug, PartialEq)]
pub enum LoadKind {
    /// Known but not switched: it runs for `run` from the opening of its window.
    Fixed {
        run: TimeDelta,
    },
    Interruptible {
        run: TimeDelta,
    },
    /// An interruptible heater whose run time follows from the water's temperature.
    Tank(Tank),
    Cycle(Cycle),
    Car(Car),
}

/// What a load is set to at shutdown and when the daemon has lost sight of the house.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SafeState {
    #[default]
    Keep,
    On,
    Off,
}

/// A programme that must not be cut once it has started.
#[derive(Clone, Debug, PartialEq)]
pub struct Cycle {
    /// An estimate only.
    pub run: TimeDelta,
    /// Power in equal steps over `run`; empty for a steady draw.
    pub profile: Vec<Kw>,
    /// How long the plug stays on after `run` when no power reading shows the end.
    pub margin: TimeDelta,
    /// The cycle has ended once power stays below `idle_power` for `idle_time`.
    pub idle_power: Kw,
    pub idle_time: TimeDelta,
    pub powered_when_idle: bool,
    /// Pause a cycle that someone starts, and resume it at the best time.
    pub pauses_on_start: bool,
    /// The deadline of a cycle started by hand, where no window gives one.
    pub finish_within: TimeDelta,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Tank {
    pub litres: f64,
    pub target: Celsius,
    /// Below this the heater runs at once.
    pub floor: Option<Celsius>,
    pub maximum: Celsius,
    pub weekly_hygiene: bool,
    /// The run time while the temperature is unknown.
    pub blind_run: TimeDelta,
}

impl Tank {
    pub const HYGIENE: Celsius = Celsius(60.0);

    pub fn energy_to_heat(&self, from: Celsius, to: Celsius) -> Kwh {
        const KWH_PER_LITRE_AND_KELVIN: f64 = 4.186 / 3600.0;
        Kwh((to - from).0.max(0.0) * self.litres * KWH_PER_LITRE_AND_KELVIN)
    }
}

impl Load {
    pub fn car(&self) -> Option<&Car> {
        if let LoadKind::Car(car) = &self.kind { Some(car) } else { None }
    }

    pub fn cycle(&self) -> Option<&Cycle> {
        if let LoadKind::Cycle(cycle) = &self.kind { Some(cycle) } else { None }
    }

    pub fn tank(&self) -> Option<&Tank> {
        if let LoadKind::Tank(tank) = &self.kind { Some(tank) } else { None }
    }

    /// The most that it is ever offered.
    pub fn highest_power(&self) -> Kw {
        self.car().map_or(self.power, |car| car.fast_power.max(self.power))
    }

    /// The two must not run together.
    pub fn excludes(&self, other: &Self) -> bool {
        (self.group.is_some() && self.group == other.group) || self.shares_device_with(other)
    }

    pub fn shares_device_with(&self, other: &Self) -> bool {
        self.shared_device.is_some() && self.shared_device == other.shared_device
    }

    pub fn is_fixed(&self) -> bool {
        matches!(self.kind, LoadKind::Fixed { .. })
    }
}

/// A time of day for each weekday that has one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct WeeklyTimes([Option<NaiveTime>; 7]);

impl WeeklyTimes {
    pub fn set(&mut self, day: Weekday, time: NaiveTime) {
        self.0[day.num_days_from_monday() as usize] = Some(time);
    }

    pub fn on(&self, day: Weekday) -> Option<NaiveTime> {
        self.0[day.num_days_from_monday() as usize]
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(Option::is_none)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Battery {
    pub capacity: Kwh,
    /// The charge that a plan never goes below.
    pub reserve: Percent,
    pub max_charge: Kw,
    pub max_discharge: Kw,
    /// Applied each way.
    pub efficiency: f64,
    /// On what it gives out.
    pub wear: Price,
    /// The household lets it discharge into the grid.
    pub may_export: bool,
    pub device: BatteryAbilities,
}
