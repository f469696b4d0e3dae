//! Loads that wait for one another: in a group, behind a leader, or for its room.

use super::*;
use crate::control::Mode;
use crate::sim::home::Fault;

fn dryer() -> String {
    DISHWASHER.replace("dishwasher", "dryer")
}

fn minutes_together(scene: &Scene, one: &str, other: &str) -> f64 {
    scene.truth(one).on.iter().map(|span| scene.minutes_on(other, *span)).sum()
}

/// Two machines on one circuit. The dishwasher has run for half an hour, and the dryer waits.
fn one_circuit() -> Scene {
    let parts = [NIGHT_TARIFF, DISHWASHER, "group = 'g'", &dryer(), "group = 'g'"];
    let mut scene = Scene::new(&parts, day(0, "19:00:00"));
    scene.until(day(1, "02:30:00"));
    assert!(scene.is_on("dishwasher") != scene.is_on("dryer"));
    scene
}

fn first_of_two(scene: &Scene) -> &'static str {
    if scene.is_on("dishwasher") { "dishwasher" } else { "dryer" }
}

#[test]
fn a_paused_cycle_does_not_resume_beside_another_of_its_group() {
    let mut scene = one_circuit();
    let first = first_of_two(&scene);
    scene.act(first, Act::PressButton).pass(minutes(3)).act(first, Act::PressButton);
    let highest = scene.until(day(1, "08:00:00")).rig.home.truth().highest_import;
    assert!(highest < Kw(1.6), "{highest:?} {:?} {:?}", scene.runs("dishwasher"), scene.runs("dryer"));
}

#[test]
fn a_load_that_a_person_starts_is_kept_apart_from_a_cycle_of_its_group() {
    let parts = [NIGHT_TARIFF, DISHWASHER, "group = 'g'", BOILER, "group = 'g'\nmin_on = '30m'"];
    let mut scene = Scene::new(&parts, day(0, "19:00:00"));
    assert!((0..144).any(|_| scene.pass(minutes(5)).is_on("dishwasher")));
    scene.pass(minutes(10)).act("boiler", Act::PressButton).pass(minutes(60));
    let together = minutes_together(&scene, "dishwasher", "boiler");
    assert!(together < 1.0, "{together} {:?} {:?}", scene.runs("dishwasher"), scene.runs("boiler"));
}

#[test]
fn a_cycles_margin_does_not_keep_its_group_waiting() {
    let parts = [NIGHT_TARIFF, &unmeasured(DISHWASHER), "group = 'g'", &unmeasured(&dryer()), "group = 'g'"];
    let mut scene = Scene::new(&parts, day(0, "19:00:00"));
    scene.until(day(1, "07:03:00"));
    let finished = ["dishwasher", "dryer"].map(|id| scene.truth(id).cycles_finished.len());
    assert_eq!(finished, [1, 1], "{:?} {:?} {}", scene.runs("dishwasher"), scene.runs("dryer"), scene.faults());
}

#[test]
fn a_short_absence_of_the_leaders_plug_does_not_reverse_the_order() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, DISHWASHER, &dryer(), "after = 'dishwasher'"], day(0, "19:00:00"));
    scene.until(day(1, "01:58:00")).rig.home.set_fault(load("dishwasher"), Some(Fault::Offline));
    scene.pass(minutes(4)).rig.home.set_fault(load("dishwasher"), None);
    scene.until(day(1, "08:00:00"));
    assert!(
        scene.truth("dryer").cycles_started[0] >= scene.truth("dishwasher").cycles_finished[0],
        "{:?} {:?}",
        scene.runs("dishwasher"),
        scene.runs("dryer")
    );
}

#[test]
fn a_leader_that_is_offline_costs_the_follower_nothing() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, DISHWASHER, &dryer(), "after = 'dishwasher'"], day(0, "19:00:00"));
    scene.pass(minutes(5)).rig.home.set_fault(load("dishwasher"), Some(Fault::Offline));
    scene.until(day(1, "07:30:00"));
    assert!(
        scene.truth("dryer").cycles_finished.len() == 1 && scene.rig.journal.plans < 20,
        "{:?} plans {}",
        scene.runs("dryer"),
        scene.rig.journal.plans
    );
}

