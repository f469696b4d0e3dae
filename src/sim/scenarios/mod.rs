//! The controller in a simulated home, for days at a time. Day 0 is Monday, 1 June 2026, in Vienna.

mod battery;
mod car;
mod clouds;
mod cycles;
mod devices;
mod disobedience;
mod faults;
mod fuse;
mod hot_water;
mod meters;
mod needs;
mod neighbours;
mod pace;
mod plans;
mod random;
mod real_devices;
mod reloads;
mod slow;
mod stalled;
mod sun;
mod surprises;
mod time;

use chrono::{NaiveDate, TimeDelta};
use chrono_tz::Tz;

use super::home::{Act, Habits, Home, HomeSpec, LoadTruth};
use super::rig::Rig;
use crate::config::Config;
use crate::control::view::LoadView;
use crate::control::{Action, Controller, Ending, Event, LoadRequest, Refusal, Request};
use crate::ledger::{Grouping, ReportBuilder, Totals};
use crate::model::calendar::resolve;
use crate::model::device::{BatteryMode, Command, Reading, Subject};
use crate::model::series::{Point, Series};
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::{Celsius, Kw, Kwh, Percent};

const VIENNA: Tz = Tz::Europe__Vienna;

/// Cheapest from 02:00 to 05:00, and next cheapest for the hour after.
const NIGHT_TARIFF: &str = "[tariff.import]\nsource = 'time-of-use'\nprice = 0.3\n\
    periods = [{ window = '02:00-05:00', price = 0.1 }, { window = '05:00-06:00', price = 0.15 }]\n";
const MARKET_TARIFF: &str = "[tariff.import]\nsource = 'awattar'\narea = 'AT'\n";
const METER: &str =
    "[meter.grid]\npower = { topic = 'p' }\nimport_energy = { topic = 'i' }\nexport_energy = { topic = 'e' }\n";
const SOLAR: &str = "[tariff.export]\nsource = 'flat'\nprice = 0.05\n[pv]\nsource = 'solcast'\nsite = 's'\napi_key = 'k'\n\
    [meter.pv]\npower = { topic = 'pv' }\n";

/// Each ends with its load's table, so that a test can add keys.
const BOILER: &str = "[loads.boiler]\nkind = 'interruptible'\npower_kw = 2.4\nrun = '3h'\nwindow = '22:00-07:00'\n\
    device = { type = 'tasmota', topic = 'boiler' }\n";
const DISHWASHER: &str = "[loads.dishwasher]\nkind = 'uninterruptible'\npower_kw = 1.2\nrun = '2h'\nwindow = '20:00-07:00'\n\
    device = { type = 'tasmota', topic = 'dishwasher' }\n";
const PLAIN_CAR: &str = "[loads.car]\nkind = 'ev'\npower_kw = 11\nenergy_kwh = 22\nwindow = '18:00-07:00'\n\
    device = { type = 'mqtt', command_topic = 'car/set', state_topic = 'car/state' }\n";
const SMART_CAR: &str = "[loads.car]\nkind = 'ev'\npower_kw = 11\ncapacity_kwh = 54\ndeparture = '07:00'\n\
    soc = { topic = 'soc' }\ndevice = { type = 'go-e', topic = 'go-eCharger/1' }\n";

fn limited(kilowatts: f64) -> String {
    format!("[home]\ntimezone = 'Europe/Vienna'\nimport_limit_kw = {kilowatts}\n")
}

fn unmeasured(load: &str) -> String {
    load.replace("type = 'tasmota',", "type = 'tasmota', measures_power = false,")
}

fn day(number: i64, time: &str) -> Time {
    let date = NaiveDate::from_ymd_opt(2026, 6, 1).unwrap() + TimeDelta::days(number);
    resolve(VIENNA, date.and_time(time.parse().unwrap()))
}

fn minutes(count: i64) -> TimeDelta {
    TimeDelta::minutes(count)
}

fn plugged_in_at(parts: &[&str], time: Time, charge: f64) -> Scene {
    let mut scene = Scene::by_hand(parts, time - minutes(60), "car");
    scene.until(time).act("car", Act::PlugIn(Percent(charge)));
    scene
}

