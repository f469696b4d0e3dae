//! One piece of work for one load, and its form in a problem file.

use serde::{Deserialize, Serialize};

use crate::model::units::{Kw, Kwh, Price};
use crate::text::excerpt;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Written", into = "Written")]
pub struct Job {
    pub id: String,
    pub kind: JobKind,
    pub earliest: usize,
    /// The first slot in which it may no longer run. It may lie past the last slot, or before `earliest`.
    pub deadline: usize,
    /// The id of a job of the same problem that must end first.
    pub after: Option<String>,
    /// 1 is served first when not everything fits. Jobs without a rank come last.
    pub rank: Option<u32>,
    /// Jobs of one group never share a slot.
    pub group: Option<String>,
    /// Makes the job optional: it runs only where a kWh costs less, and is never a shortfall.
    pub max_price: Option<Price>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum JobKind {
    Uninterruptible {
        profile: Profile,
        /// Takes the place of `profile` for a start in slot `earliest`, which may be partly over.
        opening: Option<Profile>,
    },
    Interruptible {
        power_kw: Kw,
        slots: usize,
        min_on: usize,
        min_off: usize,
        max_starts: Option<usize>,
        /// It is on now, and must stay on for this many slots from `earliest`, unless the import limit forbids it.
        /// Going on is no new start and needs no fresh `min_on`.
        running: Option<usize>,
    },
    Variable {
        energy_kwh: Kwh,
        min_kw: Kw,
        max_kw: Kw,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Profile {
    /// Mean power in each slot, which is what is paid for.
    pub profile_kw: Vec<Kw>,
    /// Highest power in each slot, which is what counts against the import limit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peak_kw: Option<Vec<Kw>>,
}

impl Profile {
    /// How far the highest power lies above the mean, slot by slot.
    pub(super) fn surge(&self) -> Vec<f64> {
        let peaks = self.peak_kw.as_ref().unwrap_or(&self.profile_kw);
        peaks.iter().zip(&self.profile_kw).map(|(peak, mean)| (peak.0 - mean.0).max(0.0)).collect()
    }
}

impl Job {
    /// A job that must run, and is tied to no other.
    pub fn new(id: impl Into<String>, kind: JobKind, earliest: usize, deadline: usize) -> Self {
        Self { id: id.into(), kind, earliest, deadline, after: None, rank: None, group: None, max_price: None }
    }

    pub(super) fn energy(&self, slot_hours: f64) -> Kwh {
        match &self.kind {
            JobKind::Uninterruptible { profile, .. } => {
                Kwh(profile.profile_kw.iter().map(|kw| kw.0).sum::<f64>() * slot_hours)
            }
            JobKind::Interruptible { power_kw, slots, .. } => Kwh(power_kw.0 * *slots as f64 * slot_hours),
            JobKind::Variable { energy_kwh, .. } => *energy_kwh,
        }
    }

    pub(super) fn running(&self) -> Option<usize> {
        match self.kind {
            JobKind::Interruptible { running, .. } => running,
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum KindName {
    #[default]
    Uninterruptible,
    Interruptible,
    Variable,
}

macro_rules! written {
    ($($key:ident: $type:ty,)*) => {
        /// A job as a file has it, with the keys of all kinds side by side.
        #[derive(Default, Serialize, Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Written {
            id: String,
            kind: KindName,
            earliest: usize,
            deadline: usize,
            $(#[serde(skip_serializing_if = "Option::is_none")] $key: Option<$type>,)*
        }

        impl Written {
            fn key_left_over(&self) -> Option<&'static str> {
                [$(self.$key.as_ref().map(|_| stringify!($key))),*].into_iter().flatten().next()
            }
        }
    };
}

written! {
    profile_kw: Vec<Kw>,
    peak_kw: Vec<Kw>,
    opening: Profile,
    power_kw: Kw,
    slots: usize,
    min_on: usize,
    min_off: usize,
    max_starts: usize,
    running: usize,
    energy_kwh: Kwh,
    min_kw: Kw,
    max_kw: Kw,
    after: String,
    rank: u32,
    group: String,
    max_price: Price,
}

impl Written {
    /// The error is the key that is missing.
    fn take_kind(&mut self) -> Result<JobKind, &'static str> {
        Ok(match self.kind {
            KindName::Uninterruptible => JobKind::Uninterruptible {
                profile: Profile {
                    profile_kw: self.profile_kw.take().ok_or("profile_kw")?,
                    peak_kw: self.peak_kw.take(),
                },
                opening: self.opening.take(),
            },
            KindName::Interruptible => JobKind::Interruptible {
                power_kw: self.power_kw.take().ok_or("power_kw")?,
                slots: self.slots.take().ok_or("slots")?,
                min_on: self.min_on.take().unwrap_or(1),
                min_off: self.min_off.take().unwrap_or(1),
                max_starts: self.max_starts.take(),
                running: self.running.take(),
            },
            KindName::Variable => JobKind::Variable {
                energy_kwh: self.energy_kwh.take().ok_or("energy_kwh")?,
                min_kw: self.min_kw.take().ok_or("min_kw")?,
                max_kw: self.max_kw.take().ok_or("max_kw")?,
            },
        })
    }
}

impl TryFrom<Written> for Job {
    type Error = String;

    fn try_from(mut written: Written) -> Result<Self, String> {
        let name = excerpt(&written.id);
        let kind = written.take_kind().map_err(|key| format!("job \"{name}\": its kind needs {key}; add it"))?;
        let job = Self {
            after: written.after.take(),
            rank: written.rank.take(),
            group: written.group.take(),
            max_price: written.max_price.take(),
            ..Self::new(&written.id, kind, written.earliest, written.deadline)
        };
        match written.key_left_over() {
            Some(key) => Err(format!("job \"{name}\": {key} belongs to another kind of job; remove it")),
            None => Ok(job),
        }
    }
}

impl From<Job> for Written {
    fn from(job: Job) -> Self {
        let Job { id, kind, earliest, deadline, after, rank, group, max_price } = job;
        let common = Self { id, earliest, deadline, after, rank, group, max_price, ..Self::default() };
        match kind {
            JobKind::Uninterruptible { profile, opening } => {
                Self { profile_kw: Some(profile.profile_kw), peak_kw: profile.peak_kw, opening, ..common }
            }
            JobKind::Interruptible { power_kw, slots, min_on, min_off, max_starts, running } => Self {
                kind: KindName::Interruptible,
                power_kw: Some(power_kw),
                slots: Some(slots),
                min_on: Some(min_on),
                min_off: Some(min_off),
                max_starts,
                running,
                ..common
            },
            JobKind::Variable { energy_kwh, min_kw, max_kw } => Self {
                kind: KindName::Variable,
                energy_kwh: Some(energy_kwh),
                min_kw: Some(min_kw),
                max_kw: Some(max_kw),
                ..common
            },
        }
    }
}
