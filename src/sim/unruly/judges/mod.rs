//! The invariants. They are judged on the truth; of the controller they see only its commands, faults and ledger.

mod books;
mod deadline;
mod fuse;
mod letting_go;
mod wear;
mod writes;

use std::fmt;

use super::script::Happening;
use super::world::World;
use crate::control::view::Fault;
use crate::model::device::Command;
use crate::model::time::{Span, Time};
use crate::sim::rig::Disk;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Invariant {
    Fuse,
    Deadline,
    Cycle,
    Wear,
    LettingGo,
    Books,
    Quiet,
}

#[derive(Clone, Debug)]
pub struct Violation {
    pub invariant: Invariant,
    time: Time,
    words: String,
}

impl Invariant {
    fn holds(self, holds: bool, time: Time, words: impl FnOnce() -> String) -> Result<(), Violation> {
        if holds { Ok(()) } else { Err(Violation { invariant: self, time, words: words() }) }
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}, {}: {}", self.invariant, self.time.format("%a %T"), self.words)
    }
}

pub struct Judges {
    fuse: fuse::Fuse,
    wear: wear::Wear,
    writes: writes::Writes,
    deadlines: deadline::Deadlines,
    letting_go: letting_go::LettingGo,
    books: books::Books,
}

impl Judges {
    pub fn new(world: &World) -> Self {
        Self {
            fuse: Default::default(),
            wear: wear::Wear::new(world),
            writes: writes::Writes::new(world),
            deadlines: deadline::Deadlines::new(world),
            letting_go: letting_go::LettingGo::new(world),
            books: books::Books::new(world),
        }
    }

    /// Nothing changes within `span`.
    pub fn watch(&mut self, world: &World, span: Span) -> Result<(), Violation> {
        self.books.watch(world, span);
        self.wear.watch(world);
        self.writes.watch(world, span.end);
        self.fuse.watch(world, span)?;
        self.letting_go.watch(world, span)?;
        self.deadlines.watch(world, span, &self.wear)
    }

    pub fn hear_of(&mut self, world: &World, happening: &Happening) {
        self.deadlines.hear_of(world, happening);
        self.writes.hear_of(world, happening);
    }

    pub fn next_look(&self, now: Time) -> Option<Time> {
        self.deadlines.looks().filter(|time| *time > now).min()
    }

    pub fn is_due(&self, now: Time) -> bool {
        self.deadlines.looks().any(|time| time == now)
    }

    /// `command` is about to go out.
    pub fn check_sent(&mut self, world: &World, device: usize, command: Command) -> Result<(), Violation> {
        self.fuse.note_sent(world, device, command);
        self.writes.check(world, device, command)
    }

    pub fn check_lapse(&self, world: &World) -> Result<(), Violation> {
        self.writes.check_lapse(world)
    }

    /// A device is about to carry out `command`.
    pub fn check_command(&mut self, world: &World, index: usize, command: Command) -> Result<(), Violation> {
        self.fuse.check_cut(world, index, command)?;
        self.wear.check(world, index, command, self.fuse.was_just_over(world, index))
    }

    pub fn check_parted(&self, world: &World, index: usize) -> Result<(), Violation> {
        letting_go::check_parted(world, index)
    }

    pub fn read_faults(&mut self, world: &World, faults: &[Fault]) -> Result<(), Violation> {
        self.deadlines.read_faults(world, faults);
        Invariant::Quiet
            .holds(!world.household.is_healthy || faults.is_empty(), world.now(), || faults[0].message.clone())
    }

    pub fn close_books(&self, world: &World, disk: &Disk) -> Result<(), Violation> {
        self.books.close(world, disk)
    }
}
