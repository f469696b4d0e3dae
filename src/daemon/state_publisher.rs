//! When the retained topics are published: news at once, and figures that drift only now and then.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::handle::{Snapshot, Status};
use super::topics;
use crate::config::Config;
use crate::control::view::{CarView, LoadView};
use crate::homeassistant::Discovery;
use crate::model::device::LoadId;
use crate::model::units::{Kw, Kwh};
use crate::mqtt::Message;

const DRIFT_EVERY: Duration = Duration::from_secs(10);
/// The answer to Home Assistant's start waits this long, so that several of its birth messages get only one.
const AFTER_BIRTH: Duration = Duration::from_millis(500);
/// A removed load's topics are cleared this long after its entities, which would complain of an empty state.
const AFTER_REMOVAL: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub struct StatePublisher {
    prefix: String,
    loads: BTreeSet<LoadId>,
    discovery: Discovery,
    published: Option<Arc<Snapshot>>,
    published_states: HashMap<String, Vec<u8>>,
    quiet_until: Instant,
    has_drifted: bool,
    repeat_at: Option<Instant>,
    removals: Vec<Message>,
    gone: BTreeSet<LoadId>,
    sweep_at: Option<Instant>,
}

impl StatePublisher {
    pub fn new(config: &Config) -> Self {
        Self {
            prefix: config.mqtt.prefix.clone(),
            loads: config.loads.iter().map(|(load, _)| load.id.clone()).collect(),
            discovery: Discovery::new(config),
            published: None,
            published_states: HashMap::new(),
            quiet_until: Instant::now(),
            has_drifted: false,
            repeat_at: None,
            removals: Vec::new(),
            gone: BTreeSet::new(),
            sweep_at: None,
        }
    }

    pub fn reconfigure(&mut self, config: &Config, now: Instant) {
        let old = std::mem::replace(self, Self::new(config));
        self.removals = old.discovery.removals(&self.discovery);
        old.loads.into_iter().chain(old.gone).for_each(|load| self.forget(load, now));
        self.repeat(now);
    }

    /// Publishes everything again at `at`, as the broker may have lost it.
    pub fn repeat(&mut self, at: Instant) {
        self.repeat_at = Some(self.repeat_at.map_or(at, |earlier| earlier.min(at)));
    }

    pub fn hear(&mut self, message: &Message, now: Instant) {
        if self.discovery.is_birth(message) {
            self.repeat(now + AFTER_BIRTH);
        } else if let Some(stale) = self.discovery.stale(message) {
            self.removals.push(stale.removal);
            stale.load.into_iter().for_each(|load| self.forget(load, now));
        }
    }

    fn forget(&mut self, load: LoadId, now: Instant) {
        if !self.loads.contains(&load) {
            self.gone.insert(load);
            self.sweep_at = Some(now + AFTER_REMOVAL);
        }
    }

    pub fn next_round(&self) -> Option<Instant> {
        [self.has_drifted.then_some(self.quiet_until), self.repeat_at, self.sweep_at].into_iter().flatten().min()
    }

    /// What is to be published now. With nothing due, it costs a few comparisons.
    pub fn round(&mut self, snapshot: &Arc<Snapshot>, now: Instant) -> Vec<Message> {
        let mut messages = std::mem::take(&mut self.removals);
        if self.repeat_at.take_if(|at| *at <= now).is_some() {
            (self.published, self.published_states) = (None, HashMap::new());
            messages.extend(self.discovery.announcements());
        }
        if self.sweep_at.take_if(|at| *at <= now).is_some() {
            let gone = std::mem::take(&mut self.gone);
            let left = gone.iter().flat_map(|load| topics::of_load(&self.prefix, load));
            messages.extend(left.map(|topic| Message::retained(topic, "")));
        }
        self.has_drifted = self.published.as_ref().is_none_or(|published| !Arc::ptr_eq(published, snapshot));
        let is_due = |published: &Arc<Snapshot>| now >= self.quiet_until || is_news(published, snapshot);
        if self.has_drifted && self.published.as_ref().is_none_or(is_due) {
            messages.extend(self.changes(snapshot));
            (self.published, self.has_drifted, self.quiet_until) = (Some(snapshot.clone()), false, now + DRIFT_EVERY);
        }
        messages
    }

