//! What arrives from the links, the threads and the handle, and becomes events.

use std::fmt::Display;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::Daemon;
use super::fetching::{self, FetchResult};
use super::handle::Call;
use super::solving::Solved;
use crate::control::{Event, Refusal, Request};
use crate::links::News;
use crate::links::mqtt::BrokerNews;
use crate::mqtt::{Message, requests};
use crate::sources::Update;
use crate::text::excerpt;

const NOISE_PERIOD: Duration = Duration::from_secs(600);
const MOST_NOISE: u32 = 30;

/// Keeps a device that sends junk every second from filling the log, and the SD card with it.
#[derive(Debug, Default)]
pub struct NoiseLimit {
    since: Option<Instant>,
    count: u32,
}

impl NoiseLimit {
    fn warn(&mut self, complaint: impl Display) {
        if self.since.is_none_or(|since| since.elapsed() > NOISE_PERIOD) {
            (self.since, self.count) = (Some(Instant::now()), 0);
        }
        self.count = self.count.saturating_add(1);
        if self.count <= MOST_NOISE {
            tracing::warn!(
                "{complaint}{}",
                if self.count == MOST_NOISE { " (more of these are not logged for a while)" } else { "" }
            );
        }
    }
}

impl Daemon {
    pub(super) fn take_news(&mut self, news: News) {
        match news {
            News::Readings { readings, retained } => self.tell(Event::Readings { readings, retained }),
            News::Reachable(subjects, up) => self.tell(Event::Reachable(subjects, up)),
            News::Restored => {}
            News::Fault(code, words) => self.board.set_fault(code, words),
            News::Warning(warning) => self.noise.warn(warning),
            News::Broker(BrokerNews::Message(message)) => self.take_message(&message),
            News::Broker(BrokerNews::Connected(connected)) => {
                self.board.broker_connected = connected;
                self.board.refresh_at_once();
                self.publisher.repeat(Instant::now());
            }
        }
    }

    fn take_message(&mut self, message: &Message) {
        self.fetching.hear(message);
        self.publisher.hear(message, Instant::now());
        let outcome = match requests::read(message, &self.config.mqtt.prefix, &self.config.home, self.clock.now()) {
            Some(Ok(request)) => self.grant(request).map_err(|refusal| refusal.to_string()),
            Some(Err(cause)) => Err(cause),
            None => Ok(()),
        };
        if let Err(cause) = outcome {
            self.noise.warn(format_args!("{}: ignored: {cause}", excerpt(&message.topic)));
        }
    }

    fn grant(&mut self, request: Request) -> Result<(), Refusal> {
        let now = self.now();
        tracing::debug!("request: {request:?}");
        let (outcome, actions) = self.controller.request(now, request.clone());
        if outcome.is_ok() && !self.archive.is_saving() {
            self.backlog.note_request(now, request);
        }
        self.carry_out(actions);
        self.last_request = self.archive.latest();
        self.refresh_status();
        outcome
    }

    pub(super) fn take_fetched(&mut self, FetchResult { updates, all_tried }: FetchResult) {
        for update in updates {
            if let Update::Health(sources) = &update {
                self.board.sources.clone_from(sources);
            }
            fetching::event(update).into_iter().for_each(|event| self.tell(event));
        }
        self.tell(if all_tried { Event::SourcesTried } else { Event::Wake });
    }

    pub(super) fn take_solved(&mut self, solved: Solved) {
        match solved {
            Solved::Plan(schedule) => {
                self.tell(Event::Planned(schedule));
                self.announce_plan();
            }
            Solved::Bound { plan, gap } => {
                tracing::info!("the plan is at most {:.2} {} from the best possible", gap.0, self.config.home.currency);
                self.board.bound = Some((plan, gap));
                self.board.refresh_at_once();
            }
        }
    }

    /// A caller that has gone away needs no answer.
    pub(super) fn take_call(&mut self, call: Call) -> ControlFlow<()> {
        match call {
            Call::Request(request, reply) => {
                reply.send(self.grant(request).map(|()| self.archive.receipt())).unwrap_or_default();
            }
            Call::Look(reply) => {
                self.refresh_status();
                reply.send(self.snapshots.borrow().clone()).unwrap_or_default();
            }
            Call::Home(reply) => reply.send(self.config.home.clone()).unwrap_or_default(),
            Call::Flush(reply) => {
                self.tell(Event::Flush);
                reply.send(self.archive.receipt()).unwrap_or_default();
            }
            Call::Settle(reply) => self.awaiting_rest.push(reply),
            Call::Reload => self.reload(),
            Call::Stop => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    }
}
