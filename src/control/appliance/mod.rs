//! One load at run time: its settings, what is remembered of it, what it reports and what it is told.

mod car;
mod cycle;
mod hearing;
mod jobs;
mod progress;
mod relay;
mod requests;
mod routine;
mod tank;
mod wish;

use std::sync::Arc;

use chrono::TimeDelta;

pub use cycle::CycleShape;
pub use relay::Relay;
pub use wish::Surroundings;

use super::decision::{Decision, Standing, Why};
use super::job::Job;
use super::moment::{Moment, Sensed, Streak};
use super::request::Mode;
use super::state::LoadState;
use crate::model::device::Abilities;
use crate::model::load::Load;
use crate::model::time::{Span, Time};
use crate::model::units::{Celsius, Kw, Kwh, Percent};

#[derive(Debug)]
pub struct Appliance {
    pub load: Arc<Load>,
    pub kept: LoadState,
    pub senses: Senses,
    pub relay: Relay,
    pub decision: Decision,
    /// The routine's present or next span; found again once it has passed.
    routine: Option<Option<Span>>,
    /// Work counted while the device could not be heard, to take back if it turns out to be off.
    unseen: Unseen,
    pub news: News,
}

#[derive(Debug, Default)]
pub struct Senses {
    pub power: Sensed<Kw>,
    pub plugged_in: Sensed<bool>,
    pub full: Sensed<bool>,
    pub charge: Sensed<Percent>,
    pub temperature: Sensed<Celsius>,
    /// Energy that has gone into the car since `charge` was read.
    charged_since: Kwh,
    /// The machine was last seen powered and idle, so a rise in power is the very start of a cycle.
    was_idle: bool,
    /// The last word on the car, however old, is that it had left.
    was_away: bool,
    too_hot: bool,
    /// The load's own thermostat has stopped it.
    pub satisfied: bool,
    claims_full: Streak,
    draws_nothing: Streak,
}

#[derive(Clone, Copy, Debug, Default)]
struct Unseen {
    time: TimeDelta,
    work: Kwh,
}

/// What a step changed that the controller must act on.
#[derive(Clone, Copy, Debug, Default)]
pub struct News {
    pub save: bool,
    pub replan: bool,
}

impl News {
    const BOTH: Self = Self { save: true, replan: true };
}

impl Appliance {
    pub fn new(load: Load, kept: LoadState, dry_run: bool) -> Self {
        let mut appliance = Self {
            decision: Decision::leave(kept.draw, Why::NoPlanYet),
            load: prepare(load, dry_run),
            kept,
            senses: Senses::default(),
            relay: Relay::default(),
            routine: None,
            unseen: Unseen::default(),
            news: News::default(),
        };
        appliance.set_imagined(dry_run);
        appliance
    }

    /// Takes new settings without disturbing the work in hand.
    pub fn reconfigure(&mut self, load: Load, dry_run: bool) {
        let before = std::mem::replace(&mut self.load, prepare(load, dry_run));
        self.routine = None;
        self.set_imagined(dry_run);
        self.resize_jobs(&before);
    }

    /// Work that a dry run only imagined is still to be done.
    fn set_imagined(&mut self, dry_run: bool) {
        if std::mem::replace(&mut self.kept.imagined, dry_run) && !dry_run {
            self.kept = LoadState { manual: self.kept.manual, target: self.kept.target, ..LoadState::default() };
            (self.relay, self.decision) = (Relay::default(), Decision::leave(Kw::ZERO, Why::NoPlanYet));
        }
    }

    pub fn to_store(&self) -> LoadState {
        LoadState { draw: self.draw(), ..self.kept.clone() }
    }

    pub fn mode(&self) -> Mode {
        self.kept.manual.map_or(Mode::Auto, |manual| manual.mode)
    }

    /// The job that work now counts toward: a started cycle, or else the most pressing open one.
    pub fn active_job(&self, now: Time) -> Option<&Job> {
        self.active_index(now).map(|index| &self.kept.jobs[index])
    }

