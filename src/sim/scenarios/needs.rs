//! What a load needs is worked out anew from its requests, its readings and the work done.

use super::*;
use crate::control::{Deadline, OneOff};

/// The car's state of charge is only what the test says.
fn with_silent_charge(start: Time) -> Scene {
    Scene::with(&[NIGHT_TARIFF, SMART_CAR], start, |home| {
        home.loads[0].device.reports_charge = false;
        home.habits.insert("car".into(), Habits { no_routine: true, ..Habits::default() });
    })
}

fn say_charge(scene: &mut Scene, percent: f64, retained: bool) -> &mut Scene {
    scene
        .rig
        .send(Event::Readings { readings: vec![(load("car"), Reading::StateOfCharge(Percent(percent)))], retained });
    scene
}

#[test]
fn a_departure_in_the_afternoon_leaves_the_next_mornings_in_force() {
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, SMART_CAR], day(0, "10:00:00"), 60.0);
    scene.ask("car", LoadRequest::Departure(Some("15:00".parse().unwrap())));
    assert_near(charge_at(&mut scene, day(0, "15:00:00")), 80.0, 0.5);
    scene.until(day(0, "19:00:00")).act("car", Act::PlugIn(Percent(15.0)));
    assert_near(charge_at(&mut scene, day(1, "07:00:00")), 80.0, 0.5);
}

#[test]
fn the_target_caps_a_request_and_the_routine_together() {
    for (deadline, energy) in [("08:00", None), ("06:00", None), ("08:00", Some(Kwh(10.0)))] {
        let mut scene = plugged_in_at(&[NIGHT_TARIFF, SMART_CAR], day(0, "19:00:00"), 40.0);
        scene.ask(
            "car",
            LoadRequest::Job(OneOff { deadline: Deadline::Next(deadline.parse().unwrap()), run: None, energy }),
        );
        assert_near(charge_at(&mut scene, day(1, "08:00:00")), 80.0, 0.5);
        assert_eq!(scene.faults(), "");
    }
}

#[test]
fn a_charge_from_before_the_trip_is_not_believed() {
    for (heard, retained) in [("17:00:00", true), ("07:10:00", false), ("17:50:00", false)] {
        let mut scene = with_silent_charge(day(0, "05:00:00"));
        say_charge(&mut scene, if heard == "17:50:00" { 80.0 } else { 79.0 }, false);
        say_charge(scene.until(day(0, heard)), 80.0, retained)
            .until(day(0, "18:00:00"))
            .act("car", Act::PlugIn(Percent(20.0)));
        say_charge(scene.until(day(0, "23:00:00")).crash(minutes(1)), 80.0, true);
        assert!(charge_at(&mut scene, day(1, "06:59:00")) >= 80.0, "{heard}");
        assert_eq!(scene.codes(), ["charge_unknown"]);
    }
}

#[test]
fn a_charge_that_arrives_late_is_planned_for_at_once() {
    let mut scene = with_silent_charge(day(0, "23:30:00"));
    say_charge(&mut scene, 80.0, false).pass(minutes(2)).act("car", Act::PlugIn(Percent(40.0))).pass(minutes(3));
    assert_eq!(scene.view("car").next_start, None);
    assert_eq!(say_charge(&mut scene, 40.0, false).view("car").next_start, Some(day(1, "02:00:00")));
}

#[test]
fn a_car_that_is_short_at_its_departure_goes_on_until_it_is_ready_or_leaves() {
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, SMART_CAR], day(1, "06:00:00"), 40.0);
    assert_eq!(scene.until(day(1, "12:00:00")).runs("car"), ["06:00-08:10"]);
    assert_near(charge_at(&mut scene, day(1, "12:00:00")), 80.0, 0.5);
    scene
        .until(day(2, "06:00:00"))
        .act("car", Act::PlugIn(Percent(40.0)))
        .until(day(2, "07:30:00"))
        .act("car", Act::Unplug);
    assert_eq!(
        scene.pass(minutes(10)).act("car", Act::PlugIn(Percent(60.0))).until(day(2, "12:00:00")).runs("car")[1..],
        ["06:00-07:30"]
    );
}