#[test]
fn a_group_stays_apart_from_a_member_that_is_stuck_on() {
    let heater = BOILER.replace("boiler", "heater").replace("22:00-07:00", "05:10-09:00");
    let mut scene = Scene::new(&[NIGHT_TARIFF, BOILER, "group = 'g'", &heater, "group = 'g'"], day(0, "20:00:00"));
    scene.until(day(1, "04:00:00")).rig.home.set_fault(load("boiler"), Some(Fault::IgnoresCommands));
    assert_eq!(scene.until(day(1, "08:00:00")).runs("heater"), [""; 0]);
}

#[test]
fn a_group_stays_apart_from_a_member_that_a_person_runs_hands_off() {
    let heater = BOILER.replace("boiler", "heater");
    let mut scene = Scene::new(&[NIGHT_TARIFF, BOILER, "group = 'g'", &heater, "group = 'g'"], day(0, "20:00:00"));
    scene
        .ask("heater", LoadRequest::Mode(Mode::HandsOff, None))
        .until(day(1, "02:30:00"))
        .act("heater", Act::PressButton);
    assert!(!scene.pass(minutes(5)).is_on("boiler"));
}

#[test]
fn a_leader_that_is_switched_off_holds_nobody_up() {
    for length in [None, Some(TimeDelta::hours(24))] {
        let mut scene = Scene::new(&[NIGHT_TARIFF, DISHWASHER, BOILER, "after = 'dishwasher'"], day(0, "19:00:00"));
        scene.ask("dishwasher", LoadRequest::Mode(Mode::Off, length));
        assert_eq!(scene.until(day(1, "07:30:00")).runs("boiler"), ["02:00-05:00"]);
    }
}

#[test]
fn with_no_meter_a_charger_that_goes_offline_while_on_keeps_its_room_for_the_rest_of_its_job() {
    let parts = [&limited(12.0), NIGHT_TARIFF, PLAIN_CAR, &BOILER.replace("22:00-07:00", "02:15-09:00")];
    let mut scene = Scene::new(&parts, day(0, "19:00:00"));
    assert!(scene.until(day(1, "02:10:00")).is_on("car"));
    scene.rig.home.set_fault(load("car"), Some(Fault::Offline));
    assert_eq!(scene.until(day(1, "04:00:00") - seconds(1)).runs("boiler"), [""; 0]);
    assert_near(scene.until(day(1, "09:00:00")).truth("boiler").energy.0, 7.2, 0.1);
}

#[test]
fn a_cycle_that_is_washing_keeps_its_group_while_its_plug_is_off_the_network() {
    let dryer = dryer().replace("20:00-07:00", "02:15-07:00");
    let dishwasher = DISHWASHER.replace("20:00-07:00", "02:00-04:30");
    let parts = [NIGHT_TARIFF, &dishwasher, "group = 'g'", &dryer, "group = 'g'"];
    let mut scene = with_programme(&parts, &[(20, 1.2), (60, 0.08), (40, 1.2)], false);
    assert!(scene.until(day(1, "02:30:00")).is_on("dishwasher") && !scene.is_on("dryer"));
    scene.rig.home.set_fault(load("dishwasher"), Some(Fault::Offline));
    scene.pass(minutes(1)).rig.home.set_fault(load("dishwasher"), None);
    let highest = scene.until(day(1, "08:00:00")).rig.home.truth().highest_import;
    assert!(highest < Kw(1.6), "{highest:?}");
}

