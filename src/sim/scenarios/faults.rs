//! Crashes, outages and floods: nothing is lost, and every deadline that can be met is met.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

#[test]
fn two_hundred_kills_at_random_moments_change_no_outcome() {
    let parts = [&limited(14.0), NIGHT_TARIFF, "[planner]\nslot_minutes = 60", METER, BOILER, DISHWASHER, PLAIN_CAR];
    let mut scene = Scene::new(&parts, day(0, "12:00:00"));
    let mut random = ChaCha8Rng::seed_from_u64(9);
    for night in 1..=5 {
        scene.until(day(night, "01:30:00"));
        for _ in 0..40 {
            scene
                .pass(TimeDelta::milliseconds(random.random_range(0..720_000)))
                .crash(TimeDelta::seconds(random.random_range(1..10)));
        }
    }
    scene.until(day(5, "12:00:00"));
    assert_near(scene.truth("boiler").energy.0, 5.0 * 7.2, 0.05);
    assert_near(scene.truth("car").energy.0, 5.0 * 22.0, 0.2);
    assert_eq!((scene.truth("dishwasher").cuts.len(), scene.truth("dishwasher").on.len()), (0, 5));
    assert_eq!((scene.endings(Ending::Met), scene.endings(Ending::Missed)), (15, 0));
    assert!(scene.rig.home.truth().highest_import <= Kw(14.0));
    assert_near(scene.ledger().import_kwh.0, scene.rig.home.truth().import.0, 0.05);
}

#[test]
fn a_request_is_stored_before_anything_else_happens() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, PLAIN_CAR], day(0, "12:00:00"));
    let (_, actions) = scene
        .rig
        .controller
        .request(scene.now(), Request::Load("car".into(), LoadRequest::FastCharge(Some(Kwh(11.0)))));
    scene.rig.link_up = false;
    scene.rig.carry_out(actions.into_iter().take(1).collect());
    assert_eq!(scene.crash(TimeDelta::seconds(5)).until(day(0, "17:00:00")).runs("car"), ["12:00-13:00"]);
}

#[test]
fn a_broker_that_is_down_for_hours_replays_nothing_and_the_deadlines_are_still_met() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, METER, BOILER, DISHWASHER, PLAIN_CAR], day(0, "20:00:00"));
    let sent = scene.until(day(0, "23:00:00")).link(false).rig.journal.commands.len();
    assert_eq!(scene.until(day(1, "03:50:00")).rig.journal.commands.len(), sent);
    assert_eq!(scene.link(true).until(day(1, "08:00:00")).endings(Ending::Met), 3);
    assert_eq!(scene.runs("boiler"), ["03:50-06:50"]);
    assert_near(scene.ledger().import_kwh.0, scene.rig.home.truth().import.0, 0.05);
}

#[test]
fn work_assumed_during_an_outage_is_taken_back_if_the_plug_turns_out_to_be_off() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, &BOILER.replace("07:00", "09:00")], day(0, "20:00:00"));
    scene.until(day(1, "02:30:00")).link(false).act("boiler", Act::PressButton).until(day(1, "05:30:00")).link(true);
    assert_near(scene.until(day(1, "10:00:00")).truth("boiler").energy.0, 7.2, 0.01);
}

#[test]
fn a_flood_of_ten_thousand_readings_causes_no_save_no_plan_and_no_command() {
    let mut scene = Scene::new(&[&limited(14.0), NIGHT_TARIFF, METER, BOILER], day(1, "02:00:00"));
    scene.pass(minutes(1));
    for index in 0..10_000 {
        let readings = vec![
            (Subject::Grid, Reading::Power(Kw(2.7 + f64::from(index % 7) / 100.0))),
            (Subject::Load("boiler".into()), Reading::Switch(true)),
        ];
        let actions = scene.rig.controller.handle(scene.now(), Event::Readings { readings, retained: false });
        assert!(actions.is_empty(), "{actions:?}");
    }
    assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler"), ["02:00-05:00"]);
}

#[test]
fn a_retained_reading_is_no_measurement_and_no_button_press() {
    let mut scene = Scene::new(&[&limited(5.0), NIGHT_TARIFF, METER, BOILER], day(1, "02:00:00"));
    let readings =
        vec![(Subject::Grid, Reading::Power(Kw(20.0))), (Subject::Load("boiler".into()), Reading::Switch(false))];
    scene.pass(minutes(1)).rig.send(Event::Readings { readings, retained: true });
    assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler"), ["02:00-05:00"]);
}

#[test]
fn one_false_zero_and_a_silent_day_leave_the_ledger_true() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, METER, BOILER], day(0, "20:00:00"));
    scene.until(day(1, "03:00:00")).hear(Subject::Grid, Reading::Counter(Kwh::ZERO));
    scene.until(day(1, "12:00:00")).rig.home.set_fault(Subject::Grid, Some(crate::sim::home::Fault::Silent));
    scene.until(day(2, "12:00:00")).rig.home.set_fault(Subject::Grid, None);
    let totals = scene.until(day(2, "14:00:00")).ledger();
    assert_near(totals.import_kwh.0, scene.rig.home.truth().import.0, 0.03);
    assert!(totals.spread_slots >= 90, "{}", totals.spread_slots);
}

#[test]
fn a_planner_that_never_answers_still_leaves_no_job_undone() {
    let mut scene = Scene::unconnected(&[NIGHT_TARIFF, BOILER, DISHWASHER], day(0, "19:00:00"), |_| {});
    scene.rig.link_up = true;
    scene.rig.send(Event::Reachable(scene.config.settings().subjects(), true));
    assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler"), ["04:00-07:00"]);
    assert_eq!((scene.rig.journal.plans, scene.endings(Ending::Met)), (0, 2));
}
