//! Reading the ledger from the store, for the `ledger` command and the API alike.

use chrono::{Datelike, NaiveDate};
use chrono_tz::Tz;
use serde::Deserialize;

use crate::config::home::Home;
use crate::ledger::{ALL_TIME, Grouping, LedgerReport, ReportBuilder};
use crate::model::calendar::midnight;
use crate::model::time::Span;
use crate::store::{Store, StoreError};

#[derive(Clone, Copy, Debug, Default, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
pub struct LedgerQuery {
    /// What one line covers; a slot is a quarter-hour
    #[arg(long, value_enum, default_value_t, value_name = "PERIOD")]
    pub by: Grouping,
    /// The first day, such as 2026-05-01
    #[arg(long, value_name = "DATE", value_parser = Day::parse)]
    pub from: Option<Day>,
    /// The last day, which is included
    #[arg(long, value_name = "DATE", value_parser = Day::parse)]
    pub to: Option<Day>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct Day(NaiveDate);

impl Day {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let date = text.trim().parse::<NaiveDate>().ok().filter(|date| (1000..=9999).contains(&date.year()));
        date.map(Self).ok_or("it is not a date; write year, month and day, such as 2026-05-01")
    }
}

impl TryFrom<String> for Day {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::parse(&text)
    }
}

impl LedgerQuery {
    pub fn span(&self, zone: Tz) -> Result<Span, String> {
        let [from, to] = [self.from, self.to].map(|day| day.map(|Day(date)| date));
        if let Some((from, to)) = from.zip(to).filter(|(from, to)| from > to) {
            return Err(format!("from {from} is after to {to}; swap them"));
        }
        let start = from.map_or(ALL_TIME.start, |first| midnight(zone, first));
        Ok(Span::new(start, to.and_then(|last| last.succ_opt()).map_or(ALL_TIME.end, |next| midnight(zone, next))))
    }
}

pub fn read_ledger(home: &Home, span: Span, by: Grouping) -> Result<LedgerReport, StoreError> {
    let mut report = ReportBuilder::new(home.zone, &home.currency, by);
    Store::open_read_only(&home.state_dir)?.each_row(span, |row| report.add(row))?;
    Ok(report.finish())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::time::at;

    fn days(from: &str, to: &str) -> Result<Span, String> {
        LedgerQuery { by: Grouping::Day, from: Day::parse(from).ok(), to: Day::parse(to).ok() }.span(Tz::Europe__Vienna)
    }

    #[test]
    fn from_and_to_are_whole_local_days_and_both_included() {
        let expected = Span::new(at("2026-03-27T23:00:00Z"), at("2026-03-29T22:00:00Z"));
        assert_eq!(days("2026-03-28", "2026-03-29"), Ok(expected));
    }

    #[test]
    fn dates_that_are_wrong_or_in_the_wrong_order_are_refused() {
        assert!(["26-05-01", "2026-02-30", "+262000-01-01", "May"].iter().all(|text| Day::parse(text).is_err()));
        assert!(days("2026-05-02", "2026-05-01").unwrap_err().contains("swap them"));
    }
}