#[test]
fn two_cars_at_one_charger_each_get_their_own_need() {
    let car = format!("{SMART_CAR}plugged_in = {{ topic = 'car/plug' }}\n");
    let van = car.replace("loads.car", "loads.van").replace("'soc'", "'van'").replace("car/plug", "van/plug")
        + "target_percent = 60";
    let mut scene = Scene::with(&[NIGHT_TARIFF, &car, &van], day(0, "12:00:00"), |home| {
        home.habits.extend(["car", "van"].map(|id| (id.into(), Habits { no_routine: true, ..Habits::default() })));
    });
    for (night, id, other, target) in [(0, "van", "car", 60.0), (1, "car", "van", 80.0)] {
        scene.until(day(night, "18:00:00")).act(id, Act::PlugIn(Percent(30.0))).pass(minutes(1));
        let to_the_other = scene.commands(other).len();
        scene.until(day(night + 1, "07:00:00")).act(id, Act::Unplug);
        assert_near(scene.truth(id).departures[0].1.0, target, 0.5);
        assert_eq!(scene.commands(other).len(), to_the_other);
    }
}

#[test]
fn each_of_several_windows_has_its_own_job() {
    let pump = BOILER.replace("'22:00-07:00'", "['01:00-07:00', '15:00-18:00']").replace("3h", "1h");
    let mut scene = Scene::new(&[NIGHT_TARIFF, &pump], day(0, "12:00:00"));
    assert_eq!(scene.until(day(2, "12:00:00")).runs("boiler"), ["15:00-16:00", "02:00-03:00"].repeat(2));
}

#[test]
fn water_that_is_drawn_late_is_heated_for_the_time_that_is_left() {
    let mut scene = tank("hygiene = false", 45.0, true);
    scene.until(day(1, "05:00:00")).act("boiler", Act::DrawWater { litres: 200.0 });
    assert_eq!(scene.until(day(1, "05:10:00")).codes(), ["job_short"]);
    assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler")[1..], ["05:00-07:00"]);
}

#[test]
fn a_shower_just_before_the_deadline_is_no_fault() {
    let mut scene = tank("hygiene = false", 45.0, true);
    assert_eq!(
        scene.until(day(1, "06:40:00")).act("boiler", Act::DrawWater { litres: 80.0 }).pass(minutes(10)).faults(),
        ""
    );
    assert_eq!(scene.until(day(1, "08:00:00")).faults(), "");
}

#[test]
fn a_tank_whose_sensor_dies_or_sticks_at_the_target_is_heated_as_if_it_were_cold() {
    for repeats in [0, 120] {
        let mut scene = Scene::with(&[NIGHT_TARIFF, TANK, "hygiene = false"], day(0, "16:00:00"), |home| {
            home.loads[0].device.reports_temperature = false;
            home.habits.insert(
                "boiler".into(),
                Habits { temperature: Some(Celsius(20.0)), no_routine: true, ..Habits::default() },
            );
        });
        scene.until(day(0, if repeats == 0 { "20:30:00" } else { "16:00:00" }));
        (0..=repeats).for_each(|_| scene.pass(minutes(5)).hear(load("boiler"), Reading::Temperature(Celsius(55.0))));
        assert_near(scene.until(day(1, "07:30:00")).truth("boiler").energy.0, 9.3, 0.05);
        assert_eq!(scene.codes(), ["temperature_unknown"]);
    }
}

#[test]
fn a_plug_that_is_switched_on_to_set_the_programme_goes_back_to_waiting() {
    for machine in [DISHWASHER.to_owned(), unmeasured(DISHWASHER)] {
        let mut scene = Scene::by_hand(&[NIGHT_TARIFF, &machine], day(0, "17:00:00"), "dishwasher");
        scene.until(day(0, "20:30:00")).act("dishwasher", Act::PressButton).pass(seconds(30));
        scene.act("dishwasher", Act::StartMachine).pass(seconds(10)).act("dishwasher", Act::PressButton);
        assert_eq!(scene.until(day(1, "08:00:00")).truth("dishwasher").on[1].start, day(1, "02:00:00"));
        assert_eq!(scene.truth("dishwasher").cycles_finished.len(), 1);
    }
}
