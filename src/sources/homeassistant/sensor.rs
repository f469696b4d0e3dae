//! Prices from the attributes of entities.

use chrono::TimeDelta;
use serde_json::Value;

use super::refused;
use crate::homeassistant::api::{Changes, Client, State, States};
use crate::sources::mapping::{Mapping, PRESETS, Preset, keys};
use crate::sources::measure::Measure;
use crate::sources::reading::{Fault, Reading, Unit};
use crate::text::excerpt;

/// The Octopus integration's rates are in events, which state no unit.
const UNITS_OF_FIELDS: [(&str, &str); 1] = [("value_inc_vat", "GBP/kWh")];
const SYMBOLS: [(&str, Option<&str>); 7] = [
    ("€", Some("EUR")),
    ("£", Some("GBP")),
    ("zł", Some("PLN")),
    ("kč", Some("CZK")),
    ("euro", Some("EUR")),
    ("$", None),
    ("kr", None),
];

#[derive(Clone, Debug)]
pub struct Sensor {
    /// Some integrations have one for each day.
    pub entities: Vec<String>,
    pub mapping: Mapping,
    /// The configuration does not say where the rows are, so the presets are tried.
    pub finds_layout: bool,
    pub finds_unit: bool,
    pub every: TimeDelta,
}

impl Sensor {
    /// One entity's fault does not cost the prices of the others.
    pub(super) async fn fetch_into(&self, readings: &mut Vec<Reading>, client: &mut Client) -> Result<(), Fault> {
        let Some(subscription) = States::subscription(self.entities.iter().map(String::as_str)) else { return Ok(()) };
        let states = States::from(client.first_event::<Changes>(subscription).await?);
        let mut outcome = Ok(());
        for id in &self.entities {
            match self.read(states.get(id)) {
                Ok(reading) => readings.push(reading),
                Err(fault) => outcome = outcome.and(Err(Fault { text: format!("{id}: {fault}"), ..fault })),
            }
        }
        outcome
    }

    fn read(&self, state: Option<&State>) -> Result<Reading, Fault> {
        let state = state.ok_or_else(|| refused("Home Assistant has no such entity; check its id there"))?;
        if !state.is_available() {
            return Err(refused("it is unavailable; check its integration in Home Assistant"));
        }
        let attributes = Value::Object(state.attributes.clone());
        let mut mapping = self.mapping.clone();
        if self.finds_layout {
            let layouts = || PRESETS.iter().map(|(_, layout)| layout);
            let is_waiting =
                || layouts().flat_map(|it| it.lists).any(|name| attributes[name].as_array() == Some(&vec![]));
            match layouts().find(|layout| fits(layout, &attributes)) {
                Some(layout) => mapping = mapping.with_fields_of(layout),
                None if is_waiting() || state.value == "unknown" => return Ok(Reading::empty(Unit::Price(None))),
                None => {
                    return Err(Fault::malformed(format!(
                        "no known list of prices is among its attributes ({}); \
                         choose another entity, or set list, start and value",
                        keys(&attributes)
                    )));
                }
            }
        }
        let of_field = UNITS_OF_FIELDS.iter().find(|(field, _)| *field == mapping.value).map(|(_, unit)| *unit);
        let stated = stated_unit(of_field.or(state.unit()));
        // A unit in cents names no currency, but an attribute may.
        let currency = stated.as_ref().ok().and_then(|(_, currency)| currency.clone());
        mapping.currency = currency.or(state.text("currency").and_then(currency_code)).or(mapping.currency);
        if self.finds_unit {
            let remedy = "set unit = \"per-kwh\", \"cents-per-kwh\" or \"per-mwh\", or change it in Home Assistant";
            mapping.measure = stated.map_err(|cause| Fault::malformed(format!("{cause}; {remedy}")))?.0;
        }
        mapping.read_document(&attributes)
    }
}

/// Whether its attributes hold prices in a known layout.
pub fn lists_prices(state: &State) -> bool {
    let attributes = Value::Object(state.attributes.clone());
    PRESETS.iter().any(|(_, layout)| fits(layout, &attributes))
}

fn fits(layout: &Preset, attributes: &Value) -> bool {
    let mut first_rows = layout.lists.iter().filter_map(|name| attributes[name].get(0));
    first_rows.any(|row| [layout.start, layout.value].iter().all(|field| row.get(field).is_some()))
}

/// Reads a unit such as `EUR/MWh` or `öre/kWh`, with its currency where it names one.
pub fn stated_unit(unit: Option<&str>) -> Result<(Measure, Option<String>), String> {
    let unit = unit.ok_or("it states no unit")?;
    let read = || {
        let (money, energy) = unit.split_once('/')?;
        let (money, word) = (money.trim(), money.trim().trim_end_matches('.').to_lowercase());
        let of_symbol = SYMBOLS.iter().find(|(symbol, _)| *symbol == word).map(|(_, code)| code.map(str::to_owned));
        let whole = of_symbol.or_else(|| currency_code(money).map(Some));
        match energy.trim().to_lowercase().as_str() {
            "kwh" if Measure::CENTS.contains(&word.as_str()) => Some((Measure::CentsPerKwh, None)),
            "kwh" => Some((Measure::PerKwh, whole?)),
            "mwh" => Some((Measure::PerMwh, whole?)),
            _ => None,
        }
    };
    read().ok_or_else(|| format!("its unit \"{}\" is not known as a price", excerpt(unit)))
}

fn currency_code(text: &str) -> Option<String> {
    Some(text.to_uppercase()).filter(|code| crate::model::currency::magnitude(code).is_some())
}
