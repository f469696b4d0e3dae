//! `wattwhen fetch`

use chrono::{TimeDelta, Utc};
use chrono_tz::Tz;
use serde::Serialize;

use super::failure::{Failure, Outcome, print, print_json};
use super::{ConfigArg, block_on};
use crate::config::Config;
use crate::model::series::{PvEstimate, Series};
use crate::model::tariff::{Direction, Market, Quote, Tariffs};
use crate::model::time::{Span, Time};
use crate::model::units::Kw;
use crate::sources::{Fetcher, Health, Update};
use crate::store::Store;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct FetchResult<'a> {
    currency: &'a str,
    sources: Vec<Health>,
    slots: Vec<Slot>,
}

#[derive(Serialize)]
struct Slot {
    start: Time,
    end: Time,
    import: Quote,
    export: Quote,
    pv_kw: Option<Kw>,
}

pub fn run(args: Args) -> Outcome {
    let config = args.config.load()?;
    let now = Utc::now();
    let result = block_on(async { Ok(fetch(&config, now).await) })?;
    if args.json { print_json(&result) } else { print(text(&result, config.home.zone)) }?;
    match result.sources.iter().filter(|source| source.error.is_some()).count() {
        0 => Ok(()),
        failed => Err(Failure::Other(format!("{failed} of {} sources failed", result.sources.len()))),
    }
}

async fn fetch(config: &Config, now: Time) -> FetchResult<'_> {
    let mut fetcher = Fetcher::new(config.sources.feeds.clone(), Store::shared(&config.home.state_dir));
    fetcher.ask_fallbacks_too();
    fetcher.refresh(now);
    let (mut market, mut pv) = (Market::default(), Series::default());
    for update in fetcher.poll_to_end(now).await {
        match update {
            Update::Prices { direction: Direction::Import, series } => market.import = series,
            Update::Prices { direction: Direction::Export, series } => market.export = series,
            Update::Pv(series) => pv = series,
            Update::Health(_) => {}
        }
    }
    let slots = slots(&config.sources.tariffs, &market, &pv, now);
    FetchResult { currency: &config.home.currency, sources: fetcher.health(now), slots }
}

/// From now to the end of the known prices, and a day at least.
fn slots(tariffs: &Tariffs, market: &Market, pv: &Series<PvEstimate>, now: Time) -> Vec<Slot> {
    let end = tariffs.known_until(market, now).unwrap_or(now).max(now + TimeDelta::days(1));
    let slot = |span: Span| Slot {
        start: span.start,
        end: span.end,
        import: tariffs.quote(market, Direction::Import, span),
        export: tariffs.quote(market, Direction::Export, span),
        pv_kw: pv.mean_of(Span::new(span.start.max(now), span.end), |estimate| estimate.mean),
    };
    tariffs.own_step(market, now).slots_over(Span::new(now, end)).map(slot).collect()
}

fn text(result: &FetchResult, zone: Tz) -> String {
    let price = |quote: Quote| format!("{}{:.4}", if quote.estimated { "~" } else { "" }, quote.price.0);
    let mut lines = vec![format!("{:16} {:>9} {:>9} {:>7}", zone.name(), "import", "export", "PV kW")];
    lines.extend(result.slots.iter().map(|slot| {
        let pv = slot.pv_kw.map_or("-".to_owned(), |power| format!("{:.2}", power.0));
        format!("{:16} {:>9} {:>9} {pv:>7}", local(slot.start, zone), price(slot.import), price(slot.export))
    }));
    lines.push(format!("Prices are in {} per kWh, as on the bill; ~ marks an estimate.", result.currency));
    lines.extend(result.sources.iter().map(|source| format!("\n{}", describe(source, zone))));
    lines.join("\n")
}

fn describe(source: &Health, zone: Tz) -> String {
    let verdict = match (&source.error, source.last_success, source.next_try) {
        (Some(error), ..) => format!("failed: {error}"),
        (None, None, None) => "nothing stored yet; the daemon listens for it on MQTT".to_owned(),
        (None, None, Some(_)) => "nothing stored yet".to_owned(),
        (None, Some(_), _) => "ok".to_owned(),
    };
    let times = [("received", source.last_success), ("known until", source.data_until), ("next", source.next_try)];
    let times = times.into_iter().filter_map(|(label, time)| Some(format!("\n  {label:11} {}", local(time?, zone))));
    let rank = if source.fallback { " (fallback)" } else { "" };
    std::iter::once(format!("{} from {}{rank}: {verdict}", source.role, source.name)).chain(times).collect()
}

fn local(time: Time, zone: Tz) -> String {
    time.with_timezone(&zone).format("%a %d %b %H:%M").to_string()
}
