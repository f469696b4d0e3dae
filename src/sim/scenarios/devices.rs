//! Commands, read-back, modes and safe states.

use super::*;
use crate::control::Mode;
use crate::sim::home::Fault;

const ON: Command = Command::On { current: None, auto_off: None };

fn boiler() -> Subject {
    Subject::Load("boiler".into())
}

fn night(more: &str) -> Scene {
    Scene::new(&[NIGHT_TARIFF, METER, BOILER, more], day(0, "20:00:00"))
}

#[test]
fn the_wanted_state_is_repeated_at_least_hourly_and_after_a_reconnect() {
    let mut scene = night("");
    let times: Vec<Time> = scene.until(day(1, "12:00:00")).commands("boiler").iter().map(|(time, _)| *time).collect();
    assert!(times.len() < 40 && times.windows(2).all(|pair| pair[1] - pair[0] <= minutes(60)), "{times:?}");
    let reconnect = scene.link(false).pass(minutes(1)).link(true).now();
    assert_eq!(scene.pass(TimeDelta::seconds(3)).commands("boiler").last(), Some(&(reconnect, Command::Off)));
}

#[test]
fn an_ignored_command_is_retried_ever_less_often_raised_as_a_fault_and_its_work_replanned() {
    let mut scene = night("");
    scene.until(day(1, "01:59:00")).rig.home.set_fault(boiler(), Some(Fault::IgnoresCommands));
    let tries: Vec<i64> = scene
        .until(day(1, "02:05:00"))
        .commands("boiler")
        .iter()
        .filter(|(_, command)| *command == ON)
        .map(|(time, _)| (*time - day(1, "02:00:00")).num_seconds())
        .collect();
    assert_eq!(tries, [0, 3, 13, 43, 103, 223]);
    assert!(scene.faults().contains("boiler does not confirm"), "{}", scene.faults());
    assert_eq!((scene.view("boiler").wanted_on, scene.view("boiler").observed_on), (Some(true), Some(false)));

    scene.until(day(1, "03:30:00")).rig.home.set_fault(boiler(), None);
    assert_near(scene.until(day(1, "08:00:00")).truth("boiler").energy.0, 7.2, 0.01);
    assert_eq!(scene.faults(), "");
}

#[test]
fn a_device_that_goes_offline_or_silent_gets_its_work_when_it_is_back() {
    for (fault, message) in [(Fault::Offline, "boiler is offline"), (Fault::Silent, "boiler does not confirm")] {
        let mut scene = night("");
        scene.until(day(1, "01:50:00")).rig.home.set_fault(boiler(), Some(fault));
        assert!(scene.until(day(1, "03:00:00")).faults().contains(message), "{}", scene.faults());
        scene.rig.home.set_fault(boiler(), None);
        assert_near(scene.until(day(1, "08:00:00")).truth("boiler").energy.0, 7.2, 0.05);
    }
}

#[test]
fn progress_comes_from_measured_power() {
    let mut scene = night("");
    scene.until(day(1, "02:00:00")).rig.report_every = TimeDelta::days(1);
    scene.rig.home.set_fault(boiler(), Some(Fault::Silent));
    for _ in 0..60 {
        scene.hear(boiler(), Reading::Switch(true));
        scene.hear(boiler(), Reading::Power(Kw::ZERO));
        scene.pass(minutes(1));
    }
    assert_eq!(scene.view("boiler").job.unwrap().minutes_left, 180);
    assert!(scene.faults().contains("boiler is on but draws no power"), "{}", scene.faults());
}

#[test]
fn a_heater_that_its_own_thermostat_stops_raises_no_alarm_and_is_not_kept_on() {
    let mut scene = night("");
    scene.until(day(1, "03:00:00")).rig.home.set_fault(boiler(), Some(Fault::Silent));
    while scene.view("boiler").wanted_on == Some(true) {
        scene.hear(boiler(), Reading::Switch(true));
        scene.hear(boiler(), Reading::Power(Kw::ZERO));
        assert_eq!(scene.pass(minutes(1)).faults(), "");
    }
    assert_eq!(scene.now(), day(1, "05:10:00"));
}

#[test]
fn a_plug_with_no_state_topic_is_trusted() {
    let blind = BOILER.replace("type = 'tasmota', topic", "type = 'mqtt', command_topic");
    let mut scene = Scene::new(&[NIGHT_TARIFF, &blind], day(0, "20:00:00"));
    assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler"), ["02:00-05:00"]);
    assert_eq!(scene.faults(), "");
}

#[test]
fn a_mode_holds_until_it_expires_and_the_job_is_planned_around_it() {
    let mut scene = night("");
    scene.until(day(0, "22:00:00")).ask("boiler", LoadRequest::Mode(Mode::On, Some(minutes(60))));
    scene.until(day(1, "01:00:00")).ask("boiler", LoadRequest::Mode(Mode::Off, Some(minutes(180)))).crash(minutes(1));
    assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler"), ["22:00-23:00", "04:00-06:00"]);
    assert_eq!(scene.view("boiler").mode, Mode::Auto);
}

#[test]
fn hands_off_releases_the_device_and_sends_it_nothing_more() {
    let mut scene = night("");
    scene
        .pass(minutes(1))
        .ask("boiler", LoadRequest::Mode(Mode::HandsOff, None))
        .pass(minutes(9))
        .act("boiler", Act::PressButton);
    assert_eq!(
        scene.until(day(1, "12:00:00")).commands("boiler").last(),
        Some(&(day(0, "20:01:00"), Command::Release))
    );
    assert_eq!((scene.is_on("boiler"), scene.view("boiler").mode), (true, Mode::HandsOff));
}

