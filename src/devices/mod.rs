//! One file per device family: commands to messages, and messages to readings.

pub mod battery;
pub mod discovery;
pub mod dsmr_reader;
pub mod esphome;
pub mod evcc;
pub mod generic;
pub mod go_e;
pub mod homeassistant;
pub mod input;
pub mod load;
pub mod meter;
pub mod opendtu;
pub mod openevse;
mod payload;
pub mod shelly_gen1;
pub mod shelly_gen2;
pub mod tasmota;
pub mod teslamate;
mod tracker;
pub mod victron;
mod wiring;
pub mod zigbee2mqtt;

#[cfg(test)]
mod properties;
#[cfg(test)]
mod tests;

pub use battery::BatterySpec;
pub use load::DeviceSpec;
pub use meter::Meters;
pub use wiring::Wiring;
