//! What goes into the controller, and what comes out.

use chrono::TimeDelta;

use super::job::JobReport;
use super::planning::{Brief, Schedule};
use super::state::Checkpoint;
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
    /// Whether commands can reach the devices.
    Link(bool),
    /// Retained readings are of unknown age.
    Readings {
        readings: Vec<(Subject, Reading)>,
        retained: bool,
    },
    Prices(Direction, Series<Price>),
    PvForecast(Series<PvEstimate>),
    /// Every source has been tried once, so the first plan will not start a cycle on guessed prices.
    SourcesTried,
    Planned(Box<Schedule>),
    /// Someone is about to read the stored state.
    Flush,
    Shutdown,
}

/// To be carried out in order: a started cycle is saved before its plug is switched.
#[derive(Clone, Debug)]
pub enum Action {
    Save(Box<Checkpoint>),
    Send(Subject, Command),
    /// Solve this, and answer with `Event::Planned`.
    Plan(Box<Brief>),
    /// The nightly plan is due, and wants fresh prices and forecasts.
    RefreshSources,
    JobClosed(JobReport),
}
