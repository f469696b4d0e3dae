//! Carrying out the controller's actions, and showing its state to the world.

use std::sync::Arc;
use std::time::Instant;

use super::Daemon;
use crate::control::Action;

impl Daemon {
    pub(super) fn carry_out(&mut self, actions: Vec<Action>) {
        self.board.refresh_soon();
        for action in actions {
            match action {
                Action::Save(checkpoint) => {
                    self.archive.save(checkpoint);
                    self.board.refresh_at_once();
                }
                Action::Send(subject, command) => {
                    if self.starts.note(&self.config, &subject, command)
                        && self.archive.is_coming(self.archive.latest())
                    {
                        self.starts.add(self.archive.latest(), subject, command);
                    } else {
                        self.links.send(subject, command);
                    }
                }
                Action::Plan(input) => self.solving.plan(input),
                Action::RefreshSources => self.fetching.refresh(),
                Action::JobClosed(job) => {
                    tracing::debug!("{}: the job due at {} closed as {:?}", job.load, job.span.end, job.ending)
                }
            }
        }
    }

    /// For the last commands to a device. Even a safe state of "on" goes out at once, as the way is about to close.
    pub(super) fn carry_out_parting(&mut self, actions: Vec<Action>) {
        for action in actions {
            match action {
                Action::Send(subject, command) => {
                    self.starts.note(&self.config, &subject, command);
                    self.links.send(subject, command);
                }
                other => self.carry_out(vec![other]),
            }
        }
    }

    pub(super) fn send_due_starts(&mut self) {
        for (subject, start) in self.starts.take_due(|save| self.archive.is_coming(save)) {
            self.links.send(subject, start);
        }
    }

    /// Publishes what is due of the retained topics, and says when more will be.
    pub(super) fn publish_state(&mut self) -> Option<Instant> {
        // The topics are what acknowledges a request over MQTT, so they wait for its save.
        if !self.board.broker_connected || self.archive.is_coming(self.last_request) {
            return None;
        }
        let messages = self.publisher.round(&self.snapshots.borrow(), Instant::now());
        messages.into_iter().for_each(|message| self.outlet.publish(message));
        self.publisher.next_round()
    }

    pub(super) fn announce_plan(&mut self) {
        let Some((plan, schedule)) = self.controller.plan_view().zip(self.controller.schedule()) else { return };
        let currency = &plan.currency;
        tracing::info!(
            "planned: {:.2} {currency}, against {:.2} {currency} unscheduled",
            plan.bill.0,
            plan.unscheduled_bill.0
        );
        self.solving.bound(schedule.clone());
        self.board.plan = Some(Arc::new(plan));
        self.board.refresh_at_once();
    }

    pub(super) fn refresh_status(&mut self) {
        let snapshot = self.board.snapshot(&self.controller, self.archive.faults(), &self.clock);
        self.board.refreshed(&snapshot.status);
        self.snapshots.send_replace(snapshot);
    }
}
