//! A load of kind `ev`.

use chrono::{NaiveTime, TimeDelta, Weekday};

use super::Common;
use crate::config::section::Section;
use crate::config::values::parse_days;
use crate::model::calendar::Days;
use crate::model::car::{Car, ChargingCurve, Supply};
use crate::model::load::{LoadKind, WeeklyTimes};
use crate::model::units::{Amps, Kw, Kwh, Percent};
use crate::model::words;

/// 32 A on one phase; anything more must be on three.
const ONE_PHASE_MOST: Kw = Kw(7.4);

pub fn read(load: &Common) -> Option<LoadKind> {
    let table = load.table;
    let percent = |key| table.number(key, 1.0..=100.0).map(Percent);
    let phases = table.parse("phases", |phases: i64| match phases {
        1 => Ok(1),
        3 => Ok(3),
        _ => Err("is not a number of phases; use 1 or 3".to_owned()),
    });
    let fast_power = table.number("fast_power_kw", 0.5..=150.0).map(Kw);
    let mut car = Car {
        energy: table.number("energy_kwh", 0.001..=300.0).map(Kwh),
        capacity: table.number("capacity_kwh", 1.0..=300.0).map(Kwh),
        target: percent("target_percent").unwrap_or(Percent(80.0)),
        floor: percent("floor_percent"),
        departures: departures(table),
        fast_limit: table
            .duration("fast_limit", TimeDelta::seconds(1)..=TimeDelta::days(1))
            .unwrap_or(TimeDelta::hours(6)),
        curve: table.parse("curve", curve).unwrap_or_default(),
        supply: Supply {
            phases: 1,
            volts: load.home.mains.volts,
            min_current: Amps(table.whole::<u8>("min_amps", 6..=32).unwrap_or(6).into()),
        },
        fast_power: fast_power.or(load.power)?,
    };
    car.supply.phases = phases.unwrap_or(if load.power? > ONE_PHASE_MOST { 3 } else { 1 });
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
    if load.device.sets_current && car.supply.current_within(power.min(car.fast_power)) < car.supply.min_current {
        let least = car.supply.min_power().0;
        table.complain(
            "power_kw",
            format!("the charger cannot go below {least:.2} kW; raise power_kw, or set phases = 1"),
        );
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
