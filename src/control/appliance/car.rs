//! What is special about a car: plugging in, state of charge, the floor and fast charging.

use chrono::TimeDelta;

use super::{Appliance, News};
use crate::control::job::{Ending, Job, Origin};
use crate::control::moment::Moment;
use crate::control::state::{Credit, FastCharge};
use crate::model::car::Car;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh, Percent, from_hours, in_hours};

/// A charger says "complete" until a sleeping car has woken, so its silence means nothing for this long.
const WAKING: TimeDelta = TimeDelta::minutes(5);
/// A cloud service may repeat a state of charge for this long after it has ceased to be true.
const CHARGE_LAG: TimeDelta = TimeDelta::hours(1);
/// A car that stops by itself this near its target has had enough.
const NEAR_ENOUGH: Percent = Percent(5.0);
const PACE_MEMORY: TimeDelta = TimeDelta::minutes(10);
const CREDIT_LIFE: TimeDelta = TimeDelta::hours(24);
/// A finished job reopens only for more than the rounding of a state of charge.
const REOPEN_BELOW: Percent = Percent(1.5);

impl Appliance {
    /// A car of which nothing is known counts as plugged in.
    pub fn is_unplugged(&self) -> bool {
        self.senses.plugged_in.get() == Some(false)
    }

    pub fn target(&self) -> Option<Percent> {
        Some(self.kept.target.unwrap_or(self.load.car()?.target))
    }

    /// The last state of charge, plus what has gone in since.
    pub fn charge(&self) -> Option<Percent> {
        let read = self.senses.charge.get()?;
        let whole = self.load.car()?.energy_between(Percent::ZERO, Percent(100.0));
        let gained = whole.map_or(Percent::ZERO, |whole| Percent(100.0 * (self.senses.charged_since / whole)));
        Some((read + gained).min(Percent(100.0)))
    }

    pub fn energy_to(&self, goal: Percent) -> Option<Kwh> {
        self.load.car()?.energy_between(self.charge()?, goal)
    }

    pub fn energy_to_floor(&self) -> Option<Kwh> {
        let missing = self.energy_to(self.load.car()?.floor?)?;
        (missing > Kwh(1e-6) && !self.is_unplugged()).then_some(missing)
    }

    /// With no state of charge, the configured energy, or else enough for an empty car.
    pub(super) fn charge_needed(&self) -> Kwh {
        let (Some(car), Some(target)) = (self.load.car(), self.target()) else { return Kwh::ZERO };
        self.energy_to(target).or(car.energy).or_else(|| car.energy_between(Percent::ZERO, target)).unwrap_or_default()
    }

    /// The need of a job that opens after the car has been driven.
    pub fn later_charge_needed(&self) -> Kwh {
        let guess = |car: &Car| car.energy.or_else(|| car.energy_between(Percent::ZERO, Percent(25.0)));
        self.load.car().and_then(guess).unwrap_or_default()
    }

    /// Fast charging that the next job may count, where no state of charge shows it.
    pub fn credit(&self, opening: Time) -> Kwh {
        let valid = |credit: &Credit| opening < credit.at + CREDIT_LIFE && self.energy_to(Percent::ZERO).is_none();
        self.kept.credit.filter(valid).map_or(Kwh::ZERO, |credit| credit.energy)
    }

    pub(super) fn take_credit(&mut self, now: Time) -> Kwh {
        let credit = self.credit(now);
        self.kept.credit = None;
        credit
    }

    pub(super) fn charging_time(&self, energy: Kwh, offered: Kw) -> TimeDelta {
        let Some(car) = self.load.car() else { return TimeDelta::zero() };
        let time = car.time_to_charge(self.charge_after(energy), energy, offered);
        let pace = self.kept.pace.filter(|pace| *pace < 0.97).unwrap_or(1.0);
        from_hours(in_hours(time) / pace)
    }

    pub(super) fn expected_charging(&self) -> Kw {
        let Some(car) = self.load.car().filter(|_| !self.is_unplugged()) else { return Kw::ZERO };
        let commanded = if self.decision.power > Kw::ZERO { self.decision.power } else { self.load.power };
        let shown = self.relay.observed_current.filter(|_| self.load.device.sets_current);
        let offered = shown.map_or(commanded, |current| car.supply.power(current).min(commanded));
        if car.curve.0.is_empty() {
            return offered;
        }
        let job = self.kept.jobs.iter().find(|job| job.is_pending()).map(Job::remaining);
        let remaining = self.kept.fast_charge.map(|fast| fast.remaining()).or(job).unwrap_or_default();
        car.curve.draw(car.charge_before(self.charge_after(remaining), remaining), offered)
    }

    /// With no state of charge, the slow case: the charge ends with the car full.
    fn charge_after(&self, energy: Kwh) -> Percent {
        let whole = self.load.car().and_then(|car| car.energy_between(Percent::ZERO, Percent(100.0)));
        let after = self.charge().zip(whole).map(|(charge, whole)| charge + Percent(100.0 * (energy / whole)));
        after.map_or(Percent(100.0), |after| after.min(Percent(100.0)))
    }

