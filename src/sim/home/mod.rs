//! The physics of a home, on a time that is passed in. Every power is a step, so energy is integrated exactly.

mod appliance;
mod battery;
mod car;
mod cycle;
mod routine;
mod tank;
mod truth;

#[cfg(test)]
pub mod examples;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use chrono::TimeDelta;
use chrono_tz::Tz;

#[cfg(test)]
pub use appliance::Act;
pub use appliance::{Appliance, Habits};
use battery::HomeBattery;
pub use routine::CAR_AT_HOME;
pub use truth::{LoadTruth, Truth};

use crate::model::device::{Command, LoadId, Metering, Reading, Subject};
use crate::model::load::{Battery, Load};
use crate::model::mains::Mains;
use crate::model::series::Series;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh, Percent};

/// No real meter starts at zero.
const COUNTERS_AT_START: Kwh = Kwh(1000.0);

#[derive(Clone, Debug, Default)]
pub struct HomeSpec {
    pub zone: Tz,
    pub loads: Vec<Load>,
    /// A load that is not named has `Habits::default()`.
    pub habits: BTreeMap<LoadId, Habits>,
    /// With its charge at the start.
    pub battery: Option<(Battery, Percent)>,
    pub metering: Metering,
    pub mains: Mains,
    pub reports_phases: bool,
    /// A gap in either series counts as zero.
    pub base: Series<Kw>,
    pub pv: Series<Kw>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(test), expect(dead_code, reason = "only the scenario tests do this"))]
pub enum Fault {
    /// It still reports.
    IgnoresCommands,
    /// It takes no commands, and reports only that it is offline.
    Offline,
    /// Like `Offline`, with no word of it.
    Silent,
}

#[derive(Clone, Debug)]
pub struct Home {
    /// Both series may be replaced or extended at any time.
    pub base: Series<Kw>,
    pub pv: Series<Kw>,
    now: Time,
    appliances: Vec<Appliance>,
    battery: Option<HomeBattery>,
    /// Its power, on the first phase, and when it switches off.
    kettle: Option<(Kw, Time)>,
    metering: Metering,
    mains: Mains,
    reports_phases: bool,
    /// A subject stays here, with no fault, once it has recovered.
    faults: BTreeMap<Subject, Option<Fault>>,
    truth: Truth,
}

/// The powers of one moment.
#[derive(Clone, Copy, Debug)]
pub struct Flows {
    pub pv: Kw,
    pub battery: Kw,
    pub grid: Kw,
}

/// A threshold is passed, not just touched, so that rounding cannot leave the simulation short of it.
fn just_after(wait: TimeDelta) -> TimeDelta {
    wait.max(TimeDelta::zero()) + TimeDelta::milliseconds(1)
}

fn next_step(series: &Series<Kw>, now: Time) -> Option<Time> {
    let point = series.points().get(series.points().partition_point(|point| point.end <= now))?;
    Some(if point.start > now { point.start } else { point.end })
}

impl Home {
    pub fn new(mut spec: HomeSpec, start: Time) -> Self {
        let appliance = |load: Load| {
            let habits = spec.habits.remove(&load.id).unwrap_or_default();
            Appliance::new(load, &habits, spec.zone, start)
        };
        Self {
            appliances: spec.loads.into_iter().map(appliance).collect(),
            base: spec.base,
            pv: spec.pv,
            now: start,
            battery: spec.battery.map(|(battery, charge)| HomeBattery::new(battery, charge)),
            kettle: None,
            metering: spec.metering,
            mains: spec.mains,
            reports_phases: spec.reports_phases,
            faults: BTreeMap::new(),
            truth: Truth::default(),
        }
    }

    pub fn now(&self) -> Time {
        self.now
    }

    /// A time in the past changes nothing.
    pub fn advance(&mut self, to: Time) {
        while self.now < to {
            let flows = self.flows();
            let step = Span::new(self.now, self.next_change_at(flows).map_or(to, |change| change.min(to)));
            self.truth.book(flows.grid, flows.pv, flows.battery, step.length());
            self.battery.iter_mut().for_each(|battery| battery.run(flows.battery, step.length()));
            self.appliances.iter_mut().for_each(|appliance| appliance.run(step));
            self.kettle = self.kettle.filter(|(_, until)| *until > step.end);
            self.now = step.end;
        }
    }

    /// The next time at which a power may change, or a person act, without a command. It is always after `now`.
    pub fn next_change(&self) -> Option<Time> {
        self.next_change_at(self.flows())
    }

    fn next_change_at(&self, flows: Flows) -> Option<Time> {
        let battery = self.battery.as_ref().and_then(|battery| battery.time_to_limit(flows.battery));
        let others = [
            next_step(&self.base, self.now),
            next_step(&self.pv, self.now),
            self.kettle.map(|(_, until)| until),
            battery.map(|wait| self.now + wait),
        ];
        self.appliances.iter().map(|appliance| appliance.next_change(self.now)).chain(others).flatten().min()
    }