fn charge_at(scene: &mut Scene, time: Time) -> f64 {
    scene.until(time).act("car", Act::Unplug).truth("car").departures.last().unwrap().1.0
}

const TANK: &str = "[loads.boiler]\nkind = 'interruptible'\npower_kw = 2.4\nwindow = '22:00-07:00'\ntank_litres = 200\n\
    temperature = { topic = 't' }\ndevice = { type = 'tasmota', topic = 'boiler' }\n";

fn tank(more: &str, temperature: f64, no_routine: bool) -> Scene {
    let habits = Habits { temperature: Some(Celsius(temperature)), no_routine, ..Habits::default() };
    Scene::with(&[NIGHT_TARIFF, TANK, more], day(0, "21:00:00"), |home| {
        drop(home.habits.insert("boiler".into(), habits))
    })
}

fn with_programme(parts: &[&str], steps: &[(i64, f64)], no_routine: bool) -> Scene {
    let programme = Some(steps.iter().map(|(length, power)| (minutes(*length), Kw(*power))).collect());
    let habits = Habits { programme, no_routine, ..Habits::default() };
    Scene::with(parts, day(0, "17:00:00"), |home| drop(home.habits.insert("dishwasher".into(), habits)))
}

fn seconds(count: i64) -> TimeDelta {
    TimeDelta::seconds(count)
}

fn load(id: &str) -> Subject {
    Subject::Load(id.into())
}

fn steady<T: Copy>(start: Time, end: Time, value: T) -> Series<T> {
    SlotLength::Quarter.slots_over(Span::new(start, end)).map(|slot| Point::new(slot, value)).collect()
}

#[track_caller]
fn assert_near(value: f64, expected: f64, within: f64) {
    assert!((value - expected).abs() <= within, "{value} is not within {within} of {expected}");
}

impl Rig {
    fn request(&mut self, request: Request) -> Result<(), Refusal> {
        let (outcome, actions) = self.controller.request(self.clock(), request);
        self.carry_out(actions);
        outcome
    }
}

struct Scene {
    rig: Rig,
    config: Config,
}

impl Scene {
    fn new(parts: &[&str], start: Time) -> Self {
        Self::with(parts, start, |_| {})
    }

    fn with(parts: &[&str], start: Time, adjust: impl FnOnce(&mut HomeSpec)) -> Self {
        let mut scene = Self::unconnected(parts, start, adjust);
        scene.rig.connect();
        scene
    }

    /// Nobody uses the load but the test.
    fn by_hand(parts: &[&str], start: Time, load: &str) -> Self {
        Self::with(parts, start, |home| {
            drop(home.habits.insert(load.into(), Habits { no_routine: true, ..Habits::default() }))
        })
    }

    fn unconnected(parts: &[&str], start: Time, adjust: impl FnOnce(&mut HomeSpec)) -> Self {
        let mut config = Config::example(&parts.join("\n"));
        if !parts.iter().any(|part| part.contains("effort")) {
            config.planning.effort = 0.05;
        }
        let settings = config.settings();
        let mut home = HomeSpec {
            zone: settings.zone,
            loads: settings.loads.clone(),
            battery: settings.battery.map(|battery| (battery, Percent(10.0))),
            metering: settings.metering,
            mains: settings.fuse.mains,
            base: [Point::new(Span::starting(start, TimeDelta::days(400)), Kw(0.3))].into_iter().collect(),
            ..HomeSpec::default()
        };
        adjust(&mut home);
        Self { rig: Rig::new(settings, Home::new(home, start)), config }
    }

    fn now(&self) -> Time {
        self.rig.home.now()
    }

    fn until(&mut self, time: Time) -> &mut Self {
        self.rig.run_until(time);
        self
    }

    fn pass(&mut self, time: TimeDelta) -> &mut Self {
        self.until(self.now() + time)
    }

    fn ask(&mut self, load: &str, request: LoadRequest) -> &mut Self {
        self.rig.request(Request::Load(load.into(), request)).unwrap();
        self
    }

    fn act(&mut self, load: &str, act: Act) -> &mut Self {
        self.rig.home.act(&load.into(), act);
        self.pass(TimeDelta::zero())
    }

