//! Going on from a database that opens only after the start.
//!
//! Until then the controller runs without its memory, and saves nothing. Then a new one starts from what is stored,
//! as after a restart, and hears again the requests and the latest news. Work done meanwhile is forgotten.

use std::collections::VecDeque;
use std::mem::{Discriminant, discriminant};

use super::Daemon;
use crate::control::{Action, Controller, Event, Request};
use crate::model::device::{Reading, Subject};
use crate::model::tariff::Direction;
use crate::model::time::Time;

const MOST_REQUESTS: usize = 200;

/// Of the events about one matter, only the latest counts.
#[derive(PartialEq)]
enum Matter {
    Reachable(Subject),
    Reading(Subject, Discriminant<Reading>),
    Prices(Direction),
    PvForecast,
    History,
    SourcesTried,
}

/// What the controller was told while nothing could be stored.
#[derive(Default)]
pub struct Backlog {
    requests: VecDeque<(Time, Request)>,
    events: Vec<(Matter, Event)>,
}

impl Backlog {
    pub fn note_request(&mut self, now: Time, request: Request) {
        if self.requests.len() == MOST_REQUESTS {
            self.requests.pop_front();
        }
        self.requests.push_back((now, request));
    }

    pub fn note(&mut self, event: &Event) {
        match event {
            Event::Reachable(subjects, up) => subjects.iter().for_each(|subject| {
                self.keep(Matter::Reachable(subject.clone()), Event::Reachable(vec![subject.clone()], *up));
            }),
            // They are old by the time that they are told again, as retained ones are.
            Event::Readings { readings, .. } => readings.iter().for_each(|(subject, reading)| {
                let alone = Event::Readings { readings: vec![(subject.clone(), *reading)], retained: true };
                self.keep(Matter::Reading(subject.clone(), discriminant(reading)), alone);
            }),
            Event::Prices(direction, _) => self.keep(Matter::Prices(*direction), event.clone()),
            Event::PvForecast(_) => self.keep(Matter::PvForecast, event.clone()),
            Event::History(_) => self.keep(Matter::History, event.clone()),
            Event::SourcesTried => self.keep(Matter::SourcesTried, event.clone()),
            _ => {}
        }
    }

    fn keep(&mut self, matter: Matter, event: Event) {
        self.events.retain(|(known, _)| *known != matter);
        self.events.push((matter, event));
    }
}

impl Daemon {
    /// It waits while a cycle runs: the stored state does not know of that cycle, and would cut it.
    pub(super) fn recover(&mut self) {
        if !self.archive.has_found() || self.is_a_cycle_running() {
            return;
        }
        let Some(recalled) = self.archive.take_found() else { return };
        let (now, settings) = (self.now(), self.config.settings());
        // The new controller would not know that the battery is under an order.
        let parting = self.controller.part_with(now, &settings, &[Subject::Battery]);
        self.carry_out(parting.into_iter().filter(|action| matches!(action, Action::Send(..))).collect());
        self.starts = Default::default();

        let Backlog { requests, mut events } = std::mem::take(&mut self.backlog);
        // The clock may have been wrong, and the controller's time must not run backwards.
        let saved_at = recalled.state.saved_at.unwrap_or(now);
        let plausible = |time: Time| time.max(saved_at).min(now);
        let first = requests.front().map_or(now, |(time, _)| plausible(*time));
        self.controller = Controller::new(settings, recalled, first);
        for (time, request) in requests {
            let (outcome, actions) = self.controller.request(plausible(time), request);
            outcome.unwrap_or_else(|refusal| tracing::warn!("a request from before the database opened: {refusal}"));
            self.carry_out(actions);
        }
        // The first plan is made on this event, and should know all the rest.
        events.sort_by_key(|(matter, _)| *matter == Matter::SourcesTried);
        events.into_iter().map(|(_, event)| event).chain([Event::Flush]).for_each(|event| self.tell(event));
        tracing::info!("the database has opened, and what it holds is in force");
    }

    fn is_a_cycle_running(&self) -> bool {
        let is_cycle = |id| self.config.loads.iter().any(|(load, _)| load.id == id && load.cycle().is_some());
        self.controller.view(self.clock.now()).loads.into_iter().any(|load| load.running && is_cycle(load.id))
    }
}
