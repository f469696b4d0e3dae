//! Venus OS, evcc's battery mode, and a generic setpoint.

use serde_json::{Value, json};

use super::state::{State, watts};
use super::{Around, Emulator, retained, split, text, will};
use crate::devices::battery::BatteryDevice;
use crate::devices::{evcc, generic};
use crate::model::device::{BatteryCommand, BatteryMode, Command};
use crate::model::units::Kw;
use crate::mqtt::Message;

/// More than any battery takes, so it charges as fast as it can.
const FULL_POWER: Kw = Kw(1000.0);

pub fn emulator(device: BatteryDevice) -> Option<Box<dyn Emulator>> {
    Some(match device {
        BatteryDevice::Victron(system) => Box::new(Venus::new(system.portal_id, None)),
        BatteryDevice::Evcc(site) => Box::new(site),
        BatteryDevice::Generic(setpoint) => Box::new(setpoint),
        BatteryDevice::HomeAssistant(_) => return None,
    })
}

fn run_at(power: Kw, around: Around) -> Command {
    let mode = match power.watts().round() {
        0.0 => BatteryMode::Hold,
        0.0.. => BatteryMode::Charge,
        _ => BatteryMode::Export,
    };
    Command::Battery(BatteryCommand { mode, power, grid_target: around.house + power })
}

/// A GX device, as the grid meter where `phases` is given and otherwise as the battery.
#[derive(Debug)]
pub struct Venus {
    id: String,
    phases: Option<usize>,
    /// It says nothing before the first keepalive.
    awake: bool,
}

impl Venus {
    pub fn new(id: String, phases: Option<usize>) -> Self {
        Self { id, phases, awake: false }
    }

    fn paths(&self) -> Vec<String> {
        match self.phases {
            Some(phases) => (1..=phases).map(|phase| format!("{}/system/0/Ac/Grid/L{phase}/Power", self.id)).collect(),
            None => ["Soc", "Power"].map(|name| format!("{}/system/0/Dc/Battery/{name}", self.id)).into(),
        }
    }
}

impl Emulator for Venus {
    fn topics(&self) -> Vec<String> {
        let own = [format!("R/{}/keepalive", self.id), format!("W/{}/hub4/0/Overrides/Setpoint", self.id)];
        own.into_iter().chain(self.paths().iter().map(|path| format!("R/{path}"))).collect()
    }

    fn hear(&mut self, topic: usize, payload: &str, around: Around) -> Option<Command> {
        self.awake |= topic == 0;
        if topic != 1 {
            return payload.is_empty().then_some(Command::Query);
        }
        let write: Value = serde_json::from_str(payload).ok().filter(|_| self.phases.is_none())?;
        let setpoint = write.get("value")?.as_f64().map(Kw::from_watts);
        Some(setpoint.map_or(Command::Release, |grid| run_at(grid - around.house, around)))
    }

    fn speak(&self, state: &State) -> Vec<Message> {
        let values: Vec<_> = match self.phases {
            _ if !self.awake => Vec::new(),
            Some(phases) => (0..phases).map(|phase| state.phase_power(phase).map(watts)).collect(),
            None => vec![state.charge.map(|charge| charge.0), state.watts()],
        };
        let notify = |(path, value)| Message::new(format!("N/{path}"), json!({"value": value}).to_string());
        self.paths().iter().zip(values).map(notify).collect()
    }
}

impl Emulator for evcc::Site {
    fn topics(&self) -> Vec<String> {
        vec![format!("{}/site/batteryMode/set", self.topic)]
    }

    fn hear(&mut self, _: usize, payload: &str, around: Around) -> Option<Command> {
        match payload {
            "normal" => Some(Command::Release),
            "hold" => Some(run_at(Kw::ZERO, around)),
            "charge" => Some(run_at(FULL_POWER, around)),
            _ => None,
        }
    }

    fn availability(&self, online: bool) -> Option<Message> {
        will(format!("{}/status", self.topic), online, "online", "offline")
    }

    fn speak(&self, state: &State) -> Vec<Message> {
        let (charge, discharging) = (state.charge.map(|charge| charge.0), state.power.map(|power| watts(-power)));
        retained(split(&self.topic, [("site/batterySoc", text(charge)), ("site/batteryPower", text(discharging))]))
    }
}

impl Emulator for generic::Setpoint {
    fn topics(&self) -> Vec<String> {
        vec![self.topic.clone()]
    }

    fn hear(&mut self, _: usize, payload: &str, around: Around) -> Option<Command> {
        if payload == self.payload_auto {
            return Some(Command::Release);
        }
        let setpoint = Kw(payload.parse().ok().filter(|number: &f64| number.is_finite())? / self.unit.per);
        Some(run_at(if self.at_grid { setpoint - around.house } else { setpoint }, around))
    }

    fn speak(&self, _: &State) -> Vec<Message> {
        Vec::new()
    }
}
