//! A load's `device` and its other sensors.

use super::homeassistant::{self, Kind};
use super::{Reader, read_family, sensor, sharing, topic};
use crate::config::section::Section;
use crate::devices::input::{Field, Input, Measure, Otherwise, gives};
use crate::devices::load::Device;
use crate::devices::{
    DeviceSpec, esphome, evcc, generic, go_e, openevse, shelly_gen1, shelly_gen2, tasmota, teslamate, zigbee2mqtt,
};

const FAMILIES: &[(&str, Reader<Device>)] = &[
    ("tasmota", read_tasmota),
    ("shelly", read_shelly_gen2),
    ("shelly-gen1", read_shelly_gen1),
    ("zigbee2mqtt", read_zigbee2mqtt),
    ("esphome", read_esphome),
    ("go-e", read_go_e),
    ("openevse", read_openevse),
    ("evcc", read_evcc),
    ("mqtt", read_generic),
    ("homeassistant", |table| homeassistant::read(table, Kind::Load).map(Device::HomeAssistant)),
];

/// A load's device and sensors.
#[derive(Debug)]
pub struct LoadDevice {
    pub spec: DeviceSpec,
    /// The position of the first of the loads that take turns at this device.
    pub shared: Option<usize>,
}

/// Reads `device`, `power`, `plugged_in`, `soc`, `temperature` and `teslamate` of each load. All may be absent.
pub fn read_load_devices(loads: &[&Section]) -> Vec<LoadDevice> {
    let mut specs: Vec<_> = loads.iter().map(|load| read_own(load)).collect();
    let shared = sharing::first_users(&specs);
    for ((load, spec), shared) in loads.iter().zip(&mut specs).zip(&shared) {
        // A charger knows better than the car whether it has a car, but not which one.
        let knows_plug = spec.abilities().reports_plugged_in && shared.is_none();
        let mut from_car = load.section("teslamate").map(|table| read_teslamate(&table)).unwrap_or_default();
        from_car.retain(|input| {
            !(gives(&spec.sensors, input.measure) || knows_plug && input.measure == Measure::PluggedIn)
        });
        spec.sensors.extend(from_car);
    }
    sharing::share(loads, &mut specs, &shared);
    specs.into_iter().zip(shared).map(|(spec, shared)| LoadDevice { spec, shared }).collect()
}

fn read_own(load: &Section) -> DeviceSpec {
    let table = load.section("device");
    let device = table.as_ref().and_then(|table| read_family(table.require("type", "\"tasmota\""), FAMILIES));
    let sensors =
        [sensor::power(load), sensor::plugged_in(load), sensor::state_of_charge(load), sensor::temperature(load)];
    DeviceSpec {
        device,
        sensors: sensors.into_iter().flatten().collect(),
        lacks_meter: table.and_then(|table| table.get("measures_power")) == Some(false),
        uses_timer: load.has("auto_off"),
    }
}

fn read_teslamate(table: &Section) -> Vec<Input> {
    let car: u16 = table.whole("car", 1..=999).unwrap_or(1);
    let topic = format!("{}/cars/{car}", topic::stem_or(table, "topic", "teslamate"));
    teslamate::inputs(&topic, table.get::<String>("geofence").as_deref())
}

fn read_tasmota(table: &Section) -> Option<Device> {
    let full_topic = table.parse("full_topic", |pattern: String| {
        let example = tasmota::USUAL_FULL_TOPIC;
        let rest = pattern.replace("%prefix%", "").replace("%topic%", "");
        if pattern.contains("%prefix%") && !rest.contains('%') {
            topic::checked(pattern)
        } else {
            Err(format!("must hold %prefix%, and no placeholder but that and %topic%; write it like \"{example}\""))
        }
    });
    let full_topic = full_topic.unwrap_or_else(|| tasmota::USUAL_FULL_TOPIC.to_owned());
    let relay = table.whole("relay", 1..=32).unwrap_or(1);
    Some(Device::Tasmota(tasmota::Plug { topic: topic::required_stem(table, "topic", "boiler")?, full_topic, relay }))
}

