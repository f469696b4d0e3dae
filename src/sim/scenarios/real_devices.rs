//! Devices that answer late, report seldom, and repeat what is no longer true.

use super::slow::Slow;
use super::*;
use crate::control::Mode;
use crate::model::load::LoadKind;
use crate::sim::home::Fault;

fn slow(parts: &[&str], start: Time, round_trip_ms: i64) -> Slow {
    Slow::new(Scene::unconnected(parts, start, |_| {}), round_trip_ms)
}

fn slow_by_hand(parts: &[&str], start: Time, id: &str, programme: Option<Vec<(TimeDelta, Kw)>>) -> Slow {
    let habits = Habits { no_routine: true, programme, ..Habits::default() };
    Slow::new(Scene::unconnected(parts, start, |home| drop(home.habits.insert(id.into(), habits))), 200)
}

fn car_at(charge: f64, parts: &[&str]) -> Slow {
    let mut home = slow_by_hand(parts, day(0, "20:00:00"), "car", None);
    home.pass(minutes(1)).act("car", Act::PlugIn(Percent(charge))).pass(minutes(10));
    home
}

/// The car stops by itself at `limit`, which the configuration knows nothing of.
fn car_that_stops_at(limit: f64, charge: f64) -> Slow {
    let scene = Scene::unconnected(&[NIGHT_TARIFF, SMART_CAR], day(0, "20:00:00"), |home| {
        let LoadKind::Car(car) = &mut home.loads[0].kind else { panic!("not a car") };
        car.curve.0 = vec![(Percent(limit), Kw(11.0)), (Percent(limit + 0.1), Kw::ZERO)];
        home.habits.insert("car".into(), Habits { no_routine: true, ..Habits::default() });
    });
    let mut home = Slow::new(scene, 200);
    home.pass(minutes(1)).act("car", Act::PlugIn(Percent(charge)));
    home
}

#[track_caller]
fn assert_uncut(home: &Slow) {
    let truth = home.scene.truth("dishwasher");
    assert_eq!((truth.cycles_finished.len(), &truth.cuts[..]), (1, &[][..]), "{:?}", home.scene.runs("dishwasher"));
}

#[test]
fn a_run_that_began_a_moment_late_does_not_keep_the_controller_awake() {
    let mut home = slow(&[NIGHT_TARIFF, BOILER], day(1, "01:00:00"), 400);
    assert_eq!(home.until(day(1, "08:00:00")).scene.runs("boiler"), ["02:00-05:00"]);
    assert!(home.wakes < 200, "{}", home.wakes);
}

#[test]
fn a_trial_of_one_minute_in_a_window_around_the_present_runs_once() {
    for (kind, window) in [(BOILER, "22:00-07:00"), (DISHWASHER, "20:00-07:00")] {
        for trial in ["14:06-14:10", "14:08-14:09", "14:14-14:17"] {
            let text = kind.replace(window, trial).replace("'3h'", "'1m'").replace("'2h'", "'1m'");
            let mut home = slow(&[NIGHT_TARIFF, &text], day(0, "14:07:20"), 3000);
            let scene = &home.until(day(0, "15:00:00")).scene;
            let id = &scene.config.loads[0].0.id;
            let truth = scene.truth(id.as_str());
            assert_eq!(
                (truth.on.len(), scene.endings(Ending::Met), scene.faults().as_str()),
                (1, 1, ""),
                "{id} {trial}"
            );
            assert_near(truth.energy / scene.config.loads[0].0.power.0 / Kwh(1.0 / 60.0), 1.0, 0.1);
        }
    }
}

#[test]
fn the_late_answer_to_a_command_that_was_taken_back_is_no_button_press() {
    let mut home = slow(&[NIGHT_TARIFF, BOILER], day(0, "20:00:00"), 3000);
    let mode = |mode| Request::Load("boiler".into(), LoadRequest::Mode(mode, None));
    home.pass(minutes(1)).request(mode(Mode::On)).pass(TimeDelta::milliseconds(500)).request(mode(Mode::Off));
    assert_eq!(home.pass(minutes(1)).scene.view("boiler").mode, Mode::Off);
    assert_eq!(home.pass(minutes(90)).scene.view("boiler").mode, Mode::Off);
}

