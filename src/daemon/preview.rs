//! The plan that the daemon would make now, for commands that switch and store nothing.

use super::archive::recall;
use super::{fetching, solving};
use crate::config::Config;
use crate::control::{Action, Controller, Event, Recalled};
use crate::model::time::Time;
use crate::sources::{Fetcher, Health, InMemory, Origin};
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
    let (events, sources) = source_events(config, now, now).await;
    for event in events {
        controller.handle(now, event);
    }
    controller.assume_battery_charge(now);
    for action in controller.handle(now, Event::SourcesTried) {
        if let Action::Plan(brief) = action {
            controller.handle(now, Event::Planned(Box::new(solving::solve(&brief))));
        }
    }
    (controller, sources)
}

/// What the sources give at `now` for the time from `start` on.
pub async fn source_events(config: &Config, now: Time, start: Time) -> (Vec<Event>, Vec<Health>) {
    let mut fetcher = Fetcher::new(config.sources.feeds.clone(), Store::open_shared(&config.home.state_dir));
    let mut updates = fetcher.poll_to_end(now).await;
    updates.splice(..0, fetcher.cached(start));
    if start != now {
        // A file or a daily shape can tell of any day, and costs no call.
        let mut local = config.sources.feeds.clone();
        local
            .chains
            .retain(|chain| chain.feeds.iter().all(|feed| matches!(feed.origin, Origin::File(_) | Origin::Daily(_))));
        updates.extend(Fetcher::new(local, InMemory::default()).poll_to_end(start).await);
    }
    (updates.into_iter().filter_map(fetching::event).collect(), fetcher.health(now))
}
