//! Charging: by routine, by plugging in, and fast.

use super::*;
use crate::control::{Deadline, OneOff};

const FAST: LoadRequest = LoadRequest::FastCharge(None);

const NOON_TARIFF: &str =
    "[tariff.import]\nsource = 'time-of-use'\nprice = 0.3\nperiods = [{ window = '11:00-16:00', price = 0.1 }]\n";

fn fast(energy: f64) -> LoadRequest {
    LoadRequest::FastCharge(Some(Kwh(energy)))
}

#[test]
fn a_fast_charge_starts_at_once_ends_at_its_energy_and_counts_toward_the_night() {
    for start in ["15:00:00", "19:00:00"] {
        let mut scene = Scene::new(&[NIGHT_TARIFF, PLAIN_CAR], day(0, "12:00:00"));
        assert!(scene.until(day(0, start)).ask("car", fast(11.0)).is_on("car"));
        assert!(!scene.pass(minutes(20)).ask("car", fast(11.0)).pass(minutes(41)).is_on("car"));
        assert_eq!(scene.until(day(1, "08:00:00")).runs("car")[1..], ["02:00-03:00"]);
    }
}

#[test]
fn a_fast_charge_ends_on_off_or_at_its_time_limit() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, PLAIN_CAR, "fast_limit = '30m'"], day(0, "12:00:00"));
    scene.ask("car", FAST).pass(minutes(10)).ask("car", LoadRequest::StopFastCharge);
    scene.until(day(0, "14:00:00")).ask("car", FAST).until(day(0, "17:00:00"));
    assert_eq!(scene.runs("car"), ["12:00-12:10", "14:00-14:30"]);
}

#[test]
fn a_car_with_no_window_charges_only_on_request_and_is_planned_at_its_fast_power() {
    let car = PLAIN_CAR.replace("window = '18:00-07:00'\n", "fast_power_kw = 22\n");
    let mut scene = Scene::new(&[NIGHT_TARIFF, &car], day(0, "12:00:00"));
    assert_eq!(scene.until(day(2, "12:00:00")).runs("car"), [""; 0]);
    let plan = scene.ask("car", FAST).rig.controller.plan_view().unwrap();
    let run = &plan.loads[&"car".into()].runs[0];
    assert_eq!((run.power_kw, run.span()), (Kw(22.0), Span::starting(scene.now(), minutes(60))));
}

#[test]
fn an_interruptible_load_yields_to_a_fast_charge_and_is_made_up_for() {
    for meter in ["", METER] {
        let mut scene = Scene::new(
            &[&limited(12.0), NIGHT_TARIFF, meter, BOILER, &PLAIN_CAR.replace("18:00-07:00", "09:00-17:00")],
            day(0, "20:00:00"),
        );
        scene.until(day(1, "02:30:00")).ask("car", fast(11.0));
        assert_eq!((scene.is_on("car"), scene.is_on("boiler")), (true, false));
        assert_eq!(scene.until(day(1, "08:00:00")).runs("boiler"), ["02:00-02:30", "03:30-06:00"]);
        assert!(scene.rig.home.truth().highest_import <= Kw(12.0));
    }
}

#[test]
fn a_fast_charge_waits_for_a_started_cycle_and_says_so() {
    let car = PLAIN_CAR.replace("window = '18:00-07:00'\n", "");
    let mut scene = Scene::new(&[&limited(12.0), NIGHT_TARIFF, DISHWASHER, &car], day(0, "20:00:00"));
    scene.until(day(1, "03:00:00")).ask("car", fast(11.0));
    let reason =
        "The fast charge waits: the import limit of 12 kW leaves no room until dishwasher has finished its cycle.";
    assert_eq!(scene.view("car").reason, reason);
    assert_eq!(scene.until(day(1, "08:00:00")).runs("car"), ["04:00-05:00"]);
    assert_eq!(scene.truth("dishwasher").cuts, []);
}

#[test]
fn a_charger_with_a_current_is_slowed_rather_than_kept_waiting() {
    let mut scene = plugged_in_at(&[&limited(9.0), NIGHT_TARIFF, SMART_CAR], day(0, "18:00:00"), 30.0);
    let current = scene.ask("car", FAST).commands("car").last().unwrap().1;
    assert_eq!(current, Command::On { current: Some(crate::model::units::Amps(12.0)), auto_off: None });
    assert!(scene.view("car").reason.contains("slowed by the import limit"));
}

#[test]
fn plugging_in_makes_a_job_that_reaches_the_target_by_that_weekdays_departure() {
    let car = SMART_CAR.replace("'07:00'", "{ mon-fri = '04:00', sat = '09:00' }");
    for (evening, departure, cheap_minutes) in [(0, "04:00:00", 120.0), (4, "09:00:00", 180.0)] {
        let mut scene = plugged_in_at(&[NIGHT_TARIFF, &car], day(evening, "19:00:00"), 25.0);
        assert_near(charge_at(&mut scene, day(evening + 1, departure)), 80.0, 0.5);
        let cheap = Span::new(day(evening + 1, "02:00:00"), day(evening + 1, "05:00:00"));
        assert_near(scene.minutes_on("car", cheap), cheap_minutes, 2.0);
    }
}

