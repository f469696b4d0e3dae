use chrono::Weekday;

use super::examples::{battery, car, load};
use super::*;
use crate::config::values::parse_window;
use crate::model::car::{Car, ChargingCurve};
use crate::model::device::{Abilities, BatteryAbilities, BatteryCommand, BatteryMode, Pace, Steering};
use crate::model::load::{Cycle, LoadKind, Tank};
use crate::model::series::Point;
use crate::model::time::at;
use crate::model::units::{Amps, Celsius, from_hours};

const ON: Command = Command::On { current: None, auto_off: None };
const EVERYTHING: Abilities = Abilities {
    switches: true,
    reports_switch: true,
    reports_power: true,
    reports_plugged_in: true,
    reports_charge: true,
    reports_temperature: true,
    sets_current: true,
    has_auto_off: true,
    pace: Pace::RELAY,
};

/// Hours from a Friday's midnight.
fn hour(hours: f64) -> Time {
    at("2026-03-27T00:00:00Z") + from_hours(hours)
}

fn steady(power: f64, from: f64, to: f64) -> Series<Kw> {
    [Point::new(Span::new(hour(from), hour(to)), Kw(power))].into_iter().collect()
}

fn x() -> Subject {
    Subject::Load("x".into())
}

fn home_with(load: Load, window: &str, habits: Habits) -> Home {
    let loads = vec![Load { windows: Vec::from_iter(parse_window(window)), ..load }];
    Home::new(HomeSpec { loads, habits: [("x".into(), habits)].into(), ..HomeSpec::default() }, hour(0.0))
}

fn truth(home: &Home) -> &LoadTruth {
    home.load_truth(&"x".into()).unwrap()
}

fn heater() -> Load {
    load(LoadKind::Interruptible { run: from_hours(3.0) }, Kw(2.3), EVERYTHING)
}

fn tank() -> Load {
    let (target, maximum, blind_run) = (Celsius(55.0), Celsius(65.0), from_hours(3.0));
    let tank = Tank { litres: 200.0, target, floor: None, maximum, weekly_hygiene: false, blind_run };
    load(LoadKind::Tank(tank), Kw(2.0), EVERYTHING)
}

fn dishwasher() -> Load {
    let cycle = Cycle {
        run: from_hours(2.0),
        profile: vec![Kw(2.0), Kw(0.5)],
        margin: from_hours(1.0),
        idle_power: Kw(0.005),
        idle_time: from_hours(0.1),
        powered_when_idle: false,
        pauses_on_start: false,
        finish_within: from_hours(8.0),
    };
    load(LoadKind::Cycle(cycle), Kw(2.0), EVERYTHING)
}

fn tapering_car() -> Load {
    let curve = ChargingCurve(vec![(Percent(80.0), Kw(10.0)), (Percent(100.0), Kw(2.0))]);
    load(LoadKind::Car(Car { curve, ..car() }), Kw(10.0), EVERYTHING)
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() < tolerance, "{found} is not {expected}");
}

#[test]
fn import_and_export_are_counted_apart_within_one_step() {
    let metering = Metering { export_counter: true, ..Metering::default() };
    let spec = HomeSpec { base: steady(1.0, 0.0, 4.0), pv: steady(3.0, 1.0, 2.0), metering, ..HomeSpec::default() };
    let mut home = Home::new(spec, hour(0.0));
    assert_eq!(home.next_change(), Some(hour(1.0)));
    home.advance(hour(10.0));
    assert_eq!(
        *home.truth(),
        Truth { import: Kwh(3.0), export: Kwh(2.0), pv: Kwh(3.0), discharged: Kwh::ZERO, highest_import: Kw(1.0) }
    );
    assert_eq!(home.readings(), [(Subject::Grid, Reading::ExportCounter(Kwh(1002.0)))]);
}

