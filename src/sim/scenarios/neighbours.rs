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
fn a_running_cycle_keeps_its_group_while_its_plug_is_off_the_network() {
    let mut scene = one_circuit();
    let first = first_of_two(&scene);
    scene.rig.home.set_fault(load(first), Some(Fault::Offline));
    scene.pass(minutes(1)).rig.home.set_fault(load(first), None);
    let highest = scene.until(day(1, "08:00:00")).rig.home.truth().highest_import;
    assert!(highest < Kw(1.6), "{highest:?} {:?} {:?}", scene.runs("dishwasher"), scene.runs("dryer"));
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

/// The boiler's own switch is off, or its thermostat is content, and its plug measures that.
fn with_idle_boiler(parts: &[&str]) -> Scene {
    let mut scene = Scene::with(parts, day(0, "19:00:00"), |home| {
        home.loads.iter_mut().filter(|load| load.id.as_str() == "boiler").for_each(|load| load.power = Kw::ZERO)
    });
    scene.until(day(1, "07:30:00"));
    scene
}

#[test]
fn a_leader_that_draws_nothing_holds_nobody_up() {
    let scene = with_idle_boiler(&[NIGHT_TARIFF, BOILER, PLAIN_CAR, "after = 'boiler'"]);
    assert!(
        scene.truth("car").energy.0 > 21.0,
        "{:?} {:?} {}",
        scene.runs("boiler"),
        scene.runs("car"),
        scene.faults()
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
fn a_boiler_that_draws_nothing_leaves_its_room_to_the_dishwasher() {
    let dishwasher = DISHWASHER.replace("20:00", "23:00");
    for rank in ["", "rank = 1"] {
        let scene = with_idle_boiler(&[&limited(3.5), NIGHT_TARIFF, METER, BOILER, rank, &dishwasher]);
        let finished = scene.truth("dishwasher").cycles_finished.first();
        assert!(finished.is_some_and(|time| *time <= day(1, "07:00:00")), "{rank} {:?}", scene.runs("dishwasher"));
    }
}
