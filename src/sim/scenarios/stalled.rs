//! Loads that are on and draw nothing must not keep the others waiting.

use super::*;
use crate::model::load::LoadKind;

/// The boiler's own switch is off, or its thermostat is content, and its plug measures that.
fn with_idle_boiler(parts: &[&str]) -> Scene {
    let mut scene = Scene::with(parts, day(0, "19:00:00"), |home| {
        home.loads.iter_mut().filter(|load| load.id.as_str() == "boiler").for_each(|load| load.power = Kw::ZERO)
    });
    scene.until(day(1, "07:30:00"));
    scene
}

#[test]
fn a_boiler_that_draws_nothing_leaves_its_room_to_the_dishwasher() {
    let dishwasher = DISHWASHER.replace("20:00", "23:00");
    for rank in ["", "rank = 1"] {
        let scene = with_idle_boiler(&[&limited(3.5), NIGHT_TARIFF, METER, BOILER, rank, &dishwasher]);
        let finished = scene.truth("dishwasher").cycles_finished.first();
        assert!(finished.is_some_and(|time| *time <= day(1, "07:00:00")), "{rank} {:?}", scene.runs("dishwasher"));
    }
}

/// A limit, a meter, and the keys of the boiler and of the car, under each of which the two cannot run together.
fn rivalries() -> [[String; 4]; 6] {
    let limit = limited(12.0);
    [
        ["", "", "", "after = 'boiler'"],
        ["", "", "group = 'g'", "group = 'g'"],
        ["", "", "group = 'g'\nrank = 1", "group = 'g'"],
        [&limit, METER, "rank = 1", ""],
        [&limit, "", "rank = 1", ""],
        [&limit, "", "", ""],
    ]
    .map(|parts| parts.map(str::to_owned))
}

#[track_caller]
fn assert_calm_and_charged(scene: &mut Scene, energy: f64) {
    let scene = &*scene.until(day(1, "07:00:00"));
    let (car, boiler) = (scene.truth("car"), scene.truth("boiler"));
    let is_calm = car.switches <= 8 && boiler.switches <= 8;
    assert!(car.energy.0 > energy - 0.5 && is_calm, "{:?} {:?}", scene.runs("boiler"), scene.runs("car"));
}

#[test]
fn a_full_tank_with_a_dead_sensor_lets_the_car_charge() {
    for [limit, meter, own, other] in rivalries() {
        let energy = if other.starts_with("after") { 22.0 } else { 44.0 };
        let car = PLAIN_CAR.replace("= 22", &format!("= {energy}"));
        let parts = [&limit, NIGHT_TARIFF, &meter, TANK, "hygiene = false\nmax_c = 60", &own, &car, &other];
        let mut scene = Scene::with(&parts, day(0, "19:00:00"), |home| {
            home.loads.iter_mut().for_each(|load| load.device.reports_temperature = false);
            let habits = Habits { temperature: Some(Celsius(60.0)), no_routine: true, ..Habits::default() };
            home.habits.insert("boiler".into(), habits);
        });
        assert_calm_and_charged(&mut scene, energy);
    }
}

#[test]
fn a_boiler_that_never_draws_leaves_its_group_and_its_room_to_the_car() {
    let car = PLAIN_CAR.replace("= 22", "= 44");
    for [limit, meter, own, other] in rivalries() {
        assert_calm_and_charged(
            &mut with_idle_boiler(&[&limit, NIGHT_TARIFF, &meter, BOILER, &own, &car, &other]),
            44.0,
        );
    }
}

/// The tank's own thermostat opens at 65 °C, whatever is configured.
fn with_low_thermostat(parts: &[&str], water: f64) -> Scene {
    Scene::with(parts, day(0, "19:00:00"), |home| {
        for load in &mut home.loads {
            if let LoadKind::Tank(tank) = &mut load.kind {
                tank.maximum = Celsius(60.0);
            }
        }
        let habits = Habits { temperature: Some(Celsius(water)), no_routine: true, ..Habits::default() };
        home.habits.insert("boiler".into(), habits);
    })
}

#[test]
fn a_tank_whose_thermostat_opens_below_its_target_lets_its_group_charge() {
    let car = PLAIN_CAR.replace("= 22", "= 44");
    let own = "hygiene = false\ntarget_c = 70\nmax_c = 75\ngroup = 'g'\nrank = 1";
    let mut scene = with_low_thermostat(&[NIGHT_TARIFF, TANK, own, &car, "group = 'g'"], 55.0);
    assert_calm_and_charged(&mut scene, 44.0);
}

