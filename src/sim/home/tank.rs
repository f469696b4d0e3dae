//! A well-mixed tank of hot water with its own thermostat.

use chrono::TimeDelta;

use super::just_after;
use crate::model::load::Tank;
use crate::model::units::{Celsius, Kw, from_hours, in_hours};

const ROOM: f64 = 18.0;
const MAINS_WATER: f64 = 10.0;
/// The hours in which the lead over the room falls to 37 %: about 1.2 kWh a day for 200 litres at 55 °C.
const COOLING_HOURS: f64 = 170.0;
const THERMOSTAT_BAND: f64 = 3.0;

#[derive(Clone, Debug)]
pub struct Water {
    litres: f64,
    kwh_per_kelvin: f64,
    heater: Kw,
    celsius: f64,
    cut_out: f64,
    thermostat_closed: bool,
}

impl Water {
    pub fn new(tank: &Tank, heater: Kw, temperature: Option<Celsius>) -> Self {
        let mut water = Self {
            litres: tank.litres,
            kwh_per_kelvin: tank.energy_to_heat(Celsius(0.0), Celsius(1.0)).0,
            heater,
            celsius: temperature.map_or(tank.target.0 - 10.0, |celsius| celsius.0),
            // It is set above anything that the controller aims for.
            cut_out: tank.maximum.max(Tank::HYGIENE).0 + 5.0,
            thermostat_closed: true,
        };
        water.click();
        water
    }

    pub fn temperature(&self) -> Celsius {
        Celsius(self.celsius)
    }

    pub fn power(&self) -> Kw {
        if self.thermostat_closed { self.heater } else { Kw::ZERO }
    }

    pub fn usual_draw(&self) -> f64 {
        self.litres / 4.0
    }

    pub fn draw(&mut self, litres: f64) {
        self.celsius = MAINS_WATER + (self.celsius - MAINS_WATER) * (-litres / self.litres).exp();
        self.click();
    }

    pub fn run(&mut self, power: Kw, time: TimeDelta) {
        let settled = self.settles_at(power);
        self.celsius = settled + (self.celsius - settled) * (-in_hours(time) / COOLING_HOURS).exp();
        self.click();
    }

    /// How long until the thermostat opens or closes.
    pub fn time_to_click(&self, powered: bool) -> Option<TimeDelta> {
        let settled = self.settles_at(if powered { self.power() } else { Kw::ZERO });
        let threshold = if self.thermostat_closed { self.cut_out } else { self.cut_out - THERMOSTAT_BAND };
        let ratio = (self.celsius - settled) / (threshold - settled);
        (ratio >= 1.0).then(|| just_after(from_hours(COOLING_HOURS * ratio.ln())))
    }

    fn settles_at(&self, power: Kw) -> f64 {
        ROOM + power.0 * COOLING_HOURS / self.kwh_per_kelvin
    }

    fn click(&mut self) {
        let band = if self.thermostat_closed { 0.0 } else { THERMOSTAT_BAND };
        self.thermostat_closed = self.celsius < self.cut_out - band;
    }
}
