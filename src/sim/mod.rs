//! A simulated home, for the demo, the back-test and tests.

pub mod demo;
pub mod home;
pub mod rig;
#[cfg(test)]
mod scenarios;
#[cfg(test)]
mod unruly;
pub mod wire;
