//! Running totals of energy that never fall, as Home Assistant would take a fall for a new meter.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::model::device::LoadId;
use crate::model::units::Kwh;

/// Less than this above the ceiling can wait for the next save.
const LARGEST_LAG: Kwh = Kwh(0.02);

/// A crash loses what was counted since the last save. So each save stores a ceiling, nothing above it is shown
/// until the next, and a start goes on from it. What is shown then stands still until the count has caught up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Tally {
    counted: Kwh,
    shown: Kwh,
    ceiling: Kwh,
}

impl Tally {
    /// A negative energy reverses a booking.
    pub fn add(&mut self, energy: Kwh) {
        self.counted += energy;
        self.shown = self.shown.max(self.counted.min(self.ceiling));
    }

    /// To be called before each save, with the most that may be added until the next.
    pub fn allow(&mut self, room: Kwh) {
        self.shown = self.shown.max(self.counted);
        self.ceiling = self.shown.max(self.counted + room);
    }

    /// It has outgrown its ceiling, as after a start or when a load draws unasked.
    pub fn needs_a_save(self) -> bool {
        self.counted > self.ceiling + LARGEST_LAG
    }

    /// In whole watt-hours.
    pub fn shown(self) -> Kwh {
        Kwh::from_watt_hours(self.shown.watt_hours().round())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Tallies {
    pub charged: Tally,
    pub discharged: Tally,
    /// A load that leaves the configuration keeps its total for when it is back.
    loads: BTreeMap<LoadId, Tally>,
}

impl Tallies {
    pub fn of_load(&self, id: &LoadId) -> Tally {
        self.loads.get(id).copied().unwrap_or_default()
    }

    pub fn of_load_mut(&mut self, id: &LoadId) -> &mut Tally {
        self.loads.entry(id.clone()).or_default()
    }

    /// Charging is positive.
    pub(super) fn add_to_battery(&mut self, energy: Kwh) {
        if energy > Kwh::ZERO { self.charged.add(energy) } else { self.discharged.add(-energy) }
    }

    pub(super) fn resume(&mut self) {
        let all = self.loads.values_mut().chain([&mut self.charged, &mut self.discharged]);
        all.for_each(|tally| tally.shown = tally.shown.max(tally.ceiling));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(tallies: &mut Tallies, kwh: f64) -> f64 {
        tallies.charged.add(Kwh(kwh));
        tallies.charged.shown().0
    }

    #[test]
    fn a_reversal_and_a_crash_hold_the_total_until_the_count_has_caught_up() {
        let mut tallies = Tallies::default();
        tallies.charged.allow(Kwh(2.0));
        let mut stored = tallies.clone();
        assert_eq!([1.0, -0.5, 0.25, 0.5, 9.0].map(|kwh| after(&mut tallies, kwh)), [1.0, 1.0, 1.0, 1.25, 2.0]);
        stored.resume();
        stored.charged.allow(Kwh(5.0));
        assert_eq!([0.0, 1.5, 1.5].map(|kwh| after(&mut stored, kwh)), [2.0, 2.0, 3.0]);
    }
}
