//! One load, meter or battery with its entities, and what has been told of it.

use std::time::{Duration, Instant};

use super::commands::{Commander, Memory};
use super::lists::{Lists, Rating};
use super::load::{LoadMemory, Shown};
use super::sensor::View;
use super::{Call, Remote};
use crate::devices::input::{Input, Measure};
use crate::devices::meter::USUAL_MAX_POWER;
use crate::homeassistant::api::{Registry, State, States};
use crate::model::device::{Command, Reading, Subject};
use crate::model::units::Kw;

/// A load that is off takes less than this.
const STANDBY: Kw = Kw(0.1);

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
    pub(super) inputs: Vec<Input>,
    max_power: Kw,
    /// None for a subject that only has sensors here, or whose device was not found.
    commander: Option<Commander>,
    /// What a preset's lookup did not find, each with the stand-in name that it got, and why.
    lacking: Vec<(String, String)>,
    /// The last reading of each input, and when it was told.
    told: Vec<Option<(Reading, Instant)>>,
    /// What the controller takes it for; none where that is not known.
    is_online: Option<bool>,
    /// Its settings are being put back, and nobody has been told yet that they are.
    is_undoing: bool,
}

impl Binding {
    pub(super) fn new(subject: Subject, mut inputs: Vec<Input>, max_power: Kw) -> Self {
        inputs.retain(Input::is_of_entities);
        let told = vec![None; inputs.len()];
        Self {
            subject,
            inputs,
            max_power,
            commander: None,
            lacking: Vec::new(),
            told,
            is_online: Some(true),
            is_undoing: false,
        }
    }

    /// `inputs` joins those of the device, once it is found, with the household's own sensors.
    pub(super) fn commanding(
        subject: Subject,
        remote: &Remote,
        rating: Rating,
        registry: &Registry,
        inputs: impl Fn(Remote) -> Vec<Input>,
    ) -> Self {
        match remote.found_in(registry) {
            Ok((remote, lacking)) => {
                let sensing = Self::new(subject, inputs(remote.clone()), USUAL_MAX_POWER);
                Self { commander: Some(Commander::new(Lists { remote, rating })), lacking, ..sensing }
            }
            Err(cause) => {
                let sensing = Self::new(subject, inputs(Remote::default()), USUAL_MAX_POWER);
                Self { lacking: vec![(String::new(), cause)], ..sensing }
            }
        }
    }

    pub(super) fn is_used(&self) -> bool {
        self.commander.is_some() || !self.inputs.is_empty() || !self.lacking.is_empty()
    }

    pub(super) fn continue_from(&mut self, before: Self) {
        self.is_online = before.is_online.filter(|is_online| *is_online);
        if let Some((new, known)) = self.commander.as_mut().zip(before.commander)
            && new.lists == known.lists
        {
            *new = known;
        }
        if self.inputs == before.inputs {
            self.told = before.told;
        }
    }

    pub(super) fn start_afresh(&mut self) {
        self.told.fill(None);
        self.forget_command();
    }

    pub fn entities(&self) -> impl Iterator<Item = &str> {
        let remote = self.commander.iter().map(|commander| &commander.lists.remote);
        let gates = remote.clone().filter_map(|remote| remote.only_while.as_ref()?.field.entity());
        self.inputs.iter().flat_map(Input::entities).chain(remote.flat_map(Remote::targets)).chain(gates)
    }

    /// Names its device, whose calls are made one after the other.
    pub fn address(&self) -> String {
        self.commander.as_ref().map(|commander| commander.lists.remote.address()).unwrap_or_default()
    }

    /// A load whose entities are unavailable is reached, and offline.
    pub fn is_reachable(&self, states: &States) -> bool {
        self.commander.as_ref().is_some_and(|it| {
            matches!(it.memory, Memory::Load(_)) || is_any_available(it.lists.remote.targets(), states)
        })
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
        let (shown, is_barred) = (self.shown(view), self.is_barred(view));
        let commander = self.commander.as_mut()?;
        if is_barred {
            commander.put_off(command);
            return Some(Vec::new());
        }
        commander.calls(command, shown, is_busy, view.states, now)
    }

    /// The calls that put each entity back to what it showed before it was first written.
    pub fn undo(&mut self, states: &States) -> Vec<Call> {
        self.is_undoing = true;
        self.commander.as_mut().map(|commander| commander.undo(states)).unwrap_or_default()
    }

    /// True once, when the entities show that after `undo`.
    pub fn take_undone(&mut self, states: &States) -> bool {
        let is_undone = self.is_undoing && self.commander.as_ref().is_some_and(|it| it.is_undone(states));
        self.is_undoing &= !is_undone;
        is_undone
    }

    /// The calls that repeat what the controller cannot read back. With `is_last` a battery's wait for nothing.
    pub fn recheck(&mut self, is_last: bool, view: View, now: Instant) -> Vec<Call> {
        if self.is_barred(view) || self.flag(Measure::PluggedIn, view) == Some(false) {
            return Vec::new();
        }
        let shown = self.shown(view);
        self.commander.as_mut().map(|it| it.recheck(is_last, shown, view.states, now)).unwrap_or_default()
    }

    /// Its calls have ended, with this failure or none.
    pub fn note_outcome(&mut self, failure: Option<String>, now: Instant) {
        if let Some(commander) = &mut self.commander {
            commander.note_outcome(failure, now);
        }
    }

