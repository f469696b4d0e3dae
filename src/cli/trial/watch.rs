//! The links of a trial: commands out, and the latest readings in.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::steps::Candidate;
use crate::cli::failure::{Failure, Outcome, print};
use crate::cli::talk::plain;
use crate::config::Config;
use crate::links::{self, News, Router};
use crate::model::device::{Command, Reading, Subject};
use crate::model::units::{Amps, Kw, Percent};
use crate::mqtt::{Role, broker};
use crate::store::Store;

/// Many devices speak every 30 seconds.
const FIRST_SIGHT_LIMIT: Duration = Duration::from_secs(35);
const ASK_EVERY: Duration = Duration::from_secs(3);
/// A state of things must last this long to count.
const STEADY: Duration = Duration::from_secs(3);
/// The fuse guard's bound for an overload that must end within seconds.
const SEVERE: f64 = 1.25;

/// The latest readings of what is tried.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sight {
    pub is_on: Option<bool>,
    pub current: Option<Amps>,
    pub power: Option<Kw>,
    pub is_plugged_in: Option<bool>,
    pub charge: Option<Percent>,
    /// For a load, it is less what a battery takes, which would hide the load.
    pub grid: Option<Kw>,
}

pub struct Watch {
    config: Arc<Config>,
    links: Router,
    subject: Subject,
    pub sight: Sight,
    is_reachable: bool,
    is_restored: bool,
    pub has_complained: bool,
    grid: Option<Kw>,
    battery: Kw,
    /// Whether it should report its position, and its power.
    reports: (bool, bool),
    said: BTreeSet<String>,
}

impl Watch {
    pub fn start(config: Arc<Config>, candidate: &Candidate) -> Result<Self, Failure> {
        let mut all = vec![links::homeassistant::link(config.clone())];
        if config.uses_broker() {
            let is_served = Store::running_daemon(&config.home.state_dir).is_some();
            let broker =
                if is_served { config.mqtt.clone() } else { broker::start(&config.mqtt).map_err(Failure::other)? };
            all.push(links::mqtt::connect(&config, &broker, Role::Visitor, |_| Vec::new()).map_err(Failure::other)?.0);
        }
        let reports = match candidate {
            Candidate::Load(load) => (load.device.reports_switch, load.device.reports_power),
            Candidate::Battery(_) => (false, config.battery.as_ref().is_some_and(|(_, spec)| spec.reports_power())),
        };
        Ok(Self {
            links: Router::start(config.clone(), all),
            config,
            subject: candidate.subject(),
            sight: Sight::default(),
            is_reachable: false,
            is_restored: false,
            has_complained: false,
            grid: None,
            battery: Kw::ZERO,
            reports,
            said: BTreeSet::new(),
        })
    }

    /// The power that the house may still take, if that is known.
    pub fn room(&self) -> Option<Kw> {
        Some(self.config.home.import_limit? - self.grid?)
    }

    /// Waits for the device and its sensors.
    pub async fn first_sight(&mut self) -> Result<Sight, Failure> {
        let ((position, power), grid) = (self.reports, self.config.meters.metering().grid_power);
        let is_whole =
            |it: Sight| it.is_on.is_some() >= position && it.power.is_some() >= power && it.grid.is_some() >= grid;
        self.wait(FIRST_SIGHT_LIMIT, |watch| watch.is_reachable && is_whole(watch.sight)).await;
        if !self.is_reachable || (position && self.sight.is_on.is_none()) {
            return Err(Failure::other("Nothing was switched: the device cannot be reached; run `wattwhen doctor`."));
        }
        Ok(self.sight)
    }

