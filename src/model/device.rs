//! What the controller hears from devices and says to them, whatever their make.

use std::fmt;
use std::sync::Arc;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::units::{Amps, Celsius, Kw, Kwh, Percent};

/// A load's key in the configuration. It holds only letters, digits, `_` and `-`, so it is safe in a topic.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct LoadId(Arc<str>);

impl LoadId {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<&str> for LoadId {
    fn from(id: &str) -> Self {
        Self(id.into())
    }
}

impl fmt::Display for LoadId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// What a reading is about, or a command is for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Subject {
    Load(LoadId),
    Grid,
    Pv,
    Battery,
}

impl Subject {
    /// Its place in the configuration.
    pub fn table(&self) -> String {
        match self {
            Self::Load(id) => format!("loads.{id}"),
            Self::Grid => "meter.grid".to_owned(),
            Self::Pv => "meter.pv".to_owned(),
            Self::Battery => "battery".to_owned(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reading {
    /// The relay is closed, or the charger lets the car charge.
    Switch(bool),
    /// The same, just after a change that is known to be a person's.
    SwitchedByPerson(bool),
    Online(bool),
    /// Positive for a load's use, grid import, PV production and battery charging.
    Power(Kw),
    /// The grid's current on one phase, counted from 0; negative when it exports.
    PhaseCurrent {
        phase: usize,
        current: Amps,
    },
    /// A lifetime counter of grid import or PV production.
    Counter(Kwh),
    /// The grid's lifetime counter of export.
    ExportCounter(Kwh),
    PluggedIn(bool),
    /// The charger says that the car wants no more.
    CarFull(bool),
    StateOfCharge(Percent),
    /// The current that the charger now offers.
    CurrentLimit(Amps),
    Temperature(Celsius),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Command {
    On {
        /// Whole amps, for a charger that takes a current.
        current: Option<Amps>,
        /// The device switches itself off after this long, unless the command is repeated.
        auto_off: Option<TimeDelta>,
    },
    Off,
    /// Asks the device to report its state.
    Query,
    /// Gives the device back to its own logic, and disarms any auto-off timer.
    Release,
    Battery(BatteryCommand),
}

impl Command {
    /// Such a command waits until the state behind it is stored. No other command ever waits for the disk.
    pub fn is_start(self) -> bool {
        matches!(self, Self::On { .. })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BatteryMode {
    /// The battery's own logic: store the surplus and cover the house.
    SelfConsume,
    /// Do not discharge.
    Hold,
    /// Charge, from the grid if need be.
    Charge,
    /// Discharge at a set power, into the grid if the house takes less.
    Export,
}

/// One wish in three forms, as some devices take a mode, some a battery power and some a grid power.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BatteryCommand {
    pub mode: BatteryMode,
    /// Charging positive; zero for hold and self-consume.
    pub power: Kw,
    /// The grid power at which the battery runs at `power`; import positive.
    pub grid_target: Kw,
}

/// What a load's device can do and report.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Abilities {
    pub switches: bool,
    pub reports_switch: bool,
    pub reports_power: bool,
    pub reports_plugged_in: bool,
    pub reports_charge: bool,
    pub reports_temperature: bool,
    pub sets_current: bool,
    pub has_auto_off: bool,
    pub pace: Pace,
}

/// How fast a device may be driven. The default is a relay on the home's own network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pace {
    /// How long it may take to carry out a command and say so. Its readings may be as old.
    pub confirms_within: TimeDelta,
    /// The least time between two commands. A command to stop does not wait for it.
    pub between_writes: TimeDelta,
    /// It forgets an order after this long, unless the order is repeated.
    pub lapses_after: Option<TimeDelta>,
}

impl Pace {
    pub const RELAY: Self =
        Self { confirms_within: TimeDelta::seconds(3), between_writes: TimeDelta::zero(), lapses_after: None };

    /// How much later than a relay it may act and report.
    pub fn lag(self) -> TimeDelta {
        (self.confirms_within - Self::RELAY.confirms_within).max(TimeDelta::zero())
    }

    /// The shortest run, pause or setting that it can follow.
    pub fn shortest_spell(self) -> TimeDelta {
        self.between_writes.max(self.lag())
    }

    /// The least time before a stop is tried again.
    pub fn between_stops(self) -> TimeDelta {
        self.between_writes.min(self.confirms_within)
    }

    /// How long a start may take that is wanted right after another command.
    pub fn lead(self) -> TimeDelta {
        self.shortest_spell() + self.lag()
    }

    pub fn is_slow(self) -> bool {
        !self.shortest_spell().is_zero()
    }
}

impl Default for Pace {
    fn default() -> Self {
        Self::RELAY
    }
}

/// What a battery can be told beyond hold and self-consume.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BatteryAbilities {
    pub charges_from_grid: bool,
    pub steering: Steering,
    pub pace: Pace,
}

/// Which part of a [`BatteryCommand`] a battery follows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Steering {
    /// It charges at a power of its own choosing, cannot export, and stores the surplus while it holds.
    #[default]
    Mode,
    Power,
    /// It gives or takes whatever keeps the grid at the target.
    GridTarget,
}

impl BatteryAbilities {
    /// Only such a battery can export, or charge slowly.
    pub fn sets_power(self) -> bool {
        self.steering != Steering::Mode
    }
}

/// Which readings the home's meters give.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Metering {
    pub grid_power: bool,
    /// How many phases of the grid have a sensor.
    pub phases: usize,
    pub import_counter: bool,
    pub export_counter: bool,
    pub pv_power: bool,
    pub pv_counter: bool,
}
