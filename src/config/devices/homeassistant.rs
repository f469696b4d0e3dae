//! A `device` of type `homeassistant`, written out or from a preset.

use chrono::TimeDelta;
use serde_json::Value;

use super::{preset, sensor};
use crate::config::homeassistant::require_server;
use crate::config::section::Section;
use crate::devices::homeassistant::{Action, PLACEHOLDERS, Quantity, Remote, SWITCHES, Verb};
use crate::devices::input::{Field, Input, Measure, Otherwise, Term, Unit};
use crate::homeassistant::api::is_entity_id;
use crate::model::device::Pace;
use crate::text::excerpt;

/// Many integrations poll their device, and show a change only some seconds later.
const CONFIRMS_WITHIN: TimeDelta = TimeDelta::seconds(20);
/// Nothing tells whether a number is kept in flash or goes through a cloud, so it is not written at a relay's pace.
const BETWEEN_CURRENTS: TimeDelta = TimeDelta::seconds(30);
const BETWEEN_BATTERY_ORDERS: TimeDelta = TimeDelta::minutes(1);
const MOST_ACTIONS: usize = 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Load,
    Battery,
}

pub fn read(table: &Section, kind: Kind) -> Option<Remote> {
    require_server(table, "type");
    let remote = if table.has("preset") { preset::read(table, kind)? } else { written_out(table, kind) };
    Some(Remote { pace: pace(table, remote.pace), ..remote })
}

/// The keys that a device's table and a preset have in common.
pub(super) fn written_out(table: &Section, kind: Kind) -> Remote {
    let mut remote = Remote { volts: table.number("volts", 10.0..=1500.0), ..Remote::default() };
    let between_writes = match kind {
        Kind::Load => {
            read_load(table, &mut remote);
            if remote.sets_current() { BETWEEN_CURRENTS } else { TimeDelta::zero() }
        }
        Kind::Battery => {
            read_battery(table, &mut remote);
            BETWEEN_BATTERY_ORDERS
        }
    };
    remote.pace = pace(table, Pace { confirms_within: CONFIRMS_WITHIN, between_writes, ..Pace::RELAY });
    remote.actions.retain(|_, list| !list.is_empty());
    remote
}

fn pace(table: &Section, usual: Pace) -> Pace {
    let up_to = |key, least, hours| table.duration(key, TimeDelta::seconds(least)..=TimeDelta::hours(hours));
    let pace = Pace {
        confirms_within: up_to("confirms_within", 1, 1).unwrap_or(usual.confirms_within),
        between_writes: up_to("between_writes", 0, 2).unwrap_or(usual.between_writes),
        lapses_after: up_to("lapses_after", 10, 24).or(usual.lapses_after),
    };
    if pace.lapses_after.is_some_and(|lapse| lapse < pace.between_writes * 2) {
        let text = "lapses_after is under twice between_writes, so an order could not be renewed in time; change one";
        table.complain("lapses_after", text);
    }
    pace
}

fn read_load(table: &Section, remote: &mut Remote) {
    let mut state = sensor::flag(table, "state");
    let (on, off) = match sensor::entity(table, "entity") {
        Some(entity) => {
            let (on, off, shown) = by_entity(table, &entity);
            state = state.or(Some(shown));
            (vec![on], vec![off])
        }
        None if table.has("entity") || table.has("on") || table.has("off") => {
            let example = "\"script.my_script\"";
            let list =
                |key| actions(if table.has("entity") { table } else { table.require(key, example) }, key, Kind::Load);
            (list("on"), list("off"))
        }
        None => {
            table.require("entity", "\"switch.boiler\"");
            return;
        }
    };
    if !on.is_empty() && on == off {
        table.complain("off", "on and off do the same; a toggle is unsafe, so give each its own action");
    }
    remote.inputs.extend(state.map(|term| Input::new(Measure::Switch, term)));
    let current = read_current(table, &mut remote.inputs);
    let release = actions(table, "release", Kind::Load);
    remote.actions = [(Verb::On, on), (Verb::Off, off), (Verb::Current, current), (Verb::Release, release)].into();
    let signs: Vec<_> = table.sections("car_full").iter().map(sensor::yes_or_no).collect();
    remote.inputs.extend((!signs.is_empty()).then(|| Input::combined(Measure::CarFull, signs)));
    remote.only_while = sensor::flag(table, "only_while");
    if remote.only_while.as_ref().is_some_and(|term| term.field.entity().is_none()) {
        table.complain("only_while", "only_while takes no topic; name an entity");
    }
}

/// How one entity is switched on and off, and how it shows that.
fn by_entity(table: &Section, entity: &str) -> (Action, Action, Term) {
    let (field, domain) = (Field::of_entity(entity), entity.split('.').next().unwrap_or_default());
    let choice = |service, key, on: String, off: String| {
        let action = |option| Action::on(entity, service, Some((key, option)));
        (action(&on), action(&off), field.clone().words(&[&on], &[], Otherwise::No))
    };
    match domain {
        "select" | "input_select" => {
            let option = |key, example| table.required(key, example).unwrap_or_else(|| key.to_owned());
            choice("select_option", "option", option("option_on", "\"Fast\""), option("option_off", "\"Stopped\""))
        }
        // In eco the heater's own thermostat still keeps the water warm.
        "water_heater" => {
            let mode = |key, usual: &str| table.get(key).unwrap_or_else(|| usual.to_owned());
            choice("set_operation_mode", "operation_mode", mode("option_on", "performance"), mode("option_off", "eco"))
        }
        _ => {
            if !SWITCHES.contains(&domain) {
                let how = "name a switch, a select or a water heater, or write on and off, \
                    like on = \"button.start\", off = \"script.stop\"";
                table.complain("entity", format!("{} cannot be switched both ways; {how}", excerpt(entity)));
            }
            (Action::on(entity, "turn_on", None), Action::on(entity, "turn_off", None), field.flag())
        }
    }
}

