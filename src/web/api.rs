//! The routes for programs, which the page uses too.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes, to_bytes};
use axum::extract::rejection::QueryRejection;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use chrono::TimeDelta;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::reply::{Denial, Reply};
use super::{events, metrics};
use crate::control::view::LoadView;
use crate::control::{Refusal, Request};
use crate::daemon::{Handle, LedgerQuery, Snapshot};
use crate::ledger::{Grouping, LedgerReport};
use crate::requests::{self, LARGEST_REQUEST};
use crate::text::excerpt;

const BODY_LIMIT: Duration = Duration::from_secs(10);
const LOOP_LIMIT: Duration = Duration::from_secs(5);
const PLAN_LIMIT: Duration = Duration::from_secs(10);
/// 31 days, one of which may have 25 hours. More would not fit the daemon's memory budget.
const MOST_BY_SLOT: TimeDelta = TimeDelta::hours(31 * 24 + 1);
const NO_PLAN: &str = "there is no plan yet; try again in a moment";

#[derive(Clone)]
struct Api {
    daemon: Handle,
    ledger_turn: Arc<Semaphore>,
}

pub fn routes(daemon: Handle) -> Router {
    Router::new()
        .route("/healthz", get(health))
        .route("/metrics", get(metrics))
        .route("/api/status", get(status))
        .route("/api/plan", get(plan))
        .route("/api/problem", get(problem))
        .route("/api/ledger", get(ledger_json))
        .route("/api/ledger.csv", get(ledger_csv))
        .route("/api/flush", post(flush))
        .route("/api/replan", post(async |State(api): State<Api>, body: Body| api.ask_home("replan", body).await))
        .route(
            "/api/critical_peak",
            post(async |State(api): State<Api>, body: Body| api.ask_home("critical_peak", body).await),
        )
        .route("/api/loads/{load}/{verb}", post(ask_load))
        .with_state(Api { daemon: daemon.clone(), ledger_turn: Arc::new(Semaphore::new(1)) })
        .merge(events::routes(daemon))
        .method_not_allowed_fallback(async || {
            Denial::new(StatusCode::METHOD_NOT_ALLOWED, "wrong method; use GET to read and POST to ask")
        })
        .fallback(async || Denial::not_found("there is nothing at this address; the page is at /"))
}

impl Api {
    /// Fails when the control loop has stalled.
    async fn look(&self) -> Reply<Arc<Snapshot>> {
        let answer = timeout(LOOP_LIMIT, self.daemon.look()).await;
        answer.map_err(|_| Denial::unavailable("the control loop does not answer"))?.ok_or_else(Denial::stopping)
    }

    async fn grant(&self, request: Request) -> Reply<()> {
        self.daemon.request(request).await.ok_or_else(Denial::stopping)?.map_err(|refusal| match refusal {
            Refusal::UnknownLoad { .. } => Denial::not_found(refusal),
            Refusal::Impossible(_) => Denial::new(StatusCode::CONFLICT, refusal),
        })
    }

    async fn ask_home(&self, verb: &str, body: Body) -> Reply<StatusCode> {
        let payload = read_body(body).await?;
        let home = self.daemon.home().await.ok_or_else(Denial::stopping)?;
        let request = requests::for_home(verb, &payload, &home, self.look().await?.status.home.now);
        self.grant(understood(verb, request)?).await?;
        Ok(StatusCode::NO_CONTENT)
    }

