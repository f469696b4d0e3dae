//! `wattwhen mode`

use serde_json::json;

use super::failure::Outcome;
use super::{ConfigArg, talk};
use crate::control::Mode;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// The load's id in the configuration
    load: String,
    /// auto, on, off or hands-off
    mode: Mode,
    /// Go back to auto after this long, such as 2h
    #[arg(long = "for", value_name = "TIME", value_parser = talk::duration)]
    length: Option<String>,
}

pub fn run(args: Args) -> Outcome {
    let payload = json!({ "mode": args.mode, "for": args.length });
    talk::ask(&args.config.load_to_talk()?, &args.load, "mode", &payload.to_string())
}
