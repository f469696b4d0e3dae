//! What a person can ask of a car: a fast charge, a target and a departure.

use super::{FastCharge, Vehicle};
use crate::control::appliance::{Base, check_energy, next_time};
use crate::control::job::Ending;
use crate::control::request::{LoadRequest, Mode};
use crate::model::time::{Span, Time};
use crate::model::units::{Kwh, Percent};

impl Vehicle {
    pub(super) fn grant(&mut self, base: &mut Base, request: &LoadRequest, now: Time) -> Result<bool, String> {
        match *request {
            LoadRequest::FastCharge(energy) => self.fast_charge(base, energy, now)?,
            LoadRequest::StopFastCharge => self.kept.fast_charge = None,
            LoadRequest::TargetCharge(target) if (1.0..=100.0).contains(&target.0) => {
                (self.kept.target, self.kept.had_enough_at) = (Some(target), None);
            }
            LoadRequest::TargetCharge(_) => return Err("needs a target between 1 and 100 %".to_owned()),
            LoadRequest::Departure(time) => {
                self.kept.departure = time.map(|time| Span::new(now, next_time(time, now, base.zone)));
                // Who sets a departure wants the car charged, whatever was called off before.
                base.jobs.retain(|job| time.is_none() || job.ending != Some(Ending::Cancelled) || job.span.end <= now);
            }
            LoadRequest::Mode(Mode::Off | Mode::HandsOff, _) => {
                self.kept.fast_charge = None;
                return Ok(false);
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn fast_charge(&mut self, base: &mut Base, energy: Option<Kwh>, now: Time) -> Result<(), String> {
        energy.map(check_energy).transpose()?;
        base.take_control(&[Mode::HandsOff])?;
        if self.kept.fast_charge.is_some_and(|fast| energy.is_none_or(|energy| energy == fast.energy)) {
            return Ok(());
        }
        // Who asks with the target already reached wants more than the target.
        let to_target = self.energy_to(self.target()).filter(|needed| *needed > Kwh(0.5));
        let energy = energy.or(to_target).or(self.energy_to(Percent(100.0))).unwrap_or_else(|| self.blind_need());
        if energy <= Kwh::ZERO {
            return Err("is full".to_owned());
        }
        self.kept.fast_charge = Some(FastCharge { energy, done: Kwh::ZERO, until: now + self.car.fast_limit });
        Ok(())
    }
}
