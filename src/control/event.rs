//! What goes into the controller, and what comes out.

use chrono::TimeDelta;

use super::job::JobOutcome;
use super::planning::{PlanInput, Schedule};
use super::state::Checkpoint;
use crate::forecast::Observation;
use crate::model::device::{Command, Reading, Subject};
use crate::model::series::{PvEstimate, Series};
use crate::model::tariff::Direction;
use crate::model::units::Price;

#[derive(Clone, Debug)]
pub enum Event {
    /// The time that the controller asked for has come.
    Wake,
    /// The wall clock was set by this much since the last event.
    ClockJumped(TimeDelta),
    /// A link has gained or lost the way to these devices. At the start none can be reached.
    Reachable(Vec<Subject>, bool),
    /// Retained readings are of unknown age.
    Readings {
        readings: Vec<(Subject, Reading)>,
        retained: bool,
    },
    Prices(Direction, Series<Price>),
    PvForecast(Series<PvEstimate>),
    /// What was measured before wattwhen ran. It teaches the forecasts, and is not booked.
    History(Vec<Observation>),
    /// Every source has been tried once, so the first plan will not start a cycle on guessed prices.
    SourcesTried,
    Planned(Box<Schedule>),
    /// Someone is about to read the stored state.
    Flush,
    Shutdown,
}

/// In order. A command that [starts](Command::is_start) something waits for the saves before it.
#[derive(Clone, Debug)]
pub enum Action {
    Save(Box<Checkpoint>),
    Send(Subject, Command),
    /// Solve this, and answer with `Event::Planned`.
    Plan(Box<PlanInput>),
    /// The nightly plan is due, and wants fresh prices and forecasts.
    RefreshSources,
    JobClosed(JobOutcome),
}
