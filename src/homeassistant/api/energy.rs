//! The Energy dashboard: what it is set up with, and the hourly statistics behind it.

use std::collections::BTreeMap;

use chrono::DateTime;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Client, Error};
use crate::model::series::{Point, Series};
use crate::model::time::Span;
use crate::model::units::{Kwh, Price};

/// Each list holds ids of statistics, whose values add up. An id is also an entity's, unless it has a `:` in it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Dashboard {
    pub import: Vec<String>,
    pub export: Vec<String>,
    pub pv: Vec<String>,
    pub battery_in: Vec<String>,
    pub battery_out: Vec<String>,
    /// Positive on import. For a sensor that counts the other way, Home Assistant names an inverted one of its own.
    pub grid_power: Vec<String>,
    pub pv_power: Vec<String>,
    /// Positive on discharge.
    pub battery_power: Vec<String>,
    /// In percent, one for each battery.
    pub battery_charge: Vec<String>,
    /// The usable size of all batteries that state one.
    pub battery_capacity: Option<Kwh>,
    /// Sensors that give a battery's size instead.
    pub battery_capacity_entities: Vec<String>,
    pub has_solar_forecast: bool,
    /// One for each counter that has a price, so a meter with a day and a night rate has two.
    pub import_prices: Vec<GridPrice>,
    pub export_prices: Vec<GridPrice>,
    pub devices: Vec<Consumer>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum GridPrice {
    Fixed(Price),
    /// Its state is the price of the moment.
    Entity(String),
}

/// One of the dashboard's individual devices.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Consumer {
    pub energy: String,
    pub power: Option<String>,
    pub name: Option<String>,
    /// The `energy` of another device that counts this one too.
    pub included_in: Option<String>,
}

impl Dashboard {
    /// Empty where the dashboard was never set up, or its integration is not loaded.
    pub async fn fetch(client: &mut Client) -> Result<Self, Error> {
        match client.ask(json!({"type": "energy/get_prefs"})).await {
            Ok(preferences) => Ok(Self::read(&preferences)),
            Err(Error::Failed { code, .. }) if code == "not_found" || code == "unknown_command" => Ok(Self::default()),
            Err(error) => Err(error),
        }
    }

    pub fn read(preferences: &Value) -> Self {
        let of_type = |kind: &'static str| list(&preferences["energy_sources"]).filter(move |it| it["type"] == kind);
        // An older grid keeps in lists what a newer one has in itself.
        let grid = |old: &'static str| of_type("grid").flat_map(move |grid| list(&grid[old]).chain([grid]));
        let batteries = || of_type("battery");
        let old_exports = of_type("grid").flat_map(|grid| list(&grid["flow_to"]));
        let export_prices =
            old_exports.map(|flow| price(flow, "")).chain(of_type("grid").map(|it| price(it, "_export")));
        Self {
            import: ids(grid("flow_from"), &["stat_energy_from"]),
            export: ids(grid("flow_to"), &["stat_energy_to"]),
            pv: ids(of_type("solar"), &["stat_energy_from"]),
            battery_in: ids(batteries(), &["stat_energy_to", "stat_energy_from_grid", "stat_energy_from_solar"]),
            battery_out: ids(batteries(), &["stat_energy_from", "stat_energy_to_home", "stat_energy_to_grid"]),
            grid_power: ids(grid("power"), &["stat_rate"]),
            pv_power: ids(of_type("solar"), &["stat_rate"]),
            battery_power: ids(batteries(), &["stat_rate"]),
            battery_charge: ids(batteries(), &["stat_soc"]),
            battery_capacity: batteries().filter_map(|it| it["capacity"].as_f64()).map(Kwh).reduce(|a, b| a + b),
            battery_capacity_entities: ids(batteries(), &["entity_capacity"]),
            has_solar_forecast: of_type("solar").any(|solar| list(&solar["config_entry_solar_forecast"]).count() > 0),
            import_prices: grid("flow_from").filter_map(|flow| price(flow, "")).collect(),
            export_prices: export_prices.flatten().collect(),
            devices: list(&preferences["device_consumption"]).filter_map(consumer).collect(),
        }
    }
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn text(value: &Value) -> Option<String> {
    value.as_str().filter(|text| !text.is_empty()).map(str::to_owned)
}

fn ids<'a>(sources: impl Iterator<Item = &'a Value>, keys: &[&str]) -> Vec<String> {
    sources.flat_map(|source| keys.iter().filter_map(|key| text(&source[key]))).collect()
}

fn price(flow: &Value, suffix: &str) -> Option<GridPrice> {
    let fixed = flow[format!("number_energy_price{suffix}")].as_f64().map(|price| GridPrice::Fixed(Price(price)));
    text(&flow[format!("entity_energy_price{suffix}")]).map(GridPrice::Entity).or(fixed)
}

