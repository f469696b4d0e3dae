//! Each preset against `tests/makes`, which has the entities and actions as its integration's source makes them.

use std::path::Path;

use super::*;
use crate::config::devices::homeassistant::Kind;
use crate::config::devices::preset::Preset;
use crate::devices::homeassistant::{Remote, Verb};
use crate::homeassistant::api::{Device, Entry};
use crate::model::units::Percent;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

pub fn make(id: &str) -> Value {
    serde_json::from_str(&std::fs::read_to_string(format!("{ROOT}/tests/makes/{id}.json")).unwrap()).unwrap()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

pub fn registry(make: &Value) -> Registry {
    let entry = |entity: &Value| Entry {
        device_id: entity["device"].as_str().map(str::to_owned),
        config_entry_id: entity["device"].as_str().map(|_| "entry".to_owned()),
        ..serde_json::from_value(entity.clone()).unwrap()
    };
    Registry {
        entries: list(&make["entities"]).iter().map(entry).collect(),
        devices: serde_json::from_value(make["devices"].clone()).unwrap(),
    }
}

pub fn bench(text: &str, make: &Value, registry: &Registry) -> Bench {
    let mut bench = Bench::with_registry(text, registry);
    for entity in list(&make["entities"]) {
        bench.add(
            entity["entity_id"].as_str().unwrap(),
            entity["state"].as_str().unwrap(),
            entity["attributes"].clone(),
        );
    }
    bench
}

fn built_in() -> impl Iterator<Item = (String, Preset)> {
    let nowhere = Path::new(ROOT).join("src");
    assert_eq!(Preset::ids(&nowhere), Preset::ids(Path::new(ROOT)), "a file in presets/ is not built in");
    Preset::ids(&nowhere).into_iter().map(move |id| {
        let preset = Preset::load(&id, &nowhere).unwrap_or_else(|mistakes| panic!("{id} {mistakes}"));
        (id, preset)
    })
}

fn entities(remote: &Remote) -> Vec<&str> {
    let gate = remote.only_while.iter().filter_map(|gate| gate.field.entity());
    remote.inputs.iter().flat_map(|input| input.entities()).chain(remote.targets()).chain(gate).collect()
}

#[test]
fn every_preset_finds_its_renamed_entities_and_reads_them_with_our_signs() {
    for (id, preset) in built_in() {
        let (make, device) = (make(&id), format!("preset = '{id}'"));
        let (found, lacking) = preset.remote.found_in(&registry(&make)).unwrap_or_else(|cause| panic!("{id}: {cause}"));
        assert_eq!(lacking, [], "{id}");
        for (role, entity) in entities(&preset.remote).into_iter().zip(entities(&found)) {
            assert_eq!(make["expect"][role], entity, "{id}: {role}");
        }
        let text = match preset.kind {
            Kind::Load => car(&device),
            Kind::Battery => battery(&format!("device = {{ type = 'homeassistant', {device} }}")),
        };
        let mut bench = bench(&text, &make, &registry(&make));
        let (readings, wanted) = (bench.readings(), &make["readings"]);
        let power = readings.iter().find_map(|it| if let Reading::Power(power) = it { Some(power.0) } else { None });
        assert!((power.unwrap() - wanted["power_kw"].as_f64().unwrap()).abs() < 1e-6, "{id}: {readings:?}");
        let charge = wanted["soc"].as_f64().map(|charge| Reading::StateOfCharge(Percent(charge)));
        let others = charge.into_iter().chain(wanted["plugged_in"].as_bool().map(Reading::PluggedIn));
        assert!(
            others.clone().count() > 0 && others.into_iter().all(|it| readings.contains(&it)),
            "{id}: {readings:?}"
        );
        assert_eq!(bench.problems(), "", "{id}");
    }
}

#[test]
fn every_presets_own_actions_exist_with_their_fields_and_its_page_names_it() {
    let page = std::fs::read_to_string(format!("{ROOT}/docs/presets.md")).unwrap();
    for (id, preset) in built_in() {
        let make = make(&id);
        let (found, _) = preset.remote.found_in(&registry(&make)).unwrap();
        for action in found.actions.values().flatten().filter(|action| action.entity.is_none()) {
            let fields = list(&make["actions"][format!("{}.{}", action.domain, action.service)]);
            assert!(!fields.is_empty() && action.data.keys().all(|key| fields.contains(&json!(key))), "{id}: {action}");
            assert!(action.placeholders().all(|name| name != "device_id"), "{id}: {action}");
        }
        assert!(preset.kind == Kind::Battery || !found.list(Verb::Release).is_empty(), "{id} leaves a car empty");
        assert!(page.contains(&format!("`{id}`")), "{id}");
    }
}

#[test]
fn one_of_two_chargers_is_chosen_by_its_name_and_lends_the_other_nothing() {
    let make = make("easee");
    let mut registry = registry(&make);
    let twin = |entry: &Entry| Entry {
        entity_id: format!("{}_2", entry.entity_id),
        device_id: Some("d9".into()),
        ..entry.clone()
    };
    let status = registry.entries.iter().find(|entry| entry.entity_id == "sensor.carport_doing").map(twin).unwrap();
    registry.entries.push(status);
    registry.devices.push(Device { id: "d9".into(), name: Some("EH1".into()), name_by_user: Some("Barn".into()) });
    let problems = |device: &str| {
        let mut bench = bench(&car(&format!("preset = 'Easee'{device}")), &make, &registry);
        bench.set("sensor.carport_doing_2", "charging").problems()
    };
    assert!(problems("").ends_with(r#"write device = "Carport" or "Barn""#), "{}", problems(""));
    assert_eq!(problems(", device = 'carport'"), "");
    assert!(problems(", device = 'Barn'").starts_with("the easee device \"Barn\" has no sensor.power;"));
}

#[test]
fn a_disabled_entity_is_named() {
    let make = make("easee");
    let mut registry = registry(&make);
    let draw = registry.entries.iter_mut().find(|entry| entry.entity_id == "sensor.carport_draw").unwrap();
    draw.disabled_by = Some("user".to_owned());
    let problems = bench(&car("preset = 'easee'"), &make, &registry).problems();
    assert_eq!(problems, "sensor.carport_draw is disabled; enable it in Home Assistant");
}

#[test]
fn a_tesla_on_the_road_gets_no_command_and_counts_as_unplugged() {
    let make = make("teslemetry");
    let mut bench = bench(&car("preset = 'teslemetry'"), &make, &registry(&make));
    let place = make["expect"]["device_tracker.location"].as_str().unwrap();
    let readings = bench.set(place, "not_home").readings();
    assert!(readings.contains(&Reading::PluggedIn(false)) && readings.contains(&Reading::Power(Kw::ZERO)));
    assert_eq!((bench.command(Command::Off).len(), bench.set(place, "unknown").command(Command::Off).len()), (0, 0));
    assert_eq!(bench.set(place, "home").command(Command::Off).len(), 1);
}

#[test]
fn a_households_own_preset_replaces_the_built_in_one() {
    let folder = tempfile::tempdir().unwrap();
    let write = |text: &str| std::fs::write(folder.path().join("presets/zappi.toml"), text).unwrap();
    std::fs::create_dir(folder.path().join("presets")).unwrap();
    let own = "kind = 'charger'\nplatform = 'x'\nanchor = 'switch.a'\nentity = 'switch.a'\nconfirms_within = '9s'\n";
    write(own);
    assert!(Preset::load("zappi", folder.path()).unwrap_err().contains("zappi.toml: between_writes is missing"));
    write(&format!("{own}between_writes = '0s'"));
    assert_eq!(Preset::load("zappi", folder.path()).unwrap().remote.pace.confirms_within.num_seconds(), 9);
}
