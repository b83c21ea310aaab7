//! Requests that change the log or ask about the daemon. One handler serves the control socket, the web API,
//! and commands that run while the daemon is stopped.

mod client;
mod server;

use std::sync::{Arc, Mutex};

pub use client::{Session, operator};
use prometheus_client::registry::Registry;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
pub use server::Server;
use tokio::sync::{mpsc, oneshot, watch};

use crate::{
    alert, clock,
    config::Config,
    entry::{Micros, OwnEvent},
    error::{Error, Result},
    forward, lifecycle, listen,
    runtime::blocking,
    status,
    store::{Log, Settings},
    verify::record::Verification,
};

/// What a request is served with.
#[derive(Clone)]
pub struct Context {
    pub log: Log,
    config: watch::Receiver<Arc<Config>>,
    /// `None` when a command has opened the log itself.
    pub running: Option<Running>,
}

/// Takes the warnings of a reload, or why it was refused.
pub type ReloadAnswer = oneshot::Sender<Result<Vec<String>>>;

/// The parts that exist only in a running daemon.
#[derive(Clone)]
pub struct Running {
    pub since: Micros,
    pub metrics: Arc<Mutex<Registry>>,
    pub listeners: listen::Monitor,
    pub destinations: forward::Handle,
    pub alerts: alert::Handle,
    /// True from when the listeners accept until the daemon begins to stop.
    pub ready: watch::Receiver<bool>,
    /// Asks the daemon to read its configuration again, and to say how that went.
    pub reload: mpsc::Sender<ReloadAnswer>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Request {
    Status,
    Reload,
    /// Chain one of the collector's own events. The answer is its block number.
    Record(OwnEvent),
    /// Chain the bodies that follow on the socket, one a line. The answer is their number.
    Append {
        bytes: usize,
    },
    Verified(Verification),
    Forward(forward::Command),
    Lifecycle(lifecycle::Command),
}

impl Context {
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

    async fn reload(&self) -> Result<Vec<String>> {
        let no_daemon = || Error::io("no running collector took the request; start one");
        let running = self.running.as_ref().ok_or_else(no_daemon)?;
        let (asking, answer) = oneshot::channel();
        running.reload.send(asking).await.map_err(|_| no_daemon())?;
        answer.await.map_err(|_| no_daemon())?
    }

    pub async fn serve(&self, request: Request) -> Result<Value> {
        let log = self.log.clone();
        let config = self.config();
        match request {
            Request::Status => Ok(json!(status::gather(self).await?)),
            Request::Reload => Ok(json!(self.reload().await?)),
            Request::Record(event) => Ok(json!(log.call(move |writer| writer.record_event(&event)).await?)),
            Request::Append { .. } => Err(Error::usage("bodies can be appended only over the control socket")),
            Request::Verified(verification) => blocking(move || verification.record(&log).map(|()| Value::Null)).await,
            Request::Forward(command) => {
                forward::execute(command, &log, &config, self.running.as_ref().map(|it| &it.destinations)).await
            }
            Request::Lifecycle(command) => {
                blocking(move || lifecycle::execute(command, &log, &config, clock::now())).await
            }
        }
    }
}

pub fn store_settings(config: &Config) -> Settings {
    Settings {
        segment_bytes: config.store.segment_size.0,
        segment_age: config.store.segment_age.0,
        key_epoch: config.integrity.key_epoch.0,
        origin_prefix: config.integrity.origin_prefix(),
        first_policy: config.policy(),
        held_ranges: lifecycle::match_new_events,
    }
}

/// A path to the control socket that fits a socket address however deep the data folder lies.
/// It is good while the returned folder stays open.
fn socket_address(dir: &crate::store::DataDir) -> std::io::Result<(std::path::PathBuf, std::fs::File)> {
    let path = dir.control_socket();
    let folder = std::fs::File::open(dir.path())?;
    if path.as_os_str().len() < 100 {
        return Ok((path, folder));
    }
    let short = crate::store::DataDir::new(format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&folder)));
    Ok((short.control_socket(), folder))
}
