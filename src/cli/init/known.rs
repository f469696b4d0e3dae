//! The answers that Home Assistant gives, so that nobody is asked for them.

use super::script::{Answers, FROM_HOME_ASSISTANT};
use crate::finder::{Finder, Prices, Role};
use crate::model::currency::magnitude;

const PLACEHOLDER_EUROS: f64 = 0.3;
pub const PLACEHOLDER: &str =
    "PLACEHOLDER: this price is made up. Put in your own, or no plan or saving means anything";

#[derive(Default)]
pub struct Known {
    /// A flag overrules each. An empty one skips its question.
    pub answers: Answers,
    pub has_placeholder_price: bool,
    /// What the household should know about them.
    pub notes: Vec<String>,
}

impl Known {
    /// With nobody to ask, it also makes up what the file cannot do without.
    pub fn new(finder: &Finder, flags: &Answers, can_ask: bool) -> Self {
        let (mut known, installation) = (Self::default(), &finder.survey.installation);
        known.set("timezone", Some(&installation.time_zone).filter(|zone| !zone.is_empty()));
        known.set("currency", installation.currency.as_ref());
        known.add_prices(finder, flags, can_ask);
        known.add_solar(finder, flags, can_ask);
        known.set("battery-kwh", finder.battery_capacity());
        let has_battery = finder.offers.iter().any(|offer| offer.role == Role::Battery && offer.preset.is_some());
        known.set("battery", (!has_battery).then_some(""));
        known
    }

    fn set(&mut self, flag: &'static str, answer: Option<impl ToString>) {
        self.answers.extend(answer.map(|answer| (flag, answer.to_string())));
    }

    fn add_prices(&mut self, finder: &Finder, flags: &Answers, can_ask: bool) {
        let (source, price) = match finder.import_prices() {
            Ok(Prices::Fixed(price)) => ("flat".to_owned(), Some(price)),
            _ if flags.contains_key("price") || flags.contains_key("prices") => return,
            Ok(Prices::Entity(id)) => (format!("{FROM_HOME_ASSISTANT}{id}"), None),
            Ok(Prices::Integration(domain)) => (format!("{FROM_HOME_ASSISTANT}{domain}"), None),
            Err(_) if can_ask => return,
            Err(cause) => {
                let currency = flags.get("currency").or(self.answers.get("currency"));
                let per_euro = currency.and_then(|code| magnitude(&code.trim().to_uppercase())).unwrap_or(1.0);
                let price = (PLACEHOLDER_EUROS * per_euro * 100.0).round() / 100.0;
                self.has_placeholder_price = true;
                self.notes.push(format!(
                    "{cause}, so the price of {price} is a made-up placeholder. Put your own under [tariff.import]."
                ));
                ("flat".to_owned(), Some(price))
            }
        };
        if !self.has_placeholder_price && !flags.contains_key("price") && !flags.contains_key("prices") {
            self.notes.push(match price {
                Some(price) => format!(
                    "The fixed price of {price} is taken from the Energy dashboard. \
                     If yours changes with the hour, run init again with --prices."
                ),
                None => format!(
                    "The prices are taken from {}. Compare `wattwhen fetch` with your bill; \
                     add_per_kwh and vat_percent must add only what they lack.",
                    source.trim_start_matches(FROM_HOME_ASSISTANT)
                ),
            });
        }
        self.set("prices", Some(source));
        self.set("price", price);
    }

    fn add_solar(&mut self, finder: &Finder, flags: &Answers, can_ask: bool) {
        let dashboard = &finder.survey.dashboard;
        let has_forecast = dashboard.has_solar_forecast && !flags.contains_key("kwp");
        let is_flagged = ["kwp", "latitude", "solar-forecast"].iter().any(|flag| flags.contains_key(flag));
        let has_panels = !dashboard.pv.is_empty();
        if has_forecast || is_flagged || (has_panels && can_ask) {
            self.set("solar", Some("yes"));
        } else if has_panels && !flags.contains_key("solar") {
            let text = "The Energy dashboard has solar panels but no forecast, so plans leave the sun out. \
                Add a forecast there, or give --kwp, and run init again.";
            self.notes.push(text.to_owned());
        }
        self.set("solar-forecast", Some(if has_forecast { "homeassistant" } else { "" }));
        self.set("latitude", finder.place().map(|(latitude, _)| latitude));
        self.set("longitude", finder.place().map(|(_, longitude)| longitude));
        self.set("feed-in", finder.export_tariff().map(|_| ""));
    }
}
