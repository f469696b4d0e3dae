//! Made-up installations, with the makes of `tests/makes` among them.

use std::collections::HashSet;
use std::path::Path;

use serde_json::{Value, json};

use super::*;
use crate::config::Config;
use crate::homeassistant::api::Dashboard;

pub const SERVER: &str = "[homeassistant]\nurl = 'http://127.0.0.1:1'\ntoken = 't'\n";

pub struct Home {
    pub survey: Survey,
}

fn presets() -> Vec<Preset> {
    let nowhere = Path::new("nowhere");
    Preset::ids(nowhere).iter().map(|id| Preset::load(id, nowhere).unwrap()).collect()
}

impl Home {
    pub fn with_makes(ids: &[&str]) -> Self {
        let settings = json!({"time_zone": "Europe/Vienna", "currency": "EUR", "latitude": 48.2, "longitude": 16.4});
        let (installation, actions) =
            (serde_json::from_value(settings).unwrap(), ["switch.turn_on", "switch.turn_off"]);
        let mut home =
            Self { survey: Survey { installation, actions: actions.map(String::from).into(), ..Survey::default() } };
        for id in ids {
            let text = std::fs::read_to_string(format!("{}/tests/makes/{id}.json", env!("CARGO_MANIFEST_DIR")));
            let make: Value = serde_json::from_str(&text.unwrap()).unwrap();
            home.survey.actions.extend(make["actions"].as_object().unwrap().keys().cloned());
            for entity in make["entities"].as_array().unwrap() {
                let device = make["devices"].as_array().unwrap().iter().find(|it| it["id"] == entity["device"]);
                let name = device.map(|device| device["name"].as_str().unwrap());
                home.register(name, serde_json::from_value(entity.clone()).unwrap());
                let [id, state] = ["entity_id", "state"].map(|key| entity[key].as_str().unwrap());
                home.set(id, state, entity["attributes"].clone());
            }
        }
        home
    }

    fn register(&mut self, device: Option<&str>, entry: Entry) {
        let registry = &mut self.survey.registry;
        let device_id = device.map(|name| format!("id{}", name.bytes().map(|it| it.to_string()).collect::<String>()));
        if device.is_some() && registry.devices.iter().all(|known| Some(&known.id) != device_id.as_ref()) {
            registry.devices.push(serde_json::from_value(json!({"id": device_id, "name": device})).unwrap());
        }
        registry.entries.push(Entry { device_id, config_entry_id: Some(entry.platform.clone()), ..entry });
    }

    pub fn set(&mut self, id: &str, state: &str, attributes: Value) -> &mut Self {
        self.survey.states.apply(serde_json::from_value(json!({"a": {id: {"s": state, "a": attributes}}})).unwrap());
        self
    }

    fn add(&mut self, device: &str, id: &str, unit: &str) -> &mut Self {
        self.register(Some(device), Entry { entity_id: id.to_owned(), ..Entry::default() });
        self.set(id, if unit.is_empty() { "off" } else { "0" }, json!({"unit_of_measurement": unit}))
    }

    /// The entity that was added last.
    fn last(&mut self) -> &mut Entry {
        self.survey.registry.entries.last_mut().unwrap()
    }

    pub fn plug(&mut self, device: &str, name: &str) -> &mut Self {
        self.add(device, &format!("switch.{name}"), "").add(device, &format!("sensor.{name}_power"), "W")
    }

    pub fn dashboard(&mut self, sources: Value) -> &mut Self {
        self.survey.dashboard = Dashboard::read(&json!({"energy_sources": sources}));
        self
    }

    pub fn finder(&self) -> Finder {
        Finder::new(self.survey.clone(), &presets())
    }

    fn offered(&self) -> Vec<(Role, String)> {
        self.finder().offers.into_iter().map(|offer| (offer.role, offer.entity.unwrap_or_default())).collect()
    }

    fn meters(&self) -> String {
        self.finder().meters().iter().map(|meter| format!("[{}]\n{}", meter.table, lines(&meter.keys))).collect()
    }

