//! What the home's meters and battery report.

use chrono::TimeDelta;

use super::moment::{Moment, Sensed, Streak};
use crate::model::device::{Reading, Subject};
use crate::model::time::Time;
use crate::model::units::{Amps, Kw, Percent};

/// A resting battery reports its charge only when it changes.
const CHARGE_LIFE: TimeDelta = TimeDelta::hours(12);

#[derive(Debug, Default)]
pub struct House {
    pub grid: Sensed<Kw>,
    pub phases: [Sensed<Amps>; 3],
    pub pv: Sensed<Kw>,
    pub battery: Sensed<Kw>,
    pub battery_charge: Sensed<Percent>,
    silence: Streak,
    listening: Streak,
}

impl House {
    pub fn hear(&mut self, subject: &Subject, reading: Reading, retained: bool, now: Time) {
        match (subject, reading) {
            (Subject::Battery, Reading::StateOfCharge(charge)) => self.battery_charge.set(charge, now),
            (Subject::Battery, Reading::Online(false)) => self.battery_charge.clear(),
            _ if retained => {}
            (Subject::Grid, Reading::Power(power)) => self.grid.set(power, now),
            (Subject::Grid, Reading::PhaseCurrent { phase, current }) => {
                self.phases.get_mut(phase).into_iter().for_each(|sensed| sensed.set(current, now));
            }
            (Subject::Pv, Reading::Power(power)) => self.pv.set(power, now),
            (Subject::Battery, Reading::Power(power)) => self.battery.set(power, now),
            _ => {}
        }
    }

    pub fn expire_readings(&mut self, moment: &Moment, life: TimeDelta) {
        [&mut self.grid, &mut self.pv, &mut self.battery].into_iter().for_each(|power| power.expire(moment, life));
        self.phases.iter_mut().for_each(|current| current.expire(moment, life));
        self.battery_charge.expire(moment, CHARGE_LIFE);
        self.listening.note(true, moment.now);
        self.silence.note(self.grid.get().is_none(), moment.now);
    }

    /// The grid's power is unknown, and not only because the daemon has just started.
    pub fn is_meter_silent(&self, moment: &Moment, life: TimeDelta) -> bool {
        self.silence.lasted(moment, life)
    }

    /// Every device has had time to report since the start.
    pub fn is_settled(&self, moment: &Moment, life: TimeDelta) -> bool {
        self.listening.lasted(moment, life)
    }

    pub fn shift(&mut self, by: TimeDelta) {
        [&mut self.grid, &mut self.pv, &mut self.battery].into_iter().for_each(|power| power.shift(by));
        self.phases.iter_mut().for_each(|current| current.shift(by));
        self.battery_charge.shift(by);
        self.silence = Streak::default();
    }
}
