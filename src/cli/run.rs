//! `wattwhen run`

use super::failure::{Failure, Outcome};
use super::{ConfigArg, block_on};
use crate::daemon::{self, Clock, Daemon};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
}

pub fn run(args: Args) -> Outcome {
    let config = args.config.load()?;
    daemon::abort_on_panic();
    block_on(async {
        Daemon::start(config, Some(args.config.config), Clock::System(None)).map_err(Failure::other)?.run().await;
        Ok(())
    })
}
