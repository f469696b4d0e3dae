//! Devices that obey late, report late, and may be written to only now and then.

use super::slow::Slow;
use super::*;
use crate::control::Mode;
use crate::model::device::Pace;
use crate::sim::home::Fault;

const CLOUD: Pace =
    Pace { confirms_within: TimeDelta::minutes(3), between_writes: TimeDelta::minutes(15), lapses_after: None };
const GRACE: &str = "overload_grace = '1m'";
const BATTERY: &str = "[battery]\ncapacity_kwh = 20\nmax_charge_kw = 4\nsoc = { topic = 's' }\npower = { topic = 'b' }\n\
    device = { type = 'mqtt', command_topic = 'b/set', payload_auto = 'auto' }\n";

/// The first load has `pace`, or else the battery.
fn paced(parts: &[&str], pace: Pace, start: Time, adjust: impl FnOnce(&mut HomeSpec)) -> Scene {
    let mut scene = Scene::unconnected(parts, start, |home| {
        home.habits.insert("car".into(), Habits { arrival_charge: Some(Percent(25.0)), ..Habits::default() });
        adjust(home);
    });
    match &mut scene.config.battery {
        Some((battery, _)) => battery.device.pace = pace,
        None => scene.config.loads[0].0.device.pace = pace,
    }
    scene.rig.controller = Controller::new(scene.config.settings(), Default::default(), start);
    scene
}

fn evening(parts: &[&str], pace: Pace) -> Slow {
    Slow::new(paced(parts, pace, day(0, "20:00:00"), |_| {}), 100)
}

fn writes(scene: &Scene, subject: &Subject, from: Time) -> Vec<(Time, Command)> {
    let sent = scene.rig.journal.commands.iter().filter(|(time, to, _)| to == subject && *time >= from);
    sent.map(|(time, _, command)| (*time, *command)).filter(|(_, command)| *command != Command::Query).collect()
}

/// With a meter that reports every five seconds.
fn boil(home: &mut Slow, power: f64, length: TimeDelta) {
    home.scene.rig.home.switch_on_kettle(Kw(power), length);
    for _ in 0..length.num_seconds() / 5 {
        let mut readings = home.pass(seconds(5)).scene.rig.home.readings();
        readings.retain(|(subject, _)| *subject == Subject::Grid);
        home.tell(Event::Readings { readings, retained: false });
    }
}

#[test]
fn an_overload_turns_a_slow_charger_down_if_it_can_be_written_to_and_else_stops_it() {
    let pace = Pace { confirms_within: seconds(20), ..CLOUD };
    for (time, goes_on) in [("02:05:00", false), ("02:20:00", true)] {
        let mut home = evening(&[&limited(12.0), GRACE, NIGHT_TARIFF, METER, SMART_CAR], pace);
        boil(home.until(day(1, time)), 2.5, minutes(3));
        let sent = writes(&home.scene, &load("car"), day(1, time));
        assert!(sent.len() == 1 && sent[0].1.is_start() == goes_on, "{sent:?}");
    }
}

#[test]
fn a_cycle_is_cut_only_where_a_slow_stop_will_not_be_enough() {
    for (kettle, is_cut) in [(6.0, false), (17.0, true)] {
        let mut home = evening(&[&limited(13.0), NIGHT_TARIFF, METER, SMART_CAR, DISHWASHER], CLOUD);
        assert!(home.until(day(1, "03:30:00")).scene.is_on("dishwasher") && home.scene.is_on("car"));
        boil(&mut home, kettle, seconds(30));
        assert_eq!(home.scene.is_on("dishwasher"), !is_cut);
        boil(&mut home, kettle, minutes(5));
        assert_eq!((home.scene.is_on("car"), home.scene.is_on("dishwasher")), (false, !is_cut));
    }
}

#[test]
fn a_cycle_is_not_spared_for_a_slow_stop_that_has_shown_on_another_phase() {
    let home = format!("{}phase_limit_a = 20", limited(13.8));
    let parts = [&home, NIGHT_TARIFF, METER, BOILER, DISHWASHER, "phase = 1"];
    let scene = paced(&parts, CLOUD, day(0, "20:00:00"), |home| {
        (home.reports_phases, home.loads[0].phase) = (true, Some(2));
    });
    let mut home = Slow::new(scene, 100);
    assert!(home.until(day(1, "03:30:00")).scene.is_on("dishwasher") && home.scene.is_on("boiler"));
    boil(&mut home, 5.0, minutes(2));
    assert!(!home.scene.is_on("dishwasher"));
}

#[test]
fn nothing_starts_on_room_that_a_slow_device_has_yet_to_give_up() {
    let car = PLAIN_CAR.replace("window = '18:00-07:00'\n", "");
    let mut home = evening(&[&limited(12.0), NIGHT_TARIFF, METER, BOILER, &car], CLOUD);
    home.until(day(1, "02:30:00")).request(Request::Load("car".into(), LoadRequest::FastCharge(None)));
    assert!(home.pass(minutes(2)).scene.is_on("car"));
    assert!(home.scene.rig.home.truth().highest_import <= Kw(12.0));
}

