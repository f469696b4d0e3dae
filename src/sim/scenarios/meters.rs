//! Grid meters that are slow, late or silent, or say everything twice.

use super::*;
use crate::model::units::Amps;
use crate::sim::home::Fault;

/// The meter reports every `every` seconds what was true `lag` seconds before.
fn slow_meter(scene: &mut Scene, every: usize, lag: usize, length: usize, mut at: impl FnMut(&mut Scene, usize)) {
    scene.rig.home.set_fault(Subject::Grid, Some(Fault::Silent));
    let mut past = vec![scene.rig.home.flows().grid; lag];
    for second in 0..length {
        at(scene, second);
        past.push(scene.rig.home.flows().grid);
        if second % every == 0 {
            scene.hear(Subject::Grid, Reading::Power(past[second]));
        }
        scene.pass(seconds(1));
    }
}

#[test]
fn a_meter_that_lags_cuts_no_cycle_when_shedding_the_car_was_enough() {
    for (every, lag) in [(1, 0), (1, 5), (10, 10)] {
        let car = PLAIN_CAR.replace("= 22", "= 33");
        let mut scene = Scene::new(&[&limited(14.0), NIGHT_TARIFF, METER, DISHWASHER, &car], day(0, "20:00:00"));
        assert!(scene.until(day(1, "02:31:00")).is_on("car") && scene.is_on("dishwasher"));
        slow_meter(&mut scene, every, lag, 120, |scene, second| {
            if second == 20 {
                scene.rig.home.switch_on_kettle(Kw(6.0), minutes(30));
            }
        });
        assert_eq!(scene.truth("dishwasher").cuts, [], "{:?}", scene.truth("car").on);
    }
}

#[test]
fn a_slow_meter_does_not_give_the_same_room_twice() {
    let mut scene = plugged_in_at(&[&limited(7.0), NIGHT_TARIFF, METER, SMART_CAR], day(0, "18:00:00"), 30.0);
    slow_meter(&mut scene, 300, 3, 900, |scene, second| {
        if second == 299 {
            scene.ask("car", LoadRequest::FastCharge(None));
        }
    });
    let highest = scene.rig.home.truth().highest_import;
    assert!(highest <= Kw(7.1), "{highest:?} {:?}", scene.commands("car"));
}

#[test]
fn a_slow_meter_does_not_let_two_heaters_into_the_room_for_one() {
    let heater = BOILER.replace("boiler", "heater");
    let mut scene = Scene::new(&[&limited(4.0), NIGHT_TARIFF, METER, BOILER, &heater], day(0, "18:00:00"));
    slow_meter(&mut scene, 120, 3, 400, |scene, second| {
        if second == 119 {
            scene.ask("boiler", LoadRequest::RunNow).ask("heater", LoadRequest::RunNow);
        }
    });
    let highest = scene.rig.home.truth().highest_import;
    assert!(highest <= Kw(4.1), "{highest:?} {:?}", scene.runs("heater"));
}

#[test]
fn one_spike_that_is_published_twice_cuts_no_cycle() {
    let mut scene = Scene::new(&[&limited(5.0), NIGHT_TARIFF, METER, DISHWASHER], day(0, "20:00:00"));
    scene.until(day(1, "02:31:00")).hear(Subject::Grid, Reading::Power(Kw(7.0)));
    scene.pass(TimeDelta::milliseconds(20)).hear(Subject::Grid, Reading::Power(Kw(7.0)));
    scene.pass(seconds(10)).hear(Subject::Grid, Reading::Power(Kw(1.5)));
    assert_eq!(scene.until(day(1, "06:00:00")).truth("dishwasher").cuts, []);
}

#[test]
fn a_lost_meter_does_not_hide_the_evening_load_that_is_forecast() {
    let hours: Vec<&str> = (0..24).map(|hour| if (17..21).contains(&hour) { "5" } else { "0.3" }).collect();
    let home = format!("{}base_kw = [{}]", limited(12.0), hours.join(", "));
    for meter in ["", METER] {
        let mut scene = Scene::with(&[&home, NIGHT_TARIFF, meter, SMART_CAR], day(0, "15:00:00"), |home| {
            home.base = steady(day(0, "15:00:00"), day(1, "15:00:00"), Kw(0.3));
            home.base.merge(&steady(day(0, "17:00:00"), day(0, "21:00:00"), Kw(5.0)));
        });
        scene.rig.home.set_fault(Subject::Grid, Some(Fault::Silent));
        scene.until(day(0, "18:30:00")).ask("car", LoadRequest::FastCharge(None)).pass(minutes(60));
        let grid = scene.rig.home.flows().grid;
        assert!(grid <= Kw(12.1), "{grid:?} after an hour, meter: {}, {:?}", !meter.is_empty(), scene.codes());
    }
}

