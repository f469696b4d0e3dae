//! The plan that the daemon would make now, for commands that switch and store nothing.

use super::disk::recall;
use super::{fetching, learning, solving};
use crate::config::Config;
use crate::control::{Action, Controller, Event, Recalled};
use crate::model::time::Time;
use crate::sources::{Feed, Feeds, Fetcher, Health, InMemory, Origin};
use crate::store::Store;

/// A controller with the stored progress, fresh prices and a plan, and how each source fared.
/// Fetching shares the daemon's caches and quotas.
pub async fn preview(config: &Config, now: Time) -> (Controller, Vec<Health>) {
    let stored = Store::open_read_only(&config.home.state_dir).and_then(|store| recall(&store));
    let recalled = stored.map(|(recalled, _)| recalled).unwrap_or_else(|error| {
        tracing::warn!("planning without what is stored: {error}");
        Recalled::default()
    });
    let mut controller = Controller::new(config.settings(), recalled, now);
    let (mut events, sources) = source_events(config, now, now).await;
    if controller.lacks_history() {
        match learning::history(config, now).await {
            Ok(history) => events.extend(history),
            Err(error) => tracing::warn!("planning without Home Assistant's statistics: {error}"),
        }
    }
    for event in events {
        controller.handle(now, event);
    }
    controller.assume_battery_charge(now);
    for action in controller.handle(now, Event::SourcesTried) {
        if let Action::Plan(input) = action {
            controller.handle(now, Event::Planned(Box::new(solving::solve(&input))));
        }
    }
    (controller, sources)
}

/// What the sources give at `now` for the time from `start` on.
pub async fn source_events(config: &Config, now: Time, start: Time) -> (Vec<Event>, Vec<Health>) {
    let Feeds { zone, chains, homeassistant } = config.sources.feeds.clone();
    // A file or a daily shape covers any day and has no quota, so it needs no state folder.
    let is_local = |feed: &Feed| matches!(feed.origin, Origin::File(_) | Origin::Daily(_));
    let (local, remote): (Vec<_>, Vec<_>) = chains.into_iter().partition(|chain| chain.feeds.iter().all(is_local));
    let mut fetcher = Fetcher::new(Feeds { zone, chains: local, homeassistant: None }, InMemory::default());
    let mut updates = fetcher.poll_to_end(start).await;
    let mut sources = fetcher.health(start);
    if !remote.is_empty() {
        let mut fetcher =
            Fetcher::new(Feeds { zone, chains: remote, homeassistant }, Store::shared(&config.home.state_dir));
        updates.extend(fetcher.cached(start));
        updates.extend(fetcher.poll_to_end(now).await);
        sources.extend(fetcher.health(now));
    }
    (updates.into_iter().filter_map(fetching::event).collect(), sources)
}
