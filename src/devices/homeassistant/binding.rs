//! Each load, meter and battery with its entities, and what has been told of it.
//!
//! Home Assistant sends only changes. So each reading is repeated while its entity lives, and the controller can
//! treat silence alike on every link.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::commands::{Commander, Rating};
use super::pulse::Pulse;
use super::sensor::View;
use super::{Call, Remote};
use crate::devices::battery::BatteryDevice;
use crate::devices::input::{Input, Measure};
use crate::devices::load::Device;
use crate::devices::meter::USUAL_MAX_POWER;
use crate::devices::{BatterySpec, DeviceSpec, Meters};
use crate::homeassistant::api::{Registry, State, States};
use crate::model::device::{Command, Reading, Subject};
use crate::model::load::{Battery, Load};
use crate::model::units::Kw;

const REPEAT: Duration = Duration::from_mins(1);
/// A grid meter must show a change of this size.
const NOTABLE: Kw = Kw(0.5);

/// What to tell the controller.
#[derive(Debug, Default, PartialEq)]
pub struct Report {
    pub fresh: Vec<(Subject, Reading)>,
    /// Positions that are only repeated, and answer no command.
    pub standing: Vec<(Subject, Reading)>,
}

#[derive(Clone, Debug)]
pub struct Binding {
    pub subject: Subject,
    inputs: Vec<Input>,
    max_power: Kw,
    /// None for a subject that only has sensors here, or whose device was not found.
    commander: Option<Commander>,
    /// What a preset's lookup did not find, each with the stand-in name that it got, and why.
    lacking: Vec<(String, String)>,
    /// The last reading of each input, and when it was told.
    told: Vec<Option<(Reading, Instant)>>,
    is_online: Option<bool>,
}

#[derive(Debug, Default)]
pub struct Bindings {
    pub all: Vec<Binding>,
    /// How long the controller believes a reading.
    life: Duration,
    pulse: Option<Pulse>,
}

impl Bindings {
    pub fn new(
        loads: &[(Load, DeviceSpec)],
        meters: &Meters,
        battery: Option<&(Battery, BatterySpec)>,
        registry: &Registry,
        life: Duration,
    ) -> Self {
        let loads = loads.iter().map(|(load, spec)| {
            let inputs =
                |remote: Remote| DeviceSpec { device: Some(Device::HomeAssistant(remote)), ..spec.clone() }.inputs();
            let subject = Subject::Load(load.id.clone());
            match spec.remote() {
                Some(remote) => Binding::commanding(subject, remote, Rating::of_load(load), registry, inputs),
                None => Binding::new(subject, spec.inputs(), USUAL_MAX_POWER),
            }
        });
        let battery = battery.map(|(battery, spec)| {
            let inputs = |remote| BatterySpec { device: BatteryDevice::HomeAssistant(remote), ..spec.clone() }.inputs();
            match spec.remote() {
                Some(remote) => {
                    Binding::commanding(Subject::Battery, remote, Rating::of_battery(battery), registry, inputs)
                }
                None => Binding::new(Subject::Battery, spec.inputs(), USUAL_MAX_POWER),
            }
        });
        let meters = [(Subject::Grid, &meters.grid), (Subject::Pv, &meters.pv)].into_iter();
        let meters = meters
            .filter_map(|(subject, meter)| meter.as_ref().map(|it| Binding::new(subject, it.inputs(), it.max_power)));
        let is_used = |it: &Binding| it.commander.is_some() || !it.inputs.is_empty() || !it.lacking.is_empty();
        Self { all: loads.chain(battery).chain(meters).filter(is_used).collect(), life, pulse: None }
    }

    /// Keeps what `old` knew of the devices and inputs that are the same.
    pub fn continue_from(&mut self, old: Self) {
        for before in old.all {
            let Some(binding) = self.get_mut(&before.subject) else { continue };
            if let Some((new, known)) =
                binding.commander.as_mut().zip(before.commander).filter(|(new, known)| new.is_like(known))
            {
                (*new, binding.is_online) = (known, before.is_online);
            }
            if binding.inputs == before.inputs {
                binding.told = before.told;
                self.pulse = self.pulse.or(old.pulse.filter(|_| before.subject == Subject::Grid));
            }
        }
    }

    /// After a new connection everything is told, and sent, again.
    pub fn start_afresh(&mut self) {
        for binding in &mut self.all {
            binding.told.fill(None);
            binding.commander.iter_mut().for_each(Commander::forget_sent);
        }
    }

    pub fn get_mut(&mut self, subject: &Subject) -> Option<&mut Binding> {
        self.all.iter_mut().find(|binding| binding.subject == *subject)
    }

    pub fn entities(&self) -> BTreeSet<&str> {
        self.all.iter().flat_map(Binding::entities).collect()
    }

    /// The entities of the grid's power.
    pub fn grid_entities(&self) -> Vec<&str> {
        let inputs = self.all.iter().filter(|binding| binding.subject == Subject::Grid).flat_map(|grid| &grid.inputs);
        inputs.filter(|input| input.measure == Measure::Power).flat_map(Input::entities).collect()
    }

