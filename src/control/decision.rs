//! What a load should do right now, and why.

use crate::model::device::LoadId;
use crate::model::units::Kw;

#[derive(Clone, Debug, PartialEq)]
pub struct Decision {
    /// None leaves the device alone.
    pub on: Option<bool>,
    /// What it is expected to draw or, for a charger, what it is offered.
    pub power: Kw,
    pub why: Why,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Why {
    NoPlanYet,
    Fixed,
    Manual,
    Button,
    LostMeter,
    // Reasons to be on.
    Planned,
    Sun,
    Hurried,
    LastChance,
    CatchingUp,
    Leftover,
    CycleRunning,
    FastCharge,
    BelowFloor,
    MinimumOn,
    Standby,
    // Reasons to be off.
    NoJob,
    Waiting,
    WaitingFor(LoadId),
    Unplugged,
    TooHot,
    MinimumOff,
    /// The import limit leaves no room, beside this load if one is to blame.
    NoRoom(Option<LoadId>),
    GroupBusy(LoadId),
    Shed,
}

impl Decision {
    pub fn on(power: Kw, why: Why) -> Self {
        Self { on: Some(true), power, why }
    }

    pub fn off(why: Why) -> Self {
        Self { on: Some(false), power: Kw::ZERO, why }
    }

    pub fn leave(power: Kw, why: Why) -> Self {
        Self { on: None, power, why }
    }

    /// On in order to work, not just to keep a display lit.
    pub fn runs(&self) -> bool {
        self.on == Some(true) && self.why != Why::Standby
    }
}

/// The order in which loads get room under the import limit, and keep it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// Not ours to switch.
    Untouchable,
    StartedCycle,
    MinimumOn,
    /// Asked for by a person, or below its floor.
    Urgent,
    Planned,
    Leftover,
    Opportunist,
}

impl Standing {
    pub fn is_protected(self) -> bool {
        self <= Self::MinimumOn
    }
}
