//! The real controller, joined to the real bindings for a night that starts at 20:00.

use chrono::TimeDelta;

use super::presets::{bench, make, registry};
use super::*;
use crate::control::{Action, Controller, Event, LoadRequest, Mode, Recalled, Request};
use crate::model::time::Time;
use crate::model::units::Kwh;

const TARIFF: &str =
    "[tariff.import]\nsource = 'time-of-use'\nprice = 0.4\nperiods = [{ window = '01:00-06:00', price = 0.1 }]\n";
const GRID: &str = "[home]\ntimezone = 'Europe/Vienna'\noverload_grace = '30s'\nimport_limit_kw = 13\n[meter.grid]\npower.entity = 'sensor.grid'\n";

struct Night {
    bench: Bench,
    controller: Controller,
    now: Time,
    calls: Vec<String>,
}

impl Night {
    fn new(text: &str, bench: Bench) -> Self {
        let now = "2026-01-12T19:00:00Z".parse().unwrap();
        let settings = Config::example(&format!("{text}\n{SERVER}")).settings();
        let subjects = settings.subjects();
        let controller = Controller::new(settings, Recalled::default(), now);
        let mut night = Self { bench, controller, now, calls: Vec::new() };
        night.tell(Event::Reachable(subjects, true));
        night.report();
        night.tell(Event::SourcesTried);
        night
    }

    fn of_car(preset: &str) -> Self {
        let text =
            format!("{TARIFF}{}window = '18:00-07:00'", car(&format!("preset = '{preset}'")).replace("= 9", "= 30"));
        Self::new(&text, bench(&text, &make(preset), &registry(&make(preset))))
    }

    fn tell(&mut self, event: Event) {
        let actions = self.controller.handle(self.now, event);
        self.act(actions);
    }

    fn ask(&mut self, request: LoadRequest) {
        let (outcome, actions) = self.controller.request(self.now, Request::Load("it".into(), request));
        outcome.unwrap();
        self.act(actions);
    }

    fn act(&mut self, actions: Vec<Action>) {
        for action in actions {
            match action {
                Action::Plan(input) => self.tell(Event::Planned(Box::new(input.solve(Default::default())))),
                Action::Send(Subject::Load(_) | Subject::Battery, command) => {
                    let calls = self.bench.command(command);
                    self.show(calls);
                }
                _ => {}
            }
        }
    }

    /// Each switch, select and number shows its call at once, unless that fails.
    fn show(&mut self, calls: Vec<String>) {
        for call in calls {
            match call.splitn(3, ' ').collect::<Vec<_>>()[..] {
                _ if self.bench.fails => &mut self.bench,
                [_, entity, value] if entity.contains('.') => self.bench.set(entity, value),
                [service, entity] => self.bench.set(entity, service.trim_start_matches("turn_")),
                _ => &mut self.bench,
            };
            self.calls.push(call);
        }
    }

    fn reconnect(&mut self) {
        let subjects = self.controller.settings().subjects();
        self.tell(Event::Reachable(subjects.clone(), false));
        self.bench.bindings.start_afresh();
        self.tell(Event::Reachable(subjects, true));
        self.report();
    }

    fn report(&mut self) {
        let view = View { states: &self.bench.states, degrees: "°C" };
        let report = self.bench.bindings.report(view, &|_| false, self.bench.now);
        for (readings, retained) in [(report.fresh, false), (report.standing, true)] {
            if !readings.is_empty() {
                self.tell(Event::Readings { readings, retained });
            }
        }
    }

    /// `world` acts every ten seconds.
    fn pass(&mut self, minutes: u32, mut world: impl FnMut(&mut Bench)) {
        for _ in 0..minutes * 6 {
            self.now += TimeDelta::seconds(10);
            world(self.bench.pass(10));
            let calls = self.bench.recheck();
            self.show(calls);
            self.report();
            if self.now >= self.controller.wake() {
                self.tell(Event::Wake);
            }
        }
    }

    fn faults(&self) -> Vec<String> {
        self.controller.faults(self.now).into_iter().map(|fault| fault.code.to_string()).collect()
    }

    fn starts(&self, action: &str) -> usize {
        self.calls.iter().filter(|call| call.starts_with(action)).count()
    }
}

fn shows(bench: &Bench, id: &str, state: &str) -> bool {
    bench.states.get(id).unwrap().value == state
}

/// A real meter never shows the same twice.
fn meter(bench: &mut Bench, power: f64) {
    let noise = if shows(bench, "sensor.grid", &power.to_string()) { 0.001 } else { 0.0 };
    bench.set("sensor.grid", &(power + noise).to_string());
}

