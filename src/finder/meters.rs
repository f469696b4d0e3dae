//! The meters and the battery's sensors, from the Energy dashboard.

use super::block::{present, sensors};
use super::{Block, Finder, Keys, only};
use crate::text::excerpt;

impl Finder {
    /// `[meter.grid]` and `[meter.pv]`, where the dashboard has an entity for them. The remarks say what to check.
    pub fn meters(&self) -> Vec<Block> {
        let dashboard = &self.survey.dashboard;
        let grid = [("import_energy", &dashboard.import), ("export_energy", &dashboard.export)];
        // The power of one inverter in two would pass for all of it.
        let pv_power = if dashboard.pv_power.len() < dashboard.pv.len() { &[][..] } else { &dashboard.pv_power };
        let meters = [
            self.meter("meter.grid", &dashboard.grid_power, &grid, "while you buy from the grid"),
            self.meter("meter.pv", pv_power, &[("energy", &dashboard.pv)], "in sunshine"),
        ];
        meters.into_iter().filter(|meter| !meter.keys.is_empty()).collect()
    }

    fn meter(&self, table: &str, power: &[String], counters: &[(&'static str, &Vec<String>)], when: &str) -> Block {
        let mut remarks = Vec::new();
        let mut power = self.all_entities(power);
        if power.is_empty() {
            power = self.power_beside(&counters.iter().flat_map(|(_, ids)| *ids).collect::<Vec<_>>());
            remarks.push(match power.join(" + ") {
                ids if ids.is_empty() => format!(
                    "The Energy dashboard names no power sensor for [{table}]; \
                     add yours, like power = {{ entity = \"sensor.…\" }}."
                ),
                ids => format!(
                    "{ids} is on the counter's device. Check with `wattwhen doctor` that it is positive {when}; \
                     if not, add invert = true."
                ),
            });
        }
        let mut keys = vec![("power", sensors(&power, &Keys::new()))];
        for (key, ids) in counters {
            keys.push((key, sensors(&self.all_entities(ids), &Keys::new())));
            let lacking = ids.iter().filter(|id| self.state(id).is_none());
            remarks.extend(lacking.map(|id| format!("{key} is left out: {} is no sensor to read.", excerpt(id))));
        }
        Block { remarks, table: table.to_owned(), keys: present(keys) }
    }

    /// Empty unless each is an entity, since part of a sum is wrong.
    fn all_entities<'a>(&self, ids: &'a [String]) -> Vec<&'a str> {
        let entities = ids.iter().map(|id| self.state(id).map(|_| id.as_str()));
        entities.collect::<Option<_>>().unwrap_or_default()
    }

    /// The power sensors that go with one meter's counters. Empty if any is in doubt.
    fn power_beside(&self, counters: &[&String]) -> Vec<&str> {
        let of_counter = |counter: &&String| {
            let (powers, device) = (self.power_sensors_beside(counter), self.device_of(counter));
            // Beside a grid counter, the namesake would show only one direction.
            let namesake = self.survey.dashboard.pv.contains(counter).then(|| counter.replace("energy", "power"));
            let counts_more = self.counters().any(|it| !counters.contains(&it) && self.device_of(it) == device);
            let named = powers.iter().copied().find(|power| namesake.as_deref() == Some(power));
            named.or(only(powers).filter(|_| !counts_more))
        };
        let mut powers: Vec<_> = counters.iter().map(of_counter).collect::<Option<_>>().unwrap_or_default();
        powers.sort_unstable();
        powers.dedup();
        powers
    }

    /// Those of the grid, the panels and the battery.
    pub(super) fn counters(&self) -> impl Iterator<Item = &String> {
        let it = &self.survey.dashboard;
        [&it.import, &it.export, &it.pv, &it.battery_in, &it.battery_out].into_iter().flatten()
    }

    /// In kWh.
    pub fn battery_capacity(&self) -> Option<f64> {
        let dashboard = &self.survey.dashboard;
        let of_entity = |id: &String| {
            let state = self.state(id)?;
            let (_, per_kwh) = [("kWh", 1.0), ("Wh", 1000.0)].into_iter().find(|it| state.unit() == Some(it.0))?;
            Some(state.value.parse::<f64>().ok()? / per_kwh)
        };
        let of_entities: Option<f64> = dashboard.battery_capacity_entities.iter().map(of_entity).sum();
        Some(of_entities? + dashboard.battery_capacity.unwrap_or_default().0).filter(|it| (0.5..=300.0).contains(it))
    }

    /// `soc` and `power` of the dashboard's battery. None if it has none.
    pub(super) fn battery_sensors(&self) -> Option<Keys> {
        let dashboard = &self.survey.dashboard;
        let counter = dashboard.battery_in.iter().chain(&dashboard.battery_out).next()?;
        let levels = self.beside(counter, "sensor", |_, state| state.text("device_class") == Some("battery"));
        let charge = only(self.all_entities(&dashboard.battery_charge)).or(only(levels));
        Some(present([
            ("soc", sensors(&[charge.unwrap_or("sensor.your_battery_level")], &Keys::new())),
            // The dashboard counts discharge as positive.
            ("power", sensors(&self.all_entities(&dashboard.battery_power), &vec![("invert", true.into())])),
        ]))
    }
}
