//! Fetches what is due, keeps the last good data, and reports what changed.
//!
//! Other processes share the memory, so every decision starts from what is stored and not from a field.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use serde::Serialize;
use tokio::task::{Id, JoinError, JoinSet};
use tokio::time::{Instant, timeout_at};

use super::feed::{Feeds, Origin, Role};
use super::http::Harvest;
use super::memory::Memory;
use super::reading::{Fault, Sample};
use super::records::Records;
use super::supplier::Supplier;
use crate::model::series::{PvEstimate, Series};
use crate::model::tariff::Direction;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Price};
use crate::mqtt::Message;

/// How long one poll waits for slow sources before it hands over what the quick ones gave.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq)]
pub enum Update {
    /// All that is known of the market, in the home's currency and before fees.
    Prices { direction: Direction, series: Series<Price> },
    /// The whole array.
    Pv(Series<PvEstimate>),
    /// Every source, sent when anything about one of them changes.
    Health(Vec<Health>),
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Health {
    pub name: &'static str,
    pub role: Role,
    pub fallback: bool,
    /// None while all is well.
    pub error: Option<String>,
    pub last_success: Option<Time>,
    pub data_until: Option<Time>,
    /// None during a call, and for a source that sends its data unasked.
    pub next_try: Option<Time>,
}

/// Market prices of a past time, in the home's currency and before fees.
#[derive(Debug, Default)]
pub struct PastPrices {
    pub series: Series<Price>,
    /// The sources that gave some of them.
    pub names: Vec<&'static str>,
    /// What went wrong, each with its source's name.
    pub errors: Vec<String>,
}

pub struct Fetcher {
    /// Each role's first source, followed by its fallbacks.
    suppliers: Vec<Supplier>,
    records: Records,
    asks_every_fallback: bool,
    calls: JoinSet<Harvest>,
    /// Which supplier each call is for.
    callers: HashMap<Id, usize>,
    reported: Vec<(Role, Series<Sample>)>,
    reported_health: Vec<Health>,
}

impl Fetcher {
    pub fn new(feeds: Feeds, memory: impl Memory + 'static) -> Self {
        let seed = RandomState::new().hash_one(0);
        let suppliers = feeds.chains.into_iter().flat_map(|chain| {
            let ranked = chain.feeds.into_iter().enumerate();
            let server = &feeds.homeassistant;
            ranked.map(move |(rank, feed)| Supplier::new(feed, chain.role, rank, feeds.zone, server.clone(), seed))
        });
        Self {
            suppliers: suppliers.collect(),
            records: Records::new(Box::new(memory)),
            asks_every_fallback: false,
            calls: JoinSet::new(),
            callers: HashMap::new(),
            reported: Vec::new(),
            reported_health: Vec::new(),
        }
    }

    /// The last good data, for a start with no network.
    pub fn cached(&mut self, now: Time) -> Vec<Update> {
        self.reported.clear();
        self.reported_health.clear();
        self.changes(now)
    }

    /// When to call `poll` next; never before `now`. None if nothing will ever be due.
    pub fn next_due(&self, now: Time) -> Option<Time> {
        if !self.calls.is_empty() || self.suppliers.iter().any(|supplier| supplier.has_news(&self.records, now)) {
            return Some(now);
        }
        (0..self.suppliers.len()).filter_map(|index| self.due(index, now)).min()
    }

    /// Starts what is due and waits a second at most. A slow call goes on, and `next_due` is now until it ends.
    /// Dropping the future loses nothing.
    pub async fn poll(&mut self, now: Time) -> Vec<Update> {
        let deadline = Instant::now() + PATIENCE;
        self.start_due(now);
        while let Ok(Some(ended)) = timeout_at(deadline, self.calls.join_next_with_id()).await {
            self.collect(ended, now);
        }
        self.changes(now)
    }

    /// Like `poll`, but waits for every source and its fallbacks: for a command that runs once.
    pub async fn poll_to_end(&mut self, now: Time) -> Vec<Update> {
        self.start_due(now);
        while let Some(ended) = self.calls.join_next_with_id().await {
            self.collect(ended, now);
        }
        self.changes(now)
    }

    /// As much of `span` as the source still has. Each fallback is asked for what is then missing.
    pub async fn past_prices(&mut self, role: Role, span: Span, now: Time) -> PastPrices {
        let mut past = PastPrices::default();
        for supplier in self.suppliers.iter().filter(|supplier| supplier.role == role) {
            let Some(missing) = past.series.gaps(span).reduce(|first, last| Span::new(first.start, last.end)) else {
                break;
            };
            let (found, fault) = supplier.past(&mut self.records, missing, now).await;
            let (name, mut series) = (supplier.feed.origin.name(), found.map(|sample| Price(sample.mean)));
            past.names.extend((!series.is_empty()).then_some(name));
            past.errors.extend(fault.map(|fault| format!("{name}: {fault}")));
            series.merge(&past.series);
            past.series = series;
        }
        past
    }

