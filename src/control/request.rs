//! What a person can ask for, by any channel.

use std::fmt;
use std::str::FromStr;

use chrono::{NaiveTime, TimeDelta};
use serde::{Deserialize, Serialize};

use crate::model::critical_peak::CriticalPeak;
use crate::model::device::LoadId;
use crate::model::time::Time;
use crate::model::units::{Kwh, Percent};

#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    Load(LoadId, LoadRequest),
    Replan,
    CriticalPeak(CriticalPeak),
}

#[derive(Clone, Debug, PartialEq)]
pub enum LoadRequest {
    /// With no energy, up to the target charge, or the car's usual need.
    FastCharge(Option<Kwh>),
    StopFastCharge,
    /// With no length, until it is changed again.
    Mode(Mode, Option<TimeDelta>),
    /// Starts the open job, or one of the usual size, at once.
    RunNow,
    Job(OneOff),
    /// Drops every open job but a started cycle.
    Cancel,
    TargetCharge(Percent),
    /// For the next departure only; none goes back to the configured one.
    Departure(Option<NaiveTime>),
}

/// A job outside the routine. Its size defaults to the load's usual one.
#[derive(Clone, Debug, PartialEq)]
pub struct OneOff {
    pub deadline: Deadline,
    pub run: Option<TimeDelta>,
    pub energy: Option<Kwh>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Deadline {
    At(Time),
    /// The next time that the home's clocks show this.
    Next(NaiveTime),
    In(TimeDelta),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    #[default]
    Auto,
    On,
    Off,
    HandsOff,
}

impl Mode {
    pub const ALL: [Self; 4] = [Self::Auto, Self::On, Self::Off, Self::HandsOff];
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::On => "on",
            Self::Off => "off",
            Self::HandsOff => "hands-off",
        })
    }
}

impl FromStr for Mode {
    type Err = String;

    fn from_str(word: &str) -> Result<Self, String> {
        let word = word.trim().to_lowercase().replace(['_', ' '], "-");
        let known = Self::ALL.into_iter().find(|mode| mode.to_string() == word);
        known.ok_or_else(|| "the mode is not known; use auto, on, off or hands-off".to_owned())
    }
}

/// Why a request changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("there is no load {asked}; the loads are: {known}")]
    UnknownLoad { asked: String, known: String },
    #[error("{0}")]
    Impossible(String),
}
