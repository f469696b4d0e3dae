//! Prices or PV power from a CSV file.

use std::path::PathBuf;

use chrono_tz::Tz;

use super::measure::Measure;
use super::reading::{Fault, Reading, Row};
use crate::text::moment::DateOrder;
use crate::text::table::{Table, TableError};

const LARGEST_FILE: u64 = 4 * 1024 * 1024;
const START_NAMES: &[&str] = &["start", "start_time", "from", "valid_from", "timestamp", "datetime", "time", "date"];
const END_NAMES: &[&str] = &["end", "end_time", "to", "valid_to", "until"];

#[derive(Clone, Debug, PartialEq)]
pub struct Sheet {
    pub path: PathBuf,
    /// The names of columns, where they are not the usual ones.
    pub start: Option<String>,
    pub end: Option<String>,
    /// The names to try for the column of values.
    pub value: Vec<String>,
    pub measure: Measure,
    /// None for PV.
    pub currency: Option<String>,
    pub zone: Tz,
    pub date_order: Option<DateOrder>,
}

impl Sheet {
    pub fn read(&self) -> Result<Reading, Fault> {
        let rows = self.rows().map_err(|error| Fault::malformed(error.to_string()));
        let reading = rows.and_then(|rows| self.measure.reading(self.currency.as_deref(), rows));
        reading.map_err(|fault| Fault { text: format!("{}: {fault}", self.path.display()), ..fault })
    }

    fn rows(&self) -> Result<Vec<Row>, TableError> {
        let start = self.start.as_deref().map_or(START_NAMES.to_vec(), |name| vec![name]);
        let value: Vec<_> = self.value.iter().map(String::as_str).collect();
        let table = Table::read(&self.path, LARGEST_FILE, &[&start, &value])?;
        let end = match &self.end {
            Some(name) => Some(table.required(&[name])?),
            None => table.column(END_NAMES)?,
        };
        let (start, value) = (table.required(&start)?, table.required(&value)?);
        let mut starts = table.times(start, self.zone, self.date_order);
        let mut ends = end.map(|end| table.times(end, self.zone, self.date_order));
        let values = table.numbers(value);
        let other_unit = Measure::stated_in(table.heading(value)).filter(|stated| *stated != self.measure);
        let read = |row| {
            let row = row?;
            if let Some(stated) = other_unit {
                let text = format!("is not in the configured unit; set unit = \"{}\"", stated.name());
                return Err(table.fault(&row, value, &text));
            }
            let start = starts.read(&row)?;
            let end = ends.as_mut().map(|ends| ends.read_end(&row, start)).transpose()?;
            Ok(Row::new(start, end, values.read(&row)?))
        };
        table.rows().map(read).collect()
    }
}