pub(super) fn channel(table: &Section) -> u8 {
    table.whole("channel", 0..=15).unwrap_or(0)
}

fn read_shelly_gen1(table: &Section) -> Option<Device> {
    let channel = channel(table);
    let topic = topic::under(table, "shellies", "shellyplug-s-A1B2C3")?;
    Some(Device::ShellyGen1(shelly_gen1::Plug { topic, channel }))
}

fn read_shelly_gen2(table: &Section) -> Option<Device> {
    let channel = channel(table);
    let topic = topic::required_stem(table, "topic", "shellyplusplugs-a1b2c3")?;
    Some(Device::ShellyGen2(shelly_gen2::Plug { topic, channel }))
}

fn read_zigbee2mqtt(table: &Section) -> Option<Device> {
    let base_topic = topic::stem_or(table, "base_topic", "zigbee2mqtt");
    let topic = topic::required_stem(table, "topic", "Dishwasher plug")?;
    let name = topic.strip_prefix(&format!("{base_topic}/")).unwrap_or(&topic).to_owned();
    Some(Device::Zigbee2Mqtt(zigbee2mqtt::Plug { base_topic, name }))
}

fn read_esphome(table: &Section) -> Option<Device> {
    let (topic, switch) =
        (topic::required_stem(table, "topic", "pool"), topic::required_stem(table, "switch", "relay"));
    let power_sensor = topic::stem(table, "power_sensor");
    Some(Device::Esphome(esphome::Plug { topic: topic?, switch: switch?, power_sensor }))
}

fn read_go_e(table: &Section) -> Option<Device> {
    Some(Device::GoE(go_e::Charger { topic: topic::under(table, "go-eCharger", "go-eCharger/012345")? }))
}

fn read_openevse(table: &Section) -> Option<Device> {
    Some(Device::OpenEvse(openevse::Charger { topic: topic::required_stem(table, "topic", "openevse-a1b2")? }))
}

pub(super) fn evcc_site(table: &Section) -> evcc::Site {
    evcc::Site { topic: topic::stem_or(table, "topic", "evcc") }
}

fn read_evcc(table: &Section) -> Option<Device> {
    Some(Device::Evcc(evcc::Charger {
        site: evcc_site(table),
        loadpoint: table.whole("loadpoint", 1..=99).unwrap_or(1),
        release_mode: table
            .choice("release_mode", &["now", "minpv", "pv", "off"].map(|mode| (mode, mode)))
            .unwrap_or("now"),
    }))
}

fn read_generic(table: &Section) -> Option<Device> {
    let text = |key, usual: &str| table.get(key).unwrap_or_else(|| usual.to_owned());
    let (payload_on, payload_off) = (text("payload_on", "ON"), text("payload_off", "OFF"));
    if payload_on == payload_off {
        table.complain("payload_off", "payload_on and payload_off are the same; a toggle is unsafe, so give two words");
    }
    let states = |key, payload: &String| table.get(key).unwrap_or_else(|| vec![payload.clone()]);
    let states = sensor::with_usual_words(states("state_on", &payload_on), states("state_off", &payload_off));
    let path = text("state_path", "");
    let state = topic::exact(table, "state_topic").map(|topic| Field::json(topic, &path));
    let current_topic = topic::exact(table, "current_topic");
    let availability_topic = topic::exact(table, "availability_topic");
    let command_topic = topic::exact(table.require("command_topic", "\"home/boiler/set\""), "command_topic")?;
    for (key, other) in
        [("state_topic", state.as_ref().and_then(Field::topic)), ("current_topic", current_topic.as_deref())]
    {
        if other == Some(&command_topic) {
            table.complain(key, format!("{key} is the same as command_topic; give it its own topic or remove it"));
        }
    }
    let state = state.map(|field| sensor::words(field, states, Otherwise::Refuse));
    Some(Device::Generic(generic::Plug {
        command_topic,
        payload_on,
        payload_off,
        state,
        current_topic,
        availability_topic,
    }))
}