#[test]
fn the_next_load_of_a_group_waits_for_a_slow_one_to_stop() {
    let heater = BOILER.replace("boiler", "heater");
    let mut home = evening(&[NIGHT_TARIFF, BOILER, "group = 'g'\nrank = 1", &heater, "group = 'g'"], CLOUD);
    let scene = &home.until(day(1, "07:00:00")).scene;
    assert!(scene.truth("boiler").on.iter().all(|run| scene.minutes_on("heater", *run) == 0.0));
    assert_eq!(scene.endings(Ending::Met), 2);
}

#[test]
fn a_slow_charger_that_was_shed_is_not_blamed_for_the_oven() {
    let home = format!("{}phase_limit_a = 20", limited(13.8));
    let scene =
        paced(&[&home, NIGHT_TARIFF, METER, SMART_CAR], CLOUD, day(0, "20:00:00"), |home| home.reports_phases = true);
    let mut home = Slow::new(scene, 100);
    boil(home.until(day(1, "02:01:40")), 10.0, seconds(80));
    assert!(home.until(day(1, "02:25:00")).scene.is_on("car"));
}

#[test]
fn the_slowest_device_is_done_by_its_deadline_and_raises_no_fault() {
    let tariff = NIGHT_TARIFF.replace("05:00-06:00", "05:00-07:00").replace("0.15", "0.05");
    let mut home = evening(&[&tariff, BOILER], Pace { confirms_within: minutes(12), ..CLOUD });
    while home.scene.now() < day(1, "07:00:00") {
        assert_eq!(home.pass(minutes(1)).scene.faults(), "");
    }
    assert!(home.scene.truth("boiler").energy >= Kwh(7.2) && !home.scene.is_on("boiler"));
}

#[test]
fn a_slow_device_that_shows_its_setting_is_not_told_again() {
    let mut home = evening(&[NIGHT_TARIFF, BOILER], CLOUD);
    home.until(day(1, "01:55:00")).tell(Event::Reachable(vec![load("boiler")], true));
    home.until(day(1, "07:00:00"));
    assert_eq!(writes(&home.scene, &load("boiler"), day(0, "20:00:00")).len(), 3);
    assert_eq!(writes(&home.scene, &load("boiler"), day(1, "00:00:00"))[0].0, day(1, "02:00:00"));
}

#[test]
fn retries_keep_to_the_pace_through_reconnects_and_restarts() {
    let mut scene = paced(&[NIGHT_TARIFF, BOILER], CLOUD, day(0, "20:00:00"), |_| {});
    scene.link(true).until(day(1, "01:00:00")).rig.home.set_fault(load("boiler"), Some(Fault::IgnoresCommands));
    scene.until(day(1, "02:05:00")).hear(load("boiler"), Reading::Online(true));
    scene.until(day(1, "02:20:00")).crash(seconds(10)).until(day(1, "02:50:00"));
    let times: Vec<Time> = writes(&scene, &load("boiler"), day(1, "01:00:00")).iter().map(|(time, _)| *time).collect();
    assert_eq!(times, ["02:00:00", "02:15:00", "02:30:00", "02:45:00"].map(|time| day(1, time)));
}

#[test]
fn each_release_at_an_exit_begins_a_new_pause() {
    let mut scene = paced(&[NIGHT_TARIFF, BOILER], CLOUD, day(0, "20:00:00"), |_| {});
    scene.link(true).until(day(1, "02:20:00")).shut_down().crash(seconds(10));
    scene.until(day(1, "02:30:00")).shut_down().crash(seconds(10)).until(day(1, "03:00:00"));
    assert_eq!(writes(&scene, &load("boiler"), day(1, "02:31:00"))[0].0, day(1, "02:45:00"));
}

#[test]
fn a_cycle_whose_slow_plug_failed_before_is_protected_from_its_next_start() {
    let mut home = evening(&[NIGHT_TARIFF, DISHWASHER], Pace { between_writes: minutes(1), ..CLOUD });
    home.pass(minutes(30)).scene.rig.home.set_fault(load("dishwasher"), Some(Fault::IgnoresCommands));
    home.request(Request::Load("dishwasher".into(), LoadRequest::Mode(Mode::On, Some(minutes(20)))));
    assert_eq!(home.until(day(1, "01:00:00")).scene.codes(), ["device_unconfirmed"]);
    home.scene.rig.home.set_fault(load("dishwasher"), None);
    home.until(day(1, "02:00:30")).request(Request::Replan);
    assert!(home.scene.view("dishwasher").reason.contains("has started"), "{}", home.scene.view("dishwasher").reason);
}

#[test]
fn a_slow_device_that_falls_silent_while_off_is_named() {
    let mut scene = paced(&[NIGHT_TARIFF, BOILER], CLOUD, day(0, "20:00:00"), |_| {});
    scene.link(true).pass(minutes(5)).rig.home.set_fault(load("boiler"), Some(Fault::Silent));
    assert_eq!(scene.pass(minutes(60)).codes(), ["device_unconfirmed"]);
    scene.rig.home.set_fault(load("boiler"), None);
    assert_eq!(scene.pass(minutes(5)).faults(), "");
}

