//! Which filters to ask the broker for, and in what steps.
//!
//! A retained message too large to read breaks the connection at every subscription, and the error names no topic.
//! After such a break the filters are taken one by one, so that the guilty one can be left out.

use std::collections::{BTreeSet, VecDeque};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    Subscribe(Vec<String>),
    /// Subscribes to a silent topic. Once that is answered, all retained messages of the step before have come.
    Wait,
}

#[derive(Debug, Default)]
pub struct Subscriptions {
    wanted: BTreeSet<String>,
    left_out: BTreeSet<String>,
    one_by_one: bool,
    suspect: Option<String>,
    to_send: VecDeque<Step>,
    unanswered: Option<Step>,
}

impl Subscriptions {
    /// Returns the filters that are no longer wanted.
    pub fn replace(&mut self, filters: impl IntoIterator<Item = String>) -> Vec<String> {
        let before = std::mem::replace(&mut self.wanted, filters.into_iter().collect());
        let active = &before - &std::mem::take(&mut self.left_out);
        self.enqueue(&self.wanted - &active);
        active.difference(&self.wanted).cloned().collect()
    }

    pub fn connected(&mut self) {
        self.to_send.clear();
        (self.unanswered, self.suspect) = (None, None);
        self.enqueue(&self.wanted - &self.left_out);
    }

    /// Returns the filter that is left out from now on, once it is known.
    pub fn disconnected(&mut self, by_oversize: bool) -> Option<String> {
        self.one_by_one = by_oversize;
        if !by_oversize {
            self.left_out.clear();
        }
        let guilty = self.suspect.take().filter(|_| by_oversize)?;
        self.left_out.insert(guilty.clone());
        Some(guilty)
    }

    /// None while an answer is due.
    pub fn next_step(&mut self) -> Option<Step> {
        if self.unanswered.is_some() {
            return None;
        }
        self.unanswered = self.to_send.pop_front();
        if let (Some(Step::Subscribe(filters)), true) = (&self.unanswered, self.one_by_one) {
            self.suspect = filters.first().cloned();
        }
        self.unanswered.clone()
    }

    /// Takes back a step that could not be sent.
    pub fn postpone(&mut self) {
        if let Some(step) = self.unanswered.take() {
            self.to_send.push_front(step);
        }
    }

    /// Returns the filters that the answer is about.
    pub fn answered(&mut self) -> Vec<String> {
        if let Some(Step::Subscribe(filters)) = self.unanswered.take() {
            return filters;
        }
        self.suspect = None;
        Vec::new()
    }

    pub fn is_settled(&self) -> bool {
        self.to_send.is_empty() && self.unanswered.is_none()
    }

    fn enqueue(&mut self, filters: BTreeSet<String>) {
        if self.one_by_one {
            self.to_send.extend(filters.into_iter().flat_map(|filter| [Step::Subscribe(vec![filter]), Step::Wait]));
        } else if !filters.is_empty() {
            self.to_send.push_back(Step::Subscribe(filters.into_iter().collect()));
        }
    }
}
