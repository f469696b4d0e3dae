//! Counting the work that a load does between two steps.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::Appliance;
use crate::control::job::Job;
use crate::control::moment::Moment;
use crate::control::request::Mode;
use crate::control::wish::{Authority, Hindrance, Order};
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh};

/// Below this share of its least power a load is taken to stand still.
const WORKING_SHARE: f64 = 0.1;

/// Energy that a load used, and when it would have used it without a plan.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Delivery {
    pub actual: Span,
    pub unscheduled: Span,
    pub energy: Kwh,
}

/// Both amounts are negative where work is taken back.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Work {
    pub powered: TimeDelta,
    pub amount: Kwh,
    pub until: Time,
}

/// What was counted while the device could not be heard, to take back if it turns out to be off.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Assumed {
    work: Work,
    delivery: Delivery,
}

impl Appliance {
    pub(super) fn refresh_draw(&mut self, now: Time) {
        let (base, steps) = (&self.base, self.kind.steps(&self.base));
        let switch = &base.switch;
        let draw = match switch.power.get() {
            // Zigbee2MQTT repeats the last power beside "off". A charger that is off may still follow its own logic.
            _ if switch.observed.get() == Some(false) && steps.is_none() => Kw::ZERO,
            Some(power) => power.max(Kw::ZERO),
            None => self.kind.expected_draw(base, now),
        };
        let is_drawing = draw > self.least_power() * WORKING_SHARE;
        let base = &mut self.base;
        (base.draw, base.is_drawing) = (draw, is_drawing);
        let should_work = base.switch.is_powered() && base.order.runs() && !base.is_away;
        base.draws_nothing.note(should_work && base.is_seen_idle(), now);
        base.draws_while_off.note(base.order == Order::Off && !base.switch.record.on && base.is_drawing, now);
    }

    /// Counts what happened over `elapsed`, during which nothing was heard or decided.
    pub fn count(&mut self, elapsed: Span) -> Option<Delivery> {
        let base = &mut self.base;
        let is_held_back =
            matches!(base.hindrance, Some(Hindrance::NoRoom | Hindrance::Shed)) && base.wish.by != Authority::Leftover;
        let held_back = base.active_job(elapsed.start).map(|job| job.key).filter(|_| is_held_back);
        held_back.and_then(|key| base.job_mut(key)).into_iter().for_each(|job| job.held_back += elapsed.length());
        let Some(cut) = base.switch.auto_off_at().filter(|cut| *cut < elapsed.end) else {
            return self.count_steady(elapsed);
        };
        let delivery = self.count_steady(Span::new(elapsed.start, cut.max(elapsed.start)));
        if !self.base.switch.is_reachable {
            self.base.switch.note_position(false, cut);
        }
        delivery
    }

    /// Wakes the controller when the job in hand will be done.
    pub(super) fn await_completion(&self, moment: &Moment) {
        let rate = self.sure_rate(moment.now);
        for job in self.base.due_jobs(moment.now).filter(|job| rate > Kw::ZERO && !job.is_met()) {
            moment.wake_at(moment.now + job.remaining() / rate + TimeDelta::milliseconds(1));
        }
    }

    /// The device is in sight again. If it `was_idle` meanwhile, returns the booking that reverses what was assumed.
    pub(super) fn settle_assumed(&mut self, was_idle: bool) -> Option<Delivery> {
        let Assumed { work, delivery } = self.base.assumed.take()?;
        for job in &mut self.base.jobs {
            if let Some(confirmed) = job.confirmed.take().filter(|_| was_idle) {
                (job.done, job.powered, job.last_met) = (confirmed.0, confirmed.1, None);
                job.unscheduled_at = job.unscheduled_at.min(delivery.unscheduled.start).max(job.since);
            }
        }
        self.base.is_unsaved = true;
        was_idle.then(|| {
            self.kind.count(&mut self.base, Work { powered: -work.powered, amount: -work.amount, ..work });
            Delivery { energy: -delivery.energy, ..delivery }
        })
    }

    /// A slow device may have stopped or slowed long before it says so, so only what it was told to do counts.
    fn sure_rate(&self, now: Time) -> Kw {
        let (base, rate) = (&self.base, self.kind.work_rate(&self.base, now));
        match base.switch.wanted().filter(|_| base.switch.may_lag(now)) {
            Some(false) => Kw::ZERO,
            Some(true) if self.kind.steps(base).is_some() => rate.min(base.offered),
            _ => rate,
        }
    }

    fn count_steady(&mut self, elapsed: Span) -> Option<Delivery> {
        let (base, length) = (&self.base, elapsed.length());
        let energy = base.draw * length;
        if length <= TimeDelta::zero() || (energy <= Kwh::ZERO && !base.switch.is_powered()) {
            return None;
        }
        let work = Work { powered: length, amount: self.sure_rate(elapsed.start) * length, until: elapsed.end };
        // What a person or a floor demands would have run just then anyway.
        let is_demanded =
            base.mode() != Mode::Auto || matches!(base.runs_by(), Some(Authority::Person | Authority::Floor));
        let active = base.active_job(elapsed.start).map(|job| (job.key, job.span.end));
        // What is made up after a deadline is not yet for the job that opened then.
        let is_shared =
            |job: &Job| job.span.start <= elapsed.start && active.is_none_or(|(_, deadline)| job.span.start < deadline);
        let fills_a_store = self.kind.fills_a_store();
        let (is_seen, at_full_power) = (base.is_seen_drawing(), work.amount / base.load.power);
        let is_assumed = base.switch.abilities.reports_switch && !(base.switch.is_reachable && base.switch.is_in_sight);
        let mut unscheduled = elapsed;
        for job in self.base.jobs.iter_mut().filter(|job| job.is_open()) {
            let is_active = active.is_some_and(|(key, _)| key == job.key);
            if is_active || (fills_a_store && is_shared(job)) {
                job.confirmed = job.confirmed.or(is_assumed.then_some((job.done, job.powered)));
                job.powered += length;
                job.done += work.amount;
                job.seen_working |= is_seen;
                job.last_work =
                    if energy > Kwh::ZERO && work.amount > Kwh::ZERO { Some(elapsed.end) } else { job.last_work };
            }
            if is_active && !is_demanded && at_full_power > TimeDelta::zero() {
                unscheduled = Span::starting(job.unscheduled_at, at_full_power);
                job.unscheduled_at = unscheduled.end;
            }
        }
        self.kind.count(&mut self.base, work);
        let delivery = Delivery { actual: elapsed, unscheduled, energy };
        if is_assumed {
            self.base.assumed =
                Some(self.base.assumed.map_or(Assumed { work, delivery }, |so_far| so_far.and(work, delivery)));
        }
        (energy > Kwh::ZERO).then_some(delivery)
    }
}

impl Assumed {
    fn and(self, work: Work, delivery: Delivery) -> Self {
        let (before, booked) = (self.work, self.delivery);
        let longer = |span: Span, more: Span| Span::new(span.start, span.end + more.length());
        Self {
            work: Work { powered: before.powered + work.powered, amount: before.amount + work.amount, ..work },
            delivery: Delivery {
                actual: longer(booked.actual, delivery.actual),
                unscheduled: longer(booked.unscheduled, delivery.unscheduled),
                energy: booked.energy + delivery.energy,
            },
        }
    }
}
