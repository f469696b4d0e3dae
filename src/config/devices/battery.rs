//! The battery's `device` and its other sensors.

use super::homeassistant::{self, Kind};
use super::{Reader, load, read_family, sensor, topic};
use crate::config::section::Section;
use crate::devices::battery::BatteryDevice;
use crate::devices::input::{Measure, gives};
use crate::devices::{BatterySpec, evcc, generic, victron};

const FAMILIES: &[(&str, Reader<BatteryDevice>)] = &[
    ("victron", |table| victron_system(table).map(BatteryDevice::Victron)),
    ("evcc", |table| Some(BatteryDevice::Evcc(load::evcc_site(table)))),
    ("mqtt", read_setpoint),
    ("homeassistant", |table| {
        homeassistant::read(table, Kind::Battery).map(Box::new).map(BatteryDevice::HomeAssistant)
    }),
];

/// Reads `device`, which is required, and `soc` and `power`.
pub fn read_battery_device(battery: &Section) -> BatterySpec {
    let table = battery.require("device", "{ type = \"evcc\" }").section("device");
    let device = table.and_then(|table| read_family(table.require("type", "\"victron\""), FAMILIES));
    match &device {
        Some(BatteryDevice::Generic(_)) => battery.require("soc", "{ topic = \"home/battery/soc\" }"),
        Some(BatteryDevice::HomeAssistant(remote)) if !gives(&remote.inputs, Measure::StateOfCharge) => {
            battery.require("soc", "{ entity = \"sensor.battery_level\" }")
        }
        _ => battery,
    };
    BatterySpec {
        // With no device, a mistake has been noted and these settings are never used.
        device: device.unwrap_or(BatteryDevice::Evcc(evcc::Site { topic: String::new() })),
        sensors: [sensor::state_of_charge(battery), sensor::power(battery)].into_iter().flatten().collect(),
    }
}

pub(super) fn victron_system(table: &Section) -> Option<victron::System> {
    Some(victron::System { portal_id: topic::required_stem(table, "portal_id", "c0619ab12345")? })
}

fn read_setpoint(table: &Section) -> Option<BatteryDevice> {
    let at_grid = table.choice("setpoint", &[("battery", false), ("grid", true)]).unwrap_or(false);
    let unit = sensor::unit(table, sensor::POWER);
    let payload_auto = table.get("payload_auto").unwrap_or_else(|| "auto".to_owned());
    let topic = topic::exact(table.require("command_topic", "\"home/battery/set\""), "command_topic")?;
    Some(BatteryDevice::Generic(generic::Setpoint { topic, at_grid, unit, payload_auto }))
}
