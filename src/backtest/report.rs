//! The result of a back-test, as JSON and as a table for people.

use std::fmt;

use chrono_tz::Tz;
use serde::Serialize;

use super::Study;
use super::account::Figures;
use super::history::Gap;
use super::provenance::Provenance;
use super::replay::Replay;
use super::track::QUARTERS_A_DAY;
use crate::forecast::{Accuracy, Score};
use crate::model::time::{Span, Time};
use crate::model::units::{Money, Percent, in_hours};

const GAPS_SHOWN: usize = 5;
/// Below this, a share of the saving would be a share of rounding.
const LEAST_SAVING: Money = Money(0.005);
pub const WAY_NAMES: [&str; 4] = ["Unscheduled", "Timer", "wattwhen", "Hindsight"];

#[derive(Clone, Debug, Serialize)]
pub struct Report {
    pub bill: Money,
    pub unscheduled_bill: Money,
    pub timer_bill: Money,
    pub hindsight_bill: Money,
    /// wattwhen's saving over that of hindsight; none where there is nothing to save.
    pub share_of_hindsight_percent: Option<Percent>,
    pub jobs: u32,
    pub missed_jobs: u32,
    pub currency: String,
    #[serde(flatten)]
    pub span: Span,
    /// Without the gaps.
    pub days: f64,
    pub plans: usize,
    pub planned_overload_hours: f64,
    pub ways: Ways,
    pub forecast_accuracy: Accuracy,
    pub gaps: Vec<Gap>,
    pub notes: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    homeassistant: Option<Provenance>,
    #[serde(skip)]
    zone: Tz,
}

#[derive(Clone, Debug, Serialize)]
pub struct Ways {
    pub unscheduled: Figures,
    pub timer: Figures,
    pub wattwhen: Figures,
    pub hindsight: Figures,
}

impl Ways {
    /// In the order of `WAY_NAMES`.
    pub fn all(&self) -> [&Figures; 4] {
        [&self.unscheduled, &self.timer, &self.wattwhen, &self.hindsight]
    }
}

/// Rows of cells, the headings first.
pub type Cells = Vec<Vec<String>>;

impl Report {
    pub(super) fn new(study: &Study, jobs: u32, ways: Ways, replay: &Replay) -> Self {
        let [unscheduled_bill, timer_bill, bill, hindsight_bill] = ways.all().map(|way| way.bill);
        let possible = Some(unscheduled_bill - hindsight_bill).filter(|saving| *saving > LEAST_SAVING);
        Self {
            bill,
            unscheduled_bill,
            timer_bill,
            hindsight_bill,
            share_of_hindsight_percent: possible.map(|most| Percent(100.0 * ((unscheduled_bill - bill) / most))),
            jobs,
            missed_jobs: ways.wattwhen.missed_jobs,
            currency: study.settings.currency.clone(),
            span: study.span,
            days: study.slots() as f64 / QUARTERS_A_DAY as f64,
            plans: replay.plans,
            planned_overload_hours: replay.planned_overload_hours,
            ways,
            forecast_accuracy: replay.accuracy(),
            gaps: study.gaps.clone(),
            notes: study.notes.clone(),
            homeassistant: study.history.provenance.clone(),
            zone: study.settings.zone,
        }
    }

    pub(super) fn headline(&self) -> String {
        let (saving, currency) = (self.unscheduled_bill - self.bill, &self.currency);
        let verb = if saving < -LEAST_SAVING { "cost an extra" } else { "saved" };
        let share = self.share_of_hindsight_percent.filter(|_| saving > Money::ZERO);
        let share = share.map(|share| format!(", which is {:.0} % of what hindsight saves", share.0));
        format!("wattwhen would have {verb} {:.2} {currency}{}.", saving.abs().0, share.unwrap_or_default())
    }

    /// What was read from Home Assistant; nothing for any other history.
    pub(super) fn input_lines(&self) -> Vec<String> {
        self.homeassistant.iter().flat_map(|read| read.lines(self.zone)).collect()
    }

    pub(super) fn scope(&self) -> String {
        let (start, end) = (self.local(self.span.start), self.local(self.span.end));
        format!("{start} to {end}: {:.1} days of data and {} simulated jobs.", self.days, self.jobs)
    }