#[test]
fn currents_are_whole_amps_from_six() {
    for phases in [1, 3] {
        let car = if phases == 1 { SMART_CAR.replace("power_kw = 11", "power_kw = 7.4") } else { SMART_CAR.to_owned() };
        let mut scene = plugged_in_at(&[&limited(6.9), NIGHT_TARIFF, &car], day(0, "18:00:00"), 33.0);
        assert_near(charge_at(&mut scene, day(1, "07:00:00")), 80.0, 0.5);
        let currents: Vec<f64> = scene
            .commands("car")
            .iter()
            .filter_map(
                |(_, command)| if let Command::On { current, .. } = command { Some(current.unwrap().0) } else { None },
            )
            .collect();
        assert!(
            !currents.is_empty() && currents.iter().all(|amps| amps.fract() == 0.0 && *amps >= 6.0),
            "{currents:?}"
        );
        assert!(scene.rig.home.truth().highest_import <= Kw(6.9), "{phases}");
    }
}

#[test]
fn a_car_below_its_floor_charges_at_once_and_only_to_the_floor() {
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, SMART_CAR, "floor_percent = 30"], day(0, "18:00:00"), 10.0);
    assert!(scene.is_on("car"));
    assert_near(charge_at(&mut scene, day(0, "23:00:00")), 30.0, 0.6);
}

#[test]
fn unplugging_ends_the_job_without_a_fault_and_plugging_in_again_makes_a_new_one() {
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, SMART_CAR], day(0, "18:00:00"), 50.0);
    scene.ask("car", FAST).pass(minutes(10)).act("car", Act::Unplug).pass(minutes(30));
    assert_eq!((scene.is_on("car"), scene.view("car").job, scene.faults().as_str()), (false, None, ""));
    scene.until(day(0, "23:00:00")).act("car", Act::PlugIn(Percent(35.0))).pass(minutes(1));
    assert!(!scene.is_on("car"));
    assert_near(charge_at(&mut scene, day(1, "07:00:00")), 80.0, 0.5);
}

#[test]
fn with_an_unknown_charge_the_car_is_charged_until_it_is_full() {
    let mut scene =
        plugged_in_at(&[NIGHT_TARIFF, &SMART_CAR.replace("soc = { topic = 'soc' }\n", "")], day(0, "18:00:00"), 60.0);
    assert_near(scene.until(day(1, "06:59:00")).truth("car").energy.0, 24.0, 0.01);
    assert_eq!((scene.is_on("car"), scene.faults().as_str()), (false, ""));
    assert_eq!(scene.until(day(1, "07:01:00")).endings(Ending::Met), 1);
}

#[test]
fn a_taper_is_planned_for_in_normal_and_fast_charging() {
    let car = format!("{SMART_CAR}target_percent = 100\ncurve = [[70, 11], [100, 1.5]]").replace("'07:00'", "'04:00'");
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, &car], day(0, "18:00:00"), 50.0);
    assert_near(charge_at(&mut scene, day(1, "04:00:00")), 100.0, 0.5);

    let plan = scene.act("car", Act::PlugIn(Percent(70.0))).ask("car", FAST).rig.controller.plan_view().unwrap();
    let planned_end = plan.loads[&"car".into()].runs[0].end;
    assert!(planned_end - scene.now() > minutes(220), "18 kWh take 98 minutes at 11 kW, and 226 along the curve");
    assert_near(charge_at(&mut scene, planned_end), 100.0, 0.5);
}

#[test]
fn a_car_that_takes_less_than_its_rating_is_given_more_time() {
    let slow = |home: &mut HomeSpec| {
        let crate::model::load::LoadKind::Car(car) = &mut home.loads[0].kind else { panic!("not a car") };
        car.curve.0 = vec![(Percent(0.0), Kw(7.0))];
        home.habits.insert("car".into(), Habits { arrival_charge: Some(Percent(30.0)), ..Habits::default() });
    };
    let mut scene = Scene::with(&[NIGHT_TARIFF, &SMART_CAR.replace("'07:00'", "'06:30'")], day(0, "12:00:00"), slow);
    for (_, charge) in &scene.until(day(2, "12:00:00")).truth("car").departures {
        assert_near(charge.0, 80.0, 0.6);
    }
    assert_eq!(scene.truth("car").departures.len(), 2);
}

