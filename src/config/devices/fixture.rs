//! Devices from a piece of configuration that holds nothing else, for tests.

use super::{read_battery_device, read_load_device, read_meters, refuse_shared_switches};
use crate::config::read_fragment;
use crate::devices::{BatterySpec, DeviceSpec, Meters, Wiring};
use crate::model::device::LoadId;

#[derive(Clone, Debug, PartialEq)]
pub struct Devices {
    pub loads: Vec<(LoadId, DeviceSpec)>,
    pub meters: Meters,
    pub battery: Option<BatterySpec>,
}

impl Devices {
    pub fn read(text: &str) -> Result<Self, String> {
        read_fragment(text, |root| {
            let all = root.section("loads");
            let tables: Vec<_> =
                all.iter().flat_map(|all| all.keys().map(|id| (id, all.section(id).unwrap()))).collect();
            let loads: Vec<_> = tables.iter().map(|(id, table)| (LoadId::from(*id), read_load_device(table))).collect();
            refuse_shared_switches(tables.iter().zip(&loads).map(|((_, table), (_, spec))| (table, spec)));
            let battery = root.section("battery").map(|table| read_battery_device(&table));
            Self { loads, meters: read_meters(root), battery }
        })
    }

    pub fn wiring(&self) -> Wiring {
        Wiring::new(self.loads.clone(), self.meters.clone(), self.battery.clone())
    }
}
