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

fn leave_at(time: &str) -> LoadRequest {
    LoadRequest::Departure(Some(time.parse().unwrap()))
}

#[track_caller]
fn assert_charged(scene: &mut Scene, time: Time) {
    let faults = scene.until(time - minutes(1)).faults();
    let charge = charge_at(scene, time);
    assert!(charge > 79.0, "left at {charge} %, runs {:?}, faults {faults:?}", scene.runs("car"));
}

#[test]
fn a_departure_on_saturday_and_another_on_sunday_both_hold() {
    let car = SMART_CAR.replace("'07:00'", "{ mon-fri = '07:00' }");
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, &car], day(4, "18:00:00"), 40.0);
    assert_charged(scene.ask("car", leave_at("09:00")), day(5, "09:00:00"));
    scene.until(day(5, "18:00:00")).act("car", Act::PlugIn(Percent(20.0))).ask("car", leave_at("09:00"));
    assert_charged(&mut scene, day(6, "09:00:00"));
}

#[test]
fn a_departure_after_an_afternoon_trip_holds() {
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, SMART_CAR], day(0, "10:00:00"), 60.0);
    assert_charged(scene.ask("car", leave_at("15:00")), day(0, "15:00:00"));
    scene.until(day(0, "19:00:00")).act("car", Act::PlugIn(Percent(15.0))).ask("car", leave_at("06:00"));
    assert_charged(&mut scene, day(1, "06:00:00"));
}

#[test]
fn a_cancel_does_not_outlast_a_trip() {
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, SMART_CAR], day(0, "10:00:00"), 60.0);
    scene.ask("car", LoadRequest::Cancel).pass(minutes(30)).act("car", Act::Unplug);
    scene.until(day(0, "19:00:00")).act("car", Act::PlugIn(Percent(15.0)));
    assert_charged(&mut scene, day(1, "07:00:00"));
}

#[test]
fn overtime_is_not_taken_from_the_next_night() {
    let car = PLAIN_CAR.replace("window = '18:00-07:00'", "departure = '07:00'");
    let mut scene = Scene::new(&[NIGHT_TARIFF, &car], day(0, "12:00:00"));
    scene.until(day(1, "01:00:00")).crash(minutes(355)).until(day(2, "07:00:00"));
    let night = scene.minutes_on("car", Span::new(day(1, "18:00:00"), day(2, "07:00:00")));
    assert!(night > 118.0, "{:?} {}", scene.runs("car"), scene.faults());
}

#[test]
fn a_clock_that_was_briefly_ahead_costs_the_car_no_night() {
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, SMART_CAR], day(0, "09:00:00"), 80.0);
    scene.act("car", Act::Unplug).until(day(0, "12:00:00"));
    scene.set_clock(TimeDelta::days(3)).pass(minutes(1)).set_clock(TimeDelta::days(-3));
    scene.until(day(0, "19:00:00")).act("car", Act::PlugIn(Percent(15.0)));
    assert_charged(&mut scene, day(1, "07:00:00"));
}

#[test]
fn a_car_that_stood_in_the_drive_is_charged_to_its_floor_at_once() {
    let mut scene = Scene::with(&[NIGHT_TARIFF, SMART_CAR, "floor_percent = 30"], day(0, "07:30:00"), |home| {
        home.loads[0].device.reports_charge = false;
        home.habits.insert("car".into(), Habits { no_routine: true, ..Habits::default() });
    });
    scene.hear(load("car"), Reading::StateOfCharge(Percent(30.0)));
    while scene.now() < day(0, "18:00:00") {
        scene.pass(minutes(30)).hear(load("car"), Reading::StateOfCharge(Percent(12.0)));
    }
    scene
        .act("car", Act::PlugIn(Percent(12.0)))
        .pass(minutes(5))
        .hear(load("car"), Reading::StateOfCharge(Percent(12.0)));
    assert!(scene.pass(minutes(5)).is_on("car"), "{}", scene.view("car").reason);
}

#[test]
fn a_warm_tank_with_a_dead_sensor_has_missed_nothing() {
    let mut scene = Scene::with(&[NIGHT_TARIFF, TANK, "hygiene = false"], day(0, "16:00:00"), |home| {
        home.loads[0].device.reports_temperature = false;
        home.habits.insert(
            "boiler".into(),
            Habits { temperature: Some(Celsius(55.0)), no_routine: true, ..Habits::default() },
        );
    });
    assert_eq!(scene.until(day(1, "07:30:00")).codes(), ["temperature_unknown"], "{:?}", scene.runs("boiler"));
}

#[test]
fn a_one_off_request_is_met_though_the_cars_charge_is_in_doubt() {
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, SMART_CAR], day(0, "10:00:00"), 40.0);
    let job = |time: &str| {
        LoadRequest::Job(OneOff { deadline: Deadline::Next(time.parse().unwrap()), run: None, energy: None })
    };
    scene.ask("car", job("14:00")).pass(minutes(30)).ask("car", job("15:00"));
    assert_charged(&mut scene, day(0, "15:00:00"));
}

#[test]
fn a_charger_that_starts_by_itself_at_each_plugging_in_waits_for_the_plan() {
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, SMART_CAR], day(0, "18:00:00"), 70.0);
    scene.pass(seconds(2)).act("car", Act::PressButton);
    let charge = charge_at(&mut scene, day(1, "07:00:00"));
    assert!(charge < 81.0, "{charge} {:?}", scene.runs("car"));
}

#[test]
fn a_job_that_was_called_off_days_ahead_stays_so() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, BOILER], day(0, "12:00:00"));
    scene.rig.controller.waive_jobs_across(day(5, "01:00:00"));
    let night = |number| Span::new(day(number, "00:00:00"), day(number, "07:00:00"));
    scene.until(day(6, "00:00:00"));
    assert_eq!([4, 5].map(|number| scene.minutes_on("boiler", night(number)).round()), [180.0, 0.0]);
}
