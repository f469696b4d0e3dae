//! Totals by quarter-hour, day, month or year.

use chrono::{Datelike, Days, Months, NaiveDate};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::row::Row;
use super::totals::{Sums, Totals};
use crate::model::calendar::{local_date, midnight};
use crate::model::time::{Span, Time};
use crate::model::units::Price;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Grouping {
    Slot,
    #[default]
    Day,
    Month,
    Year,
}

impl Grouping {
    fn period_of(self, zone: Tz, row: &Row) -> Span {
        let date = local_date(zone, row.start);
        let months = |first: Option<NaiveDate>, count| {
            (first, first.and_then(|first| first.checked_add_months(Months::new(count))))
        };
        let (first, next) = match self {
            Self::Slot => return row.span(),
            Self::Day => (Some(date), date.checked_add_days(Days::new(1))),
            Self::Month => months(date.with_day(1), 1),
            Self::Year => months(date.with_ordinal(1), 12),
        };
        first.zip(next).map_or(row.span(), |(first, next)| Span::new(midnight(zone, first), midnight(zone, next)))
    }

    fn label_format(self) -> &'static str {
        match self {
            // The offset tells apart the two hours that have the same name when the clocks go back.
            Self::Slot => "%Y-%m-%dT%H:%M%:z",
            Self::Day => "%Y-%m-%d",
            Self::Month => "%Y-%m",
            Self::Year => "%Y",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct LedgerReport {
    pub currency: String,
    pub by: Grouping,
    pub periods: Vec<Period>,
    pub total: Totals,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Period {
    /// Its name in the home's zone.
    pub period: String,
    pub start: Time,
    pub end: Time,
    #[serde(flatten)]
    pub totals: Totals,
    /// Only a single quarter-hour has prices.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub import_price: Option<Price>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub export_price: Option<Price>,
}

/// Takes rows one at a time, oldest first.
#[derive(Debug)]
pub struct ReportBuilder {
    zone: Tz,
    report: LedgerReport,
    period: Sums,
    total: Sums,
}

impl ReportBuilder {
    pub fn new(zone: Tz, currency: &str, by: Grouping) -> Self {
        let report = LedgerReport { currency: currency.to_owned(), by, periods: Vec::new(), total: Totals::default() };
        Self { zone, report, period: Sums::default(), total: Sums::default() }
    }

    pub fn add(&mut self, row: &Row) {
        // A row with nothing to show may lie in the future, or before the ledger began.
        if !row.knows_grid() && self.total.with(row) == self.total {
            return;
        }
        if self.report.periods.last().is_none_or(|period| row.start >= period.end) {
            self.open_period(row);
        }
        self.period = self.period.with(row);
        self.total = self.total.with(row);
        if let Some(period) = self.report.periods.last_mut() {
            period.totals = self.period.into();
        }
    }

    fn open_period(&mut self, row: &Row) {
        let by = self.report.by;
        let span = by.period_of(self.zone, row);
        self.period = Sums::default();
        self.report.periods.push(Period {
            period: row.start.with_timezone(&self.zone).format(by.label_format()).to_string(),
            start: span.start,
            end: span.end,
            totals: Totals::default(),
            import_price: (by == Grouping::Slot).then_some(row.import_price.price),
            export_price: (by == Grouping::Slot).then_some(row.export_price.price),
        });
    }

    pub fn finish(self) -> LedgerReport {
        LedgerReport { total: self.total.into(), ..self.report }
    }
}
