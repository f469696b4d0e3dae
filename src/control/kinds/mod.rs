//! What is special about each kind of load. Nothing else in the controller tells the kinds apart.

mod car;
mod cycle;
mod fixed;
mod tank;
mod timed;

use std::fmt::Debug;

use chrono::TimeDelta;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::appliance::{Base, Heard, Work};
use super::fault::Fault;
use super::guard::Steps;
use super::job::Job;
use super::moment::Moment;
use super::planning::{Fixture, Shape};
use super::request::LoadRequest;
use super::view::LoadView;
use super::wish::Wish;
use crate::model::load::{Load, LoadKind};
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh};

/// `stored` is what `Kind::to_store` gave, perhaps under other settings.
pub fn build(load: &Load, stored: &Value) -> Box<dyn Kind> {
    match &load.kind {
        LoadKind::Fixed { run } => Box::new(fixed::Fixed::new(*run)),
        LoadKind::Interruptible { run } => Box::new(timed::Timed::new(*run)),
        LoadKind::Tank(tank) => Box::new(tank::HotWater::new(tank.clone(), recall(stored))),
        LoadKind::Cycle(cycle) => Box::new(cycle::Machine::new(cycle.clone(), load.power, recall(stored))),
        LoadKind::Car(car) => Box::new(car::Vehicle::new(car.clone(), recall(stored))),
    }
}

/// A load whose kind was changed starts afresh.
fn recall<T: DeserializeOwned + Default>(stored: &Value) -> T {
    T::deserialize(stored).unwrap_or_default()
}

/// A kind hears readings, takes requests, states its need, wishes, and lists its faults.
/// Each default is what a plain heater on a plug does.
pub trait Kind: Debug {
    fn hear(&mut self, _base: &mut Base, _heard: Heard) {}

    /// Returns whether it has dealt with the request. The error completes a sentence that starts with the load's name.
    fn take(&mut self, _base: &mut Base, _request: &LoadRequest, _now: Time) -> Result<bool, String> {
        Ok(false)
    }

    /// The whole size of `job`, its work so far included. It is asked anew at each step, and for jobs still to open.
    fn need(&self, base: &Base, job: &Job, now: Time) -> Kwh;

    /// `usual` is what the mode, the plan and the deadline say.
    fn wish(&self, _base: &Base, usual: Wish, _moment: &Moment) -> Wish {
        usual
    }

    fn faults(&self, _base: &Base, _moment: &Moment) -> Vec<Fault> {
        Vec::new()
    }

    fn show(&self, base: &Base, view: &mut LoadView);

    // Its own state.

    /// Follows the time and the readings, once at each step.
    fn update(&mut self, _base: &mut Base, _moment: &Moment) {}

    fn count(&mut self, _base: &mut Base, _work: Work) {}

    /// A command to run has gone out to a device that was off.
    fn told_to_start(&mut self, _base: &mut Base, _now: Time) {}

    fn to_store(&self) -> Value {
        Value::Null
    }

    /// A dry run has ended, and what it imagined is not so.
    fn forget_work(&mut self) {}

    /// The clock was set by this much.
    fn shift(&mut self, _by: TimeDelta) {}

    // Its jobs.

    /// When its regular jobs open and are due, in order.
    fn routine(&self, base: &Base, now: Time) -> Vec<Span> {
        base.windows(now, now).collect()
    }

    /// Whether `job` runs to its end whatever the plan and the deadline say.
    fn is_under_way(&self, _base: &Base, _job: &Job, _moment: &Moment) -> bool {
        false
    }

    /// It is only being tried, and a job that falls short lets nobody down.
    fn may_be_away(&self, _base: &Base) -> bool {
        false
    }

    /// Running of its own that the planner must take as given. What has yet to begin does so at `start`.
    fn fixtures(&self, _base: &Base, _start: Time, _horizon: Span) -> Vec<Fixture> {
        Vec::new()
    }

    /// The course that each job takes, if it cannot be interrupted.
    fn programme(&self) -> Option<&Shape> {
        None
    }

    /// Work for one job serves all that are open, as it goes into one battery or tank.
    fn fills_a_store(&self) -> bool {
        false
    }

    /// Otherwise a job is time spent working, counted as that time at the rated power.
    fn works_by_energy(&self) -> bool {
        false
    }

    /// A job that lacks no more than this is as good as done, as its size is not known any better.
    fn tolerance(&self, _base: &Base) -> Kwh {
        Kwh::ZERO
    }

    fn time_for(&self, work: Kwh, power: Kw) -> TimeDelta {
        work / power
    }

    fn work_rate(&self, base: &Base, _now: Time) -> Kw {
        if base.is_drawing { base.load.power } else { Kw::ZERO }
    }

    // Its device.

    fn is_switched(&self) -> bool {
        true
    }

    /// None for a plain switch.
    fn steps(&self, _base: &Base) -> Option<Steps> {
        None
    }

    /// What it draws while nothing measures that.
    fn expected_draw(&self, base: &Base, _now: Time) -> Kw {
        if base.switch.is_powered() { base.load.power } else { Kw::ZERO }
    }

    fn is_at_work(&self, base: &Base) -> bool {
        base.is_drawing
    }

    /// Whether the device has a reason of its own to switch to `on`, so that this is no person's doing.
    fn moves_by_itself(&self, _base: &Base, _on: bool) -> bool {
        false
    }
}
