//! When the sun or the house is not as forecast, the meter corrects the plan.

use super::*;
use crate::model::series::PvEstimate;

/// Five kilowatts are forecast from 10:00 to 16:00, and come but for `cloud`.
fn with_cloud(parts: &[&str], cloud: Span) -> Scene {
    let mut forecast = steady(day(0, "00:00:00"), day(3, "00:00:00"), Kw::ZERO);
    forecast.merge(&steady(day(0, "10:00:00"), day(0, "16:00:00"), Kw(5.0)));
    let mut scene = Scene::unconnected(parts, day(0, "09:00:00"), |home| {
        home.pv = forecast.clone();
        home.pv.insert(Point::new(cloud, Kw::ZERO));
    });
    scene.rig.send(Event::PvForecast(forecast.map(PvEstimate::from)));
    scene.link(true);
    scene
}

#[test]
fn a_run_that_was_planned_for_the_sun_waits_for_a_cloud_to_pass() {
    let cloud = Span::new(day(0, "10:29:00"), day(0, "10:45:00"));
    let boiler = BOILER.replace("22:00-07:00", "09:00-18:00");
    let mut scene = with_cloud(&["[planner]\nslot_minutes = 15", METER, SOLAR, &boiler], cloud);
    assert_near(scene.until(day(0, "18:30:00")).minutes_on("boiler", cloud), 1.0, 0.1);
    assert_eq!(scene.endings(Ending::Met), 1);
}

#[test]
fn a_battery_keeps_its_energy_for_dear_hours_when_cheap_ones_lack_their_sun() {
    let tariff =
        "[tariff.import]\nsource = 'time-of-use'\nprice = 0.5\nperiods = [{ window = '09:00-16:00', price = 0.1 }]";
    let battery = "[battery]\ncapacity_kwh = 30\nmax_charge_kw = 5\ncharge_from_grid = false\n\
        device = { type = 'victron', portal_id = 'a1' }";
    let house = "[home]\ntimezone = 'Europe/Vienna'\nbase_kw = 2";
    let cloud = Span::new(day(0, "12:05:00"), day(0, "12:10:00"));
    let mut scene = with_cloud(&[house, tariff, METER, SOLAR, battery], cloud);
    let stored = scene.until(cloud.start).rig.home.battery_charge().unwrap();
    assert!(stored > Percent(20.0));
    assert_eq!(scene.until(cloud.end).rig.home.battery_charge(), Some(stored));
}

#[test]
fn a_job_that_seemed_to_have_no_room_is_tried_again() {
    let boiler = BOILER.replace("'3h'", "'1h'");
    let mut scene = Scene::new(&[&limited(3.0), "base_kw = 0.7", METER, &boiler], day(0, "22:00:00"));
    assert_eq!(scene.until(day(1, "07:30:00")).endings(Ending::Met), 1);
}

#[test]
fn a_house_that_has_drawn_much_before_gets_jobs_that_end_with_time_in_hand() {
    let tariff =
        "[tariff.import]\nsource = 'time-of-use'\nprice = 0.3\nperiods = [{ window = '06:00-07:00', price = 0.1 }]";
    let boiler = BOILER.replace("'3h'", "'1h'");
    let mut scene = Scene::new(&[&limited(3.0), tariff, METER, &boiler], day(0, "12:00:00"));
    for cooking in ["18:00:00", "06:10:00"].into_iter().zip(0..).map(|(time, number)| day(number, time)) {
        scene.until(cooking).rig.home.switch_on_kettle(Kw(1.5), minutes(20));
    }
    assert_eq!(scene.until(day(1, "07:30:00")).endings(Ending::Met), 1);
}

#[test]
fn loads_that_only_just_fit_together_are_planned_apart_once_the_house_has_drawn_much() {
    let mut scene = Scene::new(&[&limited(14.0), NIGHT_TARIFF, METER, BOILER, PLAIN_CAR], day(0, "12:00:00"));
    scene.until(day(0, "15:00:00")).rig.home.switch_on_kettle(Kw(2.0), minutes(30));
    assert_eq!(scene.until(day(1, "07:30:00")).endings(Ending::Met), 2);
    assert!(scene.rig.home.truth().highest_import < Kw(13.0), "{:?}", scene.rig.home.truth());
}
