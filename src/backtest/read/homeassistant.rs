//! From the statistics of Home Assistant's Energy dashboard, and the sources' past prices, to a history.

use chrono::TimeDelta;

use super::{Bundle, Inputs};
use crate::backtest::provenance::{PriceOrigin, Provenance};
use crate::backtest::track::Track;
use crate::config::Config;
use crate::homeassistant::api::{Changes, Client, Dashboard, Error, GridPrice, States, hourly_value};
use crate::homeassistant::history::Usage;
use crate::ledger::ALL_TIME;
use crate::model::calendar::{local_date, midnight};
use crate::model::currency::highest_price;
use crate::model::series::Series;
use crate::model::tariff::Basis;
use crate::model::time::{Span, Time};
use crate::model::units::Price;
use crate::sources::homeassistant::stated_unit;
use crate::sources::{Fetcher, Role};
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
        let import = billed(&mut client, &dashboard.import_prices, config, span).await?;
        Ok::<_, Error>((usage, import, billed(&mut client, &dashboard.export_prices, config, span).await?))
    };
    let (usage, billed_import, billed_export) = recorded.await.map_err(|error| error.to_string())?;
    let span = usage.span().ok_or(match usage.statistics.first() {
        None => "Home Assistant's Energy dashboard has no grid consumption; \
                 set it up under Settings, Dashboards, Energy, and try again in some days"
            .to_owned(),
        Some(import) => {
            format!("Home Assistant has no statistics of {} for these days; check --from and --to, or wait", import.id)
        }
    })?;

    let (mut bundle, mut origins, tariffs) = (Bundle::default(), Vec::new(), &config.sources.tariffs);
    if tariffs.import.basis == Basis::Market && inputs.prices.is_none() {
        // A feed-in that follows the exchange cannot be worked out from the bill.
        let billed = billed_import.filter(|_| tariffs.export.basis != Basis::ImportMarket);
        let (origin, track) = prices(config, Role::Import, billed, span, now).await?;
        *(if origin.is_billed { &mut bundle.import } else { &mut bundle.import_market }) = Some(track);
        origins.push(origin);
    }
    if tariffs.export.basis == Basis::Market && inputs.export_prices.is_none() {
        let (origin, track) = prices(config, Role::Export, billed_export, span, now).await?;
        *(if origin.is_billed { &mut bundle.export } else { &mut bundle.export_market }) = Some(track);
        origins.push(origin);
    }
    let has_pv = usage.hours.points().iter().any(|hour| hour.value.pv.is_some());
    Ok(Bundle {
        base: Some(Track::of(&usage.hours, |hour| Some(hour.base.0))),
        pv: has_pv.then(|| Track::of(&usage.hours, |hour| Some(hour.pv?.0))),
        provenance: Some(Provenance::new(usage, span, origins)),
        ..bundle
    })
}

/// The entity that the dashboard takes the price from, and its hourly means.
type Billed = (String, Series<Price>);

async fn billed(
    client: &mut Client,
    prices: &[GridPrice],
    config: &Config,
    span: Span,
) -> Result<Option<Billed>, Error> {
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
    Ok(Some((id.clone(), plausible.copied().collect())))
}

/// The source's own past prices, unless the dashboard's reach further back.
async fn prices(
    config: &Config,
    role: Role,
    billed: Option<Billed>,
    span: Span,
    now: Time,
) -> Result<(PriceOrigin, Track), String> {
    let mut fetcher = Fetcher::new(config.sources.feeds.clone(), Store::shared(&config.home.state_dir));
    let past = fetcher.past_prices(role, span, now).await;
    let since = |series: &Series<Price>| series.points().first().map(|point| point.start);
    let is_longer = |series: &Series<Price>| {
        since(series).is_some_and(|start| since(&past.series).is_none_or(|market| start + DAY < market))
    };
    let (source, series, is_billed) = match billed {
        Some((id, series)) if is_longer(&series) => (id, series, true),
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
        let sensor = "source = 'homeassistant'\nentity = 'sensor.price'\n";
        let with_fallback = format!("{sensor}[[tariff.import.fallback]]\nsource = 'csv'\npath = 'FILE'\n");
        assert_eq!(last_price(&history(&with_fallback, 96).await.unwrap()), 15.0);
        assert_eq!(last_price(&history(&with_fallback, 24).await.unwrap()), 30.0);
        let follows = "[tariff.export]\nsource = 'import'";
        let short = history(&format!("{with_fallback}{follows}"), 24).await.unwrap();
        assert!(short.provenance.unwrap().lines(chrono_tz::UTC).concat().contains("There are no earlier ones"));
        assert!(history(&format!("{sensor}{follows}"), 0).await.unwrap_err().ends_with("give --prices FILE COLUMN"));
    }
}
