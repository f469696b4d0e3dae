//! What is planned, and how it holds across replans.

use super::*;
use crate::control::{Deadline, OneOff};
use crate::model::critical_peak::CriticalPeak;
use crate::model::tariff::Direction;
use crate::model::units::Price;
use crate::planner::Solver;

fn evening(parts: &[&str]) -> Scene {
    Scene::new(parts, day(0, "17:00:00"))
}

fn replan_until(scene: &mut Scene, end: Time, every: TimeDelta) {
    while scene.now() < end {
        scene.pass(every).rig.request(Request::Replan).unwrap();
    }
}

fn send_prices(scene: &mut Scene, cheap: &[(Span, f64)]) {
    let mut prices = steady(day(0, "00:00:00"), day(2, "00:00:00"), Price(0.3));
    cheap.iter().for_each(|(span, price)| prices.insert(Point::new(*span, Price(*price))));
    scene.rig.send(Event::Prices(Direction::Import, prices));
}

#[test]
fn constant_replanning_postpones_nothing_and_repeats_nothing() {
    let mut scene = evening(&[NIGHT_TARIFF, "[planner]\nslot_minutes = 60\npriority = 'savings'", BOILER, DISHWASHER]);
    replan_until(&mut scene, day(2, "08:00:00"), minutes(7));
    assert_eq!(scene.runs("boiler"), ["02:00-05:00"; 2]);
    assert_eq!(scene.runs("dishwasher"), ["02:00-04:10"; 2]);
}

#[test]
fn comfort_runs_at_once_where_savings_waits_for_a_small_gain() {
    let tariff = NIGHT_TARIFF.replace("price = 0.1 ", "price = 0.29 ").replace("0.15", "0.3");
    for (priority, run) in [("comfort", "22:00-01:00"), ("savings", "02:00-05:00")] {
        let mut scene = evening(&[&tariff, &format!("[planner]\npriority = '{priority}'"), BOILER]);
        assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler"), [run]);
    }
}

#[test]
fn every_solver_can_run_the_home() {
    for solver in Solver::ALL {
        let planner = format!("[planner]\nslot_minutes = 60\nsolver = '{}'", solver.name());
        let mut scene = evening(&[&limited(14.0), NIGHT_TARIFF, &planner, BOILER, DISHWASHER, PLAIN_CAR]);
        assert_eq!(scene.until(day(1, "08:00:00")).endings(Ending::Met), 3, "{solver:?}");
        assert!(scene.rig.home.truth().highest_import <= Kw(14.0), "{solver:?}");
    }
}

#[test]
fn with_no_prices_at_all_every_deadline_is_met_on_labelled_estimates() {
    let mut scene = evening(&[MARKET_TARIFF, BOILER, DISHWASHER, PLAIN_CAR]);
    let plan = scene.rig.controller.plan_view().unwrap();
    assert!(plan.slots.iter().all(|slot| slot.price_estimated && slot.import_price > Price::ZERO));
    assert_eq!(scene.until(day(2, "08:00:00")).endings(Ending::Met), 6);
}

#[test]
fn a_late_price_replans_and_corrects_the_rows_booked_on_an_estimate() {
    let mut scene = evening(&[MARKET_TARIFF, METER, BOILER]);
    assert!(scene.until(day(0, "21:00:00")).ledger().estimated_slots > 0);
    send_prices(&mut scene, &[(Span::new(day(0, "23:00:00"), day(1, "02:00:00")), -0.1)]);
    let booked = scene.ledger();
    assert_eq!(booked.estimated_slots, 0);
    assert_near(booked.import_cost.0, 4.0 * 0.3 * 0.3, 0.002);
    assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler"), ["23:00-02:00"]);
}

#[test]
fn a_plan_is_kept_against_a_trifling_gain_and_replaced_for_a_real_one() {
    let mut scene = evening(&[MARKET_TARIFF, "[planner]\npriority = 'savings'", &BOILER.replace("3h", "1h")]);
    let [first, second] = [day(1, "01:00:00"), day(1, "04:00:00")].map(|start| Span::starting(start, minutes(60)));
    for (price, start) in [(0.2, first.start), (0.099, first.start), (0.05, second.start)] {
        send_prices(&mut scene, &[(first, 0.1), (second, price)]);
        assert_eq!(scene.view("boiler").next_start, Some(start), "{price}");
    }
}

