//! Hot water: the job's size follows the temperature.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Kind;
use super::timed::draws_no_power;
use crate::control::appliance::{Base, Heard, Work};
use crate::control::fault::Fault;
use crate::control::job::Job;
use crate::control::moment::Moment;
use crate::control::planning::{Fixture, Shape};
use crate::control::request::Mode;
use crate::control::view::{KindName, LoadView};
use crate::control::wish::{Authority, Order, Wish};
use crate::model::device::Reading;
use crate::model::load::Tank;
use crate::model::time::{Span, Time};
use crate::model::units::{Celsius, Kwh};

/// How far the water must be back inside its floor or maximum, so that the relay does not chatter.
const HYSTERESIS: Celsius = Celsius(3.0);
/// A met job needs heat again when someone has drawn water, but not for the tank's slow cooling.
const REHEAT_BELOW: Celsius = Celsius(5.0);
/// With a daily window, the first deadline beyond this is a week after the last hygiene run.
const HYGIENE_DUE: TimeDelta = TimeDelta::hours(6 * 24 + 12);
/// Aimed at beyond 60 °C, so that the run is seen to get there.
const HYGIENE_OVERSHOOT: Celsius = Celsius(0.5);
const READING_LIFE: TimeDelta = TimeDelta::hours(2);
/// Hot water cools by over a degree in this time, so a sensor that has not moved is stuck.
const STUCK_AFTER: TimeDelta = TimeDelta::hours(8);
const HOT: Celsius = Celsius(45.0);
/// So is one that has not moved for heat that should have added this much.
const STUCK_DESPITE: Celsius = Celsius(15.0);
/// A sensor that is heard only now and then gets this long after a start.
const FIRST_READING: TimeDelta = TimeDelta::minutes(30);

