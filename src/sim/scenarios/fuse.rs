//! The guard: what happens when the meter shows more than the fuse bears.

use super::*;

/// The boiler, the heater and the dishwasher all run, at 6.3 kW with the base load.
fn busy_night(limit: f64, boiler: &str) -> Scene {
    let heater = BOILER.replace("boiler", "heater");
    let mut scene = Scene::new(
        &[&limited(limit), NIGHT_TARIFF, METER, DISHWASHER, &heater, "rank = 1", BOILER, boiler],
        day(0, "20:00:00"),
    );
    scene.until(day(1, "02:10:00")).rig.report_every = seconds(10);
    assert_eq!(running(&scene), [true; 3]);
    scene
}

fn running(scene: &Scene) -> [bool; 3] {
    ["dishwasher", "heater", "boiler"].map(|load| scene.is_on(load))
}

fn charging(home: &str, phases: bool) -> Scene {
    let mut scene = Scene::with(&[home, NIGHT_TARIFF, METER, SMART_CAR], day(0, "20:00:00"), |home| {
        home.reports_phases = phases;
        home.habits.insert("car".into(), Habits { arrival_charge: Some(Percent(25.0)), ..Habits::default() });
    });
    assert_near(scene.until(day(1, "02:10:00")).view("car").power_kw.0, 11.0, 0.1);
    scene
}

#[test]
fn a_kettle_stops_nothing() {
    let mut scene = busy_night(7.0, "");
    scene.rig.home.switch_on_kettle(Kw(2.2), minutes(4));
    assert_eq!(scene.until(day(1, "03:00:00")).runs("boiler"), ["02:00-03:00"]);
}

#[test]
fn a_mild_overload_sheds_the_worst_rank_after_the_grace_time_and_the_work_is_made_up() {
    let mut scene = busy_night(7.0, "");
    scene.rig.home.switch_on_kettle(Kw(2.0), minutes(30));
    assert_eq!(running(scene.pass(seconds(295))), [true; 3]);
    assert_eq!(running(scene.pass(seconds(10))), [true, true, false]);
    assert!(scene.view("boiler").reason.contains("over the import limit"));
    assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler")[0], "02:00-02:15");
    assert!(scene.truth("boiler").on[1].start >= day(1, "02:42:00"), "{:?}", scene.runs("boiler"));
    assert_eq!(scene.endings(Ending::Met), 3);
}

#[test]
fn a_severe_overload_opens_relays_within_five_seconds_and_the_cycle_goes_last() {
    for (extra, left) in
        [(3.0, [true, true, false]), (5.0, [true, false, false]), (7.0, [true, false, false]), (9.0, [false; 3])]
    {
        let mut scene = busy_night(7.0, "");
        scene.rig.home.switch_on_kettle(Kw(extra), minutes(3));
        assert_eq!(running(scene.pass(seconds(4))), left, "{extra} kW");
        assert_eq!(scene.until(day(1, "08:00:00")).truth("dishwasher").cycles_finished.len(), 1);
    }
}

#[test]
fn a_load_within_its_minimum_on_time_outlasts_a_better_rank() {
    let mut scene = busy_night(7.0, "min_on = '30m'");
    scene.rig.home.switch_on_kettle(Kw(3.0), minutes(3));
    assert_eq!(running(scene.pass(seconds(4))), [true, false, true]);
}

#[test]
fn a_load_that_comes_and_goes_does_not_flap_a_shed_relay() {
    let mut scene = busy_night(7.0, "");
    for _ in 0..20 {
        scene.rig.home.switch_on_kettle(Kw(3.0), seconds(40));
        scene.pass(seconds(90));
    }
    assert_eq!(scene.runs("boiler"), ["02:00-02:10"]);
}

#[test]
fn a_charger_is_throttled_at_once_and_restored_later() {
    let mut scene = charging(&limited(12.0), false);
    scene.rig.home.switch_on_kettle(Kw(3.0), seconds(10));
    assert_near(scene.pass(TimeDelta::zero()).view("car").power_kw.0, 8.28, 0.01);
    assert_near(scene.pass(seconds(20)).view("car").power_kw.0, 8.28, 0.01);
    assert_near(scene.pass(seconds(20)).view("car").power_kw.0, 11.0, 0.1);
}

#[test]
fn one_overloaded_phase_throttles_the_charger_though_the_total_is_fine() {
    let mut scene = charging(&format!("{}phase_limit_a = 25", limited(17.0)), true);
    scene.rig.home.switch_on_kettle(Kw(3.0), minutes(3));
    // 25 A less the kettle's 13 A and the base load leaves 11 whole amps.
    assert_near(scene.pass(seconds(1)).view("car").power_kw.0, 7.59, 0.01);
}

#[test]
fn a_planned_start_waits_while_the_meter_shows_no_room() {
    let mut scene = Scene::new(&[&limited(5.0), NIGHT_TARIFF, METER, BOILER], day(0, "20:00:00"));
    scene.until(day(1, "01:58:00")).rig.home.switch_on_kettle(Kw(3.0), minutes(5));
    assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler"), ["02:03-05:03"]);
    assert!(scene.rig.home.truth().highest_import <= Kw(5.0));
}

#[test]
fn a_car_that_the_house_has_held_back_takes_the_next_room_rather_than_a_later_cheap_slot() {
    let tariff = NIGHT_TARIFF.replace("02:00-05:00", "01:00-03:00").replace("05:00-06:00", "05:00-07:00");
    let mut scene = Scene::new(&[&limited(14.0), &tariff, METER, PLAIN_CAR], day(0, "20:00:00"));
    scene.until(day(1, "01:30:00")).rig.home.switch_on_kettle(Kw(3.5), minutes(90));
    scene.until(day(1, "05:30:00")).rig.home.switch_on_kettle(Kw(3.5), minutes(90));
    assert_eq!(scene.until(day(1, "08:00:00")).runs("car"), ["01:00-01:35", "03:02-04:27"]);
}

#[test]
fn an_overload_on_one_phase_does_not_cut_a_cycle_on_another() {
    let home = format!("{}phase_limit_a = 20", limited(13.8));
    let mut scene = Scene::with(&[&home, NIGHT_TARIFF, METER, DISHWASHER, "phase = 2"], day(0, "20:00:00"), |home| {
        home.reports_phases = true
    });
    scene.until(day(1, "02:29:59")).rig.report_every = seconds(10);
    scene.until(day(1, "02:31:00")).rig.home.switch_on_kettle(Kw(4.8), minutes(30));
    scene.until(day(1, "04:00:00"));
    assert_eq!(scene.truth("dishwasher").cuts.len(), 0, "{:?}", scene.runs("dishwasher"));
}

#[test]
fn earlier_shedding_delays_no_fast_charge() {
    let mut scene = Scene::new(&[&limited(12.0), NIGHT_TARIFF, METER, PLAIN_CAR], day(0, "12:00:00"));
    scene
        .ask("car", LoadRequest::FastCharge(Some(Kwh(11.0))))
        .pass(minutes(10))
        .rig
        .home
        .switch_on_kettle(Kw(5.0), minutes(10));
    scene.pass(minutes(5)).ask("car", LoadRequest::StopFastCharge).until(day(0, "17:00:00"));
    assert!(
        scene.ask("car", LoadRequest::FastCharge(Some(Kwh(5.0)))).pass(seconds(10)).is_on("car"),
        "{}",
        scene.view("car").reason
    );
}
