//! Readiness and the watchdog. Outside systemd all of this does nothing.

use std::time::{Duration, Instant};

use sd_notify::NotifyState;

pub fn ready() {
    sd_notify::notify(&[NotifyState::Ready]).ok();
}

pub fn stopping() {
    sd_notify::notify(&[NotifyState::Stopping]).ok();
}

/// Pinged by the control loop alone, so that a stalled loop gets the daemon restarted.
pub struct Watchdog {
    period: Option<Duration>,
    pinged: Instant,
}

impl Watchdog {
    pub fn new() -> Self {
        Self { period: sd_notify::watchdog_enabled().map(|limit| limit / 3), pinged: Instant::now() }
    }

    pub fn next_ping(&self) -> Option<Instant> {
        self.period.map(|period| self.pinged + period)
    }

    pub fn ping_if_due(&mut self) {
        if self.next_ping().is_some_and(|due| Instant::now() >= due) {
            self.pinged = Instant::now();
            sd_notify::notify(&[NotifyState::Watchdog]).ok();
        }
    }
}
