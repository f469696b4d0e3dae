//! Reading the configuration again, on SIGHUP.

use std::time::Instant;

use super::{Daemon, start_fetching, subscriptions};
use crate::config::Config;

impl Daemon {
    /// A bad file is refused, and the old settings stay.
    pub(super) fn reload(&mut self) {
        match self.file.as_deref().map(Config::load) {
            Some(Ok(config)) => self.adopt(config),
            Some(Err(mistakes)) => {
                tracing::error!("the new configuration is refused, and the old one stays:\n{mistakes}");
                let first = mistakes.to_string().lines().next().unwrap_or_default().to_owned();
                self.outside.reload_fault =
                    Some(format!("The edited configuration was refused, and the old one stays: {first}"));
                self.show(true);
            }
            None => tracing::warn!("there is no configuration file to read again"),
        }
    }

    fn adopt(&mut self, mut config: Config) {
        let old = &self.config;
        let needs_restart =
            config.mqtt != old.mqtt || config.web != old.web || config.home.state_dir != old.home.state_dir;
        self.outside.reload_fault =
            needs_restart.then(|| "Changes to [mqtt], [web] and state_dir wait for a restart.".to_owned());
        (config.mqtt, config.web, config.home.state_dir) =
            (old.mqtt.clone(), old.web.clone(), old.home.state_dir.clone());

        let (now, settings) = (self.now(), config.settings());
        let parting = self.controller.part_with(now, &settings, &[]);
        self.carry_out(parting);
        if config.sources.feeds != self.config.sources.feeds {
            self.fetching = start_fetching(&config, &self.clock, &self.reports.0);
        }
        let rewired = !config.devices().eq(self.config.devices())
            || config.meters != self.config.meters
            || config.battery_device() != self.config.battery_device();
        if rewired {
            self.wiring = config.wiring();
            self.publish(self.wiring.keepalives(true));
        }
        self.bulletin.reconfigure(&config, Instant::now());
        self.link.set_subscriptions(subscriptions(&config, &self.wiring, &self.fetching, &self.bulletin));
        self.config = config;
        let actions = self.controller.reconfigure(now, settings);
        self.carry_out(actions);
        self.show(true);
        tracing::info!("the configuration was read again");
    }
}