    async fn ledger(&self, query: Result<Query<LedgerQuery>, QueryRejection>) -> Reply<LedgerReport> {
        let Query(query) = query.map_err(|rejection| Denial::bad_request(excerpt(&rejection.body_text())))?;
        let home = self.daemon.home().await.ok_or_else(Denial::stopping)?;
        let span = query.span(home.zone).map_err(Denial::bad_request)?;
        if query.by == Grouping::Slot && span.length() > MOST_BY_SLOT {
            let remedy = "give from and to, or use the ledger command";
            return Err(Denial::bad_request(format!("by=slot covers up to 31 days at a time; {remedy}")));
        }
        let turn = self.ledger_turn.clone().acquire_owned().await;
        self.daemon.flush().await;
        let reading = tokio::task::spawn_blocking(move || {
            let _held_though_the_client_leaves = turn;
            crate::daemon::read_ledger(&home, span, query.by)
        });
        reading.await.map_err(Denial::unavailable)?.map_err(Denial::unavailable)
    }
}

async fn read_body(body: Body) -> Reply<Bytes> {
    let read = timeout(BODY_LIMIT, to_bytes(body, LARGEST_REQUEST)).await;
    read.map_err(|_| Denial::new(StatusCode::REQUEST_TIMEOUT, "the request's body did not arrive"))?.map_err(|_| {
        Denial::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is over the limit of {LARGEST_REQUEST} bytes"))
    })
}

fn understood<T>(verb: &str, request: Option<Result<T, String>>) -> Reply<T> {
    let known = "fast_charge, mode, run_now, request, target or departure";
    let request = request.ok_or_else(|| Denial::not_found(format!("{} is not known; use {known}", excerpt(verb))))?;
    request.map_err(Denial::bad_request)
}

async fn health(State(api): State<Api>) -> Reply<&'static str> {
    api.look().await.map(|_| "ok\n")
}

async fn metrics(State(api): State<Api>) -> Reply<impl IntoResponse> {
    let text = metrics::render(&api.look().await?.status);
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}

async fn status(State(api): State<Api>) -> Reply<Response> {
    Ok(Json(&api.look().await?.status).into_response())
}

async fn plan(State(api): State<Api>) -> Reply<Response> {
    let plan = api.daemon.snapshot().plan.clone().ok_or_else(|| Denial::unavailable(NO_PLAN))?;
    Ok(Json(plan).into_response())
}

async fn problem(State(api): State<Api>) -> Reply<Response> {
    let snapshot = api.look().await?;
    let schedule = snapshot.schedule.as_ref().ok_or_else(|| Denial::unavailable(NO_PLAN))?;
    let solved = schedule.solved.as_ref().map_err(|cause| Denial::unavailable(format!("no plan was made: {cause}")))?;
    Ok(Json(&solved.0).into_response())
}

async fn ledger_json(
    State(api): State<Api>,
    query: Result<Query<LedgerQuery>, QueryRejection>,
) -> Reply<Json<LedgerReport>> {
    api.ledger(query).await.map(Json)
}

async fn ledger_csv(State(api): State<Api>, query: Result<Query<LedgerQuery>, QueryRejection>) -> Reply<Response> {
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, r#"attachment; filename="wattwhen-ledger.csv""#),
    ];
    Ok((headers, api.ledger(query).await?.csv() + "\n").into_response())
}

async fn flush(State(api): State<Api>) -> Reply<StatusCode> {
    let failure = || Denial::unavailable("the readings could not be stored; see the faults in the status");
    api.daemon.flush().await.then_some(StatusCode::NO_CONTENT).ok_or_else(failure)
}

async fn ask_load(
    State(api): State<Api>,
    Path((id, verb)): Path<(String, String)>,
    body: Body,
) -> Reply<Json<LoadView>> {
    let body = read_body(body).await?;
    let payload = if body.is_empty() && verb == "run_now" { b"PRESS".as_slice() } else { &body };
    let request = understood(&verb, requests::for_load(&verb, payload))?;
    api.grant(Request::Load(id.as_str().into(), request)).await?;
    // The answer waits for the new plan, so that it can say what comes next.
    timeout(PLAN_LIMIT, api.daemon.settle()).await.ok();
    let load = api.daemon.snapshot().status.home.loads.iter().find(|load| load.id.as_str() == id).cloned();
    load.map(Json).ok_or_else(|| Denial::not_found("the load has just been removed"))
}
