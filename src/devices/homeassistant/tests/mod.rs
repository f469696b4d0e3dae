//! A configuration's bindings, against states that the test sets.

mod commands;
mod nights;
mod presets;
mod readings;

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::{Bindings, Call, View};
use crate::config::Config;
use crate::homeassistant::api::{Registry, States};
use crate::model::device::{BatteryCommand, BatteryMode, Command, Reading, Subject};
use crate::model::units::{Amps, Kw};

const SERVER: &str = "[homeassistant]\nurl = 'http://127.0.0.1:1'\ntoken = 't'\n";
const ON: Command = Command::On { current: None, auto_off: None };

struct Bench {
    bindings: Bindings,
    states: States,
    now: Instant,
    /// Whether calls fail.
    fails: bool,
}

fn heater(keys: &str) -> String {
    format!("[loads.it]\nkind = 'interruptible'\npower_kw = 2\nrun = '1h'\n{keys}\n")
}

fn car(device: &str) -> String {
    format!("[loads.it]\nkind = 'ev'\npower_kw = 11\nenergy_kwh = 9\ndevice = {{ type = 'homeassistant', {device} }}\n")
}

fn battery(keys: &str) -> String {
    format!("[battery]\ncapacity_kwh = 10\nmax_charge_kw = 3\n{keys}\n")
}

fn on_at(amps: f64) -> Command {
    Command::On { current: Some(Amps(amps)), auto_off: None }
}

fn order(mode: BatteryMode, power: f64) -> Command {
    Command::Battery(BatteryCommand { mode, power: Kw(power), grid_target: Kw::ZERO })
}

/// Each call as its service, its entity and the values of its data.
fn in_words(calls: &[Call]) -> Vec<String> {
    let words = |Call { action, .. }: &Call| {
        let values = action.data.values().map(|value| value.as_str().map_or_else(|| value.to_string(), str::to_owned));
        [action.service.clone()].into_iter().chain(action.entity.clone()).chain(values).collect::<Vec<_>>().join(" ")
    };
    calls.iter().map(words).collect()
}

impl Bench {
    fn new(text: &str) -> Self {
        Self::with_registry(text, &Registry::default())
    }

    fn with_registry(text: &str, registry: &Registry) -> Self {
        let bindings = Config::example(&format!("{text}\n{SERVER}")).bindings(registry);
        Self { bindings, states: States::default(), now: Instant::now(), fails: false }
    }

    fn add(&mut self, id: &str, state: &str, attributes: Value) -> &mut Self {
        self.states.apply(serde_json::from_value(json!({"a": {id: {"s": state, "a": attributes}}})).unwrap());
        self
    }

    fn measure(&mut self, id: &str, state: &str, unit: &str) -> &mut Self {
        self.add(id, state, json!({"unit_of_measurement": unit}))
    }

    fn set(&mut self, id: &str, state: &str) -> &mut Self {
        let attributes = self.states.get(id).map(|state| state.attributes.clone()).unwrap_or_default();
        self.add(id, state, attributes.into())
    }

    fn pass(&mut self, seconds: u64) -> &mut Self {
        self.now += Duration::from_secs(seconds);
        self
    }

    fn report(&mut self) -> Vec<(Subject, Reading)> {
        self.bindings.report(View { states: &self.states, degrees: "°F" }, &|_| false, self.now).fresh
    }

    fn readings(&mut self) -> Vec<Reading> {
        self.report().into_iter().map(|(_, reading)| reading).collect()
    }

    /// To the first device.
    fn command(&mut self, command: Command) -> Vec<String> {
        let view = View { states: &self.states, degrees: "°F" };
        let calls = self.bindings.all[0].calls(command, false, view, self.now);
        self.make(&calls.unwrap_or_default())
    }

    fn make(&mut self, calls: &[Call]) -> Vec<String> {
        if !calls.is_empty() {
            self.bindings.all[0].note_outcome(self.fails.then(|| "it failed".to_owned()), self.now);
        }
        in_words(calls)
    }

    fn recheck(&mut self) -> Vec<String> {
        let calls = self.bindings.all[0].recheck(false, View { states: &self.states, degrees: "°F" }, self.now);
        self.make(&calls)
    }

    fn problems(&self) -> String {
        let view = View { states: &self.states, degrees: "°F" };
        self.bindings.all.iter().flat_map(|binding| binding.problems(view)).collect::<Vec<_>>().join("\n")
    }
}

#[test]
fn a_mistake_in_a_device_is_named_with_its_remedy() {
    let action = |data: &str| format!("off = 'button.b', on = [{{ action = 'a.b', data = {{ x = '{data}' }} }}]");
    for (text, complaint) in [
        (car("entity = 'Switch Boiler'"), "is not an entity's id"),
        (car("entity = 'button.start'"), "cannot be switched both ways"),
        (car("entity = 'select.mode'"), "option_on is missing"),
        (car("on = 'button.start'"), "off is missing"),
        (car("on = 'button.a', off = 'button.a'"), "a toggle is unsafe"),
        (car("on = 'switch.a', off = 'button.a'"), "is no button, script or scene"),
        (car("on = [], off = 'button.a'"), "on lists 0 actions"),
        (car("entity = 'switch.a', current = 'script.set'"), "current sets no current"),
        (car(&action("{watt}")), "{watt} is not known; use one of {watts}"),
        (car(&action("{minutes}")), "add lapses_after"),
        (car(&action("{device_id}")), "works only in a preset"),
        (car("entity = 'switch.a', lapses_after = '1m', between_writes = '1m'"), "could not be renewed in time"),
        (car("preset = 'easy'"), "is not known; use one of deye, easee"),
        (car("preset = '../easee'"), "is not known"),
        (car("preset = 'huawei'"), "is for a battery"),
        (car("entity = 'switch.a'") + &car("entity = 'switch.a'").replace(".it", ".other"), "it shares its charger"),
        (battery("device = { type = 'homeassistant', hold = 'script.a' }"), "auto is missing"),
        (battery("device = { type = 'homeassistant', hold = 'script.a', auto = 'script.b' }"), "soc is missing"),
        (battery("export = true\ndevice = { type = 'homeassistant', preset = 'deye' }"), "cannot be told to export"),
        ("[meter.grid]\npower = [{ entity = 'sensor.a' }, { topic = 'b' }]".to_owned(), "adds topics to entities"),
    ] {
        let mistakes = Config::try_example(&format!("{text}\n{SERVER}")).err().unwrap_or_default();
        assert!(mistakes.contains(complaint), "{text}\n{mistakes}");
    }
    for text in [car("entity = 'switch.a'"), "[meter.pv]\npower.entity = 'sensor.a'".to_owned()] {
        assert!(Config::try_example(&text).unwrap_err().contains("add url and token under [homeassistant]"));
    }
}
