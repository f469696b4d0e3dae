//! `wattwhen backtest`

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use chrono::{NaiveTime, Utc};
use chrono_tz::Tz;
use indicatif::{ProgressBar, ProgressStyle};

use super::failure::{Failure, Outcome, print, print_json};
use super::{ConfigArg, block_on};
use crate::backtest::{Choice, Inputs, Page, Publication, Report, Study};
use crate::daemon::{Day, LedgerQuery};
use crate::ledger::Grouping;
use crate::sources::MARKET_ZONE;
use crate::text::moment::DateOrder;

const COLUMN: [&str; 3] = ["FILE", "COLUMN", "UNIT"];

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// A CSV file with time, import_price, export_price, pv_kw and base_kw; its prices are those on the bill
    #[arg(long, value_name = "CSV", conflicts_with = "database")]
    series: Option<PathBuf>,
    /// Take the history from the daemon's own ledger
    #[arg(long)]
    database: bool,
    /// Take the last year from Home Assistant's Energy dashboard, and past prices from the configured source
    #[arg(long, conflicts_with_all = ["series", "database", "base", "grid"])]
    homeassistant: bool,
    /// Market prices, which get the configured fees. Units: per-kwh, cents-per-kwh, per-mwh
    #[arg(long, num_args = 2..=3, value_names = COLUMN, action = clap::ArgAction::Set)]
    prices: Vec<String>,
    /// Market prices for export, where it has a source of its own
    #[arg(long, num_args = 2..=3, value_names = COLUMN, action = clap::ArgAction::Set)]
    export_prices: Vec<String>,
    /// The home's use. COLUMN may be an entity of a Home Assistant export. Units: kw, w, kwh, wh, kwh-counter, wh-counter
    #[arg(long, num_args = 2..=3, value_names = COLUMN, action = clap::ArgAction::Set)]
    base: Vec<String>,
    /// Grid power, import positive, in place of --base; PV is added to it
    #[arg(long, num_args = 2..=3, value_names = COLUMN, action = clap::ArgAction::Set, conflicts_with = "base")]
    grid: Vec<String>,
    /// What a configured load or the battery really took, to take off the home's use; may be repeated
    #[arg(long, num_args = 3, value_names = COLUMN)]
    less: Vec<String>,
    /// Measured PV
    #[arg(long, num_args = 2..=3, value_names = COLUMN, action = clap::ArgAction::Set)]
    pv: Vec<String>,
    /// The PV forecast of the time; left out, PV is forecast from the past alone
    #[arg(long, num_args = 2..=3, value_names = COLUMN, action = clap::ArgAction::Set)]
    pv_forecast: Vec<String>,
    /// Read missing PV as zero at night; by day it stays a gap
    #[arg(long)]
    pv_empty_at_night: bool,
    /// The column of times, if it has an unusual name
    #[arg(long, value_name = "COLUMN")]
    time_column: Option<String>,
    /// How to read a date such as 01/02/2026
    #[arg(long, value_name = "ORDER", value_parser = ["day-first", "month-first"])]
    date_order: Option<String>,
    /// The first day, such as 2026-05-01
    #[arg(long, value_name = "DATE", value_parser = Day::parse)]
    from: Option<Day>,
    /// The last day, which is included
    #[arg(long, value_name = "DATE", value_parser = Day::parse)]
    to: Option<Day>,
    /// When the next day's prices and PV forecast become known
    #[arg(long, value_name = "HH:MM", default_value = "13:00")]
    published: NaiveTime,
    /// The zone of that time and of the market's days [default: Europe/Brussels in Europe, or else the home's]
    #[arg(long, value_name = "ZONE")]
    market_zone: Option<Tz>,
    /// Also write a report with charts, as one HTML file
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Also write what wattwhen did in each quarter-hour, as CSV
    #[arg(long, value_name = "FILE")]
    slots: Option<PathBuf>,
    /// Print JSON, unrounded
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Outcome {
    let config = args.config.load()?;
    let zone = config.home.zone;
    let wanted = LedgerQuery { by: Grouping::Day, from: args.from, to: args.to }.span(zone).map_err(Failure::Input)?;
    let market_zone = args.market_zone.unwrap_or(if zone.name().starts_with("Europe/") { MARKET_ZONE } else { zone });
    let history = block_on(async { args.inputs().read(&config, wanted, Utc::now()).await.map_err(Failure::Input) })?;
    let publication = Publication { zone: market_zone, at: args.published };
    let study = Study::new(config.settings(), history, wanted, publication).map_err(Failure::Input)?;
    let (page, slots) = (args.create(args.html.as_deref())?, args.create(args.slots.as_deref())?);
    let report = run_study(&study, slots)?;
    if let Some((mut file, path)) = page {
        file.write_all(Page(&report).to_string().as_bytes())
            .map_err(|error| Failure::Other(unwritable(path, error)))?;
    }
    if !args.json {
        return print(&report);
    }
    if !report.gaps.is_empty() {
        tracing::warn!("{}", report.gap_lines().join("\n  "));
    }
    print_json(&report)
}

