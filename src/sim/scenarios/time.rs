//! Windows, slots and clocks.

use super::*;
use crate::control::{Deadline, OneOff};
use crate::model::calendar::local_date;
use crate::model::tariff::Direction;
use crate::model::time::at;
use crate::model::units::Price;

fn fortnight(zone: &str, start: Time) {
    let home = format!(
        "[home]\ntimezone = '{zone}'\nimport_limit_kw = 14\n[planner]\nslot_minutes = 30\nschedule = '30 2 * * *'\n"
    );
    let mut scene = Scene::new(&[&home, NIGHT_TARIFF, METER, BOILER, DISHWASHER, PLAIN_CAR], start);
    scene.pass(TimeDelta::days(14));

    let zone = scene.config.home.zone;
    for date in local_date(zone, start).iter_days().take(14) {
        let window = |index: usize| scene.config.loads[index].0.windows[0].on(zone, date);
        assert_near(scene.minutes_on("boiler", window(0)), 180.0, 0.1);
        assert_eq!(
            scene
                .truth("dishwasher")
                .cycles_finished
                .iter()
                .filter(|end| window(1).contains(**end - minutes(1)))
                .count(),
            1,
            "{date}"
        );
        assert_near(scene.minutes_on("car", window(2)), 120.0, 0.1);
    }
    assert_near(scene.truth("boiler").energy.0, 14.0 * 7.2, 0.01);
    assert_eq!((scene.endings(Ending::Met), scene.endings(Ending::Missed)), (42, 0));
    assert_eq!(scene.rig.journal.refreshes, 14);
    assert!(scene.rig.home.truth().highest_import <= Kw(14.0));
    assert_near(scene.ledger().import_kwh.0, scene.rig.home.truth().import.0, 0.05);
}

#[test]
fn a_fortnight_over_the_spring_clock_change_delivers_every_job_in_its_window() {
    fortnight("Europe/Vienna", at("2026-03-22T11:00:00Z"));
    fortnight("Australia/Sydney", at("2026-09-27T02:00:00Z"));
}

#[test]
fn a_fortnight_over_the_autumn_clock_change_delivers_every_job_in_its_window() {
    fortnight("Europe/Vienna", at("2026-10-18T10:00:00Z"));
    fortnight("Australia/Sydney", at("2026-03-29T01:00:00Z"));
}

#[test]
fn a_window_that_is_open_at_the_start_counts_the_slot_in_progress() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, "[planner]\nslot_minutes = 60", BOILER], day(1, "02:40:00"));
    assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler"), ["02:40-05:40"]);
}

#[test]
fn a_cycle_starts_in_the_slot_in_progress_when_waiting_gains_nothing() {
    for start in ["20:00:00", "20:20:00", "20:51:00"] {
        let mut scene = Scene::new(
            &["[planner]\nslot_minutes = 60\neffort = 1", &DISHWASHER.replace("2h", "1h45m")],
            day(0, start),
        );
        assert!(scene.pass(TimeDelta::seconds(3)).is_on("dishwasher"), "{start}");
    }
}

#[test]
fn a_run_time_need_not_be_a_whole_number_of_slots() {
    let boiler = BOILER.replace("3h", "3h20m").replace("22:00-07:00", "22:10-05:25");
    let mut scene = Scene::new(&[NIGHT_TARIFF, "[planner]\nslot_minutes = 60", &boiler], day(0, "12:00:00"));
    assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler"), ["02:00-05:20"]);
}

#[test]
fn a_load_runs_only_on_its_days() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, BOILER, "days = 'tue,sat'"], day(0, "12:00:00"));
    let starts: Vec<_> = scene.until(day(7, "12:00:00")).truth("boiler").on.iter().map(|span| span.start).collect();
    assert_eq!(starts, [day(2, "02:00:00"), day(6, "02:00:00")]);
}

