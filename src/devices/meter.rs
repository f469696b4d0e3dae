//! The grid meter and the PV meter.

use super::input::{Field, Input, Measure, Unit, gives, overlaid};
use super::{dsmr_reader, opendtu, shelly_gen1, shelly_gen2, victron};
use crate::model::device::Metering;
use crate::model::mains::Mains;
use crate::model::units::Kw;
use crate::mqtt::Message;

/// More than any home draws or makes, and less than most powers read in the wrong unit.
pub const USUAL_MAX_POWER: Kw = Kw(100.0);

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Meters {
    pub grid: Option<Meter>,
    pub pv: Option<Meter>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Meter {
    pub family: Option<MeterFamily>,
    /// Each replaces what the family reports of the same kind.
    pub sensors: Vec<Input>,
    pub max_power: Kw,
    pub mains: Mains,
}

#[derive(Clone, Debug, PartialEq)]
pub enum MeterFamily {
    ShellyGen1(Clamps),
    ShellyGen2(Clamps),
    DsmrReader { topic: String },
    OpenDtu { topic: String },
    Victron { system: victron::System, phases: usize },
}

/// A Shelly energy meter.
#[derive(Clone, Debug, PartialEq)]
pub struct Clamps {
    pub topic: String,
    /// None for all three phases.
    pub channel: Option<u8>,
    /// The clamps face the other way.
    pub inverted: bool,
    /// Three-phase models count each phase apart, which is wrong where the bill nets them.
    pub counters_usable: bool,
}

impl Clamps {
    pub(super) fn power(&self, fields: impl IntoIterator<Item = Field>) -> Input {
        let unit = Unit::THOUSANDTH.inverted_if(self.inverted);
        Input::combined(Measure::Power, fields.into_iter().map(|field| field.number(unit)))
    }

    pub(super) fn phase_current(&self, phase: usize, watts: Field) -> Input {
        Input::new(Measure::PhaseCurrent(phase), watts.phase_power(Unit::THOUSANDTH.inverted_if(self.inverted)))
    }

    pub(super) fn counters(&self, forward: Vec<Field>, returned: Vec<Field>) -> impl Iterator<Item = Input> {
        let (import, export) = if self.inverted { (returned, forward) } else { (forward, returned) };
        [(Measure::Counter, import), (Measure::ExportCounter, export)].into_iter().filter(|_| self.counters_usable).map(
            |(measure, fields)| {
                Input::combined(measure, fields.into_iter().map(|field| field.number(Unit::THOUSANDTH)))
            },
        )
    }
}

impl Meter {
    pub fn inputs(&self) -> Vec<Input> {
        let own = self.family.as_ref().map(|family| match family {
            MeterFamily::ShellyGen1(clamps) => shelly_gen1::meter_inputs(clamps),
            MeterFamily::ShellyGen2(clamps) => shelly_gen2::meter_inputs(clamps),
            MeterFamily::DsmrReader { topic } => dsmr_reader::inputs(topic),
            MeterFamily::OpenDtu { topic } => opendtu::inputs(topic),
            MeterFamily::Victron { system, phases } => system.grid_inputs(self.within_home(*phases)),
        });
        // A meter may have more clamps than the home has phases.
        let is_spare =
            |input: &Input| matches!(input.measure, Measure::PhaseCurrent(phase) if phase >= self.mains.phases.into());
        let inputs = overlaid(own, &self.sensors).into_iter().filter(|input| !is_spare(input));
        inputs.map(|input| Input { mains: self.mains, ..input }).collect()
    }

    pub fn reports_phase(&self, phase: usize) -> bool {
        gives(&self.inputs(), Measure::PhaseCurrent(phase))
    }

    fn within_home(&self, phases: usize) -> usize {
        phases.min(self.mains.phases.into())
    }

    pub(super) fn query(&self) -> Vec<Message> {
        match &self.family {
            Some(MeterFamily::ShellyGen1(clamps)) => shelly_gen1::query(&clamps.topic),
            Some(MeterFamily::ShellyGen2(clamps)) => shelly_gen2::query(&clamps.topic),
            Some(MeterFamily::Victron { system, phases }) => system.query_grid(self.within_home(*phases)),
            _ => Vec::new(),
        }
    }
}

impl Meters {
    pub fn metering(&self) -> Metering {
        let [grid, pv] = [&self.grid, &self.pv].map(|meter| meter.as_ref().map(Meter::inputs).unwrap_or_default());
        Metering {
            grid_power: gives(&grid, Measure::Power),
            phases: (0..3).filter(|phase| gives(&grid, Measure::PhaseCurrent(*phase))).count(),
            import_counter: gives(&grid, Measure::Counter),
            export_counter: gives(&grid, Measure::ExportCounter),
            pv_power: gives(&pv, Measure::Power),
            pv_counter: gives(&pv, Measure::Counter),
        }
    }
}
