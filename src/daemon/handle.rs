//! How the web page, Home Assistant and the demo see the daemon and talk to it.

use std::sync::Arc;

use serde::Serialize;
use tokio::sync::{mpsc, oneshot, watch};

use super::archive::Receipt;
use crate::config::home::Home;
use crate::control::view::{HomeView, PlanView};
use crate::control::{Refusal, Request, Schedule};
use crate::model::time::Time;
use crate::model::units::Money;
use crate::sources::Health;

#[derive(Clone, Debug, Serialize)]
pub struct Status {
    #[serde(flatten)]
    pub home: HomeView,
    pub broker_connected: bool,
    pub sources: Vec<Health>,
    pub plan: Option<PlanSummary>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct PlanSummary {
    pub created: Time,
    pub until: Option<Time>,
    pub bill: Money,
    pub unscheduled_bill: Money,
    /// The plan is at most this far from the best possible; none until the bound is known.
    pub at_most_above_best: Option<Money>,
}

#[derive(Clone, Debug)]
pub struct Snapshot {
    pub status: Status,
    pub plan: Option<Arc<PlanView>>,
    pub schedule: Option<Arc<Schedule>>,
}

#[derive(Debug)]
pub enum Call {
    Request(Request, oneshot::Sender<Result<Receipt, Refusal>>),
    Look(oneshot::Sender<Arc<Snapshot>>),
    Home(oneshot::Sender<Home>),
    Flush(oneshot::Sender<Receipt>),
    /// Answered once no plan is being made, and no start waits for its save.
    Settle(oneshot::Sender<()>),
    Reload,
    Stop,
}

#[derive(Clone, Debug)]
pub struct Handle {
    pub snapshots: watch::Receiver<Arc<Snapshot>>,
    pub(super) calls: mpsc::Sender<Call>,
}

impl Handle {
    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshots.borrow().clone()
    }

    /// A fresh snapshot. The control loop makes it, so an answer also shows that the loop runs.
    pub async fn look(&self) -> Option<Arc<Snapshot>> {
        self.ask(Call::Look).await
    }

    /// The settings in force, which a reload may have changed.
    pub async fn home(&self) -> Option<Home> {
        self.ask(Call::Home).await
    }

    /// Answers once the request is stored, or saving it has failed: it holds even then, and a fault shows.
    /// None means that the daemon is stopping.
    pub async fn request(&self, request: Request) -> Option<Result<(), Refusal>> {
        match self.ask(|reply| Call::Request(request, reply)).await? {
            Ok(receipt) => receipt.stored().await,
            Err(refusal) => return Some(Err(refusal)),
        };
        Some(Ok(()))
    }

    /// Stores the readings that are still only in memory, and tells whether that worked.
    pub async fn flush(&self) -> bool {
        let Some(receipt) = self.ask(Call::Flush).await else { return false };
        receipt.stored().await
    }

    pub async fn settle(&self) {
        self.ask(Call::Settle).await;
    }

    pub async fn reload(&self) {
        self.calls.send(Call::Reload).await.ok();
    }

    pub async fn stop(&self) {
        self.calls.send(Call::Stop).await.ok();
    }

    async fn ask<T>(&self, call: impl FnOnce(oneshot::Sender<T>) -> Call) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.calls.send(call(reply)).await.ok()?;
        answer.await.ok()
    }
}
