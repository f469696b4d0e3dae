//! The documents that the fetcher stores: each source's state and data, and each service's count of calls.

use std::collections::HashMap;

use chrono::{DateTime, TimeDelta};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::memory::Memory;
use super::reading::Sample;
use super::schedule::{State, Usage};
use crate::model::series::{Point, Series};
use crate::model::time::{Span, Time};

pub struct Records {
    memory: Box<dyn Memory>,
    /// What the memory refused. It still holds for this process.
    unsaved: HashMap<String, String>,
}

/// Points of one length that follow each other, so that their times are stored once.
#[derive(Serialize, Deserialize)]
struct Run {
    start: u32,
    seconds: u32,
    values: Vec<Stored>,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Stored {
    Mean(f64),
    Ranged(f64, f64, f64),
}

impl Records {
    pub fn new(memory: Box<dyn Memory>) -> Self {
        Self { memory, unsaved: HashMap::new() }
    }

    pub fn state(&self, source: &str, now: Time) -> State {
        self.load::<State>(&format!("source/{source}/state")).unless_future(now)
    }

    pub fn put_state(&mut self, source: &str, state: &State) {
        self.save(&format!("source/{source}/state"), state);
    }

    pub fn usage(&self, service: &str) -> Usage {
        self.load(&format!("quota/{service}"))
    }

    /// Whether the count will survive a restart.
    pub fn put_usage(&mut self, service: &str, usage: Usage) -> bool {
        self.save(&format!("quota/{service}"), &usage)
    }

    pub fn data(&self, source: &str) -> Series<Sample> {
        self.load::<Vec<Run>>(&format!("source/{source}/data")).iter().flat_map(Run::points).collect()
    }

    pub fn put_data(&mut self, source: &str, data: &Series<Sample>) {
        let follows = |a: &Point<Sample>, b: &Point<Sample>| a.end == b.start && a.span().length() == b.span().length();
        let runs: Vec<_> = data.points().chunk_by(follows).filter_map(Run::new).collect();
        self.save(&format!("source/{source}/data"), &runs);
    }

    fn text(&self, key: &str) -> Option<String> {
        self.unsaved.get(key).cloned().or_else(|| self.memory.load(key))
    }

    /// A document that cannot be read counts as absent, since it can be fetched again.
    fn load<T: DeserializeOwned + Default>(&self, key: &str) -> T {
        self.text(key).and_then(|text| serde_json::from_str(&text).ok()).unwrap_or_default()
    }

    fn save(&mut self, key: &str, document: &impl Serialize) -> bool {
        let Ok(text) = serde_json::to_string(document) else { return false };
        let was_working = self.unsaved.is_empty();
        self.unsaved.remove(key);
        if self.memory.load(key).as_ref() == Some(&text) {
            return true;
        }
        let Err(error) = self.memory.save(key, &text) else { return true };
        if was_working {
            tracing::warn!("cannot store prices and forecasts: {error}");
        }
        self.unsaved.insert(key.to_owned(), text);
        false
    }
}

impl Run {
    fn new(points: &[Point<Sample>]) -> Option<Self> {
        let first = points.first()?;
        let values = points.iter().map(|point| match point.value {
            Sample { mean, range: Some((low, high)) } => Stored::Ranged(mean, low, high),
            Sample { mean, range: None } => Stored::Mean(mean),
        });
        let seconds = first.span().length().num_seconds().try_into().ok()?;
        Some(Self { start: first.start.timestamp().try_into().ok()?, seconds, values: values.collect() })
    }

    fn points(&self) -> impl Iterator<Item = Point<Sample>> {
        let length = TimeDelta::seconds(self.seconds.into());
        let first = DateTime::from_timestamp(self.start.into(), 0);
        let starts = std::iter::successors(first, move |start| start.checked_add_signed(length));
        starts.clone().zip(starts.skip(1)).zip(&self.values).map(|((start, end), stored)| {
            let value = match *stored {
                Stored::Mean(mean) => mean.into(),
                Stored::Ranged(mean, low, high) => Sample { mean, range: Some((low, high)) },
            };
            Point::new(Span::new(start, end), value)
        })
    }
}
