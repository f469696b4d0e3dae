//! Devices that ignore orders, draw more than they say or vanish, and a meter that the guard believes instead.

use super::*;
use crate::control::Mode;
use crate::sim::home::Fault;

const HOLDING_BATTERY: &str =
    "[battery]\ncapacity_kwh = 10\nmax_charge_kw = 4\ndevice = { type = 'victron', portal_id = 'a1' }\n";

/// From now on the meter reports every ten seconds, and the house takes `power` more for an hour.
fn cook(scene: &mut Scene, power: f64) -> &mut Scene {
    scene.rig.report_every = seconds(10);
    scene.rig.home.switch_on_kettle(Kw(power), minutes(60));
    scene
}

#[test]
fn shedding_goes_on_past_a_charger_that_does_not_obey() {
    for fault in [Fault::IgnoresCommands, Fault::Silent] {
        let mut scene =
            plugged_in_at(&[&limited(14.0), NIGHT_TARIFF, METER, BOILER, SMART_CAR], day(0, "20:00:00"), 10.0);
        assert!(scene.until(day(1, "02:14:59")).is_on("boiler"));
        scene.rig.home.set_fault(load("car"), Some(fault));
        assert!(!cook(&mut scene, 5.0).pass(seconds(30)).is_on("boiler"), "{fault:?}");
        assert_eq!(scene.pass(minutes(10)).codes()[..2], ["overload", "device_unconfirmed"]);
        assert!(!scene.pass(minutes(30)).is_on("boiler"));
    }
}

#[test]
fn a_load_that_runs_by_itself_out_of_hours_does_not_hide_an_overload() {
    let sauna = "[loads.sauna]\nkind = 'fixed'\npower_kw = 6\nwindow = '18:00-19:00'\npower = { topic = 's' }\n";
    let charger = [(load("car"), Reading::Switch(false)), (load("car"), Reading::Power(Kw(11.0)))];
    for (other, says) in [(sauna, &[(load("sauna"), Reading::Power(Kw(11.0)))][..]), (SMART_CAR, &charger)] {
        let mut scene =
            Scene::with(&[&limited(12.0), NIGHT_TARIFF, METER, BOILER, other], day(0, "20:00:00"), |home| {
                home.loads.truncate(1)
            });
        if other == SMART_CAR {
            scene.ask("car", LoadRequest::Mode(Mode::Off, None));
        }
        assert!(cook(scene.until(day(1, "02:10:00")), 11.0).is_on("boiler"));
        for _ in 0..60 {
            says.iter().for_each(|(subject, reading)| scene.hear(subject.clone(), *reading));
            scene.pass(seconds(10));
        }
        assert_eq!(scene.runs("boiler"), ["02:00-02:15"]);
        assert_eq!(scene.codes().contains(&"draws_while_off".to_owned()), other == SMART_CAR);
    }
}

#[test]
fn an_offline_dishwasher_claims_no_room_and_is_not_started_after_its_window() {
    let dishwasher = DISHWASHER.replace("1.2", "2").replace("20:00-07:00", "13:00-17:00");
    let mut scene = Scene::new(&[&limited(12.0), NIGHT_TARIFF, METER, &dishwasher, PLAIN_CAR], day(0, "12:00:00"));
    scene.pass(minutes(5)).rig.home.set_fault(load("dishwasher"), Some(Fault::Offline));
    assert_eq!(scene.until(day(3, "19:00:00")).runs("car"), ["02:00-04:00"; 3]);
    scene.rig.home.set_fault(load("dishwasher"), None);
    assert_eq!(scene.pass(minutes(10)).runs("dishwasher"), [""; 0]);
}

#[test]
fn a_plug_that_obeys_but_never_answers_is_not_opened_in_mid_cycle() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, &DISHWASHER.replace("07:00", "04:00")], day(0, "20:00:00"));
    scene.until(day(1, "01:59:00")).rig.home.set_fault(load("dishwasher"), Some(Fault::Silent));
    let offs =
        |scene: &Scene| scene.commands("dishwasher").iter().filter(|(_, command)| *command == Command::Off).count();
    let before = offs(scene.until(day(1, "02:00:01")));
    assert_eq!(offs(scene.until(day(1, "05:59:00"))), before);
}

