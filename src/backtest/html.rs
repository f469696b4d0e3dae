//! A report as one HTML page that needs no other file and no script.

use std::fmt::{self, Display, Formatter};

use super::account::Figures;
use super::report::{Cells, Report, WAY_NAMES};
use super::track::QUARTERS_A_DAY;
use crate::chart::{Chart, Mark, Series, escape};

const STYLE: &str = "body{font:16px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:48rem;margin:2rem auto;\
    padding:0 1rem}table{border-collapse:collapse;width:100%;margin:1.5rem 0;display:block;overflow-x:auto}\
    td,th{padding:.25rem .75rem;text-align:right;border-bottom:1px solid #ddd}\
    th:first-child{text-align:left;font-weight:normal}svg{width:100%;height:auto;margin:.5rem 0}";
const METHOD: &str = "Prices, PV and base load are the home's own; the jobs are simulated, and the same in all four ways. \
    Unscheduled starts each job at once, with the battery idle. The timer gives each load its own cheapest hours. \
    wattwhen knew only what had been published or measured at the time. Hindsight is the planner given the true series.";

pub struct Page<'a>(pub &'a Report);

impl Display for Page<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let report = self.0;
        writeln!(out, r#"<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"/>"#)?;
        writeln!(out, r#"<meta name="viewport" content="width=device-width"/><title>wattwhen back-test</title>"#)?;
        writeln!(out, "<style>{STYLE}</style></head><body><h1>wattwhen back-test</h1>")?;
        writeln!(out, "<p><strong>{}</strong></p><p>{}</p>", escape(&report.headline()), escape(&report.scope()))?;
        table(out, &report.comparison())?;
        writeln!(out, "<p>{METHOD}</p>\n{}\n{}", savings_by_month(report), jobs_by_time_of_day(report))?;
        report.forecast_errors().iter().try_for_each(|cells| table(out, cells))?;
        for lines in
            [&report.input_lines(), &report.gap_lines(), &report.notes].into_iter().filter(|lines| !lines.is_empty())
        {
            writeln!(out, "<p>{}</p>", lines.iter().map(|line| escape(line)).collect::<Vec<_>>().join("<br/>"))?;
        }
        writeln!(out, "</body></html>")
    }
}

fn table(out: &mut Formatter<'_>, cells: &Cells) -> fmt::Result {
    writeln!(out, "<table>")?;
    for (index, row) in cells.iter().enumerate() {
        let cell = |(column, text): (usize, &String)| {
            let tag = if index == 0 || column == 0 { "th" } else { "td" };
            format!("<{tag}>{}</{tag}>", escape(text))
        };
        writeln!(out, "<tr>{}</tr>", row.iter().enumerate().map(cell).collect::<String>())?;
    }
    writeln!(out, "</table>")
}

fn each_way(report: &Report, mark: Mark, points: impl Fn(&Figures) -> Vec<(f64, f64)>) -> Vec<Series> {
    WAY_NAMES.into_iter().zip(report.ways.all()).map(|(name, way)| Series::new(name, mark, points(way))).collect()
}

fn savings_by_month(report: &Report) -> Chart {
    let unscheduled = &report.ways.unscheduled.months;
    let savings = |way: &Figures| {
        let saved = unscheduled.iter().zip(&way.months).map(|(plain, month)| (plain.bill - month.bill).0);
        saved.enumerate().map(|(index, saving)| (index as f64, saving)).collect()
    };
    Chart {
        title: "Saving in each month".to_owned(),
        y_label: report.currency.clone(),
        x_names: unscheduled.iter().map(|month| month.start.format("%b %Y").to_string()).collect(),
        series: each_way(report, Mark::Bar, savings),
        ..Chart::default()
    }
}

fn jobs_by_time_of_day(report: &Report) -> Chart {
    let powers = |way: &Figures| {
        let powers = way.jobs_by_time_of_day.iter().chain(way.jobs_by_time_of_day.last());
        powers.enumerate().map(|(index, power)| (24.0 * index as f64 / QUARTERS_A_DAY as f64, power.0)).collect()
    };
    Chart {
        title: "When the jobs run".to_owned(),
        x_label: "Hour of the day".to_owned(),
        y_label: "Mean kW".to_owned(),
        series: each_way(report, Mark::Step, powers),
        ..Chart::default()
    }
}
