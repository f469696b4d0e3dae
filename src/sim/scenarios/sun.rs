//! Solar power: forecast, as it really is, and what it is worth.

use super::*;
use crate::model::series::PvEstimate;
use crate::model::units::Price;

const ALL_DAY_BOILER: &str = "[loads.boiler]\nkind = 'interruptible'\npower_kw = 2.4\nrun = '3h'\nwindow = '08:00-07:00'\n\
    device = { type = 'tasmota', topic = 'boiler' }\n";

/// From 10:00 to 15:00 of day 0 the forecast says `forecast` and the sun gives `real`.
fn sunny(parts: &[&str], forecast: f64, real: Series<Kw>) -> Scene {
    let mut scene = Scene::unconnected(parts, day(0, "07:30:00"), |home| {
        home.pv = real;
        home.habits.insert("car".into(), Habits { no_routine: true, ..Habits::default() });
    });
    let mut expected = steady(day(0, "00:00:00"), day(3, "00:00:00"), Kw::ZERO);
    expected.merge(&midday(forecast));
    scene.rig.send(Event::PvForecast(expected.map(PvEstimate::from)));
    scene.link(true);
    scene
}

fn midday(power: f64) -> Series<Kw> {
    steady(day(0, "10:00:00"), day(0, "15:00:00"), Kw(power))
}

fn in_the_sun(scene: &Scene, load: &str) -> f64 {
    scene.minutes_on(load, Span::new(day(0, "10:00:00"), day(0, "15:00:00")))
}

#[test]
fn surplus_is_worth_the_feed_in_price_and_so_is_not_always_taken() {
    for (feed_in, minutes_in_sun) in [("0.05", 180.0), ("0.2", 0.0)] {
        let mut scene =
            sunny(&[NIGHT_TARIFF, METER, &SOLAR.replace("0.05", feed_in), ALL_DAY_BOILER], 4.0, midday(4.0));
        assert_near(in_the_sun(scene.until(day(1, "07:30:00")), "boiler"), minutes_in_sun, 0.1);
        let exported = 5.0 * 3.7 - minutes_in_sun / 60.0 * 2.4;
        assert_near(scene.ledger().export_credit.0, exported * feed_in.parse::<f64>().unwrap(), 0.002);
    }
}

#[test]
fn sun_that_was_not_forecast_is_used_and_the_night_is_spared() {
    let mut scene = sunny(&[NIGHT_TARIFF, METER, SOLAR, ALL_DAY_BOILER], 0.0, midday(4.0));
    assert_eq!(scene.until(day(1, "07:30:00")).runs("boiler"), ["10:03-13:03"]);
}

#[test]
fn sun_that_does_not_come_misses_no_deadline_and_blows_no_fuse() {
    let boiler = ALL_DAY_BOILER.replace("08:00-07:00", "08:00-15:00");
    let heater = boiler.replace("boiler", "heater");
    let mut scene = sunny(&[&limited(3.0), NIGHT_TARIFF, SOLAR, &boiler, &heater], 6.0, Series::default());
    assert_eq!(scene.until(day(0, "16:00:00")).endings(Ending::Met), 2);
    assert!(scene.rig.home.truth().highest_import <= Kw(3.0), "{:?}", scene.rig.home.truth());
}

#[test]
fn passing_clouds_do_not_flap_a_relay() {
    let minute = |index: i64| {
        Point::new(
            Span::starting(day(0, "10:00:00") + minutes(index), minutes(1)),
            Kw(if index % 7 < 4 { 4.0 } else { 0.5 }),
        )
    };
    let mut scene = sunny(&[NIGHT_TARIFF, METER, SOLAR, ALL_DAY_BOILER], 0.0, (0..120).map(minute).collect());
    let on = &scene.until(day(0, "16:00:00")).truth("boiler").on;
    assert!(
        (1..=2).contains(&on.len()) && on.iter().all(|run| run.length() >= minutes(10)),
        "{:?}",
        scene.runs("boiler")
    );
}

#[test]
fn following_the_sun_keeps_to_the_window_and_the_minimum_on_time() {
    let boiler = ALL_DAY_BOILER.replace("08:00-", "14:40-");
    let mut scene = sunny(&[NIGHT_TARIFF, METER, SOLAR, &boiler, "min_on = '45m'"], 0.0, midday(4.0));
    let on = &scene.until(day(0, "18:00:00")).truth("boiler").on;
    assert!(
        on.len() == 1 && on[0].start >= day(0, "14:40:00") && on[0].length() >= minutes(45),
        "{:?}",
        scene.runs("boiler")
    );
}

#[test]
fn a_charger_follows_the_surplus_in_whole_amps() {
    let mut real = midday(6.0);
    real.merge(&steady(day(0, "12:00:00"), day(0, "15:00:00"), Kw(8.0)));
    let mut scene = sunny(&[NIGHT_TARIFF, METER, SOLAR, SMART_CAR], 0.0, real);
    scene.act("car", Act::PlugIn(Percent(25.0)));
    assert_near(scene.until(day(0, "10:10:00")).view("car").power_kw.0, 8.0 * 0.69, 0.01);
    assert_near(scene.until(day(0, "12:05:00")).view("car").power_kw.0, 11.0 * 0.69, 0.01);
}

#[test]
fn a_negative_export_price_raises_the_signal_and_curtailed_sun_is_still_used() {
    let solar = SOLAR.replace("0.05", "-0.02");
    let mut scene = sunny(&[NIGHT_TARIFF, METER, &solar, ALL_DAY_BOILER], 4.0, midday(0.3));
    let view = scene.until(day(0, "10:30:00")).rig.controller.view(day(0, "10:30:00"));
    assert_eq!((view.export_costs_money, view.export_price), (true, Price(-0.02)));
    assert!(scene.is_on("boiler"));
}

#[test]
fn a_run_that_the_meter_never_saw_is_not_taken_for_surplus_when_it_ends() {
    let mut scene = sunny(&[NIGHT_TARIFF, METER, SOLAR, PLAIN_CAR], 0.0, Series::default());
    scene.until(day(0, "23:00:00")).rig.home.set_fault(Subject::Grid, Some(crate::sim::home::Fault::Silent));
    scene.ask("car", LoadRequest::FastCharge(None)).pass(TimeDelta::seconds(5)).ask("car", LoadRequest::StopFastCharge);
    assert!(!scene.is_on("car"), "{}", scene.view("car").reason);
}
