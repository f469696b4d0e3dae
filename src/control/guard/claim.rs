//! All that the guard knows of a load or the battery, and its answer.

use chrono::TimeDelta;

use crate::model::time::Time;
use crate::model::units::Kw;

/// The whole connection, and then each phase.
pub type PerLine<T> = [T; 4];

#[derive(Clone, Copy, Debug)]
pub struct Claim {
    /// None if it wants to be off.
    pub wish: Option<Kw>,
    /// None if it is either on or off, or cannot be given another power yet.
    pub steps: Option<Steps>,
    pub is_on: bool,
    /// It was told to start, and its answer may still come.
    pub may_be_starting: bool,
    pub draw: Kw,
    /// None where the draw is only expected.
    pub measured_at: Option<Time>,
    /// Negative for a battery, which then covers the house.
    pub draw_when_off: Kw,
    /// The most of its power that can flow on each line.
    pub shares: PerLine<f64>,
    pub answers: bool,
    /// How long a command may take to show on the meter.
    pub settles_in: TimeDelta,
    /// How much later than a relay it may act and report.
    pub lag: TimeDelta,
    pub standing: Standing,
    pub rank: u32,
    /// It has little time to spare.
    pub is_pressing: bool,
}

/// The powers that a device can be set to: multiples of `step`, from `least` up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Steps {
    pub least: Kw,
    pub step: Kw,
}

/// The order in which claims get room, and keep it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    StartedCycle,
    MinimumOn,
    /// Asked for by a person, or below its floor.
    Urgent,
    Planned,
    Leftover,
    Opportunist,
    Storage,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Grant {
    /// It asked for nothing.
    Unasked,
    Run(Kw),
    NoRoom,
    Shed,
}

impl Claim {
    /// The least that it can run on.
    pub fn least(&self, wish: Kw) -> Kw {
        self.steps.map_or(wish, |steps| steps.least.min(wish))
    }

    /// Sorts the strongest first. Between equals, the one that runs keeps its place.
    pub fn precedence(&self, is_running: bool) -> impl Ord + use<> {
        (self.standing, self.rank, !self.is_pressing, !is_running)
    }

    pub fn is_slow(&self) -> bool {
        !self.lag.is_zero()
    }

    pub fn on_lines(&self, power: Kw) -> PerLine<Kw> {
        self.shares.map(|share| power * share)
    }
}

impl Steps {
    /// How many steps `power` stands for. A rating is rounded, so 11 kW counts as 16 A (11.04 kW).
    pub fn count(self, power: Kw) -> f64 {
        (power / self.step + 0.1).floor()
    }

    /// Rounds down, though not below the least.
    pub fn within(self, power: Kw) -> Kw {
        (self.step * (power / self.step + 1e-9).floor()).max(self.least)
    }
}

impl Standing {
    /// It gives way to an overload alone, and only after all the others.
    pub fn is_protected(self) -> bool {
        self <= Self::MinimumOn
    }
}
