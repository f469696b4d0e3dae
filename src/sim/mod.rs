//! A simulated home, for the demo, the back-test and tests.

pub mod demo;
pub mod home;
pub mod rig;
pub mod wire;