#[test]
fn a_fixed_load_follows_local_time_over_a_clock_change() {
    let oven = load(LoadKind::Fixed { run: from_hours(1.0) }, Kw(2.0), Abilities::default());
    let loads = vec![Load { windows: Vec::from_iter(parse_window("12:00-14:00")), ..oven }];
    let mut home = Home::new(HomeSpec { zone: Tz::Europe__Vienna, loads, ..HomeSpec::default() }, hour(11.5));
    home.advance(hour(72.0));
    let runs = [(11.5, 12.0), (35.0, 36.0), (58.0, 59.0)].map(|(from, to)| Span::new(hour(from), hour(to)));
    assert_eq!(truth(&home).on, runs);
}

#[test]
fn a_machine_waits_to_be_loaded_resumes_after_a_cut_and_runs_once() {
    let mut home = home_with(dishwasher(), "09:00-18:00", Habits::default());
    for (command, until) in [(ON, 9.5), (Command::Off, 12.0), (ON, 20.0), (Command::Off, 21.0)] {
        home.apply(&x(), command);
        home.advance(hour(until));
    }
    let truth = truth(&home);
    assert_eq!((&truth.cycles_started, &truth.cycles_finished), (&vec![hour(9.0)], &vec![hour(13.5)]));
    assert_eq!(truth.cuts, [(hour(9.5), from_hours(0.5))]);
    assert_eq!((truth.energy, truth.switches), (Kwh(2.5), 4));
}

#[test]
fn a_programme_may_run_longer_than_configured() {
    let programme = Some(vec![(from_hours(1.0), Kw(1.0)), (from_hours(2.0), Kw(0.25))]);
    let mut home = home_with(dishwasher(), "00:00-18:00", Habits { no_routine: true, programme, ..Habits::default() });
    home.apply(&x(), ON);
    home.advance(hour(1.0));
    home.act(&"x".into(), Act::StartMachine);
    home.advance(hour(30.0));
    assert_eq!(truth(&home).cycles_finished, [hour(4.0)]);
}

#[test]
fn a_tank_heats_until_its_own_thermostat_opens_and_again_after_a_bath() {
    let mut home = home_with(tank(), "", Habits { no_routine: true, ..Habits::default() });
    home.apply(&x(), ON);
    home.advance(hour(4.0));
    // 200 litres from 45 to 70 °C are 5.81 kWh, and the walls lose about 0.16 meanwhile.
    assert_near(truth(&home).energy.0, 5.97, 0.02);
    assert!(home.readings().contains(&(x(), Reading::Power(Kw(0.0)))));
    home.act(&"x".into(), Act::DrawWater { litres: 80.0 });
    assert!(home.readings().contains(&(x(), Reading::Power(Kw(2.0)))));
}

#[test]
fn a_car_tapers_and_is_full_when_the_integral_says() {
    let mut home = home_with(tapering_car(), "", Habits::default());
    home.apply(&x(), ON);
    while let Some(change) = home.next_change() {
        home.advance(change);
    }
    assert_near((home.now() - hour(0.0)).as_seconds_f64() / 3600.0, 2.0 + 1.25 * 5f64.ln(), 0.01);
    assert_near(truth(&home).energy.0, 30.0, 1e-4);
    assert!(home.readings().contains(&(x(), Reading::CarFull(true))));
}

#[test]
fn a_car_stays_over_the_weekend_when_it_leaves_on_mondays() {
    let mut car = car();
    car.departures.set(Weekday::Mon, "06:00".parse().unwrap());
    let mut home = home_with(load(LoadKind::Car(car), Kw(11.0), EVERYTHING), "18:00-07:00", Habits::default());
    home.apply(&x(), Command::On { current: Some(Amps(2.0)), auto_off: Some(from_hours(5.0)) });
    home.advance(hour(80.0));
    let [(left, charge)] = truth(&home).departures[..] else { panic!("{:?}", truth(&home)) };
    assert_eq!(left, hour(78.0));
    // The 2 A were raised to 6 A, and the timer ended the charge.
    assert_near(charge.0, 40.0 + 5.0 * 4.14 * 2.0, 1e-6);
    assert!(home.readings().contains(&(x(), Reading::PluggedIn(false))));
    home.act(&"x".into(), Act::PlugIn(Percent(10.0)));
    assert!(home.readings().contains(&(x(), Reading::StateOfCharge(Percent(10.0)))));
}

