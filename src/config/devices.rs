//! Devices and meters.
