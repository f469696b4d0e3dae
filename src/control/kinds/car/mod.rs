//! A car and its charger: plugging in, the target, the floor and fast charging.

mod charge;
mod departures;
mod presence;
mod requests;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Kind;
use crate::control::appliance::{Base, Heard, Work};
use crate::control::fault::Fault;
use crate::control::guard::Steps;
use crate::control::job::{Job, Origin};
use crate::control::moment::{Moment, Sensed, Streak};
use crate::control::planning::{Fixture, Shape};
use crate::control::request::{LoadRequest, Mode};
use crate::control::view::{CarView, FastChargeView, KindName, LoadView};
use crate::control::wish::{Authority, Reason, Wish};
use crate::model::car::Car;
use crate::model::device::Reading;
use crate::model::time::{Span, Time};
use crate::model::units::{Amps, Kw, Kwh, Percent, from_hours, in_hours};
use charge::Charge;

/// These are often sent only on a change.
const FLAG_LIFE: TimeDelta = TimeDelta::hours(24);
/// A charger says "complete" until a sleeping car has woken, so its silence means nothing for this long.
const WAKING: TimeDelta = TimeDelta::minutes(5);
const STARTS_BY_ITSELF: TimeDelta = TimeDelta::seconds(30);
/// A car that stops by itself this near its target has had enough.
const NEAR_ENOUGH: Percent = Percent(5.0);
/// A met job needs more only for more than the rounding of a state of charge.
const TOP_UP_BELOW: Percent = Percent(1.5);
/// The minutes that are counted before the first power reading do not show that it ever charged.
const HAS_CHARGED: TimeDelta = TimeDelta::minutes(7);
const PACE_MEMORY: TimeDelta = TimeDelta::minutes(10);
const CREDIT_LIFE: TimeDelta = TimeDelta::hours(24);
/// How long a car that is short at its departure goes on charging.
const LONGEST_OVERTIME: TimeDelta = TimeDelta::hours(12);
/// What a day's driving is guessed to take.
const DAILY_DRIVE: Percent = Percent(25.0);
const FULL: Percent = Percent(100.0);

