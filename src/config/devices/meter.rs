//! `[meter.grid]` and `[meter.pv]`.

use super::{Reader, battery, load, read_family, sensor, topic};
use crate::config::section::Section;
use crate::devices::Meters;
use crate::devices::input::{Input, Measure, Term};
use crate::devices::meter::{Clamps, Meter, MeterFamily, USUAL_MAX_POWER};
use crate::model::mains::Mains;
use crate::model::units::Kw;

type Families = &'static [(&'static str, Reader<MeterFamily>)];

const SHELLIES: Families = &[
    ("shelly-em", |table| gen1(table, Some(load::channel(table)))),
    ("shelly-3em", |table| gen1(table, None)),
    ("shelly-pro-em", |table| gen2(table, Some(load::channel(table)))),
    ("shelly-pro-3em", |table| gen2(table, None)),
];

const GRID_ONLY: Families = &[
    ("dsmr-reader", |table| Some(MeterFamily::DsmrReader { topic: topic::stem_or(table, "topic", "dsmr") })),
    ("victron", |table| {
        let phases = table.whole("phases", 1..=3).unwrap_or(3);
        Some(MeterFamily::Victron { system: battery::victron_system(table)?, phases })
    }),
];

const PV_ONLY: Families =
    &[("opendtu", |table| Some(MeterFamily::OpenDtu { topic: topic::stem_or(table, "topic", "solar") }))];

pub fn read_meters(root: &Section, mains: Mains) -> Meters {
    let Some(meters) = root.section("meter") else { return Meters::default() };
    Meters {
        grid: meters.section("grid").map(|table| grid(&table, mains)),
        pv: meters.section("pv").map(|table| pv(&table, mains)),
    }
}

fn grid(table: &Section, mains: Mains) -> Meter {
    let import = sensor::sum(table, "import_energy", Measure::Counter, sensor::ENERGY);
    let export = sensor::sum(table, "export_energy", Measure::ExportCounter, sensor::ENERGY);

    let mut meter =
        meter(table, mains, GRID_ONLY, [sensor::power(table), import, export].into_iter().flatten().collect());
    meter.sensors.extend(phases(table));
    if let Some(MeterFamily::ShellyGen1(clamps) | MeterFamily::ShellyGen2(clamps)) = &mut meter.family
        && clamps.channel.is_none()
    {
        clamps.counters_usable = table.get("billed_per_phase").unwrap_or(false);
    }
    meter
}

fn pv(table: &Section, mains: Mains) -> Meter {
    let sensors = [sensor::power(table), sensor::sum(table, "energy", Measure::Counter, sensor::ENERGY)];
    meter(table, mains, PV_ONLY, sensors.into_iter().flatten().collect())
}

fn meter(table: &Section, mains: Mains, special: Families, sensors: Vec<Input>) -> Meter {
    if !table.has("type") && sensors.is_empty() {
        table.complain("type", "names no meter; add a type, or a line such as power = { topic = \"home/power\" }");
    }
    Meter {
        family: table.has("type").then(|| read_family(table, &[SHELLIES, special].concat())).flatten(),
        sensors,
        max_power: table.number("max_power_kw", 1.0..=1000.0).map_or(USUAL_MAX_POWER, Kw),
        mains,
    }
}

fn phases(table: &Section) -> Vec<Input> {
    let read = |key, term: fn(&Section) -> Term| table.sections(key).iter().map(term).collect::<Vec<_>>();
    let currents = read("phase_current", |phase| sensor::number(phase, sensor::CURRENT));
    let powers = read("phase_power", sensor::phase_power);
    if !currents.is_empty() && !powers.is_empty() {
        table.complain("phase_power", "phase_current and phase_power say the same; keep one");
    }
    let (key, terms) = if currents.is_empty() { ("phase_power", powers) } else { ("phase_current", currents) };
    if terms.len() > 3 {
        table.complain(key, format!("{key} lists {} phases; list at most three", terms.len()));
    }
    terms.into_iter().enumerate().map(|(phase, term)| Input::new(Measure::PhaseCurrent(phase), term)).collect()
}

fn gen1(table: &Section, channel: Option<u8>) -> Option<MeterFamily> {
    clamps(table, topic::under(table, "shellies", "shellyem-A1B2C3"), channel).map(MeterFamily::ShellyGen1)
}

fn gen2(table: &Section, channel: Option<u8>) -> Option<MeterFamily> {
    clamps(table, topic::required_stem(table, "topic", "shellypro3em-a1b2c3"), channel).map(MeterFamily::ShellyGen2)
}

fn clamps(table: &Section, topic: Option<String>, channel: Option<u8>) -> Option<Clamps> {
    let inverted = table.get("invert").unwrap_or(false);
    Some(Clamps { topic: topic?, channel, inverted, counters_usable: true })
}
