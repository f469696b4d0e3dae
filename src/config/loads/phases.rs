//! Which phases a load draws on, and what is assumed where the file does not say.

use std::ops::RangeInclusive;

use super::Common;
use crate::config::home::Home;
use crate::config::section::Section;
use crate::model::car::Supply;
use crate::model::units::{Amps, Kw};

/// 16 A, the most from a socket.
const SOCKET_MOST: Kw = Kw(3.7);
/// 32 A. A charger that gives more is taken to be on every phase.
const ONE_PHASE_CHARGER_MOST: Kw = Kw(7.4);
/// On one leg of split phase: the most from a household socket, and from any socket.
const LEG_SOCKET_MOST: Kw = Kw(2.0);
const LEG_MOST: Kw = Kw(3.0);

pub fn stated(table: &Section, home: &Home) -> Option<u8> {
    let phases = table.whole("phases", 1..=3)?;
    within_home(table, home, "phases", phases)
}

/// The first of a load's `phases`, counted from 0. None where it is on all of them.
pub fn first(table: &Section, home: &Home, phases: u8) -> Option<usize> {
    let first = within_home(table, home, "phase", table.whole("phase", 1..=3)?)? - 1;
    (phases < home.mains.phases).then_some(first.into())
}

fn within_home(table: &Section, home: &Home, key: &str, number: u8) -> Option<u8> {
    let most = home.mains.phases;
    if number > most {
        table.complain(
            key,
            format!("{key} = {number}, but the home has only {most}; correct it, or phases under [home]"),
        );
    }
    (number <= most).then_some(number)
}

/// For any load but a car.
pub fn of_appliance(table: &Section, home: &Home, stated: Option<u8>, power: Kw) -> u8 {
    match stated {
        Some(1) if home.mains.is_split() => legs(power, LEG_MOST),
        Some(phases) => phases,
        None if home.mains.is_split() => legs(power, LEG_SOCKET_MOST),
        None if power > SOCKET_MOST && !table.has("phase") => home.mains.phases,
        None => 1,
    }
}

/// Owners call a 240 V load "one phase", so only its power tells it from a 120 V one.
fn legs(power: Kw, most_on_one: Kw) -> u8 {
    if power > most_on_one { 2 } else { 1 }
}

/// The charger's supply. It asks where another number of phases would be as likely.
pub fn of_charger(load: &Common, power: Kw, fast_power: Kw, min_current: Amps) -> Supply {
    let (mains, stated) = (load.home.mains, load.home.mains_stated);
    let rating = power.max(fast_power);
    let means_one_leg = stated.leg_volts || (stated.phases && load.phases == Some(1));
    let phases = match load.phases {
        None | Some(1) if mains.is_split() => legs(rating, if means_one_leg { LEG_MOST } else { LEG_SOCKET_MOST }),
        Some(phases) => phases,
        None if power > ONE_PHASE_CHARGER_MOST => mains.phases,
        None => 1,
    };
    let supply = Supply { phases, volts: mains.volts, min_current };
    if load.device.sets_current && load.phases != Some(phases) {
        ask_if_in_doubt(load, supply, rating);
    }
    supply
}

fn ask_if_in_doubt(load: &Common, assumed: Supply, rating: Kw) {
    let mains = load.home.mains;
    let current = |phases| Supply { phases, ..assumed }.current_within(rating).0;
    let is_likely = |phases: &u8| usual_amps(load.home, *phases).contains(&current(*phases));
    let describe = |phases| match mains.is_split() {
        true => format!("phases = {phases} ({} A at {} V)", current(phases), mains.volts * f64::from(phases)),
        false => format!("phases = {phases} ({} A)", current(phases)),
    };
    let others: Vec<_> = (1..=mains.phases).filter(|phases| *phases != assumed.phases).filter(is_likely).collect();
    if !others.is_empty() {
        let others: Vec<_> = others.into_iter().map(describe).collect();
        let needs_home = mains.is_split() && load.home.mains_stated == Default::default();
        load.table.ask(format_args!(
            "on how many phases does it charge at {} kW? Write {}, which was assumed, or {}{}",
            rating.0,
            describe(assumed.phases),
            others.join(" or "),
            if needs_home { ", with phases = \"split\" under [home]" } else { "" }
        ));
    }
}

/// The highest currents that chargers and cars are built for.
fn usual_amps(home: &Home, phases: u8) -> RangeInclusive<f64> {
    match (home.mains.is_split(), phases) {
        (true, 1) => 10.0..=24.0,
        (true, _) => 10.0..=80.0,
        // A car that uses two of three phases has two converters of 16 A.
        (false, 2) if home.mains.phases == 3 => 10.0..=16.0,
        (false, _) => 10.0..=32.0,
    }
}