fn read_current(table: &Section, inputs: &mut Vec<Input>) -> Vec<Action> {
    let is_number = |entity: &String| entity.split('.').next().is_some_and(|domain| domain.ends_with("number"));
    if table.peek::<String>(&["current"]).is_some_and(|entity| is_number(&entity.to_lowercase())) {
        let Some(entity) = sensor::entity(table, "current") else { return Vec::new() };
        inputs.push(Input::new(Measure::CurrentLimit, Field::of_entity(&entity).number(Unit::SAME)));
        return vec![Action::on(&entity, "set_value", Some(("value", "{amps}")))];
    }
    let list = actions(table, "current", Kind::Load);
    let probe = Remote { actions: [(Verb::Current, list.clone())].into(), ..Remote::default() };
    if !list.is_empty() && !probe.sets_level(Verb::Current) {
        table.complain("current", "current sets no current; name a number, or put {amps} in the action's data");
    }
    list
}

fn read_battery(table: &Section, remote: &mut Remote) {
    let example = "[{ action = \"select.select_option\", entity = \"select.mode\", data = { option = \"…\" } }]";
    table.require("auto", example).require("hold", example);
    let keys = [(Verb::Auto, "auto"), (Verb::Hold, "hold"), (Verb::Charge, "charge"), (Verb::Export, "export")];
    remote.actions = keys.map(|(verb, key)| (verb, actions(table, key, Kind::Battery))).into();
}

/// A list of actions, or one button, script or scene.
fn actions(table: &Section, key: &str, kind: Kind) -> Vec<Action> {
    if table.peek::<String>(&[key]).is_some() {
        return sensor::entity(table, key).and_then(|entity| pressing(table, key, &entity)).into_iter().collect();
    }
    let tables = table.sections(key);
    if tables.len() > MOST_ACTIONS
        || (tables.is_empty() && table.peek::<Vec<String>>(&[key]).is_some_and(|it| it.is_empty()))
    {
        table.complain(key, format!("{key} lists {} actions; list 1 to {MOST_ACTIONS}", tables.len()));
    }
    tables.iter().filter_map(|entry| action(entry, table, kind)).collect()
}

fn pressing(table: &Section, key: &str, entity: &str) -> Option<Action> {
    match entity.split_once('.')? {
        ("button" | "input_button", _) => Some(Action::on(entity, "press", None)),
        ("scene", _) => Some(Action::on(entity, "turn_on", None)),
        // Called by its name, a script reports its errors.
        ("script", name) => Some(Action::on(entity, name, None)),
        _ => {
            let how = "write [{ action = \"…\", entity = \"…\", data = { … } }]";
            table.complain(key, format!("{} is no button, script or scene; {how}", excerpt(entity)));
            None
        }
    }
}

fn action(entry: &Section, device: &Section, kind: Kind) -> Option<Action> {
    let name = entry.require("action", "\"switch.turn_on\"").parse("action", |name: String| {
        let parts =
            name.to_lowercase().split_once('.').map(|(domain, service)| (domain.to_owned(), service.to_owned()));
        parts
            .filter(|_| is_entity_id(&name.to_lowercase()))
            .ok_or_else(|| "is not an action; write it like \"switch.turn_on\"".to_owned())
    });
    let data = entry.parse("data", |data: Value| match data {
        Value::Object(fields) => Ok(fields),
        _ => Err("is not a table; write it like { value = \"{watts}\" }".to_owned()),
    });
    let (entity, always) = (sensor::entity(entry, "entity"), entry.get("always").unwrap_or(false));
    let (domain, service) = name?;
    let action = Action { domain, service, entity, data: data.unwrap_or_default(), always };
    for name in action.placeholders() {
        if let Some(cause) = misuse(name, &action, device, kind) {
            entry.complain("data", format!("{{{}}} {cause}", excerpt(name)));
        }
    }
    Some(action)
}

/// Why this placeholder cannot be filled here.
fn misuse(name: &str, action: &Action, device: &Section, kind: Kind) -> Option<String> {
    let Some((_, quantity)) = PLACEHOLDERS.iter().find(|(known, _)| *known == name) else {
        let known: Vec<_> = PLACEHOLDERS.iter().map(|(known, _)| format!("{{{known}}}")).collect();
        return Some(format!("is not known; use one of {}", known.join(", ")));
    };
    let cause = match (quantity, kind) {
        (Quantity::Time, _) if !device.has("lapses_after") => "is how long an order lasts; add lapses_after = \"20m\"",
        (_, Kind::Load) if name.starts_with("max_") || name == "reserve_percent" => "is only for a battery; remove it",
        (Quantity::Amps, Kind::Battery) if !device.has("volts") => "needs the battery's voltage; add volts = 51.2",
        (Quantity::Own, _) if name == "max" && action.entity.is_none() => "is an entity's maximum; add entity",
        (Quantity::Own, _) if name != "max" && !preset::is_within(device) => {
            "works only in a preset; write the id itself"
        }
        _ => return None,
    };
    Some(cause.to_owned())
}
