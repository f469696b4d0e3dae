//! The PV forecast, corrected by what the array really made. Times of day are in UTC, as the sun ignores summer time.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{FadingMean, HalfHours, clear_sky, fading};
use crate::model::series::{PvEstimate, Series};
use crate::model::solar::PvArray;
use crate::model::time::{Span, Time};
use crate::model::units::Kw;

// The rates are per quarter-hour observed.
const SHADE_RATE: f64 = 0.035;
const PRODUCTION_RATE: f64 = 0.08;
const WEATHER_RATE: f64 = 0.45;
const WEATHER_HOURS: f64 = 4.0;
/// After this long with no reading, the season has moved on, or the array is gone.
const PRODUCTION_KEEPS: TimeDelta = TimeDelta::days(14);
/// Added to both sides of a ratio, so that a few watts at dawn say little.
const SHADE_DOUBT: Kw = Kw(0.2);
const WEATHER_DOUBT: Kw = Kw(0.1);
const LARGEST_CORRECTION: f64 = 2.0;
/// The share of a clear sky's output, or of an old forecast, that is expected with no forecast.
const CLEAR_SKY_SHARE: f64 = 0.6;
const OLD_FORECAST_SHARE: f64 = 0.7;
/// Production reaches this share of the forecast nine times in ten.
const RELIABLE_SHARE: f64 = 0.3;

#[derive(Clone, Copy, Debug, Default)]
pub struct Sun {
    pub mean: Kw,
    pub low: Kw,
    pub estimated: bool,
}

/// Recent production beside what was expected of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Ratio {
    made: Kw,
    expected: Kw,
}

impl Ratio {
    fn add(&mut self, made: Kw, expected: Kw, rate: f64) {
        self.made += (made - self.made) * rate;
        self.expected += (expected - self.expected) * rate;
    }

    fn factor(self, doubt: Kw) -> f64 {
        ((self.made + doubt) / (self.expected + doubt)).min(LARGEST_CORRECTION)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Pv {
    forecast: Series<PvEstimate>,
    /// The slow correction of the forecast: shade, dirt, a wrong size.
    shade: HalfHours<Ratio>,
    production: HalfHours<FadingMean>,
    /// The fast correction: the last hour beside what was expected.
    weather: Ratio,
    weather_at: Option<Time>,
}

impl Pv {
    pub fn set_forecast(&mut self, now: Time, forecast: &Series<PvEstimate>) {
        self.forecast.merge(forecast);
        // The last day stays however old it is, as it may have to stand in for a missing forecast.
        self.forecast.forget_before(self.forecast.end().map_or(now, |end| end.min(now)) - TimeDelta::days(1));
    }

    pub fn learn(&mut self, span: Span, array: Option<&PvArray>, made: Kw) {
        let expected = self.usual(span, array).mean;
        let left = fading(self.weather_at, span.start, span.start, 1.0);
        self.weather = Ratio { made: self.weather.made * left, expected: self.weather.expected * left };
        self.weather.add(made, expected, WEATHER_RATE);
        self.weather_at = Some(span.end);
        if let Some(forecast) = self.forecast_for(span) {
            self.shade.at_mut(span.start).add(made, forecast, SHADE_RATE);
        }
        self.production.at_mut(span.start).add(made, PRODUCTION_RATE);
    }

    /// The past has no forecasts to compare with, so it teaches production and no correction.
    pub fn fill_from(&mut self, past: &Self) {
        self.production.fill_from(&past.production, |mean| mean.get().is_none());
        self.weather_at = self.weather_at.or(past.weather_at);
    }

    pub fn expect(&self, now: Time, span: Span, array: Option<&PvArray>) -> Sun {
        let usual = self.usual(span, array);
        let left = fading(self.weather_at, now, span.start, WEATHER_HOURS);
        let weather = 1.0 + (self.weather.factor(WEATHER_DOUBT) - 1.0) * left;
        // A correction may not promise more than the array can make.
        let most = array
            .and_then(rated_power)
            .map_or(Kw(f64::INFINITY), |rated| rated.max(self.forecast_for(span).unwrap_or_default()));
        let mean = (usual.mean * weather).min(most);
        Sun { mean, low: (usual.low * weather.min(1.0)).min(mean), ..usual }
    }

    /// What is expected before the fast correction.
    fn usual(&self, span: Span, array: Option<&PvArray>) -> Sun {
        let Some(forecast) = self.forecast_for(span) else {
            let mean = self.estimate(span, array);
            // Some services leave out the night.
            let is_night = mean == Kw::ZERO && self.forecast.end().is_some_and(|end| span.end <= end);
            return Sun { mean, low: Kw::ZERO, estimated: mean > Kw::ZERO || (array.is_some() && !is_night) };
        };
        let shade = self.shade.at(span.start).factor(SHADE_DOUBT);
        let low = self.forecast.mean_of(span, |point| point.low.unwrap_or(point.mean * RELIABLE_SHARE));
        let low = low.unwrap_or_default().max(Kw::ZERO);
        Sun { mean: forecast * shade, low: low * shade.min(1.0), estimated: false }
    }

    fn forecast_for(&self, span: Span) -> Option<Kw> {
        self.forecast.mean_of(span, |point| point.mean.max(Kw::ZERO))
    }

    /// With no forecast: recent production, else a clear sky, else the last forecast for this time of day.
    fn estimate(&self, span: Span, array: Option<&PvArray>) -> Kw {
        let middle = span.start + span.length() / 2;
        let clear_sky = array.and_then(|array| clear_sky::power(array, middle));
        let is_fresh = self.weather_at.is_some_and(|measured| span.start - measured < PRODUCTION_KEEPS);
        let recent = self.production.at(span.start).get().filter(|_| is_fresh);
        match (recent, clear_sky) {
            // An inverter that sleeps at night never teaches that the evenings have drawn in.
            (Some(recent), Some(clear_sky)) => {
                if clear_sky > Kw::ZERO {
                    recent
                } else {
                    Kw::ZERO
                }
            }
            (Some(recent), None) => recent,
            (None, Some(clear_sky)) => clear_sky * CLEAR_SKY_SHARE,
            (None, None) => array.and_then(|_| self.old_forecast(middle)).unwrap_or_default() * OLD_FORECAST_SHARE,
        }
    }

    fn old_forecast(&self, time: Time) -> Option<Kw> {
        let days_back = TimeDelta::days((time - self.forecast.end()?).num_days() + 1);
        self.forecast.at(time - days_back).map(|point| point.mean.max(Kw::ZERO))
    }
}

fn rated_power(array: &PvArray) -> Option<Kw> {
    let panels = array.planes.iter().map(|plane| plane.peak).reduce(|sum, peak| sum + peak);
    panels.into_iter().chain(array.inverter).reduce(Kw::min)
}
