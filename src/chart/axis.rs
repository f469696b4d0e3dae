//! One axis: its range, its ticks, and where a value lands on it.

use std::ops::Range;

pub struct Axis {
    values: Range<f64>,
    pixels: Range<f64>,
    step: f64,
}

impl Axis {
    /// Covers the values, widened to round numbers.
    pub fn covering(values: impl Iterator<Item = f64>, pixels: Range<f64>) -> Self {
        let span = values.fold(None, |span: Option<(f64, f64)>, value| {
            Some(span.map_or((value, value), |(low, high)| (low.min(value), high.max(value))))
        });
        let (low, high) = span.unwrap_or((0.0, 1.0));
        let (low, high) = if high - low > 1e-6 * high.abs().max(1.0) {
            (low, high)
        } else {
            let margin = (low.abs() / 100.0).max(1.0);
            (low - margin, high + margin)
        };
        let rough = (high - low) / 7.0;
        let unit = 10_f64.powf(rough.log10().floor());
        let step = unit * [1.0, 2.0, 5.0].into_iter().find(|factor| factor * unit >= rough).unwrap_or(10.0);
        Self { values: (low / step).floor() * step..(high / step).ceil() * step, pixels, step }
    }

    pub fn pixel(&self, value: f64) -> f64 {
        let share = (value - self.values.start) / (self.values.end - self.values.start);
        self.pixels.start + share * (self.pixels.end - self.pixels.start)
    }

    /// Each tick's pixel and label.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        let decimals = (-self.step.log10()).ceil().max(0.0) as usize;
        let indices = (self.values.start / self.step).round() as i64..=(self.values.end / self.step).round() as i64;
        let values = indices.take(12).map(|index| index as f64 * self.step);
        values.map(|value| (self.pixel(value), format!("{value:.decimals$}"))).collect()
    }
}
