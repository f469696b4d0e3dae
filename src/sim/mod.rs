//! A simulated home, for the demo, the back-test and tests.

pub mod home;
pub mod wire;
