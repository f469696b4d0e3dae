//! Prices from the actions of Home Assistant's own integrations.

use chrono::{NaiveDate, TimeDelta, Timelike};
use serde::Deserialize;
use serde_json::{Value, json};

use super::refused;
use crate::homeassistant::api::{Client, Error};
use crate::model::calendar::local_date;
use crate::model::series::Point;
use crate::model::tariff::Direction;
use crate::sources::json;
use crate::sources::mapping::{Mapping, Preset, preset};
use crate::sources::measure::Measure;
use crate::sources::reading::{Fault, Reading, stamp};
use crate::sources::service::{MARKET_ZONE, Query, Rhythm};
use crate::text::excerpt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Provider {
    NordPool,
    Tibber,
    EnergyZero,
    EasyEnergy,
    Amber,
}

impl Provider {
    pub const ALL: [Self; 5] = [Self::NordPool, Self::Tibber, Self::EnergyZero, Self::EasyEnergy, Self::Amber];

    /// The integration's name in Home Assistant.
    pub fn domain(self) -> &'static str {
        match self {
            Self::NordPool => "nordpool",
            Self::Tibber => "tibber",
            Self::EnergyZero => "energyzero",
            Self::EasyEnergy => "easyenergy",
            Self::Amber => "amberelectric",
        }
    }

    fn layout(self) -> Preset {
        match self {
            Self::NordPool => Preset { measure: Measure::PerMwh, ..preset(&[], "start", Some("end"), "price") },
            Self::Tibber => preset(&[], "start_time", None, "price"),
            Self::EnergyZero | Self::EasyEnergy => preset(&["prices"], "timestamp", None, "price"),
            // Home Assistant has already turned feed-in into what it earns.
            Self::Amber => preset(&["forecasts"], "start_time", Some("end_time"), "per_kwh"),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Integration {
    pub provider: Provider,
    pub direction: Direction,
    /// The title or id of one of several entries.
    pub entry: Option<String>,
    /// Nord Pool's area, or Tibber's home.
    pub place: Option<String>,
    pub currency: String,
}

#[derive(Deserialize)]
struct ConfigEntry {
    entry_id: String,
    title: String,
    state: String,
}

#[derive(Deserialize)]
struct Outcome {
    response: Value,
}

/// The fields that ask for quarter-hours. Older releases refuse them.
const FINE_STEPS: [&str; 2] = ["interval", "granularity"];

impl Integration {
    pub(super) fn rhythm(&self) -> Rhythm {
        if self.provider == Provider::Amber { Rhythm::Every(TimeDelta::minutes(5)) } else { Rhythm::day_ahead(13) }
    }

    pub(super) async fn fetch_into(
        &self,
        readings: &mut Vec<Reading>,
        client: &mut Client,
        query: &Query,
    ) -> Result<(), Fault> {
        let entry = self.find_entry(client).await?;
        let today = local_date(MARKET_ZONE, query.now);
        let gives_all_at_once = matches!(self.provider, Provider::Tibber | Provider::Amber);
        for day in query.market_days().take(if gives_all_at_once { 1 } else { usize::MAX }) {
            let (action, data) = self.action(&entry, day, query);
            match self.call(client, action, data).await {
                Ok(response) => readings.push(self.read(&response, query)?),
                // The Dutch integrations answer with an error until the day is published.
                Err(Error::Failed { .. }) if day > today => {}
                Err(Error::Failed { code, .. }) if code == "not_found" => {
                    let action = format!("{}.{action}", self.provider.domain());
                    return Err(refused(format!("Home Assistant has no action {action}; update it, or set entity")));
                }
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    async fn find_entry(&self, client: &mut Client) -> Result<String, Fault> {
        let domain = self.provider.domain();
        let mut entries: Vec<ConfigEntry> = client.ask(json!({"type": "config_entries/get", "domain": domain})).await?;
        if entries.is_empty() {
            return Err(refused(format!(
                "Home Assistant has no {domain} integration; add it under Devices & services"
            )));
        }
        // An entry that is switched off, or was only discovered, is nothing to choose from.
        if self.entry.is_none() && entries.iter().any(|entry| entry.state != "not_loaded") {
            entries.retain(|entry| entry.state != "not_loaded");
        }
        let by_id = entries.iter().find(|entry| self.entry.as_ref() == Some(&entry.entry_id));
        let by_title = || choose(entries.iter().map(|it| (it.title.as_str(), it)), self.entry.as_deref(), "entry");
        match by_id.map_or_else(by_title, Ok)? {
            entry if entry.state == "loaded" => Ok(entry.entry_id.clone()),
            _ => Err(refused(format!("Home Assistant's {domain} integration is not running; see Devices & services"))),
        }
    }

    fn action(&self, entry: &str, day: NaiveDate, query: &Query) -> (&'static str, Value) {
        let dutch_day = |mut data: Value| {
            (data["config_entry"], data["start"], data["end"]) = (entry.into(), json!(day), json!(day));
            data
        };
        match (self.provider, self.direction) {
            (Provider::NordPool, _) => {
                // The reply names no currency, so one is asked for.
                let mut data = json!({"config_entry": entry, "date": day, "currency": self.currency});
                self.place.iter().for_each(|area| data["areas"] = json!([area]));
                ("get_prices_for_date", data)
            }
            (Provider::Tibber, _) => {
                ("get_prices", json!({"start": stamp(query.span.start), "end": stamp(query.span.end)}))
            }
            (Provider::EnergyZero, _) => {
                ("get_energy_prices", dutch_day(json!({"incl_vat": false, "interval": "quarter"})))
            }
            (Provider::EasyEnergy, Direction::Import) => {
                ("get_energy_usage_prices", dutch_day(json!({"incl_vat": false, "granularity": "quarter"})))
            }
            (Provider::EasyEnergy, Direction::Export) => {
                ("get_energy_return_prices", dutch_day(json!({"granularity": "quarter"})))
            }
            (Provider::Amber, direction) => {
                let channel = if direction == Direction::Import { "general" } else { "feed_in" };
                ("get_forecasts", json!({"config_entry_id": entry, "channel_type": channel}))
            }
        }
    }

    async fn call(&self, client: &mut Client, action: &str, mut data: Value) -> Result<Value, Error> {
        loop {
            let command = json!({
                "type": "call_service", "domain": self.provider.domain(), "service": action,
                "service_data": data, "return_response": true,
            });
            let mut ask_for_hours = || FINE_STEPS.iter().find_map(|key| data.as_object_mut()?.remove(*key)).is_some();
            match client.ask::<Outcome>(command).await {
                Err(Error::Failed { code, .. }) if code == "invalid_format" && ask_for_hours() => {}
                outcome => return outcome.map(|outcome| outcome.response),
            }
        }
    }

    fn read(&self, response: &Value, query: &Query) -> Result<Reading, Fault> {
        let rows = match self.provider {
            Provider::NordPool => self.of_place(response, "area")?,
            Provider::Tibber => self.of_place(&response["prices"], "home")?,
            _ => response,
        };
        let mut reading = Mapping::of(&self.provider.layout(), &self.currency, query.zone).read_document(rows)?;
        // Amber's intervals start a second late, which would leave a gap before each.
        let on_the_minute =
            |point: &Point<_>| Point { start: point.start.with_second(0).unwrap_or(point.start), ..*point };
        reading.series = reading.series.points().iter().map(on_the_minute).collect();
        Ok(reading)
    }

    fn of_place<'a>(&self, places: &'a Value, key: &str) -> Result<&'a Value, Fault> {
        let named = places.as_object().ok_or_else(|| json::wrong("response", places, "prices by place"))?;
        choose(named.iter().map(|(name, rows)| (name.as_str(), rows)), self.place.as_deref(), key)
    }
}

/// The option that is `wanted`, or the only one. `key` is the setting that chooses.
fn choose<'a, T: Copy>(
    options: impl Iterator<Item = (&'a str, T)>,
    wanted: Option<&str>,
    key: &str,
) -> Result<T, Fault> {
    let options: Vec<_> = options.collect();
    let is_wanted = |name: &str| wanted.is_none_or(|wanted| name.trim().to_lowercase() == wanted.trim().to_lowercase());
    let names = || options.iter().map(|(name, _)| format!("\"{}\"", excerpt(name))).collect::<Vec<_>>().join(", ");
    match options.iter().filter(|(name, _)| is_wanted(name)).collect::<Vec<_>>()[..] {
        [(_, only)] => Ok(*only),
        _ if options.is_empty() => Err(refused(format!("the integration has no {key} with prices; check it there"))),
        [] => Err(refused(format!("Home Assistant has no such {key}; set {key} to one of: {}", names()))),
        _ => Err(refused(format!("Home Assistant has more than one {key}; set {key} to one of: {}", names()))),
    }
}
