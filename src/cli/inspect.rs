//! `wattwhen inspect`

use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use serde::Serialize;

use super::failure::{Failure, Outcome, print, print_json};
use crate::config::Config;
use crate::sources::services::PARSERS;
use crate::sources::{Cause, Fault, Reading, saved_reply, stamp};

/// Sources that are read with the settings of a configuration.
const MAPPED: [&str; 2] = ["json", "csv"];

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The service that the response came from
    #[arg(long, value_name = "NAME", value_parser = source_names())]
    source: String,
    /// The price area, where the response has several; for Tibber, the home
    #[arg(long, value_name = "CODE")]
    area: Option<String>,
    /// For json and csv: the configuration whose first such source gives the mapping
    #[arg(long, short, value_name = "FILE", required_if_eq_any = MAPPED.map(|name| ("source", name)))]
    config: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The saved response
    file: PathBuf,
}

#[derive(Serialize)]
struct Inspection {
    unit: String,
    points: Vec<Entry>,
}

#[derive(Serialize)]
struct Entry {
    start: String,
    end: String,
    value: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    low: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    high: Option<f64>,
}

fn source_names() -> PossibleValuesParser {
    PossibleValuesParser::new(PARSERS.iter().map(|(name, _)| *name).chain(MAPPED))
}

pub fn run(args: Args) -> Outcome {
    let reading = read(&args)?.map_err(|fault| {
        let text = format!("{}: {fault}", args.source);
        if fault.cause == Cause::Malformed { Failure::Input(text) } else { Failure::Other(text) }
    })?;
    if let Some(remark) = reading.remark() {
        tracing::warn!("{}: {remark}", args.source);
    }
    let entries = reading.series.points().iter().map(|point| {
        let (low, high) = point.value.range.unzip();
        Entry { start: stamp(point.start), end: stamp(point.end), value: point.value.mean, low, high }
    });
    let inspection = Inspection { unit: reading.unit.to_string(), points: entries.collect() };
    if args.json { print_json(&inspection) } else { print(table(&inspection)) }
}

fn read(args: &Args) -> Result<Result<Reading, Fault>, Failure> {
    if let Some((_, parse)) = PARSERS.iter().find(|(name, _)| *name == args.source) {
        return Ok(saved_reply(&args.file).and_then(|body| parse(&body, args.area.as_deref())));
    }
    let chains = args.config.as_deref().map(Config::load).transpose()?.map(|config| config.sources.feeds.chains);
    let origins = chains.iter().flatten().flat_map(|chain| &chain.feeds).map(|feed| &feed.origin);
    let reading = origins.filter(|origin| origin.name() == args.source).find_map(|o| o.read_saved(&args.file));
    reading.ok_or_else(|| Failure::Input(format!("the configuration has no source = \"{}\"; add one", args.source)))
}

fn table(inspection: &Inspection) -> String {
    if inspection.points.is_empty() {
        return "No values: nothing is published yet.".to_owned();
    }
    let lines = inspection.points.iter().map(|Entry { start, end, value, low, high }| {
        let range = low.zip(*high).map(|(low, high)| format!("  ({low:.3} to {high:.3})")).unwrap_or_default();
        format!("\n{start}  {end}  {value:>12.5}{range}")
    });
    std::iter::once(format!("{:20}  {:20}  {:>12}", "start", "end", inspection.unit)).chain(lines).collect()
}
