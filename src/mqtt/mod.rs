//! The MQTT edge: one connection that looks after itself, and a broker for homes that have none.

pub mod broker;
mod client;
mod connection;
mod message;
mod options;
pub mod requests;
mod subscriptions;

#[cfg(test)]
mod tests;

pub use client::{Client, ClientEvent, Role};
pub use message::Message;

/// Larger payloads are dropped, in either direction.
pub const LARGEST_PAYLOAD: usize = 256 * 1024;

/// A packet up to this size is read, so that it can be dropped without losing the connection.
const LARGEST_PACKET: usize = 2 * 1024 * 1024;

/// Why the edge could not start. The text gives the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct MqttError(String);
