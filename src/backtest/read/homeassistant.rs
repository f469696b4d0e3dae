//! From the statistics of Home Assistant's Energy dashboard, and the sources' past prices, to a history.

use chrono::TimeDelta;

use super::{Bundle, Inputs};
use crate::backtest::provenance::{PriceOrigin, Provenance};
use crate::backtest::track::Track;
use crate::config::Config;
use crate::homeassistant::api::{Changes, Client, Dashboard, Error, GridPrice, Registry, States, hourly_value};
use crate::homeassistant::history::Usage;
use crate::ledger::ALL_TIME;
use crate::model::calendar::{local_date, midnight};
use crate::model::currency::highest_price;
use crate::model::series::Series;
use crate::model::tariff::Basis;
use crate::model::time::{Span, Time};
use crate::model::units::Price;
use crate::sources::homeassistant::{Provider, Source, stated_unit};
use crate::sources::{Fetcher, Origin, Role};
use crate::store::Store;

const YEAR: TimeDelta = TimeDelta::days(365);
/// Prices that begin no later than this after the others reach as far back.
const DAY: TimeDelta = TimeDelta::days(1);

/// Without a first day, it reads the year up to the last day or to last midnight.
pub async fn read(inputs: &Inputs, config: &Config, wanted: Span, now: Time) -> Result<Bundle, String> {
    let server = config.homeassistant.server.as_ref();
    let server = server.ok_or("--homeassistant needs its address; add url and token under [homeassistant]")?;
    let end = wanted.end.min(midnight(config.home.zone, local_date(config.home.zone, now)));
    let start = Some(wanted.start).filter(|start| *start > ALL_TIME.start).unwrap_or(end - YEAR);
    let span = Span::new(start.min(end), end);
    let recorded = async {
        let mut client = Client::connect(server).await?;
        let dashboard = Dashboard::fetch(&mut client).await?;
        let usage = Usage::fetch(&mut client, &dashboard, config, span).await?;
        let import = on_dashboard(&mut client, &dashboard.import_prices, config, Role::Import, span).await?;
        let export = on_dashboard(&mut client, &dashboard.export_prices, config, Role::Export, span).await?;
        Ok::<_, Error>((usage, import, export))
    };
    let (usage, import, export) = recorded.await.map_err(|error| error.to_string())?;
    let span = usage.span().ok_or(match usage.statistics.first() {
        None => "Home Assistant's Energy dashboard has no grid consumption; \
                 set it up under Settings, Dashboards, Energy, and try again in some days"
            .to_owned(),
        Some(import) => {
            format!(
                "Home Assistant has no hourly statistics of {} for these days; \
                 check --from and --to, and that it counts at least every hour",
                import.id
            )
        }
    })?;

    let (mut bundle, mut origins, tariffs) = (Bundle::default(), Vec::new(), &config.sources.tariffs);
    if tariffs.import.basis == Basis::Market && inputs.prices.is_none() {
        // A feed-in that follows the exchange cannot be worked out from the bill.
        let import = import.filter(|it| !it.is_billed || tariffs.export.basis != Basis::ImportMarket);
        let (origin, track) = prices(config, Role::Import, import, span, now).await?;
        *(if origin.is_billed { &mut bundle.import } else { &mut bundle.import_market }) = Some(track);
        origins.push(origin);
    }
    if tariffs.export.basis == Basis::Market && inputs.export_prices.is_none() {
        let (origin, track) = prices(config, Role::Export, export, span, now).await?;
        *(if origin.is_billed { &mut bundle.export } else { &mut bundle.export_market }) = Some(track);
        origins.push(origin);
    }
    let has_pv = usage.hours.points().iter().any(|hour| hour.value.pv.is_some());
    Ok(Bundle {
        base: Some(Track::of(&usage.hours, |hour| Some(hour.base.0))),
        pv: has_pv.then(|| Track::of(&usage.hours, |hour| Some(hour.pv?.0))),
        provenance: Some(Provenance::new(usage, config, span, origins)),
        ..bundle
    })
}

