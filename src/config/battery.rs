//! The `[battery]` table.

use super::devices::read_battery_device;
use super::section::Section;
use crate::devices::BatterySpec;
use crate::model::load::Battery;
use crate::model::units::{Kw, Kwh, Percent, Price};

pub fn read(root: &Section, per_euro: f64) -> Option<(Battery, BatterySpec)> {
    let table = root.section("battery")?;
    let device = read_battery_device(&table);
    let capacity = table.require("capacity_kwh", "10").number("capacity_kwh", 0.5..=300.0);
    let max_charge = table.require("max_charge_kw", "5").number("max_charge_kw", 0.1..=100.0);
    let max_discharge = table.number("max_discharge_kw", 0.1..=100.0).or(max_charge);
    let mut abilities = device.abilities();
    abilities.charges_from_grid &= table.get("charge_from_grid").unwrap_or(true);
    // Many feed-in contracts forbid it, so it has to be asked for.
    let exports = table.get("export").unwrap_or(false);
    if exports && !device.can_export() {
        table.complain("export", "export = true, but this device cannot be told to export; remove it");
    }
    let battery = Battery {
        reserve: Percent(table.number("reserve_percent", 0.0..=90.0).unwrap_or(10.0)),
        efficiency: table.number("efficiency", 0.5..=1.0).unwrap_or(0.95),
        wear: Price(table.number("wear_per_kwh", 0.0..=per_euro).unwrap_or(0.02 * per_euro)),
        may_export: exports,
        device: abilities,
        capacity: Kwh(capacity?),
        max_charge: Kw(max_charge?),
        max_discharge: Kw(max_discharge?),
    };
    Some((battery, device))
}