#[test]
fn a_car_that_is_full_early_is_left_in_peace() {
    for (preset, name, watts, [paused, charging, full], switch_when_full) in [
        ("teslemetry", "blue", "11", ["stopped", "charging", "complete"], "off"),
        ("zaptec", "drive", "11000", ["connected_finished", "connected_charging", "connected_finished"], "unavailable"),
    ] {
        let [switch, power, status] = [("switch", "go"), ("sensor", "draw"), ("sensor", "doing")]
            .map(|(domain, key)| format!("{domain}.{name}_{key}"));
        let (mut night, mut charged) = (Night::of_car(preset), 0.0);
        night.pass(14 * 60, |bench| {
            let is_full = charged >= 7.5;
            let is_on = !is_full && shows(bench, &switch, "on");
            charged += if is_on { 11.0 / 360.0 } else { 0.0 };
            bench.set(&power, if is_on { watts } else { "0" }).set(&status, if is_on { charging } else { paused });
            if is_full {
                bench.set(&status, full).set(&switch, switch_when_full).set("sensor.blue_level", "80");
            }
        });
        assert_eq!((night.starts("turn_on"), night.faults()), (1, vec![]), "{preset}: {:?}", night.calls);
    }
}

#[test]
fn a_chargers_cloud_that_is_away_for_a_moment_does_not_end_a_fast_charge() {
    for (preset, status, usual, away) in [
        ("easee", "sensor.carport_doing", "charging", "offline"),
        ("wallbox", "sensor.garage_doing", "Charging", "Disconnected"),
    ] {
        let mut night = Night::of_car(preset);
        night.ask(LoadRequest::FastCharge(Some(Kwh(40.0))));
        night.pass(20, |_| {});
        night.pass(2, |bench| _ = bench.set(status, away));
        assert!(night.faults().contains(&"device_offline".to_owned()), "{preset}");
        night.pass(10, |bench| _ = bench.set(status, usual));
        assert!(night.controller.view(night.now).loads[0].car.as_ref().unwrap().fast_charge.is_some(), "{preset}");
    }
}

#[test]
fn a_script_that_fails_heats_nothing_and_is_tried_until_it_works() {
    let device = "device = { type = 'homeassistant', on = 'script.heat', off = 'script.stop' }";
    let text = format!("{TARIFF}{}", heater(&format!("window = '22:00-07:00'\n{device}")));
    let mut bench = Bench::new(&text);
    bench.set("script.heat", "off").set("script.stop", "off");
    let mut night = Night::new(&text, bench);
    night.pass(60, |_| {});
    night.pass(6 * 60, |bench| bench.fails = true);
    let done = |night: &Night| night.controller.view(night.now).loads[0].job.as_ref().map(|job| job.done_percent.0);
    assert!(
        done(&night) < Some(5.0) && (3..15).contains(&night.starts("heat")),
        "{:?} {:?}",
        done(&night),
        night.calls
    );
    night.calls.clear();
    night.pass(4 * 60 + 10, |bench| bench.fails = false);
    assert!(night.starts("heat") > 0 && night.faults().is_empty(), "{:?} {:?}", night.faults(), night.calls);
}

#[test]
fn a_load_comes_back_online_when_a_reload_mends_its_entity() {
    let text = |state| {
        heater(&format!("device = {{ type = 'homeassistant', entity = 'switch.it', state.entity = '{state}' }}"))
    };
    let mut bench = Bench::new(&text("switch.typo"));
    bench.set("switch.it", "off");
    let mut night = Night::new(&text("switch.typo"), bench);
    assert_eq!(night.faults(), ["device_offline"]);
    let old = std::mem::replace(&mut night.bench.bindings, Bench::new(&text("switch.it")).bindings);
    night.bench.bindings.continue_from(old);
    night.report();
    assert_eq!(night.faults(), [""; 0]);
}

#[test]
fn a_current_that_no_entity_shows_is_sent_again_after_a_failure_and_after_a_restart() {
    let mut night = Night::of_car("easee");
    night.bench.fails = true;
    night.ask(LoadRequest::FastCharge(Some(Kwh(40.0))));
    night.calls.clear();
    night.pass(30, |bench| bench.fails = false);
    assert_eq!(night.calls, ["set_charger_dynamic_limit 16 d1"]);
    night.reconnect();
    night.pass(30, |_| {});
    assert_eq!(night.calls, ["set_charger_dynamic_limit 16 d1"; 2]);
}

#[test]
fn a_chargers_release_that_fails_is_tried_again_but_not_for_ever() {
    for (failing_minutes, tries) in [(1, 2), (24 * 60, 6)] {
        let mut night = Night::of_car("zappi");
        night.pass(20, |_| {});
        night.calls.clear();
        night.bench.fails = true;
        night.ask(LoadRequest::Mode(Mode::HandsOff, None));
        night.pass(failing_minutes, |_| {});
        night.pass(60, |bench| bench.fails = false);
        assert_eq!(night.calls.iter().filter(|call| call.ends_with("Fast")).count(), tries, "{:?}", night.calls);
    }
}