/// The entity that the dashboard takes the price from.
struct Recorded {
    id: String,
    hourly_means: Series<Price>,
    is_billed: bool,
}

async fn on_dashboard(
    client: &mut Client,
    prices: &[GridPrice],
    config: &Config,
    role: Role,
    span: Span,
) -> Result<Option<Recorded>, Error> {
    let Some(first @ GridPrice::Entity(id)) = prices.first() else { return Ok(None) };
    let is_the_only = prices.iter().all(|price| price == first);
    let Some(subscription) = States::subscription([id.as_str()]).filter(|_| is_the_only) else { return Ok(None) };
    let states = States::from(client.first_event::<Changes>(subscription).await?);
    let unit = stated_unit(states.get(id).and_then(|state| state.unit())).ok();
    let own = &config.home.currency;
    let Some((measure, _)) = unit.filter(|(_, currency)| currency.as_ref().is_none_or(|stated| stated == own)) else {
        return Ok(None);
    };
    let means = hourly_value(client, id, span).await?.map(|value| Price(value / measure.divisor(1.0)));
    let plausible = means.points().iter().filter(|point| point.value.abs() <= highest_price(own));
    let is_billed = !shows_the_source(client, id, config, role).await?;
    Ok(Some(Recorded { id: id.clone(), hourly_means: plausible.copied().collect(), is_billed }))
}

/// Whether the entity has the very figures to which the daemon adds the configured fees.
async fn shows_the_source(client: &mut Client, id: &str, config: &Config, role: Role) -> Result<bool, Error> {
    let chain = config.sources.feeds.chains.iter().find(|chain| chain.role == role);
    Ok(match chain.and_then(|chain| chain.feeds.first()).map(|feed| &feed.origin) {
        Some(Origin::HomeAssistant(Source::Sensor(sensor))) => sensor.entities.iter().any(|entity| entity == id),
        // The sensors of the Dutch integrations include VAT, which is left out of what they are asked for.
        Some(Origin::HomeAssistant(Source::Integration(it)))
            if !matches!(it.provider, Provider::EnergyZero | Provider::EasyEnergy) =>
        {
            let registry = Registry::fetch(client).await?;
            registry.entries.iter().any(|entry| entry.entity_id == id && entry.platform == it.provider.domain())
        }
        _ => false,
    })
}