#[test]
fn a_running_machine_whose_plug_is_slow_to_answer_survives_the_first_start() {
    let mut scene = Scene::unconnected(&[NIGHT_TARIFF, DISHWASHER], day(0, "15:00:00"), |_| {});
    scene.rig.home.act(&"dishwasher".into(), Act::PressButton);
    scene.rig.home.act(&"dishwasher".into(), Act::StartMachine);
    scene.rig.home.advance(day(0, "15:30:00"));
    assert_uncut(Slow::new(scene, 3000).until(day(0, "19:00:00")));
}

#[test]
fn a_machine_started_just_before_its_window_opens_is_not_cut_on_an_old_reading() {
    let parts = [NIGHT_TARIFF, DISHWASHER, "stay_powered = true"];
    let mut home = slow_by_hand(&parts, day(0, "19:00:00"), "dishwasher", None);
    assert_uncut(home.until(day(0, "19:58:00")).act("dishwasher", Act::StartMachine).until(day(0, "23:00:00")));
}

#[test]
fn a_kettle_does_not_stop_a_machine_that_was_started_by_hand() {
    let parts = [&limited(2.0), NIGHT_TARIFF, METER, DISHWASHER, "stay_powered = true"];
    let mut home = slow_by_hand(&parts, day(0, "12:00:00"), "dishwasher", None);
    home.until(day(0, "12:08:00")).act("dishwasher", Act::StartMachine).pass(minutes(1));
    home.scene.rig.home.switch_on_kettle(Kw(0.8), minutes(4));
    assert_uncut(home.until(day(0, "18:00:00")));
}

#[test]
fn a_drum_that_rests_at_each_report_is_not_taken_for_the_end() {
    let mut programme = vec![(minutes(121), Kw(1.2))];
    programme.extend([(TimeDelta::seconds(100), Kw(0.002)), (TimeDelta::seconds(200), Kw(0.2))].repeat(8));
    let mut home = slow_by_hand(&[NIGHT_TARIFF, DISHWASHER], day(1, "01:00:00"), "dishwasher", Some(programme));
    assert_uncut(home.act("dishwasher", Act::StartMachine).until(day(1, "08:00:00")));
}

#[test]
fn the_power_that_a_plug_repeats_after_it_has_opened_is_no_work() {
    let tariff = NIGHT_TARIFF.replace("02:00-05:00", "02:00-04:00");
    let mut home = slow(&[&tariff, BOILER], day(1, "01:00:00"), 200);
    home.until(day(1, "02:01:00")).distort =
        Box::new(|_, reading| if let Reading::Power(_) = reading { Reading::Power(Kw(2.4)) } else { reading });
    assert_near(home.until(day(1, "08:00:00")).scene.truth("boiler").energy.0, 7.2, 0.01);
}

#[test]
fn a_charger_that_reports_only_changes_raises_no_fault_when_its_current_is_set_hours_later() {
    let mut home = car_at(5.0, &[&limited(12.0), NIGHT_TARIFF, METER, SMART_CAR]);
    home.reports_only_changes = true;
    home.request(Request::Load("car".into(), LoadRequest::FastCharge(None))).pass(minutes(150));
    home.scene.rig.home.switch_on_kettle(Kw(3.0), minutes(3));
    assert_eq!(home.pass(minutes(2)).scene.faults(), "");
}

#[test]
fn a_car_far_below_its_target_is_not_given_up_because_the_charger_says_complete() {
    let mut home = car_that_stops_at(30.0, 30.0);
    home.distort =
        Box::new(|_, reading| if let Reading::CarFull(_) = reading { Reading::CarFull(true) } else { reading });
    let scene = &home.until(day(1, "03:00:00")).scene;
    assert!(scene.is_on("car") && scene.faults().contains("takes no power"), "{:?}", scene.runs("car"));
}

