//! `wattwhen ledger`

use super::failure::{Failure, Outcome, print, print_json};
use super::{ConfigArg, block_on};
use crate::config::Config;
use crate::daemon::{LedgerQuery, read_ledger};
use crate::web::{Client, ClientError};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// Print JSON, unrounded
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Print CSV, unrounded
    #[arg(long)]
    csv: bool,
    #[command(flatten)]
    query: LedgerQuery,
}

pub fn run(args: Args) -> Outcome {
    let config = args.config.load_to_talk()?;
    let span = args.query.span(config.home.zone).map_err(Failure::Input)?;
    match block_on(async { Ok(flush(&config).await) })? {
        Ok(()) | Err(ClientError::NotRunning(_)) => {}
        Err(error) => tracing::warn!("the last minutes may be missing: {error}"),
    }
    let report = read_ledger(&config.home, span, args.query.by).map_err(Failure::other)?;
    if args.json { print_json(&report) } else { print(if args.csv { report.csv() } else { report.table() }) }
}

/// A running daemon has the latest readings only in memory.
async fn flush(config: &Config) -> Result<(), ClientError> {
    Client::find(config)?.flush().await
}
