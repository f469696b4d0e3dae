//! One piece of work for one load, and how far it has come.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::model::device::LoadId;
use crate::model::time::{Span, Time};
use crate::model::units::Kwh;

const ROUNDING: Kwh = Kwh(1e-7);

/// Names a job in a plan, even before the job has opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct JobKey {
    pub origin: Origin,
    pub opened: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    /// A window or a departure.
    Routine,
    Request,
    /// Someone started the machine, and it was paused. Such a job outlasts its deadline.
    Paused,
    /// Someone started the machine, and it runs on.
    Hand,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    Met,
    Missed,
    /// Nobody is let down: it was optional, the car was away, or it became known too late.
    Waived,
    Cancelled,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub key: JobKey,
    pub span: Span,
    /// When the job became known, if that was after its window opened.
    pub since: Time,
    /// The size that a person gave it. A run time counts as that time at the load's rated power.
    #[serde(default)]
    pub asked: Option<Kwh>,
    /// The whole size, as last worked out; none before the first time.
    pub need: Option<Kwh>,
    pub done: Kwh,
    /// How long the load has been switched on for this job, whether it drew or not.
    pub powered: TimeDelta,
    /// `done` and `powered` before the device went out of sight, while it still is.
    #[serde(default)]
    pub confirmed: Option<(Kwh, TimeDelta)>,
    /// Its power was measured at work, and not only assumed until the first reading.
    #[serde(default)]
    pub seen_working: bool,
    /// How long the guard has kept it from running.
    pub held_back: TimeDelta,
    pub starts: u32,
    /// Where the next energy would have fallen, had the job run at once.
    pub unscheduled_at: Time,
    /// Asked to run at once.
    pub hurried: bool,
    /// Nobody chose its deadline.
    #[serde(default)]
    pub is_open_ended: bool,
    /// It runs to its end whatever the plan and the deadline say. Worked out at each step.
    #[serde(default)]
    pub under_way: bool,
    pub last_work: Option<Time>,
    /// When it last had nothing left to do.
    #[serde(default)]
    pub last_met: Option<Time>,
    /// A closed job stays on record, so that a restart or a clock jump cannot repeat it.
    pub ending: Option<Ending>,
}

/// A job that has closed.
#[derive(Clone, Debug)]
pub struct JobOutcome {
    pub load: LoadId,
    pub span: Span,
    pub ending: Ending,
    pub last_work: Option<Time>,
}

impl Job {
    pub fn new(origin: Origin, span: Span, now: Time) -> Self {
        let since = now.max(span.start);
        Self {
            key: JobKey { origin, opened: span.start },
            span,
            since,
            asked: None,
            need: None,
            done: Kwh::ZERO,
            powered: TimeDelta::zero(),
            confirmed: None,
            seen_working: false,
            held_back: TimeDelta::zero(),
            starts: 0,
            unscheduled_at: since,
            hurried: false,
            is_open_ended: false,
            under_way: false,
            last_work: None,
            last_met: None,
            ending: None,
        }
    }

    pub fn size(&self) -> Kwh {
        self.need.unwrap_or_default()
    }

    pub fn remaining(&self) -> Kwh {
        (self.size() - self.done).max(Kwh::ZERO)
    }

    pub fn is_open(&self) -> bool {
        self.ending.is_none()
    }

    /// Nothing is left of the size that was last worked out.
    pub fn is_met(&self) -> bool {
        self.need.is_some() && self.remaining() <= ROUNDING
    }
}
