//! `wattwhen diagnostics`

use chrono::Utc;
use serde_json::{Map, Value, json};

use super::failure::{Failure, Outcome, print_json};
use super::{ConfigArg, block_on};
use crate::config::Config;
use crate::daemon::preview;
use crate::planner::Problem;
use crate::web::{Client, ClientError};

/// Only what is named here goes into the file. The texts of errors stay out, as they can hold addresses and paths.
const OF_HOME: [&str; 12] = [
    "now",
    "timezone",
    "currency",
    "dry_run",
    "import_price",
    "export_price",
    "grid_kw",
    "pv_kw",
    "battery",
    "loads",
    "forecast_accuracy",
    "broker_connected",
];
const OF_SOURCE: [&str; 6] = ["name", "role", "fallback", "last_success", "data_until", "next_try"];

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
}

pub fn run(args: Args) -> Outcome {
    let config = args.config.load()?;
    let (origin, (mut problem, status)) = block_on(async {
        match from_daemon(&config).await {
            Ok(found) => return Ok(("daemon", found)),
            Err(ClientError::NotRunning(_)) => {}
            Err(error) => tracing::warn!("planning afresh, as {error}"),
        }
        Ok(("preview", from_preview(&config).await?))
    })?;
    let sources = status["sources"].as_array().into_iter().flatten().map(|source| {
        let mut kept = pick(source, &OF_SOURCE);
        kept.insert("failing".to_owned(), source["error"].is_string().into());
        kept
    });
    let planning = &config.planning;
    problem.diagnostics = Some(json!({
        "version": env!("CARGO_PKG_VERSION"),
        "architecture": std::env::consts::ARCH,
        "from": origin,
        "solve_with": format!("--solver {} --seed {} --effort {}", planning.solver.name(), planning.seed, planning.effort),
        "status": pick(&status, &OF_HOME),
        "sources": sources.collect::<Vec<_>>(),
        "load_settings": config.loads.iter().map(|(load, _)| format!("{load:?}")).collect::<Vec<_>>(),
    }));
    print_json(&problem)
}

async fn from_daemon(config: &Config) -> Result<(Problem, Value), ClientError> {
    let daemon = Client::find(config)?;
    Ok((daemon.problem().await?, daemon.status().await?))
}

async fn from_preview(config: &Config) -> Result<(Problem, Value), Failure> {
    let now = Utc::now();
    let (controller, sources) = preview(config, now).await;
    let solved = controller.schedule().ok_or_else(|| Failure::other("no plan was made"))?.solved.as_deref();
    let (problem, _) = solved.map_err(|cause| Failure::Other(format!("no plan could be made: {cause}")))?;
    let mut status = json!(controller.view(now));
    status["sources"] = json!(sources);
    Ok((problem.clone(), status))
}

fn pick(object: &Value, keys: &[&str]) -> Map<String, Value> {
    keys.iter().filter_map(|key| Some(((*key).to_owned(), object.get(key)?.clone()))).collect()
}
