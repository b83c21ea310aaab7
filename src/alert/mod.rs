//! Alerts: a webhook or a program for entries that matter. Each follows the log from its own
//! cursor, so that a restart or a dead receiver only delays a notice. One that the
//! receiver keeps rejecting is given up, and counted.

mod action;
mod notice;
mod task;
mod trigger;

use action::Action;
use notice::Notice;
use prometheus_client::{
    metrics::MetricType::{Counter, Gauge},
    registry::Registry,
};
use serde::{Deserialize, Serialize};
use task::{AlertProgress, AlertTask};
use tokio::sync::watch;
use trigger::{Firing, ThresholdState};

use crate::{
    clock,
    config::{Config, alert::Alert},
    entry::Entry,
    error::{Error, Result},
    follow::{
        cursor::{Cursor, LoadedCursor},
        metrics::{Scraper, Series},
        sequence::LogSequence,
        worker::{Shutdown, Worker},
    },
    forward::test_event,
    health::{PartHealth, PartKind},
    store::{DataDir, Log},
};

const ROLE: &str = "alert";
const SERIES: &[Series<AlertStatus>] = &[
    Series {
        name: "alert_fired",
        help: "Notices delivered",
        kind: Counter,
        read: |status| status.fired,
    },
    Series {
        name: "alert_given_up",
        help: "Notices that the webhook or program refused for good",
        kind: Counter,
        read: |status| status.given_up,
    },
    Series {
        name: "alert_lag_entries",
        help: "Entries that the alert has yet to look at",
        kind: Gauge,
        read: |status| status.lag_entries,
    },
];

/// One alert as `status --json` shows it.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AlertStatus {
    pub name: String,
    pub fired: u64,
    #[serde(default)]
    pub given_up: u64,
    pub lag_entries: u64,
    pub last_error: Option<String>,
}

impl AlertStatus {
    /// Reports the alert's progress, and whether it needs a person.
    pub fn health(&self) -> PartHealth {
        let mut health = PartHealth::new(PartKind::Alert, &self.name);
        // An alert that gave up on a notice has no lag, but is failing until it delivers another.
        let has_undelivered = self.lag_entries > 0 || self.given_up > 0;
        if has_undelivered && let Some(error) = &self.last_error {
            health.problem = Some(format!("The alert {} is failing: {error}", self.name));
        }
        health
    }
}

struct RunningAlert {
    config: Alert,
    progress: watch::Receiver<AlertProgress>,
    worker: Worker,
}

/// The daemon's alerts. It owns their tasks.
pub struct Alerts {
    running: Vec<RunningAlert>,
    handle: Handle,
}

/// Lets other parts see how the alerts are doing.
#[derive(Clone)]
pub struct Handle {
    log: Log,
    sequence: LogSequence,
    progress: watch::Sender<Vec<(String, watch::Receiver<AlertProgress>)>>,
}

impl Alerts {
    /// Starts a task for each `[[alert]]` table.
    pub async fn start(config: &Config, log: &Log, registry: &mut Registry) -> Result<Self> {
        let handle = Handle {
            log: log.clone(),
            sequence: LogSequence::of(log)?,
            progress: watch::Sender::default(),
        };
        let mut alerts = Self { running: Vec::new(), handle: handle.clone() };
        alerts.apply_config(config).await?;
        let statuses = Box::new(move || handle.alerts());
        registry.register_collector(Box::new(Scraper::<AlertStatus> {
            label: "alert",
            label_value: |status| &status.name,
            series: SERIES,
            statuses,
        }));
        Ok(alerts)
    }

    /// A handle that stays valid across reloads.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Applies a new configuration. Alerts whose tables are unchanged keep running.
    pub async fn reload(&mut self, config: &Config) {
        if let Err(error) = self.apply_config(config).await {
            tracing::error!("not every alert runs: {error}");
        }
    }

    /// Gives the alerts a few seconds to deliver what is due.
    pub async fn stop(self) {
        Worker::shut_down_all(self.running.into_iter().map(|it| it.worker), Shutdown::drain())
            .await;
    }