    pub fn apply(&mut self, subject: &Subject, command: Command) {
        if self.fault(subject).is_some() {
            return;
        }
        let now = self.now;
        match subject {
            Subject::Load(id) => self.appliance(id).into_iter().for_each(|appliance| appliance.apply(command, now)),
            Subject::Battery => self.battery.iter_mut().for_each(|battery| battery.apply(command)),
            Subject::Grid | Subject::Pv => {}
        }
    }

    /// Something that a person does. It works whatever the device's fault.
    #[cfg(test)]
    pub fn act(&mut self, id: &LoadId, act: Act) {
        let now = self.now;
        self.appliance(id).into_iter().for_each(|appliance| appliance.act(act, now));
    }

    #[cfg(test)]
    pub fn switch_on_kettle(&mut self, power: Kw, time: TimeDelta) {
        self.kettle = (time > TimeDelta::zero()).then(|| (power, self.now + time));
    }

    #[cfg(test)]
    pub fn set_fault(&mut self, subject: Subject, fault: Option<Fault>) {
        self.faults.insert(subject, fault);
    }

    /// What the devices and meters would report now.
    pub fn readings(&self) -> Vec<(Subject, Reading)> {
        let mut readings = Vec::new();
        for appliance in &self.appliances {
            self.report(Subject::Load(appliance.load.id.clone()), appliance.readings(), &mut readings);
        }
        let (flows, meters) = (self.flows(), self.metering);
        let grid = [
            meters.grid_power.then_some(Reading::Power(flows.grid)),
            meters.import_counter.then_some(Reading::Counter(COUNTERS_AT_START + self.truth.import)),
            meters.export_counter.then_some(Reading::ExportCounter(COUNTERS_AT_START + self.truth.export)),
        ];
        let phases = (0..self.mains.phases.into()).map(|phase| {
            let current = || self.mains.current(self.phase_power(phase, flows.grid));
            self.reports_phases.then(|| Reading::PhaseCurrent { phase, current: current() })
        });
        self.report(Subject::Grid, grid.into_iter().chain(phases), &mut readings);
        let pv = [
            meters.pv_power.then_some(Reading::Power(flows.pv)),
            meters.pv_counter.then_some(Reading::Counter(COUNTERS_AT_START + self.truth.pv)),
        ];
        self.report(Subject::Pv, pv, &mut readings);
        if let Some(battery) = &self.battery {
            let own = [Reading::StateOfCharge(battery.charge()), Reading::Power(flows.battery)];
            self.report(Subject::Battery, own.map(Some), &mut readings);
        }
        readings
    }

    pub fn truth(&self) -> &Truth {
        &self.truth
    }

    pub fn battery_charge(&self) -> Option<Percent> {
        self.battery.as_ref().map(HomeBattery::charge)
    }

    /// Empties the loads' lists of what happened when, which would grow without end. Totals stay.
    pub fn forget_past(&mut self) {
        for truth in self.appliances.iter_mut().map(|appliance| &mut appliance.truth) {
            *truth = LoadTruth { energy: truth.energy, switches: truth.switches, ..LoadTruth::default() };
        }
    }

    #[cfg(test)]
    pub fn appliances(&self) -> &[Appliance] {
        &self.appliances
    }

    pub fn load_truth(&self, id: &LoadId) -> Option<&LoadTruth> {
        self.appliances.iter().find(|appliance| appliance.load.id == *id).map(|appliance| &appliance.truth)
    }

    fn report(
        &self,
        subject: Subject,
        own: impl IntoIterator<Item = Option<Reading>>,
        all: &mut Vec<(Subject, Reading)>,
    ) {
        match self.faults.get(&subject) {
            Some(Some(Fault::Silent)) => {}
            Some(Some(Fault::Offline)) => all.push((subject, Reading::Online(false))),
            known => {
                let back_online = known.map(|_| Reading::Online(true));
                all.extend([back_online].into_iter().chain(own).flatten().map(|reading| (subject.clone(), reading)));
            }
        }
    }

    pub fn flows(&self) -> Flows {
        let pv = self.pv.at(self.now).unwrap_or_default();
        let loads: Kw = self.appliances.iter().map(Appliance::power).sum();
        let house = self.base.at(self.now).unwrap_or_default() + self.kettle_power() + loads - pv;
        let battery = self.battery.as_ref().map_or(Kw::ZERO, |battery| battery.power(house));
        Flows { pv, battery, grid: house + battery }
    }

    fn kettle_power(&self) -> Kw {
        self.kettle.map_or(Kw::ZERO, |(power, _)| power)
    }

    /// The part of `grid` on one phase. The base load, the sun and the battery are spread evenly.
    pub fn phase_power(&self, phase: usize, grid: Kw) -> Kw {
        let even = 1.0 / f64::from(self.mains.phases);
        let loads = self.appliances.iter().map(|appliance| appliance.power() * (appliance.share_on(phase) - even));
        grid * even + loads.sum() + self.kettle_power() * (f64::from(u8::from(phase == 0)) - even)
    }

    fn fault(&self, subject: &Subject) -> Option<Fault> {
        self.faults.get(subject).copied().flatten()
    }

    fn appliance(&mut self, id: &LoadId) -> Option<&mut Appliance> {
        self.appliances.iter_mut().find(|appliance| appliance.load.id == *id)
    }
}
