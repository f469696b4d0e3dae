//! The readings of one subject, gathered.

use crate::model::device::{Reading, Subject};
use crate::model::mains::Mains;
use crate::model::units::{Amps, Celsius, Kw, Kwh, Percent};

#[derive(Clone, Copy, Debug, Default)]
pub struct State {
    pub mains: Mains,
    pub offline: bool,
    pub is_on: Option<bool>,
    pub power: Option<Kw>,
    pub currents: [Option<Amps>; 3],
    pub counter: Option<Kwh>,
    pub export_counter: Option<Kwh>,
    pub plugged_in: Option<bool>,
    pub car_full: Option<bool>,
    pub charge: Option<Percent>,
    pub limit: Option<Amps>,
    pub temperature: Option<Celsius>,
}

/// To a tenth, as most devices give it.
pub fn watts(power: Kw) -> f64 {
    (power.watts() * 10.0).round() / 10.0 + 0.0
}

impl State {
    pub fn of(subject: &Subject, readings: &[(Subject, Reading)], mains: Mains) -> Option<Self> {
        let mut own = readings.iter().filter(|(about, _)| about == subject).peekable();
        own.peek()?;
        let mut state = Self { mains, ..Self::default() };
        own.for_each(|(_, reading)| state.note(*reading));
        Some(state)
    }

    fn note(&mut self, reading: Reading) {
        match reading {
            Reading::Switch(on) | Reading::SwitchedByPerson(on) => self.is_on = Some(on),
            Reading::Online(online) => self.offline = !online,
            Reading::Power(power) => self.power = Some(power),
            Reading::PhaseCurrent { phase, current } => {
                self.currents.get_mut(phase).into_iter().for_each(|slot| *slot = Some(current));
            }
            Reading::Counter(energy) => self.counter = Some(energy),
            Reading::ExportCounter(energy) => self.export_counter = Some(energy),
            Reading::PluggedIn(plugged_in) => self.plugged_in = Some(plugged_in),
            Reading::CarFull(full) => self.car_full = Some(full),
            Reading::StateOfCharge(charge) => self.charge = Some(charge),
            Reading::CurrentLimit(limit) => self.limit = Some(limit),
            Reading::Temperature(temperature) => self.temperature = Some(temperature),
        }
    }

    pub fn watts(&self) -> Option<f64> {
        self.power.map(watts)
    }

    /// Where no currents are known, each of the home's phases has an equal share. Any other carries nothing.
    pub fn phase_power(&self, phase: usize) -> Option<Kw> {
        let phases = self.mains.phases;
        let share = if phase < phases.into() { 1.0 / f64::from(phases) } else { 0.0 };
        let current = self.currents.get(phase).copied().flatten();
        current.map(|current| self.mains.power(current)).or(self.power.map(|power| power * share))
    }
}
