//! Counting the work that a load does between two steps.

use chrono::TimeDelta;

use super::Appliance;
use crate::control::decision::Why;
use crate::control::moment::Moment;
use crate::control::request::Mode;
use crate::model::load::LoadKind;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh};

/// Below this share of its rating a load is taken to stand still.
const WORKING_SHARE: f64 = 0.1;
const IDLE_AFTER: TimeDelta = TimeDelta::minutes(10);

/// Energy that a load used, and when it would have used it without a plan.
#[derive(Clone, Copy, Debug)]
pub struct Delivery {
    pub actual: Span,
    pub unscheduled: Span,
    pub energy: Kwh,
}

impl Appliance {
    /// The relay is closed, as far as can be told.
    pub fn is_powered(&self) -> bool {
        self.kept.on && !self.relay.is_lost()
    }

    /// What it draws now: measured if possible, or else as expected.
    pub fn draw(&self) -> Kw {
        // Zigbee2MQTT repeats the last power beside "off". A charger that is off may still follow its own logic.
        if self.relay.observed.get() == Some(false) && !self.load.device.sets_current {
            return Kw::ZERO;
        }
        self.senses.power.get().map(|power| power.max(Kw::ZERO)).unwrap_or_else(|| match self.decision.why {
            Why::Fixed => self.decision.power,
            _ if !self.is_powered() => Kw::ZERO,
            _ if self.load.cycle().is_some() => self.running_cycle().map_or(Kw::ZERO, |job| self.cycle_draw(job)),
            // Since a restart nothing has been heard or decided.
            Why::NoPlanYet if !self.relay.in_sight => self.decision.power,
            _ if self.load.car().is_some() => self.expected_charging(),
            _ => self.load.power,
        })
    }

    pub fn is_drawing(&self) -> bool {
        let least = self.load.car().map_or(self.load.power, |car| car.supply.min_power().min(self.load.power));
        self.draw() > least * WORKING_SHARE
    }

    pub(super) fn is_seen_drawing(&self) -> bool {
        self.senses.power.get().is_some() && self.is_drawing()
    }

    /// Counts what happened over `elapsed`, during which nothing was heard or decided.
    pub fn count(&mut self, elapsed: Span, link_up: bool) -> Option<Delivery> {
        let held_back = matches!(self.decision.why, Why::Shed | Why::NoRoom(None));
        if let Some(job) = self.active_job_mut(elapsed.start).filter(|_| held_back) {
            job.held_back += elapsed.length();
        }
        let Some(cut) = self.relay.auto_off_at(&self.load).filter(|cut| *cut < elapsed.end) else {
            return self.count_steady(elapsed, link_up);
        };
        let delivery = self.count_steady(Span::new(elapsed.start, cut.max(elapsed.start)), link_up);
        if !link_up {
            self.moved(false, cut);
        }
        delivery
    }

    /// Wakes the controller when the work in hand will be done.
    pub fn await_completion(&self, moment: &Moment) {
        let rate = self.work_rate();
        if rate <= Kw::ZERO || self.load.cycle().is_some() {
            return;
        }
        let job = self.active_job(moment.now).map(|job| job.remaining());
        for remaining in
            [job, self.kept.fast_charge.map(|fast| fast.remaining()), self.energy_to_floor()].into_iter().flatten()
        {
            moment.wake_at(moment.now + remaining / rate + TimeDelta::milliseconds(1));
        }
        if self.load.car().is_some_and(|car| !car.curve.0.is_empty()) {
            // The expected draw follows the taper in small steps.
            moment.wake_at(moment.now + TimeDelta::minutes(1));
        }
    }

    /// A heater that worked and was then stopped by its own thermostat is not behind: its time goes on counting.
    pub(super) fn watch_draw(&mut self, moment: &Moment) {
        let allowed = self.is_powered() && self.decision.runs() && !self.is_unplugged();
        let idle = self.senses.power.get().is_some() && !self.is_drawing();
        self.senses.draws_nothing.note(allowed && idle, moment.now);
        let timed = matches!(self.load.kind, LoadKind::Interruptible { .. });
        let has_worked = self.active_job(moment.now).is_some_and(|job| job.seen_working);
        self.senses.satisfied = timed && self.takes_nothing(moment) && has_worked;
    }

    /// It has been on for a while, and draws nothing.
    pub fn takes_nothing(&self, moment: &Moment) -> bool {
        self.senses.draws_nothing.lasted(moment, IDLE_AFTER)
    }

    /// The minutes that are counted before the first power reading do not show that it ever worked.
    pub(super) fn has_worked(&self, now: Time) -> bool {
        let done =
            self.active_job(now).map(|job| job.done).into_iter().chain(self.kept.fast_charge.map(|fast| fast.done));
        done.fold(Kwh::ZERO, Kwh::max) > self.load.power * TimeDelta::minutes(7)
    }

    /// A car's job is energy; every other job is time spent working.
    fn work_rate(&self) -> Kw {
        match self.load.car() {
            _ if !(self.is_drawing() || self.senses.satisfied) => Kw::ZERO,
            Some(_) => self.draw(),
            None => self.load.power,
        }
    }

    fn count_steady(&mut self, elapsed: Span, link_up: bool) -> Option<Delivery> {
        let length = elapsed.length();
        let (energy, work) = (self.draw() * length, self.work_rate() * length);
        if length <= TimeDelta::zero() || (energy <= Kwh::ZERO && !self.is_powered()) {
            return None;
        }
        let has_work = self.active_job(elapsed.start).is_some() || self.kept.fast_charge.is_some();
        if has_work && self.load.device.reports_switch && !(link_up && self.relay.in_sight) {
            self.unseen.time += length;
            self.unseen.work += work;
        }
        let unscheduled =
            if self.load.cycle().is_some() { self.count_cycle(elapsed) } else { self.count_work(elapsed, work) };
        if self.load.car().is_some() {
            self.count_charge(elapsed, work);
        }
        // What a person or a floor demands would have run just then anyway.
        let demanded =
            self.mode() != Mode::Auto || matches!(self.decision.why, Why::FastCharge | Why::BelowFloor | Why::Hurried);
        let unscheduled =
            unscheduled.filter(|_| !demanded).and_then(|length| self.next_unscheduled(elapsed.start, length));
        (energy > Kwh::ZERO).then_some(Delivery {
            actual: elapsed,
            unscheduled: unscheduled.unwrap_or(elapsed),
            energy,
        })
    }

    /// Returns how long the same work takes at full power.
    fn count_work(&mut self, elapsed: Span, work: Kwh) -> Option<TimeDelta> {
        let (full_power, seen_working) = (self.load.power, self.is_seen_drawing());
        let job = self.active_job_mut(elapsed.start)?;
        job.powered += elapsed.length();
        job.done += work;
        job.seen_working |= seen_working;
        (work > Kwh::ZERO).then(|| {
            job.last_work = Some(elapsed.end);
            work / full_power
        })
    }

    fn next_unscheduled(&mut self, now: Time, length: TimeDelta) -> Option<Span> {
        let job = self.active_job_mut(now).filter(|_| length > TimeDelta::zero())?;
        let span = Span::starting(job.unscheduled_at, length);
        job.unscheduled_at = span.end;
        Some(span)
    }
}
