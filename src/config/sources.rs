//! The `[tariff]` and `[pv]` tables.

use super::home::Home;
use super::section::Section;
use crate::model::solar::PvArray;
use crate::model::tariff::{Tariff, Tariffs};
use crate::model::units::Price;

#[derive(Clone, Debug)]
pub struct SourceConfig {
    pub tariffs: Tariffs,
    /// None for a home with no PV.
    pub pv: Option<PvArray>,
}

pub fn read(root: &Section, home: &Home) -> SourceConfig {
    let flat = |side: &str| root.section("tariff")?.section(side)?.number("price", -10.0..=10.0);
    let [import, export] = ["import", "export"].map(|side| Tariff::flat(Price(flat(side).unwrap_or(0.0))));
    SourceConfig { tariffs: Tariffs { zone: home.zone, import, export, capacity: None }, pv: None }
}