    /// Brings the next fetch of each source forward, as far as its quota and the service's wishes allow.
    pub fn refresh(&mut self, now: Time) {
        self.suppliers.iter_mut().for_each(|supplier| supplier.hurry(&self.records, now));
    }

    /// Asks fallbacks even while they are not needed, to show whether they work.
    pub fn ask_fallbacks_too(&mut self) {
        self.asks_every_fallback = true;
    }

    /// The MQTT topics to subscribe to.
    pub fn topics(&self) -> Vec<String> {
        self.suppliers.iter().flat_map(Supplier::topics).cloned().collect()
    }

    pub fn on_message(&mut self, message: &Message, now: Time) -> Vec<Update> {
        let mut heard = false;
        for supplier in self.suppliers.iter().filter(|supplier| supplier.topics().contains(&message.topic)) {
            supplier.hear(&mut self.records, &message.payload, now);
            heard = true;
        }
        if heard { self.changes(now) } else { Vec::new() }
    }

    pub fn health(&self, now: Time) -> Vec<Health> {
        let describe = |(index, supplier): (usize, &Supplier)| {
            let state = supplier.state(&self.records, now);
            Health {
                name: supplier.feed.origin.name(),
                role: supplier.role,
                fallback: supplier.rank > 0,
                error: state.error.or_else(|| supplier.quota_note(&self.records, now)),
                last_success: state.last_success,
                data_until: state.until,
                next_try: self.due(index, now),
            }
        };
        self.suppliers.iter().enumerate().map(describe).collect()
    }

    /// A fallback waits until every source before it falls short.
    fn due(&self, index: usize, now: Time) -> Option<Time> {
        let supplier = self.suppliers.get(index)?;
        if self.suppliers.iter().any(|other| other.is_calling_for(supplier)) {
            return None;
        }
        let mut due = supplier.due(&self.records, now)?.max(now);
        let awaited = if self.asks_every_fallback { 0 } else { supplier.rank };
        for before in self.suppliers.get(index.checked_sub(awaited)?..index)? {
            due = due.max(before.falls_short(&self.records, now)?);
        }
        Some(due)
    }

    fn start_due(&mut self, now: Time) {
        for index in 0..self.suppliers.len() {
            if self.due(index, now) == Some(now)
                && let Some(supplier) = self.suppliers.get_mut(index)
                && let Some(call) = supplier.begin(&mut self.records, now)
            {
                self.callers.insert(self.calls.spawn(call).id(), index);
            }
        }
    }

    fn collect(&mut self, ended: Result<(Id, Harvest), JoinError>, now: Time) {
        let (id, harvest) =
            ended.unwrap_or_else(|error| (error.id(), Err(Fault::malformed("reading the reply failed")).into()));
        if let Some(supplier) = self.callers.remove(&id).and_then(|index| self.suppliers.get_mut(index)) {
            supplier.finish(&mut self.records, &harvest, now);
        }
        self.start_due(now);
    }

    fn changes(&mut self, now: Time) -> Vec<Update> {
        self.suppliers.iter_mut().for_each(|supplier| supplier.note_seen(&self.records, now));
        let roles = self.suppliers.chunk_by(|a, b| a.role == b.role);
        let known: Vec<_> = roles.filter_map(|chain| Some((chain.first()?.role, self.layered(chain, now)))).collect();
        let fresh = known.iter().filter(|entry| !entry.1.is_empty() && !self.reported.contains(entry));
        let mut updates: Vec<_> = fresh.map(|(role, series)| update(*role, series)).collect();
        self.reported = known;
        let health = self.health(now);
        if health != self.reported_health {
            self.reported_health.clone_from(&health);
            updates.push(Update::Health(health));
        }
        updates
    }

    /// Of prices, the first source's lie on top. Of forecasts, the newest does, but never a fixed daily shape.
    fn layered(&self, chain: &[Supplier], now: Time) -> Series<Sample> {
        let mut layers: Vec<_> = chain.iter().rev().collect();
        layers.sort_by_cached_key(|supplier| {
            let ages = supplier.role == Role::Pv && !matches!(supplier.feed.origin, Origin::Daily(_));
            supplier.state(&self.records, now).last_success.filter(|_| ages)
        });
        layers.iter().flat_map(|supplier| supplier.data(&self.records, now).points().to_vec()).collect()
    }
}

fn update(role: Role, series: &Series<Sample>) -> Update {
    match role.direction() {
        Some(direction) => Update::Prices { direction, series: series.map(|sample| Price(sample.mean)) },
        None => Update::Pv(series.map(|sample| {
            let (low, high) = sample.range.unzip();
            PvEstimate { mean: Kw(sample.mean), low: low.map(Kw), high: high.map(Kw) }
        })),
    }
}
