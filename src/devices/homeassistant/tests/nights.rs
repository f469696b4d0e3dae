//! The real controller, joined to the real bindings for a night that starts at 20:00.

use chrono::TimeDelta;

use super::presets::{bench, make, registry};
use super::*;
use crate::control::{Action, Controller, Event, LoadRequest, Recalled, Request};
use crate::model::time::Time;
use crate::model::units::Kwh;

const TARIFF: &str =
    "[tariff.import]\nsource = 'time-of-use'\nprice = 0.4\nperiods = [{ window = '01:00-06:00', price = 0.1 }]\n";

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

    /// Each switch, select and number shows its call at once.
    fn tell(&mut self, event: Event) {
        for action in self.controller.handle(self.now, event) {
            match action {
                Action::Plan(input) => self.tell(Event::Planned(Box::new(input.solve(Default::default())))),
                Action::Send(Subject::Load(_), command) => {
                    for call in self.bench.command(command) {
                        match call.splitn(3, ' ').collect::<Vec<_>>()[..] {
                            [_, entity, value] if entity.contains('.') => self.bench.set(entity, value),
                            [service, entity] => self.bench.set(entity, service.trim_start_matches("turn_")),
                            _ => &mut self.bench,
                        };
                        self.calls.push(call);
                    }
                }
                _ => {}
            }
        }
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
        let request = Request::Load("it".into(), LoadRequest::FastCharge(Some(Kwh(40.0))));
        night.controller.request(night.now, request).0.unwrap();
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
