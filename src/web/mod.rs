//! The HTTP edge: the page, its JSON API, health and metrics, and the client that the commands use.

mod api;
mod assets;
mod client;
mod events;
mod guard;
mod metrics;
mod reply;
mod server;

pub use client::{Client, ClientError};
pub use server::Server;
