//! Grid meters that are slow, late, or say everything twice.

use super::*;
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
