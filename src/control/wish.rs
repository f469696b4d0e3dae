//! What a load should do right now, and who says so.

use crate::model::device::LoadId;
use crate::model::units::{Kw, Kwh};

#[derive(Clone, Debug)]
pub struct Wish {
    pub order: Order,
    pub by: Authority,
    pub reason: Reason,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    /// Send nothing. The guard may still switch it off.
    Keep,
    /// Give the device back to its own logic.
    Release,
    Off,
    /// On, only so that a person can start the machine.
    Standby,
    /// With what it is expected to draw or, for a charger, what it is offered.
    Run(Kw),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Authority {
    /// A safe state, a maximum temperature, or a car that is not there.
    Safety,
    Person,
    /// Work that must not be cut has begun.
    Programme,
    MinimumTime,
    Floor,
    Deadline,
    Plan,
    /// The load takes only room that nothing else wants.
    Leftover,
    Sun,
}

/// Only `view` reads this, to put it into words.
#[derive(Clone, Debug)]
pub enum Reason {
    Plain(&'static str),
    Mode,
    Planned,
    /// For the next planned run, with these words if there is none.
    Waiting(&'static str),
    WaitingFor(LoadId),
    FastCharge(Kwh),
    MinimumTime,
}

/// Why a load does not get its wish to run.
#[derive(Clone, Debug, PartialEq)]
pub enum Hindrance {
    NoRoom,
    Shed,
    /// That load of its group runs, or has the device that they share.
    Rival(LoadId),
}

impl Wish {
    pub fn run(power: Kw, by: Authority, reason: impl Into<Reason>) -> Self {
        Self::new(Order::Run(power), by, reason)
    }

    pub fn off(by: Authority, reason: impl Into<Reason>) -> Self {
        Self::new(Order::Off, by, reason)
    }

    pub fn new(order: Order, by: Authority, reason: impl Into<Reason>) -> Self {
        Self { order, by, reason: reason.into() }
    }
}

impl Order {
    pub fn power(self) -> Option<Kw> {
        if let Self::Run(power) = self { Some(power) } else { None }
    }

    pub fn runs(self) -> bool {
        self.power().is_some()
    }

    /// The position of the relay, if the order names one.
    pub fn position(self) -> Option<bool> {
        match self {
            Self::Keep | Self::Release => None,
            Self::Off => Some(false),
            Self::Standby | Self::Run(_) => Some(true),
        }
    }
}

impl Authority {
    /// It goes before floors and minimum times.
    pub fn overrules(self) -> bool {
        matches!(self, Self::Safety | Self::Person | Self::Programme)
    }
}

impl From<&'static str> for Reason {
    fn from(words: &'static str) -> Self {
        Self::Plain(words)
    }
}