    pub fn note_grid_report(&mut self, at: Instant) {
        self.pulse.iter_mut().for_each(|pulse| pulse.note_report_without_change(at));
    }

    /// What has changed since the last report, or is due again.
    pub fn report(&mut self, view: View, is_by_person: &dyn Fn(&State) -> bool, now: Instant) -> Report {
        let (mut report, pulse) = (Report::default(), self.pulse.get_or_insert(Pulse::new(now)));
        for binding in &mut self.all {
            let (before, is_grid) = (binding.power(), binding.subject == Subject::Grid);
            // The fuse guard takes a repeat for a new look at the meter, so a slow meter's own readings come first.
            let repeat_after = match before {
                Some(shown) if is_grid && pulse.is_alive(shown, self.life, now) => Some(self.life * 3 / 4),
                Some(_) if is_grid => None,
                _ if is_grid => Some(self.life * 3 / 4),
                _ => Some(REPEAT.min(self.life / 3)),
            };
            binding.report(view, is_by_person, repeat_after, now, &mut report);
            match (before, binding.power()) {
                (before, after @ Some(_)) if is_grid && before != after => pulse.note_sign(now),
                (Some(before), Some(after)) if (after - before).abs() > NOTABLE => pulse.note_change_elsewhere(now),
                _ => {}
            }
        }
        report
    }
}

impl Binding {
    fn new(subject: Subject, mut inputs: Vec<Input>, max_power: Kw) -> Self {
        inputs.retain(Input::is_of_entities);
        let told = vec![None; inputs.len()];
        Self { subject, inputs, max_power, commander: None, lacking: Vec::new(), told, is_online: None }
    }

    /// `inputs` joins those of the device, once it is found, with the household's own sensors.
    fn commanding(
        subject: Subject,
        remote: &Remote,
        rating: Rating,
        registry: &Registry,
        inputs: impl Fn(Remote) -> Vec<Input>,
    ) -> Self {
        match remote.found_in(registry) {
            Ok((remote, lacking)) => {
                let sensing = Self::new(subject, inputs(remote.clone()), USUAL_MAX_POWER);
                Self { commander: Some(Commander::new(remote, rating)), lacking, ..sensing }
            }
            Err(cause) => {
                let sensing = Self::new(subject, inputs(Remote::default()), USUAL_MAX_POWER);
                Self { lacking: vec![(String::new(), cause)], ..sensing }
            }
        }
    }

    pub fn entities(&self) -> impl Iterator<Item = &str> {
        let remote = self.commander.iter().map(|commander| &commander.remote);
        let gates = remote.clone().filter_map(|remote| remote.only_while.as_ref()?.field.entity());
        self.inputs.iter().flat_map(Input::entities).chain(remote.flat_map(Remote::targets)).chain(gates)
    }

    /// Names its device, whose calls are made one after the other.
    pub fn address(&self) -> String {
        self.commander.as_ref().map(|commander| commander.remote.address()).unwrap_or_default()
    }

    /// A load whose entities are unavailable is reached, and offline.
    pub fn is_reachable(&self, states: &States) -> bool {
        self.commander.as_ref().is_some_and(|it| !it.is_battery() || is_any_available(it.remote.targets(), states))
    }

    /// The present value of each input that has one.
    pub fn readings(&self, view: View) -> Vec<Reading> {
        self.inputs.iter().filter_map(|input| self.read(input, view)).collect()
    }

    /// None where there is nothing new to do. A query makes the next report tell all that it knows.
    pub fn calls(&mut self, command: Command, is_busy: bool, view: View, now: Instant) -> Option<Vec<Call>> {
        if command == Command::Query {
            if matches!(self.subject, Subject::Load(_) | Subject::Battery) {
                self.told.fill(None);
            }
            return None;
        }
        let position = self.flag(Measure::Switch, view);
        let commander = self.commander.as_mut()?;
        if commander.remote.only_while.as_ref().is_some_and(|gate| view.flag(gate) != Ok(Some(true))) {
            return Some(Vec::new());
        }
        commander.calls(command, position, is_busy, view.states, now)
    }

    /// The calls that put each entity back to what it showed before it was first written.
    pub fn undo(&mut self, states: &States) -> Vec<Call> {
        self.commander.as_mut().map(|commander| commander.undo(states)).unwrap_or_default()
    }

    pub fn recheck(&mut self, states: &States, now: Instant) -> Vec<Call> {
        self.commander.as_mut().map(|commander| commander.recheck(states, now)).unwrap_or_default()
    }

    /// How its last calls ended.
    pub fn set_failure(&mut self, failure: Option<String>) {
        self.commander.iter_mut().for_each(|commander| commander.failure.clone_from(&failure));
    }

    pub fn failure(&self) -> Option<String> {
        Some(format!("{}: {}", self.subject.table(), self.commander.as_ref()?.failure.as_ref()?))
    }

