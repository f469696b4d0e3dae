//! Dutch and Belgian smart meters, through DSMR-reader's split topics.

use super::input::{Field, Input, Measure, Term, Unit};

pub(super) fn inputs(topic: &str) -> Vec<Input> {
    let key = |name: String| Field::bare(format!("{topic}/reading/{name}"));
    let net = |measure, term: fn(Field, Unit) -> Term, what: &str, suffix: &str| {
        let delivered = term(key(format!("{what}_currently_delivered{suffix}")), Unit::SAME);
        let returned = term(key(format!("{what}_currently_returned{suffix}")), Unit::SAME.inverted_if(true));
        Input::combined(measure, [delivered, returned])
    };
    let both_tariffs = |measure, way: &str| {
        Input::combined(measure, [1, 2].map(|tariff| key(format!("electricity_{way}_{tariff}")).number(Unit::SAME)))
    };
    let mut inputs = vec![
        net(Measure::Power, Field::number, "electricity", ""),
        both_tariffs(Measure::Counter, "delivered"),
        both_tariffs(Measure::ExportCounter, "returned"),
    ];
    for (phase, suffix) in ["_l1", "_l2", "_l3"].into_iter().enumerate() {
        inputs.push(net(Measure::PhaseCurrent(phase), Field::phase_power, "phase", suffix));
    }
    inputs
}