#[test]
fn one_silent_phase_does_not_raise_the_limit_of_the_others() {
    for reported in [3, 2] {
        // 17.25 kW is 25 A on each phase.
        let clamps = "phase_current = [{ topic = 'l1' }, { topic = 'l2' }, { topic = 'l3' }]";
        let mut scene =
            plugged_in_at(&[&limited(17.25), NIGHT_TARIFF, METER, clamps, SMART_CAR], day(0, "20:00:00"), 10.0);
        scene.until(day(1, "02:10:00")).rig.home.switch_on_kettle(Kw(4.0), minutes(60));
        let amps = |scene: &Scene, phase| scene.rig.home.phase_power(phase, scene.rig.home.flows().grid).0 / 0.23;
        for _ in 0..180 {
            let reading = |phase| (Subject::Grid, Reading::PhaseCurrent { phase, current: Amps(amps(&scene, phase)) });
            let readings = (0..reported).map(reading).collect();
            scene.rig.send(Event::Readings { readings, retained: false });
            scene.pass(seconds(10));
        }
        assert!(amps(&scene, 0) < 25.5, "{} A with {reported} phases, {:?}", amps(&scene, 0), scene.codes());
    }
}

#[test]
fn a_charger_that_was_turned_down_enough_is_not_switched_off_too() {
    let home = format!("{}phases = 1", limited(7.4));
    let car = SMART_CAR.replace("= 11", "= 7.4");
    let mut scene = plugged_in_at(&[&home, NIGHT_TARIFF, METER, &car], day(0, "18:00:00"), 20.0);
    scene.ask("car", LoadRequest::FastCharge(None)).pass(minutes(10));
    // An oven heats for one minute in five.
    slow_meter(&mut scene, 10, 0, 7200, |scene, second| {
        if second % 300 == 0 {
            scene.rig.home.switch_on_kettle(Kw(2.5), minutes(1));
        }
    });
    let on = scene.minutes_on("car", Span::new(day(0, "18:10:00"), day(0, "20:10:00")));
    assert!(on > 115.0, "{on} of 120 minutes: {:?} {:?}", scene.runs("car"), &scene.commands("car")[..8]);
}

#[test]
fn a_short_spike_soon_after_a_start_is_not_laid_on_the_car() {
    let car = PLAIN_CAR.replace("18:00-07:00", "02:00-04:15");
    let mut scene = Scene::new(&[&limited(14.0), NIGHT_TARIFF, METER, &car], day(0, "20:00:00"));
    assert!(scene.until(day(1, "02:03:00")).is_on("car"));
    slow_meter(&mut scene, 10, 0, 60, |scene, second| {
        if second == 10 {
            scene.rig.home.switch_on_kettle(Kw(7.0), seconds(8));
        }
    });
    scene.rig.home.set_fault(Subject::Grid, None);
    scene.until(day(1, "04:15:00"));
    assert!(scene.truth("car").energy.0 > 21.5, "{:?} {:?}", scene.truth("car").energy, scene.runs("car"));
}

#[test]
fn a_meter_that_lags_does_not_make_a_grid_set_point_swing() {
    let battery = "[battery]\ncapacity_kwh = 30\nmax_charge_kw = 4\ncharge_from_grid = false\n\
        device = { type = 'victron', portal_id = 'a' }";
    for (every, lag) in [(1, 1), (1, 6), (5, 6), (10, 10)] {
        let mut scene = Scene::with(&[NIGHT_TARIFF, METER, battery], day(1, "02:00:00"), |home| {
            home.battery.as_mut().unwrap().1 = Percent(20.0)
        });
        assert_eq!(scene.pass(minutes(10)).battery_modes(), [BatteryMode::Hold]);
        slow_meter(&mut scene, every, lag, 300, |scene, second| match second {
            20 => scene.rig.home.switch_on_kettle(Kw(2.0), minutes(30)),
            90.. => assert_near(scene.rig.home.flows().battery.0, 0.0, 0.05),
            _ => {}
        });
    }
}

#[test]
fn a_restart_sheds_nothing_before_the_meter_is_heard() {
    let home = format!("{}base_kw = 2", limited(12.0));
    let mut scene = Scene::new(&[&home, NIGHT_TARIFF, METER, PLAIN_CAR], day(0, "20:00:00"));
    scene.ask("car", LoadRequest::FastCharge(None)).pass(minutes(5));
    scene.rig.home.set_fault(Subject::Grid, Some(Fault::Silent));
    scene.crash(seconds(20)).pass(seconds(10)).rig.home.set_fault(Subject::Grid, None);
    assert_eq!(scene.until(day(0, "23:00:00")).runs("car"), ["20:00-22:00"]);
}
