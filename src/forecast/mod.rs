//! Base load and PV, learned from the home's own history.

mod accuracy;
mod base;
mod clear_sky;
mod pv;
#[cfg(test)]
mod tests;

use chrono::TimeDelta;
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use crate::model::series::{PvEstimate, Series};
use crate::model::solar::PvArray;
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::{Kw, in_hours};
pub use accuracy::{Accuracy, Score};
use accuracy::{Sample, Scorecard};
use base::BaseLoad;
pub use base::DailyShape;
use pv::Pv;

/// More than any home draws or makes.
const WILD_POWER: Kw = Kw(1000.0);

/// What was measured in a quarter-hour that has closed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Observation {
    pub span: Span,
    /// Import less export, switched loads and battery.
    pub grid_less_loads: Kw,
    pub pv: Option<Kw>,
}

impl Observation {
    /// From a closed ledger row's `span()`, `grid_less_loads()` and `pv()`; none unless the grid was measured.
    pub fn if_complete(span: Span, grid_less_loads: Option<Kw>, pv: Option<Kw>) -> Option<Self> {
        grid_less_loads.map(|grid_less_loads| Self { span, grid_less_loads, pv })
    }
}

/// Mean power expected over a span.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Outlook {
    pub base: Kw,
    pub pv: Kw,
    /// Sun that can be relied on.
    pub pv_low: Kw,
    /// No forecast covers the span.
    pub pv_estimated: bool,
}

/// All that has been learned, and the PV forecast. It stays valid when the configuration changes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ForecastState {
    learned_until: Option<Time>,
    base: BaseLoad,
    pv: Pv,
    scorecard: Scorecard,
}

#[derive(Clone, Debug)]
pub struct Forecaster {
    zone: Tz,
    array: Option<PvArray>,
    day_one: DailyShape,
    state: ForecastState,
}

impl Forecaster {
    /// `day_one` is the base load until it has been learned: a `Kw`, or a [`DailyShape`].
    pub fn new(zone: Tz, array: Option<PvArray>, day_one: impl Into<DailyShape>) -> Self {
        Self { zone, array, day_one: day_one.into(), state: ForecastState::default() }
    }

    pub fn with_state(self, state: ForecastState) -> Self {
        Self { state, ..self }
    }

    pub fn state(&self) -> &ForecastState {
        &self.state
    }

    /// Lays a new forecast over the old ones.
    pub fn set_pv_forecast(&mut self, now: Time, forecast: &Series<PvEstimate>) {
        self.state.pv.set_forecast(now, forecast);
    }

    pub fn learn(&mut self, Observation { span, grid_less_loads, pv }: Observation) {
        // What lies more than a day back is new after all: the clock had been ahead.
        let is_repeat = self
            .state
            .learned_until
            .is_some_and(|until| span.start < until && until - span.start <= TimeDelta::days(1));
        if is_repeat || ![grid_less_loads, pv.unwrap_or_default()].iter().all(|power| power.abs() < WILD_POWER) {
            return;
        }
        let pv = pv.map(|pv| pv.max(Kw::ZERO));
        // With no PV reading, base load takes up the PV forecast's error, so that their difference is still right.
        let base = grid_less_loads + pv.unwrap_or_else(|| self.outlook(span.start, span).pv);
        self.state.base.learn(span, self.zone, &self.day_one, base);
        if let Some(pv) = pv {
            self.state.pv.learn(span, self.array.as_ref(), pv);
        }
        self.state.learned_until = Some(span.end);
        let promises = accuracy::LEADS.map(|lead| {
            let outlook = self.outlook(span.end, Span::starting(span.start + lead, span.length()));
            Sample { base: outlook.base, pv: Some(outlook.pv) }
        });
        self.state.scorecard.record(span.start, Sample { base, pv }, promises);
    }

    /// Whether some half-hour of the day has never been seen.
    pub fn lacks_history(&self) -> bool {
        self.state.base.has_blanks()
    }

    /// Learns from a record of the past, for the half-hours of the day that have never been seen.
    pub fn learn_history(&mut self, history: &[Observation]) {
        let mut past = self.clone().with_state(ForecastState::default());
        for seen in history {
            SlotLength::Quarter.slots_over(seen.span).for_each(|span| past.learn(Observation { span, ..*seen }));
        }
        self.state.base.fill_from(&past.state.base);
        self.state.pv.fill_from(&past.state.pv);
    }

    pub fn outlook(&self, now: Time, span: Span) -> Outlook {
        let (mut mean, mut hours) = (Outlook::default(), 0.0);
        for piece in SlotLength::Quarter.slots_over(span).filter_map(|slot| slot.intersection(span)) {
            let base = self.state.base.expect(now, piece.start, self.zone, &self.day_one);
            let sun = self.state.pv.expect(now, piece, self.array.as_ref());
            // A running mean of equal values is exactly that value.
            hours += in_hours(piece.length());
            let weight = in_hours(piece.length()) / hours;
            mean.base += (base - mean.base) * weight;
            mean.pv += (sun.mean - mean.pv) * weight;
            mean.pv_low += (sun.low - mean.pv_low) * weight;
            mean.pv_estimated |= sun.estimated;
        }
        mean
    }

    /// The base load at this time of day, whatever it was in the last hours.
    pub fn usual_base(&self, time: Time) -> Kw {
        self.state.base.usual(time.with_timezone(&self.zone), &self.day_one).max(Kw::ZERO)
    }

    /// What the base load may rise to; zero until it has been measured.
    pub fn highest_base(&self) -> Kw {
        self.state.base.highest
    }

    pub fn accuracy(&self) -> Accuracy {
        self.state.scorecard.accuracy()
    }
}

/// One value for each half-hour of the day.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
struct HalfHours<T>(Vec<T>);

impl<T> Default for HalfHours<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Copy + Default> HalfHours<T> {
    fn at(&self, time: impl chrono::Timelike) -> T {
        self.0.get(half_hour(time)).copied().unwrap_or_default()
    }

    fn at_mut(&mut self, time: impl chrono::Timelike) -> &mut T {
        self.0.resize(48, T::default());
        &mut self.0[half_hour(time)]
    }

    fn fill_from(&mut self, other: &Self, is_blank: impl Fn(T) -> bool) {
        self.0.resize(self.0.len().max(other.0.len()), T::default());
        self.0.iter_mut().zip(&other.0).filter(|(own, _)| is_blank(**own)).for_each(|(own, other)| *own = *other);
    }
}

fn half_hour(time: impl chrono::Timelike) -> usize {
    (time.hour() * 2 + time.minute() / 30) as usize
}

/// A mean that starts as a plain one, and then lets old values fade.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct FadingMean {
    count: u8,
    value: Kw,
}

impl FadingMean {
    fn add(&mut self, value: Kw, rate: f64) {
        self.count = self.count.saturating_add(1);
        self.value += (value - self.value) * rate.max(1.0 / f64::from(self.count));
    }

    fn get(self) -> Option<Kw> {
        (self.count > 0).then_some(self.value)
    }
}

/// How much is left at `time` of what was seen at `seen`; nothing if the clock has since been put back.
fn fading(seen: Option<Time>, now: Time, time: Time, hours: f64) -> f64 {
    seen.filter(|seen| *seen <= now).map_or(0.0, |seen| (-in_hours(time - seen).max(0.0) / hours).exp())
}
