//! The `[loads.*]` tables.

mod car;
mod phases;
#[cfg(test)]
mod tests;
mod timed;
mod windows;

use chrono::TimeDelta;

use super::devices::{LoadDevice, read_load_devices};
use super::home::Home;
use super::section::Section;
use crate::devices::DeviceSpec;
use crate::model::calendar::{Days, Window};
use crate::model::device::{Abilities, LoadId};
use crate::model::load::{Load, LoadKind, SafeState};
use crate::model::units::{Kw, Price};
use crate::model::words;
use crate::text::excerpt;

const MOST_LOADS: usize = 50;
const LONGEST_ID: usize = 40;
const LONGEST_NAME: usize = 60;
/// These are topics of the home itself.
pub const RESERVED_IDS: [&str; 6] = ["status", "plan", "state", "replan", "critical_peak", "home"];
const USUAL_RANK: u32 = 5;

/// What the reader of one kind needs to know of the rest of the load.
struct Common<'a> {
    table: &'a Section<'a>,
    home: &'a Home,
    power: Option<Kw>,
    windows: &'a [Window],
    /// As the file states them.
    phases: Option<u8>,
    device: Abilities,
}

type KindReader = fn(&Common) -> Option<LoadKind>;

const KINDS: &[(&str, KindReader)] = &[
    ("fixed", timed::fixed),
    ("interruptible", timed::interruptible),
    ("uninterruptible", timed::cycle),
    ("ev", car::read),
];

pub fn read(root: &Section, home: &Home) -> Vec<(Load, DeviceSpec)> {
    let Some(all) = root.section("loads") else { return Vec::new() };
    if all.keys().count() > MOST_LOADS {
        root.complain("loads", format!("there are more than {MOST_LOADS} loads, which is the limit; remove some"));
        all.skip_unread();
        return Vec::new();
    }
    let tables: Vec<(&str, Section)> = all.keys().filter_map(|id| Some((id, all.section(id)?))).collect();
    let devices = read_load_devices(&tables.iter().map(|(_, table)| table).collect::<Vec<_>>());
    tables.iter().for_each(|(id, _)| check_id(&all, id));
    let loads = tables.iter().zip(devices).filter_map(|((id, table), LoadDevice { spec, shared })| {
        let shared_device = shared.map(|first| tables[first].0.into());
        Some((Load { shared_device, ..read_load(id, table, spec.abilities(), home)? }, spec))
    });
    let loads: Vec<_> = loads.collect();
    // Each window is a job in the plan, as a load of its own would be.
    if loads.iter().map(|(load, _)| load.windows.len().max(1)).sum::<usize>() > MOST_LOADS {
        let text = format!("there are more than {MOST_LOADS} loads, with each window counted as one; remove some");
        root.complain("loads", text);
    }
    tables.iter().for_each(|(id, table)| check_order(id, table, &tables, &loads));
    loads
}

fn check_id(all: &Section, id: &str) {
    let plain = id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
    if !plain || id.is_empty() || id.len() > LONGEST_ID {
        let rule =
            format!("use up to {LONGEST_ID} letters a-z, digits, _ and -, and put the full name in name = \"…\"");
        all.complain(id, format!("\"{}\" cannot be part of a topic; {rule}", excerpt(id)));
    } else if RESERVED_IDS.contains(&id.to_lowercase().as_str()) {
        all.complain(id, format!("{id} is one of wattwhen's own topics; give the load another id"));
    }
}

fn read_load(id: &str, table: &Section, device: Abilities, home: &Home) -> Option<Load> {
    let power = table.require("power_kw", "2.4").number("power_kw", 0.005..=100.0).map(Kw);
    let windows = table.parse("window", windows::read).unwrap_or_default();
    let stated_phases = phases::stated(table, home);
    let kind = match table.require("kind", "\"interruptible\"").choice("kind", KINDS) {
        Some(read_kind) => read_kind(&Common { table, home, power, windows: &windows, phases: stated_phases, device }),
        None => {
            table.skip_unread();
            None
        }
    };
    let name = table.parse("name", |name: String| {
        let fits = name.chars().count() <= LONGEST_NAME && !name.contains(char::is_control);
        fits.then_some(name).ok_or_else(|| format!("is not a name; use one line of up to {LONGEST_NAME} characters"))
    });
    let phases = match &kind {
        Some(LoadKind::Car(car)) => car.supply.phases,
        _ => phases::of_appliance(table, home, stated_phases, power.unwrap_or_default()),
    };
    let day = TimeDelta::days(1);
    let safe_states = [("keep", SafeState::Keep), ("on", SafeState::On), ("off", SafeState::Off)];
    let load = Load {
        id: id.into(),
        name: name.unwrap_or_else(|| id.to_owned()),
        windows,
        days: table.get("days").unwrap_or(Days::ALL),
        rank: table.whole("rank", 1..=99).unwrap_or(USUAL_RANK),
        min_on: table.duration("min_on", TimeDelta::zero()..=day).unwrap_or_default(),
        min_off: table.duration("min_off", TimeDelta::zero()..=day).unwrap_or_default(),
        max_starts: table.whole("max_starts", 1..=96),
        after: table.get::<String>("after").map(|leader| LoadId::from(leader.as_str())),
        group: table.get("group"),
        max_price: table.number("max_price", -10.0 * home.per_euro()..=10.0 * home.per_euro()).map(Price),
        follows_sun: table.get("follow_sun").unwrap_or(true),
        phase: phases::first(table, home, phases),
        phases,
        shared_device: None,
        safe_state: table.choice("safe_state", &safe_states).unwrap_or_default(),
        auto_off: table.duration("auto_off", TimeDelta::minutes(1)..=TimeDelta::minutes(100)),
        button_hold: table.duration("button_hold", TimeDelta::zero()..=day * 7).unwrap_or(TimeDelta::hours(1)),
        device,
        power: power?,
        kind: kind?,
    };
    check_load(&load, table, home);
    Some(load)
}