#[test]
fn a_car_that_stops_at_its_own_limit_leaves_its_group_to_the_boiler() {
    let parts = [NIGHT_TARIFF, BOILER, "group = 'g'", SMART_CAR, "group = 'g'\nrank = 1"];
    // The car reports 40 % and takes 3 kWh, and then its own limit stops it.
    let mut scene = Scene::with(&parts, day(0, "18:00:00"), |home| {
        home.loads.iter_mut().for_each(|load| load.device.reports_charge = false);
        home.habits.insert("car".into(), Habits { no_routine: true, ..Habits::default() });
    });
    scene.act("car", Act::PlugIn(Percent(95.0))).hear(load("car"), Reading::StateOfCharge(Percent(40.0)));
    scene.until(day(1, "07:00:00"));
    assert!(scene.truth("boiler").energy.0 > 7.0, "{:?} {:?}", scene.runs("boiler"), scene.runs("car"));
}

#[test]
fn a_car_that_was_away_for_the_weekend_keeps_its_rank() {
    let car = "[loads.car]\nkind = 'ev'\npower_kw = 11\nenergy_kwh = 66\ndeparture = '07:00'\nrank = 1\n\
        plugged_in = { topic = 'plug' }\ndevice = { type = 'tasmota', topic = 'car' }\n";
    let boiler = BOILER.replace("'3h'", "'5h'");
    let outcomes = [2, 0].map(|left| {
        let parts = [&limited(12.0), NIGHT_TARIFF, METER, car, &boiler];
        // The sensor reports only changes. A full car stands in for one that is away: both take nothing.
        let mut scene = Scene::with(&parts, day(left, "08:00:00"), |home| {
            let car = home.loads.iter_mut().find(|load| load.id.as_str() == "car").unwrap();
            car.device.reports_plugged_in = false;
            let habits = Habits { arrival_charge: Some(Percent(100.0)), no_routine: true, ..Habits::default() };
            home.habits.insert("car".into(), habits);
        });
        scene.hear(load("car"), Reading::PluggedIn(false));
        scene.until(day(3, "00:30:00")).act("car", Act::PlugIn(Percent(0.0)));
        scene.hear(load("car"), Reading::PluggedIn(true));
        scene.until(day(3, "07:00:00"));
        scene.truth("car").energy.0
    });
    assert!(outcomes.iter().all(|energy| *energy > 65.0), "{outcomes:?}");
}

#[test]
fn a_tank_that_has_given_way_heats_at_once_when_it_falls_below_its_floor() {
    let car = PLAIN_CAR.replace("= 22", "= 88");
    let own = "hygiene = false\ntarget_c = 70\nmax_c = 75\nfloor_c = 40\nrank = 1\ngroup = 'g'";
    let mut scene = with_low_thermostat(&[NIGHT_TARIFF, TANK, own, &car, "group = 'g'"], 63.0);
    assert!(scene.until(day(1, "03:00:00")).is_on("car"));
    assert!(scene.act("boiler", Act::DrawWater { litres: 150.0 }).pass(minutes(1)).is_on("boiler"));
}

#[test]
fn a_late_car_with_no_time_to_spare_does_not_wait_for_a_cycles_margin() {
    let dishwasher = unmeasured(DISHWASHER).replace("20:00-07:00", "03:00-05:00");
    let car = "[loads.car]\nkind = 'ev'\npower_kw = 11\nenergy_kwh = 22\nwindow = '18:00-07:00'\nrank = 1\n\
        group = 'g'\ndevice = { type = 'tasmota', topic = 'car' }";
    // There is no plug sensor. A full car stands in for one that is away: both take nothing.
    let mut scene = Scene::with(&[NIGHT_TARIFF, &dishwasher, "group = 'g'", car], day(0, "19:00:00"), |home| {
        let habits = Habits { arrival_charge: Some(Percent(100.0)), no_routine: true, ..Habits::default() };
        home.habits.insert("car".into(), habits);
    });
    scene.until(day(1, "03:30:00")).act("car", Act::PlugIn(Percent(0.0)));
    assert_near(scene.until(day(1, "07:00:00")).truth("car").energy.0, 22.0, 0.5);
}
