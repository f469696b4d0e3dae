//! A report as a table for people, or as CSV for spreadsheets.

use super::report::{Grouping, LedgerReport};
use super::totals::Totals;

type Column = (&'static str, fn(&Totals) -> Option<f64>);

const CSV_COLUMNS: [Column; 14] = [
    ("import_kwh", |totals| Some(totals.import_kwh.0)),
    ("export_kwh", |totals| Some(totals.export_kwh.0)),
    ("pv_kwh", |totals| Some(totals.pv_kwh.0)),
    ("self_consumed_kwh", |totals| Some(totals.self_consumed_kwh.0)),
    ("self_consumption_ratio", |totals| totals.self_consumption_ratio),
    ("loads_kwh", |totals| Some(totals.loads_kwh.0)),
    ("battery_kwh", |totals| Some(totals.battery_kwh.0)),
    ("import_cost", |totals| Some(totals.import_cost.0)),
    ("export_credit", |totals| Some(totals.export_credit.0)),
    ("net_cost", |totals| Some(totals.net_cost.0)),
    ("shifting_saving", |totals| Some(totals.shifting_saving.0)),
    ("solar_saving", |totals| Some(totals.solar_saving.0)),
    ("spread_slots", |totals| Some(totals.spread_slots.into())),
    ("estimated_slots", |totals| Some(totals.estimated_slots.into())),
];

const HEADINGS: [&str; 10] =
    ["", "Import", "Export", "PV", "Self-use", "Cost", "Feed-in", "Net cost", "Saved by", "Saved by"];

impl LedgerReport {
    /// One line per period, unrounded and with no total, so that a column can be summed.
    /// No cell holds a user's text, so none needs quoting.
    pub fn csv(&self) -> String {
        let price_names: &[&str] = if self.by == Grouping::Slot { &["import_price", "export_price"] } else { &[] };
        let header = [&["period"], CSV_COLUMNS.map(|(name, _)| name).as_slice(), price_names].concat().join(",");
        let lines = self.periods.iter().map(|period| {
            let prices = period.import_price.into_iter().chain(period.export_price).map(|price| Some(price.0));
            let numbers = CSV_COLUMNS.iter().map(|(_, value)| value(&period.totals)).chain(prices);
            let cells: Vec<_> =
                numbers.map(|number| number.map(|number| number.to_string()).unwrap_or_default()).collect();
            format!("{},{}", period.period, cells.join(","))
        });
        [header].into_iter().chain(lines).collect::<Vec<_>>().join("\n")
    }

    pub fn table(&self) -> String {
        let money = self.currency.as_str();
        let units = ["", "kWh", "kWh", "kWh", "of PV", money, money, money, "shifting", "solar"];
        let mut lines = Vec::from([HEADINGS, units].map(|cells| (cells.map(str::to_owned), String::new())));
        let periods = self.periods.iter().map(|period| (period.period.as_str(), &period.totals));
        lines.extend(
            periods.chain([("Total", &self.total)]).map(|(name, totals)| (self.cells(name, totals), marks(totals))),
        );
        let widths: [usize; 10] =
            std::array::from_fn(|column| lines.iter().map(|(cells, _)| cells[column].len()).max().unwrap_or(0));
        let mut text: Vec<_> = lines.iter().map(|(cells, marks)| align(cells, widths) + marks).collect();
        if self.total.spread_slots > 0 {
            text.push("~ some energy was spread or is missing, as a meter was silent, reset or jumped".to_owned());
        }
        if self.total.estimated_slots > 0 {
            text.push("* some prices are estimates".to_owned());
        }
        text.join("\n")
    }

    fn cells(&self, name: &str, totals: &Totals) -> [String; 10] {
        let places = if self.by == Grouping::Slot { 3 } else { 2 };
        [
            name.to_owned(),
            rounded(totals.import_kwh.0, places),
            rounded(totals.export_kwh.0, places),
            rounded(totals.pv_kwh.0, places),
            totals.self_consumption_ratio.map_or("-".to_owned(), |ratio| format!("{:.0} %", ratio * 100.0)),
            rounded(totals.import_cost.0, places),
            rounded(totals.export_credit.0, places),
            rounded(totals.net_cost.0, places),
            rounded(totals.shifting_saving.0, places),
            rounded(totals.solar_saving.0, places),
        ]
    }
}

/// Never shows a minus before a zero.
fn rounded(number: f64, places: usize) -> String {
    let scale = 10_f64.powi(places as i32);
    format!("{:.places$}", (number * scale).round() / scale + 0.0)
}

fn marks(totals: &Totals) -> String {
    [(totals.spread_slots, " ~"), (totals.estimated_slots, " *")]
        .into_iter()
        .filter_map(|(count, mark)| (count > 0).then_some(mark))
        .collect()
}

fn align([name, numbers @ ..]: &[String; 10], [name_width, widths @ ..]: [usize; 10]) -> String {
    numbers
        .iter()
        .zip(widths)
        .fold(format!("{name:name_width$}"), |line, (cell, width)| format!("{line}  {cell:>width$}"))
}