#[test]
fn a_fast_charge_does_not_wait_for_the_pause_between_writes() {
    let mut home = evening(&[NIGHT_TARIFF, SMART_CAR], CLOUD);
    home.until(day(0, "20:05:00")).request(Request::Load("car".into(), LoadRequest::FastCharge(None)));
    assert!(home.pass(minutes(2)).scene.is_on("car"));
}

#[test]
fn a_run_that_ended_before_any_report_of_it_starts_the_minimum_off_time() {
    let pace = Pace { between_writes: minutes(1), ..CLOUD };
    let mut home = evening(&[&limited(5.0), NIGHT_TARIFF, METER, BOILER, "min_off = '20m'"], pace);
    home.distort = Box::new(|_, it| if it == Reading::Switch(true) { Reading::Switch(false) } else { it });
    boil(home.until(day(1, "02:01:30")), 4.0, seconds(30));
    assert_eq!(home.until(day(1, "02:22:00")).scene.truth("boiler").on.len(), 1);
}

#[test]
fn a_plan_that_is_made_within_a_slot_holds_nothing_shorter_than_the_pace() {
    let prices = "[planner]\nslot_minutes = 15\n";
    let mut home = evening(&[prices, &limited(12.0), NIGHT_TARIFF, METER, SMART_CAR, BOILER], CLOUD);
    for minute in [7, 11, 13, 17] {
        let on = LoadRequest::Mode(Mode::On, Some(minutes(minute)));
        home.until(day(1, "02:00:00") + minutes(minute * 4 - 20)).request(Request::Load("boiler".into(), on));
        let (now, id) = (home.pass(seconds(5)).scene.now(), "car".into());
        let runs: Vec<_> = home.scene.rig.controller.schedule().unwrap().runs_of(&id).collect();
        let last = writes(&home.scene, &load("car"), day(0, "20:00:00")).last().unwrap().0;
        let starts: Vec<Time> =
            [last].into_iter().chain(runs.iter().map(|it| it.start).filter(|it| *it > now)).collect();
        assert!(starts.windows(2).all(|pair| pair[1] - pair[0] >= minutes(14)), "{last}: {runs:?}");
    }
}

#[test]
fn a_slow_charger_does_not_chase_clouds() {
    let start = day(0, "10:00:00");
    let spell = |count: i64| {
        let power = if count < 6 || count % 2 == 0 { 6.0 } else { 9.0 };
        Point::new(Span::starting(start + minutes(count * 7), minutes(7)), Kw(power))
    };
    let car = SMART_CAR.replace("54", "100");
    let scene = paced(&[NIGHT_TARIFF, METER, SOLAR, &car], CLOUD, day(0, "09:00:00"), |home| {
        home.pv = (0..30).map(spell).collect();
        home.habits.insert("car".into(), Habits { no_routine: true, ..Habits::default() });
    });
    let mut home = Slow::new(scene, 100);
    home.tell(Event::PvForecast(steady(day(0, "00:00:00"), day(3, "00:00:00"), Kw::ZERO).map(Into::into)));
    home.act("car", Act::PlugIn(Percent(20.0))).until(day(0, "13:00:00"));
    let sent = writes(&home.scene, &load("car"), start);
    assert!(sent.len() == 1 && sent[0].1.is_start(), "{sent:?}");
}

#[test]
fn a_slow_battery_that_cannot_be_turned_down_yet_is_released() {
    let mut home = evening(&[&limited(5.0), GRACE, NIGHT_TARIFF, METER, BATTERY], CLOUD);
    assert!(home.until(day(1, "02:05:00")).scene.rig.home.flows().battery > Kw(1.0));
    let room = Kw(5.5) - home.scene.rig.home.flows().grid;
    boil(&mut home, room.0, minutes(5));
    let sent = writes(&home.scene, &Subject::Battery, day(1, "02:05:00"));
    assert!(matches!(sent[..], [(_, Command::Battery(order))] if order.mode == BatteryMode::SelfConsume), "{sent:?}");
}

#[test]
fn a_slow_battery_is_planned_in_slots_that_it_can_follow_and_its_order_is_renewed() {
    let pace = Pace { between_writes: minutes(30), lapses_after: Some(minutes(60)), ..CLOUD };
    let mut home = evening(&["[planner]\nslot_minutes = 15\n", NIGHT_TARIFF, METER, BATTERY], pace);
    let sent = writes(&home.until(day(1, "12:00:00")).scene, &Subject::Battery, day(1, "00:00:00"));
    assert_eq!(home.scene.rig.controller.schedule().unwrap().step, SlotLength::Half);
    assert!(home.scene.battery_modes().contains(&BatteryMode::Charge));
    for pair in sent.windows(2) {
        let is_forced = matches!(pair[0].1, Command::Battery(order) if order.mode != BatteryMode::SelfConsume);
        let gap = pair[1].0 - pair[0].0;
        assert!(gap >= minutes(28) && (!is_forced || gap <= minutes(30)), "{sent:?}");
    }
}