fn consumer(device: &Value) -> Option<Consumer> {
    Some(Consumer {
        energy: text(&device["stat_consumption"])?,
        power: text(&device["stat_rate"]),
        name: text(&device["name"]),
        included_in: text(&device["included_in_stat"]),
    })
}

/// Its times are in milliseconds, and it has only the figures that were asked for.
#[derive(Deserialize)]
struct Hour {
    start: f64,
    end: f64,
    change: Option<f64>,
    mean: Option<f64>,
    state: Option<f64>,
}

/// What a counter gained in each hour of `span`, as recorded: with any gaps, spikes and falls. Empty for an unknown id.
pub async fn hourly_energy(client: &mut Client, id: &str, span: Span) -> Result<Series<Kwh>, Error> {
    Ok(hourly(client, id, span, &["change"]).await?.map(Kwh))
}

/// A sensor's mean in each hour, in its own unit. For one that calls itself a total, it is the hour's last value.
pub async fn hourly_value(client: &mut Client, id: &str, span: Span) -> Result<Series<f64>, Error> {
    hourly(client, id, span, &["mean", "state"]).await
}

async fn hourly(client: &mut Client, id: &str, span: Span, figures: &[&str]) -> Result<Series<f64>, Error> {
    let command = json!({
        "type": "recorder/statistics_during_period", "statistic_ids": [id], "period": "hour", "types": figures,
        "start_time": span.start.to_rfc3339(), "end_time": span.end.to_rfc3339(), "units": {"energy": "kWh"},
    });
    let mut statistics: BTreeMap<String, Vec<Hour>> = client.ask(command).await?;
    let time = |milliseconds: f64| DateTime::from_timestamp_millis(milliseconds as i64);
    let point = |Hour { start, end, change, mean, state }| {
        Some(Point::new(Span::new(time(start)?, time(end)?), change.or(mean).or(state)?))
    };
    let points = statistics.remove(id).into_iter().flatten().filter_map(point);
    Ok(points.filter(|point| span.contains(point.start) && point.span().length().num_hours() == 1).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::homeassistant::api::mock::{Mock, TOKEN, failure};

    #[test]
    fn the_old_and_the_new_shape_of_the_grid_read_alike() {
        let old = json!({"energy_sources": [{
            "type": "grid", "power": [{"stat_rate": "sensor.grid"}],
            "flow_from": [
                {"stat_energy_from": "sensor.day", "entity_energy_price": "sensor.price", "number_energy_price": null},
                {"stat_energy_from": "meter:night", "entity_energy_price": null, "number_energy_price": 0.2},
            ],
            "flow_to": [{"stat_energy_to": "sensor.out", "number_energy_price": 0.07}],
        }]});
        let new = json!({"energy_sources": [
            {
                "type": "grid", "stat_energy_from": "sensor.day", "stat_energy_to": "sensor.out",
                "stat_rate": "sensor.grid", "entity_energy_price": "sensor.price", "number_energy_price_export": 0.07,
            },
            {"type": "grid", "stat_energy_from": "meter:night", "stat_energy_to": null, "number_energy_price": 0.2},
            {"type": "gas", "stat_energy_from": "sensor.gas"},
        ]});
        let expected = Dashboard {
            import: vec!["sensor.day".into(), "meter:night".into()],
            export: vec!["sensor.out".into()],
            grid_power: vec!["sensor.grid".into()],
            import_prices: vec![GridPrice::Entity("sensor.price".into()), GridPrice::Fixed(Price(0.2))],
            export_prices: vec![GridPrice::Fixed(Price(0.07))],
            ..Dashboard::default()
        };
        assert_eq!([Dashboard::read(&old), Dashboard::read(&new)], [expected.clone(), expected]);
    }

    #[test]
    fn a_battery_is_counted_in_total_or_by_direction() {
        let dashboard = Dashboard::read(&json!({"energy_sources": [
            {"type": "battery", "stat_energy_from": "a.out", "stat_energy_to": "a.in", "capacity": 5},
            {"type": "battery", "stat_energy_from_solar": "b.in", "stat_energy_to_home": "b.out", "capacity": 7.5},
        ]}));
        assert_eq!([dashboard.battery_in, dashboard.battery_out], [["a.in", "b.in"], ["a.out", "b.out"]]);
        assert_eq!(dashboard.battery_capacity, Some(Kwh(12.5)));
    }

    #[tokio::test]
    async fn a_dashboard_that_was_never_set_up_is_empty() {
        let mock = Mock::start(|_| vec![failure("not_found", "No prefs")]).await;
        let mut client = Client::connect(&mock.server(TOKEN)).await.unwrap();
        assert_eq!(Dashboard::fetch(&mut client).await, Ok(Dashboard::default()));
    }
}
