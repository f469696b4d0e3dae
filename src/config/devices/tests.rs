use super::fixture::Devices;
use crate::model::device::{Abilities, Metering};

fn abilities(keys: &str) -> Abilities {
    Devices::read(&format!("[loads.x]\n{keys}")).unwrap().loads[0].1.abilities()
}

#[test]
fn a_load_with_no_device_has_no_abilities_but_its_sensors() {
    assert_eq!(abilities(""), Abilities::default());
    assert_eq!(abilities("power = { topic = 'p' }"), Abilities { reports_power: true, ..Abilities::default() });
}

#[test]
fn abilities_follow_from_the_family_and_the_topics_given() {
    let switches = Abilities { switches: true, ..Abilities::default() };
    assert_eq!(abilities("device = { type = 'mqtt', command_topic = 'set' }"), switches);
    assert_eq!(
        abilities("device = { type = 'tasmota', topic = 't', measures_power = false }"),
        Abilities { reports_switch: true, has_auto_off: true, ..switches }
    );
    assert_eq!(
        abilities("device = { type = 'mqtt', command_topic = 'set', current_topic = 'amps' }\nteslamate = { car = 1 }"),
        Abilities { sets_current: true, reports_charge: true, reports_plugged_in: true, ..switches }
    );
}

#[test]
fn a_three_phase_shelly_gives_counters_only_where_phases_are_billed_apart() {
    let metering = |more: &str| {
        Devices::read(&format!("[meter.grid]\ntype = 'shelly-3em'\ntopic = 'em'\n{more}")).unwrap().meters.metering()
    };
    assert_eq!(metering(""), Metering { grid_power: true, phases: 3, ..Metering::default() });
    assert!(metering("billed_per_phase = true").export_counter);
}

#[test]
fn every_example_in_the_manual_is_valid() {
    let manual = include_str!("../../../docs/devices.md");
    let blocks = manual.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next());
    let blocks: Vec<_> = blocks.flat_map(|block| block.split("\n\n")).collect();
    assert!(blocks.len() > 15);
    for block in blocks {
        let has_table = block.lines().any(|line| line.starts_with('['));
        Devices::read(&format!("{}\n{block}", if has_table { "" } else { "[loads.x]" })).unwrap();
    }
}

#[test]
fn each_mistake_is_reported_once_with_its_remedy() {
    for (text, expected) in [
        ("loads.x.device = { type = 'tasmota', topic = 'a/#' }", "write the exact topic"),
        ("loads.x.device = { type = 'mqtt', command_topic = \"a\\u0000b\" }", "control character"),
        ("loads.x.device = { type = 'tasmotta', topic = 'a' }", "use one of \"tasmota\""),
        ("loads.x.device = { topic = 'a' }", "type is missing"),
        ("loads.x.device = { type = 'shelly', channel = 1 }", "topic is missing"),
        ("loads.x.device = { type = 'mqtt', command_topic = 'a', state_topic = 'a' }", "its own topic"),
        ("loads.x.device = { type = 'mqtt', command_topic = 'a', payload_off = 'ON' }", "a toggle is unsafe"),
        ("loads.x.power = { topic = 'a', scale = 0 }", "such as 0.1"),
        ("loads.x.power = { topic = 'a', unit = 'kWh' }", "use one of \"W\", \"kW\""),
        ("[meter.grid]", "names no meter"),
        ("meter.pv.type = 'dsmr-reader'", "\"opendtu\""),
        ("battery.device = { type = 'mqtt', command_topic = 'a' }", "soc is missing"),
        (
            "loads.a.device = { type = 'tasmota', topic = 't' }\n\
             loads.b.device = { type = 'mqtt', command_topic = 'cmnd/t/POWER' }",
            "loads.b: loads.a is also switched through cmnd/t/POWER",
        ),
    ] {
        let error = Devices::read(text).unwrap_err();
        assert!(error.contains(expected) && error.lines().count() == 1, "{text}\n{error}");
    }
}
