//! One load: its switch, what stands behind the switch, and the people who use it.

use chrono::TimeDelta;
use chrono_tz::Tz;

use super::car::Vehicle;
use super::cycle::Machine;
use super::routine::{Routine, Turn};
use super::tank::Water;
use super::truth::LoadTruth;
use crate::model::device::{Command, Reading};
use crate::model::load::{Load, LoadKind};
use crate::model::time::{Span, Time};
use crate::model::units::{Celsius, Kw, Percent};

/// How an appliance and its users differ from what the configuration says.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Habits {
    /// Nobody starts the machine, moves the car or draws water, except through `Home::act`.
    pub no_routine: bool,
    /// The steps that a cycle really takes.
    pub programme: Option<Vec<(TimeDelta, Kw)>>,
    /// The car's charge when it comes home. By default it lacks one job's energy.
    pub arrival_charge: Option<Percent>,
    /// The tank at the start. By default it is ten degrees below its target.
    pub temperature: Option<Celsius>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Act {
    /// Toggles the switch.
    #[cfg_attr(not(test), expect(dead_code, reason = "only the scenario tests do this"))]
    PressButton,
    /// The programme runs as soon as the machine has power.
    StartMachine,
    PlugIn(Percent),
    Unplug,
    DrawWater {
        litres: f64,
    },
}

#[derive(Clone, Debug)]
enum Body {
    Resistive,
    Tank(Water),
    Machine(Machine),
    Car(Box<Vehicle>),
}

#[derive(Clone, Debug)]
pub struct Appliance {
    pub load: Load,
    pub truth: LoadTruth,
    body: Body,
    routine: Option<Routine>,
    is_on: bool,
    off_at: Option<Time>,
}

impl Appliance {
    pub fn new(load: Load, habits: &Habits, zone: Tz, now: Time) -> Self {
        let routine = Routine::of(&load, zone, now).filter(|_| load.is_fixed() || !habits.no_routine);
        let body = match &load.kind {
            LoadKind::Fixed { .. } | LoadKind::Interruptible { .. } => Body::Resistive,
            LoadKind::Tank(tank) => Body::Tank(Water::new(tank, load.power, habits.temperature)),
            LoadKind::Cycle(cycle) => Body::Machine(Machine::new(cycle, load.power, habits.programme.clone())),
            LoadKind::Car(car) => {
                let comes_and_goes = routine.is_some() || habits.no_routine;
                Body::Car(Box::new(Vehicle::new(car, &load, habits.arrival_charge, comes_and_goes)))
            }
        };
        let is_on = load.cycle().is_some_and(|cycle| cycle.powered_when_idle || cycle.pauses_on_start);
        let mut appliance = Self { load, truth: LoadTruth::default(), body, routine, is_on, off_at: None };
        appliance.follow_routine(now);
        appliance
    }

    pub fn power(&self) -> Kw {
        match &self.body {
            _ if !self.is_on => Kw::ZERO,
            Body::Resistive => self.load.power,
            Body::Tank(water) => water.power(),
            Body::Machine(machine) => machine.power(),
            Body::Car(vehicle) => vehicle.power(),
        }
    }

    /// The part of its power that flows on `phase`.
    pub fn share_on(&self, phase: usize) -> f64 {
        let first = self.load.phase.unwrap_or(0);
        let is_on_it = (first..first + usize::from(self.load.phases)).contains(&phase);
        if is_on_it { 1.0 / f64::from(self.load.phases) } else { 0.0 }
    }

    pub fn next_change(&self, now: Time) -> Option<Time> {
        let wait = match &self.body {
            Body::Tank(water) => water.time_to_click(self.is_on),
            Body::Machine(machine) if self.is_on => machine.time_to_next_step(),
            Body::Car(vehicle) if self.is_on => vehicle.time_to_next_step(),
            _ => None,
        };
        [wait.map(|wait| now + wait), self.off_at, self.routine.as_ref().map(Routine::next_turn)]
            .into_iter()
            .flatten()
            .min()
    }

    /// `step` must end no later than `next_change`.
    pub fn run(&mut self, step: Span) {
        let power = self.power();
        if self.is_on {
            self.truth.book(step, power);
        }
        match &mut self.body {
            Body::Tank(water) => water.run(power, step.length()),
            Body::Machine(machine) if self.is_on => machine.run(step, &mut self.truth),
            Body::Car(vehicle) => vehicle.take(power * step.length()),
            _ => {}
        }
        if self.off_at.is_some_and(|time| time <= step.end) {
            self.switch(false, step.end);
        }
        self.follow_routine(step.end);
    }

