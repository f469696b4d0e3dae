//! The status in Prometheus's text format.

use crate::control::view::LoadView;
use crate::daemon::Status;
use crate::model::time::Time;
use crate::sources::Health;

/// A name, its help text and its value. A name that ends in `_total` is a counter.
type Metric<T> = (&'static str, &'static str, fn(&T) -> Option<f64>);

const HOME: &[Metric<Status>] = &[
    ("broker_connected", "1 while the broker is reached", |status| flag(status.broker_connected)),
    ("faults", "Faults shown now", |status| Some(status.home.faults.len() as f64)),
    ("import_price", "Price of a kWh bought now", |status| Some(status.home.import_price.0)),
    ("export_price", "Price of a kWh sold now", |status| Some(status.home.export_price.0)),
    ("price_estimated", "1 while the price is an estimate", |status| flag(status.home.price_estimated)),
    ("export_costs_money", "1 while feeding in costs money", |status| flag(status.home.export_costs_money)),
    ("grid_watts", "Grid power, import positive", |status| Some(status.home.grid_kw?.watts())),
    ("pv_watts", "Solar power", |status| Some(status.home.pv_kw?.watts())),
    ("battery_watts", "Charging positive", |status| Some(status.home.battery.as_ref()?.power_kw?.watts())),
    ("battery_charge_percent", "Battery charge", |status| Some(status.home.battery.as_ref()?.charge_percent?.0)),
    ("import_kwh_total", "Energy ever bought", |status| Some(status.home.lifetime.import_kwh.0)),
    ("export_kwh_total", "Energy ever sold", |status| Some(status.home.lifetime.export_kwh.0)),
    ("pv_kwh_total", "Solar energy ever made", |status| Some(status.home.lifetime.pv_kwh.0)),
    ("import_cost", "Money ever paid", |status| Some(status.home.lifetime.import_cost.0)),
    ("export_credit", "Money ever earned", |status| Some(status.home.lifetime.export_credit.0)),
    ("shifting_saving", "Money ever saved by timing", |status| Some(status.home.lifetime.shifting_saving.0)),
    ("solar_saving", "Money ever saved by the sun", |status| Some(status.home.lifetime.solar_saving.0)),
    ("plan_created_timestamp_seconds", "When the plan was made", |status| stamp(status.plan.as_ref()?.created)),
    ("plan_bill", "The plan's bill", |status| Some(status.plan.as_ref()?.bill.0)),
    ("plan_unscheduled_bill", "The same with no plan", |status| Some(status.plan.as_ref()?.unscheduled_bill.0)),
];

const LOAD: &[Metric<LoadView>] = &[
    ("load_running", "1 while the load works", |load| flag(load.running)),
    ("load_online", "1 while its device is online", |load| flag(load.online?)),
    ("load_watts", "Its power, measured or assumed", |load| Some(load.power_kw.watts())),
    ("load_next_start_timestamp_seconds", "Its next planned start", |load| stamp(load.next_start?)),
    ("load_charge_percent", "A car's charge", |load| Some(load.car.as_ref()?.charge_percent?.0)),
    ("load_temperature_celsius", "A tank's temperature", |load| Some(load.temperature_c?.0)),
];

const SOURCE: &[Metric<Health>] = &[
    ("source_up", "1 unless the last try failed", |source| flag(source.error.is_none())),
    ("source_last_success_timestamp_seconds", "Its last good reply", |source| stamp(source.last_success?)),
    ("source_data_until_timestamp_seconds", "The end of its data", |source| stamp(source.data_until?)),
];

pub fn render(status: &Status) -> String {
    let loads: Vec<_> = status
        .home
        .loads
        .iter()
        .map(|load| (labels(&[("load", load.id.as_str()), ("name", &load.name)]), load))
        .collect();
    let sources: Vec<_> = status
        .sources
        .iter()
        .enumerate()
        .map(|(index, source)| {
            // A role may have two sources of one kind, and their labels must differ.
            let rank = status.sources.iter().take(index).filter(|earlier| earlier.role == source.role).count();
            let role = serde_json::json!(source.role);
            (
                labels(&[
                    ("role", role.as_str().unwrap_or_default()),
                    ("source", source.name),
                    ("rank", &rank.to_string()),
                ]),
                source,
            )
        })
        .collect();
    let about = labels(&[("version", env!("CARGO_PKG_VERSION")), ("currency", &status.home.currency)]);
    [
        families(&[("info", "The version, and the currency of all money", |()| Some(1.0))], &[(about, &())]),
        families(HOME, &[(String::new(), status)]),
        families(LOAD, &loads),
        families(SOURCE, &sources),
    ]
    .concat()
}

/// A value that is not known has no line.
fn families<T>(metrics: &[Metric<T>], subjects: &[(String, &T)]) -> String {
    let mut text = String::new();
    for (name, help, value) in metrics {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        text += &format!("# HELP wattwhen_{name} {help}\n# TYPE wattwhen_{name} {kind}\n");
        let sample = |(labels, subject): &(String, &T)| Some(format!("wattwhen_{name}{labels} {}\n", value(subject)?));
        text.extend(subjects.iter().filter_map(sample));
    }
    text
}

fn labels(pairs: &[(&str, &str)]) -> String {
    let escape = |value: &str| value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    let pairs: Vec<_> = pairs.iter().map(|(name, value)| format!("{name}=\"{}\"", escape(value))).collect();
    format!("{{{}}}", pairs.join(","))
}

fn flag(holds: bool) -> Option<f64> {
    Some(f64::from(holds))
}

fn stamp(time: Time) -> Option<f64> {
    Some(time.timestamp() as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_break_out_of_its_label() {
        assert_eq!(labels(&[("name", "a\"} 1\nb\\")]), r#"{name="a\"} 1\nb\\"}"#);
    }
}
