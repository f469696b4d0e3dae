//! A Tesla as TeslaMate sees it. It takes no commands.

use super::input::{Field, Input, Measure, Otherwise, Unit};

/// `topic` is the car's own, such as `teslamate/cars/1`.
pub fn inputs(topic: &str, geofence: Option<&str>) -> Vec<Input> {
    let key = |name: &str| Field::bare(format!("{topic}/{name}"));
    // The car says that it is plugged in at any charger.
    let at_home = geofence.map(|home| key("geofence").words(&[home], &[], Otherwise::No));
    let plugged_in = key("plugged_in").words(&["true"], &["false"], Otherwise::Refuse);
    let complete = key("charging_state").words(&["Complete"], &["Stopped"], Otherwise::No);
    vec![
        Input::new(Measure::StateOfCharge, key("battery_level").number(Unit::SAME)),
        Input::combined(Measure::PluggedIn, [plugged_in].into_iter().chain(at_home.clone())),
        Input::combined(Measure::CarFull, [complete].into_iter().chain(at_home)),
    ]
}