    /// Makes the running tasks those of `config`.
    async fn apply_config(&mut self, config: &Config) -> Result<()> {
        let outdated = self.running.extract_if(.., |it| !config.alert.contains(&it.config));
        Worker::shut_down_all(outdated.map(|it| it.worker).collect::<Vec<_>>(), Shutdown::Now)
            .await;
        let mut outcome = Ok(());
        for table in &config.alert {
            if !self.running.iter().any(|it| it.config == *table) {
                match self.launch(table) {
                    Ok(launched) => self.running.push(launched),
                    Err(error) => outcome = outcome.and(Err(error)),
                }
            }
        }
        let progress = self.running.iter().map(|it| (it.config.name.clone(), it.progress.clone()));
        self.handle.progress.send_replace(progress.collect());
        outcome
    }

    fn launch(&self, config: &Alert) -> Result<RunningAlert> {
        let Handle { log, sequence, .. } = self.handle.clone();
        let cursor = Cursor::new(log.dir(), &sequence, ROLE, &config.name);
        let LoadedCursor::<ThresholdState> { position, notes: threshold_state } =
            cursor.open(config.start(), log.head().size)?;
        let (progress, progress_receiver) = watch::channel(AlertProgress {
            position,
            fired: threshold_state.fired,
            given_up: threshold_state.given_up,
            last_error: None,
        });
        let filter = config.filter.compile(clock::now()).map_err(Error::config)?;
        let action = Action::default();
        let task = AlertTask {
            config: config.clone(),
            filter,
            log,
            sequence,
            cursor,
            threshold_state,
            progress,
            action,
        };
        Ok(RunningAlert {
            config: config.clone(),
            progress: progress_receiver,
            worker: Worker::spawn(|shutdown| task.run(shutdown)),
        })
    }
}

impl Handle {
    /// Returns the status of each running alert.
    pub fn alerts(&self) -> Vec<AlertStatus> {
        let status = |(name, progress): &(String, watch::Receiver<AlertProgress>)| {
            let AlertProgress { position, fired, given_up, last_error } = progress.borrow().clone();
            let lag_entries = self.sequence.lag(position, self.log.head().size);
            AlertStatus { name: name.clone(), fired, given_up, lag_entries, last_error }
        };
        self.progress.borrow().iter().map(status).collect()
    }
}

/// What the cursors on disk say, for when the daemon is stopped. This blocks the thread.
pub fn saved_statuses(dir: &DataDir, config: &Config) -> Result<Vec<AlertStatus>> {
    if config.alert.is_empty() {
        return Ok(Vec::new());
    }
    let sequence = LogSequence::read(dir)?;
    let status = |table: &Alert| {
        let LoadedCursor::<ThresholdState> { position, notes } =
            Cursor::new(dir, &sequence, ROLE, &table.name)
                .peek(table.start(), sequence.signed_size());
        let name = table.name.clone();
        let lag_entries = sequence.lag(position, sequence.signed_size());
        AlertStatus {
            name,
            fired: notes.fired,
            given_up: notes.given_up,
            lag_entries,
            last_error: None,
        }
    };
    Ok(config.alert.iter().map(status).collect())
}

/// The names of the configured alerts that one such entry would set off by itself.
pub fn triggered_by(config: &Config, entry: &Entry<'_>) -> Vec<String> {
    let fires = |alert: &&Alert| {
        alert.threshold.is_none_or(|threshold| threshold.count == 1)
            && alert.filter.compile(clock::now()).is_ok_and(|filter| filter.matches(entry))
    };
    config.alert.iter().filter(fires).map(|alert| alert.name.clone()).collect()
}

/// Delivers one notice of a test event, in one try.
pub async fn send_test(config: &Alert, by: &str) -> Result<()> {
    let firing = Firing { count: 1, suppressed: 0 };
    let mut notice = test_event::with_entry(by, |entry| {
        Notice::new(config, test_event::CHAIN_ID, entry, &firing)
    })?;
    // Each test gets a new id, or a receiver that drops repeats would show only the first.
    notice.id = format!("{}/{}/{}", config.name, test_event::CHAIN_ID, clock::now().0);
    let outcome = Action::default().notify(config, &notice).await;
    outcome.map_err(|failure| Error::io(format!("alert {}: {}", config.name, failure.cause)))
}
