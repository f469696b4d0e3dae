//! What arrives from the broker, the tasks and the handle, and becomes events.

use std::fmt::Display;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::handle::Call;
use super::{Daemon, fetching};
use crate::control::{Event, Refusal, Request, Schedule};
use crate::model::time::Time;
use crate::model::units::Money;
use crate::mqtt::{LinkEvent, Message, requests};
use crate::sources::Update;
use crate::text::excerpt;

const NOISE_PERIOD: Duration = Duration::from_secs(600);
const MOST_NOISE: u32 = 30;

/// From the daemon's own tasks.
#[derive(Debug)]
pub enum Report {
    Sources { updates: Vec<Update>, tried: bool },
    Planned(Box<Schedule>),
    Bounded { plan: Time, gap: Money },
}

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
    pub(super) fn take_link_event(&mut self, event: LinkEvent) {
        match event {
            LinkEvent::Up => {
                tracing::info!("connected to the broker");
                self.outside.link = Some(Ok(()));
                self.publish(self.wiring.keepalives(true));
                self.tell(Event::Reachable(self.config.settings().subjects(), true));
                self.bulletin.repeat(Instant::now());
                self.show(true);
            }
            LinkEvent::Down(reason) => {
                self.outside.link = Some(Err(reason));
                self.tell(Event::Reachable(self.config.settings().subjects(), false));
            }
            LinkEvent::Message(message) => self.take_message(&message),
            LinkEvent::Warning(warning) => self.noise.warn(warning),
        }
    }

    fn take_message(&mut self, message: &Message) {
        self.fetching.hear(message);
        self.bulletin.hear(message, Instant::now());
        let decoded = self.wiring.decode(message);
        decoded.errors.iter().for_each(|error| self.noise.warn(error));
        if !decoded.readings.is_empty() {
            self.tell(Event::Readings { readings: decoded.readings, retained: message.retained });
        }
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
        let (outcome, actions) = self.controller.request(now, request);
        self.carry_out(actions);
        self.show(true);
        outcome
    }

    pub(super) fn take_report(&mut self, report: Report) {
        match report {
            Report::Sources { updates, tried } => {
                for update in updates {
                    if let Update::Health(sources) = &update {
                        self.outside.sources.clone_from(sources);
                    }
                    fetching::event(update).into_iter().for_each(|event| self.tell(event));
                }
                self.tell(if tried { Event::SourcesTried } else { Event::Wake });
            }
            Report::Planned(schedule) => {
                self.plans_awaited = self.plans_awaited.saturating_sub(1);
                self.tell(Event::Planned(schedule));
                self.announce_plan();
                if self.plans_awaited == 0 {
                    self.awaiting_plans.drain(..).for_each(|waiter| waiter.send(()).unwrap_or_default());
                }
            }
            Report::Bounded { plan, gap } => {
                tracing::info!("the plan is at most {:.2} {} from the best possible", gap.0, self.config.home.currency);
                self.outside.bound = Some((plan, gap));
                self.show(true);
            }
        }
    }

    /// A caller that has gone away needs no answer.
    pub(super) fn take_call(&mut self, call: Call) -> ControlFlow<()> {
        match call {
            Call::Request(request, reply) => reply.send(self.grant(request)).unwrap_or_default(),
            Call::Look(reply) => {
                self.show(true);
                reply.send(self.snapshots.borrow().clone()).unwrap_or_default();
            }
            Call::Home(reply) => reply.send(self.config.home.clone()).unwrap_or_default(),
            Call::Flush(reply) => {
                self.tell(Event::Flush);
                reply.send(()).unwrap_or_default();
            }
            Call::Settle(reply) if self.plans_awaited > 0 => self.awaiting_plans.push(reply),
            Call::Settle(reply) => reply.send(()).unwrap_or_default(),
            Call::Stop => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    }
}
