//! The running program: the controller's loop, and the tasks that feed it and carry out its actions.

mod archive;
mod books;
mod bulletin;
mod clock;
mod fetching;
mod handle;
mod inbox;
mod outbox;
mod preview;
mod reload;
mod solving;
mod systemd;
mod topics;
#[cfg(test)]
mod upgrade;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{mpsc, oneshot, watch};

pub use books::{Day, LedgerQuery, read_ledger};
pub use clock::Clock;
pub use handle::{Handle, Snapshot, Status};
pub use preview::{preview, source_events};

use crate::config::Config;
use crate::config::mqtt::MqttConfig;
use crate::control::{Controller, Event};
use crate::devices::Wiring;
use crate::model::time::Time;
use crate::mqtt::{Link, MqttError, Role, broker, requests};
use crate::sources::Fetcher;
use crate::store::{Store, StoreError};
use crate::web::Server;
use archive::Archive;
use bulletin::Bulletin;
use fetching::Fetching;
use handle::Call;
use inbox::Report;

const KEEPALIVE_EVERY: Duration = Duration::from_secs(30);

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
    config: Config,
    /// Where SIGHUP reads the configuration from.
    file: Option<PathBuf>,
    /// The settings that reach the broker, which for an embedded one hold its real port.
    broker: MqttConfig,
    /// None where not even a free port could be had.
    page: Option<SocketAddr>,
    clock: Clock,
    jumps: clock::JumpWatch,
    controller: Controller,
    archive: Archive,
    wiring: Wiring,
    link: Link,
    bulletin: Bulletin,
    fetching: Fetching,
    solving: solving::Solving,
    outside: outbox::Outside,
    noise: inbox::NoiseLimit,
    /// The plans that have been asked for and have not come back, and who waits for them.
    plans_awaited: usize,
    awaiting_plans: Vec<oneshot::Sender<()>>,
    reports: (mpsc::Sender<Report>, mpsc::Receiver<Report>),
    calls: (mpsc::Sender<Call>, mpsc::Receiver<Call>),
    snapshots: watch::Sender<Arc<Snapshot>>,
    signals: [Signal; 3],
}

impl Daemon {
    /// Opens the state and starts the edges. It must be called inside a tokio runtime.
    pub fn start(config: Config, file: Option<PathBuf>, clock: Clock) -> Result<Self, DaemonError> {
        let signals =
            [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?, signal(SignalKind::hangup())?];
        let (archive, recalled) = Archive::open(&config.home.state_dir)?;
        let clock = clock.with_fallback(recalled.state.saved_at);
        let now = clock.now();
        let outside = outbox::Outside::new(recalled.state.saved_at, now);
        let controller = Controller::new(config.settings(), recalled, now);
        let broker = broker::start(&config.mqtt)?;
        let reports = mpsc::channel(16);
        let fetching = start_fetching(&config, &clock, &reports.0);
        let (wiring, bulletin) = (config.wiring(), Bulletin::new(&config));
        let mut daemon = Self {
            page: None,
            link: Link::start(&broker, Role::Daemon, subscriptions(&config, &wiring, &fetching, &bulletin))?,
            snapshots: watch::Sender::new(Arc::new(outside.snapshot(&controller, &archive, &clock))),
            solving: solving::Solving::start(&reports.0)?,
            calls: mpsc::channel(16),
            jumps: Default::default(),
            noise: Default::default(),
            plans_awaited: 0,
            awaiting_plans: Vec::new(),
            config,
            file,
            broker,
            clock,
            controller,
            archive,
            wiring,
            bulletin,
            fetching,
            outside,
            reports,
            signals,
        };
        daemon.serve_page();
        Ok(daemon)
    }

    /// Trouble with the page is a fault to show, never a reason to stop switching.
    fn serve_page(&mut self) {
        match Server::start(&self.config.web, self.handle()) {
            Ok(Server { address, fault }) => {
                tracing::info!("the page is at http://{address}");
                self.archive.announce(&address.to_string());
                (self.page, self.outside.web_fault) = (Some(address), fault);
            }
            Err(error) => self.outside.web_fault = Some(format!("There is no web page until a restart: {error}")),
        }
    }

    pub fn page(&self) -> Option<SocketAddr> {
        self.page
    }

    pub fn handle(&self) -> Handle {
        Handle { snapshots: self.snapshots.subscribe(), calls: self.calls.0.clone() }
    }

    pub fn broker(&self) -> &MqttConfig {
        &self.broker
    }

    /// Runs until SIGTERM, SIGINT or `Handle::stop`.
    pub async fn run(mut self) {
        let mut watchdog = systemd::Watchdog::new();
        let mut keepalive = tokio::time::interval(KEEPALIVE_EVERY);
        keepalive.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        self.tell(Event::Wake);
        systemd::ready();
        tracing::info!(
            "started with {} loads{}",
            self.config.loads.len(),
            if self.config.home.dry_run { ", as a dry run" } else { "" }
        );
        loop {
            watchdog.feed();
            self.show(false);
            let next_bulletin = self.post_bulletin();
            let chore = [watchdog.next_meal(), self.outside.next_showing(), next_bulletin].into_iter().flatten().min();
            let [terminate, interrupt, hangup] = &mut self.signals;
            tokio::select! {
                event = self.link.next() => self.take_link_event(event),
                Some(report) = self.reports.1.recv() => self.take_report(report),
                Some(call) = self.calls.1.recv() => {
                    if self.take_call(call).is_break() {
                        break;
                    }
                }
                () = self.clock.sleep_until(self.controller.wake()) => self.tell(Event::Wake),
                () = tokio::time::sleep_until(chore.unwrap_or_else(Instant::now).into()), if chore.is_some() => {}
                _ = keepalive.tick() => self.publish(self.wiring.keepalives(false)),
                _ = hangup.recv() => self.reload(),
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
            }
        }
        systemd::stopping();
        self.tell(Event::Shutdown);
        self.link.shutdown().await;
        tracing::info!("stopped");
    }

    /// The time for the next step. If the clock was set, the controller hears of that first.
    fn now(&mut self) -> Time {
        let now = self.clock.now();
        if let Some(jump) = self.jumps.look(now, Instant::now()).filter(|_| matches!(self.clock, Clock::System(_))) {
            tracing::warn!("the clock was set by {} s", jump.num_seconds());
            self.outside.clock_suspect_until = None;
            let actions = self.controller.handle(now, Event::ClockJumped(jump));
            self.carry_out(actions);
        }
        now
    }

    fn tell(&mut self, event: Event) {
        let now = self.now();
        let actions = self.controller.handle(now, event);
        self.carry_out(actions);
    }
}

fn start_fetching(config: &Config, clock: &Clock, reports: &mpsc::Sender<Report>) -> Fetching {
    let fetcher = Fetcher::new(config.sources.feeds.clone(), Store::open_shared(&config.home.state_dir));
    Fetching::start(fetcher, clock.clone(), reports.clone())
}

fn subscriptions(config: &Config, wiring: &Wiring, fetching: &Fetching, bulletin: &Bulletin) -> Vec<String> {
    [requests::filters(&config.mqtt.prefix), wiring.subscriptions(), fetching.topics.clone(), bulletin.filters()]
        .concat()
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
