//! How the home is connected to the grid. Every conversion between amps and kilowatts starts here.

use super::units::{Amps, Kw};

/// North America's split phase is two phases of 120 V, and a 240 V load is on both.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mains {
    /// One, two or three.
    pub phases: u8,
    /// From one phase to neutral.
    pub volts: f64,
}

impl Default for Mains {
    fn default() -> Self {
        Self { phases: 3, volts: 230.0 }
    }
}

impl Mains {
    /// In volts: one leg of split phase has less, and both legs together have more.
    pub const LEG_BELOW: f64 = 180.0;

    /// Whether this is split phase, whose two phases are called legs.
    pub fn is_split(self) -> bool {
        self.phases == 2 && self.volts < Self::LEG_BELOW
    }

    /// The power of `current` on one phase.
    pub fn power(self, current: Amps) -> Kw {
        Kw::from_watts(current.0 * self.volts)
    }

    /// The current of `power` on one phase.
    pub fn current(self, power: Kw) -> Amps {
        Amps(power.watts() / self.volts)
    }
}
