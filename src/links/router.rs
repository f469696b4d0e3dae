//! The daemon's end of all links: each command goes to the link that owns its subject, and all news comes in one line.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};

use super::{IsRewired, Link, News, Order, Owns, Port};
use crate::config::Config;
use crate::model::device::{Command, Subject};

/// Few, so that one link's news never waits behind much of another's flood.
const WAITING_NEWS: usize = 32;
const SHUTDOWN_LIMIT: Duration = Duration::from_secs(4);

struct Running {
    owns: Owns,
    is_rewired: IsRewired,
    orders: mpsc::UnboundedSender<Order>,
    task: JoinHandle<()>,
}

pub struct Router {
    config: Arc<Config>,
    links: Vec<Running>,
    news: mpsc::Receiver<(usize, News)>,
    /// What was last passed on about each subject.
    reachable: BTreeMap<Subject, bool>,
}

impl Router {
    /// It must be called inside a tokio runtime.
    pub fn start(config: Arc<Config>, links: Vec<Link>) -> Self {
        let (sender, news) = mpsc::channel(WAITING_NEWS);
        let links = links.into_iter().enumerate().map(|(index, Link { owns, is_rewired, spawn })| {
            let (orders, inbox) = mpsc::unbounded_channel();
            Running { owns, is_rewired, orders, task: spawn(Port { orders: inbox, news: sender.clone(), index }) }
        });
        Self { config, links: links.collect(), news, reachable: BTreeMap::new() }
    }

    /// Never waits. Every link gets a query, as a load's sensor can be on another link than its switch.
    pub fn send(&self, subject: Subject, command: Command) {
        tracing::debug!("{subject:?}: {command:?}");
        let owner = self.owner(&self.config, &subject);
        for (_, link) in
            self.links.iter().enumerate().filter(|(index, _)| owner == Some(*index) || command == Command::Query)
        {
            link.orders.send(Order::Send(subject.clone(), command)).ok();
        }
    }

    pub fn restore(&self, subject: Subject) {
        if let Some(index) = self.owner(&self.config, &subject) {
            self.links[index].orders.send(Order::Restore(subject)).ok();
        }
    }

    /// Safe to cancel, as in `select!`. [`News::Reachable`] names only the subjects for which that has changed.
    pub async fn next(&mut self) -> News {
        while let Some((index, news)) = self.news.recv().await {
            let News::Reachable(mut subjects, up) = news else { return news };
            subjects.retain(|subject| {
                self.owner(&self.config, subject) == Some(index)
                    && self.reachable.insert(subject.clone(), up) != Some(up)
            });
            if !subjects.is_empty() {
                return News::Reachable(subjects, up);
            }
        }
        std::future::pending().await
    }

    /// The subjects whose present device no longer commands them in `new`: it is swapped, or they are gone.
    pub fn rewired(&self, new: &Config) -> Vec<Subject> {
        let (mut subjects, remaining) = (self.config.settings().subjects(), new.settings().subjects());
        subjects.retain(|subject| {
            let owner = self.owner(&self.config, subject);
            !remaining.contains(subject)
                || owner != self.owner(new, subject)
                || owner.is_some_and(|index| (self.links[index].is_rewired)(&self.config, new, subject))
        });
        subjects
    }

    /// What was sent before this still goes to the old devices.
    pub fn reconfigure(&mut self, config: Arc<Config>) {
        for subject in self.rewired(&config) {
            self.reachable.remove(&subject);
        }
        for link in &self.links {
            link.orders.send(Order::Reconfigure(config.clone())).ok();
        }
        self.config = config;
    }

    /// Keeps a link from waiting to tell its news while it has parting commands to send.
    pub fn stop_listening(&mut self) {
        self.news.close();
    }

    /// Lets each link send what it has, giving up after a few seconds.
    pub async fn shutdown(self) {
        let deadline = Instant::now() + SHUTDOWN_LIMIT;
        // This drops every sender first, so that a link that hangs delays no other.
        let tasks: Vec<_> = self.links.into_iter().map(|link| link.task).collect();
        for task in tasks {
            timeout_at(deadline, task).await.ok();
        }
    }

    fn owner(&self, config: &Config, subject: &Subject) -> Option<usize> {
        self.links.iter().position(|link| (link.owns)(config, subject))
    }
}
