//! One load at run time: what all loads have in common, joined to what is special about its kind.

mod base;
mod faults;
mod jobs;
mod needs;
mod progress;
mod readings;
mod requests;
mod steering;
mod switch;
mod waiting;
mod wishing;

use std::sync::Arc;

use chrono::TimeDelta;
use chrono_tz::Tz;

pub use base::{Base, ROUTINE_REACH};
pub use progress::{Assumed, Delivery, Work};
pub use readings::Heard;
pub use requests::{check_energy, next_time};
pub use steering::Alert;
pub use switch::{News, SwitchRecord};
pub use waiting::Hold;
pub use wishing::Surroundings;

use super::kinds::{self, Kind};
use super::moment::Moment;
use super::state::LoadState;
use super::wish::Order;
use crate::model::device::Abilities;
use crate::model::load::Load;
use crate::model::time::{SlotLength, Time};
use crate::model::units::Kw;
use switch::Switch;

#[derive(Debug)]
pub struct Appliance {
    pub base: Base,
    pub kind: Box<dyn Kind>,
    is_imagined: bool,
}

impl Appliance {
    pub fn new(load: Load, zone: Tz, state: LoadState, dry_run: bool, now: Time) -> Self {
        let load = prepare(load, dry_run);
        let mut appliance = Self {
            kind: kinds::build(&load, &state.kind),
            is_imagined: state.imagined,
            base: Base::new(load, zone, state),
        };
        appliance.set_imagined(dry_run, now);
        appliance
    }

    /// Takes new settings without disturbing the work in hand.
    pub fn reconfigure(&mut self, load: Load, zone: Tz, dry_run: bool, now: Time) {
        let load = prepare(load, dry_run);
        // Run time is counted as energy at the rated power.
        let scale = if self.kind.works_by_energy() { 1.0 } else { load.power / self.base.load.power };
        for job in &mut self.base.jobs {
            (job.asked, job.need, job.done) =
                (job.asked.map(|it| it * scale), job.need.map(|it| it * scale), job.done * scale);
        }
        if load != self.base.load {
            self.kind = kinds::build(&load, &self.kind.to_store());
        }
        self.base.switch.abilities = load.device;
        (self.base.load, self.base.zone, self.base.routine) = (load, zone, None);
        self.set_imagined(dry_run, now);
    }

    /// Its device has been swapped for another, of which nothing is known.
    pub fn forget_device(&mut self, now: Time) {
        let old = std::mem::take(&mut self.base.switch);
        self.base.switch = Switch::new(SwitchRecord::default(), old.abilities);
        self.base.switch.record.is_lent = old.record.is_lent;
        self.base.switch.set_reachable(old.is_reachable, now);
    }

    /// Work that a dry run only imagined is still to be done.
    fn set_imagined(&mut self, dry_run: bool, now: Time) {
        if std::mem::replace(&mut self.is_imagined, dry_run) && !dry_run {
            self.forget_device(now);
            self.kind.forget_work();
            (self.base.jobs, self.base.order, self.base.draw, self.base.is_drawing) =
                (Vec::new(), Order::Keep, Kw::ZERO, false);
        }
    }

    pub fn to_store(&self) -> LoadState {
        let base = &self.base;
        LoadState {
            jobs: base.jobs.clone(),
            switch: base.switch.record.clone(),
            draw: base.draw,
            imagined: self.is_imagined,
            manual: base.manual,
            assumed: base.assumed,
            kind: self.kind.to_store(),
        }
    }

    /// Brings the load up to date with the time and the readings, and works out anew what each job needs.
    pub fn update(&mut self, moment: &Moment, power_life: TimeDelta, step: SlotLength) {
        self.base.switch.expire_readings(moment, power_life);
        self.refresh_draw(moment.now);
        self.open_routine_job(moment);
        self.kind.update(&mut self.base, moment);
        self.size_jobs(moment);
        self.close_jobs(moment, step);
        self.end_mode(moment);
        self.note_standstill(moment);
    }

    /// The lowest power that it can run at.
    pub fn least_power(&self) -> Kw {
        self.kind.steps(&self.base).map_or(self.base.load.power, |steps| steps.least)
    }

    /// Moves everything that was measured as a length of time along with a clock that was set.
    pub fn shift(&mut self, by: TimeDelta) {
        let base = &mut self.base;
        let until = base.manual.as_mut().and_then(|manual| manual.until.as_mut());
        until.into_iter().for_each(|time: &mut Time| *time += by);
        base.switch.shift(by);
        (base.routine, base.overruled_at, base.draws_nothing, base.draws_while_off, base.failing) = Default::default();
        base.last_run.iter_mut().for_each(|(_, end)| *end += by);
        self.kind.shift(by);
    }
}

/// In a dry run nothing is switched, so what the plug reports says nothing about the plan's progress.
fn prepare(load: Load, dry_run: bool) -> Arc<Load> {
    let device = Abilities { reports_switch: false, reports_power: false, ..load.device };
    Arc::new(if dry_run { Load { device, ..load } } else { load })
}
