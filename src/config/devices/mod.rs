//! Which device stands behind each load, meter and battery.

mod battery;
pub mod homeassistant;
mod load;
mod meter;
pub mod preset;
mod sensor;
mod sharing;
pub mod topic;

#[cfg(test)]
pub mod fixture;
#[cfg(test)]
mod tests;

pub use battery::read_battery_device;
pub use load::{LoadDevice, read_load_devices};
pub use meter::read_meters;

use super::section::Section;

/// Reads the keys of one family.
type Reader<T> = fn(&Section) -> Option<T>;

/// Reads a table by its `type`.
fn read_family<T>(table: &Section, families: &[(&str, Reader<T>)]) -> Option<T> {
    let Some(read) = table.choice("type", families) else {
        table.skip_unread();
        return None;
    };
    read(table)
}
