//! A load of kind `ev`.

use chrono::{NaiveTime, TimeDelta, Weekday};

use super::{Common, never_runs, phases};
use crate::config::section::Section;
use crate::config::values::parse_days;
use crate::model::calendar::Days;
use crate::model::car::{Car, ChargingCurve, Supply};
use crate::model::load::{LoadKind, WeeklyTimes};
use crate::model::units::{Amps, Kw, Kwh, Percent};
use crate::model::words;

pub fn read(load: &Common) -> Option<LoadKind> {
    let table = load.table;
    let percent = |key| table.number(key, 1.0..=100.0).map(Percent);
    let fast_power = table.number("fast_power_kw", 0.5..=150.0).map(Kw).or(load.power);
    let min_current = Amps(table.whole::<u8>("min_amps", 6..=32).unwrap_or(6).into());
    let car = Car {
        energy: table.number("energy_kwh", 0.001..=300.0).map(Kwh),
        capacity: table.number("capacity_kwh", 1.0..=300.0).map(Kwh),
        target: percent("target_percent").unwrap_or(Percent(80.0)),
        floor: percent("floor_percent"),
        departures: departures(table),
        fast_limit: table
            .duration("fast_limit", TimeDelta::seconds(1)..=TimeDelta::days(1))
            .unwrap_or(TimeDelta::hours(6)),
        curve: table.parse("curve", curve).unwrap_or_default(),
        supply: phases::of_charger(load, load.power?, fast_power?, min_current),
        fast_power: fast_power?,
    };
    check(load, &car, load.power?);
    Some(LoadKind::Car(car))
}

fn check(load: &Common, car: &Car, power: Kw) {
    let table = load.table;
    if !table.has("capacity_kwh") {
        table.require("energy_kwh", "20");
    }
    for key in ["target_percent", "floor_percent"].into_iter().filter(|key| table.has(key)) {
        if !(load.device.reports_charge && table.has("capacity_kwh")) {
            table.complain(
                key,
                format!("{key} needs the car's charge and size; add capacity_kwh and soc = {{ topic = \"…\" }}"),
            );
        }
    }
    if car.floor > Some(car.target) {
        table.complain("floor_percent", format!("floor_percent is above target_percent = {}; lower it", car.target.0));
    }
    if load.windows.len() > 1 && !car.departures.is_empty() {
        table.complain(
            "departure",
            "departure replaces a window's end, but there are several; remove it, or keep one window",
        );
    }
    if load.device.sets_current {
        check_least_current(load, car.supply, power.min(car.fast_power));
    }
    if let Some(limit) = load
        .home
        .import_limit
        .filter(|limit| car.fast_power > *limit && table.has("fast_power_kw") && !load.device.sets_current)
    {
        table.complain(
            "fast_power_kw",
            format!("fast_power_kw is above import_limit_kw = {}, so it could never run; lower it", limit.0),
        );
    }
    if let Some(energy) = car.energy.filter(|_| car.departures.is_empty()) {
        let time = car.time_to_charge(Percent(100.0), energy, power);
        load.check_fit(
            "energy_kwh",
            &format!("energy_kwh = {} takes {}, which", energy.0, words::duration(time)),
            time,
        );
    }
}

/// The least current must fit both the charger's power and the home's limit.
fn check_least_current(load: &Common, supply: Supply, power: Kw) {
    let mistake = |supply: Supply| {
        let least = supply.min_power();
        let too_low =
            format!("the charger cannot go below {:.2} kW; raise power_kw, or lower phases or min_amps", least.0);
        (supply.current_within(power) < supply.min_current).then_some(too_low).or_else(|| never_runs(least, load.home))
    };
    let Some(text) = mistake(supply) else { return };
    // An assumption is no reason to refuse a file.
    let assumes_both_legs = load.home.mains.is_split() && load.phases != Some(2);
    if assumes_both_legs && mistake(Supply { phases: 1, ..supply }).is_none() {
        load.table.ask(format_args!("is the charger on both legs, as was assumed (phases = 2)? Then {text}"));
    } else {
        load.table.complain("power_kw", text);
    }
}

/// One time for every day, or a table such as `{ mon-fri = "07:00", sat = "09:30" }`.
fn departures(table: &Section) -> WeeklyTimes {
    let mut times = WeeklyTimes::default();
    let mut set = |days: Days, time: NaiveTime| {
        let week = std::iter::successors(Some(Weekday::Mon), |day| Some(day.succ())).take(7);
        week.filter(|day| days.contains(*day)).for_each(|day| times.set(day, time));
    };
    if !table.has_table("departure") {
        table.get("departure").into_iter().for_each(|time| set(Days::ALL, time));
    } else if let Some(by_day) = table.section("departure") {
        for key in by_day.keys() {
            match (parse_days(key), by_day.get(key)) {
                (Some(days), Some(time)) => set(days, time),
                (None, _) => by_day.complain(key, "a key names no days; write departure = { mon-fri = \"07:00\" }"),
                (Some(_), None) => {}
            }
        }
    }
    times
}

fn curve(points: Vec<Vec<f64>>) -> Result<ChargingCurve, String> {
    let point = |point: &Vec<f64>| match point[..] {
        [charge, power] if (0.0..=100.0).contains(&charge) && (0.1..=150.0).contains(&power) => {
            Some((Percent(charge), Kw(power)))
        }
        _ => None,
    };
    let points: Option<Vec<_>> = points.iter().map(point).collect();
    let rising = points.filter(|points| points.is_sorted_by(|a, b| a.0 < b.0));
    rising
        .map(ChargingCurve)
        .ok_or_else(|| "is not a curve; list [percent, kW] by rising percent, like [[80, 11], [100, 2]]".to_owned())
}