#[test]
fn a_new_target_and_an_early_departure_are_met_and_the_departure_is_for_once() {
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, SMART_CAR], day(0, "18:00:00"), 60.0);
    scene
        .ask("car", LoadRequest::TargetCharge(Percent(90.0)))
        .ask("car", LoadRequest::Departure(Some("01:00".parse().unwrap())));
    assert_near(charge_at(scene.crash(minutes(1)), day(1, "01:00:00")), 90.0, 0.5);
    assert_eq!(scene.until(day(1, "12:00:00")).view("car").car.unwrap().departure, Some(day(2, "07:00:00")));
}

#[test]
fn the_least_current_moves_no_energy_out_of_the_cheap_hours() {
    let car = SMART_CAR.replace("soc = { topic = 'soc' }", "energy_kwh = 34");
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, "[planner]\nslot_minutes = 60", &car], day(0, "18:00:00"), 10.0);
    assert_eq!(scene.until(day(1, "07:00:00")).runs("car"), ["02:00-05:13"]);
}

#[test]
fn a_dead_plug_sensor_does_not_keep_the_car_empty_for_ever() {
    let car = "[loads.car]\nkind = 'ev'\npower_kw = 11\nenergy_kwh = 22\ndeparture = '07:00'\n\
        plugged_in = { topic = 'plug' }\ndevice = { type = 'tasmota', topic = 'car' }\n";
    let mut scene = Scene::with(&[NOON_TARIFF, car], day(0, "07:05:00"), |home| {
        home.loads[0].device.reports_plugged_in = false;
        let habits = Habits { arrival_charge: Some(Percent(100.0)), no_routine: true, ..Habits::default() };
        home.habits.insert("car".into(), habits);
    });
    scene.hear(load("car"), Reading::PluggedIn(false));
    for night in 0..2 {
        scene.until(day(night, "18:00:00")).act("car", Act::PlugIn(Percent(0.0)));
        scene.until(day(night + 1, "06:59:00"));
        // A full car stands in for one that is away: both take nothing.
        scene.act("car", Act::PlugIn(Percent(100.0)));
    }
    let second_night = Span::new(day(1, "18:00:00"), day(2, "07:00:00"));
    assert!(scene.minutes_on("car", second_night) > 115.0, "{:?}", scene.runs("car"));
}

#[test]
fn what_went_into_the_other_car_does_not_count_for_one_that_was_long_away() {
    let car = format!("{SMART_CAR}plugged_in = {{ topic = 'car/plug' }}\n");
    let van = "[loads.van]\nkind = 'ev'\npower_kw = 11\nenergy_kwh = 10\ndeparture = '07:00'\n\
        plugged_in = { topic = 'van/plug' }\ndevice = { type = 'go-e', topic = 'go-eCharger/1' }\n";
    // The simulator has a charger for each car. The van's always draws, as the shared one would for the car at home.
    let mut scene = Scene::with(&[NOON_TARIFF, &car, van], day(0, "08:00:00"), |home| {
        home.loads.iter_mut().filter(|it| it.id.as_str() == "van").for_each(|it| it.device.reports_plugged_in = false);
        home.habits.extend(["car", "van"].map(|id| (id.into(), Habits { no_routine: true, ..Habits::default() })));
    });
    scene.act("car", Act::PlugIn(Percent(80.0))).hear(load("van"), Reading::PluggedIn(false));
    scene.until(day(1, "18:00:00")).act("car", Act::Unplug).hear(load("van"), Reading::PluggedIn(true));
    let got = scene.until(day(2, "07:00:00")).minutes_on("van", Span::new(day(1, "18:00:00"), day(2, "07:00:00")));
    assert!(got > 50.0, "{got} {:?} {:?}", scene.runs("van"), scene.codes());
}

#[test]
fn a_departure_that_is_set_after_a_cancel_holds() {
    let mut scene = plugged_in_at(&[NIGHT_TARIFF, SMART_CAR], day(0, "10:00:00"), 30.0);
    scene.ask("car", LoadRequest::Cancel).until(day(0, "20:00:00"));
    scene.ask("car", LoadRequest::Departure(Some("09:00".parse().unwrap())));
    let codes = scene.until(day(1, "08:59:00")).codes();
    let charge = charge_at(&mut scene, day(1, "09:00:00"));
    assert!(charge > 79.0, "{charge} {codes:?}");
}

#[test]
fn a_request_for_tonight_outlasts_a_trip_to_the_shops() {
    for is_hurried in [false, true] {
        let mut scene = plugged_in_at(&[NIGHT_TARIFF, SMART_CAR], day(0, "10:00:00"), 30.0);
        let job = OneOff { deadline: Deadline::Next("01:00".parse().unwrap()), run: None, energy: None };
        scene.ask("car", LoadRequest::Job(job));
        if is_hurried {
            scene.ask("car", LoadRequest::RunNow);
        }
        scene.pass(minutes(20)).act("car", Act::Unplug).pass(minutes(20)).act("car", Act::PlugIn(Percent(28.0)));
        assert_near(charge_at(&mut scene, day(1, "01:00:00")), 80.0, 1.0);
    }
}
