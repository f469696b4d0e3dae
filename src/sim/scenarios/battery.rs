//! The home battery follows the plan, as far as its device can.

use super::*;
use crate::sim::home::Fault;

const SETPOINT: &str =
    "[battery]\ncapacity_kwh = 10\nmax_charge_kw = 4\ndevice = { type = 'victron', portal_id = 'a1' }\n";

fn charge(scene: &Scene) -> f64 {
    scene.rig.controller.view(scene.now()).battery.unwrap().charge_percent.unwrap().0
}

#[test]
fn it_charges_in_the_cheap_hours_and_carries_the_house_through_the_dear_ones() {
    for device in [SETPOINT.to_owned(), SETPOINT.replace("type = 'victron', portal_id = 'a1'", "type = 'evcc'")] {
        let mut scene = Scene::new(&[NIGHT_TARIFF, METER, &device], day(1, "00:00:00"));
        let by_morning = scene.until(day(1, "06:00:00")).rig.home.truth().import;
        assert!(scene.battery_modes().contains(&BatteryMode::Charge));
        assert_near((scene.until(day(1, "23:00:00")).rig.home.truth().import - by_morning).0, 0.0, 0.05);
        assert_eq!(scene.rig.home.truth().export, Kwh::ZERO);
    }
}

#[test]
fn it_exports_only_where_that_is_allowed_and_pays() {
    let feed_in =
        "[tariff.export]\nsource = 'time-of-use'\nprice = 0\nperiods = [{ window = '18:00-20:00', price = 0.6 }]";
    for (allowed, exports) in [("export = true", true), ("", false)] {
        let mut scene = Scene::new(&[NIGHT_TARIFF, feed_in, METER, SETPOINT, allowed], day(1, "00:00:00"));
        assert_eq!(scene.until(day(1, "23:00:00")).rig.home.truth().export > Kwh(3.0), exports);
    }
}

#[test]
fn it_does_not_empty_into_a_car_that_charges_on_cheap_power() {
    let full = |home: &mut HomeSpec| home.battery.as_mut().unwrap().1 = Percent(60.0);
    let mut scene =
        Scene::with(&[NIGHT_TARIFF, METER, SETPOINT, "charge_from_grid = false", PLAIN_CAR], day(1, "01:00:00"), full);
    let before = charge(scene.until(day(1, "02:00:00")));
    assert_near(charge(scene.until(day(1, "04:00:00"))), before, 0.5);
    assert_near(scene.truth("car").energy.0, 22.0, 0.1);
}

#[test]
fn it_gives_way_to_the_fuse_first() {
    let mut scene = Scene::new(&[&limited(5.0), NIGHT_TARIFF, METER, SETPOINT, BOILER], day(1, "01:00:00"));
    scene.until(day(1, "02:20:00")).rig.home.switch_on_kettle(Kw(2.0), minutes(20));
    assert!(scene.pass(TimeDelta::seconds(1)).rig.controller.view(day(1, "02:20:01")).grid_kw.unwrap() <= Kw(5.02));
    assert!(scene.pass(minutes(10)).is_on("boiler"));
}

#[test]
fn its_command_is_repeated_within_a_minute_and_it_is_released_on_exit() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, METER, SETPOINT], day(1, "02:00:00"));
    scene.pass(minutes(10)).shut_down();
    let sent: Vec<_> =
        scene.rig.journal.commands.iter().filter(|(_, subject, _)| *subject == Subject::Battery).collect();
    assert!(sent.windows(2).all(|pair| pair[1].0 - pair[0].0 < minutes(1)));
    assert_eq!(sent.last().unwrap().2, Command::Release);
}

fn last_order(scene: &Scene) -> Command {
    let mut sent = scene
        .rig
        .journal
        .commands
        .iter()
        .filter(|(_, to, command)| *to == Subject::Battery && *command != Command::Query);
    sent.next_back().unwrap().2
}

#[test]
fn it_is_released_when_its_charge_is_unknown_after_a_kill_or_becomes_so() {
    for is_killed in [true, false] {
        let mut scene = Scene::new(&[NIGHT_TARIFF, METER, SETPOINT], day(1, "02:00:00"));
        assert!(
            matches!(last_order(scene.pass(minutes(10))), Command::Battery(order) if order.mode != BatteryMode::SelfConsume)
        );
        scene.rig.home.set_fault(Subject::Battery, Some(if is_killed { Fault::Silent } else { Fault::Offline }));
        if is_killed {
            scene.crash(minutes(1));
        }
        assert_eq!(last_order(scene.pass(seconds(11))), Command::Release);
    }
}

