//! The readings of one subject, gathered.

use crate::model::device::{Reading, Subject};
use crate::model::units::{Amps, Celsius, Kw, Kwh, Percent};

const VOLTS: f64 = 230.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct State {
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
    pub fn of(subject: &Subject, readings: &[(Subject, Reading)]) -> Option<Self> {
        let mut own = readings.iter().filter(|(about, _)| about == subject).peekable();
        own.peek()?;
        let mut state = Self::default();
        own.for_each(|(_, reading)| state.note(*reading));
        Some(state)
    }

    fn note(&mut self, reading: Reading) {
        match reading {
            Reading::Switch(on) => self.is_on = Some(on),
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

    /// One of `phases`. Where no currents are known, each has an equal share.
    pub fn phase_power(&self, phase: usize, phases: usize) -> Option<Kw> {
        let current = self.currents.get(phase).copied().flatten().filter(|_| phases == 3);
        current.map(|current| Kw::from_watts(current.0 * VOLTS)).or(self.power.map(|power| power / phases as f64))
    }
}
