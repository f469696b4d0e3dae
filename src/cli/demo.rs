//! `wattwhen demo`

use std::collections::HashMap;
use std::time::Duration;

use chrono::{TimeDelta, Utc};

use super::failure::{Failure, Outcome, print};
use super::{block_on, timeline};
use crate::config::mqtt::MqttConfig;
use crate::daemon::{Daemon, Handle, Status, read_ledger};
use crate::ledger::{ALL_TIME, Grouping};
use crate::model::device::LoadId;
use crate::model::words;
use crate::mqtt::Message;
use crate::sim::demo::{Demo, STEP};

const DAY: TimeDelta = TimeDelta::days(1);
const FAST_CHARGE_AFTER: TimeDelta = TimeDelta::minutes(11 * 60 + 10);
const FAST_CHARGE: &str = r#"{"energy_kwh": 8}"#;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// How long the simulated day takes, at least
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..=86_400))]
    seconds: u32,
    /// Go on, day after day, until Ctrl-C
    #[arg(long)]
    keep_running: bool,
    /// The port of the web page, on loopback [default: a free one]
    #[arg(long)]
    port: Option<u16>,
}

pub fn run(args: Args) -> Outcome {
    let folder = tempfile::Builder::new().prefix("wattwhen-demo-").tempdir().map_err(Failure::other)?;
    block_on(async {
        let mut demo = Demo::prepare(folder.path(), Utc::now()).await.map_err(Failure::other)?;
        demo.config.web.listen.set_port(args.port.unwrap_or(0));
        demo.config.web.listen_is_chosen = true;
        let daemon = Daemon::start(demo.config.clone(), None, demo.clock()).map_err(Failure::other)?;
        introduce(&daemon, &args)?;
        let (handle, broker) = (daemon.handle(), daemon.broker().clone());
        let mut running = std::pin::pin!(daemon.run());
        tokio::select! {
            () = &mut running => {}
            lived = live(&mut demo, &broker, &handle, &args) => {
                tokio::join!(handle.stop(), running);
                lived?;
            }
        }
        let report = read_ledger(&demo.config.home, ALL_TIME, Grouping::Day).map_err(Failure::other)?;
        print(format_args!("\nThe ledger\n\n{}", report.table()))
    })
}

fn introduce(daemon: &Daemon, args: &Args) -> Outcome {
    let day = words::duration(TimeDelta::seconds(args.seconds.into()));
    print(format_args!("A simulated home, run by the real daemon over its own broker. A day takes about {day}."))?;
    let hint = if args.keep_running { "Ctrl-C ends it." } else { "For more time, add --keep-running --seconds 1200." };
    daemon.page().map_or(Ok(()), |page| print(format_args!("Watch it at http://{page}\n{hint}\n")))
}

async fn live(demo: &mut Demo, broker: &MqttConfig, daemon: &Handle, args: &Args) -> Outcome {
    let mut client = demo.connect(broker, daemon).await.map_err(Failure::other)?;
    if let Some(plan) = &daemon.snapshot().plan {
        print(format_args!("The first plan\n\n{}\n\nThe day\n", timeline::render(plan, demo.config.home.zone)))?;
    }
    let start = demo.now();
    let pace = Duration::from_secs(args.seconds.into()).mul_f64(STEP.as_seconds_f64() / DAY.as_seconds_f64());
    let mut narrator = Narrator::default();
    while args.keep_running || demo.now() + STEP < start + DAY {
        if demo.now() == start + FAST_CHARGE_AFTER {
            let topic = format!("{}/car/fast_charge/set", broker.prefix);
            let time = demo.now().with_timezone(&demo.config.home.zone).format("%H:%M");
            print(format_args!("{time}  Someone needs the car soon, and sends {FAST_CHARGE} to {topic}"))?;
            client.publish(Message::new(topic, FAST_CHARGE));
        }
        demo.step(&mut client, daemon, pace).await;
        narrator.tell(&daemon.snapshot().status)?;
    }
    Ok(())
}

/// Prints each start, stop and fault once.
#[derive(Default)]
struct Narrator {
    running: HashMap<LoadId, bool>,
    faults: Vec<String>,
}

impl Narrator {
    fn tell(&mut self, status: &Status) -> Outcome {
        let time = status.home.now.with_timezone(&status.home.timezone).format("%H:%M");
        for load in &status.home.loads {
            if self.running.insert(load.id.clone(), load.running).unwrap_or(false) != load.running {
                print(format_args!(
                    "{time}  {:10} {:3}  {}",
                    load.name,
                    if load.running { "ON" } else { "off" },
                    load.reason
                ))?;
            }
        }
        let told =
            std::mem::replace(&mut self.faults, status.home.faults.iter().map(|fault| fault.message.clone()).collect());
        self.faults
            .iter()
            .filter(|fault| !told.contains(fault))
            .try_for_each(|fault| print(format_args!("{time}  ! {fault}")))
    }
}
