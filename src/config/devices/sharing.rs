//! Loads that name one switch. They would undo each other's commands, unless they are cars that take turns at it.

use crate::config::section::Section;
use crate::devices::DeviceSpec;
use crate::devices::input::{Input, Measure, gives};

/// A charger reports these of whichever car it has.
const OF_ANY_CAR: [Measure; 3] = [Measure::PluggedIn, Measure::StateOfCharge, Measure::CarFull];

/// For each load that shares its switch, the position of the first one that has it.
pub fn first_users(specs: &[DeviceSpec]) -> Vec<Option<usize>> {
    let topics: Vec<_> = specs.iter().map(DeviceSpec::address).collect();
    let first_user = |topic: &Option<String>| {
        let mut users = (0..topics.len()).filter(|index| topic.is_some() && topics[*index] == *topic);
        users.next().filter(|_| users.next().is_some())
    };
    topics.iter().map(first_user).collect()
}

/// Refuses what cannot be shared, and leaves each car with its own sensors alone.
pub fn share(loads: &[&Section], specs: &mut [DeviceSpec], first_users: &[Option<usize>]) {
    for first in (0..specs.len()).filter(|index| first_users[*index] == Some(*index)) {
        let users: Vec<usize> = (first..specs.len()).filter(|index| first_users[*index] == Some(first)).collect();
        check(&users.iter().map(|index| (loads[*index], &specs[*index])).collect::<Vec<_>>());
        let uses_timer = users.iter().any(|index| specs[*index].uses_timer);
        for index in users {
            let spec = &mut specs[index];
            spec.uses_timer = uses_timer;
            let unknown: Vec<_> = OF_ANY_CAR.into_iter().filter(|measure| !gives(&spec.sensors, *measure)).collect();
            spec.sensors.extend(unknown.into_iter().map(Input::silenced));
        }
    }
}

fn check(users: &[(&Section, &DeviceSpec)]) {
    let [(first, first_spec), others @ ..] = users else { return };
    let is_car = |load: &Section| load.peek::<String>(&["kind"]).is_some_and(|kind| kind.eq_ignore_ascii_case("ev"));
    let all_cars = users.iter().all(|(load, _)| is_car(load));
    let also = format!("{} is also switched through {}", first.name(), first_spec.address().unwrap_or_default());
    for (load, spec) in others {
        if !all_cars {
            load.complain("device", format!("{also}; give each load its own device, as only cars can share one"));
        } else if spec.device != first_spec.device {
            load.complain("device", format!("{also}, but with other settings; write the same device for both"));
        }
    }
    for (position, (load, spec)) in users.iter().enumerate().filter(|_| all_cars) {
        check_sensors(load, spec, &users[..position]);
    }
}

fn check_sensors(load: &Section, spec: &DeviceSpec, earlier: &[(&Section, &DeviceSpec)]) {
    const HOW: &str = "add a sensor that is on for this car alone, like \
        plugged_in = { topic = \"charger/vehicle\", state_on = \"NAME\" }, or teslamate with a geofence";
    let sensor = |spec: &DeviceSpec, measure| spec.sensors.iter().find(|input| input.measure == measure).cloned();
    // With no geofence, a Tesla is also plugged in at any other charger.
    let is_local = load.has("plugged_in") || load.peek::<String>(&["teslamate", "geofence"]).is_some();
    let Some(plug) = sensor(spec, Measure::PluggedIn).filter(|_| is_local) else {
        return load.complain("device", format!("it shares its charger, which cannot tell the cars apart; {HOW}"));
    };
    let of_charger = DeviceSpec { sensors: Vec::new(), ..spec.clone() }.inputs();
    let is_like_plug = |input: &Input| input.measure == Measure::PluggedIn && input.says_yes_with(&plug);
    if of_charger.iter().any(is_like_plug) {
        load.complain("plugged_in", format!("plugged_in is the charger's own, which is on for any car; {HOW}"));
    }
    let charge = sensor(spec, Measure::StateOfCharge);
    for (other, other_spec) in earlier {
        let name = other.name();
        if other_spec.sensors.iter().any(is_like_plug) {
            load.complain("plugged_in", format!("plugged_in is also on for {name}, which shares the charger; {HOW}"));
        }
        if charge.is_some() && charge == sensor(other_spec, Measure::StateOfCharge) {
            load.complain("soc", format!("soc is also that of {name}; give each car its own, or use energy_kwh"));
        }
    }
}