    pub(super) fn comparison(&self) -> Cells {
        let row = |name: &str, decimals: usize, value: &dyn Fn(&Figures) -> Option<f64>| {
            let cell = |way| value(way).map_or("-".to_owned(), |value| format!("{:.decimals$}", value + 0.0));
            [name.to_owned()].into_iter().chain(self.ways.all().map(cell)).collect()
        };
        let (currency, jobs) = (&self.currency, f64::from(self.jobs));
        vec![
            [""].into_iter().chain(WAY_NAMES).map(str::to_owned).collect(),
            row(&format!("Bill, {currency}"), 2, &|way| Some(way.bill.0)),
            row(&format!("Saving, {currency}"), 2, &|way| Some((self.unscheduled_bill - way.bill).0)),
            row("Waiting, hours per job", 1, &|way| (jobs > 0.0).then(|| way.wait_hours / jobs)),
            row("Peak, kW", 1, &|way| Some(way.peak_kw.0)),
            row("Peak over mean import", 1, &|way| Some(way.par)),
            row("Self-consumption, %", 0, &|way| way.self_consumption_percent.map(|share| share.0)),
            row("Switchings", 0, &|way| Some(way.switches.into())),
            row("Hours over the import limit", 2, &|way| Some(way.overload_hours)),
            row("Missed jobs", 0, &|way| Some(way.missed_jobs.into())),
        ]
    }

    /// None until there has been a yesterday.
    pub(super) fn forecast_errors(&self) -> Option<Cells> {
        let accuracy = self.forecast_accuracy;
        let scores = [
            ("Base load, 1 h ahead", accuracy.base_1h_ahead),
            ("Base load, 12 h ahead", accuracy.base_12h_ahead),
            ("PV, 1 h ahead", accuracy.pv_1h_ahead),
            ("PV, 12 h ahead", accuracy.pv_12h_ahead),
        ];
        let row = |(name, score): (&str, Option<Score>)| {
            let errors = [score?.forecast, score?.same_as_yesterday];
            let [ours, naive] = errors.map(|errors| format!("{:.0}", errors.mean_absolute_kw.watts()));
            Some(vec![name.to_owned(), ours, naive])
        };
        let heading = ["Mean error, W", "Forecast", "Same as yesterday"].map(str::to_owned).to_vec();
        Some([heading].into_iter().chain(scores.into_iter().filter_map(row)).collect::<Cells>())
            .filter(|rows| rows.len() > 1)
    }

    /// A summary, and then the longest gaps; nothing where there are none.
    pub fn gap_lines(&self) -> Vec<String> {
        let hours: f64 = self.gaps.iter().map(|gap| in_hours(gap.span.length())).sum();
        let summary = match self.gaps.len() {
            0 => return Vec::new(),
            1 => format!("A gap of {hours} h in the data is left out, with the jobs that touch it:"),
            count => {
                format!("{count} gaps of {hours} h in all are left out, with the jobs that touch them; the longest:")
            }
        };
        let mut longest: Vec<&Gap> = self.gaps.iter().collect();
        longest.sort_by_key(|gap| -gap.span.length());
        let line = |gap: &Gap| {
            format!("{} to {}: no {}", self.local(gap.span.start), self.local(gap.span.end), gap.missing.join(", no "))
        };
        [summary].into_iter().chain(longest.into_iter().take(GAPS_SHOWN).map(line)).collect()
    }

    fn local(&self, time: Time) -> impl fmt::Display {
        time.with_timezone(&self.zone).format("%Y-%m-%d %H:%M")
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tables = [self.comparison()].into_iter().chain(self.forecast_errors()).map(|cells| aligned(&cells));
        let rest = [self.gap_lines().join("\n  "), self.notes.join("\n")];
        let opening = [self.input_lines().join("\n  "), format!("{}\n{}", self.scope(), self.headline())];
        let parts = opening.into_iter().chain(tables).chain(rest);
        f.write_str(&parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n\n"))
    }
}

fn aligned(cells: &Cells) -> String {
    let width = |column: usize| cells.iter().filter_map(|row| row.get(column)).map(String::len).max().unwrap_or(0);
    let cell = |(column, text): (usize, &String)| match column {
        0 => format!("{text:<0$}", width(column)),
        _ => format!("  {text:>0$}", width(column)),
    };
    cells.iter().map(|row| row.iter().enumerate().map(cell).collect::<String>()).collect::<Vec<_>>().join("\n")
}
