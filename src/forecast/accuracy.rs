//! Keeps what was forecast until it can be compared with what came, and with "same as yesterday".

use std::collections::BTreeMap;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::model::time::Time;
use crate::model::units::Kw;

/// How long after the last quarter-hour observed the two scored forecasts lie.
pub const LEADS: [TimeDelta; 2] = [TimeDelta::hours(1), TimeDelta::hours(12)];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub base: Kw,
    pub pv: Option<Kw>,
}

/// Each is none until there is a yesterday to compare with. PV leaves out the night.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Accuracy {
    pub base_1h_ahead: Option<Score>,
    pub base_12h_ahead: Option<Score>,
    pub pv_1h_ahead: Option<Score>,
    pub pv_12h_ahead: Option<Score>,
}

/// Both errors are over the same quarter-hours.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Score {
    pub quarter_hours: u64,
    pub forecast: Errors,
    pub same_as_yesterday: Errors,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Errors {
    pub mean_absolute_kw: Kw,
    pub root_mean_square_kw: Kw,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Tally {
    count: u64,
    /// Of the forecast, and of yesterday's value.
    absolute: [f64; 2],
    squared: [f64; 2],
}

impl Tally {
    fn add(&mut self, real: Kw, guesses: [Kw; 2]) {
        self.count += 1;
        for ((absolute, squared), guess) in self.absolute.iter_mut().zip(&mut self.squared).zip(guesses) {
            *absolute += (guess - real).0.abs();
            *squared += (guess - real).0.powi(2);
        }
    }

    fn score(self) -> Option<Score> {
        let count = self.count as f64;
        let [forecast, same_as_yesterday] = [0, 1].map(|which| Errors {
            mean_absolute_kw: Kw(self.absolute[which] / count),
            root_mean_square_kw: Kw((self.squared[which] / count).sqrt()),
        });
        (self.count > 0).then_some(Score { quarter_hours: self.count, forecast, same_as_yesterday })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Lead {
    promised: BTreeMap<Time, Sample>,
    base: Tally,
    pv: Tally,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Scorecard {
    last_day: BTreeMap<Time, Sample>,
    leads: [Lead; 2],
}

impl Scorecard {
    /// Scores the quarter-hour at `start`, and notes what is now forecast for each of [`LEADS`] later.
    pub fn record(&mut self, start: Time, real: Sample, promises: [Sample; 2]) {
        let day_before = start - TimeDelta::days(1);
        let yesterday = self.last_day.get(&day_before).copied();
        self.last_day.retain(|time, _| day_before < *time && *time < start);
        self.last_day.insert(start, real);
        for ((lead, ahead), promise) in self.leads.iter_mut().zip(LEADS).zip(promises) {
            if let Some((promised, yesterday)) = lead.promised.get(&start).zip(yesterday) {
                lead.base.add(real.base, [promised.base, yesterday.base]);
                if let (Some(real), Some(promised), Some(yesterday)) = (real.pv, promised.pv, yesterday.pv)
                    && real + yesterday > Kw::ZERO
                {
                    lead.pv.add(real, [promised, yesterday]);
                }
            }
            lead.promised.retain(|time, _| start < *time && *time < start + ahead);
            lead.promised.insert(start + ahead, promise);
        }
    }

    pub fn accuracy(&self) -> Accuracy {
        let [near, far] = &self.leads;
        Accuracy {
            base_1h_ahead: near.base.score(),
            base_12h_ahead: far.base.score(),
            pv_1h_ahead: near.pv.score(),
            pv_12h_ahead: far.pv.score(),
        }
    }
}
