//! From a command to the calls that are still needed. What already shows is not written again, which spares a
//! device's flash and a cloud's quota.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use chrono::TimeDelta;

use super::{Action, Call, Remote, Verb};
use crate::homeassistant::api::States;
use crate::model::car::Supply;
use crate::model::device::{BatteryMode, Command};
use crate::model::load::{Battery, Load};
use crate::model::units::{Amps, Kw, Percent};
use crate::text::excerpt;

/// A battery that does not show its order is told again after a wait that doubles up to this.
const LONGEST_WAIT: TimeDelta = TimeDelta::hours(1);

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

/// Why calls that were made before may be needed again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Doubt {
    None,
    /// Those that leave no trace may no longer hold.
    Lapsing,
    /// The device's state says otherwise, whatever its switch shows.
    Contradicted,
}

/// A battery's order that its entities have yet to show. The controller reads back a load's commands itself.
#[derive(Clone, Copy, Debug)]
struct Watch {
    verb: Verb,
    power: Kw,
    due: Instant,
    tries: u32,
}

#[derive(Clone, Debug)]
pub struct Commander {
    pub remote: Remote,
    rating: Rating,
    /// The highest current that the charger is configured for, or has shown.
    full_current: Option<Amps>,
    last_command: Option<Command>,
    /// The calls of the last list for the current, and of the last other one.
    sent: BTreeMap<bool, Vec<Call>>,
    /// The last call to each entity. A polled entity may not show it yet.
    written: BTreeMap<String, Action>,
    /// For each entity, in the order of their first writes, the call that brings it back to how it was found.
    found: Vec<Call>,
    /// The last current that was asked for, and what the charger's number could take of it.
    fitted_current: Option<(Amps, f64)>,
    watch: Option<Watch>,
    /// The battery was seen to be on its own logic, so whatever it shows since is a person's doing.
    is_left_alone: bool,
    pub failure: Option<String>,
}

impl Commander {
    pub fn new(remote: Remote, rating: Rating) -> Self {
        Self {
            remote,
            rating,
            full_current: rating.charger.map(|(_, usual)| usual),
            last_command: None,
            sent: BTreeMap::new(),
            written: BTreeMap::new(),
            found: Vec::new(),
            fitted_current: None,
            watch: None,
            is_left_alone: false,
            failure: None,
        }
    }

    pub fn is_like(&self, other: &Self) -> bool {
        (&self.remote, self.rating) == (&other.remote, other.rating)
    }

    pub fn is_battery(&self) -> bool {
        self.remote.actions.contains_key(&Verb::Auto)
    }

    /// The device may have lost its orders: Home Assistant has restarted, or a car has come.
    pub fn forget_sent(&mut self) {
        self.sent.clear();
    }

    /// Takes the current that the charger shows, and gives the one to report. A number that has taken all that it
    /// can of an order has obeyed it.
    pub fn hear_current(&mut self, shown: Amps) -> Amps {
        self.full_current = self.full_current.map(|full| full.max(shown));
        self.fitted_current.filter(|(_, fitted)| (fitted - shown.0).abs() < 0.5).map_or(shown, |(asked, _)| asked)
    }

    /// `position` is what the device says of itself. None means that the calls under way are still the right ones.
    pub fn calls(
        &mut self,
        command: Command,
        position: Option<bool>,
        is_busy: bool,
        states: &States,
        now: Instant,
    ) -> Option<Vec<Call>> {
        let before = self.last_command.replace(command);
        if before == Some(command) && is_busy {
            return None;
        }
        if is_busy || self.failure.is_some() || before.map(Command::is_start) != Some(command.is_start()) {
            self.forget_sent();
        }
        if self.is_battery() {
            return Some(self.order_battery(command, states, now));
        }
        let full = self.full_current;
        let power = |current: Option<Amps>| {
            self.rating.charger.zip(current.or(full)).map_or(self.rating.most, |((supply, _), amps)| supply.power(amps))
        };
        let (current, power, verb, wanted) = match command {
            Command::On { current, .. } => (current, power(current), Verb::On, Some(true)),
            Command::Off => (None, Kw::ZERO, Verb::Off, Some(false)),
            Command::Release => (full, power(None), Verb::Release, None),
            Command::Query | Command::Battery(_) => return None,
        };
        let lapses = self.remote.pace.lapses_after.is_some() && verb != Verb::Off;
        let mut calls = Vec::new();
        // The current goes first, so that the car never starts at an older, higher one.
        if let Some(asked) = current {
            let list = self.list(Verb::Current, power, states);
            self.fitted_current = list.first().and_then(Call::amount).map(|fitted| (asked, fitted));
            calls = self.needed(Verb::Current, list, if lapses { Doubt::Lapsing } else { Doubt::None }, states);
        }
        let doubt = match position.zip(wanted) {
            Some((shown, wanted)) if shown != wanted => Doubt::Contradicted,
            _ if lapses => Doubt::Lapsing,
            _ => Doubt::None,
        };
        calls.extend(self.needed(verb, self.list(verb, power, states), doubt, states));
        // Some chargers are started by setting their current.
        calls.dedup_by(|next, call| next.action == call.action);
        self.failure.take_if(|_| calls.is_empty());
        Some(calls)
    }

