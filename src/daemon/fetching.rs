//! The thread that keeps the sources fresh, so that neither a slow service nor the disk holds up a switch.

use std::time::Duration;

use chrono::TimeDelta;
use tokio::sync::mpsc;

use super::clock::Clock;
use crate::config::Config;
use crate::control::Event;
use crate::mqtt::Message;
use crate::sources::{Fetcher, Update};
use crate::store::Store;

const SHUTDOWN_LIMIT: Duration = Duration::from_secs(2);
/// The first plan waits this long at most for the sources.
const FIRST_FETCH_PATIENCE: Duration = Duration::from_secs(8);

enum Order {
    Refresh,
    Message(Message),
}

pub struct FetchResult {
    pub updates: Vec<Update>,
    /// Set once, when every source has been tried or the first plan can wait no longer.
    pub all_tried: bool,
}

/// Dropping it ends the thread.
pub struct Fetching {
    /// The exact topics of the sources that arrive over MQTT.
    topics: Vec<String>,
    orders: mpsc::Sender<Order>,
    results: mpsc::Receiver<FetchResult>,
}

impl Fetching {
    pub fn start(config: &Config, clock: Clock) -> std::io::Result<Self> {
        let ((orders, inbox), (outbox, results)) = (mpsc::channel(32), mpsc::channel(4));
        let (feeds, dir) = (config.sources.feeds.clone(), config.home.state_dir.clone());
        let topics = feeds.topics();
        let (built, outcome) = std::sync::mpsc::channel();
        std::thread::Builder::new().name("fetcher".to_owned()).spawn(move || {
            match tokio::runtime::Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => {
                    built.send(Ok(())).ok();
                    runtime.block_on(keep_fresh(Fetcher::new(feeds, Store::shared(&dir)), clock, inbox, &outbox));
                    runtime.shutdown_background();
                }
                Err(error) => drop(built.send(Err(error))),
            }
        })?;
        outcome.recv().map_err(std::io::Error::other)??;
        Ok(Self { topics, orders, results })
    }

    /// Safe to cancel, as in `select!`.
    pub async fn next(&mut self) -> Option<FetchResult> {
        self.results.recv().await
    }

    /// Waits a moment for the thread to close the database.
    pub async fn shutdown(mut self) {
        drop(self.orders);
        tokio::time::timeout(SHUTDOWN_LIMIT, async { while self.results.recv().await.is_some() {} }).await.ok();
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
    results: &mpsc::Sender<FetchResult>,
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
        let all_tried =
            patience.take_if(|until| (due > now && instant >= listening_until) || instant >= *until).is_some();
        if (all_tried || !updates.is_empty()) && results.send(FetchResult { updates, all_tried }).await.is_err() {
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
