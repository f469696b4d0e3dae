//! What the commands that talk to the running daemon share.

use serde::Deserialize;

use super::block_on;
use super::failure::{Failure, Outcome, print};
use crate::config::Config;
use crate::config::values::parse_duration;
use crate::web::{Client, ClientError};

/// With these faults a request may not be carried out, or may not survive a restart.
const OBSTACLES: [&str; 4] = ["homeassistant_unreachable", "token_refused", "store_unopened", "store_not_saving"];

/// The part of a load's state that the commands show.
#[derive(Debug, Deserialize)]
pub struct LoadState {
    pub id: String,
    pub name: String,
    pub running: bool,
    pub power_kw: f64,
    pub reason: String,
}

#[derive(Debug, Deserialize)]
pub struct Fault {
    #[serde(default)]
    code: String,
    load: Option<String>,
    pub message: String,
}

#[derive(Debug, Deserialize)]
struct Caveats {
    dry_run: bool,
    broker_connected: bool,
    faults: Vec<Fault>,
}

impl From<ClientError> for Failure {
    fn from(error: ClientError) -> Self {
        if matches!(error, ClientError::Refused(_)) { Self::input(error) } else { Self::other(error) }
    }
}

/// Sends a request, and prints what the load does now and whatever stands in its way.
pub fn ask(config: &Config, load: &str, verb: &str, payload: &str) -> Outcome {
    block_on(async {
        let client = Client::find(config)?;
        let load: LoadState = client.ask(load, verb, payload).await?;
        print(plain(&format!("{}: {}", load.name, load.reason)))?;
        let Ok(caveats) = client.status::<Caveats>().await else { return Ok(()) };
        if caveats.dry_run {
            print("! This is a dry run, so nothing is switched.")?;
        } else if !caveats.broker_connected {
            print("! The broker is not reached, so nothing is switched until it is back.")?;
        }
        let is_in_the_way = |fault: &Fault| OBSTACLES.contains(&fault.code.as_str());
        let mut faults =
            caveats.faults.iter().filter(|fault| fault.load.as_ref() == Some(&load.id) || is_in_the_way(fault));
        faults.try_for_each(|fault| print(format_args!("! {}", plain(&fault.message))))
    })
}

/// Keeps a name from steering the terminal.
pub fn plain(text: &str) -> String {
    text.replace(char::is_control, " ")
}

pub fn duration(text: &str) -> Result<String, &'static str> {
    parse_duration(text).map(|_| text.to_owned()).ok_or("it is not a length of time; write it like 90m or 2h")
}

pub fn energy(text: &str) -> Result<f64, &'static str> {
    let amount = text.trim().parse().ok().filter(|amount: &f64| amount.is_finite() && *amount > 0.0);
    amount.ok_or("it is not an amount above zero; write kilowatt-hours, like 10 or 7.5")
}