    fn hear(&mut self, subject: Subject, reading: Reading) {
        self.rig.send(Event::Readings { readings: vec![(subject, reading)], retained: false });
    }

    fn link(&mut self, up: bool) -> &mut Self {
        if up {
            self.rig.connect();
        } else {
            self.rig.link_up = false;
            self.rig.send(Event::Reachable(self.config.settings().subjects(), false));
        }
        self
    }

    /// Like `kill -9`: all that was not saved is gone, and the home goes on alone for `downtime`.
    fn crash(&mut self, downtime: TimeDelta) -> &mut Self {
        self.rig.home.advance(self.now() + downtime);
        self.rig.controller = Controller::new(self.config.settings(), self.rig.disk.recall(), self.rig.clock());
        self.rig.link_up = false;
        self.rig.send(Event::Wake);
        self.link(true)
    }

    fn shut_down(&mut self) -> &mut Self {
        let actions = self.rig.controller.handle(self.rig.clock(), Event::Shutdown);
        self.rig.link_up = false;
        for action in actions {
            match action {
                Action::Send(subject, command) => {
                    self.rig.home.apply(&subject, command);
                    self.rig.journal.commands.push((self.now(), subject, command));
                }
                other => self.rig.carry_out(vec![other]),
            }
        }
        self
    }

    fn set_clock(&mut self, by: TimeDelta) -> &mut Self {
        self.rig.clock_error += by;
        self.rig.send(Event::ClockJumped(by));
        self
    }

    fn truth(&self, load: &str) -> &LoadTruth {
        self.rig.home.load_truth(&load.into()).unwrap()
    }

    /// When the load's switch was on, to the nearest minute of local time.
    fn runs(&self, load: &str) -> Vec<String> {
        let clock = |time: Time| (time + TimeDelta::seconds(30)).with_timezone(&self.config.home.zone).format("%H:%M");
        self.truth(load).on.iter().map(|span| format!("{}-{}", clock(span.start), clock(span.end))).collect()
    }

    fn minutes_on(&self, load: &str, within: Span) -> f64 {
        self.truth(load).on.iter().map(|span| span.overlap(within).as_seconds_f64() / 60.0).sum()
    }

    fn is_on(&self, load: &str) -> bool {
        self.rig.home.readings().contains(&(Subject::Load(load.into()), Reading::Switch(true)))
    }

    fn commands(&self, load: &str) -> Vec<(Time, Command)> {
        let to_load = self.rig.journal.commands.iter().filter(|(_, subject, _)| *subject == Subject::Load(load.into()));
        to_load.map(|(time, _, command)| (*time, *command)).filter(|(_, command)| *command != Command::Query).collect()
    }

    fn view(&self, load: &str) -> LoadView {
        self.rig.controller.view(self.rig.clock()).loads.into_iter().find(|view| view.id.as_str() == load).unwrap()
    }

    fn faults(&self) -> String {
        let faults = self.rig.controller.view(self.rig.clock()).faults;
        faults.into_iter().map(|fault| fault.message).collect::<Vec<_>>().join("\n")
    }

    fn codes(&self) -> Vec<String> {
        self.rig.controller.faults(self.rig.clock()).into_iter().map(|fault| fault.code).collect()
    }

    /// Each mode that the battery was put in, in order.
    fn battery_modes(&self) -> Vec<BatteryMode> {
        let mode = |(.., command): &(_, _, Command)| {
            if let Command::Battery(order) = command { Some(order.mode) } else { None }
        };
        let mut modes: Vec<_> = self.rig.journal.commands.iter().filter_map(mode).collect();
        modes.dedup();
        modes
    }

    fn endings(&self, ending: Ending) -> usize {
        self.rig.journal.jobs.iter().filter(|job| job.ending == ending).count()
    }

    fn ledger(&mut self) -> Totals {
        self.rig.send(Event::Flush);
        let mut report = ReportBuilder::new(self.config.home.zone, "EUR", Grouping::Day);
        self.rig.disk.rows.values().for_each(|row| report.add(row));
        report.finish().total
    }
}
