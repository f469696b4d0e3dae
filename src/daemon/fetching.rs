//! The task that keeps the sources fresh, so that a slow service never holds up a switch.

use std::time::Duration;

use chrono::TimeDelta;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::clock::Clock;
use super::inbox::Report;
use crate::control::Event;
use crate::mqtt::Message;
use crate::sources::{Fetcher, Update};

/// The first plan waits this long at most for the sources.
const FIRST_FETCH_PATIENCE: Duration = Duration::from_secs(8);

enum Order {
    Refresh,
    Message(Message),
}

/// Dropping it ends the task.
pub struct Fetching {
    /// The exact topics of the sources that arrive over MQTT.
    pub topics: Vec<String>,
    orders: mpsc::Sender<Order>,
    task: JoinHandle<()>,
}

impl Fetching {
    pub fn start(fetcher: Fetcher, clock: Clock, reports: mpsc::Sender<Report>) -> Self {
        let (orders, inbox) = mpsc::channel(32);
        Self { topics: fetcher.topics(), orders, task: tokio::spawn(keep_fresh(fetcher, clock, inbox, reports)) }
    }

    pub fn refresh(&self) {
        self.orders.try_send(Order::Refresh).ok();
    }

    pub fn hear(&self, message: &Message) {
        if self.topics.contains(&message.topic) && self.orders.try_send(Order::Message(message.clone())).is_err() {
            tracing::debug!("{}: dropped, as messages come faster than they can be read", message.topic);
        }
    }
}

impl Drop for Fetching {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// The controller's part of an update, if it has one.
pub fn event(update: Update) -> Option<Event> {
    match update {
        Update::Prices { direction, series } => Some(Event::Prices(direction, series)),
        Update::Pv(series) => Some(Event::PvForecast(series)),
        Update::Health(_) => None,
    }
}

async fn keep_fresh(
    mut fetcher: Fetcher,
    mut clock: Clock,
    mut orders: mpsc::Receiver<Order>,
    reports: mpsc::Sender<Report>,
) {
    let mut updates = fetcher.cached(clock.now());
    updates.push(Update::Health(fetcher.health(clock.now())));
    let mut patience = Some(tokio::time::Instant::now() + FIRST_FETCH_PATIENCE);
    // Retained prices come with the first connection to the broker.
    let listening_until =
        tokio::time::Instant::now() + Duration::from_secs(if fetcher.topics().is_empty() { 0 } else { 2 });
    loop {
        let (now, instant) = (clock.now(), tokio::time::Instant::now());
        let due = fetcher.next_due(now).unwrap_or(now + TimeDelta::days(1));
        let tried = patience.take_if(|until| (due > now && instant >= listening_until) || instant >= *until).is_some();
        if (tried || !updates.is_empty()) && reports.send(Report::Sources { updates, tried }).await.is_err() {
            return;
        }
        updates = tokio::select! {
            order = orders.recv() => match order {
                Some(Order::Message(message)) => fetcher.on_message(&message, clock.now()),
                Some(Order::Refresh) => {
                    fetcher.refresh(clock.now());
                    Vec::new()
                }
                None => return,
            },
            () = tokio::time::sleep_until(listening_until), if patience.is_some() && instant < listening_until => Vec::new(),
            () = clock.sleep_until(due) => fetcher.poll(clock.now()).await,
        };
    }
}
