//! `wattwhen try`

mod steps;
#[cfg(test)]
mod tests;
mod verdict;
mod watch;

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;
use tokio::signal::unix::{SignalKind, signal};

use super::failure::{Failure, Outcome, print};
use super::talk::plain;
use super::{ConfigArg, block_on};
use crate::config::Config;
use crate::config::devices::preset::Preset;
use crate::text::excerpt;
use crate::web::{Client, ClientError};
use steps::Candidate;
use verdict::Grade;
use watch::{Sight, Watch};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// A load's id, or battery
    load: String,
    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
}

pub fn run(args: Args) -> Outcome {
    let config = Arc::new(args.config.load()?);
    let candidate = candidate(&config, &args.load)?;
    block_on(refuse_beside_daemon(&config))?;
    print(plain(&candidate.announcement()))?;
    if let Some(note) = note(&config, &candidate, &args.config.config) {
        print(format_args!("Before you do: {}", plain(&note)))?;
    }
    if !args.yes && !agrees() {
        return Err(Failure::input("Nothing was switched. Answer yes, or add --yes."));
    }
    block_on(conduct(config, candidate))
}

fn candidate(config: &Config, name: &str) -> Result<Candidate, Failure> {
    let battery = config.battery.iter().map(|(battery, _)| ("battery", Candidate::Battery(*battery)));
    let loads = config.loads.iter().map(|(load, _)| load).filter(|load| load.device.switches && !load.is_fixed());
    let all: Vec<_> = battery.chain(loads.map(|it| (it.id.as_str(), Candidate::Load(Box::new(it.clone()))))).collect();
    let ids = all.iter().map(|(id, _)| *id).collect::<Vec<_>>().join(", ");
    let remedy =
        if ids.is_empty() { "add a device to the configuration".to_owned() } else { format!("name one of {ids}") };
    let found = all.into_iter().find(|(id, _)| id.eq_ignore_ascii_case(name)).map(|(_, candidate)| candidate);
    found.ok_or_else(|| Failure::Input(format!("\"{}\" is nothing that wattwhen switches; {remedy}", excerpt(name))))
}

/// The daemon would undo each command, and take it for a person's.
async fn refuse_beside_daemon(config: &Config) -> Outcome {
    #[derive(Deserialize)]
    struct Status {
        dry_run: bool,
    }
    match async { Client::find(config)?.status::<Status>().await }.await {
        Err(ClientError::NotRunning(_)) | Ok(Status { dry_run: true }) => Ok(()),
        _ => Err(Failure::other(
            "the daemon is running; stop it first (`sudo systemctl stop wattwhen`), and start it again afterwards",
        )),
    }
}

fn note(config: &Config, candidate: &Candidate, file: &Path) -> Option<String> {
    let lookup = config.remote(&candidate.subject())?.lookup.as_ref()?;
    Preset::load(&lookup.preset, file.parent()?).ok()?.note
}

fn agrees() -> bool {
    write!(io::stderr(), "Go on? [no]: ").ok();
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).is_ok() && ["y", "yes"].contains(&answer.trim().to_lowercase().as_str())
}

async fn conduct(config: Arc<Config>, candidate: Candidate) -> Outcome {
    let listen = |kind| signal(kind).map_err(Failure::other);
    let (mut interrupt, mut terminate, mut hangup) =
        (listen(SignalKind::interrupt())?, listen(SignalKind::terminate())?, listen(SignalKind::hangup())?);
    let mut watch = Watch::start(config, &candidate)?;
    let mut found = None;
    let stopped = Err(Failure::other("The trial was stopped."));
    let outcome = tokio::select! {
        outcome = go_through(&mut watch, &candidate, &mut found) => outcome,
        _ = interrupt.recv() => stopped,
        _ = terminate.recv() => stopped,
        _ = hangup.recv() => stopped,
    };
    let is_back = match found {
        Some(found) => put_back(&mut watch, &candidate, found).await,
        None => Ok(()),
    };
    watch.shutdown().await;
    is_back.and(outcome)
}

/// `found` gets how things stood, just before the first command.
async fn go_through(watch: &mut Watch, candidate: &Candidate, found: &mut Option<Sight>) -> Outcome {
    let start = watch.first_sight().await?;
    if let Some(obstacle) = candidate.obstacle(start) {
        return Err(Failure::Other(format!("Nothing was switched: {obstacle}.")));
    }
    *found = Some(start);
    let mut grades = Vec::new();
    for step in candidate.steps(start, watch.room()) {
        let before = watch.sight;
        let judge = |now: Sight| verdict::judge(&step, before, now);
        watch.command(step.command, candidate.patience(), |now| judge(now).is_final).await?;
        let verdict = judge(watch.sight);
        print(format_args!("{:4}  {}: {}", verdict.grade, step.name, verdict.words))?;
        grades.push(verdict.grade);
    }
    if grades.is_empty() {
        return Err(Failure::other("Nothing was switched: the house leaves no room under import_limit_kw just now."));
    }
    match grades.into_iter().chain(watch.has_complained.then_some(Grade::Wrong)).max() {
        Some(Grade::Wrong) => Err(Failure::other("\nSomething needs fixing.")),
        Some(Grade::Unproven) => print("\nNothing went wrong, but not all could be proved."),
        _ => print("\nEvery command worked."),
    }
}

/// Nothing ends this early, not even output that cannot be written.
async fn put_back(watch: &mut Watch, candidate: &Candidate, found: Sight) -> Outcome {
    print("Putting everything back…").ok();
    let is_as_found = |now: Sight| found.is_on.is_none() || now.is_on == found.is_on;
    if watch.restore(candidate.way_back(found), candidate.patience(), is_as_found).await {
        print("It is put back.")
    } else {
        Err(Failure::other("It could not be seen to go back to how it was found; look at the device."))
    }
}
