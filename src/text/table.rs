//! CSV as spreadsheets save it. The text is held once, and rows are read from it as they are needed.
//!
//! Open a [`Table`], make a [`Times`] or [`Numbers`] for each column of interest, and pass them each of its rows.

use std::path::Path;

use chrono_tz::Tz;
use csv::{ReaderBuilder, StringRecord};

use super::moment::{self, DateOrder, Sequence};
use super::number::{self, DecimalMark};
use super::{ReadError, excerpt};
use crate::model::time::Time;

const DELIMITERS: [u8; 4] = *b",;\t|";
const TOTALS: [&str; 4] = ["total", "sum", "average", "summe"];
const MOST_TITLE_LINES: usize = 50;
const LONGEST_HEADER: usize = 64 * 1024;

/// The names that one column may have, the usual one first. Case, spacing and a unit in brackets do not count.
pub type Names<'a> = &'a [&'a str];

#[derive(Debug, thiserror::Error)]
pub enum TableError {
    #[error(transparent)]
    File(#[from] ReadError),
    #[error("this is a workbook, not CSV; save it as CSV")]
    Workbook,
    #[error("no header names the columns {0}; add such a line above the data")]
    NoHeader(String),
    #[error("line {line}: {text}")]
    Line { line: usize, text: String },
}

#[derive(Debug)]
pub struct Table {
    text: String,
    /// Where the line after the header begins.
    body: usize,
    delimiter: u8,
    header: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Column(usize);

#[derive(Debug)]
pub struct Row {
    cells: StringRecord,
    offset: usize,
}

impl Row {
    /// A cell that a short row lacks is empty.
    pub fn text(&self, column: Column) -> &str {
        bare(self.cells.get(column.0).unwrap_or_default())
    }
}

impl Table {
    /// Reads a file of at most `limit` bytes, whose header has all of `required`.
    pub fn read(path: &Path, limit: u64, required: &[Names]) -> Result<Self, TableError> {
        Self::parse(super::read_file(path, limit)?, required)
    }

    /// `text` comes from `text::decode`.
    pub fn parse(text: String, required: &[Names]) -> Result<Self, TableError> {
        if text.starts_with("PK\u{3}\u{4}") {
            return Err(TableError::Workbook);
        }
        let mut body = 0;
        for line in text.split_inclusive('\n').take(MOST_TITLE_LINES + 1) {
            body += line.len();
            let split = DELIMITERS.into_iter().filter(|_| line.len() <= LONGEST_HEADER);
            let mut headers = split.map(|delimiter| (delimiter, header_cells(line, delimiter)));
            let has_all = |header: &[String]| required.iter().all(|names| position(header, names).is_some());
            if let Some((delimiter, header)) = headers.find(|(_, header)| has_all(header)) {
                return Ok(Self { text, body, delimiter, header });
            }
        }
        let names: Vec<_> = required.iter().filter_map(|names| names.first().copied()).collect();
        Err(TableError::NoHeader(names.join(", ")))
    }

    /// None where the header has no such column. Two of the same name are an error.
    pub fn column(&self, names: Names) -> Result<Option<Column>, TableError> {
        let Some(column) = position(&self.header, names).map(Column) else { return Ok(None) };
        let name = self.heading(column);
        let whole_name = names.iter().any(|wanted| wanted.eq_ignore_ascii_case(name));
        let is_twin =
            |other: &&String| if whole_name { other.eq_ignore_ascii_case(name) } else { key(other) == key(name) };
        if self.header.iter().filter(is_twin).count() > 1 {
            let text = format!("there are two columns named {}; rename or remove one", excerpt(name));
            return Err(TableError::Line { line: self.line_at(self.body.saturating_sub(1)), text });
        }
        Ok(Some(column))
    }

    pub fn required(&self, names: Names) -> Result<Column, TableError> {
        self.column(names)?.ok_or_else(|| TableError::NoHeader(names.first().copied().unwrap_or_default().to_owned()))
    }

    /// The column's name as the file writes it.
    pub fn heading(&self, column: Column) -> &str {
        self.header.get(column.0).map_or("", String::as_str)
    }

    /// Every row of data. Blank rows, `#` comments, totals and repeats of the header are passed over.
    pub fn rows(&self) -> impl Iterator<Item = Result<Row, TableError>> {
        let mut reader = reader(self.text.get(self.body..).unwrap_or_default(), self.delimiter);
        let rows = std::iter::from_fn(move || {
            let offset = self.body + reader.position().byte() as usize;
            let mut cells = StringRecord::new();
            // With text for input and rows of any length, the reader has no way to fail.
            reader.read_record(&mut cells).ok()?.then_some(Row { cells, offset })
        });
        rows.filter(|row| self.is_data(row)).map(|row| self.checked(row))
    }

    /// Times in `column`, local to `zone` unless they say otherwise. A `date` column beside it is joined to it.
    pub fn times(&self, column: Column, zone: Tz, order: Option<DateOrder>) -> Times<'_> {
        let date = position(&self.header, &["date", "day", "datum"]).map(Column).filter(|date| *date != column);
        let mut times = Times { table: self, column, date, order, sequence: Sequence::new(zone) };
        let shown = |row: Row| {
            let written = times.written(&row);
            // A file that starts with the year has no order to find, and need not be read to its end for it.
            if moment::starts_with_year(&written) { Some(None) } else { moment::order_shown_by(&written).map(Some) }
        };
        times.order = order.or_else(|| self.rows().flatten().find_map(shown).flatten());
        times
    }

    /// Numbers in `column`. Its own cells settle the decimal mark, or else the other columns, or else the delimiter.
    pub fn numbers(&self, column: Column) -> Numbers<'_> {
        let own = || self.rows().flatten().find_map(|row| number::mark_shown_by(row.text(column)));
        let any = || self.rows().flatten().find_map(|row| row.cells.iter().find_map(number::mark_shown_by));
        let by_delimiter = || {
            let has = |sign| self.rows().flatten().any(|row| row.text(column).contains(sign));
            match self.delimiter {
                b',' if !has(',') => Some(DecimalMark::Point),
                b';' if !has('.') => Some(DecimalMark::Comma),
                _ => None,
            }
        };
        Numbers { table: self, column, mark: own().or_else(any).or_else(by_delimiter) }
    }

    /// An error about one cell; `text` completes the sentence `column "value" …`.
    pub fn fault(&self, row: &Row, column: Column, text: &str) -> TableError {
        self.fault_in(row, format!("{} \"{}\" {text}", excerpt(self.heading(column)), excerpt(row.text(column))))
    }

    fn fault_in(&self, row: &Row, text: String) -> TableError {
        // The reader counts the empty lines before a row as part of it.
        let empty = self.text.get(row.offset..).unwrap_or_default().bytes().take_while(|byte| *byte == b'\n').count();
        TableError::Line { line: self.line_at(row.offset + empty), text }
    }

    fn line_at(&self, offset: usize) -> usize {
        self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1
    }

    fn is_data(&self, row: &Row) -> bool {
        let cells = || row.cells.iter().map(bare);
        let is_comment = cells().next().is_some_and(|first| first.starts_with('#') && !number::is_blank(first));
        let is_total = |first: &str| TOTALS.iter().any(|word| first.trim_end_matches(':').eq_ignore_ascii_case(word));
        cells().find(|cell| !cell.is_empty()).is_some_and(|first| !is_total(first))
            && !is_comment
            && !cells().eq(&self.header)
    }

    fn checked(&self, row: Row) -> Result<Row, TableError> {
        let named = self.header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        // A quote that is never closed makes one cell of all the rows after it.
        let rest = self.text.get(row.offset..).unwrap_or_default();
        let text = if row.cells.as_slice().contains('\n') && rest.matches('"').count() % 2 == 1 {
            "a quotation mark is never closed; close or remove it"
        } else if self.delimiter == b',' && row.cells.iter().skip(named).any(|cell| !bare(cell).is_empty()) {
            "there are more cells than the header has names; if the numbers have decimal commas, save with semicolons"
        } else {
            return Ok(row);
        };
        Err(self.fault_in(&row, text.to_owned()))
    }
}

/// Reads one column of times. Give it the rows in the file's order, which tells a repeated hour's two passes apart.
#[derive(Debug)]
pub struct Times<'a> {
    table: &'a Table,
    column: Column,
    date: Option<Column>,
    order: Option<DateOrder>,
    sequence: Sequence,
}