#[test]
fn the_plugs_own_button_is_respected_for_the_stated_time_either_way() {
    let mut scene = night("button_hold = '20m'");
    scene
        .until(day(0, "21:00:00"))
        .act("boiler", Act::PressButton)
        .until(day(1, "02:30:00"))
        .act("boiler", Act::PressButton);
    assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler"), ["21:00-21:20", "02:00-02:30", "02:50-05:20"]);
}

#[test]
fn a_plug_that_reboots_to_off_is_switched_on_again_and_not_taken_for_a_person() {
    let mut scene = night("");
    scene.until(day(1, "03:00:00")).rig.home.set_fault(boiler(), Some(Fault::Offline));
    scene
        .pass(TimeDelta::seconds(1))
        .act("boiler", Act::PressButton)
        .pass(TimeDelta::seconds(20))
        .rig
        .home
        .set_fault(boiler(), None);
    assert!(scene.pass(TimeDelta::seconds(5)).is_on("boiler"));
}

#[test]
fn a_dry_run_plans_and_reports_but_sends_nothing() {
    let mut scene = Scene::new(
        &["[home]\ntimezone = 'Europe/Vienna'\ndry_run = true", NIGHT_TARIFF, METER, BOILER],
        day(0, "20:00:00"),
    );
    assert_eq!(scene.until(day(1, "03:00:00")).view("boiler").wanted_on, Some(true));
    assert_eq!(scene.until(day(1, "08:00:00")).ledger().shifting_saving.0, 0.0);
    scene.shut_down();
    assert_eq!((scene.rig.journal.commands.len(), scene.faults().as_str()), (0, ""));
}

#[test]
fn work_that_a_dry_run_imagined_is_really_done_when_it_ends() {
    let mut scene = Scene::new(
        &["[home]\ntimezone = 'Europe/Vienna'\ndry_run = true", NIGHT_TARIFF, PLAIN_CAR],
        day(0, "20:00:00"),
    );
    scene.until(day(1, "04:30:00")).config.home.dry_run = false;
    assert_eq!(scene.crash(TimeDelta::zero()).until(day(1, "08:00:00")).runs("car"), ["04:30-06:30"]);
}

#[test]
fn shutdown_leaves_each_load_in_its_safe_state() {
    for (state, time, on) in
        [("keep", "03:00:00", true), ("keep", "01:00:00", false), ("off", "03:00:00", false), ("on", "01:00:00", true)]
    {
        let mut scene = night(&format!("safe_state = '{state}'"));
        scene.until(day(1, time)).shut_down();
        assert_eq!(scene.is_on("boiler"), on, "{state} at {time}");
    }
}

#[test]
fn a_silent_meter_affects_only_the_loads_that_asked_for_it_and_recovery_is_automatic() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, METER, PLAIN_CAR, "safe_state = 'off'", BOILER], day(0, "20:00:00"));
    scene.until(day(1, "02:10:00")).rig.home.set_fault(Subject::Grid, Some(Fault::Silent));
    scene.until(day(1, "02:30:00"));
    assert_eq!((scene.is_on("car"), scene.is_on("boiler")), (false, true));
    assert!(scene.faults().contains("meter is silent"));
    assert!(
        scene.ask("car", LoadRequest::FastCharge(None)).is_on("car"),
        "a dead meter must not block charging by hand"
    );
    scene.ask("car", LoadRequest::StopFastCharge).rig.home.set_fault(Subject::Grid, None);
    assert_eq!((scene.until(day(1, "08:00:00")).endings(Ending::Met), scene.faults().as_str()), (2, ""));
}

#[test]
fn the_auto_off_timer_is_kept_wound_and_cuts_the_load_when_the_daemon_dies() {
    let mut scene = night("auto_off = '10m'");
    assert_eq!(scene.until(day(1, "03:00:00")).runs("boiler"), ["02:00-03:00"]);
    scene.crash(minutes(60));
    assert!(scene.minutes_on("boiler", Span::new(day(1, "03:00:00"), day(1, "04:00:00"))) <= 10.0);
    let energy = scene.until(day(1, "08:00:00")).truth("boiler").energy.0;
    assert!((7.19..7.7).contains(&energy), "{energy}");
}

#[test]
fn a_charger_that_was_offline_for_hands_off_is_released_when_it_is_back() {
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, SMART_CAR], day(0, "18:00:00"), 20.0);
    scene.pass(minutes(10)).rig.home.set_fault(load("car"), Some(Fault::Offline));
    scene.pass(minutes(5)).ask("car", LoadRequest::Mode(Mode::HandsOff, None)).pass(minutes(5));
    scene.rig.home.set_fault(load("car"), None);
    let back = scene.now();
    let mut sent = scene.until(day(1, "07:00:00")).commands("car");
    sent.retain(|(time, _)| *time >= back);
    assert!(sent.iter().any(|(_, command)| *command == Command::Release), "{sent:?} {:?}", scene.codes());
}

#[test]
fn a_plug_that_answers_is_not_offline_for_an_old_retained_word() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, DISHWASHER], day(0, "19:00:00"));
    scene.rig.send(Event::Readings { readings: vec![(load("dishwasher"), Reading::Online(false))], retained: true });
    scene.until(day(2, "12:00:00"));
    assert_eq!(scene.runs("dishwasher"), ["02:00-04:10"; 2], "{:?}", scene.codes());
}
