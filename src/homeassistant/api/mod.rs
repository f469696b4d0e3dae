//! Home Assistant's WebSocket API, for the link, the sources and the commands alike.

mod client;
mod energy;
#[cfg(test)]
pub mod mock;
mod registry;
mod server;
mod states;
mod survey;
#[cfg(test)]
mod tests;

pub use client::{Client, Incoming, Installation};
pub use energy::{Consumer, Dashboard, GridPrice, hourly_energy, hourly_value};
pub use registry::{Device, Entry, Registry};
pub use server::Server;
pub use states::{Changes, State, States, is_entity_id};
pub use survey::Survey;

/// A larger message ends the connection. The registry of 3,000 entities takes about 2 MB.
pub const LARGEST_MESSAGE: usize = 32 * 1024 * 1024;

/// Each text gives the cause and the remedy, and none holds the token.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// There is no connection, or no longer.
    #[error("{0}")]
    Unreached(String),
    #[error(
        "Home Assistant refuses the token; make a long-lived one in your profile there, under Security, \
         put it under [homeassistant] and reload"
    )]
    TokenRefused,
    #[error("Home Assistant is still starting")]
    Starting,
    /// Home Assistant turned one command down. `code` is its own, such as `not_found`.
    #[error("Home Assistant says: {message}")]
    Failed { code: String, message: String },
    #[error("Home Assistant's answer cannot be read ({0}); check its version")]
    Malformed(String),
}

impl Error {
    pub fn silence(server: &Server) -> Self {
        Self::Unreached(format!("Home Assistant at {server} does not answer; check that it runs, and the network"))
    }
}