    /// The configuration with every offer uncommented.
    fn all_taken(&self, limit: f64) -> Config {
        let text = self.finder().unchosen(&[], &mut HashSet::new(), Some(limit));
        let head = format!("{SERVER}[home]\ntimezone = 'Europe/Vienna'\nimport_limit_kw = {limit}\n");
        let untouched = Config::example(&format!("{head}{text}"));
        assert!(untouched.loads.is_empty() && untouched.battery.is_none() && !text.contains('\u{1b}'), "{text}");
        let blocks = text.split_once("\n\n").unwrap().1.lines().map(|line| line.strip_prefix('#').unwrap_or(line));
        Config::example(&format!("{head}{}", blocks.collect::<Vec<_>>().join("\n")))
    }
}

#[test]
fn each_make_is_offered_once_by_its_preset_and_is_valid_once_uncommented() {
    for preset in presets() {
        let id = preset.remote.lookup.unwrap().preset;
        let home = Home::with_makes(&[&id]);
        let offers: Vec<_> = home.finder().offers.into_iter().map(|offer| (offer.preset, offer.note)).collect();
        assert_eq!(offers, [(Some(id.clone()), preset.note)]);
        for limit in [3.0, 9.0, 25.0] {
            let bindings = home.all_taken(limit).bindings(&home.survey.registry);
            assert!(bindings.all.len() == 1 && !bindings.all[0].address().is_empty(), "{id}");
        }
    }
}

#[test]
fn a_name_stays_text_and_tables_never_repeat() {
    let mut home = Home::with_makes(&[]);
    let long = "ü".repeat(300);
    let names = ["a\" }]\\ 'b'", "A b", "Home", "line\n[home]\u{1b}[2J", "'''\"\"\"", "", " ", &long];
    for (index, name) in names.iter().enumerate() {
        home.plug(name, &format!("plug_{index}"));
    }
    assert_eq!(home.all_taken(14.0).loads.len(), names.len());
    assert!(home.finder().offers.iter().all(|offer| !offer.label().contains(char::is_control)));
}

#[test]
fn settings_bare_switches_meters_and_our_own_entities_are_no_plugs() {
    let mut home = Home::with_makes(&[]);
    home.plug("Pump", "pump").add("Pump", "number.pump_over_current_threshold", "A");
    home.add("Pump", "switch.pump_child_lock", "").last().entity_category = Some("config".to_owned());
    home.add("Lamp", "switch.lamp", "").plug("Twin", "left").plug("Twin", "right");
    home.plug("Meter", "relay").add("Meter", "sensor.bought", "kWh");
    home.dashboard(json!([{"type": "grid", "stat_energy_from": "sensor.bought"}]));
    let own = home.add("Car", "sensor.own_power", "kW").add("Car", "switch.own", "").last();
    (own.platform, own.unique_id) = ("mqtt".to_owned(), "wattwhen-car-fast_charge".into());
    assert_eq!(home.offered(), ["switch.pump", "switch.left", "switch.right"].map(|id| (Role::Plug, id.to_owned())));
    assert!(lines(&home.finder().offers[2].keys).contains("sensor.right_power"));
    assert!(home.finder().choose("switch.own").unwrap_err().contains("wattwhen's own"));
    assert_eq!(home.finder().choose("Switch.Lamp").unwrap().name, "Lamp");
}

#[test]
fn a_switch_with_a_number_in_amps_is_a_charger_with_its_cable() {
    let mut home = Home::with_makes(&[]);
    home.add("Box", "switch.go", "").add("Box", "number.amps", "A").add("Box", "sensor.status", "");
    home.set("sensor.status", "ready", json!({"options": ["disconnected", "ready"]}));
    let device = home.all_taken(14.0).loads[0].0.device;
    assert!(device.sets_current && device.reports_plugged_in && !device.reports_power);
}

#[test]
fn two_chargers_of_one_make_are_told_apart() {
    let mut home = Home::with_makes(&["easee"]);
    let anchor = home.finder().entry("sensor.carport_doing").unwrap().clone();
    home.register(Some("Barn\n"), Entry { entity_id: "sensor.barn".to_owned(), ..anchor });
    assert!(home.finder().choose("easee").unwrap_err().contains("Barn (preset easee, sensor.barn); Carport"));
    assert_eq!(home.finder().choose("Easee: barn"), home.finder().choose("sensor.barn"));
    assert!(home.finder().choose("zappi").unwrap_err().contains("has no \"zappi\" device"));
    let bindings = home.all_taken(25.0).bindings(&home.survey.registry);
    let addresses: Vec<_> = bindings.all.iter().map(|binding| binding.address()).collect();
    assert_eq!(addresses, ["the easee device \"Barn\"", "the easee device \"Carport\""]);
}

