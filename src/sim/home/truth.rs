//! What really happened, for comparison with what the controller believes.

use chrono::TimeDelta;

use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh, Percent};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Truth {
    pub import: Kwh,
    pub export: Kwh,
    pub pv: Kwh,
    pub discharged: Kwh,
    pub highest_import: Kw,
}

impl Truth {
    pub(super) fn book(&mut self, grid: Kw, pv: Kw, battery: Kw, time: TimeDelta) {
        self.import += grid.max(Kw::ZERO) * time;
        self.export += (-grid).max(Kw::ZERO) * time;
        self.discharged += (-battery).max(Kw::ZERO) * time;
        self.pv += pv * time;
        self.highest_import = self.highest_import.max(grid);
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct LoadTruth {
    pub energy: Kwh,
    /// When its switch was on, whether or not it drew power.
    pub on: Vec<Span>,
    /// How often the switch moved, either way.
    pub switches: u32,
    pub cycles_started: Vec<Time>,
    pub cycles_finished: Vec<Time>,
    /// Each loss of power in mid-cycle, with how far the programme had got.
    pub cuts: Vec<(Time, TimeDelta)>,
    /// Each time that the car left, with its charge.
    pub departures: Vec<(Time, Percent)>,
}

impl LoadTruth {
    pub(super) fn book(&mut self, span: Span, power: Kw) {
        self.energy += power * span.length();
        match self.on.last_mut() {
            Some(last) if last.end == span.start => last.end = span.end,
            _ => self.on.push(span),
        }
    }
}