/// The source's own past prices, unless the dashboard's reach further back.
async fn prices(
    config: &Config,
    role: Role,
    recorded: Option<Recorded>,
    span: Span,
    now: Time,
) -> Result<(PriceOrigin, Track), String> {
    let mut fetcher = Fetcher::new(config.sources.feeds.clone(), Store::shared(&config.home.state_dir));
    let past = fetcher.past_prices(role, span, now).await;
    let since = |series: &Series<Price>| series.points().first().map(|point| point.start);
    let is_longer = |series: &Series<Price>| {
        since(series).is_some_and(|start| since(&past.series).is_none_or(|market| start + DAY < market))
    };
    let (source, series, is_billed) = match recorded {
        Some(it) if is_longer(&it.hourly_means) => (it.id, it.hourly_means, it.is_billed),
        _ => (past.names.join(" and "), past.series, false),
    };
    let (table, option) = if role == Role::Import { ("import", "--prices") } else { ("export", "--export-prices") };
    let causes: String = past.errors.iter().map(|error| format!(" ({error})")).collect();
    let remedy = format!(
        "add a [[tariff.{table}.fallback]] whose source keeps its history, such as energy-charts, \
         or give {option} FILE COLUMN"
    );
    let since =
        since(&series).ok_or_else(|| format!("the configured source gives no past {role}{causes}; {remedy}"))?;
    let shortfall =
        (since > span.start + DAY).then(|| format!("There are no earlier ones{causes}; for more, {remedy}."));
    Ok((PriceOrigin { role, source, is_billed, since, shortfall }, Track::of(&series, |price| Some(price.0))))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::backtest::history::History;
    use crate::homeassistant::api::mock::{Mock, TOKEN, event, result};
    use crate::homeassistant::history::tests::{answer, hour};

    /// Four days of 1 kW, whose price the dashboard has recorded as 30 cents. `prices.csv` has the last hours at 0.10.
    async fn history(import: &str, hours_in_file: usize) -> Result<History, String> {
        let mock = Mock::start(|command| match command["type"].as_str().unwrap() {
            "energy/get_prefs" => vec![result(json!({"energy_sources": [
                {"type": "grid", "stat_energy_from": "sensor.in", "entity_energy_price": "sensor.price"},
            ]}))],
            "config/entity_registry/list" => vec![result(json!([{"entity_id": "sensor.price", "platform": "tibber"}]))],
            "subscribe_entities" => {
                vec![
                    result(Value::Null),
                    event(json!({"a": {"sensor.price": {"a": {"unit_of_measurement": "ct/kWh"}}}})),
                ]
            }
            _ => answer(command, hour(0), &[("in", vec![1.0; 96]), ("price", vec![30.0; 96])]),
        })
        .await;
        let folder = tempfile::tempdir().unwrap();
        let (file, rows) = (folder.path().join("prices.csv"), 96 - hours_in_file..96);
        let rows: String = rows.map(|index| format!("{},0.10\n", hour(index).to_rfc3339())).collect();
        std::fs::write(&file, format!("start,price\n{rows}")).unwrap();
        let mut config = Config::example(&format!(
            "[homeassistant]\nurl = '{}'\ntoken = '{TOKEN}'\n[tariff.import]\nadd_per_kwh = 0.05\n{}",
            mock.url,
            import.replace("FILE", &file.display().to_string())
        ));
        config.home.state_dir = folder.path().join("state");
        Inputs { homeassistant: true, ..Inputs::default() }.read(&config, ALL_TIME, hour(200)).await
    }

    fn last_price(history: &History) -> f64 {
        (history.quarters(Span::new(hour(95), hour(96)))[0].import.0 * 100.0).round()
    }

    #[tokio::test]
    async fn past_prices_come_from_a_fallback_with_fees_or_else_from_the_dashboard_without() {
        let sensor = "source = 'homeassistant'\nentity = 'sensor.other'\n";
        let with_fallback = format!("{sensor}[[tariff.import.fallback]]\nsource = 'csv'\npath = 'FILE'\n");
        assert_eq!(last_price(&history(&with_fallback, 96).await.unwrap()), 15.0);
        assert_eq!(last_price(&history(&with_fallback, 24).await.unwrap()), 30.0);
        let follows = "[tariff.export]\nsource = 'import'";
        let short = history(&format!("{with_fallback}{follows}"), 24).await.unwrap();
        assert!(short.provenance.unwrap().lines(chrono_tz::UTC).concat().contains("There are no earlier ones"));
        assert!(history(&format!("{sensor}{follows}"), 0).await.unwrap_err().ends_with("give --prices FILE COLUMN"));
    }

    #[tokio::test]
    async fn the_dashboards_price_gets_the_fees_where_it_is_the_configured_sources_own() {
        for source in ["entity = 'sensor.price'", "integration = 'tibber'"] {
            assert_eq!(last_price(&history(&format!("source = 'homeassistant'\n{source}"), 0).await.unwrap()), 35.0);
        }
    }

    #[tokio::test]
    async fn a_counter_that_ends_a_missing_export_and_a_battery_that_is_left_out_are_named() {
        let counters = [("in", vec![1.0; 96]), ("pv", vec![1.0; 30]), ("discharge", vec![0.5; 96])];
        let mock = Mock::start(move |command| answer(command, hour(0), &counters)).await;
        let config = Config::example(&format!("[homeassistant]\nurl = '{}'\ntoken = '{TOKEN}'", mock.url));
        let bundle = read(&Inputs::default(), &config, ALL_TIME, hour(200)).await.unwrap();
        let text = bundle.provenance.unwrap().lines(chrono_tz::UTC).concat();
        for part in ["(sensor.in)", "(sensor.pv, which ends on 2026-06-02", "but no export", "without its battery"] {
            assert!(text.contains(part), "{part} is missing from {text}");
        }
    }
}