#[test]
fn it_carries_the_house_until_the_next_cheap_hours_even_from_below_its_reserve() {
    let tariff =
        "[tariff.import]\nsource = 'time-of-use'\nprice = 0.33\nperiods = [{ window = '00:30-05:30', price = 0.095 }]";
    for charge in [10.0, 0.0] {
        let mut scene = Scene::with(&[tariff, METER, SETPOINT], day(0, "21:00:00"), |home| {
            home.battery.as_mut().unwrap().1 = Percent(charge)
        });
        for number in 1..=3 {
            let by_morning = scene.until(day(number, "05:30:00")).rig.home.truth().import;
            assert_near((scene.until(day(number + 1, "00:30:00")).rig.home.truth().import - by_morning).0, 0.0, 0.05);
        }
    }
}

#[test]
fn where_export_earns_what_import_costs_it_sells_the_morning_sun_and_fills_up_at_noon() {
    let prices = "source = 'time-of-use'\nprice = 0.3\nperiods = [{ window = '12:00-15:00', price = 0.1 }]";
    let tariffs = format!("[tariff.import]\n{prices}\n[tariff.export]\n{prices}\n");
    let solar = &SOLAR[SOLAR.find("[pv]").unwrap()..];
    let sun = steady(day(0, "08:00:00"), day(0, "15:00:00"), Kw(4.0));
    let mut scene =
        Scene::unconnected(&[&tariffs, METER, solar, SETPOINT], day(0, "07:00:00"), |home| home.pv = sun.clone());
    let mut forecast = steady(day(0, "00:00:00"), day(3, "00:00:00"), Kw::ZERO);
    forecast.merge(&sun);
    scene.rig.send(Event::PvForecast(forecast.map(Into::into)));
    assert!(charge(scene.link(true).until(day(0, "12:00:00"))) < 12.0);
    assert!(charge(scene.until(day(0, "15:00:00"))) > 60.0);
}

#[test]
fn one_that_is_stuck_charging_is_named() {
    let battery = "[battery]\ncapacity_kwh = 30\nmax_charge_kw = 2\ndevice = { type = 'evcc' }\n";
    let mut scene = Scene::new(&[NIGHT_TARIFF, METER, battery], day(1, "01:00:00"));
    assert!(scene.until(day(1, "02:05:00")).rig.home.flows().battery > Kw::ZERO);
    scene.rig.home.set_fault(Subject::Battery, Some(Fault::IgnoresCommands));
    assert_eq!(scene.until(day(1, "10:00:00")).codes(), ["battery_disobeys"]);
}

#[test]
fn one_that_keeps_the_house_at_its_limit_as_told_is_not_called_disobedient() {
    let parts = [&limited(5.0), NIGHT_TARIFF, METER, SETPOINT, BOILER];
    let mut scene = Scene::with(&parts, day(1, "01:00:00"), |home| home.battery.as_mut().unwrap().1 = Percent(60.0));
    scene.until(day(1, "02:20:00")).rig.home.switch_on_kettle(Kw(3.2), minutes(40));
    assert_eq!(scene.pass(minutes(25)).codes(), [""; 0]);
}

#[test]
fn the_energy_totals_follow_the_truth_and_never_fall_at_a_crash_or_rise_at_a_stop() {
    let mut scene = Scene::new(&[NIGHT_TARIFF, METER, SETPOINT, BOILER], day(1, "00:00:00"));
    let totals = |scene: &Scene| {
        let battery = scene.rig.controller.view(scene.now()).battery.unwrap();
        [scene.view("boiler").energy_kwh.0, battery.charged_kwh.0, battery.discharged_kwh.0]
    };
    let before = totals(scene.until(day(1, "03:10:00")));
    assert_near(before[0], scene.truth("boiler").energy.0, 0.1);
    let after = totals(scene.crash(seconds(5)));
    assert!(before.iter().zip(after).all(|(before, after)| after >= *before), "{before:?} {after:?}");
    let stopped = totals(scene.until(day(1, "22:05:00")).shut_down());
    assert_eq!(totals(scene.crash(seconds(0))), stopped);
    assert_near(stopped[0], 7.2, 0.05);
    assert_near(stopped[2], scene.rig.home.truth().discharged.0, 0.05);
    assert!(stopped[1] > 3.0);
}