#[test]
fn a_car_that_takes_minutes_to_wake_is_not_taken_for_full() {
    let mut home = car_at(40.0, &[NIGHT_TARIFF, &SMART_CAR.replace("soc = { topic = 'soc' }", "energy_kwh = 22")]);
    home.distort = Box::new(|now, reading| match reading {
        Reading::CarFull(_) => Reading::CarFull(now < day(1, "02:01:30")),
        Reading::Power(_) if now < day(1, "02:01:30") => Reading::Power(Kw::ZERO),
        _ => reading,
    });
    assert_near(home.until(day(1, "06:59:00")).scene.truth("car").energy.0, 22.0, 0.5);
}

#[test]
fn a_car_that_stops_just_short_of_its_target_is_not_tried_again_and_again() {
    let mut home = car_that_stops_at(77.0, 50.0);
    let scene = &home.until(day(1, "07:01:00")).scene;
    assert!(scene.truth("car").on.len() <= 2, "{:?}", scene.runs("car"));
    assert_eq!(scene.faults(), "");
}

#[test]
fn a_state_of_charge_that_trails_behind_does_not_repeat_the_job() {
    let mut home = car_at(60.0, &[NIGHT_TARIFF, SMART_CAR]);
    home.distort = Box::new(|now, reading| match reading {
        Reading::StateOfCharge(_) if now < day(1, "03:50:00") => Reading::StateOfCharge(Percent(60.0)),
        _ => reading,
    });
    assert_near(home.until(day(1, "06:59:00")).scene.truth("car").energy.0, 12.0, 0.3);
}

#[test]
fn a_car_that_is_away_for_days_raises_no_alarm_and_is_charged_when_it_is_back() {
    let mut home = car_at(60.0, &[NIGHT_TARIFF, SMART_CAR]);
    home.act("car", Act::Unplug).pass(minutes(1));
    // The charger has said that the car left, and does not repeat it.
    home.distort = Box::new(|_, reading| match reading {
        Reading::PluggedIn(false) | Reading::StateOfCharge(_) => Reading::CarFull(false),
        _ => reading,
    });
    while home.scene.now() < day(4, "18:00:00") {
        assert_eq!(home.pass(minutes(10)).scene.faults(), "", "{}", home.scene.now());
    }
    home.act("car", Act::PlugIn(Percent(20.0))).until(day(5, "07:00:00"));
    assert_near(home.scene.truth("car").energy.0, 48.0, 0.1);
}

#[test]
fn a_plug_that_joins_after_the_daemon_is_told_at_once() {
    let mut scene = Scene::unconnected(&[NIGHT_TARIFF, BOILER], day(1, "02:00:00"), |_| {});
    scene.rig.home.set_fault(load("boiler"), Some(Fault::Silent));
    scene.link(true).until(day(1, "02:09:00")).rig.home.set_fault(load("boiler"), None);
    assert!(scene.pass(TimeDelta::seconds(6)).is_on("boiler"));
}

#[test]
fn a_charger_that_resets_itself_when_the_car_has_left_is_not_taken_for_a_person() {
    let mut home = car_at(60.0, &[NIGHT_TARIFF, SMART_CAR]);
    home.act("car", Act::Unplug).pass(minutes(1)).act("car", Act::PressButton).pass(minutes(1));
    assert_eq!((home.scene.view("car").mode, home.scene.is_on("car")), (Mode::Auto, false));
}

#[test]
fn a_safe_state_does_not_open_the_plug_of_a_machine_that_may_have_been_started_unseen() {
    let parts = [NIGHT_TARIFF, &unmeasured(DISHWASHER), "stay_powered = true\nsafe_state = 'off'"];
    let mut scene = Scene::by_hand(&parts, day(0, "12:00:00"), "dishwasher");
    scene.pass(minutes(10)).act("dishwasher", Act::StartMachine).pass(minutes(10)).shut_down();
    assert_eq!(scene.truth("dishwasher").cuts, []);
}

