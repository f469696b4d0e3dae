//! The mqtt.
