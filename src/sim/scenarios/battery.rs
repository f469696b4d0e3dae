//! The home battery follows the plan, as far as its device can.

use super::*;
use crate::model::device::BatteryMode;
use crate::model::units::Kwh;

const SETPOINT: &str =
    "[battery]\ncapacity_kwh = 10\nmax_charge_kw = 4\ndevice = { type = 'victron', portal_id = 'a1' }\n";

fn modes(scene: &Scene, span: Span) -> Vec<BatteryMode> {
    let sent = scene.rig.journal.commands.iter().filter(|(time, ..)| span.contains(*time));
    let mut modes: Vec<_> = sent
        .filter_map(|(.., command)| if let Command::Battery(order) = command { Some(order.mode) } else { None })
        .collect();
    modes.dedup();
    modes
}

fn charge(scene: &Scene) -> f64 {
    scene.rig.controller.view(scene.now()).battery.unwrap().charge_percent.unwrap().0
}

#[test]
fn it_charges_in_the_cheap_hours_and_carries_the_house_through_the_dear_ones() {
    for device in [SETPOINT.to_owned(), SETPOINT.replace("type = 'victron', portal_id = 'a1'", "type = 'evcc'")] {
        let mut scene = Scene::new(&[NIGHT_TARIFF, METER, &device], day(1, "00:00:00"));
        let by_morning = scene.until(day(1, "06:00:00")).rig.home.truth().import;
        assert!(modes(&scene, Span::new(day(1, "02:00:00"), day(1, "05:00:00"))).contains(&BatteryMode::Charge));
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