#[test]
fn a_load_that_draws_more_than_it_says_is_tried_ever_less_often() {
    let car = PLAIN_CAR.replace("= 11", "= 7.4").replace("= 22", "= 30");
    let car = car.replace("'mqtt', command_topic = 'car/set', state_topic = 'car/state'", "'tasmota', topic = 'car'");
    let mut scene = Scene::with(&[&limited(8.5), NIGHT_TARIFF, METER, &car], day(0, "20:00:00"), |home| {
        home.loads[0].power = Kw(11.0)
    });
    let tries = &scene.until(day(1, "07:00:00")).truth("car").on;
    assert!((2..=5).contains(&tries.len()), "{:?}", scene.runs("car"));
    assert!(tries.windows(3).all(|three| three[2].start - three[1].end > three[1].start - three[0].end));
    assert!(scene.faults().contains("car"), "{}", scene.faults());
}

#[test]
fn a_heater_that_sits_on_one_phase_is_tried_ever_less_often() {
    let home = format!("{}phase_limit_a = 20", limited(13.8));
    let mut scene =
        Scene::with(&[&home, NIGHT_TARIFF, METER, &BOILER.replace("2.4", "4.5")], day(0, "20:00:00"), |home| {
            (home.reports_phases, home.loads[0].phases) = (true, 1);
        });
    scene.until(day(1, "01:00:00")).rig.home.switch_on_kettle(Kw(1.5), minutes(400));
    assert!((2..=5).contains(&scene.until(day(1, "08:00:00")).truth("boiler").on.len()), "{:?}", scene.runs("boiler"));
}

#[test]
fn one_spike_from_a_slow_meter_cuts_no_cycle() {
    let mut scene = Scene::new(&[&limited(5.0), NIGHT_TARIFF, METER, DISHWASHER], day(0, "20:00:00"));
    scene.until(day(1, "02:31:00")).hear(Subject::Grid, Reading::Power(Kw(7.0)));
    scene.pass(seconds(10)).hear(Subject::Grid, Reading::Power(Kw(1.5)));
    assert_eq!(scene.until(day(1, "06:00:00")).runs("dishwasher"), ["02:00-04:10"]);
}

#[test]
fn a_meter_that_sticks_above_the_limit_is_found_out_and_costs_no_job() {
    let mut scene = Scene::new(&[&limited(5.0), NIGHT_TARIFF, METER, BOILER], day(0, "20:00:00"));
    scene.rig.home.set_fault(Subject::Grid, Some(Fault::Silent));
    for reading in 0..4000 {
        let jitter = if reading < 20 { f64::from(reading % 2) / 250.0 } else { 0.0 };
        scene.pass(seconds(10)).hear(Subject::Grid, Reading::Power(Kw(6.0 + jitter)));
    }
    assert_eq!(
        (scene.runs("boiler"), scene.codes()),
        (vec!["02:00-05:00".to_owned()], vec!["meter_silent".to_owned()])
    );
}

#[test]
fn a_battery_that_charges_or_holds_helps_before_anything_is_shed() {
    for (time, more) in [("02:20:00", ""), ("03:20:00", ""), ("02:20:00", "charge_from_grid = false")] {
        let parts = [&limited(5.0), NIGHT_TARIFF, METER, HOLDING_BATTERY, more, DISHWASHER];
        let mut scene =
            Scene::with(&parts, day(1, "01:00:00"), |home| home.battery.as_mut().unwrap().1 = Percent(60.0));
        cook(scene.until(day(1, time)), 6.5).pass(minutes(8));
        assert!(scene.rig.home.flows().grid <= Kw(5.05), "{time} {more}");
        assert_eq!(scene.truth("dishwasher").cuts, []);
    }
}