#[test]
fn a_drum_that_turns_and_rests_does_not_flap_the_boiler_of_its_group() {
    let dishwasher = DISHWASHER.replace("20:00-07:00", "02:00-04:00");
    let boiler = BOILER.replace("22:00-07:00", "04:00-07:00").replace("'3h'", "'155m'");
    let mut steps = vec![(120, 1.2)];
    steps.extend([(1, 0.0), (1, 0.15)].repeat(5));
    let mut scene = with_programme(&[NIGHT_TARIFF, &dishwasher, "group = 'g'", &boiler, "group = 'g'"], &steps, false);
    scene.until(day(1, "07:01:00"));
    assert!(scene.truth("boiler").energy.0 > 6.1, "{:?} {:?}", scene.runs("dishwasher"), scene.runs("boiler"));
}

#[test]
fn a_leader_that_gets_none_or_part_of_its_cheap_hours_does_not_keep_the_car_empty() {
    for (run, limit) in [("'3h'", "max_price = 0.05"), ("'4h'", "max_price = 0.12")] {
        let parts = [NIGHT_TARIFF, &BOILER.replace("'3h'", run), limit, PLAIN_CAR, "after = 'boiler'"];
        let mut scene = Scene::new(&parts, day(0, "19:00:00"));
        scene.until(day(1, "07:00:00"));
        assert!(scene.truth("car").energy.0 > 21.5, "{limit}: {:?} {:?}", scene.runs("boiler"), scene.runs("car"));
    }
}

#[test]
fn a_finished_machine_whose_display_stays_lit_does_not_keep_the_car_empty() {
    let dishwasher = DISHWASHER.replace("20:00-07:00", "20:00-23:00");
    let outcomes = [("", "after = 'dishwasher'"), ("group = 'g'", "group = 'g'")].map(|(own, other)| {
        let mut scene =
            with_programme(&[NIGHT_TARIFF, &dishwasher, own, PLAIN_CAR, other], &[(120, 1.2), (900, 0.007)], false);
        scene.until(day(1, "07:00:00"));
        scene.truth("car").energy.0
    });
    assert!(outcomes.iter().all(|energy| *energy > 21.5), "{outcomes:?}");
}

#[test]
fn a_leader_that_stood_powered_after_a_restart_still_goes_first() {
    let outcomes = [1, 30].map(|downtime| {
        let parts = [NIGHT_TARIFF, DISHWASHER, "stay_powered = true", &dryer(), "after = 'dishwasher'"];
        let mut scene = Scene::by_hand(&parts, day(0, "12:00:00"), "dishwasher");
        scene.until(day(0, "19:15:00")).crash(minutes(downtime));
        scene.until(day(0, "21:30:00")).act("dishwasher", Act::StartMachine).until(day(1, "08:00:00"));
        scene.truth("dryer").cycles_started[0] >= scene.truth("dishwasher").cycles_finished[0]
    });
    assert_eq!(outcomes, [true, true]);
}

#[test]
fn a_leader_that_is_kept_off_until_late_does_not_stop_its_follower_halfway() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, DISHWASHER, BOILER, "after = 'dishwasher'"], day(0, "19:00:00"));
    scene.until(day(0, "20:30:00")).ask("dishwasher", LoadRequest::Mode(Mode::Off, Some(TimeDelta::hours(8))));
    scene.until(day(1, "07:01:00"));
    assert!(scene.truth("boiler").energy.0 > 7.0, "{:?} {:?}", scene.runs("dishwasher"), scene.runs("boiler"));
}

#[test]
fn a_cycle_with_a_price_limit_runs_early_enough_for_its_follower() {
    let tariff = "[tariff.import]\nsource = 'time-of-use'\nprice = 0.3\n\
        periods = [{ window = '00:00-04:30', price = 0.15 }, { window = '04:30-06:30', price = 0.1 }]\n";
    for (follower, id) in [(PLAIN_CAR.to_owned(), "car"), (dryer(), "dryer")] {
        let parts = [tariff, DISHWASHER, "max_price = 0.2", &follower, "after = 'dishwasher'"];
        let mut scene = Scene::new(&parts, day(0, "19:00:00"));
        let finished = scene.until(day(1, "07:00:00")).truth("dishwasher").cycles_finished[0];
        assert!(scene.minutes_on(id, Span::new(finished, scene.now())) > 119.0, "{:?}", scene.runs(id));
    }
}
