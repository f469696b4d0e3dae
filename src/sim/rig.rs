//! The real controller joined to the simulated home, on simulated time and with no I/O.

use std::collections::{BTreeMap, VecDeque};

use chrono::TimeDelta;

use super::home::Home;
use crate::control::{Action, Checkpoint, Controller, Event, JobOutcome, Recalled, Settings};
use crate::ledger::Row;
use crate::model::device::{Command, Reading, Subject};
use crate::model::time::Time;
use crate::planner::Stop;

/// A real meter never falls silent, and the battery's next order waits for a reading that shows the last.
const NEXT_METER_READING: TimeDelta = TimeDelta::seconds(15);

/// What a controller has done, for its driver to look at or drain.
#[derive(Debug, Default)]
pub struct Journal {
    pub commands: Vec<(Time, Subject, Command)>,
    pub jobs: Vec<JobOutcome>,
    pub plans: usize,
    pub refreshes: usize,
}

#[derive(Debug)]
pub struct Rig {
    pub home: Home,
    pub controller: Controller,
    pub journal: Journal,
    /// Devices report each change at once, and everything this often.
    pub report_every: TimeDelta,
    /// How far the controller's clock is ahead of the true time.
    pub clock_error: TimeDelta,
    pub disk: Disk,
    pub link_up: bool,
    reported: Vec<(Subject, Reading)>,
    next_report: Time,
}

impl Rig {
    /// Give it prices and forecasts with `send`, and then call `connect`.
    pub fn new(settings: Settings, home: Home) -> Self {
        let now = home.now();
        Self {
            controller: Controller::new(settings, Recalled::default(), now),
            home,
            journal: Journal::default(),
            report_every: TimeDelta::minutes(5),
            clock_error: TimeDelta::zero(),
            disk: Disk::default(),
            link_up: false,
            reported: Vec::new(),
            next_report: now,
        }
    }

    /// The time that the controller believes it is.
    pub fn clock(&self) -> Time {
        self.home.now() + self.clock_error
    }

    pub fn connect(&mut self) {
        (self.link_up, self.next_report) = (true, self.home.now());
        self.send(Event::Reachable(self.controller.settings().subjects(), true));
        self.send(Event::SourcesTried);
    }

    /// Hands over one event, and everything that follows from it at this instant.
    pub fn send(&mut self, event: Event) {
        let actions = self.controller.handle(self.clock(), event);
        self.carry_out(actions);
    }

    pub fn run_until(&mut self, end: Time) {
        self.carry_out(Vec::new());
        while self.home.now() < end {
            let wake = self.controller.wake() - self.clock_error;
            let stops = [Some(wake), self.home.next_change(), Some(self.next_report)];
            let next = stops.into_iter().flatten().filter(|time| *time > self.home.now()).fold(end, Time::min);
            self.home.advance(next);
            match self.fresh_readings(&[]) {
                Some(readings) => self.send(readings),
                None if next >= wake => self.send(Event::Wake),
                None => {}
            }
        }
    }

    pub fn carry_out(&mut self, actions: Vec<Action>) {
        let mut queue = VecDeque::from(actions);
        loop {
            let (mut addressed, mut planned) = (Vec::new(), None);
            for action in queue.drain(..) {
                match action {
                    Action::Save(checkpoint) => self.disk.store(*checkpoint),
                    Action::Send(subject, command) if self.link_up => {
                        self.home.apply(&subject, command);
                        if matches!(command, Command::Battery(_)) {
                            self.next_report = self.next_report.min(self.home.now() + NEXT_METER_READING);
                        }
                        self.journal.commands.push((self.home.now(), subject.clone(), command));
                        addressed.push(subject);
                    }
                    Action::Send(..) => {}
                    Action::Plan(input) => planned = Some(Event::Planned(Box::new(input.solve(Stop::default())))),
                    Action::RefreshSources => self.journal.refreshes += 1,
                    Action::JobClosed(report) => self.journal.jobs.push(report),
                }
            }
            self.journal.plans += usize::from(planned.is_some());
            let events: Vec<Event> = self.fresh_readings(&addressed).into_iter().chain(planned).collect();
            if events.is_empty() {
                return;
            }
            for event in events {
                queue.extend(self.controller.handle(self.clock(), event));
            }
        }
    }

    /// What has changed, what is due, and the answers of the devices that were just `addressed`.
    fn fresh_readings(&mut self, addressed: &[Subject]) -> Option<Event> {
        let due = self.next_report <= self.home.now();
        if due {
            self.next_report = self.home.now() + self.report_every;
        }
        if !self.link_up {
            return None;
        }
        let all = self.home.readings();
        let is_sent = |item: &&(Subject, Reading)| match item.1 {
            Reading::Online(_) => !self.reported.contains(item),
            _ => due || addressed.contains(&item.0) || !self.reported.contains(item),
        };
        let readings: Vec<_> = all.iter().filter(is_sent).cloned().collect();
        self.reported = all;
        (!readings.is_empty()).then_some(Event::Readings { readings, retained: false })
    }
}

/// What a restart would find.
#[derive(Debug, Default)]
pub struct Disk {
    pub rows: BTreeMap<Time, Row>,
    /// All but the rows.
    pub documents: Recalled,
}

impl Disk {
    pub fn store(&mut self, checkpoint: Checkpoint) {
        self.documents.state = checkpoint.state;
        self.rows.extend(checkpoint.rows.into_iter().map(|row| (row.start, row)));
        if let Some(market) = checkpoint.market {
            self.documents.market = market;
        }
        if let Some(forecast) = checkpoint.forecast {
            self.documents.forecast = forecast;
        }
    }

    /// The state goes through its stored form.
    #[cfg(test)]
    pub fn recall(&self) -> Recalled {
        let state = serde_json::from_str(&serde_json::to_string(&self.documents.state).unwrap()).unwrap();
        Recalled { state, rows: self.rows.values().copied().collect(), ..self.documents.clone() }
    }
}
