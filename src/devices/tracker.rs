//! Joins the terms of one input, which may arrive on several topics, into readings.

use super::input::{Input, Measure, Plausible, Term};
use super::payload::{Found, Payload};
use crate::model::device::Reading;
use crate::model::units::Kw;
use crate::mqtt::Message;

#[derive(Clone, Copy, Debug, Default)]
struct Latest {
    value: Option<f64>,
    /// It has arrived since the last term did.
    in_round: bool,
}

#[derive(Clone, Debug)]
pub struct Tracker {
    input: Input,
    plausible: Option<Plausible>,
    latest: Vec<Latest>,
    gate_open: bool,
}

impl Tracker {
    pub fn new(input: Input, max_power: Kw) -> Self {
        let latest = vec![Latest::default(); input.terms.len()];
        Self { plausible: input.measure.plausible(max_power, input.mains), input, latest, gate_open: false }
    }

    /// Whether the two differ in nothing but what they have heard.
    pub fn reads_as(&self, other: &Self) -> bool {
        self.input == other.input && self.plausible == other.plausible
    }

    pub fn measure(&self) -> Measure {
        self.input.measure
    }

    pub fn topics(&self) -> impl Iterator<Item = &str> {
        self.input.terms.iter().chain(&self.input.gate).filter_map(|term| term.field.topic())
    }

    /// After an error, nothing has changed.
    pub fn take(&mut self, message: &Message, payload: &Payload) -> Result<Option<Reading>, String> {
        let mains = self.input.mains;
        let is_meant = |term: &Term| term.field.topic() == Some(&message.topic);
        if let Some(gate) = self.input.gate.as_ref().filter(|gate| is_meant(gate)) {
            self.gate_open = payload.read(gate, mains)? == Found::Value(1.0);
        }
        let mut latest = self.latest.clone();
        let (mut heard, mut repeated, mut round_ended) = (false, false, false);
        for (index, (term, slot)) in self.input.terms.iter().zip(&mut latest).enumerate() {
            let found = if is_meant(term) { payload.read(term, mains)? } else { Found::Absent };
            match found {
                Found::Absent => {}
                Found::Unknown => slot.value = None,
                Found::Value(value) => {
                    self.check(if self.latest.len() > 1 { value.abs() } else { value }, value)?;
                    heard = true;
                    repeated |= slot.in_round;
                    round_ended |= index + 1 == self.latest.len();
                    *slot = Latest { value: Some(value), in_round: !message.retained };
                }
            }
        }
        if round_ended {
            latest.iter_mut().for_each(|slot| slot.in_round = false);
        }
        // A sum waits for the end of the meter's round. A repeat shows that the meter reports changes only.
        let value = match self.plausible {
            Some(_) if round_ended || repeated => latest.iter().map(|slot| slot.value).sum(),
            None if heard => self.all_true(&latest),
            _ => None,
        };
        value.map(|value| self.check(value, value)).transpose()?;
        self.latest = latest;
        Ok(value.filter(|value| self.passes_gate(*value)).map(|value| self.input.measure.reading(value)))
    }

    fn check(&self, size: f64, value: f64) -> Result<(), String> {
        self.plausible.as_ref().map_or(Ok(()), |plausible| plausible.check(size, value))
    }

    fn all_true(&self, latest: &[Latest]) -> Option<f64> {
        // Availability topics are often switched off, so silence on one is no bad news.
        let all_known = self.input.measure == Measure::Online || latest.iter().all(|slot| slot.value.is_some());
        if latest.iter().any(|slot| slot.value == Some(0.0)) { Some(0.0) } else { all_known.then_some(1.0) }
    }

    fn passes_gate(&self, value: f64) -> bool {
        self.input.gate.is_none() || self.gate_open || (value == 0.0 && self.input.measure != Measure::Counter)
    }
}