#[test]
fn minimum_times_and_the_cap_on_starts_hold_across_replans() {
    let rules = "min_on = '40m'\nmin_off = '25m'\nmax_starts = 3";
    let mut scene = evening(&[MARKET_TARIFF, "[planner]\nslot_minutes = 15\npriority = 'savings'", BOILER, rules]);
    for round in 0..80 {
        let quarters = SlotLength::Quarter.slots_over(Span::new(day(0, "22:00:00"), day(1, "07:00:00")));
        let spiky: Vec<_> =
            (round..).zip(quarters).map(|(index, slot)| (slot, f64::from(index * 7 % 11) / 50.0)).collect();
        send_prices(&mut scene, &spiky);
        scene.pass(minutes(11));
    }
    let on = &scene.truth("boiler").on;
    assert!(on.len() <= 3 && on.iter().all(|run| run.length() >= minutes(40)), "{:?}", scene.runs("boiler"));
    assert!(on.windows(2).all(|pair| pair[1].start - pair[0].end >= minutes(25)), "{:?}", scene.runs("boiler"));
    assert_eq!(scene.endings(Ending::Met), 1);
}

#[test]
fn a_lone_cheap_slot_is_used() {
    let mut scene = evening(&[MARKET_TARIFF, "[planner]\nslot_minutes = 15", &BOILER.replace("3h", "30m")]);
    let lone = ["01:15:00", "04:30:00"].map(|start| (Span::starting(day(1, start), minutes(15)), 0.05));
    send_prices(&mut scene, &lone);
    assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler"), ["01:15-01:30", "04:30-04:45"]);
}

#[test]
fn when_not_all_fits_the_better_rank_is_served_and_the_shortfall_is_named() {
    let car = PLAIN_CAR.replace("18:00-07:00", "22:00-01:00");
    let boiler = BOILER.replace("22:00-07:00", "22:00-01:00");
    let mut scene = evening(&[&limited(12.0), &boiler, &car, "rank = 1"]);
    assert_eq!(scene.faults(), "boiler will be 2 h short at 01:00: the import limit of 12 kW leaves no room.");
    scene.until(day(1, "02:00:00"));
    assert_near(scene.truth("car").energy.0, 22.0, 0.01);
    assert_near(scene.truth("boiler").energy.0, 2.4, 0.01);
    assert!(scene.rig.home.truth().highest_import <= Kw(12.0));
    assert!(scene.faults().contains("boiler was 4.8 kWh short at 01:00"), "{}", scene.faults());
}

#[test]
fn two_cars_share_the_fuse_and_both_are_ready() {
    let second = PLAIN_CAR.replace("loads.car", "loads.van").replace("car/", "van/");
    let mut scene = evening(&[&limited(14.0), NIGHT_TARIFF, PLAIN_CAR, &second]);
    assert_eq!(scene.until(day(1, "08:00:00")).endings(Ending::Met), 2);
    assert_near(scene.rig.home.truth().highest_import.0, 11.3, 1e-6);
}

#[test]
fn a_fixed_load_is_planned_around_and_never_switched() {
    let kiln = "[loads.kiln]\nkind = 'fixed'\npower_kw = 3\nwindow = '02:00-03:00'";
    let mut scene = evening(&[&limited(5.0), NIGHT_TARIFF, BOILER, kiln]);
    assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler"), ["03:00-06:00"]);
    assert_eq!(scene.commands("kiln"), []);
}

#[test]
fn loads_of_one_group_never_run_together() {
    let heater = BOILER.replace("boiler", "heater");
    let mut scene = evening(&[NIGHT_TARIFF, BOILER, "group = 'heat'", &heater, "group = 'heat'"]);
    scene
        .until(day(1, "02:30:00"))
        .ask("heater", LoadRequest::RunNow)
        .ask("boiler", LoadRequest::RunNow)
        .until(day(1, "12:00:00"));
    assert!(scene.truth("boiler").on.iter().all(|run| scene.minutes_on("heater", *run) == 0.0));
    assert!(scene.truth("boiler").energy.0.min(scene.truth("heater").energy.0) > 7.19);
}

#[test]
fn an_optional_job_runs_only_below_its_price_and_is_never_missed() {
    let mut scene = evening(&[NIGHT_TARIFF, &BOILER.replace("3h", "6h"), "max_price = 0.12"]);
    assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler"), ["02:00-05:00"]);
    assert_eq!((scene.endings(Ending::Missed), scene.faults().as_str()), (0, ""));
}

#[test]
fn a_capacity_tariff_spreads_the_loads_below_the_peak_so_far() {
    let capacity = "[tariff.capacity]\nprice_per_kw = 4";
    let heater = BOILER.replace("boiler", "heater");
    let mut scene = evening(&[NIGHT_TARIFF, capacity, METER, BOILER, &heater]);
    assert_near(scene.until(day(1, "08:00:00")).rig.home.truth().highest_import.0, 2.7, 1e-6);
    // Once the month's peak is high anyway, there is nothing left to protect.
    scene.rig.home.switch_on_kettle(Kw(8.0), minutes(45));
    scene.until(day(2, "08:00:00"));
    let cheap = Span::new(day(2, "02:00:00"), day(2, "05:00:00"));
    assert_near(scene.minutes_on("boiler", cheap) + scene.minutes_on("heater", cheap), 360.0, 0.1);
}