    fn changes(&mut self, snapshot: &Snapshot) -> Vec<Message> {
        let is_new_plan = self.published.as_ref().is_none_or(|published| has_other_plan(published, snapshot));
        let plan = snapshot.plan.as_ref().filter(|_| is_new_plan);
        let mut messages = plan.map(|plan| topics::plans(&self.prefix, plan)).unwrap_or_default();
        for state in topics::states(&self.prefix, &snapshot.status) {
            if self.published_states.get(&state.topic) != Some(&state.payload) {
                self.published_states.insert(state.topic.clone(), state.payload.clone());
                messages.push(state);
            }
        }
        messages
    }
}

fn has_other_plan(old: &Snapshot, new: &Snapshot) -> bool {
    old.plan.as_ref().map(Arc::as_ptr) != new.plan.as_ref().map(Arc::as_ptr)
}

fn is_news(old: &Snapshot, new: &Snapshot) -> bool {
    let signals = |Status { home, .. }: &Status| {
        (
            home.import_price,
            home.export_price,
            home.export_costs_money,
            home.battery.as_ref().map(|battery| battery.mode),
        )
    };
    has_other_plan(old, new)
        || signals(&old.status) != signals(&new.status)
        || old.status.home.faults != new.status.home.faults
        || !old.status.home.loads.iter().map(without_drift).eq(new.status.home.loads.iter().map(without_drift))
}

fn without_drift(load: &LoadView) -> (LoadView, bool) {
    let is_fast = load.car.as_ref().is_some_and(|car| car.fast_charge.is_some());
    let car = load.car.clone().map(|car| CarView { charge_percent: None, fast_charge: None, ..car });
    (
        LoadView { power_kw: Kw::ZERO, energy_kwh: Kwh::ZERO, temperature_c: None, job: None, car, ..load.clone() },
        is_fast,
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::{Controller, Recalled};
    use crate::model::time::at;

    const PUMP: &str = "[loads.pump]\nkind = 'interruptible'\npower_kw = 1\nrun = '1h'\n\
                        device = { type = 'mqtt', command_topic = 'pump/set', state_topic = 'pump/state' }\n";

    fn snapshot(config: &Config, change: impl FnOnce(&mut Status)) -> Arc<Snapshot> {
        let now = at("2026-06-01T10:00:00Z");
        let home = Controller::new(config.settings(), Recalled::default(), now).view(now);
        let mut status = Status { home, broker_connected: true, sources: Vec::new(), plan: None };
        change(&mut status);
        Arc::new(Snapshot { status, plan: None, schedule: None })
    }

    fn topics_of(messages: Vec<Message>) -> Vec<String> {
        messages.into_iter().map(|message| message.topic).collect()
    }

    #[test]
    fn a_reading_each_second_is_published_every_ten_and_news_at_once() {
        let (config, start) = (Config::example(PUMP), Instant::now());
        let mut publisher = StatePublisher::new(&config);
        let mut tell = |second: u32, running: bool| {
            let snapshot = snapshot(&config, |status| {
                (status.home.grid_kw, status.home.loads[0].running) = (Some(Kw(second.into())), running);
            });
            topics_of(publisher.round(&snapshot, start + Duration::from_secs(second.into())))
        };
        assert_eq!((0..25).filter(|second| !tell(*second, false).is_empty()).collect::<Vec<_>>(), [0, 10, 20]);
        assert_eq!(tell(25, true), ["wattwhen/pump/state", "wattwhen/state"]);
        assert!(tell(26, true).is_empty());
        assert_eq!(publisher.next_round(), Some(start + Duration::from_secs(35)));
    }
}
