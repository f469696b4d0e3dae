//! `wattwhen status`

use chrono_tz::Tz;
use serde::Deserialize;

use super::failure::{Outcome, print, print_json};
use super::talk::{Fault, LoadState, plain};
use super::{ConfigArg, block_on};
use crate::model::time::Time;
use crate::web::Client;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// Print JSON, as /api/status gives it
    #[arg(long)]
    json: bool,
}

#[derive(Debug, Deserialize)]
struct Status {
    now: Time,
    timezone: Tz,
    currency: String,
    dry_run: bool,
    import_price: f64,
    price_estimated: bool,
    grid_kw: Option<f64>,
    pv_kw: Option<f64>,
    battery: Option<Battery>,
    loads: Vec<LoadState>,
    today: Today,
    faults: Vec<Fault>,
}

#[derive(Debug, Deserialize)]
struct Battery {
    charge_percent: Option<f64>,
}

#[derive(Debug, Deserialize)]
struct Today {
    net_cost: f64,
    shifting_saving: f64,
}

pub fn run(args: Args) -> Outcome {
    let config = args.config.load_to_talk()?;
    block_on(async {
        let client = Client::find(&config)?;
        if args.json {
            return print_json(&client.status::<serde_json::Value>().await?);
        }
        print(format_args!("{}\nThe page is at http://{}", render(&client.status().await?), client.address))
    })
}

fn render(status: &Status) -> String {
    let width = status.loads.iter().map(|load| load.id.len()).max().unwrap_or(0);
    let loads = status.loads.iter().map(|load| {
        let position = if load.running { format!("ON {:5.1} kW", load.power_kw) } else { "off".to_owned() };
        format!("{:width$}  {position:11}  {}", load.id, plain(&load.reason))
    });
    // Adding zero drops the sign of a negative zero.
    let money = |amount: f64| format!("{:.2} {}", (amount * 100.0).round() / 100.0 + 0.0, status.currency);
    let (cost, saving) = (money(status.today.net_cost), money(status.today.shifting_saving));
    let today = format!("Cost today: {cost}. Saved by timing: {saving}.");
    let mut lines = vec![headline(status), String::new()];
    lines.extend(loads.chain([String::new(), today]));
    lines.extend(status.dry_run.then(|| "! This is a dry run, so nothing is switched.".to_owned()));
    lines.extend(status.faults.iter().map(|fault| format!("! {}", plain(&fault.message))));
    lines.join("\n")
}

fn headline(status: &Status) -> String {
    let estimate = if status.price_estimated { " (estimated)" } else { "" };
    let parts = [
        Some(status.now.with_timezone(&status.timezone).format("%a %H:%M").to_string()),
        Some(format!("{:.3} {}/kWh{estimate}", status.import_price, status.currency)),
        status.grid_kw.map(|kw| format!("{} {:.1} kW", if kw < 0.0 { "selling" } else { "buying" }, kw.abs())),
        status.pv_kw.map(|kw| format!("sun {kw:.1} kW")),
        status.battery.as_ref().and_then(|battery| Some(format!("battery {:.0} %", battery.charge_percent?))),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
