//! Readiness and the watchdog. Outside systemd all of this does nothing.

use std::time::{Duration, Instant};

use sd_notify::NotifyState;

pub fn ready() {
    sd_notify::notify(&[NotifyState::Ready]).ok();
}

pub fn stopping() {
    sd_notify::notify(&[NotifyState::Stopping]).ok();
}

/// Fed by the control loop alone, so that a stalled loop gets the daemon restarted.
pub struct Watchdog {
    period: Option<Duration>,
    fed: Instant,
}

impl Watchdog {
    pub fn new() -> Self {
        Self { period: sd_notify::watchdog_enabled().map(|limit| limit / 3), fed: Instant::now() }
    }

    pub fn next_meal(&self) -> Option<Instant> {
        self.period.map(|period| self.fed + period)
    }

    pub fn feed(&mut self) {
        if self.next_meal().is_some_and(|due| Instant::now() >= due) {
            self.fed = Instant::now();
            sd_notify::notify(&[NotifyState::Watchdog]).ok();
        }
    }
}
