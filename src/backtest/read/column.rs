//! One column of a CSV file, or one entity of Home Assistant's history export.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use chrono_tz::Tz;

use super::rows::{self, Entry, Spacing};
use crate::backtest::track::{Track, TrackBuilder};
use crate::config::home::Home;
use crate::model::currency::highest_price;
use crate::model::time::Span;
use crate::model::units::in_hours;
use crate::sources::{Measure, stamp};
use crate::text::moment::DateOrder;
use crate::text::table::{Column, Names, Table, TableError};
use crate::text::{excerpt, read_file};

const LARGEST_FILE: u64 = 256 * 1024 * 1024;
const TIME_NAMES: Names =
    &["time", "time_utc", "datetime_utc", "start", "start_time", "from", "timestamp", "datetime", "date", ""];
const EXPORT_COLUMNS: [Names; 3] = [&["entity_id"], &["state"], &["last_changed"]];
/// A power above this is in another unit than was said.
const WILDEST_KW: f64 = 150.0;
const COUNTERS: [(&str, Measure); 2] = [("kwh-counter", Measure::Kwh), ("wh-counter", Measure::WattHours)];

/// A file, a column or entity in it, and perhaps its unit.
#[derive(Clone, Debug)]
pub struct Choice {
    pub file: PathBuf,
    pub column: String,
    pub unit: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Price,
    Power,
}

#[derive(Clone, Copy, Debug)]
pub struct Unit {
    measure: Measure,
    is_counter: bool,
}

pub struct Reader<'a> {
    pub home: &'a Home,
    pub time_column: Option<&'a str>,
    pub order: Option<DateOrder>,
}

pub struct File<'a> {
    reader: &'a Reader<'a>,
    path: &'a Path,
    table: Table,
    time: Column,
    /// The column of entities, in Home Assistant's export.
    entity: Option<Column>,
}

impl Kind {
    fn units(self) -> Vec<(&'static str, Unit)> {
        let unit = |is_counter| move |&(name, measure): &(&'static str, Measure)| (name, Unit { measure, is_counter });
        match self {
            Self::Price => Measure::OF_PRICES.iter().map(unit(false)).collect(),
            Self::Power => Measure::OF_PV.iter().map(unit(false)).chain(COUNTERS.iter().map(unit(true))).collect(),
        }
    }

    fn unit(self, name: &str) -> Result<Unit, String> {
        let units = self.units();
        let found = units.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, unit)| *unit);
        found.ok_or_else(|| {
            let names: Vec<_> = units.iter().map(|(name, _)| *name).collect();
            format!("\"{}\" is not a unit for this column; use one of {}", excerpt(name), names.join(", "))
        })
    }

    fn usual_unit(self) -> &'static str {
        if self == Self::Price { "per-kwh" } else { "kw" }
    }
}

impl Reader<'_> {
    pub fn read(&self, choice: &Choice, kind: Kind) -> Result<Track, String> {
        let unit = choice.unit.as_deref().map(|name| kind.unit(name)).transpose()?;
        let file = self.open(&choice.file, &[&choice.column])?;
        file.track(&choice.column, kind, unit)?.ok_or_else(|| file.complaint(file.list_entities(&choice.column)))
    }

    pub fn open<'a>(&'a self, path: &'a Path, columns: &[&str]) -> Result<File<'a>, String> {
        let open = || {
            let text = read_file(path, LARGEST_FILE)?;
            let head: String = text.split_inclusive('\n').take(60).collect();
            let is_export = Table::parse(head, &EXPORT_COLUMNS).is_ok();
            let time = self.time_column.map_or(TIME_NAMES.to_vec(), |name| vec![name]);
            let required: Vec<Names> = match is_export {
                true => EXPORT_COLUMNS.to_vec(),
                false => [time.as_slice()].into_iter().chain(columns.chunks(1)).collect(),
            };
            let table = Table::parse(text, &required)?;
            let time = table.required(if is_export { EXPORT_COLUMNS[2] } else { &time })?;
            let entity = is_export.then(|| table.required(EXPORT_COLUMNS[0])).transpose()?;
            Ok(File { reader: self, path, table, time, entity })
        };
        open().map_err(|error: TableError| format!("{}: {error}", path.display()))
    }
}