#[test]
fn a_car_with_no_sensor_always_takes_power() {
    let mut home =
        home_with(load(LoadKind::Car(car()), Kw(11.0), Abilities::default()), "18:00-07:00", Habits::default());
    home.apply(&x(), ON);
    home.advance(hour(24.0));
    assert_near(truth(&home).energy.0, 264.0, 1e-9);
    assert_eq!(home.readings(), []);
}

#[test]
fn a_battery_holds_covers_the_house_to_its_reserve_and_charges_until_full() {
    let battery = Some((
        battery(BatteryAbilities { charges_from_grid: true, steering: Steering::Power, ..BatteryAbilities::default() }),
        Percent(50.0),
    ));
    let mut home = Home::new(HomeSpec { battery, base: steady(1.0, 0.0, 20.0), ..HomeSpec::default() }, hour(0.0));
    let order = |mode, power| Command::Battery(BatteryCommand { mode, power: Kw(power), grid_target: Kw::ZERO });
    for (command, until, import) in [
        (order(BatteryMode::Hold, 0.0), 2.0, 2.0),
        (Command::Release, 10.0, 10.0 - 3.6),
        (order(BatteryMode::Charge, 9.0), 20.0, 20.0 - 3.6 + 10.0),
    ] {
        home.apply(&Subject::Battery, command);
        home.advance(hour(until));
        assert_near(home.truth().import.0, import, 1e-4);
    }
    assert_eq!(home.truth().highest_import, Kw(4.0));
    home.apply(&Subject::Battery, order(BatteryMode::Export, -2.0));
    home.advance(hour(30.0));
    assert_near(home.truth().export.0, 8.1, 1e-4);
}

#[test]
fn a_faulty_plug_takes_no_command_but_its_button_works() {
    let mut home = home_with(heater(), "", Habits::default());
    for (fault, readings) in [(Fault::IgnoresCommands, 3), (Fault::Offline, 1), (Fault::Silent, 0)] {
        home.set_fault(x(), Some(fault));
        home.apply(&x(), ON);
        assert_eq!((truth(&home).switches, home.readings().len()), (0, readings));
    }
    home.act(&"x".into(), Act::PressButton);
    home.set_fault(x(), None);
    assert_eq!(home.readings()[..2], [(x(), Reading::Online(true)), (x(), Reading::Switch(true))]);
}

#[test]
fn a_kettle_and_a_one_phase_load_show_on_their_own_phases() {
    let loads = vec![Load { phase: Some(2), phases: 1, device: Abilities::default(), ..heater() }];
    let spec = HomeSpec { loads, reports_phases: true, pv: steady(0.69, 0.0, 1.0), ..HomeSpec::default() };
    let mut home = Home::new(spec, hour(0.0));
    home.apply(&x(), ON);
    home.switch_on_kettle(Kw(1.15), from_hours(0.05));
    let amps =
        |(_, reading)| if let Reading::PhaseCurrent { current, .. } = reading { current.0.round() } else { f64::NAN };
    assert_eq!(home.readings().into_iter().map(amps).collect::<Vec<_>>(), [4.0, -1.0, 9.0]);
    assert_eq!(home.next_change(), Some(hour(0.05)));
}

#[test]
fn the_size_of_the_steps_does_not_change_the_outcome() {
    let import = |steps: u32| {
        let window = parse_window("18:00-07:00");
        let loads = [("a", tank()), ("b", dishwasher()), ("c", tapering_car())];
        let loads = loads.map(|(id, load)| Load { id: id.into(), windows: Vec::from_iter(window), ..load }).to_vec();
        let battery = Some((battery(BatteryAbilities::default()), Percent(50.0)));
        let spec = HomeSpec { loads, battery, pv: steady(4.0, 30.0, 60.0), ..HomeSpec::default() };
        let mut home = Home::new(spec, hour(0.0));
        ["a", "b", "c"].iter().for_each(|id| home.apply(&Subject::Load((*id).into()), ON));
        (1..=steps).for_each(|step| home.advance(hour(8760.0 * f64::from(step) / f64::from(steps))));
        home.truth().import.0
    };
    assert_near(import(300_000), import(1), 0.01);
}
