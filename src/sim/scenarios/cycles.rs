//! Programmes that must not be cut.

use super::*;
use crate::control::Mode;

const WALK_AWAY: &str = "[loads.dishwasher]\nkind = 'uninterruptible'\npower_kw = 2\nrun = '2h'\npause_on_start = true\n\
    device = { type = 'tasmota', topic = 'dishwasher' }\n";

#[track_caller]
fn assert_one_whole_cycle(scene: &Scene) {
    let truth = scene.truth("dishwasher");
    assert_eq!(
        (truth.cycles_finished.len(), truth.cuts.as_slice()),
        (1, [].as_slice()),
        "{:?}",
        scene.runs("dishwasher")
    );
}

#[test]
fn a_cycle_longer_than_its_estimate_stays_on_until_the_power_shows_its_end() {
    let mut scene = with_programme(&[NIGHT_TARIFF, DISHWASHER], &[(40, 1.2), (45, 0.002), (275, 0.6)], false);
    assert_eq!(scene.until(day(1, "12:00:00")).runs("dishwasher"), ["02:00-08:10"]);
    assert_one_whole_cycle(&scene);
}

#[test]
fn a_standby_draw_that_hides_the_end_of_the_cycle_is_named() {
    let mut scene = with_programme(&[NIGHT_TARIFF, DISHWASHER], &[(120, 1.2), (900, 0.008)], false);
    assert!(scene.until(day(1, "11:00:00")).faults().contains("raise idle_w"), "{}", scene.faults());
}

#[test]
fn with_no_power_reading_the_plug_stays_on_for_the_margin() {
    for (margin, run) in [("", "02:00-06:00"), ("margin = '3h'", "02:00-07:00")] {
        let mut scene = with_programme(&[NIGHT_TARIFF, &unmeasured(DISHWASHER), margin], &[(200, 1.0)], false);
        assert_eq!(scene.until(day(1, "12:00:00")).runs("dishwasher"), [run]);
        assert_one_whole_cycle(&scene);
    }
}

#[test]
fn a_started_cycle_survives_a_restart_even_once_its_window_has_passed() {
    let mut scene = with_programme(&[NIGHT_TARIFF, &DISHWASHER.replace("07:00", "04:00")], &[(200, 1.0)], false);
    scene
        .until(day(1, "02:00:01"))
        .crash(minutes(1))
        .until(day(1, "04:30:00"))
        .crash(minutes(20))
        .until(day(1, "12:00:00"));
    assert_one_whole_cycle(&scene);
    assert!(!scene.is_on("dishwasher"));
}

#[test]
fn neither_a_safe_state_nor_a_cancel_cuts_a_started_cycle() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, METER, DISHWASHER, "safe_state = 'off'"], day(0, "17:00:00"));
    scene.until(day(1, "02:10:00")).rig.home.set_fault(Subject::Grid, Some(super::super::home::Fault::Silent));
    assert!(scene.pass(minutes(30)).rig.request(Request::Load("dishwasher".into(), LoadRequest::Cancel)).is_err());
    scene.shut_down();
    assert_one_whole_cycle(scene.crash(minutes(5)).until(day(1, "12:00:00")));
}

#[test]
fn a_machine_found_running_at_the_first_start_is_left_to_finish() {
    for load in [DISHWASHER.to_owned(), unmeasured(DISHWASHER), WALK_AWAY.to_owned()] {
        let mut scene = Scene::unconnected(&[NIGHT_TARIFF, &load], day(0, "15:00:00"), |_| {});
        scene.rig.home.apply(&Subject::Load("dishwasher".into()), Command::On { current: None, auto_off: None });
        scene.rig.home.act(&"dishwasher".into(), Act::StartMachine);
        scene.rig.home.advance(day(0, "15:30:00"));
        assert_one_whole_cycle(scene.link(true).until(day(0, "19:59:00")));
    }
}

#[test]
fn a_cycle_started_with_the_plugs_button_outlasts_the_hold() {
    let mut scene = Scene::by_hand(&[NIGHT_TARIFF, &unmeasured(DISHWASHER)], day(0, "12:00:00"), "dishwasher");
    scene.pass(minutes(10)).act("dishwasher", Act::PressButton).act("dishwasher", Act::StartMachine);
    assert_one_whole_cycle(scene.until(day(0, "19:00:00")));
    assert!(!scene.is_on("dishwasher"));
}

#[test]
fn a_load_can_stay_powered_while_idle_and_is_still_scheduled() {
    let mut scene =
        Scene::by_hand(&[NIGHT_TARIFF, DISHWASHER, "stay_powered = true"], day(0, "12:00:00"), "dishwasher");
    scene.until(day(0, "21:00:00")).act("dishwasher", Act::StartMachine);
    assert_eq!(scene.until(day(1, "12:00:00")).runs("dishwasher"), ["12:00-20:00", "02:00-12:00"]);
    assert_one_whole_cycle(&scene);
}

#[test]
fn press_start_and_walk_away_pauses_within_seconds_resumes_when_cheap_and_learns_the_profile() {
    let mut scene = with_programme(&[NIGHT_TARIFF, WALK_AWAY], &[(30, 2.0), (60, 0.1), (60, 1.0)], true);
    scene.until(day(0, "20:00:00")).act("dishwasher", Act::StartMachine).pass(TimeDelta::seconds(3));
    assert!(!scene.is_on("dishwasher"));
    assert_eq!(scene.crash(minutes(1)).until(day(1, "20:00:00")).runs("dishwasher"), ["17:00-20:00", "02:00-20:00"]);
    assert_eq!(scene.truth("dishwasher").cycles_finished.len(), 1);

    scene.act("dishwasher", Act::StartMachine).pass(TimeDelta::seconds(3));
    let plan = scene.rig.controller.plan_view().unwrap();
    let run = &plan.loads[&"dishwasher".into()].runs[0];
    assert_near(run.span().length().as_seconds_f64() / 60.0, 150.0, 1.0);
    assert_near(run.energy_kwh.0, 2.1, 0.02);
}

