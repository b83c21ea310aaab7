//! Sends the log to its destinations, at least once and in order.
//!
//! Invariants:
//! - The log is the only queue. Each destination has its own task and cursor, and a dead one holds no entries.
//! - A cursor moves only over what the transport knows to have arrived, and every connection starts from it.
//! - Control entries and checkpoints reach every destination, whatever its filter.

pub mod backoff;
pub mod cursor;
mod destination;
#[cfg(feature = "kafka")]
pub mod kafka;
mod link;
pub mod metrics;
mod parcel;
mod refusal;
pub mod replay;
mod standing;
pub mod trail;
pub mod trial;
pub mod worker;

use std::{sync::Arc, time::Duration};

use cursor::Cursor;
use destination::Destination;
use metrics::{Scraper, Series};
use prometheus_client::{
    metrics::MetricType::{Counter, Gauge},
    registry::Registry,
};
use serde::{Deserialize, Serialize};
pub use standing::DestinationStatus;
use standing::Standing;
use tokio::sync::{Mutex, watch};
use trail::Trail;
use worker::{Order, Worker};

use crate::{
    clock,
    config::{Config, forward::Forward},
    error::{Error, Result},
    store::{DataDir, Log},
    text,
};

const ROLE: &str = "forward";

const SERIES: &[Series<DestinationStatus>] = &[
    ("destination_connected", "Whether the destination is connected", Gauge, |it| it.connected.into()),
    ("destination_lag_entries", "Entries that wait for the destination", Gauge, |it| it.lag_entries),
    ("destination_sent", "Messages sent since the start, repeats included", Counter, |it| it.sent),
    ("destination_errors", "Connections that failed or broke since the start", Counter, |it| it.errors),
    ("destination_refused", "Entries that the receiver refused for good", Counter, |it| it.refused),
];

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Command {
    Replay(replay::Replay),
}

struct Running {
    config: Forward,
    anchor_interval: Duration,
    standing: Arc<Standing>,
    worker: Worker,
}

pub struct Destinations(Handle);

#[derive(Clone)]
pub struct Handle {
    log: Log,
    trail: Trail,
    /// Held while tasks are replaced, which takes up to a few seconds.
    running: Arc<Mutex<Vec<Running>>>,
    /// So that a status never waits for that.
    standings: watch::Sender<Vec<Arc<Standing>>>,
}

impl Destinations {
    pub async fn start(config: &Config, log: &Log, registry: &mut Registry) -> Result<Self> {
        let trail = Trail::of(log)?;
        let running = Arc::default();
        let standings = watch::Sender::default();
        let handle = Handle { log: log.clone(), trail, running, standings };
        handle.arrange(&mut *handle.running.lock().await, config).await?;
        let scraped = handle.clone();
        let statuses = Box::new(move || scraped.destinations());
        registry.register_collector(Box::new(Scraper::<DestinationStatus> {
            label: ("destination", |it| &it.name),
            series: SERIES,
            statuses,
        }));
        Ok(Self(handle))
    }

    pub fn handle(&self) -> Handle {
        self.0.clone()
    }

    /// Destinations whose tables are unchanged keep their connections.
    pub async fn reload(&mut self, config: &Config) {
        if let Err(error) = self.0.arrange(&mut *self.0.running.lock().await, config).await {
            tracing::error!("not every destination runs: {error}");
        }
    }

    /// Called after the writer has stopped: a few seconds to send the rest and the last checkpoint.
    pub async fn stop(self) {
        Worker::end_all(self.0.running.lock().await.drain(..).map(|it| it.worker), Order::finish()).await;
    }
}

impl Handle {
    pub fn destinations(&self) -> Vec<DestinationStatus> {
        let size = self.log.head().size;
        self.standings.borrow().iter().map(|standing| standing.status(size)).collect()
    }

    /// Makes the running tasks those of `config`.
    async fn arrange(&self, running: &mut Vec<Running>, config: &Config) -> Result<()> {
        let anchor_interval = config.integrity.anchor_interval.0;
        let is_outdated =
            |it: &mut Running| !config.forward.contains(&it.config) || it.anchor_interval != anchor_interval;
        let outdated: Vec<_> = running.extract_if(.., is_outdated).map(|it| it.worker).collect();
        Worker::end_all(outdated, Order::Leave).await;
        let mut outcome = Ok(());
        for table in &config.forward {
            if !running.iter().any(|it| it.config == *table) {
                outcome = outcome.and(self.launch(table, anchor_interval).map(|it| running.push(it)));
            }
        }
        running.sort_by_key(|it| config.forward.iter().position(|table| *table == it.config));
        self.standings.send_replace(running.iter().map(|it| it.standing.clone()).collect());
        outcome
    }

    fn launch(&self, config: &Forward, anchor_interval: Duration) -> Result<Running> {
        let cursor = Cursor::new(self.log.dir(), &self.trail, ROLE, &config.name);
        let found = cursor.open(config.start(), self.log.head().size)?;
        let standing = Arc::new(Standing::new(config, &self.trail, &found));
        let destination = Destination {
            config: config.clone(),
            filter: config.filter.compile(clock::now()).map_err(Error::config)?,
            log: self.log.clone(),
            trail: self.trail.clone(),
            cursor,
            standing: standing.clone(),
            anchor_interval,
        };
        let worker = Worker::spawn(|orders| destination::run(destination, orders));
        Ok(Running { config: config.clone(), anchor_interval, standing, worker })
    }
}

/// Each configured destination as its saved cursor shows it. It needs no daemon.
pub fn saved_statuses(dir: &DataDir, config: &Config) -> Result<Vec<DestinationStatus>> {
    if config.forward.is_empty() {
        return Ok(Vec::new());
    }
    let trail = Trail::read(dir)?;
    let status = |table: &Forward| {
        let found = Cursor::new(dir, &trail, ROLE, &table.name).peek(table.start(), trail.signed_size());
        Standing::new(table, &trail, &found).status(trail.signed_size())
    };
    Ok(config.forward.iter().map(status).collect())
}

/// The destination of this name, or an error that lists the others.
pub fn named<'a>(config: &'a Config, name: &str) -> Result<&'a Forward> {
    let names = config.forward.iter().map(|table| table.name.as_str());
    config.forward.iter().find(|table| table.name == name).ok_or_else(|| unknown_name("destination", name, names))
}

pub fn unknown_name<'a>(what: &str, name: &str, known: impl Iterator<Item = &'a str>) -> Error {
    let known = known.collect::<Vec<_>>().join(", ");
    let name = text::visible(name);
    let cure =
        if known.is_empty() { "the configuration has none; check --config".into() } else { format!("use {known}") };
    Error::usage(format!("there is no {what} named {name}; {cure}"))
}

/// `running` is `None` when the daemon is stopped.
pub async fn execute(
    command: Command,
    log: &Log,
    config: &Config,
    running: Option<&Handle>,
) -> Result<serde_json::Value> {
    let Command::Replay(replay) = command;
    let table = named(config, &replay.destination)?;
    let Some(handle) = running else { return replay.carry_out(log, &Trail::of(log)?, table).await };
    let mut running = handle.running.lock().await;
    let replaced: Vec<_> = running.extract_if(.., |it| it.config.name == table.name).map(|it| it.worker).collect();
    Worker::end_all(replaced, Order::Leave).await;
    let answer = replay.carry_out(log, &handle.trail, table).await;
    handle.arrange(&mut running, config).await.and(answer)
}