#[derive(Debug)]
pub struct HotWater {
    tank: Tank,
    kept: Kept,
    started_at: Option<Time>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Kept {
    water: Water,
    sensor: Option<Sensor>,
    last_hygiene: Option<Time>,
    /// When its own thermostat last stopped the heater, during an open job and with no temperature to believe.
    was_full_at: Option<Time>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Water {
    /// The sensor is silent or stuck.
    #[default]
    Unknown,
    BelowFloor,
    Usable,
    TooHot,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Sensor {
    value: Celsius,
    heard_at: Time,
    changed_at: Time,
    heat_since_heard: Kwh,
    heat_since_changed: Kwh,
}

impl HotWater {
    pub fn new(tank: Tank, kept: Kept) -> Self {
        Self { tank, kept, started_at: None }
    }

    fn believed(&self) -> Option<Sensor> {
        self.kept.sensor.filter(|_| self.kept.water != Water::Unknown)
    }

    fn heat_to(&self, goal: Celsius) -> Option<Kwh> {
        self.believed()
            .map(|sensor| (self.tank.energy_to_heat(sensor.value, goal) - sensor.heat_since_heard).max(Kwh::ZERO))
    }

    fn is_hygiene_due(&self, deadline: Time) -> bool {
        self.tank.weekly_hygiene && self.kept.last_hygiene.is_none_or(|last| (deadline - last).abs() > HYGIENE_DUE)
    }

    fn is_stuck(&self, sensor: Sensor) -> bool {
        let should_cool = sensor.value >= HOT.min(self.tank.target - REHEAT_BELOW);
        (should_cool && sensor.heard_at >= sensor.changed_at + STUCK_AFTER)
            || sensor.heat_since_changed > self.tank.energy_to_heat(Celsius::ZERO, STUCK_DESPITE)
    }

    fn is_awaiting_first_reading(&self, now: Time) -> bool {
        self.kept.sensor.is_none() && self.started_at.is_none_or(|start| now < start + FIRST_READING)
    }
}

impl Kind for HotWater {
    fn hear(&mut self, _: &mut Base, Heard { reading, retained, now, .. }: Heard) {
        let Reading::Temperature(value) = reading else { return };
        let fresh = Sensor {
            value,
            heard_at: now,
            changed_at: now,
            heat_since_heard: Kwh::ZERO,
            heat_since_changed: Kwh::ZERO,
        };
        self.kept.sensor = Some(match self.kept.sensor.filter(|known| known.value == value) {
            // A broker repeats the last word of a sensor that died long ago.
            Some(_) if retained => return,
            Some(known) => {
                Sensor { changed_at: known.changed_at, heat_since_changed: known.heat_since_changed, ..fresh }
            }
            None => fresh,
        });
    }

    fn need(&self, base: &Base, job: &Job, now: Time) -> Kwh {
        let (blind, is_due) = (base.load.power * self.tank.blind_run, self.is_hygiene_due(job.span.end));
        let goal = if is_due { self.tank.target.max(Tank::HYGIENE + HYGIENE_OVERSHOOT) } else { self.tank.target };
        let is_warm_enough = self.believed().is_some_and(|sensor| !is_due && sensor.value >= goal - REHEAT_BELOW);
        match (job.asked, self.heat_to(goal)) {
            (Some(asked), _) => asked,
            // Only the very next job can be sized by today's reading.
            _ if job.span.start > now && base.present_routine() != Some(job.span) => blind / 2.0,
            (_, Some(_)) if is_warm_enough && base.is_done(job) => job.done,
            (_, Some(missing)) => job.done + missing,
            (_, None) => job.need.filter(|_| self.is_awaiting_first_reading(now)).unwrap_or(blind),
        }
    }

    fn wish(&self, base: &Base, usual: Wish, _: &Moment) -> Wish {
        match self.kept.water {
            Water::TooHot => Wish::new(Order::Off, Authority::Safety, "The water is at its maximum temperature."),
            Water::BelowFloor if !usual.by.overrules() => {
                Wish::run(base.load.power, Authority::Floor, "Runs at once, because it is below its floor.")
            }
            _ => usual,
        }
    }

    fn faults(&self, base: &Base, moment: &Moment) -> Vec<Fault> {
        let is_unknown = self.kept.water == Water::Unknown && !self.is_awaiting_first_reading(moment.now);
        let cause = match self.kept.sensor.is_some_and(|sensor| self.is_stuck(sensor)) {
            true => "shows a temperature that does not change; check the sensor and the tank's own thermostat",
            false => "reports no temperature; check the sensor",
        };
        let unknown = is_unknown.then(|| {
            Fault::about("temperature_unknown", &base.load, format!("{cause}. Until then it heats as if it were cold."))
        });
        unknown.into_iter().chain(base.takes_nothing(moment).then(|| draws_no_power(base))).collect()
    }

    fn show(&self, _: &Base, view: &mut LoadView) {
        (view.kind, view.temperature_c) = (KindName::Interruptible, self.believed().map(|sensor| sensor.value));
    }

    fn update(&mut self, base: &mut Base, moment: &Moment) {
        let is_full = base.takes_nothing(moment) && base.open_jobs().any(|job| job.seen_working);
        let was_full_at = if is_full { Some(moment.now) } else { self.kept.was_full_at };
        self.kept.was_full_at =
            was_full_at.filter(|at| self.kept.water == Water::Unknown && base.open_jobs().any(|job| job.since <= *at));
        let started_at = *self.started_at.get_or_insert(moment.now);
        moment.wake_at(started_at + FIRST_READING);
        let (tank, before) = (&self.tank, self.kept.water);
        let margin = |water: Water| if before == water { HYSTERESIS } else { Celsius::ZERO };
        let sensor = self
            .kept
            .sensor
            .filter(|sensor| !moment.reached(sensor.heard_at + READING_LIFE) && !self.is_stuck(*sensor));
        self.kept.water = match sensor.map(|sensor| sensor.value) {
            None if self.is_awaiting_first_reading(moment.now) => before,
            None => Water::Unknown,
            Some(value) if value >= tank.maximum - margin(Water::TooHot) => Water::TooHot,
            Some(value) if tank.floor.is_some_and(|floor| value < floor + margin(Water::BelowFloor)) => {
                Water::BelowFloor
            }
            Some(_) => Water::Usable,
        };
        let hot_at = sensor.filter(|sensor| sensor.value >= Tank::HYGIENE).map(|sensor| sensor.changed_at);
        self.kept.last_hygiene = hot_at.or(self.kept.last_hygiene);
    }

    fn count(&mut self, _: &mut Base, work: Work) {
        if let Some(sensor) = &mut self.kept.sensor {
            for heat in [&mut sensor.heat_since_heard, &mut sensor.heat_since_changed] {
                *heat = (*heat + work.amount).max(Kwh::ZERO);
            }
        }
    }

    fn to_store(&self) -> Value {
        json!(self.kept)
    }

    fn forget_work(&mut self) {
        self.kept.sensor = None;
    }

    fn shift(&mut self, by: TimeDelta) {
        let times = self.kept.sensor.iter_mut().flat_map(|sensor| [&mut sensor.heard_at, &mut sensor.changed_at]);
        times.chain(&mut self.started_at).chain(&mut self.kept.was_full_at).for_each(|time| *time += by);
    }

    fn fixtures(&self, base: &Base, start: Time, horizon: Span) -> Vec<Fixture> {
        let floor = self.tank.floor.filter(|_| self.kept.water == Water::BelowFloor && base.mode() == Mode::Auto);
        let shape = floor
            .and_then(|floor| self.heat_to(floor + HYSTERESIS))
            .map(|heat| Shape::steady(heat / base.load.power, base.load.power));
        Vec::from_iter(shape.and_then(|shape| base.fixture(start, shape, "It is below its floor.", horizon.start)))
    }

    /// A tank that its thermostat has found full lacks nothing, but it stays on in case water is drawn.
    fn tolerance(&self, base: &Base) -> Kwh {
        match self.believed() {
            Some(_) => self.tank.energy_to_heat(Celsius::ZERO, HYSTERESIS),
            None => self.kept.was_full_at.map_or(Kwh::ZERO, |_| base.load.power * self.tank.blind_run),
        }
    }

    fn fills_a_store(&self) -> bool {
        true
    }
}