#[test]
fn a_machine_started_at_the_best_time_is_not_paused_at_all() {
    let mut scene = Scene::by_hand(&[NIGHT_TARIFF, WALK_AWAY], day(1, "01:00:00"), "dishwasher");
    scene.until(day(1, "02:10:00")).act("dishwasher", Act::StartMachine);
    assert_one_whole_cycle(scene.until(day(1, "12:00:00")));
}

#[test]
fn the_button_or_run_now_resumes_a_paused_machine_for_good() {
    let resumptions: [fn(&mut Scene) -> &mut Scene; 3] = [
        |scene| scene.act("dishwasher", Act::PressButton),
        |scene| scene.ask("dishwasher", LoadRequest::RunNow),
        |scene| scene.ask("dishwasher", LoadRequest::Mode(Mode::On, Some(minutes(5)))),
    ];
    for resume in resumptions {
        let mut scene = Scene::by_hand(&[NIGHT_TARIFF, WALK_AWAY], day(0, "17:00:00"), "dishwasher");
        resume(scene.pass(minutes(60)).act("dishwasher", Act::StartMachine).pass(minutes(1))).until(day(0, "21:00:00"));
        assert_eq!(scene.runs("dishwasher"), ["17:00-18:00", "18:01-21:00"]);
        assert_one_whole_cycle(&scene);
    }
}

#[test]
fn a_dryer_waits_for_the_washer_even_when_that_overruns() {
    let dryer = DISHWASHER.replace("dishwasher", "dryer").replace("2h", "1h");
    let mut scene = with_programme(&[NIGHT_TARIFF, DISHWASHER, &dryer, "after = 'dishwasher'"], &[(155, 1.2)], false);
    scene.until(day(1, "08:00:00"));
    assert!(scene.truth("dryer").cycles_started[0] >= scene.truth("dishwasher").cycles_finished[0]);
    assert!(scene.truth("dryer").cycles_finished[0] <= day(1, "07:00:00"));
}

#[test]
fn a_cycle_that_no_longer_fits_at_the_first_start_is_named_and_not_run() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, DISHWASHER], day(1, "06:30:00"));
    assert!(scene.faults().contains("too little of its window is left"), "{}", scene.faults());
    assert_eq!(scene.until(day(1, "12:00:00")).truth("dishwasher").energy, Kwh::ZERO);
    assert_eq!(scene.faults(), "");
}

#[test]
fn a_second_programme_started_right_after_the_first_is_not_cut_while_it_soaks() {
    let first_and_second = [(120, 1.2), (4, 0.002), (30, 1.2), (25, 0.002), (60, 0.3)];
    let mut scene = with_programme(&[NIGHT_TARIFF, DISHWASHER], &first_and_second, false);
    assert_one_whole_cycle(scene.until(day(1, "12:00:00")));
}

#[test]
fn a_plug_that_obeys_again_is_not_opened_before_it_can_answer() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, DISHWASHER], day(0, "19:00:00"));
    scene.rig.home.set_fault(load("dishwasher"), Some(crate::sim::home::Fault::IgnoresCommands));
    scene.until(day(2, "01:59:00")).rig.home.set_fault(load("dishwasher"), None);
    assert_one_whole_cycle(scene.until(day(2, "08:00:00")));
}

#[test]
fn an_unmeasured_machine_that_was_long_off_after_its_end_gets_time_for_a_new_load() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, &unmeasured(DISHWASHER)], day(0, "19:00:00"));
    scene.until(day(1, "05:30:00")).ask("dishwasher", LoadRequest::Mode(Mode::Off, Some(minutes(60))));
    assert_eq!(scene.until(day(1, "12:00:00")).runs("dishwasher"), ["02:00-05:30", "06:30-10:30"]);
}

#[test]
fn a_last_pump_after_a_long_drying_is_no_new_programme() {
    let dishwasher = DISHWASHER.replace("2h", "3h");
    let follower = BOILER.replace("3h", "1h");
    let parts = [NIGHT_TARIFF, &dishwasher, &follower, "after = 'dishwasher'"];
    for drying in [45, 55] {
        let mut scene = with_programme(&parts, &[(175 - drying, 1.2), (drying, 0.002), (2, 0.03)], false);
        let faults = scene.until(day(1, "06:30:00")).faults();
        scene.until(day(1, "09:00:00"));
        assert!(
            faults.is_empty() && scene.truth("boiler").energy.0 > 2.3,
            "{drying} minutes: {:?} {:?} {faults}",
            scene.runs("dishwasher"),
            scene.runs("boiler")
        );
    }
}

#[test]
fn a_machines_plug_that_missed_a_minute_of_commands_is_tried_again() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, &unmeasured(DISHWASHER)], day(0, "19:00:00"));
    // It speaks only when it is spoken to, and has no last will.
    scene.rig.report_every = TimeDelta::days(30);
    scene.until(day(1, "05:59:50")).rig.link_up = false;
    scene.pass(minutes(1)).rig.link_up = true;
    scene.until(day(1, "19:00:00"));
    assert!(
        !scene.is_on("dishwasher") && scene.codes().is_empty(),
        "{:?} {:?}",
        scene.runs("dishwasher"),
        scene.codes()
    );
}
