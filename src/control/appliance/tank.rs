//! Hot water: the job's size follows the temperature.

use chrono::TimeDelta;

use super::Appliance;
use crate::control::job::{Ending, Origin};
use crate::model::load::Tank;
use crate::model::time::Time;
use crate::model::units::{Celsius, Kwh};

/// How far the water must be back inside its floor or maximum, so that the relay does not chatter.
const HYSTERESIS: Celsius = Celsius(3.0);
/// A finished job reopens when someone has drawn water, but not for the tank's slow cooling.
const REOPEN_BELOW: Celsius = Celsius(5.0);
/// With a daily window, the first deadline beyond this is a week after the last hygiene run.
const HYGIENE_DUE: TimeDelta = TimeDelta::hours(6 * 24 + 12);
/// Aimed at beyond 60 °C, so that the run is seen to get there.
const HYGIENE_OVERSHOOT: Celsius = Celsius(0.5);

impl Appliance {
    pub fn is_too_hot(&self) -> bool {
        self.senses.too_hot && self.senses.temperature.get().is_some()
    }

    /// The heat that lifts a cold tank clear of its floor.
    pub fn heat_to_floor(&self) -> Option<Kwh> {
        let tank = self.load.tank().filter(|_| self.kept.reheating)?;
        Some(tank.energy_to_heat(self.senses.temperature.get()?, tank.floor? + HYSTERESIS))
    }

    pub(super) fn heat_needed(&self, deadline: Time) -> Option<Kwh> {
        let tank = self.load.tank()?;
        Some(tank.energy_to_heat(self.senses.temperature.get()?, self.goal(tank, deadline)))
    }

    fn goal(&self, tank: &Tank, deadline: Time) -> Celsius {
        if self.hygiene_due(tank, deadline) { tank.target.max(Tank::HYGIENE + HYGIENE_OVERSHOOT) } else { tank.target }
    }

    fn hygiene_due(&self, tank: &Tank, deadline: Time) -> bool {
        tank.weekly_hygiene && self.kept.last_hygiene.is_none_or(|last| (deadline - last).abs() > HYGIENE_DUE)
    }

    pub(super) fn hear_temperature(&mut self, temperature: Celsius, now: Time) {
        let load = self.load.clone();
        let Some(tank) = load.tank() else { return };
        self.senses.temperature.set(temperature, now);
        self.senses.too_hot =
            temperature >= tank.maximum - if self.senses.too_hot { HYSTERESIS } else { Celsius::ZERO };
        if temperature >= Tank::HYGIENE {
            self.kept.last_hygiene = Some(now);
        }
        let margin = if self.kept.reheating { HYSTERESIS } else { Celsius::ZERO };
        let reheating = tank.floor.is_some_and(|floor| temperature < floor + margin);
        self.news.replan |= std::mem::replace(&mut self.kept.reheating, reheating) != reheating;

        let open = self.kept.jobs.iter().position(|job| job.key.origin == Origin::Routine && job.span.contains(now));
        let Some(index) = open else { return };
        let deadline = self.kept.jobs[index].span.end;
        let goal = self.goal(tank, deadline);
        let reopens = temperature < goal - REOPEN_BELOW || self.hygiene_due(tank, deadline);
        let missing = tank.energy_to_heat(temperature, goal);
        let job = &mut self.kept.jobs[index];
        // Water drawn at the end of the window is what the job was for, and no reason to miss it.
        let fits = now + missing / load.power <= deadline;
        job.ending.take_if(|ending| *ending == Ending::Met && reopens && fits);
        if job.is_pending() {
            job.need = job.done + missing;
        }
    }
}