    fn active_index(&self, now: Time) -> Option<usize> {
        let open = |job: &Job| job.is_pending() && (job.cycle.is_some() || job.span.start <= now);
        let candidates = self.kept.jobs.iter().enumerate().filter(|(_, job)| open(job));
        candidates.min_by_key(|(_, job)| (job.cycle.is_none(), !job.hurried, job.span.end)).map(|(index, _)| index)
    }

    fn active_job_mut(&mut self, now: Time) -> Option<&mut Job> {
        self.active_index(now).map(|index| &mut self.kept.jobs[index])
    }

    pub fn running_cycle(&self) -> Option<&Job> {
        self.kept.jobs.iter().find(|job| job.is_running_cycle())
    }

    /// Whether it was at work before this step's decision.
    pub fn is_running(&self) -> bool {
        // A cycle that a person started was running before any decision said so.
        let unbidden = self.running_cycle().is_some() && !matches!(self.decision.why, Why::Shed | Why::NoRoom(_));
        self.decision.runs() || (self.kept.on && (self.decision.on.is_none() || unbidden))
    }

    /// The power below which a charger with a current cannot go; none for a plain switch.
    pub fn least_power(&self) -> Option<Kw> {
        self.load.car().filter(|_| self.load.device.sets_current).map(|car| car.supply.min_power().min(self.load.power))
    }

    /// `power` rounded down to what the device can be set to.
    pub fn settable(&self, power: Kw) -> Kw {
        match self.load.car().filter(|_| self.load.device.sets_current) {
            Some(car) => car.supply.power(car.supply.current_within(power)).min(power),
            None => power,
        }
    }

    pub fn min_on_until(&self) -> Option<Time> {
        self.kept.switched_at.filter(|_| self.kept.on).map(|since| since + self.load.min_on)
    }

    pub fn min_off_until(&self) -> Option<Time> {
        self.kept.switched_at.filter(|_| !self.kept.on).map(|since| since + self.load.min_off)
    }

    pub fn standing(&self, decision: &Decision, now: Time) -> Standing {
        match decision.why {
            _ if decision.on.is_none() => Standing::Untouchable,
            _ if self.running_cycle().is_some() => Standing::StartedCycle,
            _ if self.min_on_until().is_some_and(|until| now < until) => Standing::MinimumOn,
            Why::Manual | Why::Button | Why::FastCharge | Why::Hurried | Why::BelowFloor => Standing::Urgent,
            Why::Leftover => Standing::Leftover,
            Why::Sun => Standing::Opportunist,
            _ => Standing::Planned,
        }
    }

    pub fn expire_readings(&mut self, moment: &Moment, power_life: TimeDelta) {
        // These are often sent only on a change, and a sleeping car is silent for hours.
        self.senses.plugged_in.expire(moment, TimeDelta::hours(24));
        self.senses.full.expire(moment, TimeDelta::hours(24));
        self.senses.charge.expire(moment, TimeDelta::hours(18));
        self.senses.temperature.expire(moment, TimeDelta::hours(2));
        self.senses.power.expire(moment, power_life);
    }

    /// Moves everything that was measured as a length of time along with a clock that was set.
    pub fn shift(&mut self, by: TimeDelta) {
        let kept = &mut self.kept;
        let manual = kept.manual.as_mut().and_then(|manual| manual.until.as_mut());
        let fast = kept.fast_charge.as_mut().map(|fast| &mut fast.until);
        [kept.switched_at.as_mut(), manual, fast].into_iter().flatten().for_each(|time| *time += by);
        let senses = &mut self.senses;
        senses.power.shift(by);
        senses.plugged_in.shift(by);
        senses.full.shift(by);
        senses.charge.shift(by);
        senses.temperature.shift(by);
        (senses.claims_full, senses.draws_nothing) = Default::default();
        self.relay.shift(by);
        self.routine = None;
    }
}

/// In a dry run nothing is switched, so what the plug reports says nothing about the plan's progress.
fn prepare(load: Load, dry_run: bool) -> Arc<Load> {
    let device = Abilities { reports_switch: false, reports_power: false, ..load.device };
    Arc::new(if dry_run { Load { device, ..load } } else { load })
}
