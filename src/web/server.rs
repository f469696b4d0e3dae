//! Listening, and keeping clients from using up what the control loop needs.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use axum::middleware::from_fn_with_state;
use futures_util::TryFutureExt;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::events::Endless;
use super::guard::{self, Guard};
use super::{api, assets};
use crate::config::web::WebConfig;
use crate::daemon::Handle;

const MOST_CONNECTIONS: usize = 128;
const LARGEST_HEAD: usize = 32 * 1024;
const HEAD_LIMIT: Duration = Duration::from_secs(10);
const EXCHANGE_LIMIT: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub struct Server {
    /// Where this machine finds it.
    pub address: SocketAddr,
    /// Why it is not where the configuration wants it.
    pub fault: Option<String>,
}

impl Server {
    /// Serves until the runtime ends. Where the wanted address cannot be had, it takes a free port on loopback.
    pub fn start(config: &WebConfig, daemon: Handle) -> io::Result<Self> {
        let (listener, refusal) = match bind(config.listen) {
            Ok(listener) => (listener, None),
            Err(error) => (bind((Ipv4Addr::LOCALHOST, 0).into())?, Some(error)),
        };
        let address = reachable(listener.local_addr()?);
        let fault = refusal.filter(|_| config.listen_is_chosen).map(|error| {
            let wanted = config.listen;
            format!("The web page is at {address}, as {wanted} cannot be used: {error}; change listen under [web].")
        });
        let guard = from_fn_with_state(Arc::new(Guard::new(config)), guard::check);
        tokio::spawn(accept(listener, api::routes(daemon).merge(assets::routes()).layer(guard)));
        Ok(Self { address, fault })
    }
}

fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let listener = std::net::TcpListener::bind(address)?;
    listener.set_nonblocking(true)?;
    TcpListener::from_std(listener)
}

fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    address
}

async fn accept(mut listener: TcpListener, routes: Router) {
    let places = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    while let Ok(place) = places.clone().acquire_owned().await {
        // This form pauses and tries again when the process is out of descriptors.
        let (stream, _) = axum::serve::Listener::accept(&mut listener).await;
        let routes = routes.clone();
        tokio::spawn(async move {
            converse(stream, routes).await;
            drop(place);
        });
    }
}

/// One request a connection, so that a single time limit covers slow senders and slow readers alike.
async fn converse(stream: TcpStream, routes: Router) {
    stream.set_nodelay(true).ok();
    let (routes, is_endless) = (TowerToHyperService::new(routes), AtomicBool::new(false));
    let service = service_fn(|request| {
        let answer = routes.call(request);
        answer.inspect_ok(|reply| is_endless.store(reply.extensions().get::<Endless>().is_some(), Ordering::Relaxed))
    });
    let mut rules = http1::Builder::new();
    rules.keep_alive(false).max_buf_size(LARGEST_HEAD).timer(TokioTimer::new()).header_read_timeout(HEAD_LIMIT);
    let mut exchange = pin!(rules.serve_connection(TokioIo::new(stream), service));
    if timeout(EXCHANGE_LIMIT, &mut exchange).await.is_err() && is_endless.load(Ordering::Relaxed) {
        exchange.await.ok();
    }
}
