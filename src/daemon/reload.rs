//! Reading the configuration again, on SIGHUP.

use std::error::Error;
use std::sync::Arc;
use std::time::Instant;

use super::{Daemon, Fetching, Learning};
use crate::config::Config;

impl Daemon {
    /// A bad file is refused, and the old settings stay.
    pub(super) fn reload(&mut self) {
        let Some(file) = &self.file else { return tracing::warn!("there is no configuration file to read again") };
        let refusal = Config::load(file).map_err(Box::from).and_then(|config| self.adopt(config)).err();
        let words = refusal.map(|mistakes| {
            tracing::error!("the new configuration is refused, and the old one stays:\n{mistakes}");
            let first = mistakes.to_string().lines().next().unwrap_or_default().to_owned();
            format!("The edited configuration was refused, and the old one stays: {first}")
        });
        self.board.set_fault("config_refused", words);
    }

    fn adopt(&mut self, mut config: Config) -> Result<(), Box<dyn Error>> {
        let old = &self.config;
        let needs_restart =
            config.mqtt != old.mqtt || config.web != old.web || config.home.state_dir != old.home.state_dir;
        (config.mqtt, config.web, config.home.state_dir) =
            (old.mqtt.clone(), old.web.clone(), old.home.state_dir.clone());
        if config.sources.feeds != old.sources.feeds {
            self.fetching = Fetching::start(&config, self.clock.clone())?;
        }
        let words = needs_restart.then(|| "Changes to [mqtt], [web] and state_dir wait for a restart.".to_owned());
        self.board.set_fault("restart_needed", words);

        let (now, settings, rewired) = (self.now(), config.settings(), self.links.rewired(&config));
        self.starts.forget(&rewired);
        let parting = self.controller.part_with(now, &settings, &rewired);
        self.carry_out_parting(parting);

        self.config = Arc::new(config);
        self.links.reconfigure(self.config.clone());
        self.publisher.reconfigure(&self.config, Instant::now());
        let actions = self.controller.reconfigure(now, settings);
        self.carry_out(actions);
        self.learning = Learning::start(self.config.clone(), &self.controller, self.clock.clone());
        tracing::info!("the configuration was read again");
        Ok(())
    }
}
