//! Two plain loads for a configuration. Further keys may follow either.

pub const CAR: &str = r#"
[loads.car]
kind = "ev"
power_kw = 11
energy_kwh = 20
window = "18:00-07:00"
device = { type = "mqtt", command_topic = "charger/set", state_topic = "charger/state" }
"#;

/// It runs only on request.
pub const PUMP: &str = r#"
[loads.pump]
kind = "interruptible"
power_kw = 1
run = "1h"
device = { type = "mqtt", command_topic = "pump/set", state_topic = "pump/state" }
"#;