    /// Returns once `is_done` has held for a moment, or after `patience`.
    pub async fn command(&mut self, command: Command, patience: Duration, is_done: impl Fn(Sight) -> bool) -> Outcome {
        self.links.send(self.subject.clone(), command);
        let is_overloaded = |watch: &Self| {
            watch.grid.zip(watch.config.home.import_limit).is_some_and(|(grid, limit)| grid > limit * SEVERE)
        };
        self.wait(patience, |watch| is_done(watch.sight) || is_overloaded(watch) || !watch.is_reachable).await;
        match (is_overloaded(self), self.is_reachable) {
            (true, _) => Err(Failure::other("The trial was stopped, as the house is far over import_limit_kw.")),
            (_, false) => Err(Failure::other("The trial was stopped, as the device can no longer be reached.")),
            _ => Ok(()),
        }
    }

    /// Gives `last`, and then has the link undo what is left. Returns whether both were seen to work.
    pub async fn restore(&mut self, last: Command, patience: Duration, is_back: impl Fn(Sight) -> bool) -> bool {
        self.wait_at_most(FIRST_SIGHT_LIMIT, Duration::ZERO, |watch| watch.is_reachable).await;
        self.links.send(self.subject.clone(), last);
        self.wait(patience, |watch| is_back(watch.sight)).await;
        let is_back = is_back(self.sight);
        self.links.restore(self.subject.clone());
        self.wait_at_most(patience, Duration::ZERO, |watch| watch.is_restored).await;
        is_back && self.is_restored && self.is_reachable
    }

    pub async fn shutdown(mut self) {
        self.links.stop_listening();
        self.links.shutdown().await;
    }

    async fn wait(&mut self, limit: Duration, holds: impl Fn(&Self) -> bool) {
        self.wait_at_most(limit, STEADY, holds).await;
    }

    async fn wait_at_most(&mut self, limit: Duration, steady: Duration, holds: impl Fn(&Self) -> bool) {
        let (until, mut ask_at, mut since) = (Instant::now() + limit, Instant::now(), None);
        loop {
            let now = Instant::now();
            since = holds(self).then(|| since.unwrap_or(now));
            let end = since.map_or(until, |since| until.min(since + steady));
            if now >= end {
                return;
            }
            if now >= ask_at {
                ask_at = now + ASK_EVERY;
                [self.subject.clone(), Subject::Grid].into_iter().for_each(|it| self.links.send(it, Command::Query));
            }
            if let Ok(news) = timeout_at(end.min(ask_at), self.links.next()).await {
                self.hear(news);
            }
        }
    }

    fn hear(&mut self, news: News) {
        match news {
            News::Readings { readings, retained } => {
                readings.into_iter().for_each(|(of, it)| self.note(&of, it, retained))
            }
            News::Reachable(subjects, is_up) if subjects.contains(&self.subject) => self.is_reachable = is_up,
            News::Restored => self.is_restored = true,
            News::Fault(_, Some(words)) | News::Warning(words) if self.said.insert(words.clone()) => {
                let is_ours = words.contains(&format!("{}:", self.subject.table())) || words.contains("meter.grid:");
                self.has_complained |= is_ours;
                print(format_args!("{:4}  {}", if is_ours { "FIX" } else { "note" }, plain(&words))).ok();
            }
            _ => {}
        }
    }

    fn note(&mut self, subject: &Subject, reading: Reading, retained: bool) {
        let (sight, is_tried) = (&mut self.sight, *subject == self.subject);
        match (subject, reading) {
            (_, Reading::Power(_)) if retained => {}
            (_, Reading::Power(power)) if is_tried => sight.power = Some(power),
            (Subject::Grid, Reading::Power(power)) => self.grid = Some(power),
            (Subject::Battery, Reading::Power(power)) => self.battery = power,
            _ if !is_tried => {}
            (_, Reading::Switch(on) | Reading::SwitchedByPerson(on)) => sight.is_on = Some(on),
            (_, Reading::CurrentLimit(current)) => sight.current = Some(current),
            (_, Reading::PluggedIn(is_in)) => sight.is_plugged_in = Some(is_in),
            (_, Reading::StateOfCharge(charge)) => sight.charge = Some(charge),
            _ => {}
        }
        sight.grid = self.grid.map(|grid| grid - self.battery);
    }
}