#[test]
fn a_critical_peak_is_avoided_and_survives_a_restart() {
    let mut scene = evening(&[NIGHT_TARIFF, BOILER]);
    let event = Point::new(Span::new(day(1, "02:00:00"), day(1, "03:00:00")), Price(2.0));
    scene.rig.request(Request::CriticalPeak(CriticalPeak::Announce(event))).unwrap();
    assert_eq!(scene.crash(minutes(1)).until(day(1, "08:00:00")).runs("boiler"), ["03:00-06:00"]);
}

#[test]
fn a_one_off_job_runs_in_the_cheapest_time_before_its_deadline_unless_it_is_cancelled() {
    let on_request = BOILER.replace("window = '22:00-07:00'\n", "");
    let job = |run| {
        LoadRequest::Job(OneOff {
            deadline: Deadline::Next("03:00".parse().unwrap()),
            run: Some(minutes(run)),
            energy: None,
        })
    };
    let mut scene = evening(&[NIGHT_TARIFF, &on_request]);
    scene.ask("boiler", job(60)).ask("boiler", job(60)).until(day(1, "12:00:00"));
    scene.ask("boiler", job(60)).ask("boiler", LoadRequest::Cancel).until(day(2, "01:30:00"));
    let refusal = scene.rig.request(Request::Load("boiler".into(), job(120))).unwrap_err();
    assert!(refusal.to_string().starts_with("boiler needs 2 h, but only 1 h 30 min are left"), "{refusal}");
    assert_eq!(scene.until(day(2, "12:00:00")).runs("boiler"), ["02:00-03:00"]);
}

#[test]
fn a_reload_disturbs_no_running_job_and_repeats_none() {
    let mut scene = evening(&[NIGHT_TARIFF, BOILER, DISHWASHER]);
    for (time, window) in [("03:00:00", "21:00-08:00"), ("06:00:00", "23:00-09:00")] {
        scene.until(day(1, time));
        scene.config =
            Config::example(&[NIGHT_TARIFF, &BOILER.replace("22:00-07:00", window), DISHWASHER, PLAIN_CAR].join("\n"));
        let actions = scene.rig.controller.reconfigure(scene.now(), scene.config.settings());
        scene.rig.carry_out(actions);
    }
    assert_eq!(scene.until(day(1, "12:00:00")).runs("boiler"), ["02:00-05:00"]);
    assert_eq!(scene.runs("dishwasher"), ["02:00-04:10"]);
}

#[test]
fn shifting_saves_what_the_price_gap_says_and_nothing_on_a_flat_tariff() {
    for (tariff, saving) in [(NIGHT_TARIFF, 2.0 * 7.2 * 0.2), ("", 0.0)] {
        let mut scene = evening(&[tariff, METER, BOILER]);
        let totals = scene.until(day(2, "12:00:00")).ledger();
        assert_near(totals.shifting_saving.0, saving, saving / 500.0);
        assert_eq!(totals.solar_saving.0, 0.0);
    }
}

#[test]
fn two_months_leave_the_stored_state_as_small_as_a_week_does() {
    let mut scene = evening(&[NIGHT_TARIFF, "[planner]\nslot_minutes = 60", METER, BOILER, DISHWASHER]);
    let sizes = [7, 60].map(|number| {
        serde_json::to_string(&scene.until(day(number, "17:00:00")).rig.disk.documents.state).unwrap().len()
    });
    assert!(sizes[1] < sizes[0] + 200 && sizes[1] < 6000, "{sizes:?}");
    assert!(scene.rig.disk.documents.state.ledger.rows_needed().start > day(40, "00:00:00"));
}

#[test]
fn a_job_that_the_plan_leaves_short_takes_the_rest_of_anothers_slot() {
    let car = PLAIN_CAR.replace("18:00-07:00", "22:00-01:00").replace("= 22", "= 16.5");
    let boiler = BOILER.replace("22:00-07:00", "22:00-01:00").replace("3h", "80m");
    let mut scene = evening(&[&limited(12.0), "[planner]\nslot_minutes = 60", &boiler, &car, "rank = 1"]);
    assert_eq!(scene.until(day(1, "02:00:00")).endings(Ending::Met), 2, "{:?}", scene.runs("boiler"));
    assert!(scene.rig.home.truth().highest_import <= Kw(12.0));
}
