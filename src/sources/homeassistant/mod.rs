//! Prices and the PV forecast that Home Assistant already has. Each round is one short connection.

mod integration;
mod sensor;
mod solar;

use std::time::Duration;

use chrono::TimeDelta;

pub use integration::{Integration, Provider};
pub use sensor::{Sensor, lists_prices, stated_unit};

use super::http::Harvest;
use super::reading::{Cause, Fault, Reading};
use super::service::{Query, Rhythm};
use crate::homeassistant::api::{Client, Error, Server};

const ROUND_LIMIT: Duration = Duration::from_secs(60);

/// Its `Debug` text names the cache. The address and the token are no part of it.
#[derive(Clone, Debug)]
pub enum Source {
    Integration(Integration),
    Sensor(Sensor),
    SolarForecast,
}

impl Source {
    pub(super) fn rhythm(&self) -> Rhythm {
        match self {
            Self::Integration(integration) => integration.rhythm(),
            Self::Sensor(sensor) => Rhythm::Every(sensor.every),
            Self::SolarForecast => Rhythm::Every(TimeDelta::minutes(30)),
        }
    }

    pub(super) async fn fetch(&self, server: Option<&Server>, query: &Query) -> Harvest {
        let mut readings = Vec::new();
        let outcome = tokio::time::timeout(ROUND_LIMIT, self.fetch_into(&mut readings, server, query)).await;
        let too_slow = || refused(format!("Home Assistant took over {} s; see its log", ROUND_LIMIT.as_secs()));
        Harvest { readings, fault: outcome.unwrap_or_else(|_| Err(too_slow())).err() }
    }

    async fn fetch_into(
        &self,
        readings: &mut Vec<Reading>,
        server: Option<&Server>,
        query: &Query,
    ) -> Result<(), Fault> {
        let server = server.ok_or_else(|| refused("add url and token under [homeassistant]"))?;
        let mut client = Client::connect(server).await?;
        match self {
            Self::Integration(integration) => integration.fetch_into(readings, &mut client, query).await,
            Self::Sensor(sensor) => sensor.fetch_into(readings, &mut client).await,
            Self::SolarForecast => solar::fetch_into(readings, &mut client, query).await,
        }
    }
}

fn refused(text: impl Into<String>) -> Fault {
    Fault::new(Cause::Refused, text)
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        let cause = match error {
            Error::Unreached(_) | Error::Starting => Cause::Unreached,
            Error::TokenRefused | Error::Failed { .. } => Cause::Refused,
            Error::Malformed(_) => Cause::Malformed,
        };
        Self::new(cause, error.to_string())
    }
}