fn run_study(study: &Study, slots: Option<(File, &Path)>) -> Result<Report, Failure> {
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3} %, {eta} left").map_err(Failure::other)?;
    let bar = ProgressBar::new(study.slots()).with_style(style);
    let mut output = slots.map(|(file, path)| (csv::Writer::from_writer(file), path));
    let mut written = Ok(());
    let report = study.run(|day| {
        bar.inc(day.len() as u64);
        if let (Some((writer, path)), Ok(())) = (&mut output, &written) {
            let rows = day.iter().try_for_each(|slot| writer.serialize(slot)).and_then(|()| Ok(writer.flush()?));
            written = rows.map_err(|error| Failure::Other(unwritable(path, error)));
        }
    });
    bar.finish_and_clear();
    written.map(|()| report)
}

fn unwritable(path: &Path, cause: impl std::fmt::Display) -> String {
    format!("{}: cannot write it: {cause}; name another file", path.display())
}

impl Args {
    /// Before the run, so that a wrong path does not cost its result.
    fn create<'a>(&self, path: Option<&'a Path>) -> Result<Option<(File, &'a Path)>, Failure> {
        let Some(path) = path else { return Ok(None) };
        let columns =
            [&self.prices, &self.export_prices, &self.base, &self.grid, &self.pv, &self.pv_forecast, &self.less];
        let files = columns.into_iter().flat_map(|words| words.iter().step_by(COLUMN.len())).map(Path::new);
        let mut inputs = files.chain(self.series.as_deref()).chain([self.config.config.as_path()]);
        if path
            .canonicalize()
            .is_ok_and(|output| inputs.any(|input| input.canonicalize().is_ok_and(|input| input == output)))
        {
            return Err(Failure::Input(unwritable(path, "it is one of the inputs")));
        }
        File::create(path).map(|file| Some((file, path))).map_err(|error| Failure::Input(unwritable(path, error)))
    }

    fn inputs(&self) -> Inputs {
        let order = |name: &str| if name == "day-first" { DateOrder::DayFirst } else { DateOrder::MonthFirst };
        Inputs {
            series: self.series.clone(),
            database: self.database,
            homeassistant: self.homeassistant,
            prices: choice(&self.prices),
            export_prices: choice(&self.export_prices),
            base: choice(&self.base),
            grid: choice(&self.grid),
            less: self.less.chunks(COLUMN.len()).filter_map(choice).collect(),
            pv: choice(&self.pv),
            pv_forecast: choice(&self.pv_forecast),
            pv_empty_at_night: self.pv_empty_at_night,
            time_column: self.time_column.clone(),
            date_order: self.date_order.as_deref().map(order),
        }
    }
}

fn choice(words: &[String]) -> Option<Choice> {
    let [file, column, unit @ ..] = words else { return None };
    Some(Choice { file: file.into(), column: column.clone(), unit: unit.first().cloned() })
}
