//! A tank whose run time follows its temperature.

use super::*;

fn temperature(scene: &Scene) -> f64 {
    scene.view("boiler").temperature_c.unwrap().0
}

#[test]
fn the_run_time_follows_from_the_temperature_and_the_water_is_hot_by_the_deadline() {
    for (start, expected_minutes) in [(30.0, 150.0), (45.0, 68.0)] {
        let mut scene = tank("hygiene = false", start, true);
        assert_near(temperature(scene.until(day(1, "07:00:00"))), 54.5, 1.0);
        assert_near(
            scene.minutes_on("boiler", Span::new(day(1, "02:00:00"), day(1, "05:00:00"))),
            expected_minutes,
            8.0,
        );
        assert_eq!(scene.truth("boiler").on.len(), 1);
    }
}

#[test]
fn below_the_floor_it_heats_at_once_and_only_clear_of_the_floor() {
    let mut scene = tank("floor_c = 40\nhygiene = false", 50.0, true);
    scene.until(day(1, "12:00:00")).act("boiler", Act::DrawWater { litres: 120.0 });
    assert!(scene.is_on("boiler"));
    assert_near(temperature(scene.until(day(1, "16:00:00"))), 42.8, 1.0);
}

#[test]
fn the_maximum_holds_even_in_mode_on() {
    let mut scene = tank("max_c = 58\nhygiene = false", 50.0, true);
    scene.ask("boiler", LoadRequest::Mode(crate::control::Mode::On, None));
    assert_near(temperature(scene.until(day(1, "03:00:00"))), 57.0, 2.0);
    assert!(scene.truth("boiler").switches < 8, "{:?}", scene.runs("boiler"));
}

#[test]
fn once_a_week_the_tank_reaches_sixty_degrees() {
    let mut scene = tank("target_c = 48", 40.0, false);
    let mut hot_days = Vec::new();
    while scene.now() < day(16, "12:00:00") {
        // It cools a little between two looks.
        if temperature(scene.pass(minutes(5))) >= 59.95 {
            hot_days.push((scene.now() - day(0, "00:00:00")).num_days());
        }
    }
    hot_days.dedup();
    assert_eq!(hot_days, [1, 8, 15]);
    assert_eq!(scene.endings(Ending::Missed), 0);
}

#[test]
fn with_no_temperature_reading_it_heats_as_if_the_tank_were_cold() {
    let mut scene = Scene::with(&[NIGHT_TARIFF, &unmeasured(TANK)], day(0, "21:00:00"), |home| {
        home.loads[0].device.reports_temperature = false
    });
    scene.until(day(1, "08:00:00"));
    // 200 litres from 15 to 55 °C take 9.3 kWh.
    assert_near(scene.minutes_on("boiler", Span::new(day(0, "22:00:00"), day(1, "07:00:00"))), 232.6, 0.5);
}

#[test]
fn a_tank_with_a_dead_sensor_reheats_after_a_bath_in_its_window() {
    let mut scene = Scene::with(&[NIGHT_TARIFF, TANK, "hygiene = false\nmax_c = 60"], day(0, "16:00:00"), |home| {
        home.loads[0].device.reports_temperature = false;
        let habits = Habits { temperature: Some(Celsius(62.0)), no_routine: true, ..Habits::default() };
        home.habits.insert("boiler".into(), habits);
    });
    scene.until(day(1, "03:30:00")).act("boiler", Act::DrawWater { litres: 200.0 }).until(day(1, "07:01:00"));
    let water = scene.rig.home.appliances()[0].temperature().unwrap();
    assert!(water > Celsius(45.0), "{water:?} {:?} {:?}", scene.runs("boiler"), scene.codes());
}