impl Times<'_> {
    pub fn read(&mut self, row: &Row) -> Result<Time, TableError> {
        let written = self.written(row);
        moment::parse(&written, self.order).and_then(|moment| self.sequence.place(moment)).map_err(|cause| {
            let name = excerpt(self.table.heading(self.column));
            self.table.fault_in(row, format!("{name} \"{}\" {cause}", excerpt(&written)))
        })
    }

    /// Like `read`, for the end of a row. A time of day with no date of its own may lie on the next day.
    pub fn read_end(&mut self, row: &Row, start: Time) -> Result<Time, TableError> {
        let end = self.read(row)?;
        let has_own_date = self.written(row) == row.text(self.column);
        Ok(if end <= start && !has_own_date { self.sequence.a_day_later(end) } else { end })
    }

    fn written(&self, row: &Row) -> String {
        const LONGEST_TIME_OF_DAY: usize = "12:00:00 pm".len();
        match (self.date, row.text(self.column)) {
            (Some(date), clock) if clock.len() <= LONGEST_TIME_OF_DAY && clock.contains(':') => {
                format!("{} {clock}", row.text(date))
            }
            (_, whole) => whole.to_owned(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Numbers<'a> {
    table: &'a Table,
    column: Column,
    mark: Option<DecimalMark>,
}

impl Numbers<'_> {
    /// None for an empty cell, and for words such as `unavailable`.
    pub fn read(&self, row: &Row) -> Result<Option<f64>, TableError> {
        let text = Some(row.text(self.column)).filter(|text| !number::is_blank(text));
        let number = text.map(|text| number::parse(text, self.mark)).transpose();
        number.map_err(|cause| self.table.fault(row, self.column, cause))
    }
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes())
}

fn header_cells(line: &str, delimiter: u8) -> Vec<String> {
    let record = reader(line, delimiter).into_records().flatten().next().unwrap_or_default();
    record.iter().map(|cell| bare(cell).to_owned()).collect()
}

/// A cell without padding, and without the marks that keep a spreadsheet from reformatting it.
fn bare(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}'));
    cell.strip_prefix("=\"").unwrap_or(cell).trim_matches(['"', '\''])
}

fn position(header: &[String], names: Names) -> Option<usize> {
    names.iter().find_map(|name| {
        let exact = header.iter().position(|cell| cell.eq_ignore_ascii_case(name));
        exact.or_else(|| header.iter().position(|cell| key(cell) == key(name)))
    })
}

fn key(name: &str) -> String {
    let before_unit = name.chars().take_while(|c| !matches!(c, '(' | '['));
    before_unit.filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

#[cfg(test)]
mod tests;
