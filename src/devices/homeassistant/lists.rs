//! A device's lists of actions, filled in for one command.

use super::{Call, Remote, Verb};
use crate::homeassistant::api::States;
use crate::model::car::Supply;
use crate::model::load::{Battery, Load};
use crate::model::units::{Amps, Kw, Percent};

/// What the placeholders need to know of a load or a battery.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Rating {
    /// What a load draws at most, or a battery charges with.
    most: Kw,
    discharge: Kw,
    reserve: Percent,
    /// A charger's supply, and its usual current.
    charger: Option<(Supply, Amps)>,
}

impl Rating {
    pub fn of_load(load: &Load) -> Self {
        let charger = load.car().map(|car| (car.supply, car.supply.current_within(load.power)));
        Self { most: load.car().map_or(load.power, |car| car.fast_power.max(load.power)), charger, ..Self::default() }
    }

    pub fn of_battery(battery: &Battery) -> Self {
        Self { most: battery.max_charge, discharge: battery.max_discharge, reserve: battery.reserve, charger: None }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Lists {
    pub remote: Remote,
    pub rating: Rating,
}

impl Lists {
    pub fn usual_current(&self) -> Option<Amps> {
        self.rating.charger.map(|(_, usual)| usual)
    }

    /// What a load draws at `current`, or at most.
    pub fn power_at(&self, current: Option<Amps>) -> Kw {
        self.rating.charger.zip(current).map_or(self.rating.most, |((supply, _), amps)| supply.power(amps))
    }

    /// What stops or lets go is done as far as it can be. What starts is done whole, up to its first failure.
    pub fn calls(&self, verb: Verb, power: Kw, states: &States) -> Vec<Call> {
        let is_vital = matches!(verb, Verb::On | Verb::Charge | Verb::Export | Verb::Hold);
        let calls = self.tried(verb, power, states).map(|call| call.map(|call| Call { is_vital, ..call }));
        if is_vital { calls.collect::<Result<_, _>>().unwrap_or_default() } else { calls.flatten().collect() }
    }

    pub fn is_sound(&self, verb: Verb, power: Kw, states: &States) -> bool {
        self.tried(verb, power, states).all(|call| call.is_ok())
    }

    /// What is wrong with them, as far as can be told without making a call.
    pub fn problems(&self, checks_ranges: bool, states: &States) -> Vec<String> {
        let Rating { most, discharge, charger, .. } = self.rating;
        let least = charger.map_or(most, |(supply, _)| supply.min_power());
        let powers = |verb| match verb {
            Verb::Export => [discharge; 2],
            Verb::Current | Verb::On => [most, least],
            Verb::Charge | Verb::Release => [most; 2],
            Verb::Off | Verb::Auto | Verb::Hold => [Kw::ZERO; 2],
        };
        let lists = self.remote.actions.keys().flat_map(|verb| powers(*verb).map(|power| (*verb, power)));
        let calls = lists.flat_map(|(verb, power)| self.tried(verb, power, states));
        calls.filter_map(|call| call.map_or_else(Some, |call| call.clamped.filter(|_| checks_ranges))).collect()
    }

    fn tried(&self, verb: Verb, power: Kw, states: &States) -> impl Iterator<Item = Result<Call, String>> {
        let filling = move |name: &str| self.placeholder(name, verb, power);
        self.remote.list(verb).iter().map(move |action| Call::new(action, &filling, states))
    }

    fn placeholder(&self, name: &str, verb: Verb, power: Kw) -> Option<String> {
        let Rating { most, discharge, reserve, charger } = self.rating;
        let amps = |power: Kw| match charger {
            Some((supply, _)) => Some(supply.current_within(power).0),
            None => Some((power.watts() / self.remote.volts?).floor()),
        };
        let seconds = self.remote.pace.lapses_after.map(|lapse| lapse.num_seconds());
        let amount = match name {
            "watts" => power.watts().round(),
            "kilowatts" => power.watts().round() / 1000.0,
            "amps" => amps(power)?,
            "percent" => (100.0 * (power / if verb == Verb::Export { discharge } else { most })).round().min(100.0),
            "minutes" => (seconds? as f64 / 60.0).ceil(),
            "seconds" => seconds? as f64,
            "duration" => return seconds.map(|all| format!("{:02}:{:02}:{:02}", all / 3600, all / 60 % 60, all % 60)),
            "max_charge_watts" => most.watts().round(),
            "max_discharge_watts" => discharge.watts().round(),
            "max_charge_amps" => amps(most)?,
            "max_discharge_amps" => amps(discharge)?,
            "reserve_percent" => reserve.0,
            _ => return None,
        };
        Some(amount.to_string())
    }
}