    pub fn failure(&self) -> Option<String> {
        Some(format!("{}: {}", self.subject.table(), self.commander.as_ref()?.failure.as_ref()?))
    }

    /// What is wrong with its entities, each with the remedy.
    pub fn problems(&self, view: View) -> Vec<String> {
        let of_inputs = self.inputs.iter().filter_map(|input| view.read(input, self.max_power).err());
        // What a car's own numbers take depends on where it is plugged in.
        let has_no_car = self.flag(Measure::PluggedIn, view) == Some(false);
        let of_actions = self.commander.iter().flat_map(|commander| commander.problems(!has_no_car, view.states));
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

    fn shown(&self, view: View) -> Shown {
        Shown {
            is_on: self.flag(Measure::Switch, view),
            is_car_full: self.flag(Measure::CarFull, view) == Some(true),
            is_drawing: self.power().map(|power| power > STANDBY),
            tells_current: self.inputs.iter().any(|input| input.measure == Measure::CurrentLimit),
        }
    }

    fn is_barred(&self, view: View) -> bool {
        let gate = self.commander.as_ref().and_then(|commander| commander.lists.remote.only_while.as_ref());
        gate.is_some_and(|gate| view.flag(gate) != Ok(Some(true)))
    }

    fn read(&self, input: &Input, view: View) -> Option<Reading> {
        Some(input.measure.reading(view.read(input, self.max_power).ok()??))
    }

    fn flag(&self, measure: Measure, view: View) -> Option<bool> {
        let input = self.inputs.iter().find(|input| input.measure == measure)?;
        Some(view.read(input, self.max_power).ok()?? != 0.0)
    }

    pub(super) fn power(&self) -> Option<Kw> {
        self.told.iter().find_map(|told| if let Some((Reading::Power(power), _)) = told { Some(*power) } else { None })
    }

    pub(super) fn report(
        &mut self,
        view: View,
        is_by_person: &dyn Fn(&State) -> bool,
        repeat_after: Option<Duration>,
        now: Instant,
        report: &mut Report,
    ) {
        // Many chargers make their switch unavailable while they have no car, or a full one.
        let has_no_car = self.flag(Measure::PluggedIn, view) == Some(false);
        let is_full = self.flag(Measure::CarFull, view) == Some(true);
        let is_online = self.is_device_available(view, now).map(|is_available| is_available || has_no_car || is_full);
        if let Some(is_online) = is_online.filter(|it| self.is_online.replace(*it) != Some(*it)) {
            report.fresh.push((self.subject.clone(), Reading::Online(is_online)));
            self.forget_command();
        }
        for index in 0..self.inputs.len() {
            let (measure, before) = (self.inputs[index].measure, self.told[index]);
            let reading =
                match (self.read(&self.inputs[index], view), self.commander.as_mut().and_then(Commander::load)) {
                    (Some(Reading::CurrentLimit(shown)), Some(load)) => Reading::CurrentLimit(load.hear_current(shown)),
                    // A full car stops by itself, and many chargers then read as off although they would let it charge.
                    (None | Some(Reading::Switch(false)), Some(load)) if measure == Measure::Switch && is_full => {
                        Reading::Switch(load.is_wanted_on)
                    }
                    (Some(reading), _) => reading,
                    (None, _) if measure == Measure::Switch && has_no_car => Reading::Switch(false),
                    (None, _) => {
                        self.told[index] = None;
                        continue;
                    }
                };
            let is_change = before.is_some_and(|(told, _)| told != reading);
            // A counter that is repeated would seem to leap when it moves at last.
            let is_counter = matches!(measure, Measure::Counter | Measure::ExportCounter);
            let is_due = before.is_none_or(|(_, at)| !is_counter && repeat_after.is_some_and(|wait| now >= at + wait));
            if !is_change && !is_due {
                continue;
            }
            self.told[index] = Some((reading, now));
            if is_change && measure == Measure::PluggedIn {
                self.forget_command();
            }
            let state = self.inputs[index].entities().next().and_then(|id| view.states.get(id));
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

    /// The device may have lost it: Home Assistant has restarted, or a car has come.
    fn forget_command(&mut self) {
        self.commander.iter_mut().filter_map(Commander::load).for_each(LoadMemory::forget_command);
    }

    /// None for all but a load's device. With no state to read, only a failed call tells of trouble.
    fn is_device_available(&self, view: View, now: Instant) -> Option<bool> {
        let Commander { memory: Memory::Load(load), lists, .. } = self.commander.as_ref()? else { return None };
        let is_there = |id| view.states.get(id).is_some_and(State::is_available);
        Some(match self.inputs.iter().find(|input| input.measure == Measure::Switch) {
            // A word that is neither on nor off, such as "offline", tells of trouble too.
            Some(state) => state.entities().all(is_there) && view.read(state, self.max_power).is_ok(),
            None => is_any_available(lists.remote.targets(), view.states) && !load.has_just_failed(now),
        })
    }
}

/// True for no entities at all.
fn is_any_available<'a>(ids: impl Iterator<Item = &'a str>, states: &States) -> bool {
    let available: Vec<_> = ids.map(|id| states.get(id).is_some_and(State::is_available)).collect();
    available.is_empty() || available.contains(&true)
}