#[test]
fn a_noisy_meter_at_the_limit_does_not_flap_a_battery_that_takes_only_modes() {
    let battery = HOLDING_BATTERY.replace("'victron', portal_id = 'a1'", "'evcc'");
    let mut scene = Scene::with(&[&limited(4.3), NIGHT_TARIFF, METER, &battery], day(1, "02:00:00"), |home| {
        let second = |count: i64| {
            Point::new(
                Span::starting(day(1, "02:00:00") + seconds(count), seconds(1)),
                Kw(0.2 + (count * count % 23) as f64 / 100.0),
            )
        };
        home.base = (0..3600).map(second).collect();
    });
    let modes = scene.pass(minutes(59)).battery_modes();
    assert!(modes.contains(&BatteryMode::Charge) && modes.len() <= 6, "{modes:?}");
}

#[test]
fn a_relay_that_is_stuck_on_is_named_and_its_room_is_not_given_away() {
    for meter in [METER, ""] {
        let heater = BOILER.replace("boiler", "heater").replace("22:00-07:00", "05:10-09:00");
        let mut scene = Scene::new(&[&limited(4.0), NIGHT_TARIFF, meter, BOILER, &heater], day(0, "20:00:00"));
        scene.until(day(1, "04:00:00")).rig.home.set_fault(load("boiler"), Some(Fault::IgnoresCommands));
        assert_eq!(scene.until(day(1, "05:30:00")).codes()[0], "device_unconfirmed");
        assert_eq!(scene.runs("heater"), [""; 0]);
    }
}

#[test]
fn a_charger_that_pauses_for_three_seconds_keeps_its_fast_charge() {
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, SMART_CAR], day(0, "18:00:00"), 40.0);
    scene.ask("car", LoadRequest::FastCharge(Some(Kwh(11.0)))).pass(minutes(10));
    scene.act("car", Act::PressButton).pass(seconds(3)).act("car", Act::PressButton).pass(seconds(1));
    assert_eq!(scene.view("car").mode, Mode::Auto);
    assert_near(scene.pass(minutes(90)).truth("car").energy.0, 11.0, 0.01);
}

#[test]
fn one_stop_at_the_device_costs_no_deadline_but_a_second_is_meant() {
    let boiler = BOILER.replace("07:00", "05:20");
    let mut scene = Scene::new(&[NIGHT_TARIFF, &boiler], day(0, "20:00:00"));
    scene.until(day(1, "03:00:00")).act("boiler", Act::PressButton);
    assert_eq!(scene.until(day(1, "06:00:00")).runs("boiler"), ["02:00-03:00", "03:18-05:18"]);

    scene
        .until(day(2, "03:00:00"))
        .act("boiler", Act::PressButton)
        .until(day(2, "03:19:00"))
        .act("boiler", Act::PressButton);
    assert_eq!(scene.until(day(2, "06:00:00")).runs("boiler")[3..], ["03:18-03:19", "04:19-05:20"]);
}

#[test]
fn work_that_is_taken_back_leaves_the_ledger_too() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, METER, BOILER], day(0, "20:00:00"));
    scene.until(day(1, "02:30:00")).link(false).rig.home.apply(&load("boiler"), Command::Off);
    let booked = scene.until(day(1, "03:30:00")).crash(seconds(5)).until(day(1, "09:00:00")).ledger().loads_kwh;
    assert_near(booked.0, scene.truth("boiler").energy.0, 0.02);
    assert_near(booked.0, 7.2, 0.02);
}

#[test]
fn a_stop_at_the_plug_holds_for_a_machine_that_was_started_by_hand() {
    let mut scene =
        Scene::by_hand(&[NIGHT_TARIFF, DISHWASHER, "stay_powered = true"], day(0, "12:00:00"), "dishwasher");
    scene.pass(minutes(5)).act("dishwasher", Act::StartMachine).pass(minutes(30)).act("dishwasher", Act::PressButton);
    assert!(!scene.pass(minutes(5)).is_on("dishwasher"), "{:?}", scene.runs("dishwasher"));
}
