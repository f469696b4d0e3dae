//! One device that takes commands: from each command to the calls that it still needs.

use std::time::Instant;

use super::battery::BatteryMemory;
use super::lists::Lists;
use super::load::{LoadMemory, Shown};
use super::writes::{Again, Writes};
use super::{Call, Verb};
use crate::homeassistant::api::States;
use crate::model::device::Command;

#[derive(Clone, Debug)]
pub enum Memory {
    Load(LoadMemory),
    Battery(BatteryMemory),
}

#[derive(Clone, Debug)]
pub struct Commander {
    pub lists: Lists,
    pub memory: Memory,
    writes: Writes,
    last_command: Option<Command>,
    /// Its last command was put off, or its calls have not ended, and never will if the connection was lost.
    is_unfinished: bool,
    /// Of its last calls.
    pub failure: Option<String>,
}

impl Commander {
    pub fn new(lists: Lists) -> Self {
        let is_battery = lists.remote.actions.contains_key(&Verb::Auto);
        let memory =
            if is_battery { Memory::Battery(BatteryMemory::default()) } else { Memory::Load(LoadMemory::default()) };
        Self { lists, memory, writes: Writes::default(), last_command: None, is_unfinished: false, failure: None }
    }

    pub fn load(&mut self) -> Option<&mut LoadMemory> {
        if let Memory::Load(load) = &mut self.memory { Some(load) } else { None }
    }

    /// None means that the calls under way, if any, are still the right ones.
    pub fn calls(
        &mut self,
        command: Command,
        shown: Shown,
        is_busy: bool,
        states: &States,
        now: Instant,
    ) -> Option<Vec<Call>> {
        if self.last_command.replace(command) == Some(command) && is_busy {
            return None;
        }
        let calls = match &mut self.memory {
            Memory::Battery(battery) => battery.calls(command, is_busy, &self.lists, &mut self.writes, states, now)?,
            Memory::Load(load) => {
                if is_busy {
                    load.forget_command();
                }
                load.forget_retries();
                let calls = load.calls(command, shown, &self.lists, &mut self.writes, states, now);
                self.failure.take_if(|_| calls.is_empty());
                calls
            }
        };
        self.is_unfinished = !calls.is_empty();
        Some(calls)
    }

    /// The device must not be commanded now.
    pub fn put_off(&mut self, command: Command) {
        (self.last_command, self.is_unfinished) = (Some(command), true);
        self.load().into_iter().for_each(LoadMemory::forget_retries);
    }

    /// For a device with no calls under way. With `is_last`, a battery's order that does not show is repeated at once.
    pub fn recheck(&mut self, is_last: bool, shown: Shown, states: &States, now: Instant) -> Vec<Call> {
        let (has_failed, pace) = (self.failure.is_some() || self.is_unfinished, self.lists.remote.pace);
        let calls = match &mut self.memory {
            Memory::Battery(battery) => {
                if is_last {
                    battery.hurry(now);
                }
                let calls = battery.recheck(has_failed, &self.lists, &mut self.writes, states, now);
                self.failure.take_if(|_| battery.is_order_shown());
                calls
            }
            Memory::Load(load) => {
                let due = self.last_command.filter(|command| load.take_retry(*command, has_failed, shown, pace, now));
                let Some(command) = due else { return Vec::new() };
                let calls = load.calls(command, shown, &self.lists, &mut self.writes, states, now);
                self.failure.take_if(|_| calls.is_empty());
                self.is_unfinished = false;
                calls
            }
        };
        self.is_unfinished |= !calls.is_empty();
        calls
    }

    /// Its calls have ended.
    pub fn note_outcome(&mut self, failure: Option<String>, now: Instant) {
        if failure.is_none() {
            self.writes.note_success();
        }
        self.load().into_iter().for_each(|load| load.note_outcome(failure.is_some(), now));
        (self.failure, self.is_unfinished) = (failure, false);
    }

    /// The calls that bring it back to how it was found. What a traceless stop did cannot be undone, so such a
    /// charger is released.
    pub fn undo(&mut self, states: &States) -> Vec<Call> {
        let power = self.lists.power_at(None);
        let is_traceless =
            self.lists.calls(Verb::Off, power, states).iter().any(|call| call.is_shown(states).is_none());
        let mut list = if is_traceless { self.lists.calls(Verb::Release, power, states) } else { Vec::new() };
        list.extend(self.writes.undoing());
        self.last_command = None;
        if let Memory::Battery(battery) = &mut self.memory {
            battery.forget_order();
        }
        self.writes.needed(list, Again::Traceless, states)
    }

    pub fn is_undone(&self, states: &States) -> bool {
        self.failure.is_none() && self.writes.undoing().iter().all(|call| call.is_shown(states) != Some(false))
    }

    pub fn problems(&self, checks_ranges: bool, states: &States) -> Vec<String> {
        let mut problems = self.lists.problems(checks_ranges, states);
        if let Memory::Battery(battery) = &self.memory {
            problems.extend(battery.problems(&self.lists, states));
        }
        problems
    }
}
