//! A random home: the configuration that its owner wrote, and the truth that this only approximates.

use std::fmt::Write;

use chrono::TimeDelta;
use chrono_tz::Tz;

use super::cloud::{self, Cloud};
use super::dice::Dice;
use crate::config::Config;
use crate::control::Settings;
use crate::model::calendar::Window;
use crate::model::load::{Battery, Load, LoadKind};
use crate::model::series::{Point, PvEstimate, Series};
use crate::model::time::{SlotLength, Span, Time, at};
use crate::model::units::{Kw, Percent, Price, in_hours};
use crate::sim::home::{Habits, HomeSpec};

pub const ZONE: Tz = Tz::UTC;
const HIGHEST_BASE: f64 = 0.9;

/// From Monday noon, when no window is open, to the next.
pub fn week() -> Span {
    Span::starting(at("2026-06-01T12:00:00Z"), TimeDelta::days(7))
}

pub struct Household {
    pub text: String,
    pub settings: Settings,
    pub truth: HomeSpec,
    pub meter: Meter,
    /// One for each load, and then the battery's.
    pub manners: Vec<Manners>,
    pub clouds: Vec<Cloud>,
    pub prices: Series<Price>,
    pub sun_forecast: Series<PvEstimate>,
    /// It has room for everything, and no mishaps.
    pub is_healthy: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Meter {
    pub period: TimeDelta,
    pub lag: TimeDelta,
    pub noise: Kw,
}

/// How a device talks.
#[derive(Clone, Copy, Debug)]
pub struct Manners {
    /// Each way.
    pub delay: TimeDelta,
    /// Otherwise it tells its power only when asked, and every five minutes.
    pub reports_power_at_once: bool,
    /// Of a state of charge or a temperature.
    pub sensor_lag: TimeDelta,
}

impl Household {
    pub fn new(seed: u64) -> Self {
        let dice = &mut Dice::new(seed, 0);
        let is_healthy = seed.is_multiple_of(5);
        let phases = dice.pick(&[1, 2, 3, 3]);
        let tables: Vec<(String, f64)> = (0..dice.whole(1..=5)).map(|index| load(dice, index, phases)).collect();
        let (has_meter, has_sun) = (dice.chance(0.9), dice.chance(0.4));
        let mut text = home(dice, &tables, phases, is_healthy);
        text += &supply(dice, has_meter, has_sun);
        text.extend(tables.into_iter().map(|(table, _)| table));
        let mut settings = Config::example(&text).settings();
        // Repeats every half minute would take most of the time, and would hide an order that was lost.
        settings.battery.iter_mut().for_each(|battery| battery.device.pace.lapses_after = Some(TimeDelta::minutes(8)));
        let clouds = cloud::slow_down(seed, &mut settings);

        let days = Span::new(week().start - TimeDelta::hours(12), week().end + TimeDelta::days(4));
        let mut truth = HomeSpec {
            zone: ZONE,
            battery: settings.battery.map(|battery| (true_battery(dice, battery), Percent(dice.number(2.0..=90.0)))),
            metering: settings.metering,
            mains: settings.fuse.mains,
            reports_phases: has_meter && settings.fuse.phase_limit.is_some(),
            base: series(days, SlotLength::Hour, |_| Kw(dice.number(0.15..=HIGHEST_BASE))),
            ..HomeSpec::default()
        };
        for load in &settings.loads {
            truth.habits.insert(load.id.clone(), habits(dice, load));
            truth.loads.push(true_load(dice, load, phases, is_healthy));
        }
        let clear = |hour: f64| if has_sun { 6.0 * (1.0 - ((hour - 12.0) / 6.0).powi(2)).max(0.0) } else { 0.0 };
        truth.pv = series(days, SlotLength::Quarter, |hour| Kw(clear(hour) * dice.number(0.2..=1.0)));
        let period = TimeDelta::seconds(dice.pick(&[1, 2, 5, 10, 10, 15]));
        Self {
            meter: Meter { period, lag: period / 5, noise: Kw(dice.pick(&[0.01, 0.03, 0.06])) },
            manners: (0..=settings.loads.len()).map(|_| manners(dice)).collect(),
            prices: series(days, dice.pick(&[SlotLength::Hour, SlotLength::Quarter]), |hour| {
                Price(dice.number(-0.08..=0.2) + if (1.0..5.0).contains(&hour) { 0.0 } else { 0.1 })
            }),
            sun_forecast: series(days, SlotLength::Hour, |hour| Kw(clear(hour) * 0.7).into()),
            clouds,
            text,
            settings,
            truth,
            is_healthy,
        }
    }
}

/// `window` on each day of the week.
pub fn each_day(window: Window) -> impl Iterator<Item = Span> {
    let days = week().start.date_naive().iter_days().take(8).map(move |date| window.on(ZONE, date));
    days.filter(|span| week().contains(span.start) && span.end <= week().end)
}

/// `value` is given the hour of the day.
fn series<T: Copy>(days: Span, step: SlotLength, mut value: impl FnMut(f64) -> T) -> Series<T> {
    let hour = |time: Time| in_hours(time - days.start) % 24.0;
    step.slots_over(days).map(|slot| Point::new(slot, value(hour(slot.start)))).collect()
}

fn home(dice: &mut Dice, loads: &[(String, f64)], phases: u8, is_healthy: bool) -> String {
    let mains = ["phases = 1", "phases = 'split'\nvolts = 240", "phases = 3"][usize::from(phases) - 1];
    let mut text =
        format!("[home]\ntimezone = 'UTC'\n{mains}\noverload_grace = '{}'\n", dice.pick(&["20s", "1m", "5m"]));
    let powers = || loads.iter().map(|(_, power)| *power);
    let tight = powers().fold(0.0, f64::max) * 1.1 + HIGHEST_BASE + dice.number(0.3..=3.0);
    let loose = powers().sum::<f64>() * 1.2 + HIGHEST_BASE + 6.0;
    let limit = if is_healthy || dice.chance(0.3) { loose } else { tight };
    if dice.chance(0.9) {
        writeln!(text, "import_limit_kw = {limit:.1}").unwrap();
        if phases > 1 && dice.chance(0.5) {
            let each = if is_healthy { limit } else { (limit * 1.15 / f64::from(phases)).max(5.0) };
            writeln!(text, "phase_limit_a = {:.0}", each * 1000.0 / if phases == 2 { 120.0 } else { 230.0 }).unwrap();
        }
    }
    text + &format!("[planner]\neffort = 0.01\nslot_minutes = {}\n", dice.pick(&[15, 30, 60, 60, 60, 60]))
}

fn supply(dice: &mut Dice, has_meter: bool, has_sun: bool) -> String {
    let night = "source = 'time-of-use'\nprice = 0.3\nperiods = [{ window = '01:00-06:00', price = 0.1 }]";
    let import = dice.pick(&[night, "source = 'awattar'\narea = 'AT'\nadd_per_kwh = 0.05"]);
    let mut text = format!("[tariff.import]\n{import}\n[tariff.export]\nsource = 'flat'\nprice = 0.04\n");
    if has_meter {
        text += "[meter.grid]\npower = { topic = 'p' }\n";
        text += dice.pick(&["", "import_energy = { topic = 'i' }\nexport_energy = { topic = 'e' }\n"]);
    }
    if has_sun {
        text += "[pv]\nsource = 'solcast'\nsite = 's'\napi_key = 'k'\n[meter.pv]\npower = { topic = 'pv' }\n";
    }
    if dice.chance(0.4) {
        let device = dice.pick(&[
            "device = { type = 'evcc' }",
            "device = { type = 'evcc' }\ncharge_from_grid = false",
            "device = { type = 'victron', portal_id = 'a' }",
            "device = { type = 'mqtt', command_topic = 'b', payload_auto = 'auto' }\nsoc = { topic = 'bs' }\n\
             power = { topic = 'bp' }\nexport = true",
        ]);
        let (size, power) = (dice.whole(4..=15), dice.number(2.0..=4.5));
        writeln!(text, "[battery]\ncapacity_kwh = {size}\nmax_charge_kw = {power}\n{device}").unwrap();
    }
    text
}

/// Its table, and its power.
fn load(dice: &mut Dice, index: i64, phases: u8) -> (String, f64) {
    let measures = dice.chance(0.7);
    let plug = |measures| format!("device = {{ type = 'tasmota', topic = 'p{index}', measures_power = {measures} }}");
    let night = format!("window = '{}:{:02}-0{}:00'", dice.whole(18..=23), dice.pick(&[0, 0, 20]), dice.whole(5..=8));
    let mut power = dice.number(1.0..=3.0);
    let (name, keys) = match dice.whole(0..=10) {
        0..=2 => {
            let windows = dice.pick(&[
                night.as_str(),
                &night,
                "window = '13:00-11:00'",
                "window = ['04:00-09:00', '13:00-19:00']",
            ]);
            let rules = dice.pick(&["", "", "min_on = '20m'\nmin_off = '10m'\n", "auto_off = '30m'\n"]);
            let trusted = format!("device = {{ type = 'mqtt', command_topic = 'p{index}' }}");
            let device = if rules.is_empty() && dice.chance(0.2) { trusted } else { plug(measures) };
            ("pump", format!("kind = 'interruptible'\nrun = '{}m'\n{windows}\n{rules}{device}", dice.whole(20..=200)))
        }
        3..=5 => {
            let habit =
                if measures { dice.pick(&["", "", "stay_powered = true\n", "pause_on_start = true\n"]) } else { "" };
            let window = dice.pick(&[night.as_str(), &night, "window = '13:00-18:00'"]);
            let run = dice.whole(60..=150);
            ("washer", format!("kind = 'uninterruptible'\nrun = '{run}m'\n{window}\n{habit}{}", plug(measures)))
        }
        6 | 7 => {
            power = dice.number(2.4..=4.5);
            let tank = format!("tank_litres = {}\ntemperature = {{ topic = 't{index}' }}", dice.whole(100..=200));
            let floor = dice.pick(&["", "floor_c = 35\n"]);
            ("boiler", format!("kind = 'interruptible'\nwindow = '22:00-07:00'\n{tank}\n{floor}{}", plug(measures)))
        }
        8 => ("sauna", format!("kind = 'fixed'\nwindow = '18:00-19:30'\npower = {{ topic = 's{index}' }}")),
        _ => return car(dice, index, phases, &plug(measures)),
    };
    (format!("[loads.{name}{index}]\npower_kw = {power}\nrank = {}\n{keys}\n", dice.whole(1..=3)), power)
}

fn car(dice: &mut Dice, index: i64, mains: u8, plug: &str) -> (String, f64) {
    let (phases, power) = match mains {
        1 => dice.pick(&[(1, 3.68), (1, 7.36)]),
        2 => (2, 7.68),
        _ => dice.pick(&[(1, 3.68), (2, 7.36), (3, 11.0), (3, 11.0)]),
    };
    let charger = format!("device = {{ type = 'go-e', topic = 'c{index}' }}");
    let sized =
        |id| format!("capacity_kwh = {:.0}\ndeparture = '07:00'\nsoc = {{ topic = '{id}{index}' }}", power * 6.0);
    let blind = format!("energy_kwh = {:.0}\nwindow = '18:00-07:00'", power * dice.number(1.0..=4.0));
    let cars = match dice.whole(0..=4) {
        0 => vec![("car", format!("{blind}\n{plug}"))],
        1 => vec![("car", format!("{blind}\n{charger}"))],
        2 => ["car", "van"]
            .map(|id| (id, format!("{}\nplugged_in = {{ topic = '{id}{index}/plug' }}\n{charger}", sized(id))))
            .into(),
        _ => vec![("car", format!("{}\n{charger}", sized("car")))],
    };
    let common = format!("kind = 'ev'\npower_kw = {power}\nphases = {phases}\nrank = {}", dice.whole(1..=3));
    (cars.iter().map(|(id, keys)| format!("[loads.{id}{index}]\n{common}\n{keys}\n")).collect(), power)
}

fn true_load(dice: &mut Dice, load: &Load, mains: u8, is_healthy: bool) -> Load {
    let mut real = load.clone();
    let is_far_off = !is_healthy && dice.chance(0.1);
    match &mut real.kind {
        LoadKind::Car(car) if load.device.sets_current => {
            car.supply.volts *= dice.number(0.97..=1.0);
            if is_far_off {
                car.curve.0 = vec![(Percent::ZERO, load.power * 0.7)];
            }
        }
        _ => real.power = load.power * if is_far_off { 1.45 } else { dice.number(0.95..=1.08) },
    }
    if load.car().is_none() && !is_healthy && dice.chance(0.3) {
        real.phases = 1;
    }
    real.phase = Some(dice.index(usize::from(mains - real.phases) + 1));
    real
}

fn true_battery(dice: &mut Dice, battery: Battery) -> Battery {
    Battery {
        capacity: battery.capacity * dice.number(0.9..=1.0),
        max_charge: battery.max_charge * dice.pick(&[0.5, 1.0, 1.1]),
        reserve: Percent(dice.pick(&[2.0, 10.0])),
        ..battery
    }
}

/// Cars and machines are used by the people of the script.
fn habits(dice: &mut Dice, load: &Load) -> Habits {
    let programme = load.cycle().map(|cycle| {
        let minutes = in_hours(cycle.run) * 60.0 * dice.number(0.8..=1.3);
        let steps = [(0.1, 0.1), (0.2, 1.05), (0.15, 0.001), (0.25, 0.1), (0.15, 1.0), (0.15, 0.05)];
        steps.map(|(part, share)| (TimeDelta::seconds((minutes * part * 60.0) as i64), load.power * share)).into()
    });
    Habits { no_routine: load.tank().is_none(), programme, ..Habits::default() }
}

fn manners(dice: &mut Dice) -> Manners {
    Manners {
        delay: TimeDelta::milliseconds(dice.pick(&[20, 100, 400, 1200])),
        reports_power_at_once: dice.chance(0.6),
        sensor_lag: TimeDelta::seconds(dice.pick(&[1, 60, 240])),
    }
}
