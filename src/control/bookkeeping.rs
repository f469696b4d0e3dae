//! Feeding the ledger and the forecasts, and saying when to store.

use chrono::TimeDelta;

use super::Controller;
use super::appliance::Delivery;
use super::event::Action;
use super::settings::Settings;
use super::state::{Checkpoint, State};
use crate::forecast::{ForecastState, Forecaster, Observation};
use crate::ledger::LedgerSettings;
use crate::model::device::{LoadId, Reading, Subject};
use crate::model::tariff::{Direction, Market, Quote};
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::{Kw, Price};

/// The forecasts are large and lose little in this long, so they are stored this seldom.
const FORECAST_SAVE_SECONDS: i64 = 6 * 3600;

#[derive(Clone, Copy, Debug, Default)]
pub struct Unsaved {
    pub state: bool,
    pub market: bool,
    pub forecast: bool,
    /// No save follows this one.
    pub is_last: bool,
}

pub fn forecaster(settings: &Settings, state: ForecastState) -> Forecaster {
    Forecaster::new(settings.zone, settings.pv.clone(), settings.base_load.clone()).with_state(state)
}

pub fn ledger_settings(settings: &Settings) -> LedgerSettings {
    let loads: Kw = settings.loads.iter().map(|load| load.highest_power()).sum();
    LedgerSettings {
        zone: settings.zone,
        metering: settings.metering,
        has_pv: settings.pv.is_some(),
        max_power: (settings.fuse.import_limit.unwrap_or_default().max(loads) * 2.0).max(Kw(100.0)),
        power_expiry: settings.reading_life,
        capacity: settings.tariffs.capacity,
        battery: settings.battery,
    }
}

pub fn quotes<'a>(settings: &'a Settings, market: &'a Market) -> impl Fn(Span) -> (Quote, Quote) + 'a {
    |span| [Direction::Import, Direction::Export].map(|side| settings.tariffs.quote(market, side, span)).into()
}

impl Controller {
    /// Whether an `Event::History` would teach it anything.
    pub fn lacks_history(&self) -> bool {
        self.forecaster.lacks_history()
    }

    pub(super) fn learn_history(&mut self, history: &[Observation]) {
        self.forecaster.learn_history(history);
        self.replanning.edition += 1;
        self.unsaved = Unsaved { state: true, forecast: true, ..self.unsaved };
    }

    pub(super) fn book_delivery(&mut self, load: &LoadId, delivery: Option<Delivery>) {
        // In a dry run the work is only imagined.
        if let Some(used) = delivery.filter(|_| !self.settings.dry_run) {
            let tally = self.ledger.tallies_mut().of_load_mut(load);
            tally.add(used.energy);
            self.unsaved.state |= tally.needs_a_save();
            self.ledger.deliver(used.actual, used.unscheduled, used.energy, &quotes(&self.settings, &self.market));
        }
    }

    pub(super) fn book(&mut self, subject: &Subject, reading: Reading, now: Time) {
        self.unsaved.state |= self.ledger.observe(now, subject, reading, &quotes(&self.settings, &self.market));
    }

    pub(super) fn reprice(&mut self) {
        self.ledger.reprice(&quotes(&self.settings, &self.market));
    }

    pub(super) fn close_rows(&mut self, now: Time) {
        for row in self.ledger.advance(now, &quotes(&self.settings, &self.market)) {
            self.unsaved.forecast |= row.start.timestamp() % FORECAST_SAVE_SECONDS == 0;
            // Production that may have been curtailed says nothing about the sun.
            let curtailed = row.export_price.price < Price::ZERO && row.export_wh < 50 && row.pv_wh > 0;
            if let Some(seen) =
                Observation::if_complete(row.span(), row.grid_less_loads(), row.pv()).filter(|_| !curtailed)
            {
                self.forecaster.learn(seen);
            }
        }
    }

    /// An idle load gets no room, so that a crash adds nothing to its total.
    fn let_tallies_rise(&mut self, until_next_save: TimeDelta) {
        let tallies = self.ledger.tallies_mut();
        for base in self.appliances.iter().map(|appliance| &appliance.base) {
            let most = if base.order.runs() { base.load.highest_power().max(base.draw) } else { base.draw };
            tallies.of_load_mut(&base.load.id).allow(most * until_next_save);
        }
        if let Some(battery) = &self.battery {
            // Left to itself, it may exceed the configured power.
            let power = battery.power.get().unwrap_or_default();
            tallies.charged.allow(battery.settings.max_charge.max(power) * until_next_save);
            tallies.discharged.allow(battery.settings.max_discharge.max(-power) * until_next_save);
        }
    }

    /// Puts a checkpoint before all other actions, if one is due.
    pub(super) fn save(&mut self, now: Time, actions: &mut Vec<Action>) {
        let loads = self.appliances.iter_mut().map(|appliance| &mut appliance.base.is_unsaved);
        for is_unsaved in loads.chain(self.battery.as_mut().map(|battery| &mut battery.is_unsaved)) {
            self.unsaved.state |= std::mem::take(is_unsaved);
        }
        let totals = [self.ledger.tallies().charged, self.ledger.tallies().discharged];
        self.unsaved.state |= self.battery.is_some() && totals.iter().any(|tally| tally.needs_a_save());
        if !self.unsaved.state {
            return;
        }
        let unsaved = std::mem::take(&mut self.unsaved);
        self.let_tallies_rise(if unsaved.is_last { now } else { SlotLength::Quarter.slot_at(now).end } - now);
        let loads = self.appliances.iter().map(|appliance| (appliance.base.load.id.clone(), appliance.to_store()));
        let checkpoint = Checkpoint {
            state: State {
                saved_at: Some(now),
                loads: loads.collect(),
                battery: self.battery.as_ref().map(|battery| battery.record.clone()).unwrap_or_default(),
                meter_jitters: self.house.meter_jitters,
                ledger: self.ledger.state().clone(),
            },
            rows: self.ledger.take_changed(),
            market: unsaved.market.then(|| self.market.clone()),
            forecast: unsaved.forecast.then(|| self.forecaster.state().clone()),
        };
        actions.insert(0, Action::Save(Box::new(checkpoint)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;
    use crate::control::{Event, Recalled};
    use crate::model::time::at;

    /// In four hours, of a battery that is configured with 1 kW.
    fn saves(power: Kw) -> usize {
        let config = Config::example(
            "[homeassistant]\nurl = 'ha'\ntoken = 't'\n[battery]\ncapacity_kwh = 30\nmax_charge_kw = 1\n\
             device = { type = 'homeassistant', preset = 'huawei' }\npower.entity = 'sensor.power'",
        );
        let start = at("2026-06-01T08:00:00Z");
        let mut controller = Controller::new(config.settings(), Recalled::default(), start);
        let actions = (0..4 * 720).flat_map(|step| {
            let readings = vec![(Subject::Battery, Reading::Power(power))];
            controller.handle(start + TimeDelta::seconds(5 * step), Event::Readings { readings, retained: false })
        });
        actions.filter(|action| matches!(action, Action::Save(_))).count()
    }

    #[test]
    fn a_battery_that_is_stronger_than_configured_causes_no_more_saves() {
        let [usual, charging, discharging] = [0.9, 5.0, -5.0].map(|power| saves(Kw(power)));
        assert!(charging.max(discharging) <= usual + 1, "{usual}, {charging}, {discharging}");
    }
}
