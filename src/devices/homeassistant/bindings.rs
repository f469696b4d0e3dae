//! All that one home reads and commands through Home Assistant.
//!
//! Home Assistant sends only changes. So each reading is repeated while its entity lives, and the controller can
//! treat silence alike on every link.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::Remote;
use super::binding::{Binding, Report};
use super::lists::Rating;
use super::pulse::Pulse;
use super::sensor::View;
use crate::devices::battery::BatteryDevice;
use crate::devices::input::{Input, Measure};
use crate::devices::load::Device;
use crate::devices::meter::USUAL_MAX_POWER;
use crate::devices::{BatterySpec, DeviceSpec, Meters};
use crate::homeassistant::api::{Registry, State};
use crate::model::device::Subject;
use crate::model::load::{Battery, Load};
use crate::model::units::Kw;

const REPEAT: Duration = Duration::from_mins(1);
/// A grid meter must show a change of this size.
const NOTABLE: Kw = Kw(0.5);

#[derive(Debug, Default)]
pub struct Bindings {
    pub all: Vec<Binding>,
    /// How long the controller believes a reading.
    life: Duration,
    pulse: Option<Pulse>,
    /// The most that the battery gives.
    discharge: Kw,
}

impl Bindings {
    pub fn new(
        loads: &[(Load, DeviceSpec)],
        meters: &Meters,
        battery: Option<&(Battery, BatterySpec)>,
        registry: &Registry,
        life: Duration,
    ) -> Self {
        let loads = loads.iter().map(|(load, spec)| {
            let inputs =
                |remote: Remote| DeviceSpec { device: Some(Device::HomeAssistant(remote)), ..spec.clone() }.inputs();
            let subject = Subject::Load(load.id.clone());
            match spec.remote() {
                Some(remote) => Binding::commanding(subject, remote, Rating::of_load(load), registry, inputs),
                None => Binding::new(subject, spec.inputs(), USUAL_MAX_POWER),
            }
        });
        let discharge = battery.map_or(Kw::ZERO, |(battery, _)| battery.max_discharge);
        let battery = battery.map(|(battery, spec)| {
            let inputs = |remote| {
                BatterySpec { device: BatteryDevice::HomeAssistant(Box::new(remote)), ..spec.clone() }.inputs()
            };
            match spec.remote() {
                Some(remote) => {
                    Binding::commanding(Subject::Battery, remote, Rating::of_battery(battery), registry, inputs)
                }
                None => Binding::new(Subject::Battery, spec.inputs(), USUAL_MAX_POWER),
            }
        });
        let meters = [(Subject::Grid, &meters.grid), (Subject::Pv, &meters.pv)].into_iter();
        let meters = meters
            .filter_map(|(subject, meter)| meter.as_ref().map(|it| Binding::new(subject, it.inputs(), it.max_power)));
        Self {
            all: loads.chain(battery).chain(meters).filter(Binding::is_used).collect(),
            life,
            pulse: None,
            discharge,
        }
    }

    /// Keeps what `old` knew of the devices and inputs that are the same.
    pub fn continue_from(&mut self, old: Self) {
        for before in old.all {
            let Some(binding) = self.get_mut(&before.subject) else { continue };
            let is_same_meter = before.subject == Subject::Grid && binding.inputs == before.inputs;
            binding.continue_from(before);
            self.pulse = self.pulse.or(old.pulse.filter(|_| is_same_meter));
        }
    }

    /// After a new connection everything is told, and sent, again.
    pub fn start_afresh(&mut self) {
        self.all.iter_mut().for_each(Binding::start_afresh);
    }

    pub fn get_mut(&mut self, subject: &Subject) -> Option<&mut Binding> {
        self.all.iter_mut().find(|binding| binding.subject == *subject)
    }

    pub fn entities(&self) -> BTreeSet<&str> {
        self.all.iter().flat_map(Binding::entities).collect()
    }

    /// The entities of the grid's power.
    pub fn grid_entities(&self) -> Vec<&str> {
        let inputs = self.all.iter().filter(|binding| binding.subject == Subject::Grid).flat_map(|grid| &grid.inputs);
        inputs.filter(|input| input.measure == Measure::Power).flat_map(Input::entities).collect()
    }

    pub fn note_grid_report(&mut self, at: Instant) {
        self.pulse.iter_mut().for_each(|pulse| pulse.note_report_without_change(at));
    }

    /// What has changed since the last report, or is due again.
    pub fn report(&mut self, view: View, is_by_person: &dyn Fn(&State) -> bool, now: Instant) -> Report {
        let draw = |binding: &Binding| match binding.subject {
            Subject::Load(_) => binding.power(),
            Subject::Pv => binding.power().map(|power| -power),
            Subject::Grid | Subject::Battery => None,
        };
        let must_import = self.all.iter().filter_map(draw).sum::<Kw>() - self.discharge > NOTABLE;
        let (mut report, pulse) = (Report::default(), self.pulse.get_or_insert(Pulse::new(now)));
        for binding in &mut self.all {
            let (before, is_grid) = (binding.power(), binding.subject == Subject::Grid);
            // The fuse guard takes a repeat for a new look at the meter, so a slow meter's own readings come first.
            let repeat_after = match before {
                Some(shown) if is_grid && pulse.is_alive(shown, must_import, self.life, now) => Some(self.life * 3 / 4),
                Some(_) if is_grid => None,
                _ if is_grid => Some(self.life * 3 / 4),
                _ => Some(REPEAT.min(self.life / 3)),
            };
            binding.report(view, is_by_person, repeat_after, now, &mut report);
            match (before, binding.power()) {
                (before, after @ Some(_)) if is_grid && before != after => pulse.note_sign(now),
                (Some(before), Some(after)) if (after - before).abs() > NOTABLE => pulse.note_change_elsewhere(now),
                _ => {}
            }
        }
        report
    }
}
