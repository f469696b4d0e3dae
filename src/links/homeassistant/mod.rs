//! The link to the devices and sensors that Home Assistant knows.

mod errands;
mod meter_reports;
mod session;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::{Link, News, Order, Port};
use crate::config::Config;
use crate::devices::homeassistant::Bindings;
use crate::homeassistant::api::{Client, Error, Registry, Server};
use crate::model::device::Subject;

const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const UNREACHABLE: &str = "homeassistant_unreachable";
const TOKEN_REFUSED: &str = "token_refused";
const ENTITY_WRONG: &str = "entity_wrong";
const ACTION_FAILED: &str = "action_failed";

pub fn link(config: Arc<Config>) -> Link {
    let run = |port| {
        let bindings = config.bindings(&Registry::default());
        Task { port, config, registry: None, bindings, faults: BTreeMap::new() }.run()
    };
    Link::new(|config, subject| config.remote(subject).is_some(), is_rewired, run)
}

/// A new pace or a new sensor leaves it the same device.
fn is_rewired(old: &Config, new: &Config, subject: &Subject) -> bool {
    let [old, new] = [old, new].map(|config| config.remote(subject).map(|it| (&it.actions, &it.lookup)));
    old != new
}

struct Task {
    port: Port,
    config: Arc<Config>,
    /// The part of it that the presets in use need, once that is known.
    registry: Option<Registry>,
    bindings: Bindings,
    /// The words of the faults that stand.
    faults: BTreeMap<&'static str, String>,
}

/// Why a connection, or a try at one, has ended.
enum End {
    Lost(Error),
    /// A reload has changed the server, or whether one is needed.
    Reconfigured,
    Shutdown,
}

impl From<Error> for End {
    fn from(error: Error) -> Self {
        Self::Lost(error)
    }
}

impl Task {
    async fn run(mut self) {
        let mut wait = Duration::ZERO;
        loop {
            let end = match self.connect(wait).await {
                Ok((server, client)) => {
                    tracing::info!("connected to Home Assistant {}", client.installation.version);
                    wait = Duration::ZERO;
                    self.set_connection_fault(None).await;
                    self.serve(server, client).await
                }
                Err(end) => end,
            };
            match end {
                End::Shutdown => return,
                End::Reconfigured => {
                    wait = Duration::ZERO;
                    self.set_connection_fault(None).await;
                }
                End::Lost(error) => {
                    wait = (wait * 2).clamp(FIRST_WAIT, LONGEST_WAIT);
                    self.set_connection_fault(Some(error)).await;
                }
            }
            self.port.tell(News::Reachable(self.config.settings().subjects(), false)).await;
            self.set_fault(ENTITY_WRONG, None).await;
            self.set_fault(ACTION_FAILED, None).await;
        }
    }

    /// None for a home with no entity in its configuration.
    fn server(&self) -> Option<Server> {
        self.config.homeassistant.server.clone().filter(|_| !self.bindings.all.is_empty())
    }

    /// Commands are dropped meanwhile.
    async fn connect(&mut self, wait: Duration) -> Result<(Server, Client), End> {
        let server = self.server();
        let mut connecting = std::pin::pin!(async {
            let Some(server) = server else { return std::future::pending().await };
            tokio::time::sleep(wait).await;
            Client::connect(&server).await.map(|client| (server, client))
        });
        loop {
            tokio::select! {
                connected = &mut connecting => return Ok(connected?),
                order = self.port.orders.recv() => match order.ok_or(End::Shutdown)? {
                    Order::Send(..) | Order::Restore(_) => {}
                    Order::Reconfigure(config) => {
                        self.config = config;
                        self.rebind();
                        return Err(End::Reconfigured);
                    }
                },
            }
        }
    }

    fn rebind(&mut self) {
        let new = self.config.bindings(self.registry.as_ref().unwrap_or(&Registry::default()));
        let old = std::mem::replace(&mut self.bindings, new);
        self.bindings.continue_from(old);
    }

    async fn set_connection_fault(&mut self, error: Option<Error>) {
        let is_token = error == Some(Error::TokenRefused);
        let words = error.map(|error| format!("Nothing can be read or switched through Home Assistant: {error}."));
        self.set_fault(TOKEN_REFUSED, words.clone().filter(|_| is_token)).await;
        self.set_fault(UNREACHABLE, words.filter(|_| !is_token)).await;
    }

    async fn set_fault(&mut self, code: &'static str, words: Option<String>) {
        let before = match words.clone() {
            Some(words) => self.faults.insert(code, words),
            None => self.faults.remove(code),
        };
        if before != words {
            self.port.tell(News::Fault(code, words)).await;
        }
    }
}
