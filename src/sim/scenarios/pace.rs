//! Minimum times, the order of commands, and each device's own pace.

use super::*;
use crate::control::Mode;
use crate::model::device::Pace;

fn with_pace(parts: &[&str], pace: Pace) -> Scene {
    let mut scene = Scene::unconnected(parts, day(0, "18:00:00"), |_| {});
    scene.config.loads[0].0.device.pace = pace;
    scene.crash(TimeDelta::zero());
    scene
}

#[test]
fn a_run_that_no_plan_foresaw_lasts_its_minimum_on_time() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, BOILER, "min_on = '30m'"], day(0, "12:00:00"));
    scene.ask("boiler", LoadRequest::Mode(Mode::On, Some(minutes(5))));
    assert_eq!(scene.until(day(0, "14:00:00")).runs("boiler"), ["12:00-12:30"]);
}

#[test]
fn a_floor_waits_for_the_minimum_off_time() {
    let mut scene = tank("floor_c = 40\nhygiene = false\nmin_off = '30m'", 50.0, true);
    scene.until(day(1, "12:00:00")).ask("boiler", LoadRequest::Mode(Mode::On, Some(minutes(1)))).pass(minutes(2));
    scene.act("boiler", Act::DrawWater { litres: 120.0 }).until(day(1, "13:00:00"));
    assert_eq!(scene.truth("boiler").on.last().unwrap().start, day(1, "12:31:00"));
}

#[test]
fn the_start_of_a_cycle_is_stored_before_its_plug_is_told() {
    let mut scene = Scene::new(&[&limited(2.0), NIGHT_TARIFF, METER, DISHWASHER], day(0, "20:00:00"));
    // A kettle delays the start to a moment that has no other cause to save.
    scene.until(day(1, "01:58:00")).rig.home.switch_on_kettle(Kw(1.5), minutes(10));
    let readings = vec![(Subject::Grid, Reading::Power(Kw(0.3)))];
    let actions = scene
        .until(day(1, "02:01:00"))
        .rig
        .controller
        .handle(day(1, "02:01:00"), Event::Readings { readings, retained: false });
    let start =
        actions.iter().position(|action| matches!(action, Action::Send(_, command) if command.is_start())).unwrap();
    assert!(actions[..start].iter().any(|action| matches!(action, Action::Save(_))), "{actions:?}");
}

#[test]
fn what_makes_room_is_sent_before_what_takes_it() {
    let car = PLAIN_CAR.replace("window = '18:00-07:00'\n", "");
    let mut scene = Scene::new(&[&limited(12.0), NIGHT_TARIFF, METER, &car, BOILER], day(0, "20:00:00"));
    let before = scene.until(day(1, "02:30:00")).rig.journal.commands.len();
    let sent = &scene.ask("car", LoadRequest::FastCharge(None)).rig.journal.commands[before..];
    let switched: Vec<_> = sent
        .iter()
        .filter(|(.., command)| *command != Command::Query)
        .map(|(_, to, command)| (to.clone(), command.is_start()))
        .collect();
    assert_eq!(switched, [(load("boiler"), false), (load("car"), true)]);
}

#[test]
fn a_slow_device_is_given_its_time_to_confirm_and_its_pause_between_commands() {
    let pace = Pace { confirms_within: minutes(2), between_writes: minutes(1), ..Pace::RELAY };
    let mut scene = with_pace(&[NIGHT_TARIFF, BOILER], pace);
    scene.until(day(1, "01:59:00")).rig.home.set_fault(load("boiler"), Some(crate::sim::home::Fault::IgnoresCommands));
    assert_eq!(scene.until(day(1, "02:05:00")).faults(), "");
    let starts: Vec<Time> =
        scene.commands("boiler").iter().filter(|(_, command)| command.is_start()).map(|(time, _)| *time).collect();
    assert_eq!(starts, ["02:00:00", "02:02:00", "02:04:00"].map(|time| day(1, time)));

    let mut scene = with_pace(&[NIGHT_TARIFF, BOILER], pace);
    let [on, off] = [Mode::On, Mode::Off].map(|mode| LoadRequest::Mode(mode, None));
    scene
        .until(day(0, "19:10:00"))
        .ask("boiler", on.clone())
        .pass(seconds(5))
        .ask("boiler", off)
        .pass(seconds(5))
        .ask("boiler", on);
    let runs = &scene.pass(minutes(5)).truth("boiler").on;
    assert_eq!((runs[0].end, runs[1].start), (day(0, "19:10:05"), day(0, "19:10:10")));
}

#[test]
fn an_order_that_lapses_is_repeated() {
    let mut scene = with_pace(&[NIGHT_TARIFF, BOILER], Pace { lapses_after: Some(minutes(4)), ..Pace::RELAY });
    let before = scene.until(day(1, "02:01:00")).commands("boiler").len();
    let sent = &scene.until(day(1, "03:01:00")).commands("boiler")[before..];
    assert!(sent.len() == 30 && sent.iter().all(|(.., command)| command.is_start()), "{sent:?}");
}

#[test]
fn one_links_outage_leaves_the_devices_of_the_others_working() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, BOILER, PLAIN_CAR], day(0, "20:00:00"));
    scene.pass(minutes(1)).rig.send(Event::Reachable(vec![load("boiler")], false));
    scene.until(day(1, "06:00:00"));
    assert_eq!((scene.runs("boiler").len(), scene.runs("car")), (0, vec!["02:00-04:00".to_owned()]));
}
