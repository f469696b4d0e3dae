//! Why a command failed, and so which exit status it has.

use std::fmt::Display;
use std::io::{ErrorKind, Write};

use serde::Serialize;

use crate::config::ConfigError;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// Bad arguments, configuration or input: status 2.
    #[error("{0}")]
    Input(String),
    /// Anything else: status 1.
    #[error("{0}")]
    Other(String),
}

pub type Outcome = Result<(), Failure>;

impl Failure {
    pub fn input(cause: impl Display) -> Self {
        Self::Input(cause.to_string())
    }

    pub fn other(cause: impl Display) -> Self {
        Self::Other(cause.to_string())
    }

    pub fn status(&self) -> u8 {
        match self {
            Self::Input(_) => 2,
            Self::Other(_) => 1,
        }
    }
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        Self::input(error)
    }
}

/// Writes a result and a line end. Unlike `println!`, it does not panic when the reader, such as `head`, has left.
pub fn print(result: impl Display) -> Outcome {
    match writeln!(std::io::stdout().lock(), "{result}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Failure::Other(format!("cannot write: {error}"))),
        _ => Ok(()),
    }
}

pub fn print_json(result: &impl Serialize) -> Outcome {
    print(serde_json::to_string(result).map_err(Failure::other)?)
}
