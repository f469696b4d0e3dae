//! The status and the plan as server-sent events.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::response::sse::{Event, Sse};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use futures_util::{StreamExt, stream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep_until, timeout};

use super::reply::{Denial, Reply};
use crate::control::view::PlanView;
use crate::daemon::Handle;

/// Well below the limit on connections, so that open pages cannot shut out a request.
const MOST_STREAMS: usize = 32;
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
/// A status goes out at least this often, so that silence means trouble.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// Marks a response to which the time limit of a connection does not apply.
#[derive(Clone, Copy)]
pub struct Endless;

pub fn routes(daemon: Handle) -> Router {
    Router::new().route("/api/events", get(subscribe)).with_state((daemon, Arc::new(Semaphore::new(MOST_STREAMS))))
}

async fn subscribe(State((daemon, places)): State<(Handle, Arc<Semaphore>)>) -> Reply<Response> {
    let place = places.try_acquire_owned().map_err(|_| Denial::unavailable("too many pages are open; close one"))?;
    let follower = Follower { daemon, sent_plan: None, sent_at: None, _place: place };
    let events = stream::unfold(follower, async |mut follower| Some((stream::iter(follower.next().await?), follower)));
    Ok((Extension(Endless), [("x-accel-buffering", "no")], Sse::new(events.flatten())).into_response())
}

struct Follower {
    daemon: Handle,
    sent_plan: Option<Arc<PlanView>>,
    sent_at: Option<Instant>,
    _place: OwnedSemaphorePermit,
}

impl Follower {
    /// Only the latest state is sent, so a slow reader builds up no backlog. None once the daemon has stopped.
    async fn next(&mut self) -> Option<Vec<Result<Event, axum::Error>>> {
        if !self.await_change().await? {
            self.daemon.look().await?;
        }
        self.sent_at = Some(Instant::now());
        let snapshot = self.daemon.snapshots.borrow_and_update().clone();
        let mut events = vec![Event::default().event("status").json_data(&snapshot.status)];
        if snapshot.plan.as_ref().map(Arc::as_ptr) != self.sent_plan.as_ref().map(Arc::as_ptr) {
            self.sent_plan.clone_from(&snapshot.plan);
            events.push(Event::default().event("plan").json_data(&snapshot.plan));
        }
        Some(events)
    }

    /// False when it is time to send though nothing has changed.
    async fn await_change(&mut self) -> Option<bool> {
        let Some(sent_at) = self.sent_at else { return Some(false) };
        sleep_until(sent_at + SHORTEST_PAUSE).await;
        timeout(LONGEST_PAUSE, self.daemon.snapshots.changed())
            .await
            .map_or(Some(false), |news| news.ok().map(|()| true))
    }
}