#[test]
fn prices_of_mixed_length_are_steps_that_land_on_their_own_slots() {
    let mut scene = Scene::unconnected(&[MARKET_TARIFF, &BOILER.replace("3h", "15m")], day(0, "21:00:00"), |_| {});
    let mut prices: Series<Price> = SlotLength::Hour
        .slots_over(Span::new(day(0, "00:00:00"), day(2, "00:00:00")))
        .map(|hour| Point::new(hour, Price(0.2)))
        .collect();
    prices.insert(Point::new(Span::starting(day(1, "03:45:00"), minutes(15)), Price(0.01)));
    scene.rig.send(Event::Prices(Direction::Import, prices));
    assert_eq!(scene.link(true).until(day(1, "08:00:00")).runs("boiler"), ["03:45-04:00"]);
}

#[test]
fn a_clock_that_jumps_back_repeats_no_finished_job() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, BOILER, DISHWASHER], day(0, "12:00:00"));
    scene.until(day(1, "08:00:00")).set_clock(TimeDelta::hours(-7)).pass(TimeDelta::hours(8));
    assert_eq!(scene.runs("boiler"), ["02:00-05:00"]);
    assert_eq!(scene.truth("dishwasher").on.len(), 1);
}

#[test]
fn a_clock_that_jumps_ahead_cuts_no_cycle_and_counts_no_work_that_was_not_done() {
    let boiler = BOILER.replace("07:00", "12:00");
    let mut scene = Scene::new(&[NIGHT_TARIFF, &boiler, &unmeasured(DISHWASHER)], day(0, "12:00:00"));
    scene.until(day(1, "02:30:00")).set_clock(TimeDelta::hours(5)).pass(TimeDelta::hours(6));
    assert_near(scene.truth("boiler").energy.0, 7.2, 0.01);
    assert_eq!((scene.truth("dishwasher").cuts.len(), scene.truth("dishwasher").cycles_finished.len()), (0, 1));
}

#[test]
fn a_boot_with_a_wrong_clock_loses_no_progress_and_repeats_nothing() {
    for wrong_by in [TimeDelta::days(-56 * 365), TimeDelta::minutes(-50), TimeDelta::days(400) + TimeDelta::hours(9)] {
        let mut scene = Scene::new(&[NIGHT_TARIFF, METER, BOILER, DISHWASHER], day(0, "12:00:00"));
        scene.until(day(1, "03:00:00")).rig.clock_error = wrong_by;
        scene.crash(TimeDelta::seconds(30)).pass(minutes(2)).set_clock(-wrong_by).until(day(1, "08:00:00"));
        assert_near(scene.truth("boiler").energy.0, 7.2, 0.75);
        assert!(scene.truth("boiler").energy.0 > 7.1, "{wrong_by}: {:?}", scene.runs("boiler"));
        assert_eq!(scene.truth("dishwasher").cuts, [], "{wrong_by}");
        assert_eq!(scene.faults(), "", "{wrong_by}");
        assert_near(
            scene.until(day(2, "08:00:00")).minutes_on("boiler", Span::new(day(1, "22:00:00"), day(2, "07:00:00"))),
            180.0,
            0.1,
        );
    }
}

#[test]
fn a_clock_that_was_briefly_ahead_loses_no_request() {
    let boiler = BOILER.replace("window = '22:00-07:00'\n", "");
    let mut scene = Scene::new(&[NIGHT_TARIFF, &boiler], day(0, "19:00:00"));
    let job = OneOff { deadline: Deadline::Next("07:00".parse().unwrap()), run: None, energy: None };
    scene.ask("boiler", LoadRequest::Job(job)).pass(minutes(10));
    scene.set_clock(TimeDelta::days(1)).pass(minutes(1)).set_clock(TimeDelta::days(-1)).until(day(1, "07:00:00"));
    assert!(scene.truth("boiler").energy.0 > 7.0, "{:?} {}", scene.runs("boiler"), scene.faults());
}
