//! What the control socket, the web server and `status` see of the daemon.

use std::sync::{Arc, Mutex};

use prometheus_client::registry::Registry;
use tokio::sync::{mpsc, oneshot, watch};

use crate::{
    alert,
    config::Config,
    entry::Micros,
    error::{Error, Result},
    forward,
    health::{ChainedState, PartHealth, SourceStatus},
    listen,
    store::Log,
    witness::client::WitnessMonitor,
};

/// The log and the configuration with which a request is served. Clones share both.
#[derive(Clone)]
pub struct Context {
    pub log: Log,
    config: watch::Receiver<Arc<Config>>,
    /// `None` when a command has opened the log itself.
    pub running: Option<Running>,
}

/// Receives the warnings of a reload, or the reason why it was refused.
pub type ReloadReplySender = oneshot::Sender<Result<Vec<String>>>;

/// The parts that exist only in a running daemon.
#[derive(Clone)]
pub struct Running {
    pub since: Micros,
    pub metrics: Arc<Mutex<Registry>>,
    pub listeners: listen::Monitor,
    /// How each expected source stood a moment ago.
    pub expected: watch::Receiver<Vec<SourceStatus>>,
    pub destinations: forward::Handle,
    pub alerts: alert::Handle,
    pub witnesses: WitnessMonitor,
    pub index: watch::Receiver<PartHealth>,
    /// What the collector's own entries say about its health.
    pub chained: watch::Receiver<ChainedState>,
    /// The parts that the last reload could not start.
    pub not_started: watch::Receiver<Vec<PartHealth>>,
    /// Every part's report of a few seconds ago, for readers that must not block.
    pub latest_parts: watch::Receiver<Vec<PartHealth>>,
    /// True from when the listeners accept until the daemon begins to stop.
    pub ready: watch::Receiver<bool>,
    /// Asks the daemon to read its configuration again, and to say how that went.
    pub reload: mpsc::Sender<ReloadReplySender>,
}

impl Context {
    /// Makes a context. `running` is `None` unless this process is a daemon.
    pub fn new(log: Log, config: watch::Receiver<Arc<Config>>, running: Option<Running>) -> Self {
        Self { log, config, running }
    }

    /// The configuration in force, which a reload replaces.
    pub fn config(&self) -> Arc<Config> {
        self.config.borrow().clone()
    }

    /// A receiver that learns of each reload.
    pub fn reloads(&self) -> watch::Receiver<Arc<Config>> {
        self.config.clone()
    }

    /// Has the daemon read its configuration again. Returns the warnings.
    pub async fn reload(&self) -> Result<Vec<String>> {
        let no_daemon = || Error::io("no running collector took the request; start one");
        let running = self.running.as_ref().ok_or_else(no_daemon)?;
        let (reply_to, answer) = oneshot::channel();
        running.reload.send(reply_to).await.map_err(|_| no_daemon())?;
        answer.await.map_err(|_| no_daemon())?
    }
}
