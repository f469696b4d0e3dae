//! `wattwhen request`

use clap::ArgGroup;
use serde_json::json;

use super::failure::Outcome;
use super::{ConfigArg, talk};
use crate::control::LoadRequest;
use crate::requests;

#[derive(Debug, clap::Args)]
#[command(group = ArgGroup::new("when").required(true))]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// The load's id in the configuration
    load: String,
    /// Be done by then, at the best time: 07:00, 8h, or 2026-05-01T07:00:00+02:00
    #[arg(long, group = "when", value_name = "DEADLINE", value_parser = deadline)]
    by: Option<String>,
    /// Run this long instead of the usual, such as 90m
    #[arg(long, conflicts_with_all = ["now", "cancel"], value_name = "TIME", value_parser = talk::duration)]
    run: Option<String>,
    /// Use this much instead of the usual
    #[arg(long, conflicts_with_all = ["now", "cancel", "run"], value_name = "KWH", value_parser = talk::energy)]
    energy_kwh: Option<f64>,
    /// Start at once
    #[arg(long, group = "when")]
    now: bool,
    /// Drop the job that was asked for or, with none, the routine one
    #[arg(long, group = "when")]
    cancel: bool,
}

pub fn run(args: Args) -> Outcome {
    let (verb, payload) = match args.by {
        Some(by) => ("request", json!({ "deadline": by, "run": args.run, "energy_kwh": args.energy_kwh }).to_string()),
        None if args.now => ("run_now", "PRESS".to_owned()),
        None => ("request", "cancel".to_owned()),
    };
    talk::ask(&args.config.load_to_talk()?, &args.load, verb, &payload)
}

fn deadline(text: &str) -> Result<String, &'static str> {
    match requests::for_load("request", json!({ "deadline": text }).to_string().as_bytes()) {
        Some(Ok(LoadRequest::Job(_))) => Ok(text.to_owned()),
        _ => Err("it is not a deadline; write it like 07:00, 8h or 2026-05-01T07:00:00+02:00"),
    }
}
