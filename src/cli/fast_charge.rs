//! `wattwhen fast-charge`

use serde_json::json;

use super::failure::{Failure, Outcome};
use super::{ConfigArg, talk};
use crate::config::Config;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// The car's id in the configuration; not needed when there is one car
    load: Option<String>,
    /// Charge this much, instead of up to the target
    #[arg(long, value_name = "KWH", value_parser = talk::energy)]
    energy_kwh: Option<f64>,
    /// End the fast charge, and go back to the plan
    #[arg(long, conflicts_with = "energy_kwh")]
    off: bool,
}

pub fn run(args: Args) -> Outcome {
    let config = args.config.load_to_talk()?;
    let load = args.load.map_or_else(|| only_car(&config), Ok)?;
    let payload = match args.energy_kwh {
        Some(energy) => json!({ "energy_kwh": energy }).to_string(),
        None => if args.off { "OFF" } else { "ON" }.to_owned(),
    };
    talk::ask(&config, &load, "fast_charge", &payload)
}

fn only_car(config: &Config) -> Result<String, Failure> {
    let cars = config.loads.iter().filter(|(load, _)| load.car().is_some());
    match cars.map(|(load, _)| load.id.as_str()).collect::<Vec<_>>().as_slice() {
        [] => Err(Failure::input("there is no car; add a load with kind = \"ev\"")),
        [car] => Ok((*car).to_owned()),
        cars => Err(Failure::Input(format!("there are several cars; name one of {}", cars.join(", ")))),
    }
}
