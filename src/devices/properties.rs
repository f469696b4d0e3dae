//! What holds for every payload of every family.

use proptest::prelude::*;

use crate::config::devices::fixture::Devices;
use crate::model::device::Reading;
use crate::mqtt::Message;
use crate::text::extremes;

const LOADS: &str = "[loads]
    a.device = { type = 'tasmota', topic = 'a' }
    b.device = { type = 'shelly', topic = 'b' }
    c.device = { type = 'shelly-gen1', topic = 'c' }
    d.device = { type = 'zigbee2mqtt', topic = 'd' }
    e.device = { type = 'esphome', topic = 'e', switch = 'relay', power_sensor = 'power' }
    f.device = { type = 'go-e', topic = 'f' }
    g.device = { type = 'openevse', topic = 'openevse-g' }
    h.device = { type = 'evcc' }
    i.device = { type = 'mqtt', command_topic = 'i', state_topic = 'i/state', state_path = 'state' }
    i.teslamate = { geofence = 'Home' }
    i.temperature = { topic = 'i/t', unit = 'F', scale = 1e9 }
    i.power = [{ topic = 'i/1', scale = 1e-9 }, { topic = 'i/2', path = 'value', invert = true }]";

const METERS_AND_BATTERIES: [&str; 5] = [
    "meter.grid = { type = 'shelly-3em', topic = 'em', billed_per_phase = true }\nmeter.pv.type = 'opendtu'",
    "meter.grid = { type = 'shelly-pro-3em', topic = 'em' }\nmeter.pv = { type = 'shelly-pro-em', topic = 'pv' }",
    "meter.grid.type = 'dsmr-reader'\nmeter.pv = { type = 'shelly-em', topic = 'pv' }\nbattery.device.type = 'evcc'",
    "meter.grid = { type = 'victron', portal_id = 'v' }\nbattery.device = { type = 'victron', portal_id = 'v' }",
    "meter.grid.phase_power = [{ topic = 'l1', unit = 'kW' }]\nmeter.grid.import_energy = { topic = 'kwh' }",
];

const PAYLOADS: &[&str] = &[
    "@",
    "\"@\"",
    r#"{"value":@}"#,
    r#"{"POWER":@,"ENERGY":{"Power":["@"]},"StatusSNS":{"ENERGY":{"Power":@}}}"#,
    r#"{"state":"@","power":@,"output":@,"apower":@}"#,
    r#"{"a_act_power":@,"total_act_power":@,"act_power":@,"total_act":@,"total_act_energy":@}"#,
    r#"{"params":{"switch:0":{"apower":@},"em:0":{"b_act_power":"@"}}}"#,
    "[0,0,0,0,0,0,0,0,0,0,0,@]",
];

fn is_plausible(reading: Reading) -> bool {
    let (value, range) = match reading {
        Reading::Power(power) => (power.0, -100.0..=100.0),
        Reading::PhaseCurrent { current, .. } => (current.0, -435.0..=435.0),
        Reading::Counter(energy) | Reading::ExportCounter(energy) => (energy.0, 0.0..=1e7),
        Reading::StateOfCharge(charge) => (charge.0, 0.0..=100.0),
        Reading::CurrentLimit(current) => (current.0, 0.0..=80.0),
        Reading::Temperature(temperature) => (temperature.0, -30.0..=120.0),
        _ => return true,
    };
    range.contains(&value) && value.to_string() != "-0"
}

proptest! {
    #![proptest_config(extremes::seeded(200))]

    #[test]
    fn no_payloads_give_a_wild_reading_or_an_unprintable_error(
        others in prop::sample::select(&METERS_AND_BATTERIES[..]),
        payloads in prop::collection::vec(extremes::bytes(PAYLOADS), 1..6),
    ) {
        let mut wiring = Devices::read(&format!("{others}\n{LOADS}")).unwrap().wiring();
        for payload in payloads {
            for topic in wiring.subscriptions() {
                let decoded = wiring.decode(&Message::new(topic, payload.clone()));
                prop_assert!(decoded.readings.iter().all(|(_, reading)| is_plausible(*reading)), "{decoded:?}");
                prop_assert!(decoded.errors.iter().all(|error| !error.to_string().contains(char::is_control)));
            }
        }
    }
}
