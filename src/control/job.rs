//! One piece of work for one load, and how far it has come.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::model::device::LoadId;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh};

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
    /// Someone started the machine, and it was paused.
    Paused,
    /// Someone started the machine, and it runs on.
    Hand,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    Met,
    Missed,
    /// Nobody is let down: it was cancelled or optional, or its window was nearly over when the daemon first saw it.
    Waived,
    Unplugged,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub key: JobKey,
    pub span: Span,
    /// When the job became known, if that was after its window opened.
    pub since: Time,
    /// A run time counts as that time at the load's rated power.
    pub need: Kwh,
    pub done: Kwh,
    /// How long the load has been switched on for this job, whether it drew or not.
    pub powered: TimeDelta,
    /// Its power was measured at work, and not only assumed until the first reading.
    #[serde(default)]
    pub seen_working: bool,
    /// How long the fuse guard has kept it from running.
    pub held_back: TimeDelta,
    pub starts: u32,
    /// Where the next energy would have fallen, had the job run at once.
    pub unscheduled_at: Time,
    /// Asked to run at once.
    pub hurried: bool,
    /// Present once a cycle has started.
    pub cycle: Option<CycleRun>,
    pub last_work: Option<Time>,
    pub ending: Option<Ending>,
    /// An ended job stays on record, so that a restart or a clock jump cannot repeat it.
    pub closed: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CycleRun {
    pub ran: TimeDelta,
    /// How far into the run power was last seen; none if it never was.
    pub drew_until: Option<TimeDelta>,
    pub idle_for: TimeDelta,
    /// Watt-hours in each `TRACE_STEP`.
    pub trace: Vec<f32>,
    /// The part of `ran` for which there was no power reading.
    pub unmeasured: TimeDelta,
    /// It was found running or switched on by hand, so its start was not seen and there may be no programme at all.
    pub adopted: bool,
}

impl CycleRun {
    pub const TRACE_STEP: TimeDelta = TimeDelta::minutes(10);
}

/// A job whose window has closed.
#[derive(Clone, Debug)]
pub struct JobOutcome {
    pub load: LoadId,
    pub span: Span,
    pub ending: Ending,
    pub last_work: Option<Time>,
}

impl Job {
    pub fn new(origin: Origin, span: Span, need: Kwh, now: Time) -> Self {
        let since = now.max(span.start);
        Self {
            key: JobKey { origin, opened: span.start },
            span,
            since,
            need,
            done: Kwh::ZERO,
            powered: TimeDelta::zero(),
            seen_working: false,
            held_back: TimeDelta::zero(),
            starts: 0,
            unscheduled_at: since,
            hurried: false,
            cycle: None,
            last_work: None,
            ending: None,
            closed: false,
        }
    }

    pub fn remaining(&self) -> Kwh {
        (self.need - self.done).max(Kwh::ZERO)
    }

    pub fn is_pending(&self) -> bool {
        self.ending.is_none()
    }

    pub fn is_running_cycle(&self) -> bool {
        self.is_pending() && self.cycle.is_some()
    }

    /// Whether the job is as good as done; a relay that answers a second late must not raise an alarm.
    pub fn is_nearly_done(&self, power: Kw) -> bool {
        self.done > Kwh::ZERO && self.remaining() <= (self.need * 0.02).max(power * TimeDelta::minutes(1))
    }
}
