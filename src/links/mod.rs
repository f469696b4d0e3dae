//! The ways to the devices. A link is a task that takes commands for its devices, and gives back readings and
//! whether each device can be reached. Links share nothing, so one's outage leaves the others working.

pub mod homeassistant;
pub mod mqtt;
mod router;

use std::sync::Arc;

use tokio::sync::mpsc;
use tokio::task::JoinHandle;

pub use router::Router;

use crate::config::Config;
use crate::model::device::{Command, Reading, Subject};

/// Every link. A device belongs to the first that owns it, and MQTT owns whatever is left.
pub fn all(config: Arc<Config>, mqtt: Link) -> Vec<Link> {
    vec![homeassistant::link(config), mqtt]
}

/// To a link, which carries them out in order.
#[derive(Debug)]
pub enum Order {
    /// A command that cannot go out now is dropped: the controller repeats what holds once the device is reachable.
    Send(Subject, Command),
    /// Ends a trial: the device's settings go back to how the link found them, or else to its own logic.
    Restore(Subject),
    /// The orders before this one are for the old devices. The link answers with [`News::Reachable`].
    Reconfigure(Arc<Config>),
}

/// From a link.
#[derive(Debug)]
pub enum News {
    /// They may be about any subject, as a load's sensor can be on another link than its switch.
    /// Retained readings are of unknown age.
    Readings { readings: Vec<(Subject, Reading)>, retained: bool },
    /// It counts only for the subjects that the link owns, and saying it twice does no harm.
    Reachable(Vec<Subject>, bool),
    /// The answer to [`Order::Restore`], once that is done.
    Restored,
    /// The words of the fault with this code, or none once it has cleared.
    Fault(&'static str, Option<String>),
    /// For the log, which limits how often it is shown.
    Warning(String),
    /// The daemon's own share of the MQTT connection. It comes this way to stay in order with the readings.
    Broker(mqtt::BrokerNews),
}

/// A link's end of its channels.
pub struct Port {
    /// They end at shutdown. The link then sends off what it has, and returns.
    pub orders: mpsc::UnboundedReceiver<Order>,
    news: mpsc::Sender<(usize, News)>,
    /// The link's place in the router's list.
    index: usize,
}

impl Port {
    /// Waits for room, so that a flood slows its own link and loses nothing. At shutdown nobody listens.
    pub async fn tell(&self, news: News) {
        self.news.send((self.index, news)).await.ok();
    }
}

/// Whether the link commands this subject.
type Owns = fn(&Config, &Subject) -> bool;
/// Whether a subject that the link owns has another device in the second configuration than in the first.
type IsRewired = fn(&Config, &Config, &Subject) -> bool;

pub struct Link {
    owns: Owns,
    is_rewired: IsRewired,
    spawn: Box<dyn FnOnce(Port) -> JoinHandle<()>>,
}

impl Link {
    /// `run` shares the control loop's thread, so it must never block.
    pub fn new<Task>(owns: Owns, is_rewired: IsRewired, run: impl FnOnce(Port) -> Task + 'static) -> Self
    where
        Task: Future<Output = ()> + Send + 'static,
    {
        Self { owns, is_rewired, spawn: Box::new(|port| tokio::spawn(run(port))) }
    }
}
