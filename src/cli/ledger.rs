//! `wattwhen ledger`

use chrono::{Datelike, NaiveDate};
use chrono_tz::Tz;

use super::ConfigArg;
use super::failure::{Failure, Outcome, print, print_json};
use crate::config::home::Home;
use crate::ledger::{ALL_TIME, Grouping, Report, ReportBuilder};
use crate::model::calendar::midnight;
use crate::model::time::Span;
use crate::store::{Store, StoreError};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// Print JSON, unrounded
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Print CSV, unrounded
    #[arg(long)]
    csv: bool,
    /// What one line covers; a slot is a quarter-hour
    #[arg(long, value_enum, default_value_t, value_name = "PERIOD")]
    by: Grouping,
    /// The first day, such as 2026-05-01
    #[arg(long, value_name = "DATE", value_parser = date)]
    from: Option<NaiveDate>,
    /// The last day, which is included
    #[arg(long, value_name = "DATE", value_parser = date)]
    to: Option<NaiveDate>,
}

pub fn run(args: Args) -> Outcome {
    let config = args.config.load()?;
    let span = days(config.home.zone, args.from, args.to)?;
    let report = read(&config.home, span, args.by).map_err(Failure::other)?;
    if args.json { print_json(&report) } else { print(if args.csv { report.csv() } else { report.table() }) }
}

pub fn read(home: &Home, span: Span, by: Grouping) -> Result<Report, StoreError> {
    let mut report = ReportBuilder::new(home.zone, &home.currency, by);
    Store::open_read_only(&home.state_dir)?.each_row(span, |row| report.add(row))?;
    Ok(report.finish())
}

fn date(text: &str) -> Result<NaiveDate, &'static str> {
    let date = text.trim().parse::<NaiveDate>().ok().filter(|date| (1000..=9999).contains(&date.year()));
    date.ok_or("it is not a date; write year, month and day, such as 2026-05-01")
}

fn days(zone: Tz, from: Option<NaiveDate>, to: Option<NaiveDate>) -> Result<Span, Failure> {
    if let Some((from, to)) = from.zip(to).filter(|(from, to)| from > to) {
        return Err(Failure::Input(format!("--from {from} is after --to {to}; swap them")));
    }
    let start = from.map_or(ALL_TIME.start, |first| midnight(zone, first));
    Ok(Span::new(start, to.and_then(|last| last.succ_opt()).map_or(ALL_TIME.end, |next| midnight(zone, next))))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::time::at;

    #[test]
    fn from_and_to_are_whole_local_days_and_both_included() {
        let span = days(Tz::Europe__Vienna, date("2026-03-28").ok(), date("2026-03-29").ok()).unwrap();
        assert_eq!(span, Span::new(at("2026-03-27T23:00:00Z"), at("2026-03-29T22:00:00Z")));
    }

    #[test]
    fn dates_that_are_wrong_or_in_the_wrong_order_are_bad_input() {
        assert!(["26-05-01", "2026-02-30", "+262000-01-01", "May"].iter().all(|text| date(text).is_err()));
        assert_eq!(days(Tz::UTC, date("2026-05-02").ok(), date("2026-05-01").ok()).unwrap_err().status(), 2);
    }
}