    pub(super) fn count_charge(&mut self, elapsed: Span, energy: Kwh) {
        self.learn_pace(elapsed.length());
        self.senses.charged_since += energy;
        let Some(fast) = &mut self.kept.fast_charge else { return };
        fast.done += energy;
        if !self.kept.jobs.iter().any(|job| job.span.contains(elapsed.start)) {
            self.kept.credit = Some(Credit { energy: self.credit(elapsed.end) + energy, at: elapsed.end });
        }
    }

    /// A car that takes less than it is offered needs more time than its rating says.
    fn learn_pace(&mut self, length: TimeDelta) {
        let expected = self.expected_charging();
        let at_full_offer = self.decision.power >= self.load.power * 0.95;
        if let Some(measured) =
            self.senses.power.get().filter(|_| self.is_drawing() && at_full_offer && expected > Kw::ZERO)
        {
            let weight = (in_hours(length) / in_hours(PACE_MEMORY)).min(1.0);
            let pace = self.kept.pace.unwrap_or(1.0);
            self.kept.pace = Some(pace + ((measured / expected).clamp(0.2, 1.0) - pace) * weight);
        }
    }

    pub(super) fn hear_plugged_in(&mut self, plugged: bool, now: Time) {
        let before = self.senses.plugged_in.get();
        self.senses.plugged_in.set(plugged, now);
        self.senses.was_away = !plugged;
        if before == Some(plugged) {
            return;
        }
        self.news.replan = true;
        // A charger may say "off" a moment before it says that the car has left.
        self.kept.manual.take_if(|manual| manual.by_button && before.is_some());
        if plugged {
            return;
        }
        if before.is_some() {
            // The car is about to be driven, so what was known of its charge no longer holds.
            self.senses.charge.clear();
            self.senses.full.clear();
            (self.kept.fast_charge, self.kept.credit) = (None, None);
        }
        for job in self.kept.jobs.iter_mut().filter(|job| !job.closed && job.span.contains(now)) {
            // A request made ahead of the car's return waits for it.
            if before.is_some() || job.key.origin == Origin::Routine {
                job.ending = Some(Ending::Unplugged);
                self.news.save = true;
            }
        }
    }

    pub(super) fn hear_charge(&mut self, charge: Percent, now: Time) {
        let changed = self.senses.charge.get() != Some(charge);
        self.senses.charge.set(charge, now);
        let just_worked = |job: &Job| job.last_work.is_some_and(|worked| now < worked + CHARGE_LAG);
        let trails = self.is_drawing() || (self.load.device.reports_power && self.kept.jobs.iter().any(just_worked));
        // A repeated value is news only where it shows that what was counted has not gone in.
        if changed || (self.senses.charged_since > Kwh::ZERO && !trails) {
            self.senses.charged_since = Kwh::ZERO;
            self.news.replan |= changed && self.energy_to_floor().is_some() && !self.is_running();
            self.resize_by_charge(now);
        }
    }

    pub(super) fn resize_by_charge(&mut self, now: Time) {
        let Some(target) = self.target() else { return };
        let Some(missing) = self.energy_to(target) else { return };
        let slack = if self.senses.full.get() == Some(true) { NEAR_ENOUGH } else { REOPEN_BELOW };
        let well_short = self.energy_to(target - slack) > Some(Kwh::ZERO);
        for job in self.kept.jobs.iter_mut().filter(|job| job.key.origin == Origin::Routine && job.span.contains(now)) {
            job.ending.take_if(|ending| *ending == Ending::Met && well_short);
            if job.is_pending() {
                job.need = job.done + missing;
            }
        }
    }

    pub(super) fn watch_car(&mut self, moment: &Moment) {
        let now = moment.now;
        if self.load.car().is_none() {
            return;
        }
        // On a long trip the word that it has left expires, and a charger that finds no taker renews it.
        self.senses.was_away &= !self.is_seen_drawing();
        if self.senses.was_away && self.senses.draws_nothing.lasted(moment, WAKING) {
            self.hear_plugged_in(false, now);
        }
        let back = |job: &Job| job.ending == Some(Ending::Unplugged) && job.span.contains(now) && !job.closed;
        if !self.is_unplugged() && self.kept.jobs.iter().any(back) {
            self.kept.jobs.retain(|job| !back(job));
            self.news = News::BOTH;
        }
        let over = |fast: &mut FastCharge| fast.remaining() <= Kwh(1e-7) || moment.reached(fast.until);
        if self.kept.fast_charge.take_if(over).is_some() {
            self.news = News::BOTH;
        }
        if self.has_had_enough(moment) {
            let fast = self.kept.fast_charge.take();
            let job = self.active_job_mut(now).map(|job| job.ending = Some(Ending::Met));
            if fast.is_some() || job.is_some() {
                self.news = News::BOTH;
            }
        }
    }

    /// The charger says so, or the car charged and then stopped by itself; and there is no sign that it needs more.
    fn has_had_enough(&mut self, moment: &Moment) -> bool {
        let allowed = self.is_powered() && self.decision.runs() && !self.is_unplugged();
        let claims_full = allowed && self.senses.full.get() == Some(true) && !self.is_seen_drawing();
        let needs_more = self.target().zip(self.charge()).is_some_and(|(target, charge)| charge < target - NEAR_ENOUGH);
        let stopped = self.senses.claims_full.note(claims_full, moment.now).lasted(moment, WAKING)
            || (self.takes_nothing(moment) && self.has_worked(moment.now));
        stopped && !needs_more
    }
}