    fn order_battery(&mut self, command: Command, states: &States, now: Instant) -> Vec<Call> {
        // A battery is not forced into a mode from which there is no way back.
        let has_way_back = self.try_list(Verb::Auto, Kw::ZERO, states).all(|call| call.is_ok());
        let (verb, power) = match command {
            Command::Battery(order) if has_way_back => match order.mode {
                BatteryMode::SelfConsume => (Verb::Auto, Kw::ZERO),
                BatteryMode::Charge if order.power > Kw::ZERO => (Verb::Charge, order.power),
                BatteryMode::Export if order.power < Kw::ZERO => (Verb::Export, -order.power),
                _ => (Verb::Hold, Kw::ZERO),
            },
            _ => (Verb::Auto, Kw::ZERO),
        };
        let is_repeat = self.watch.is_some_and(|watch| (watch.verb, watch.power) == (verb, power));
        if verb == Verb::Auto && self.is_left_alone {
            return Vec::new();
        }
        self.is_left_alone = false;
        if !is_repeat {
            self.watch = Some(Watch { verb, power, due: now + self.wait(verb, 0), tries: 0 });
        }
        self.needed(verb, self.list(verb, power, states), Doubt::Lapsing, states)
    }

    pub fn undo(&mut self, states: &States) -> Vec<Call> {
        let list = self.found.iter().rev().cloned().collect();
        self.watch = None;
        self.needed(Verb::Release, list, Doubt::None, states)
    }

    /// The calls that repeat a battery's order, if it has had its time and does not show it.
    pub fn recheck(&mut self, states: &States, now: Instant) -> Vec<Call> {
        let Some(watch) = self.watch else { return Vec::new() };
        let list = self.list(watch.verb, watch.power, states);
        let unshown = list.iter().find(|call| call.is_shown(states) == Some(false) && !call.action.always);
        let is_due = now >= watch.due;
        if unshown.is_none() && is_due && self.failure.is_none() {
            (self.watch, self.is_left_alone) = (None, watch.verb == Verb::Auto);
        }
        if !is_due || self.watch.is_none() {
            return Vec::new();
        }
        let tries = watch.tries.saturating_add(1);
        self.watch = Some(Watch { due: now + self.wait(watch.verb, tries), tries, ..watch });
        self.needed(watch.verb, list, Doubt::Lapsing, states)
    }

    /// What is wrong with its actions, as far as can be told without making them, and what a battery does not show.
    pub fn problems(&self, states: &States) -> Vec<String> {
        let Rating { most, discharge, charger, .. } = self.rating;
        let least = charger.map_or(most, |(supply, _)| supply.min_power());
        let powers = |verb| match verb {
            Verb::Export => [discharge; 2],
            Verb::Current | Verb::On => [most, least],
            Verb::Charge | Verb::Release => [most; 2],
            Verb::Off | Verb::Auto | Verb::Hold => [Kw::ZERO; 2],
        };
        let lists = self.remote.actions.keys().flat_map(|verb| powers(*verb).map(|power| (*verb, power)));
        let calls = lists.flat_map(|(verb, power)| self.try_list(verb, power, states));
        let wrong = calls.filter_map(|call| call.map_or_else(Some, |call| call.clamped));
        let overdue = self.watch.filter(|watch| watch.tries > 0).map(|it| self.list(it.verb, it.power, states));
        let unshown =
            overdue.into_iter().flatten().filter(|call| call.is_shown(states) == Some(false) && !call.action.always);
        let shown = |call: &Call| states.get(&call.action.to_string()).map(|state| excerpt(&state.value));
        let complaint = |call: Call| {
            let shown = shown(&call).unwrap_or_default();
            format!("{} stays at \"{shown}\"; check that the inverter allows outside control", call.action)
        };
        wrong.chain(unshown.map(complaint)).collect()
    }

    /// The way back to its own logic does not wait for the pace.
    fn wait(&self, verb: Verb, tries: u32) -> Duration {
        let pace = self.remote.pace;
        let least = if verb == Verb::Auto { TimeDelta::zero() } else { pace.between_writes };
        let doubled = (pace.confirms_within * (1 << tries.min(12))).min(LONGEST_WAIT);
        doubled.max(least).to_std().unwrap_or_default()
    }

    /// What stops or lets go is done as far as it can be. What starts ends at its first failure.
    fn list(&self, verb: Verb, power: Kw, states: &States) -> Vec<Call> {
        let is_vital = matches!(verb, Verb::On | Verb::Charge | Verb::Export | Verb::Hold);
        let calls = self.try_list(verb, power, states).map(|call| call.map(|call| Call { is_vital, ..call }));
        if is_vital { calls.collect::<Result<_, _>>().unwrap_or_default() } else { calls.flatten().collect() }
    }

    fn try_list(&self, verb: Verb, power: Kw, states: &States) -> impl Iterator<Item = Result<Call, String>> {
        let filling = move |name: &str| self.placeholder(name, verb, power);
        self.remote.list(verb).iter().map(move |action| Call::new(action, &filling, states))
    }

    fn needed(&mut self, verb: Verb, mut list: Vec<Call>, doubt: Doubt, states: &States) -> Vec<Call> {
        let is_repeat = self.sent.insert(verb == Verb::Current, list.clone()).as_ref() == Some(&list);
        list.retain(|call| {
            let Action { service, data, always, .. } = &call.action;
            let Some(is_shown) = call.is_shown(states) else { return *always || !is_repeat || doubt != Doubt::None };
            let before = self.written.insert(call.action.to_string(), call.action.clone());
            if before.is_none() {
                self.found.extend(call.opposite(states));
            }
            let may_be_old_news = before.is_some_and(|before| before.service != *service || before.data != *data);
            *always || !is_shown || may_be_old_news || (doubt == Doubt::Contradicted && call.amount().is_none())
        });
        list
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
