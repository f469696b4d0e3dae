//! `wattwhen doctor`

mod devices;
mod homeassistant;
mod readings;

use std::path::Path;
use std::time::Duration;

use chrono::Utc;
use serde::Deserialize;

use super::failure::{Failure, Outcome, print};
use super::talk::plain;
use super::{ConfigArg, block_on};
use crate::config::Config;
use crate::control::view::Fault;
use crate::daemon::Clock;
use crate::model::time::Time;
use crate::model::words;
use crate::sources::{Fetcher, Health};
use crate::store::Store;
use crate::web::{Client, ClientError};

/// systemd-timesyncd keeps this folder, and puts `synchronized` in it once a time server has answered.
const TIME_SERVICE: &str = "/run/systemd/timesync";

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// How long to wait for a silent device; many speak every 30 seconds
    #[arg(long, default_value_t = 35, value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: u64,
}

#[derive(Debug, PartialEq, Eq)]
enum Finding {
    Good(String),
    /// Worth knowing, but no failure.
    Note(String),
    Bad(String),
}

/// Prints each finding at once, as the last may take a while.
#[derive(Default)]
struct Checklist {
    problems: usize,
}

impl Checklist {
    fn add(&mut self, subject: &str, finding: Finding) -> Outcome {
        self.problems += usize::from(matches!(finding, Finding::Bad(_)));
        let (label, text) = match finding {
            Finding::Good(text) => ("ok", text),
            Finding::Note(text) => ("note", text),
            Finding::Bad(text) => ("FIX", text),
        };
        print(format_args!("{label:4}  {subject}: {}", plain(&text)))
    }
}

pub fn run(args: Args) -> Outcome {
    let config = args.config.load()?;
    let mut checklist = Checklist::default();
    checklist.add("configuration", Finding::Good(format!("{} is valid", args.config.config.display())))?;
    block_on(examine(&config, &args.config.config, Duration::from_secs(args.seconds), &mut checklist))?;
    match checklist.problems {
        0 => print("\nNothing needs fixing."),
        1 => Err(Failure::other("\n1 thing needs fixing.")),
        count => Err(Failure::Other(format!("\n{count} things need fixing."))),
    }
}

async fn examine(config: &Config, file: &Path, patience: Duration, checklist: &mut Checklist) -> Outcome {
    let (folder, now) = (&config.home.state_dir, Utc::now());
    checklist.add("clock", clock(config, now))?;
    let stored = Store::open_shared(folder).map(|_| format!("kept in {}", folder.display()));
    checklist.add("state", stored.map_or_else(|error| Finding::Bad(error.to_string()), Finding::Good))?;
    let (daemon_runs, findings) = daemon(config).await;
    findings.into_iter().try_for_each(|finding| checklist.add("daemon", finding))?;

    for (subject, finding) in homeassistant::examine(config, file.parent().unwrap_or(Path::new(""))).await {
        checklist.add(&subject, finding)?;
    }

    // The store is the daemon's, so these calls count against the same quotas.
    let mut fetcher = Fetcher::new(config.sources.feeds.clone(), Store::shared(folder));
    fetcher.ask_fallbacks_too();
    fetcher.refresh(now);
    fetcher.poll_to_end(now).await;
    devices::examine(config, daemon_runs, &mut fetcher, patience, checklist).await?;
    if config.meters.grid.is_none() {
        let text = "there is none, so the ledger, the fuse guard and following the sun are off";
        checklist.add("meter.grid", Finding::Note(text.to_owned()))?;
    }
    fetcher.health(Utc::now()).iter().try_for_each(|health| {
        let rank = if health.fallback { " (fallback)" } else { "" };
        checklist.add(&format!("{} from {}{rank}", health.role, health.name), source(health, config, now))
    })
}

fn clock(config: &Config, now: Time) -> Finding {
    let shown = now.with_timezone(&config.home.zone).format("it says %a %-d %b %Y, %H:%M in ").to_string();
    let (shown, service) = (shown + config.home.zone.name(), Path::new(TIME_SERVICE));
    let remedy = "check the network, and run `timedatectl set-ntp true`";
    if Clock::System(None).is_unset() {
        Finding::Bad(format!("{shown}, so it has not been set; {remedy}"))
    } else if service.join("synchronized").exists() {
        Finding::Good(format!("{shown}, and a time server keeps it right"))
    } else if service.exists() {
        Finding::Bad(format!("{shown}, but no time server has answered; {remedy}"))
    } else {
        Finding::Note(format!("{shown}; compare that with your watch, and correct timezone if it is hours off"))
    }
}

/// Whether it runs, and what it says of itself.
async fn daemon(config: &Config) -> (bool, Vec<Finding>) {
    #[derive(Deserialize)]
    struct Status {
        faults: Vec<Fault>,
    }
    let asked = async {
        let client = Client::find(config)?;
        Ok((client.status::<Status>().await?, client.address))
    };
    let dry_run = config.home.dry_run.then(|| Finding::Note("dry_run is set, so it switches nothing".to_owned()));
    let (runs, findings) = match asked.await {
        Ok((status, address)) => {
            let running = Finding::Good(format!("running, with its page at http://{address}"));
            (true, [running].into_iter().chain(status.faults.into_iter().map(|it| Finding::Note(it.message))).collect())
        }
        Err(ClientError::NotRunning(_)) => (
            false,
            vec![Finding::Note("not running; start it with `systemctl start wattwhen` or `wattwhen run`".into())],
        ),
        Err(error) => (true, vec![Finding::Bad(error.to_string())]),
    };
    (runs, findings.into_iter().chain(dry_run).collect())
}

fn source(health: &Health, config: &Config, now: Time) -> Finding {
    match (&health.error, health.data_until.filter(|until| *until > now)) {
        (Some(error), _) => Finding::Bad(error.clone()),
        (None, Some(until)) => Finding::Good(format!("known until {}", words::clock(config.home.zone, until, now))),
        (None, None) => Finding::Bad("it has given nothing for the present; check its settings".to_owned()),
    }
}