    /// What is wrong with its entities, each with the remedy.
    pub fn problems(&self, view: View) -> Vec<String> {
        let of_inputs = self.inputs.iter().filter_map(|input| view.read(input, self.max_power).err());
        // What a car's own numbers take depends on where it is plugged in.
        let has_no_car = self.flag(Measure::PluggedIn, view) == Some(false);
        let of_actions = self.commander.iter().flat_map(|commander| commander.problems(view.states));
        let of_actions = of_actions.filter(|problem| !(has_no_car && problem.contains(" takes ")));
        let explain = |problem: String| {
            let lacking = self.lacking.iter().find(|(name, _)| !name.is_empty() && problem.contains(name.as_str()));
            lacking.map_or(problem, |(_, cause)| cause.clone())
        };
        let of_lookup = self.lacking.iter().filter(|(name, _)| name.is_empty()).map(|(_, cause)| cause.clone());
        let mut problems = Vec::new();
        for problem in of_lookup.chain(of_inputs.chain(of_actions).map(explain)) {
            problems.extend(Some(problem).filter(|problem| !problems.contains(problem)));
        }
        problems
    }

    /// Its place in the configuration.
    pub fn table(&self) -> String {
        self.subject.table()
    }

    fn read(&self, input: &Input, view: View) -> Option<Reading> {
        Some(input.measure.reading(view.read(input, self.max_power).ok()??))
    }

    fn flag(&self, measure: Measure, view: View) -> Option<bool> {
        let input = self.inputs.iter().find(|input| input.measure == measure)?;
        Some(view.read(input, self.max_power).ok()?? != 0.0)
    }

    fn power(&self) -> Option<Kw> {
        self.told.iter().find_map(|told| if let Some((Reading::Power(power), _)) = told { Some(*power) } else { None })
    }

    fn report(
        &mut self,
        view: View,
        is_by_person: &dyn Fn(&State) -> bool,
        repeat_after: Option<Duration>,
        now: Instant,
        report: &mut Report,
    ) {
        // Many chargers make their switch unavailable while they have no car, or a full one.
        let has_no_car = self.flag(Measure::PluggedIn, view) == Some(false);
        let is_idle = has_no_car || self.flag(Measure::CarFull, view) == Some(true);
        let is_online = self.is_device_available(view.states).map(|is_available| is_available || is_idle);
        if let Some(is_online) = is_online.filter(|it| self.is_online.replace(*it).unwrap_or(true) != *it) {
            report.fresh.push((self.subject.clone(), Reading::Online(is_online)));
            self.commander.iter_mut().for_each(Commander::forget_sent);
        }
        for index in 0..self.inputs.len() {
            let (input, before) = (&self.inputs[index], self.told[index]);
            let reading = match (self.read(input, view), &mut self.commander) {
                (Some(Reading::CurrentLimit(shown)), Some(it)) => Reading::CurrentLimit(it.hear_current(shown)),
                (Some(reading), _) => reading,
                (None, _) if input.measure == Measure::Switch && has_no_car => Reading::Switch(false),
                (None, _) => {
                    self.told[index] = None;
                    continue;
                }
            };
            let is_change = before.is_some_and(|(told, _)| told != reading);
            // A counter that is repeated would seem to leap when it moves at last.
            let is_counter = matches!(input.measure, Measure::Counter | Measure::ExportCounter);
            let is_due = before.is_none_or(|(_, at)| !is_counter && repeat_after.is_some_and(|wait| now >= at + wait));
            if !is_change && !is_due {
                continue;
            }
            self.told[index] = Some((reading, now));
            if is_change && input.measure == Measure::PluggedIn {
                self.commander.iter_mut().for_each(Commander::forget_sent);
            }
            let state = input.entities().next().and_then(|id| view.states.get(id));
            let (list, reading) = match reading {
                Reading::Switch(on) if is_change && state.is_some_and(is_by_person) => {
                    (&mut report.fresh, Reading::SwitchedByPerson(on))
                }
                Reading::Switch(_) if before.is_some() && !is_change => (&mut report.standing, reading),
                _ => (&mut report.fresh, reading),
            };
            list.push((self.subject.clone(), reading));
        }
    }

    /// None for all but a load's device.
    fn is_device_available(&self, states: &States) -> Option<bool> {
        let remote = &self.commander.as_ref().filter(|commander| !commander.is_battery())?.remote;
        Some(match self.inputs.iter().find(|input| input.measure == Measure::Switch) {
            Some(state) => state.entities().all(|id| states.get(id).is_some_and(State::is_available)),
            None => is_any_available(remote.targets(), states),
        })
    }
}

/// True for no entities at all.
fn is_any_available<'a>(ids: impl Iterator<Item = &'a str>, states: &States) -> bool {
    let available: Vec<_> = ids.map(|id| states.get(id).is_some_and(State::is_available)).collect();
    available.is_empty() || available.contains(&true)
}