#[test]
fn an_old_dashboard_gets_its_power_from_the_counters_device_only_where_that_is_clear() {
    let mut home = Home::with_makes(&[]);
    home.add("Meter", "sensor.day", "kWh").add("Meter", "sensor.night", "kWh").add("Meter", "sensor.now", "W");
    home.add("Roof", "sensor.yield", "kWh").add("Roof", "sensor.east", "W").add("Roof", "sensor.west", "W");
    let grid = json!({
        "type": "grid", "flow_from": [{"stat_energy_from": "sensor.day"}, {"stat_energy_from": "sensor.night"}],
        "flow_to": [{"stat_energy_to": "supplier:sold"}],
    });
    home.dashboard(json!([grid, {"type": "solar", "stat_energy_from": "sensor.yield"}]));
    let counters = "import_energy = [{ entity = \"sensor.day\" }, { entity = \"sensor.night\" }]";
    assert_eq!(
        home.meters(),
        format!("[meter.grid]\n{counters}\n[meter.pv]\nenergy = {{ entity = \"sensor.yield\" }}\n")
    );
    home.survey.dashboard.export.clear();
    assert!(home.meters().starts_with("[meter.grid]\npower = { entity = \"sensor.now\" }\n"));
    home.add("Meter", "sensor.stored", "kWh").survey.dashboard.battery_in.push("sensor.stored".to_owned());
    assert!(!home.meters().contains("power"));
}

#[test]
fn a_battery_with_no_preset_is_offered_with_the_dashboards_sensors_and_size() {
    let mut home = Home::with_makes(&[]);
    home.add("Store", "sensor.level", "%").add("Store", "sensor.flow", "W");
    home.set("sensor.size", "7500", json!({"unit_of_measurement": "Wh"})).dashboard(json!([{
        "type": "battery", "stat_energy_from": "sensor.out", "stat_rate": "sensor.flow", "stat_soc": "sensor.level",
        "entity_capacity": "sensor.size",
    }]));
    assert_eq!(home.all_taken(14.0).battery.unwrap().0.capacity.0, 7.5);
    assert!(lines(&home.finder().offers[0].keys).contains("power = { entity = \"sensor.flow\", invert = true }"));
}

#[test]
fn prices_come_from_the_dashboard_or_else_from_the_only_source() {
    let mut home = Home::with_makes(&[]);
    let prices = |home: &mut Home, flows: Value| {
        home.dashboard(json!([{"type": "grid", "flow_from": flows}])).finder().import_prices()
    };
    let (fixed, entity) =
        (|it: f64| json!({"number_energy_price": it}), json!([{"entity_energy_price": "sensor.now"}]));
    home.add("Tibber", "sensor.now", "EUR/kWh").last().platform = "tibber".to_owned();
    assert!(prices(&mut home, entity.clone()).unwrap_err().contains("sensor.now lists no prices"));
    home.survey.actions.insert("tibber.get_prices".to_owned());
    assert_eq!(prices(&mut home, entity.clone()), Ok(Prices::Integration("tibber")));
    assert_eq!(prices(&mut home, json!([])), Ok(Prices::Integration("tibber")));
    assert_eq!(prices(&mut home, json!([fixed(0.2), fixed(0.2)])), Ok(Prices::Fixed(0.2)));
    assert!(prices(&mut home, json!([fixed(0.2), fixed(0.3)])).unwrap_err().contains("several prices"));
    assert!(prices(&mut home, json!([fixed(28.0)])).unwrap_err().contains("no price of a kWh"));
    home.set("input_number.price", "25", json!({"unit_of_measurement": "ct/kWh"}));
    assert_eq!(prices(&mut home, json!([{"entity_energy_price": "input_number.price"}])), Ok(Prices::Fixed(0.25)));
    home.set("sensor.now", "0.2", json!({"raw_today": [{"start": "2026-03-10T00:00:00Z", "value": 0.2}]}));
    assert_eq!(prices(&mut home, entity), Ok(Prices::Entity("sensor.now".to_owned())));
}
