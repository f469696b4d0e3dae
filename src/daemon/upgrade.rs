//! A state folder that the first release left in mid-night carries on. The README beside it says what it holds.

use std::fs;
use std::path::Path;

use serde_json::Value;
use tempfile::{TempDir, tempdir};

use super::disk::recall;
use crate::config::Config;
use crate::control::view::LoadView;
use crate::control::{Controller, Event, Mode};
use crate::ledger::{ALL_TIME, Row};
use crate::model::device::{Command, Subject};
use crate::model::series::{Point, Series};
use crate::model::time::{Span, Time, at};
use crate::model::units::{Celsius, Kw, Percent};
use crate::sim::home::{Act, Habits, Home, HomeSpec, LoadTruth};
use crate::sim::rig::Rig;
use crate::store::Store;

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/first-release");

/// On the home's clocks, on the day of the upgrade.
fn clock(time: &str) -> Time {
    at(&format!("2026-06-02T{time}:00+02:00"))
}

fn fixture_json(name: &str) -> Value {
    serde_json::from_str(&fs::read_to_string(Path::new(FIXTURE).join(name)).unwrap()).unwrap()
}

/// The home as it was when the first release stopped.
fn home_as_left(config: &Config) -> Home {
    let (settings, stopped) = (config.settings(), clock("01:20"));
    let steady = |from, to, power| Series::from_iter([Point::new(Span::new(clock(from), clock(to)), Kw(power))]);
    let habits = Habits {
        no_routine: true,
        programme: Some(vec![(clock("02:31") - stopped, Kw(1.2))]),
        temperature: Some(Celsius(43.4)),
        ..Habits::default()
    };
    let mut spec = HomeSpec {
        zone: settings.zone,
        habits: settings.loads.iter().map(|load| (load.id.clone(), habits.clone())).collect(),
        loads: settings.loads,
        battery: settings.battery.map(|battery| (battery, Percent(53.0))),
        metering: settings.metering,
        base: steady("00:00", "23:00", 0.9),
        pv: steady("09:00", "18:00", 2.8),
        ..HomeSpec::default()
    };
    spec.habits.insert("van".into(), Habits { arrival_charge: Some(Percent(50.8)), ..habits });
    let mut home = Home::new(spec, stopped);
    home.act(&"dishwasher".into(), Act::StartMachine);
    for load in ["dishwasher", "heater", "car", "van"] {
        home.apply(&Subject::Load(load.into()), Command::On { current: None, auto_off: None });
    }
    home
}

/// Today's controller on a copy of the folder. No source answers it.
struct Upgraded {
    rig: Rig,
    store: Store,
    _folder: TempDir,
}

impl Upgraded {
    /// It has been away for two minutes, and has heard nothing yet.
    fn open() -> Self {
        let folder = tempdir().unwrap();
        for name in ["home.toml", "wattwhen.db"] {
            fs::write(folder.path().join(name), fs::read(Path::new(FIXTURE).join(name)).unwrap()).unwrap();
        }
        let config = Config::load(&folder.path().join("home.toml")).unwrap();
        let mut store = Store::claim(&config.home.state_dir).unwrap();
        store.prepare().unwrap();
        let (recalled, unreadable) = recall(&store).unwrap();
        assert_eq!(unreadable, []);
        let mut home = home_as_left(&config);
        home.advance(clock("01:22"));
        let mut rig = Rig::new(config.settings(), home);
        rig.controller = Controller::new(config.settings(), recalled, rig.clock());
        Self { rig, store, _folder: folder }
    }

    fn until(time: &str) -> Self {
        let mut upgraded = Self::open();
        upgraded.rig.send(Event::Wake);
        upgraded.rig.connect();
        upgraded.rig.run_until(clock(time));
        upgraded
    }

    fn truth(&self, load: &str) -> &LoadTruth {
        self.rig.home.load_truth(&load.into()).unwrap()
    }

    fn view(&self, load: &str) -> LoadView {
        self.rig.controller.view(self.rig.clock()).loads.into_iter().find(|view| view.id.as_str() == load).unwrap()
    }

    #[track_caller]
    fn assert_took(&self, load: &str, kwh: f64) {
        let took = self.truth(load).energy.0;
        assert!((took - kwh).abs() < 0.05, "{load} took {took} kWh, not {kwh}");
    }
}