    pub fn apply(&mut self, command: Command, now: Time) {
        match command {
            _ if self.load.is_fixed() => {}
            Command::On { current, auto_off } => {
                self.switch(true, now);
                let timer = auto_off.filter(|time| self.load.device.has_auto_off && *time > TimeDelta::zero());
                self.off_at = timer.map(|time| now + time);
                if let (Body::Car(vehicle), Some(current)) = (&mut self.body, current) {
                    vehicle.limit_to(current);
                }
            }
            Command::Off => self.switch(false, now),
            Command::Release => self.off_at = None,
            Command::Query | Command::Battery(_) => {}
        }
    }

    pub fn act(&mut self, act: Act, now: Time) {
        match (act, &mut self.body) {
            (Act::PressButton, _) => self.switch(!self.is_on, now),
            (Act::StartMachine, Body::Machine(machine)) => machine.start(),
            (Act::PlugIn(charge), Body::Car(vehicle)) => vehicle.arrive(charge),
            (Act::Unplug, Body::Car(vehicle)) => {
                self.truth.departures.extend(vehicle.leave().map(|charge| (now, charge)))
            }
            (Act::DrawWater { litres }, Body::Tank(water)) => water.draw(litres),
            _ => {}
        }
    }

    pub fn readings(&self) -> [Option<Reading>; 7] {
        let can = self.load.device;
        let vehicle = if let Body::Car(vehicle) = &self.body { Some(vehicle.as_ref()) } else { None };
        let water = if let Body::Tank(water) = &self.body { Some(water) } else { None };
        let of_car = |able: bool, read: fn(&Vehicle) -> Reading| vehicle.filter(|_| able).map(read);
        [
            can.reports_switch.then_some(Reading::Switch(self.is_on)),
            can.reports_power.then(|| Reading::Power(self.power())),
            of_car(can.reports_charge, |vehicle| Reading::StateOfCharge(vehicle.charge())),
            of_car(can.reports_plugged_in, |vehicle| Reading::PluggedIn(vehicle.is_plugged_in())),
            of_car(can.reports_plugged_in && can.sets_current, |vehicle| Reading::CarFull(vehicle.is_full())),
            of_car(can.reports_switch && can.sets_current, |vehicle| Reading::CurrentLimit(vehicle.current())),
            water.filter(|_| can.reports_temperature).map(|water| Reading::Temperature(water.temperature())),
        ]
    }

    fn switch(&mut self, on: bool, now: Time) {
        self.off_at = None;
        if on == self.is_on {
            return;
        }
        self.is_on = on;
        self.truth.switches += 1;
        if let (Body::Machine(machine), false) = (&self.body, on) {
            self.truth.cuts.extend(machine.progress().map(|progress| (now, progress)));
        }
    }

    fn follow_routine(&mut self, now: Time) {
        while let Some(turn) = self.routine.as_mut().and_then(|routine| routine.turn_due(&self.load, now)) {
            match (&self.body, turn) {
                (Body::Resistive, _) => self.switch(turn == Turn::Begin, now),
                (Body::Tank(water), _) => self.act(Act::DrawWater { litres: water.usual_draw() }, now),
                (Body::Machine(_), Turn::Begin) => self.act(Act::StartMachine, now),
                (Body::Machine(_), Turn::End) => {}
                (Body::Car(vehicle), Turn::Begin) => self.act(Act::PlugIn(vehicle.arrival_charge), now),
                (Body::Car(_), Turn::End) => self.act(Act::Unplug, now),
            }
        }
    }
}

#[cfg(test)]
impl Appliance {
    pub fn is_on(&self) -> bool {
        self.is_on
    }

    /// How far a machine is into its programme.
    pub fn progress(&self) -> Option<TimeDelta> {
        if let Body::Machine(machine) = &self.body { machine.progress() } else { None }
    }

    /// The charge of a car that is plugged in.
    pub fn charge(&self) -> Option<Percent> {
        let Body::Car(vehicle) = &self.body else { return None };
        vehicle.is_plugged_in().then(|| vehicle.charge())
    }

    pub fn temperature(&self) -> Option<Celsius> {
        if let Body::Tank(water) = &self.body { Some(water.temperature()) } else { None }
    }
}
