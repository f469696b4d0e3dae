//! Devices from a piece of configuration that holds nothing else, for tests.

use super::{read_battery_device, read_load_devices, read_meters};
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
            let devices = read_load_devices(&tables.iter().map(|(_, table)| table).collect::<Vec<_>>());
            let loads = tables.iter().zip(devices).map(|((id, _), device)| (LoadId::from(*id), device.spec)).collect();
            let battery = root.section("battery").map(|table| read_battery_device(&table));
            Self { loads, meters: read_meters(root, Default::default()), battery }
        })
    }

    pub fn wiring(&self) -> Wiring {
        Wiring::new(self.loads.clone(), self.meters.clone(), self.battery.clone())
    }
}
