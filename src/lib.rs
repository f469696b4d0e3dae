//! wattwhen decides when a home's appliances, car and battery use electricity.
//!
//! The product is the `wattwhen` program; this library is its body.

mod cli;
mod config;
mod control;
mod daemon;
mod devices;
mod forecast;
mod homeassistant;
mod ledger;
mod model;
mod mqtt;
mod planner;
mod sim;
mod sources;
mod store;
mod text;
mod web;

pub use cli::main;
