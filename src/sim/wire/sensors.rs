//! Sensors whose topic, path and unit the household spelt out. Those that share a topic share one JSON message.

use serde_json::{Map, Value, json};

use super::state::State;
use crate::devices::input::{Format, Input, Measure, Term};
use crate::model::units::Amps;
use crate::mqtt::Message;

#[derive(Debug, Default)]
pub struct Sensors(Vec<(String, Value)>);

impl Sensors {
    /// A number is shared out among its terms. Of a flag's terms, the first shows it and the others say yes.
    pub fn show(&mut self, input: &Input, state: &State) {
        let Some(value) = value_of(input.measure, state) else { return };
        for (index, term) in input.terms.iter().enumerate() {
            let share = value / input.terms.len() as f64;
            match term.format {
                Format::Words(_) => self.write(term, if index == 0 { value } else { 1.0 }),
                Format::PhasePower(_) => self.write(term, state.mains.power(Amps(share)).0),
                _ => self.write(term, share),
            }
        }
    }

    pub fn write(&mut self, term: &Term, value: f64) {
        let shown = match &term.format {
            Format::Number(unit) | Format::PhasePower(unit) => {
                json!(((value * unit.per + unit.zero) * 1e6).round() / 1e6)
            }
            Format::NonZero => json!(value),
            Format::Words(words) => {
                json!(if value == 0.0 { &words.no } else { &words.yes }.first().map_or("", String::as_str))
            }
        };
        let known = self.0.iter().position(|(topic, _)| Some(topic.as_str()) == term.field.topic());
        let index = known.unwrap_or_else(|| {
            self.0.push((term.field.topic().unwrap_or_default().to_owned(), Value::Null));
            self.0.len() - 1
        });
        *term.field.path.iter().fold(&mut self.0[index].1, |parent, key| child(parent, key)) = shown;
    }

    pub fn into_messages(self) -> Vec<Message> {
        let payload = |value: Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        self.0.into_iter().map(|(topic, value)| Message::new(topic, payload(value))).collect()
    }
}

fn child<'a>(parent: &'a mut Value, key: &str) -> &'a mut Value {
    if let (Ok(index), false) = (key.parse::<u8>().map(usize::from), parent.is_object()) {
        let mut items = parent.as_array().cloned().unwrap_or_default();
        items.resize(items.len().max(index + 1), Value::Null);
        *parent = Value::Array(items);
        return &mut parent[index];
    }
    if !parent.is_object() {
        *parent = Value::Object(Map::new());
    }
    &mut parent[key]
}

fn value_of(measure: Measure, state: &State) -> Option<f64> {
    match measure {
        Measure::Switch => state.is_on.map(f64::from),
        Measure::Online => Some((!state.offline).into()),
        Measure::Power => state.power.map(|power| power.0),
        Measure::PhaseCurrent(phase) => state.currents.get(phase)?.map(|current| current.0),
        Measure::Counter => state.counter.map(|energy| energy.0),
        Measure::ExportCounter => state.export_counter.map(|energy| energy.0),
        Measure::PluggedIn => state.plugged_in.map(f64::from),
        Measure::CarFull => state.car_full.map(f64::from),
        Measure::StateOfCharge => state.charge.map(|charge| charge.0),
        Measure::CurrentLimit => state.limit.map(|limit| limit.0),
        Measure::Temperature => state.temperature.map(|celsius| celsius.0),
    }
}
