//! Which entities the home and each load have.

use super::entity::{Entity, field};
use crate::config::Config;
use crate::control::Mode;
use crate::devices::input::{Measure, gives};
use crate::model::load::Load;

/// Home Assistant shows a longer state as unknown.
const LONGEST_STATE: usize = 255;

pub fn home(config: &Config) -> Vec<Entity> {
    let currency = config.home.currency.as_str();
    let price = |key, name| {
        let unit = format!("{currency}/kWh");
        Entity::number(key, name, key, &unit, 3).with("state_class", "measurement").with("icon", "mdi:cash")
    };
    let mut entities = vec![
        price("import_price", "Import price"),
        price("export_price", "Export price"),
        money("planned_bill", "Planned bill", "plan.bill", currency),
        money("saving_today", "Saving today", "today.shifting_saving", currency),
        money("saving", "Saving", "lifetime.shifting_saving", currency).with("state_class", "total"),
        Entity::time("plan", "Plan", "plan.created").with("json_attributes_topic", "~/plan/slots"),
        Entity::new("sensor", "faults", "Faults")
            .reads("value_json.fault_count")
            .lists_faults()
            .with("icon", "mdi:alert-circle-outline"),
        Entity::flag("binary_sensor", "export_costs_money", "Export costs money", "export_costs_money")
            .with("icon", "mdi:transmission-tower-off"),
        Entity::new("button", "replan", "Replan").commands().with("icon", "mdi:refresh"),
    ];
    entities.extend(metered(config));
    entities
}

/// Leaves out the totals that no meter feeds, as one that stays at zero would mislead the Energy dashboard.
fn metered(config: &Config) -> impl Iterator<Item = Entity> {
    let (meters, currency) = (config.meters.metering(), config.home.currency.as_str());
    let (imports, exports) = (meters.grid_power || meters.import_counter, meters.grid_power || meters.export_counter);
    let has_pv = meters.pv_power || meters.pv_counter;
    let total = |key, name| money(key, name, &format!("lifetime.{key}"), currency).with("state_class", "total");
    let measures_battery = config.battery.as_ref().is_some_and(|(_, spec)| gives(&spec.inputs(), Measure::Power));
    let battery = || Entity::measurement("battery_charge", "Battery charge", "battery.charge_percent", "battery", "%");
    [
        imports.then(|| energy("import_energy", "Import energy", "lifetime.import_kwh")),
        imports.then(|| total("import_cost", "Import cost")),
        exports.then(|| energy("export_energy", "Export energy", "lifetime.export_kwh")),
        exports.then(|| total("export_credit", "Feed-in credit")),
        has_pv.then(|| energy("pv_energy", "Solar energy", "lifetime.pv_kwh")),
        has_pv.then(|| total("solar_saving", "Solar saving")),
        meters.grid_power.then(|| power("grid_power", "Grid power", "grid_kw")),
        meters.pv_power.then(|| power("pv_power", "Solar power", "pv_kw")),
        config.battery.is_some().then(battery),
        measures_battery.then(battery_power),
        measures_battery.then(|| energy("battery_energy_in", "Battery energy in", "battery.charged_kwh")),
        measures_battery.then(|| energy("battery_energy_out", "Battery energy out", "battery.discharged_kwh")),
    ]
    .into_iter()
    .flatten()
}

/// The Energy dashboard counts discharging as positive, which is the other way from the state.
fn battery_power() -> Entity {
    let path = "value_json.battery.power_kw";
    power("battery_power", "Battery power", "battery.power_kw")
        .reads(&format!("(0 - {path}) | round(5) if value_json.battery and {path} is number else None"))
}

pub fn load(load: &Load) -> Vec<Entity> {
    let mut entities = vec![
        Entity::flag("binary_sensor", "running", "Running", "running").with("device_class", "running").needs_device(),
        power("power", "Power", "power_kw").needs_device(),
        energy("energy", "Energy", "energy_kwh"),
        Entity::new("sensor", "reason", "Reason")
            .reads(&format!("value_json.reason[:{LONGEST_STATE}]"))
            .with("json_attributes_topic", "~/plan")
            .with("icon", "mdi:comment-question-outline"),
        Entity::time("next_start", "Next start", "next_start"),
        Entity::flag("binary_sensor", "problem", "Problem", "faults").with("device_class", "problem").lists_faults(),
    ];
    if !load.is_fixed() {
        let modes = Vec::from(Mode::ALL.map(|mode| mode.to_string()));
        entities.extend([
            Entity::new("select", "mode", "Mode").reads("value_json.mode").commands().with("options", modes),
            Entity::new("button", "run_now", "Run now").commands().with("icon", "mdi:play"),
        ]);
    }
    entities.extend(load.car().map(|_| car_controls()).into_iter().flatten());
    entities
}

fn car_controls() -> [Entity; 3] {
    [
        Entity::flag("switch", "fast_charge", "Fast charge", "car.fast_charge").commands().with("icon", "mdi:flash"),
        Entity::new("number", "target", "Target charge")
            .reads(&field("car.target_percent", ""))
            .commands()
            .with("min", 1)
            .with("max", 100)
            .with("unit_of_measurement", "%")
            .with("icon", "mdi:battery-charging-80"),
        Entity::new("text", "departure", "Departure")
            .reads(&format!("({}) or 'usual'", field("car.departure_time", "")))
            .commands()
            .with("pattern", "^(([01]?[0-9]|2[0-3]):[0-5][0-9]|usual)$")
            .with("icon", "mdi:clock-outline"),
    ]
}

fn money(key: &'static str, name: &str, path: &str, currency: &str) -> Entity {
    Entity::number(key, name, path, currency, 2).with("device_class", "monetary")
}

fn energy(key: &'static str, name: &str, path: &str) -> Entity {
    Entity::number(key, name, path, "kWh", 2).with("device_class", "energy").with("state_class", "total_increasing")
}

fn power(key: &'static str, name: &str, path: &str) -> Entity {
    Entity::measurement(key, name, path, "power", "kW")
}
