//! The sum of all Hoymiles inverters on one OpenDTU.

use super::input::{Field, Input, Measure, Unit};

pub(super) fn inputs(topic: &str) -> Vec<Input> {
    let key = |name: &str| Field::bare(format!("{topic}/{name}"));
    // While an inverter is out of reach, the totals are stale or lack its share.
    let valid = || key("ac/is_valid").flag();
    vec![
        Input::new(Measure::Power, key("ac/power").number(Unit::THOUSANDTH)).gated_by(valid()),
        Input::new(Measure::Counter, key("ac/yieldtotal").number(Unit::SAME)).gated_by(valid()),
        Input::new(Measure::Online, key("dtu/status").flag()),
    ]
}
