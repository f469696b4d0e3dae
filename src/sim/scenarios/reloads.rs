//! New settings, another device, and the end of a dry run.

use super::*;

const DRY: &str = "[home]\ntimezone = 'Europe/Vienna'\ndry_run = true\n";
const ON: Command = Command::On { current: None, auto_off: None };

fn reload(scene: &mut Scene, parts: &[&str], rewired: &[Subject]) {
    scene.config = Config::example(&parts.join("\n"));
    scene.config.planning.effort = 0.05;
    let (now, settings) = (scene.rig.clock(), scene.config.settings());
    let mut actions = scene.rig.controller.part_with(now, &settings, rewired);
    // The parting commands are for the old device.
    actions.retain(|_| rewired.is_empty());
    actions.extend(scene.rig.controller.reconfigure(now, settings));
    scene.rig.carry_out(actions);
    if !rewired.is_empty() {
        scene.rig.send(Event::Reachable(rewired.to_vec(), true));
    }
}

#[test]
fn a_reload_does_not_forget_that_the_car_is_away() {
    let car = format!("{PLAIN_CAR}plugged_in = {{ topic = 'plug' }}\n");
    let mut scene =
        Scene::with(&[NIGHT_TARIFF, &car], day(0, "19:00:00"), |home| home.loads[0].device.reports_plugged_in = false);
    scene.hear(load("car"), Reading::PluggedIn(false));
    reload(scene.pass(minutes(10)), &[NIGHT_TARIFF, &car, "min_on = '1m'"], &[]);
    scene.until(day(1, "04:30:00")).hear(load("car"), Reading::PluggedIn(true));
    let got = scene.until(day(1, "07:00:00")).minutes_on("car", Span::new(day(1, "04:30:00"), day(1, "07:00:00")));
    assert!(got > 118.0, "{:?} {}", scene.runs("car"), scene.faults());
}

#[test]
fn the_end_of_a_dry_run_cuts_no_running_machine() {
    let mut scene = Scene::by_hand(&[DRY, NIGHT_TARIFF, DISHWASHER], day(0, "15:00:00"), "dishwasher");
    scene.rig.home.apply(&load("dishwasher"), ON);
    scene.act("dishwasher", Act::StartMachine).pass(minutes(30));
    reload(&mut scene, &[NIGHT_TARIFF, DISHWASHER], &[]);
    scene.until(day(0, "19:00:00"));
    assert_eq!(scene.truth("dishwasher").cuts, [], "{:?}", scene.runs("dishwasher"));
}

#[test]
fn a_corrected_topic_cuts_no_running_machine() {
    let mut scene = Scene::by_hand(&[NIGHT_TARIFF, DISHWASHER], day(0, "15:00:00"), "dishwasher");
    scene.pass(minutes(1)).rig.home.set_fault(load("dishwasher"), None);
    scene.rig.home.apply(&load("dishwasher"), ON);
    scene.rig.home.act(&"dishwasher".into(), Act::StartMachine);
    scene.rig.home.advance(day(0, "15:10:00"));
    reload(&mut scene, &[NIGHT_TARIFF, DISHWASHER], &[load("dishwasher")]);
    scene.until(day(0, "19:00:00"));
    assert_eq!(scene.truth("dishwasher").cuts, [], "{:?}", scene.runs("dishwasher"));
}

#[test]
fn an_imagined_cycle_does_not_shorten_the_real_one() {
    let machine = unmeasured(DISHWASHER).replace("07:00", "09:00");
    let mut scene = Scene::new(&[DRY, NIGHT_TARIFF, &machine], day(0, "19:00:00"));
    scene.until(day(1, "05:00:00")).config.home.dry_run = false;
    scene.rig.send(Event::Flush);
    scene.crash(seconds(5)).until(day(1, "12:00:00"));
    assert_eq!(scene.truth("dishwasher").cuts, [], "{:?} {}", scene.runs("dishwasher"), scene.faults());
    assert_eq!(scene.truth("dishwasher").cycles_finished.len(), 1);
}

#[test]
fn a_coarse_meter_that_replaces_a_fine_one_is_believed() {
    let mut scene = Scene::new(&[&limited(5.0), NIGHT_TARIFF, METER, BOILER, "safe_state = 'off'"], day(0, "20:00:00"));
    for reading in 0..20 {
        scene.pass(seconds(10)).hear(Subject::Grid, Reading::Power(Kw(0.3 + f64::from(reading % 2) / 250.0)));
    }
    reload(
        &mut scene,
        &[&limited(5.0), NIGHT_TARIFF, &METER.replace("'p'", "'new'"), BOILER, "safe_state = 'off'"],
        &[Subject::Grid],
    );
    scene.crash(minutes(1)).until(day(1, "07:00:00"));
    assert_eq!(scene.runs("boiler"), ["02:00-05:00"], "{:?}", scene.codes());
}

#[test]
fn a_machine_that_soaks_when_it_is_added_is_not_cut() {
    let programme = Some(vec![(minutes(20), Kw(1.2)), (minutes(30), Kw(0.002)), (minutes(60), Kw(1.2))]);
    let habits = Habits { programme, no_routine: true, ..Habits::default() };
    let mut scene = Scene::with(&[NIGHT_TARIFF, DISHWASHER], day(0, "15:00:00"), |home| {
        home.habits.insert("dishwasher".into(), habits);
    });
    scene.pass(minutes(1)).act("dishwasher", Act::PressButton).act("dishwasher", Act::StartMachine).pass(minutes(21));
    reload(&mut scene, &[NIGHT_TARIFF], &[]);
    reload(&mut scene, &[NIGHT_TARIFF, DISHWASHER], &[load("dishwasher")]);
    let truth = scene.until(day(0, "19:00:00")).truth("dishwasher");
    assert_eq!((truth.cycles_finished.len(), truth.cuts.len()), (1, 0));
}
