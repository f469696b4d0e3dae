//! Where Home Assistant has its prices.

use super::block::present;
use super::{Block, Finder, only};
use crate::homeassistant::api::GridPrice;
use crate::model::currency::highest_price;
use crate::sources::Measure;
use crate::sources::homeassistant::{Provider, lists_prices, stated_unit};
use crate::text::excerpt;

#[derive(Clone, Debug, PartialEq)]
pub enum Prices {
    Fixed(f64),
    Entity(String),
    Integration(&'static str),
}

impl Finder {
    /// The dashboard's own price comes first. The error says why there is none.
    pub fn import_prices(&self) -> Result<Prices, String> {
        let on_dashboard = &self.survey.dashboard.import_prices;
        self.of_dashboard(on_dashboard).or_else(|cause| {
            let is_fixed = on_dashboard.iter().any(|price| matches!(price, GridPrice::Fixed(_)));
            self.only_source().filter(|_| !is_fixed).ok_or(cause)
        })
    }

    /// `[tariff.export]`, from the dashboard alone.
    pub fn export_tariff(&self) -> Option<Block> {
        let (source, key, value) = match self.of_dashboard(&self.survey.dashboard.export_prices).ok()? {
            Prices::Fixed(price) => ("flat", "price", price.into()),
            Prices::Entity(id) => ("homeassistant", "entity", id.into()),
            Prices::Integration(domain) => ("homeassistant", "integration", domain.into()),
        };
        let keys = present([("source", Some(source.into())), (key, Some(value))]);
        Some(Block { remarks: Vec::new(), table: "tariff.export".to_owned(), keys })
    }

    fn of_dashboard(&self, prices: &[GridPrice]) -> Result<Prices, String> {
        let highest = highest_price(self.survey.installation.currency.as_deref().unwrap_or("EUR")).0;
        match prices.first() {
            None => Err("Home Assistant's Energy dashboard has no price".to_owned()),
            Some(first) if prices.iter().any(|price| price != first) => {
                Err("The Energy dashboard has several prices, but not their hours".to_owned())
            }
            Some(GridPrice::Fixed(price)) if price.0.abs() <= highest => Ok(Prices::Fixed(price.0)),
            Some(GridPrice::Fixed(price)) => Err(format!("The Energy dashboard's {} is no price of a kWh", price.0)),
            Some(GridPrice::Entity(id)) if self.state(id).is_some_and(lists_prices) => Ok(Prices::Entity(id.clone())),
            Some(GridPrice::Entity(id)) => (self.entry(id).and_then(|entry| self.integration(&entry.platform)))
                .or_else(|| self.typed_price(id).filter(|price| price.abs() <= highest).map(Prices::Fixed))
                .ok_or_else(|| format!("The Energy dashboard's {} lists no prices for the coming hours", excerpt(id))),
        }
    }

    /// Many keep a fixed price in a number that they set by hand.
    fn typed_price(&self, id: &str) -> Option<f64> {
        let state = self.state(id).filter(|_| id.starts_with("input_number."))?;
        let price: f64 = state.value.parse().ok()?;
        match stated_unit(state.unit()).ok()?.0 {
            Measure::PerKwh => Some(price),
            Measure::CentsPerKwh => Some(price / 100.0),
            _ => None,
        }
    }

    /// The one sensor that lists prices, or with no such sensor the one price integration.
    fn only_source(&self) -> Option<Prices> {
        let listing = self.survey.states.iter().filter(|(id, state)| lists_prices(state) && self.state(id).is_some());
        match listing.collect::<Vec<_>>()[..] {
            [] => only(Provider::ALL.iter().filter_map(|provider| self.integration(provider.domain()))),
            [(id, _)] => Some(Prices::Entity(id.to_owned())),
            _ => None,
        }
    }

    /// Older releases have some of these integrations, but no action that gives their prices.
    fn integration(&self, platform: &str) -> Option<Prices> {
        let domain = Provider::ALL.map(Provider::domain).into_iter().find(|domain| *domain == platform)?;
        let is_set_up = self.survey.registry.entries.iter().any(|entry| entry.platform == domain);
        let actions = &self.survey.actions;
        let gives_prices =
            actions.is_empty() || actions.iter().any(|action| action.starts_with(&format!("{domain}.get_")));
        (is_set_up && gives_prices).then_some(Prices::Integration(domain))
    }
}