impl File<'_> {
    /// None where the file has no such column or entity.
    pub fn track(&self, name: &str, kind: Kind, unit: Option<Unit>) -> Result<Option<Track>, String> {
        let names = if self.entity.is_some() { EXPORT_COLUMNS[1] } else { &[name] };
        let Some(column) = self.table.column(names).map_err(|error| self.complaint(error))? else { return Ok(None) };
        let stated = Measure::stated_in(self.table.heading(column)).map_or(kind.usual_unit(), Measure::name);
        let unit = unit.map_or_else(|| kind.unit(stated), Ok).map_err(|cause| self.complaint(cause))?;
        let entries = self.entries(column, name).map_err(|error| self.complaint(error))?;
        let spacing = match (unit.is_counter, self.entity, kind) {
            (_, Some(_), _) if entries.is_empty() => return Ok(None),
            (true, ..) => Spacing::Counter,
            (_, Some(_), Kind::Price) => Spacing::PriceChanges,
            (_, Some(_), Kind::Power) => Spacing::PowerChanges,
            (_, None, _) => Spacing::Regular,
        };
        let about = |cause: String| self.complaint(format!("{}: {cause}", excerpt(name)));
        let mut track = TrackBuilder::default();
        for (span, value) in rows::spans(entries, spacing).map_err(about)? {
            track.add(span, value.map(|value| self.converted(value, span, unit, kind)).transpose().map_err(about)?);
        }
        Ok(Some(track.finish()))
    }

    fn entries(&self, column: Column, name: &str) -> Result<Vec<Entry>, TableError> {
        let is_utc = self.table.heading(self.time).to_lowercase().contains("utc");
        let mut times =
            self.table.times(self.time, if is_utc { Tz::UTC } else { self.reader.home.zone }, self.reader.order);
        let (numbers, mut entries) = (self.table.numbers(column), Vec::new());
        for row in self.table.rows() {
            let row = row?;
            if self.entity.is_none_or(|entity| row.text(entity).eq_ignore_ascii_case(name)) {
                entries.push((times.read(&row)?, numbers.read(&row)?));
            }
        }
        Ok(entries)
    }

    fn converted(&self, value: f64, span: Span, unit: Unit, kind: Kind) -> Result<f64, String> {
        let converted = value / unit.measure.divisor(in_hours(span.length()));
        let (most, remedy) = match kind {
            Kind::Price => (highest_price(&self.reader.home.currency).0, "per-mwh or cents-per-kwh"),
            Kind::Power if unit.is_counter => (f64::INFINITY, ""),
            Kind::Power => (WILDEST_KW, "w or kwh-counter"),
        };
        if converted.abs() > most {
            let (time, unit) = (stamp(span.start), unit.measure.name());
            return Err(format!(
                "{value} at {time} is too much for the unit {unit}; correct it, or name a unit such as {remedy}"
            ));
        }
        // A counter that jumps was replaced or misread.
        Ok(if unit.is_counter && converted > WILDEST_KW { f64::NAN } else { converted })
    }

    fn list_entities(&self, wanted: &str) -> String {
        let names = self.table.rows().flatten().filter_map(|row| Some(excerpt(row.text(self.entity?))));
        let names: Vec<_> = names.collect::<BTreeSet<_>>().into_iter().take(20).collect();
        let remedy = if names.is_empty() {
            "the export is empty".to_owned()
        } else {
            format!("use one of {}", names.join(", "))
        };
        format!("there is no entity {}; {remedy}", excerpt(wanted))
    }

    fn complaint(&self, cause: impl std::fmt::Display) -> String {
        format!("{}: {cause}", self.path.display())
    }
}
