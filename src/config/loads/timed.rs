//! Loads whose job is a run time: fixed, interruptible, hot water and cycles.

use chrono::TimeDelta;

use super::Common;
use crate::model::calendar::Window;
use crate::model::load::{Cycle, LoadKind, Tank};
use crate::model::units::{Celsius, Kw};

const LONGEST_PROFILE: usize = 288;
/// Mains water, from which a tank of unknown temperature is heated.
const COLD_WATER: Celsius = Celsius(15.0);

fn run(load: &Common) -> Option<TimeDelta> {
    let run = load.table.duration("run", TimeDelta::seconds(1)..=TimeDelta::days(1))?;
    load.check_fit("run", &format!("run = \"{}\"", load.table.get::<String>("run")?), run);
    Some(run)
}

pub fn fixed(load: &Common) -> Option<LoadKind> {
    load.table.require("window", "\"18:00-19:00\"");
    let shortest = load.shortest_window().map(Window::length);
    if !load.table.has("run") && load.windows.iter().any(|window| Some(window.length()) != shortest) {
        load.table
            .complain("window", "the windows differ in length; add run, or make each window a fixed load of its own");
    }
    Some(LoadKind::Fixed { run: run(load).or(shortest)? })
}

pub fn interruptible(load: &Common) -> Option<LoadKind> {
    if load.device.reports_temperature || load.table.has("tank_litres") {
        return tank(load).map(LoadKind::Tank);
    }
    load.table.require("run", "\"3h\"");
    Some(LoadKind::Interruptible { run: run(load)? })
}

fn tank(load: &Common) -> Option<Tank> {
    let table = load.table;
    table.require("temperature", "{ topic = \"home/boiler/temperature\" }").require("window", "\"22:00-07:00\"");
    let litres = table.require("tank_litres", "200").number("tank_litres", 5.0..=5000.0);
    let target = Celsius(table.number("target_c", 20.0..=90.0).unwrap_or(55.0));
    let floor = table.number("floor_c", 5.0..=85.0).map(Celsius);
    let maximum = table.number("max_c", 20.0..=95.0).map_or(Celsius(70.0).max(target + Celsius(5.0)), Celsius);
    let weekly_hygiene = table.get("hygiene").unwrap_or(true);
    if floor.is_some_and(|floor| floor + Celsius(3.0) > target) {
        table.complain("floor_c", format!("floor_c must lie at least 3 below target_c = {}; lower it", target.0));
    }
    if maximum < target {
        table.complain("max_c", format!("max_c is below target_c = {}; raise it", target.0));
    } else if weekly_hygiene && maximum < Tank::HYGIENE {
        table.complain("max_c", "max_c is below the 60 °C of the weekly hygiene run; raise it, or set hygiene = false");
    }
    let given = run(load);
    let tank = Tank { litres: litres?, target, floor, maximum, weekly_hygiene, blind_run: TimeDelta::zero() };
    let from_cold = (tank.energy_to_heat(COLD_WATER, target) / load.power?).min(load.shortest_window()?.length());
    Some(Tank { blind_run: given.unwrap_or(from_cold), ..tank })
}

pub fn cycle(load: &Common) -> Option<LoadKind> {
    let table = load.table;
    table.require("run", "\"2h\"");
    let run = run(load);
    let profile = table.parse("profile_kw", |powers: Vec<f64>| {
        let most = load.power.map_or(100.0, |power| power.0);
        let valid = powers.len() <= LONGEST_PROFILE
            && powers.iter().all(|power| (0.0..=most).contains(power))
            && powers.iter().any(|power| *power > 0.0);
        let rule = format!("is not a profile; give up to {LONGEST_PROFILE} powers from 0 to power_kw ({most})");
        valid.then(|| powers.into_iter().map(Kw).collect()).ok_or(rule)
    });
    let pauses_on_start = table.get("pause_on_start").unwrap_or(false);
    if pauses_on_start && !load.device.reports_power {
        let remedy = "use a plug that measures it, or add power = { topic = \"…\" }";
        table.complain("pause_on_start", format!("pause_on_start needs the machine's power to see it start; {remedy}"));
    }
    let hours = TimeDelta::hours;
    let margin = table.duration("margin", TimeDelta::zero()..=hours(24));
    Some(LoadKind::Cycle(Cycle {
        profile: profile.unwrap_or_default(),
        idle_power: Kw::from_watts(table.number("idle_w", 0.5..=500.0).unwrap_or(5.0)),
        idle_time: table.duration("idle_time", TimeDelta::seconds(1)..=hours(3)).unwrap_or(TimeDelta::minutes(10)),
        powered_when_idle: table.get("stay_powered").unwrap_or(false) || pauses_on_start,
        pauses_on_start,
        finish_within: table.duration("finish_within", TimeDelta::minutes(1)..=hours(48)).unwrap_or(hours(12)),
        margin: margin.unwrap_or(run?.max(hours(1))),
        run: run?,
    }))
}
