//! `wattwhen check`

use super::ConfigArg;
use super::failure::{Outcome, print};
use super::talk::plain;
use crate::devices::homeassistant::Remote;
use crate::model::car::Car;
use crate::model::load::{Load, LoadKind};
use crate::model::mains::Mains;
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
    print(format_args!("The supply is {}.", supply(home.mains)))?;
    for (load, spec) in &config.loads {
        print(format_args!("  {}: {}", load.name, describe(load)))?;
        spec.remote().into_iter().try_for_each(print_remote)?;
        let Some(car) = load.car() else { continue };
        let shares = |other: &&Load| other.shares_device_with(load);
        let others = config.loads.iter().map(|(other, _)| other).filter(|other| other.id != load.id).filter(shares);
        let turns: String = others.map(|other| format!(", shared with {}", other.name)).collect();
        print(format_args!("    charger: {}{turns}", charger(load, car, home.mains)))?;
    }
    if let Some((battery, spec)) = &config.battery {
        let (size, charge, discharge) = (battery.capacity.0, battery.max_charge.0, battery.max_discharge.0);
        print(format_args!("  battery: {size} kWh, {charge} kW in, {discharge} kW out"))?;
        spec.remote().into_iter().try_for_each(print_remote)?;
    }
    config.questions.iter().try_for_each(|question| print(format_args!("? {question}")))
}

fn print_remote(remote: &Remote) -> Outcome {
    let device = match &remote.lookup {
        Some(lookup) => {
            let device: String = lookup.device.iter().map(|name| format!(", device \"{name}\"")).collect();
            format!("preset {}{device}", lookup.preset)
        }
        None => remote.address(),
    };
    let pace = remote.pace;
    let between = if pace.between_writes.is_zero() {
        "commands at any time".to_owned()
    } else {
        format!("{} between commands", words::duration(pace.between_writes))
    };
    let lapse: String =
        pace.lapses_after.iter().map(|it| format!(", lapsing after {}", words::duration(*it))).collect();
    print(format_args!("    Home Assistant: {}", plain(&device)))?;
    print(format_args!("    pace: {between}, confirmed within {}{lapse}", words::duration(pace.confirms_within)))
}

fn supply(mains: Mains) -> String {
    match mains.is_split() {
        true => format!("split phase, {}/{} V", mains.volts, mains.volts * 2.0),
        false => format!("{} of {} V", phases(mains.phases), mains.volts),
    }
}

fn phases(count: u8) -> String {
    format!("{count} {}", if count == 1 { "phase" } else { "phases" })
}

fn charger(load: &Load, car: &Car, mains: Mains) -> String {
    let supply = car.supply;
    let wiring = match supply.phases {
        1 if mains.is_split() => format!("one leg ({} V)", supply.volts),
        _ if mains.is_split() => format!("both legs ({} V)", supply.volts * 2.0),
        count => phases(count),
    };
    let [usual, fast] = [load.power, car.fast_power].map(|power| supply.current_within(power).0);
    if !load.device.sets_current {
        return format!("{wiring}, on or off at {usual} A");
    }
    let least = supply.min_current.0;
    let fast = if fast == usual { String::new() } else { format!(", {} A in a fast charge", fast.max(least)) };
    format!("{wiring}, {least} to {} A{fast}", usual.max(least))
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
    let windows: Vec<_> = load.windows.iter().map(|window| format!("within {window}")).collect();
    let when = match windows.first() {
        Some(_) => windows.join(" and again "),
        None if load.car().is_some_and(|car| !car.departures.is_empty()) => "by its departure".to_owned(),
        None if load.cycle().is_some_and(|cycle| cycle.pauses_on_start) => "when it is started".to_owned(),
        None => "only on request".to_owned(),
    };
    format!("{} kW, {job}, {when}", load.power.0)
}
