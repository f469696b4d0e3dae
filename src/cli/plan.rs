//! `wattwhen plan`

use chrono::{NaiveDate, TimeDelta, Utc};

use super::failure::{Failure, Outcome, print, print_json};
use super::{ConfigArg, block_on, timeline};
use crate::config::Config;
use crate::control::{Controller, Event, Recalled};
use crate::daemon::{preview, source_events};
use crate::model::calendar::{local_date, midnight};
use crate::model::time::Span;
use crate::planner::Problem;
use crate::sources::Health;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Outcome {
    let config = args.config.load()?;
    let (controller, sources) = block_on(async { Ok(preview(&config, Utc::now()).await) })?;
    warn_of_failures(&sources);
    if let Some(Err(cause)) = controller.schedule().map(|schedule| &schedule.solved) {
        return Err(Failure::Other(format!("no plan could be made: {cause}")));
    }
    let plan = controller.plan_view().ok_or_else(|| Failure::other("no plan was made"))?;
    if args.json { print_json(&plan) } else { print(timeline::render(&plan, config.home.zone)) }
}

fn warn_of_failures(sources: &[Health]) {
    for (role, error) in sources.iter().filter_map(|source| Some((source.role, source.error.as_ref()?))) {
        tracing::warn!("no new {role}, so stored or estimated ones are used: {error}");
    }
}

/// One local day of a home as a planning problem, from midnight and with nothing done yet. It reaches on into the
/// next day where a window that opens on this one does.
pub fn day_problem(config: &Config, date: Option<NaiveDate>) -> Result<Problem, Failure> {
    let (zone, now) = (config.home.zone, Utc::now());
    let date = date.unwrap_or_else(|| local_date(zone, now));
    let start = midnight(zone, date);
    let windows = config.loads.iter().filter(|(load, _)| load.days.includes(date)).flat_map(|(load, _)| &load.windows);
    let end = windows.map(|window| window.on(zone, date).end).fold(midnight(zone, date + TimeDelta::days(1)), Ord::max);
    let (events, sources) = block_on(async { Ok(source_events(config, now, start).await) })?;
    warn_of_failures(&sources);
    let mut controller = Controller::new(config.settings(), Recalled::default(), start);
    events.into_iter().chain([Event::Wake]).for_each(|event| drop(controller.handle(start, event)));
    controller.assume_battery_charge(start);
    let input = controller.plan_input_for(Span::new(start, end));
    if input.slots.iter().any(|slot| slot.import.estimated) {
        tracing::warn!("some prices of {date} are not known, and are estimated");
    }
    Ok(input.problem())
}