#[derive(Debug)]
pub struct Vehicle {
    car: Car,
    kept: Kept,
    plugged_in: Sensed<bool>,
    says_full: Sensed<bool>,
    claims_full: Streak,
    arrived_at: Option<Time>,
    /// When the charger last found no car, while the sensor is silent.
    missed_at: Option<Time>,
    /// It was built at a start or a reload, and has taken no step yet.
    is_new: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Kept {
    place: Place,
    charge: Option<Charge>,
    /// What has gone in while there was no state of charge to believe.
    charged_blind: Kwh,
    /// When it stopped by itself, with no sign that it needs more.
    had_enough_at: Option<Time>,
    fast_charge: Option<FastCharge>,
    /// Fast charging outside any window, which the next job need not repeat.
    credit: Option<Credit>,
    target: Option<Percent>,
    /// From when a departure was set until that departure.
    departure: Option<Span>,
    /// The share of the offered power that the car was seen to take.
    pace: Option<f64>,
}

/// The last word on the car, however old. It counts as away only while that word is fresh.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Place {
    #[default]
    Unknown,
    Home,
    Away {
        since: Time,
    },
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct FastCharge {
    energy: Kwh,
    done: Kwh,
    until: Time,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Credit {
    energy: Kwh,
    at: Time,
}

impl FastCharge {
    fn remaining(self) -> Kwh {
        (self.energy - self.done).max(Kwh::ZERO)
    }
}

impl Vehicle {
    pub fn new(car: Car, kept: Kept) -> Self {
        let (plugged_in, says_full, claims_full) = Default::default();
        Self { car, kept, plugged_in, says_full, claims_full, arrived_at: None, missed_at: None, is_new: true }
    }

    fn target(&self) -> Percent {
        self.kept.target.unwrap_or(self.car.target)
    }

    fn charge(&self) -> Option<Percent> {
        self.kept.charge?.believed()
    }

    fn energy_to(&self, goal: Percent) -> Option<Kwh> {
        self.car.energy_between(self.charge()?, goal)
    }

    fn energy_to_floor(&self, base: &Base) -> Option<Kwh> {
        // Even a doubtful reading is reason enough to fill up to the floor.
        self.car
            .energy_between(self.kept.charge?.last_known(), self.car.floor?)
            .filter(|missing| *missing > Kwh(1e-6) && !base.is_away)
    }

    /// With no state of charge, the configured energy, or else enough for an empty car.
    fn blind_need(&self) -> Kwh {
        self.car.energy.or_else(|| self.car.energy_between(Percent::ZERO, self.target())).unwrap_or_default()
    }

    fn as_charge(&self, energy: Kwh) -> Option<Percent> {
        self.car.energy_between(Percent::ZERO, FULL).map(|whole| FULL * (energy / whole))
    }

    /// With no state of charge, the slow case: the charge ends with the car full.
    fn charge_after(&self, energy: Kwh) -> Percent {
        self.charge().zip(self.as_charge(energy)).map_or(FULL, |(charge, gain)| (charge + gain).min(FULL))
    }

    /// Fast charging that a job which opens then may count.
    fn credit(&self, opening: Time) -> Kwh {
        self.kept.credit.filter(|credit| opening < credit.at + CREDIT_LIFE).map_or(Kwh::ZERO, |credit| credit.energy)
    }

    /// The charger says so, or the car charged and then stopped by itself.
    fn has_stopped_by_itself(&mut self, base: &Base, moment: &Moment) -> bool {
        let is_allowed = base.switch.is_powered() && base.order.runs() && !base.is_away;
        let claims_full = is_allowed && self.says_full.get() == Some(true) && !base.is_seen_drawing();
        let done = base
            .active_job(moment.now)
            .map(|job| job.done)
            .into_iter()
            .chain(self.kept.fast_charge.map(|fast| fast.done));
        let has_charged = done.fold(Kwh::ZERO, Kwh::max) > base.load.power * HAS_CHARGED;
        self.claims_full.note(claims_full, moment.now).lasted(moment, WAKING + base.load.device.pace.lag())
            || (base.takes_nothing(moment) && has_charged)
    }

    /// A car that takes less than it is offered needs more time than its rating says.
    fn learn_pace(&mut self, base: &Base, work: Work) {
        let expected = self.expected_draw(base, work.until);
        let is_offered_all = base.offered >= base.load.power * 0.95 && !base.switch.may_lag(work.until - work.powered);
        if base.is_seen_drawing() && is_offered_all && expected > Kw::ZERO {
            let weight = (in_hours(work.powered) / in_hours(PACE_MEMORY)).clamp(0.0, 1.0);
            let pace = self.kept.pace.unwrap_or(1.0);
            self.kept.pace = Some(pace + ((base.draw / expected).clamp(0.2, 1.0) - pace) * weight);
        }
    }
}

impl Kind for Vehicle {
    fn hear(&mut self, base: &mut Base, Heard { reading, retained, now, .. }: Heard) {
        match reading {
            Reading::PluggedIn(is_plugged_in) => self.hear_plugged_in(base, is_plugged_in, now),
            Reading::CarFull(is_full) => self.says_full.set(is_full, now),
            Reading::StateOfCharge(charge) => {
                self.kept.charge = Some(Charge::hear(self.kept.charge, charge, retained, now))
            }
            _ => {}
        }
    }

    fn take(&mut self, base: &mut Base, request: &LoadRequest, now: Time) -> Result<bool, String> {
        self.grant(base, request, now)
    }

    fn need(&self, base: &Base, job: &Job, now: Time) -> Kwh {
        let missing = self.energy_to(self.target());
        if job.span.start > now {
            let fast = self.kept.fast_charge.map_or(Kwh::ZERO, FastCharge::remaining);
            return match base.present_routine() == Some(job.span) {
                true if !base.is_away => missing.unwrap_or(self.blind_need() - self.credit(job.span.start)) - fast,
                false if base.load.windows.is_empty() => Kwh::ZERO,
                _ => {
                    self.car.energy.or_else(|| self.car.energy_between(Percent::ZERO, DAILY_DRIVE)).unwrap_or_default()
                }
            };
        }
        match (job.asked, missing) {
            _ if self.kept.had_enough_at >= Some(job.since) => job.done,
            (Some(asked), _) => asked,
            (_, Some(_)) if base.is_done(job) && self.charge() >= Some(self.target() - TOP_UP_BELOW) => job.done,
            (_, Some(missing)) => job.done + missing,
            (_, None) => {
                job.need.filter(|_| !base.is_settled && self.kept.charge.is_none()).unwrap_or(self.blind_need())
            }
        }
    }

    fn wish(&self, base: &Base, usual: Wish, _: &Moment) -> Wish {
        let is_stopped_at_the_charger = base.manual.is_some_and(|manual| manual.by_button && manual.mode == Mode::Off);
        match self.kept.fast_charge {
            _ if base.is_away && (usual.by != Authority::Person || base.manual.is_none()) => {
                Wish::off(Authority::Safety, "The car is not plugged in.")
            }
            Some(fast) if !is_stopped_at_the_charger && !base.is_away => {
                Wish::run(self.car.fast_power, Authority::Person, Reason::FastCharge(fast.remaining()))
            }
            None if !usual.by.overrules() && self.energy_to_floor(base).is_some() => {
                Wish::run(base.load.power, Authority::Floor, "Runs at once, because it is below its floor.")
            }
            _ => usual,
        }
    }

    fn faults(&self, base: &Base, moment: &Moment) -> Vec<Fault> {
        let mut faults = Vec::new();
        if base.takes_nothing(moment) {
            let words = "takes no power though the charger is on; check the cable and the car's own timer.";
            faults.push(Fault::about("no_power", &base.load, words));
        }
        // A charge that is merely old is renewed by the first minutes of charging.
        if base.load.device.reports_charge && self.as_charge(self.kept.charged_blind) > Some(NEAR_ENOUGH) {
            let words = "reports no state of charge that can be believed; check its source. Until then it is charged as if it had none.";
            faults.push(Fault::about("charge_unknown", &base.load, words));
        }
        faults
    }

    fn show(&self, base: &Base, view: &mut LoadView) {
        let departure = base.present_routine().map(|span| span.end);
        view.kind = KindName::Ev;
        view.car = Some(CarView {
            plugged_in: self.plugged_in.get(),
            charge_percent: self.charge(),
            target_percent: self.target(),
            departure,
            departure_time: departure.map(|time| time.with_timezone(&base.zone).format("%H:%M").to_string()),
            fast_charge: self
                .kept
                .fast_charge
                .map(|fast| FastChargeView { remaining_kwh: fast.remaining(), until: fast.until }),
        });
    }

    fn update(&mut self, base: &mut Base, moment: &Moment) {
        let now = moment.now;
        if std::mem::take(&mut self.is_new) && base.is_away && base.load.device.reports_plugged_in {
            self.plugged_in.set(false, now);
        }
        self.arrived_at.take_if(|at| moment.reached(*at + STARTS_BY_ITSELF + base.load.device.pace.lag()));
        [&mut self.plugged_in, &mut self.says_full].into_iter().for_each(|flag| flag.expire(moment, FLAG_LIFE));
        self.kept.charge.iter_mut().for_each(|charge| charge.expire(moment));
        self.look_for_car(base, moment);

        let is_well_short = self.charge().is_some_and(|charge| charge < self.target() - NEAR_ENOUGH);
        let has_had_enough = self.has_stopped_by_itself(base, moment) && !is_well_short;
        self.kept.had_enough_at =
            if has_had_enough { Some(now) } else { self.kept.had_enough_at.filter(|_| !is_well_short) };
        self.kept.charged_blind = if self.charge().is_some() { Kwh::ZERO } else { self.kept.charged_blind };

        let is_called_off =
            base.manual.is_some_and(|manual| manual.by_button && manual.mode == Mode::Off && !manual.is_guess);
        let is_over = |fast: &mut FastCharge| {
            fast.remaining() <= Kwh(1e-7) || moment.reached(fast.until) || has_had_enough || is_called_off
        };
        base.is_unsaved |= self.kept.fast_charge.take_if(is_over).is_some();

        let credit = self.credit(now);
        if let Some(job) =
            base.jobs.iter_mut().find(|job| job.is_open() && job.need.is_none() && job.key.origin == Origin::Routine)
        {
            (job.done, self.kept.credit) = (credit, None);
        }
        let amounts = [self.kept.fast_charge.map(FastCharge::remaining), self.energy_to_floor(base)];
        for amount in amounts.into_iter().flatten().filter(|_| base.is_drawing) {
            moment.wake_at(now + amount / base.draw + TimeDelta::milliseconds(1));
        }
        if base.is_drawing && !self.car.curve.0.is_empty() {
            // The expected draw follows the taper in small steps.
            moment.wake_at(now + TimeDelta::minutes(1));
        }
    }

    fn count(&mut self, base: &mut Base, work: Work) {
        self.learn_pace(base, work);
        let gain = self.as_charge(work.amount).filter(|gain| *gain != Percent::ZERO);
        self.kept.charge.as_mut().zip(gain).into_iter().for_each(|(charge, gain)| charge.gain(gain, work.until));
        self.kept.charged_blind += work.amount;
        let Some(fast) = &mut self.kept.fast_charge else { return };
        fast.done = (fast.done + work.amount).max(Kwh::ZERO);
        if !base.open_jobs().any(|job| job.key.origin == Origin::Routine) {
            self.kept.credit =
                Some(Credit { energy: (self.credit(work.until) + work.amount).max(Kwh::ZERO), at: work.until });
        }
    }

    fn to_store(&self) -> Value {
        json!(self.kept)
    }

    fn forget_work(&mut self) {
        self.kept = Kept { target: self.kept.target, departure: self.kept.departure, ..Kept::default() };
    }

    fn shift(&mut self, by: TimeDelta) {
        self.kept.fast_charge.iter_mut().for_each(|fast| fast.until += by);
        self.kept.charge.iter_mut().for_each(|charge| charge.shift(by));
        [&mut self.plugged_in, &mut self.says_full].into_iter().for_each(|flag| flag.shift(by));
        if let Place::Away { since } = &mut self.kept.place {
            *since += by;
        }
        (self.claims_full, self.arrived_at, self.missed_at, self.kept.had_enough_at) = Default::default();
    }

    fn routine(&self, base: &Base, now: Time) -> Vec<Span> {
        departures::routine(base, self.car.departures, self.kept.departure, now)
    }

    /// A car that is still plugged in and short at its departure goes on charging.
    fn is_under_way(&self, base: &Base, job: &Job, moment: &Moment) -> bool {
        let is_wanted = base.load.max_price.is_none() && base.manual.is_none_or(|manual| manual.by_button);
        let can_charge = !base.is_away && !base.takes_nothing(moment);
        moment.now >= job.span.end
            && !base.is_done(job)
            && is_wanted
            && can_charge
            && !moment.reached(job.span.end + LONGEST_OVERTIME)
    }

    fn fixtures(&self, base: &Base, start: Time, horizon: Span) -> Vec<Fixture> {
        let floor = self.energy_to_floor(base).filter(|_| base.mode() == Mode::Auto);
        let (energy, rated, until, reason) = match (self.kept.fast_charge.filter(|_| !base.is_away), floor) {
            (Some(fast), _) => (fast.remaining(), self.car.fast_power, fast.until, "Fast charge, as requested."),
            (None, Some(energy)) => (energy, base.load.power, horizon.end, "It is below its floor."),
            (None, None) => return Vec::new(),
        };
        let power = base.order.power().filter(|_| base.load.device.sets_current).unwrap_or(rated);
        let shape = Shape::steady(self.time_for(energy, power).min(until - start), power);
        Vec::from_iter(base.fixture(start, shape, reason, horizon.start))
    }

    fn may_be_away(&self, base: &Base) -> bool {
        self.has_left() && self.plugged_in.get().is_none() && base.load.device.reports_power
    }

    fn fills_a_store(&self) -> bool {
        true
    }

    fn works_by_energy(&self) -> bool {
        true
    }

    fn tolerance(&self, _: &Base) -> Kwh {
        self.charge().and(self.car.energy_between(Percent::ZERO, TOP_UP_BELOW)).unwrap_or_default()
    }

    fn time_for(&self, energy: Kwh, offered: Kw) -> TimeDelta {
        let time = self.car.time_to_charge(self.charge_after(energy), energy, offered);
        from_hours(in_hours(time) / self.kept.pace.filter(|pace| *pace < 0.99).unwrap_or(1.0))
    }

    fn work_rate(&self, base: &Base, _: Time) -> Kw {
        if base.is_drawing { base.draw } else { Kw::ZERO }
    }

    fn steps(&self, base: &Base) -> Option<Steps> {
        let supply = self.car.supply;
        base.load
            .device
            .sets_current
            .then(|| Steps { least: supply.min_power().min(base.load.power), step: supply.power(Amps(1.0)) })
    }

    fn expected_draw(&self, base: &Base, now: Time) -> Kw {
        if !base.switch.is_powered() || base.is_away {
            return Kw::ZERO;
        }
        let shown = base.switch.observed_current.filter(|_| base.load.device.sets_current);
        let offered = shown.map_or(base.offered, |current| self.car.supply.power(current).min(base.offered));
        let remaining = self
            .kept
            .fast_charge
            .map(FastCharge::remaining)
            .or(base.active_job(now).map(Job::remaining))
            .unwrap_or_default();
        self.car.curve.draw(self.car.charge_before(self.charge_after(remaining), remaining), offered)
    }

    /// A charger may reset itself when the car leaves, start when it is plugged in, and stop when it is full.
    fn moves_by_itself(&self, base: &Base, on: bool) -> bool {
        base.is_away || if on { self.arrived_at.is_some() } else { self.says_full.get() == Some(true) }
    }
}
