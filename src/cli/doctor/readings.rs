//! Which readings a device should give, and how they are shown. One device may use both links.

use std::mem::discriminant;

use crate::config::Config;
use crate::model::device::{Reading, Subject};

/// One reading of each kind that Home Assistant should give; the values mean nothing.
pub fn of_entities(config: &Config, subject: &Subject) -> Vec<Reading> {
    let inputs = match subject {
        Subject::Load(id) => config.loads.iter().find(|(load, _)| load.id == *id).map(|(_, spec)| spec.inputs()),
        Subject::Battery => config.battery.as_ref().map(|(_, spec)| spec.inputs()),
        Subject::Grid => config.meters.grid.as_ref().map(|meter| meter.inputs()),
        Subject::Pv => config.meters.pv.as_ref().map(|meter| meter.inputs()),
    };
    inputs.iter().flatten().filter(|input| input.is_of_entities()).map(|input| input.measure.reading(0.0)).collect()
}

/// The kinds of which `heard` has none.
pub fn lacking<'a>(kinds: &'a [Reading], heard: &'a [Reading]) -> impl Iterator<Item = Reading> + 'a {
    kinds.iter().copied().filter(|kind| heard.iter().all(|heard| discriminant(heard) != discriminant(kind)))
}

pub fn in_words(readings: &[Reading]) -> String {
    let values = readings.iter().filter_map(|reading| describe(*reading));
    values.map(|(name, value)| format!("{name} {value}")).collect::<Vec<_>>().join(", ")
}

pub fn describe(reading: Reading) -> Option<(&'static str, String)> {
    let either = |flag: bool, yes: &str, no: &str| if flag { yes } else { no }.to_owned();
    Some(match reading {
        Reading::Switch(on) => ("state", either(on, "on", "off")),
        Reading::Power(power) => ("power", format!("{:.2} kW", power.0)),
        Reading::Counter(energy) => ("energy counter", format!("{:.1} kWh", energy.0)),
        Reading::ExportCounter(energy) => ("export counter", format!("{:.1} kWh", energy.0)),
        Reading::PluggedIn(is_in) => ("cable", either(is_in, "plugged in", "unplugged")),
        Reading::StateOfCharge(charge) => ("charge", format!("{:.0} %", charge.0)),
        Reading::Temperature(warmth) => ("temperature", format!("{:.1} °C", warmth.0)),
        Reading::CurrentLimit(current) => ("current", format!("{:.0} A", current.0)),
        _ => return None,
    })
}