/// The house draws up to 0.3 kW more than usual, anew each second.
fn add_noise(home: &mut Slow) {
    let start = home.scene.now();
    let second = |count: i64| {
        let span = Span::starting(start + TimeDelta::seconds(count), TimeDelta::seconds(1));
        Point::new(span, Kw(0.3 + (count * count % 31) as f64 / 100.0))
    };
    home.scene.rig.home.base = (0..1800).map(second).collect();
}

#[test]
fn a_noisy_meter_at_the_limit_neither_stops_a_slow_charger_nor_floods_it_with_commands() {
    let mut home = car_at(20.0, &[&limited(8.75), NIGHT_TARIFF, METER, SMART_CAR]);
    home.round_trip = TimeDelta::seconds(2);
    add_noise(&mut home);
    let scene = &home.request(Request::Load("car".into(), LoadRequest::FastCharge(None))).pass(minutes(20)).scene;
    assert_eq!((scene.truth("car").on.len(), scene.faults().as_str()), (1, ""));
    assert!(scene.commands("car").len() <= 2 * 40, "{}", scene.commands("car").len());
    assert_near(scene.truth("car").energy.0 * 3.0, 7.9, 0.4);
}

#[test]
fn an_overload_sheds_no_more_than_it_must_while_the_relay_is_slow_to_open() {
    for round_trip_ms in [100, 1500, 3000] {
        let heater = BOILER.replace("boiler", "heater");
        let parts = [&limited(7.0), NIGHT_TARIFF, METER, DISHWASHER, &heater, "rank = 1", BOILER];
        let mut home = slow(&parts, day(0, "19:00:00"), round_trip_ms);
        add_noise(home.until(day(1, "02:10:00")));
        home.scene.rig.home.switch_on_kettle(Kw(2.7), minutes(3));
        let scene = &home.pass(minutes(1)).scene;
        assert_eq!(
            ["dishwasher", "heater", "boiler"].map(|id| scene.is_on(id)),
            [true, true, false],
            "{round_trip_ms}"
        );
    }
}

/// The boiler's element draws only until `stop`.
fn boiler_that_draws_until(stop: Time) -> Slow {
    let mut home = slow(&[NIGHT_TARIFF, BOILER], day(0, "21:00:00"), 200);
    home.distort = Box::new(move |now, reading| match reading {
        Reading::Power(_) if now >= stop => Reading::Power(Kw::ZERO),
        _ => reading,
    });
    home.until(day(1, "07:30:00"));
    home
}

#[test]
fn a_heater_that_never_draws_is_not_reported_as_done() {
    let faults = boiler_that_draws_until(day(0, "21:00:00")).scene.faults();
    assert!(faults.contains("7.2 kWh short"), "{faults}");
}

#[test]
fn a_heater_that_needs_only_a_minute_is_not_kept_on_through_the_dear_hours() {
    let scene = boiler_that_draws_until(day(1, "02:01:00")).scene;
    assert_eq!((scene.runs("boiler"), scene.faults()), (vec!["02:00-05:10".to_owned()], String::new()));
}

#[test]
fn after_a_power_cut_of_plug_and_daemon_alike_the_lost_work_is_made_up() {
    let mut home = slow(&[NIGHT_TARIFF, BOILER, DISHWASHER], day(0, "19:00:00"), 1000);
    // Both plugs come back switched off, and join the network after the daemon.
    home.until(day(1, "03:00:30")).act("boiler", Act::PressButton).act("dishwasher", Act::PressButton);
    let (mut scene, plugs) = (home.scene, ["boiler", "dishwasher"].map(load));
    plugs.iter().for_each(|plug| scene.rig.home.set_fault(plug.clone(), Some(Fault::Silent)));
    scene.crash(minutes(10)).pass(minutes(2));
    plugs.into_iter().for_each(|plug| scene.rig.home.set_fault(plug, None));
    assert_near(scene.until(day(1, "08:00:00")).truth("boiler").energy.0, 7.2, 0.05);
    assert_eq!((scene.truth("dishwasher").cycles_finished.len(), scene.faults().as_str()), (1, ""));
}
