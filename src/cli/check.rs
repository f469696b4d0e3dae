//! `wattwhen check`

use super::ConfigArg;
use super::failure::{Outcome, print};
use crate::model::load::{Load, LoadKind};
use crate::model::words;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
}

/// Says what was understood, so that a misreading shows.
pub fn run(args: Args) -> Outcome {
    let config = args.config.load()?;
    let home = &config.home;
    let limit = home.import_limit.map_or("no import limit".to_owned(), |limit| format!("import limit {} kW", limit.0));
    print(format_args!("The configuration is valid: {}, {}, {limit}.", home.zone, home.currency))?;
    config.loads.iter().try_for_each(|(load, _)| print(format_args!("  {}: {}", load.name, describe(load))))
}

fn describe(load: &Load) -> String {
    let job = match &load.kind {
        LoadKind::Fixed { run } => format!("runs by itself for {}", words::duration(*run)),
        LoadKind::Interruptible { run } => format!("{} in any parts", words::duration(*run)),
        LoadKind::Tank(tank) => format!("heats {} l to {} °C", tank.litres, tank.target.0),
        LoadKind::Cycle(cycle) => format!("a cycle of about {}", words::duration(cycle.run)),
        LoadKind::Car(car) => match car.energy.filter(|_| !load.device.reports_charge || car.capacity.is_none()) {
            Some(energy) => format!("charges {} kWh", energy.0),
            None => format!("charges to {} %", car.target.0),
        },
    };
    let when = match load.windows.first() {
        Some(window) => format!("within {window}"),
        None if load.car().is_some_and(|car| !car.departures.is_empty()) => "by its departure".to_owned(),
        None if load.cycle().is_some_and(|cycle| cycle.pauses_on_start) => "when it is started".to_owned(),
        None => "only on request".to_owned(),
    };
    format!("{} kW, {job}, {when}", load.power.0)
}
