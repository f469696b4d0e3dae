//! The running program: the controller's loop, and the tasks that feed it and carry out its actions.

mod archive;
mod clock;
mod disk;
mod fetching;
mod handle;
mod inbox;
mod learning;
mod ledger_query;
mod outbox;
mod preview;
mod recovery;
mod reload;
mod solving;
mod starts;
mod state_publisher;
mod status_board;
mod systemd;
#[cfg(test)]
mod tests;
mod topics;
#[cfg(test)]
mod upgrade;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{mpsc, oneshot, watch};

pub use clock::Clock;
pub use handle::{Handle, Snapshot, Status};
pub use ledger_query::{Day, LedgerQuery, read_ledger};
pub use preview::{preview, source_events};

use crate::config::Config;
use crate::config::mqtt::{Broker, MqttConfig};
use crate::control::{Controller, Event};
use crate::homeassistant::Discovery;
use crate::links::{self, Link, Router};
use crate::model::time::Time;
use crate::mqtt::{MqttError, Role, broker, requests};
use crate::store::StoreError;
use crate::web::Server;
use archive::{Archive, SaveId};
use disk::Disk;
use fetching::Fetching;
use handle::Call;
use learning::Learning;
use state_publisher::StatePublisher;
use status_board::StatusBoard;

#[derive(Debug, thiserror::Error)]
pub enum DaemonError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Mqtt(#[from] MqttError),
    #[error("cannot start: {0}")]
    System(#[from] std::io::Error),
}

pub struct Daemon {
    config: Arc<Config>,
    /// Where SIGHUP reads the configuration from.
    file: Option<PathBuf>,
    /// The settings that reach the broker, which for an embedded one hold its real port.
    broker: MqttConfig,
    /// None where not even a free port could be had.
    page: Option<SocketAddr>,
    clock: Clock,
    jumps: clock::JumpWatch,
    controller: Controller,

    links: Router,
    starts: starts::WaitingStarts,
    noise: inbox::NoiseLimit,
    fetching: Fetching,
    learning: Learning,
    solving: solving::Solving,
    archive: Archive,
    backlog: recovery::Backlog,
    /// The save that holds the latest request.
    last_request: SaveId,

    board: StatusBoard,
    snapshots: watch::Sender<Arc<Snapshot>>,
    publisher: StatePublisher,
    outlet: links::mqtt::Outlet,
    handle: Handle,
    calls: mpsc::Receiver<Call>,
    /// The callers of `Handle::settle`.
    awaiting_rest: Vec<oneshot::Sender<()>>,
}

impl Daemon {
    /// Opens the state, starts the edges and heeds signals. It must be called inside a tokio runtime.
    pub fn start(config: Config, file: Option<PathBuf>, clock: Clock) -> Result<Self, DaemonError> {
        // These come first, so that a signal during a slow start waits for the loop.
        let [mut terminate, mut interrupt, mut hangup] =
            [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?, signal(SignalKind::hangup())?];
        let daemon = Self::with_links(config, file, clock, links::all)?;
        let handle = daemon.handle();
        tokio::spawn(async move {
            loop {
                tokio::select! {
                    _ = hangup.recv() => handle.reload().await,
                    _ = terminate.recv() => break,
                    _ = interrupt.recv() => break,
                }
            }
            handle.stop().await;
        });
        Ok(daemon)
    }

    /// `all_links` is given the MQTT link, which is started here as the daemon's own topics share its connection.
    fn with_links(
        config: Config,
        file: Option<PathBuf>,
        clock: Clock,
        all_links: impl FnOnce(Arc<Config>, Link) -> Vec<Link>,
    ) -> Result<Self, DaemonError> {
        let config = Arc::new(config);
        let (mut disk, recalled) = Disk::open(&config.home.state_dir)?;
        let clock = clock.with_fallback(recalled.state.saved_at);
        let mut board = StatusBoard::new(recalled.state.saved_at, clock.now());
        let controller = Controller::new(config.settings(), recalled, clock.now());
        let broker = start_broker(&config)?;
        let (mqtt, outlet) = links::mqtt::connect(&config, &broker, Role::Daemon, own_filters)?;

        let snapshots = watch::Sender::new(board.snapshot(&controller, disk.faults(), &clock));
        let (caller, calls) = mpsc::channel(16);
        let handle = Handle { snapshots: snapshots.subscribe(), calls: caller };
        let page = serve_page(&config, &handle, &mut board);
        page.iter().for_each(|address| disk.announce(address.to_string()));
        Ok(Self {
            links: Router::start(config.clone(), all_links(config.clone(), mqtt)),
            archive: Archive::start(disk)?,
            fetching: Fetching::start(&config, clock.clone())?,
            learning: Learning::start(config.clone(), &controller, clock.clone()),
            solving: solving::Solving::start()?,
            publisher: StatePublisher::new(&config),
            jumps: Default::default(),
            starts: Default::default(),
            noise: Default::default(),
            backlog: Default::default(),
            last_request: Default::default(),
            awaiting_rest: Vec::new(),
            config,
            file,
            broker,
            page,
            clock,
            controller,
            board,
            snapshots,
            outlet,
            handle,
            calls,
        })
    }

    pub fn page(&self) -> Option<SocketAddr> {
        self.page
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    pub fn broker(&self) -> &MqttConfig {
        &self.broker
    }

    /// Runs until SIGTERM, SIGINT or `Handle::stop`.
    pub async fn run(mut self) {
        let mut watchdog = systemd::Watchdog::new();
        self.tell(Event::Wake);
        systemd::ready();
        tracing::info!(
            "started with {} loads{}",
            self.config.loads.len(),
            if self.config.home.dry_run { ", as a dry run" } else { "" }
        );
        loop {
            watchdog.ping_if_due();
            let chore = self.do_chores().into_iter().chain(watchdog.next_ping()).min();
            tokio::select! {
                news = self.links.next() => self.take_news(news),
                Some(fetched) = self.fetching.next() => self.take_fetched(fetched),
                Some(history) = self.learning.next() => self.tell(history),
                Some(solved) = self.solving.next() => self.take_solved(solved),
                () = self.archive.next() => {
                    self.send_due_starts();
                    self.board.refresh_soon();
                }
                Some(call) = self.calls.recv() => {
                    if self.take_call(call).is_break() {
                        break;
                    }
                }
                () = self.clock.sleep_until(self.controller.wake()) => self.tell(Event::Wake),
                () = tokio::time::sleep_until(chore.unwrap_or_else(Instant::now).into()), if chore.is_some() => {}
            }
        }
        self.shut_down().await;
    }

    /// What follows every step of the loop. Returns when more will be due.
    fn do_chores(&mut self) -> Option<Instant> {
        self.recover();
        if self.board.next_refresh().is_some_and(|due| due <= Instant::now()) {
            self.refresh_status();
        }
        if !self.solving.is_planning() && self.starts.is_empty() {
            self.awaiting_rest.drain(..).for_each(|caller| caller.send(()).unwrap_or_default());
        }
        self.publish_state().into_iter().chain(self.board.next_refresh()).min()
    }

    /// The devices come first, and the disk after them.
    async fn shut_down(mut self) {
        systemd::stopping();
        self.links.stop_listening();
        let now = self.now();
        let parting = self.controller.handle(now, Event::Shutdown);
        self.carry_out_parting(parting);
        while !self.starts.is_empty() {
            self.archive.next().await;
            self.send_due_starts();
        }
        // Whoever closes the database last folds its log into it, which two that close at once may both leave undone.
        tokio::join!(self.links.shutdown(), self.fetching.shutdown());
        self.archive.close().await;
        tracing::info!("stopped");
    }

    /// The time for the next step. If the clock was set, the controller hears of that first.
    fn now(&mut self) -> Time {
        let now = self.clock.now();
        if let Some(jump) = self.jumps.look(now, Instant::now()).filter(|_| matches!(self.clock, Clock::System(_))) {
            tracing::warn!("the clock was set by {} s", jump.num_seconds());
            self.board.clock_suspect_until = None;
            let actions = self.controller.handle(now, Event::ClockJumped(jump));
            self.carry_out(actions);
        }
        now
    }

    fn tell(&mut self, event: Event) {
        if !self.archive.is_saving() {
            self.backlog.note(&event);
        }
        let now = self.now();
        let actions = self.controller.handle(now, event);
        self.carry_out(actions);
    }
}

/// A home that has all its devices in Home Assistant needs no broker, so another on the usual port is no obstacle.
fn start_broker(config: &Config) -> Result<MqttConfig, MqttError> {
    let is_needless =
        config.homeassistant.server.is_some() && config.mqtt == MqttConfig::default() && !config.uses_broker();
    let on_a_free_port =
        MqttConfig { broker: Broker::Embedded { listen: (Ipv4Addr::LOCALHOST, 0).into() }, ..config.mqtt.clone() };
    broker::start(&config.mqtt).or_else(|error| if is_needless { broker::start(&on_a_free_port) } else { Err(error) })
}

/// Trouble with the page is a fault to show, never a reason to stop switching.
fn serve_page(config: &Config, handle: &Handle, board: &mut StatusBoard) -> Option<SocketAddr> {
    match Server::start(&config.web, handle.clone()) {
        Ok(Server { address, fault }) => {
            tracing::info!("the page is at http://{address}");
            board.set_fault("page_moved", fault);
            Some(address)
        }
        Err(error) => {
            board.set_fault("page_unavailable", Some(format!("There is no web page until a restart: {error}")));
            None
        }
    }
}

/// The requests, the sources that arrive over MQTT, and Home Assistant.
fn own_filters(config: &Config) -> Vec<String> {
    [requests::filters(&config.mqtt.prefix), config.sources.feeds.topics(), Discovery::new(config).filters()].concat()
}

/// Makes a panic end the process, so that systemd restarts it and it is never half alive.
pub fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        if std::thread::current().name() != Some(solving::BOUND_THREAD) {
            std::process::abort();
        }
    }));
}
