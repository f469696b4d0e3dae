//! The command line: one file per command.

mod failure;

mod backtest;
mod check;
mod demo;
mod plan;
mod run;
mod timeline;

mod solve;

mod compare;

mod inspect;

mod fetch;

mod diagnostics;
mod discover;
mod doctor;
mod init;
mod manual;
mod reach;
mod trial;

mod fast_charge;
mod ledger;
mod mode;
mod request;
mod status;
mod talk;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::config::Config;
use crate::store::Store;
use failure::{Failure, Outcome};

/// Decides when a home's appliances, car and battery use electricity.
#[derive(Debug, Parser)]
#[command(name = "wattwhen", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run the real daemon on a simulated home: a day in about a minute
    Demo(demo::Args),
    /// Write a configuration from Home Assistant, a few questions, or flags
    Init(init::Args),
    /// Try the clock, Home Assistant, the broker, each device and each source, and say what to fix
    Doctor(doctor::Args),
    /// Give a load or the battery each of its commands briefly, and say what worked
    Try(trial::Args),
    /// Run the daemon
    Run(run::Args),
    /// Fetch, plan and print; switches nothing
    Plan(plan::Args),
    /// Validate the configuration without touching the network
    Check(check::Args),
    /// Show what the running daemon does, and why
    Status(status::Args),
    /// Charge the car now, whatever the price
    FastCharge(fast_charge::Args),
    /// Ask for a run outside the routine, or cancel one
    Request(request::Args),
    /// Keep a load on or off, leave it alone, or give it back to the plan
    Mode(mode::Args),
    /// Show energy and money by day, month or year
    Ledger(ledger::Args),
    /// Show what wattwhen would have saved on a home's history
    Backtest(Box<backtest::Args>),
    /// Show what the configured sources give right now
    Fetch(fetch::Args),
    /// Read a saved response of a service, as the daemon would
    Inspect(inspect::Args),
    /// Print configuration for the devices in Home Assistant and on the broker
    Discover(discover::Args),
    /// Print the present planning problem, with no secrets, for a bug report
    Diagnostics(diagnostics::Args),
    /// Solve one planning problem
    Solve(solve::Args),
    /// Compare all solvers on a problem or a home
    Compare(compare::Args),
    /// Write the man pages and shell completions
    #[command(hide = true)]
    Manual(manual::Args),
}

#[derive(Debug, clap::Args)]
struct ConfigArg {
    /// The configuration file
    #[arg(long, short, value_name = "FILE", env = "WATTWHEN_CONFIG", default_value = "/etc/wattwhen/wattwhen.toml")]
    config: PathBuf,
}

impl ConfigArg {
    fn load(&self) -> Result<Config, Failure> {
        Ok(Config::load(&self.config)?)
    }

    /// A running daemon keeps its old settings through a typo in the file, and must stay within reach.
    fn load_to_talk(&self) -> Result<Config, Failure> {
        self.load().or_else(|mistakes| {
            let running =
                Config::salvage(&self.config).filter(|config| Store::running_daemon(&config.home.state_dir).is_some());
            running.inspect(|_| tracing::warn!("{mistakes}")).ok_or(mistakes)
        })
    }
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    start_logging(if matches!(command, Command::Run(_)) { Level::INFO } else { Level::WARN });
    // An error only says that a provider is installed already.
    #[expect(deprecated, reason = "ring is the provider that builds without cmake")]
    rustls::crypto::ring::default_provider().install_default().ok();
    match dispatch(command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            writeln!(std::io::stderr(), "{failure}").ok();
            ExitCode::from(failure.status())
        }
    }
}

fn dispatch(command: Command) -> Outcome {
    match command {
        Command::Demo(args) => demo::run(args),
        Command::Init(args) => init::run(args),
        Command::Doctor(args) => doctor::run(args),
        Command::Try(args) => trial::run(args),
        Command::Run(args) => run::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Check(args) => check::run(args),
        Command::Status(args) => status::run(args),
        Command::FastCharge(args) => fast_charge::run(args),
        Command::Request(args) => request::run(args),
        Command::Mode(args) => mode::run(args),
        Command::Ledger(args) => ledger::run(args),
        Command::Backtest(args) => backtest::run(*args),
        Command::Fetch(args) => fetch::run(args),
        Command::Inspect(args) => inspect::run(args),
        Command::Discover(args) => discover::run(args),
        Command::Diagnostics(args) => diagnostics::run(args),
        Command::Solve(args) => solve::run(args),
        Command::Compare(args) => compare::run(args),
        Command::Manual(args) => manual::run(args),
    }
}

/// Only our own lines are logged: those of libraries can hold addresses with tokens, or passwords.
fn start_logging(usual: Level) {
    let level = std::env::var("WATTWHEN_LOG").ok().and_then(|level| level.parse().ok()).unwrap_or(usual);
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false).with_ansi(false);
    let ours = Targets::new().with_target("wattwhen", level);
    tracing_subscriber::registry().with(lines.log_internal_errors(false)).with(ours).try_init().ok();
}

/// Runs a command's asynchronous part on this thread.
fn block_on<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Failure::other)?;
    let result = runtime.block_on(work);
    // A name lookup or a plan may still be under way, and nobody needs its result.
    runtime.shutdown_background();
    result
}