fn check_load(load: &Load, table: &Section, home: &Home) {
    const OF_SWITCHED: [&str; 5] = ["after", "group", "max_price", "safe_state", "button_hold"];
    const OF_INTERRUPTIBLE: [&str; 5] = ["min_on", "min_off", "max_starts", "follow_sun", "auto_off"];
    let (foreign, why) = match load.kind {
        LoadKind::Fixed { .. } => ([OF_SWITCHED, OF_INTERRUPTIBLE].concat(), "a fixed load is never switched"),
        LoadKind::Cycle(_) => (OF_INTERRUPTIBLE.to_vec(), "a cycle runs once and is never cut"),
        _ => (Vec::new(), ""),
    };
    for key in foreign.iter().filter(|key| table.has(key)) {
        table.complain(key, format!("{key} has no meaning here, as {why}; remove it"));
    }
    if !load.is_fixed() {
        table.require("device", "{ type = \"tasmota\", topic = \"boiler\" }");
    }
    if load.auto_off.is_some() && load.device.switches && !load.device.has_auto_off {
        table.complain("auto_off", "auto_off needs a timer that this type of device does not offer; remove it");
    }
    if load.auto_off.is_some() && load.safe_state == SafeState::On {
        table.complain("auto_off", "auto_off would undo safe_state = \"on\"; keep one of them");
    }
    if table.has("days") && !table.has("window") {
        table.complain("days", "days says when the window opens, but there is none; add window, or remove days");
    }
    let takes_current = load.car().is_some() && load.device.sets_current;
    if let Some(text) = never_runs(load.power, home).filter(|_| !load.is_fixed() && !takes_current) {
        table.complain("power_kw", text);
    }
}

/// The mistake of a load whose `least` power is more than the home may draw.
fn never_runs(least: Kw, home: &Home) -> Option<String> {
    let limit = home.import_limit.filter(|limit| least > *limit)?;
    Some(format!(
        "it needs {} kW, and so can never run under import_limit_kw = {}; correct one of them",
        least.0, limit.0
    ))
}

/// `after` must name another switched load, and must not lead back to this one.
fn check_order(id: &str, table: &Section, tables: &[(&str, Section)], loads: &[(Load, DeviceSpec)]) {
    let find = |id: &str| loads.iter().map(|(load, _)| load).find(|load| load.id.as_str() == id);
    let Some(leader) = find(id).and_then(|load| load.after.as_ref()) else { return };
    let chain = std::iter::successors(Some(leader), |id| find(id.as_str())?.after.as_ref());
    let cause = if tables.iter().all(|(id, _)| *id != leader.as_str()) {
        let ids: Vec<_> = tables.iter().map(|(id, _)| excerpt(id)).collect();
        format!("names no load; use one of {}", ids.join(", "))
    } else if find(leader.as_str()).is_some_and(Load::is_fixed) {
        "names a fixed load, which has no jobs; set this load's window instead".to_owned()
    } else if chain.take(MOST_LOADS).any(|other| other.as_str() == id) {
        "leads back to this load, so none of them could ever start; remove one after".to_owned()
    } else {
        return;
    };
    table.complain("after", format!("after = \"{}\" {cause}", excerpt(leader.as_str())));
}

impl Common<'_> {
    fn shortest_window(&self) -> Option<Window> {
        self.windows.iter().copied().min_by_key(|window| window.length())
    }

    /// Complains at `key`, shown as `what`, unless `run` fits every window.
    fn check_fit(&self, key: &str, what: &str, run: TimeDelta) {
        if let Some(window) = self.shortest_window().filter(|window| run > window.length() + TimeDelta::seconds(1)) {
            let length = words::duration(window.length());
            self.table.complain(
                key,
                format!("{what} does not fit window = \"{window}\" ({length}); widen the window or lower {key}"),
            );
        }
    }
}