#[test]
fn the_started_cycle_is_not_cut_and_ends() {
    let upgraded = Upgraded::until("07:30");
    let dishwasher = upgraded.truth("dishwasher");
    assert_eq!((&dishwasher.cuts[..], &dishwasher.cycles_finished[..]), (&[][..], &[clock("02:31")][..]));
    assert!(matches!(dishwasher.on[..], [on] if on.end < clock("03:00")), "{:?}", dishwasher.on);
}

#[test]
fn the_fast_charge_gives_what_was_left_of_it_and_no_more() {
    let upgraded = Upgraded::until("07:30");
    upgraded.assert_took("car", 10.0 - 11.0 * 20.0 / 60.0);
    assert_eq!(upgraded.truth("car").on.len(), 1);
}

#[test]
fn the_mode_holds_through_the_cheapest_hours_until_it_expires() {
    let mut upgraded = Upgraded::until("04:29");
    assert_eq!((upgraded.view("towels").mode, upgraded.truth("towels").switches), (Mode::Off, 0));
    upgraded.rig.run_until(clock("04:31"));
    assert_eq!(upgraded.view("towels").mode, Mode::Auto);
    upgraded.rig.run_until(clock("07:30"));
    upgraded.assert_took("towels", 0.5);
}

#[test]
fn the_finished_job_is_not_repeated_and_the_unfinished_one_gets_its_rest() {
    let upgraded = Upgraded::until("07:30");
    assert_eq!(upgraded.truth("pump").switches, 0);
    upgraded.assert_took("heater", 2.0 * (4.0 - 80.0 / 60.0));
    assert_eq!(upgraded.rig.controller.view(upgraded.rig.clock()).faults, []);
}

#[test]
fn the_car_charges_to_the_target_that_was_asked_for() {
    // The configured target is 80 %, and charging is 90 % efficient.
    Upgraded::until("07:30").assert_took("van", (0.70 - 0.508) * 40.0 / 0.9);
}

#[test]
fn the_tank_is_heated_to_its_target_without_a_second_hygiene_run() {
    let celsius = Upgraded::until("18:00").view("tank").temperature_c.unwrap().0;
    assert!((50.0..55.0).contains(&celsius), "{celsius}");
}

#[test]
fn the_first_plan_has_the_stored_prices_and_the_learned_forecasts() {
    let plan = Upgraded::until("01:22").rig.controller.plan_view().unwrap();
    let slot = |time| plan.slots.iter().find(|slot| slot.start == clock(time)).unwrap();
    for (time, price) in [("02:00", 0.122), ("06:00", 0.25), ("23:00", 0.323)] {
        assert!((slot(time).import_price.0 - price).abs() < 1e-9 && !slot(time).price_estimated, "{:?}", slot(time));
    }
    // The first release planned with these figures. The configured base load is 0.3 kW, and the service said 4 kW.
    for (time, base, pv) in [("11:00", 0.3, 4.0), ("15:00", 0.712, 3.305), ("20:00", 0.712, 0.0)] {
        let slot = slot(time);
        assert!((slot.base_kw.0 - base).abs() < 0.005 && (slot.pv_kw.0 - pv).abs() < 0.005, "{slot:?}");
    }
}

#[test]
fn the_lifetime_totals_are_those_that_the_first_release_printed() {
    let rig = Upgraded::open().rig;
    let lifetime = serde_json::to_value(rig.controller.view(rig.clock()).lifetime).unwrap();
    for (name, value) in fixture_json("ledger.json")["total"].as_object().unwrap() {
        assert_eq!(&lifetime[name], value, "{name}");
    }
}

#[test]
fn the_ledger_keeps_its_old_rows_and_goes_on_without_a_gap() {
    let Upgraded { mut rig, mut store, _folder } = Upgraded::until("07:30");
    let ended = Span::new(ALL_TIME.start, clock("01:15"));
    let imported = |store: &Store| store.rows(ALL_TIME).unwrap().iter().map(|row| row.import_wh).sum::<i64>();
    let (old_rows, old_import) = (store.rows(ended).unwrap(), imported(&store));
    rig.send(Event::Flush);
    store.save(&[], &rig.disk.rows.values().copied().collect::<Vec<Row>>()).unwrap();
    assert_eq!(old_rows.len(), 45);
    assert_eq!(store.rows(ended).unwrap(), old_rows);
    let (booked, truth) = ((imported(&store) - old_import) as f64, rig.home.truth().import.watt_hours());
    assert!((booked - truth).abs() < truth / 100.0, "{booked} Wh were booked of {truth}");
}