#[test]
fn a_tesla_that_is_released_on_the_road_gets_its_release_at_home() {
    let (mut night, make) = (Night::of_car("teslemetry"), make("teslemetry"));
    let place = make["expect"]["device_tracker.location"].as_str().unwrap();
    night.pass(20, |_| {});
    night.pass(20, |bench| _ = bench.set(place, "not_home"));
    night.calls.clear();
    night.ask(LoadRequest::Mode(Mode::HandsOff, None));
    night.pass(60, |_| {});
    assert_eq!(night.calls, [""; 0]);
    night.pass(60, |bench| _ = bench.set(place, "home"));
    assert_eq!(night.starts("turn_on"), 1, "{:?}", night.calls);
}

#[test]
fn the_contracts_charger_follows_a_fast_charge_at_once_and_is_turned_down_on_an_overload() {
    let device = car("entity = 'switch.it', current = 'number.amps'");
    let text = format!("{TARIFF}{device}window = '18:00-07:00'\n{GRID}");
    let mut bench = Bench::new(&text);
    bench.set("switch.it", "off").set("number.amps", "6").measure("sensor.grid", "0.3", "kW");
    let mut night = Night::new(&text, bench);
    let house = |base: f64| {
        move |bench: &mut Bench| {
            let amps: f64 = bench.states.get("number.amps").unwrap().value.parse().unwrap();
            let car = if shows(bench, "switch.it", "on") { amps * 0.69 } else { 0.0 };
            meter(bench, base + car);
        }
    };
    night.pass(5, house(0.3));
    night.ask(LoadRequest::FastCharge(Some(Kwh(40.0))));
    assert_eq!(night.calls, ["set_value number.amps 16", "turn_on switch.it"]);
    night.pass(5, house(0.3));
    night.pass(1, house(6.0));
    assert_eq!(night.calls[2..], ["set_value number.amps 10"]);
}

#[test]
fn a_stop_that_a_script_misses_is_repeated_while_the_fuse_is_overloaded() {
    let device = "device = { type = 'homeassistant', on = 'script.heat', off = 'script.stop' }";
    let text = format!("{TARIFF}{}{GRID}", heater(&format!("window = '22:00-07:00'\n{device}")));
    let mut bench = Bench::new(&text);
    bench.set("script.heat", "off").set("script.stop", "off").measure("sensor.grid", "0.3", "kW");
    let mut night = Night::new(&text, bench);
    night.pass(90, |bench| meter(bench, 0.3));
    assert_eq!(night.starts("stop"), 1);
    night.ask(LoadRequest::RunNow);
    night.pass(5, |bench| meter(bench, 2.3));
    night.calls.clear();
    night.pass(3, |bench| meter(bench, 15.0));
    assert!(night.starts("stop") > 1, "{:?}", night.calls);
}

#[test]
fn a_slow_battery_stops_exporting_at_its_reserve() {
    let sale =
        "[tariff.export]\nsource = 'time-of-use'\nprice = 0.0\nperiods = [{ window = '20:00-21:00', price = 0.39 }]\n";
    let keys = "export = true\nreserve_percent = 30\ndevice = { type = 'homeassistant', preset = 'foxess' }";
    let (text, make) = (format!("{}{sale}{}", TARIFF.replace("01:00", "21:00"), battery(keys)), make("foxess"));
    let [level, mode] = ["sensor.battery_soc", "select.work_mode"].map(|role| make["expect"][role].as_str().unwrap());
    let mut bench = bench(&text, &make, &registry(&make));
    bench.set(level, "60");
    let mut night = Night::new(&text, bench);
    night.pass(20, |_| {});
    assert!(shows(&night.bench, mode, "Force Discharge"), "{:?}", night.calls);
    night.pass(2, |bench| _ = bench.set(level, "29"));
    assert!(shows(&night.bench, mode, "Self Use"), "{:?}", night.calls);
}

#[test]
fn a_tesla_that_is_polled_every_ten_minutes_is_charged_in_time_with_few_calls() {
    let (mut night, make) = (Night::of_car("tesla-fleet"), make("tesla-fleet"));
    let [switch, amps, power, status, level] = [
        "switch.charge_state_charging_state",
        "number.charge_state_charge_current_request",
        "sensor.charge_state_charger_power",
        "sensor.charge_state_charging_state",
        "sensor.charge_state_battery_level",
    ]
    .map(|role| make["expect"][role].as_str().unwrap());
    let (mut charged, mut ticks) = (0.0, 0);
    night.pass(11 * 60, |bench| {
        let is_on = shows(bench, switch, "on");
        let draw = if is_on { bench.states.get(amps).unwrap().value.parse::<f64>().unwrap() * 0.69 } else { 0.0 };
        (charged, ticks) = (charged + draw / 360.0, ticks + 1);
        if ticks % 60 == 1 {
            bench.set(power, &draw.to_string()).set(level, &(20.0 + charged).to_string());
            bench.set(status, if is_on { "charging" } else { "stopped" });
        }
    });
    assert!((30.0..36.0).contains(&charged) && night.calls.len() < 10, "{charged} {:?}", night.calls);
    assert_eq!(night.faults(), [""; 0]);
}
