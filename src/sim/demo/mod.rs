//! A simulated home that lives on the real daemon's broker, and moves the daemon's clock.

mod world;

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::path::Path;
use std::time::Duration;

use chrono::{NaiveTime, TimeDelta};
use tokio::net::TcpListener;
use tokio::sync::watch;

use super::home::{Home, HomeSpec};
use super::wire::Wire;
use crate::config::Config;
use crate::config::mqtt::MqttConfig;
use crate::daemon::{Clock, Handle};
use crate::model::calendar::{local_date, resolve};
use crate::model::time::{Span, Time};
use crate::mqtt::{Client, ClientEvent, Message, Role};

pub const STEP: TimeDelta = TimeDelta::minutes(1);
const FIRST_HOUR: u32 = 7;
/// Replies that come within this time of each other belong to one step.
const QUIET: Duration = Duration::from_millis(3);

pub struct Demo {
    pub config: Config,
    clock: watch::Sender<Time>,
    home: Home,
    wire: Wire,
}

impl Demo {
    /// Starts the price and forecast services on loopback. The day begins at seven in the morning.
    pub async fn prepare(folder: &Path, today: Time) -> Result<Self, Box<dyn std::error::Error>> {
        let morning = NaiveTime::from_hms_opt(FIRST_HOUR, 0, 0).unwrap_or_default();
        let start = resolve(world::ZONE, local_date(world::ZONE, today).and_time(morning));
        let clock = watch::Sender::new(start);
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let text = include_str!("home.toml").replace("SERVICES", &format!("http://{}", listener.local_addr()?));
        tokio::spawn(axum::serve(listener, world::services(clock.subscribe())).into_future());
        let config = Config::parse(&text, &folder.join("demo.toml"), HashMap::new())?;
        let settings = config.settings();
        let spec =
            HomeSpec { zone: settings.zone, loads: settings.loads, metering: settings.metering, ..HomeSpec::default() };
        let wire = Wire::new(config.devices(), config.meters.clone(), config.battery_device(), config.home.mains);
        Ok(Self { home: Home::new(spec, start), wire, config, clock })
    }

    pub fn clock(&self) -> Clock {
        Clock::Driven(self.clock.subscribe())
    }

    pub fn now(&self) -> Time {
        self.home.now()
    }

    /// Puts the devices on the broker, and waits until the daemon is there too and has a plan.
    pub async fn connect(
        &mut self,
        broker: &MqttConfig,
        daemon: &Handle,
    ) -> Result<Client, Box<dyn std::error::Error>> {
        let mut client = Client::start(broker, Role::Visitor, self.wire.subscriptions())?;
        while !matches!(client.next().await, ClientEvent::Up) {}
        daemon
            .snapshots
            .clone()
            .wait_for(|snapshot| snapshot.status.broker_connected && snapshot.plan.is_some())
            .await?;
        Ok(client)
    }

    /// Lets one `STEP` pass, in at least `real_time`. The clock waits for the planner, however slow the machine.
    pub async fn step(&mut self, client: &mut Client, daemon: &Handle, real_time: Duration) {
        let until = tokio::time::Instant::now() + real_time;
        let coming = Span::starting(self.now(), TimeDelta::days(1));
        if self.home.base.at(coming.start + STEP).is_none() {
            (self.home.base, self.home.pv) = (world::base_load(coming), world::sun(coming));
        }
        self.home.advance(self.now() + STEP);
        self.clock.send_replace(self.now());
        publish(client, self.wire.report(&self.home.readings()));
        self.answer(client, tokio::time::Instant::now()).await;
        daemon.settle().await;
        self.answer(client, until).await;
    }

    async fn answer(&mut self, client: &mut Client, until: tokio::time::Instant) {
        while let Ok(event) =
            tokio::time::timeout_at(until.max(tokio::time::Instant::now() + QUIET), client.next()).await
        {
            if let ClientEvent::Message(message) = event {
                publish(client, self.wire.serve(&mut self.home, &message));
            }
        }
    }
}

fn publish(client: &Client, messages: Vec<Message>) {
    for message in messages {
        client.publish(message);
    }
}
