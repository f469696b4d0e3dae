//! `wattwhen check`

use super::ConfigArg;
use super::failure::Outcome;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
}

pub fn run(args: Args) -> Outcome {
    args.config.load().map(drop)
}
