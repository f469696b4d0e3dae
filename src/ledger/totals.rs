//! Rows added up.

use serde::{Deserialize, Serialize};

use super::row::{Picos, Row, energy, money, worth};
use crate::model::units::{Kwh, Money};

/// Exact sums over rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Sums {
    import_wh: i64,
    export_wh: i64,
    pv_wh: i64,
    /// PV in the rows in which the grid meter shows where it went.
    traced_pv_wh: i64,
    self_consumed_wh: i64,
    loads_wh: i64,
    battery_wh: i64,
    #[serde(with = "as_text")]
    import_cost: Picos,
    #[serde(with = "as_text")]
    export_credit: Picos,
    #[serde(with = "as_text")]
    shifting_saving: Picos,
    #[serde(with = "as_text")]
    solar_saving: Picos,
    spread_slots: u32,
    estimated_slots: u32,
}

/// Not every reader of JSON takes numbers beyond 64 bits.
mod as_text {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(number: &i128, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(number)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<i128, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(D::Error::custom)
    }
}

impl Sums {
    pub fn with(mut self, row: &Row) -> Self {
        self.import_wh += row.import_wh;
        self.export_wh += row.export_wh;
        self.pv_wh += row.pv_wh;
        self.traced_pv_wh += if row.knows_grid() { row.pv_wh } else { 0 };
        self.self_consumed_wh += row.self_consumed_wh();
        self.loads_wh += row.loads_wh;
        self.battery_wh += row.battery_wh;
        self.import_cost += worth(row.import_wh, row.import_price.price);
        self.export_credit += worth(row.export_wh, row.export_price.price);
        self.shifting_saving += row.shifting_saving();
        self.solar_saving += row.solar_saving();
        self.spread_slots += u32::from(row.spread);
        self.estimated_slots += u32::from(
            (row.import_price.estimated && row.import_wh + row.loads_wh > 0)
                || (row.export_price.estimated && row.export_wh > 0),
        );
        self
    }
}

/// The energy and money of some period.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Totals {
    pub import_kwh: Kwh,
    pub export_kwh: Kwh,
    pub pv_kwh: Kwh,
    pub self_consumed_kwh: Kwh,
    /// The share of the PV energy that stayed in the home, from 0 to 1.
    pub self_consumption_ratio: Option<f64>,
    pub loads_kwh: Kwh,
    /// Charging less discharging.
    pub battery_kwh: Kwh,
    pub import_cost: Money,
    pub export_credit: Money,
    pub net_cost: Money,
    pub shifting_saving: Money,
    pub solar_saving: Money,
    pub spread_slots: u32,
    pub estimated_slots: u32,
}

impl From<Sums> for Totals {
    fn from(sums: Sums) -> Self {
        Self {
            import_kwh: energy(sums.import_wh),
            export_kwh: energy(sums.export_wh),
            pv_kwh: energy(sums.pv_wh),
            self_consumed_kwh: energy(sums.self_consumed_wh),
            self_consumption_ratio: (sums.traced_pv_wh > 0)
                .then(|| sums.self_consumed_wh as f64 / sums.traced_pv_wh as f64),
            loads_kwh: energy(sums.loads_wh),
            battery_kwh: energy(sums.battery_wh),
            import_cost: money(sums.import_cost),
            export_credit: money(sums.export_credit),
            net_cost: money(sums.import_cost - sums.export_credit),
            shifting_saving: money(sums.shifting_saving),
            solar_saving: money(sums.solar_saving),
            spread_slots: sums.spread_slots,
            estimated_slots: sums.estimated_slots,
        }
    }
}
