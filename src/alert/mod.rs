//! Alerts: a webhook or a program for entries that matter. Each follows the log from its own
//! cursor, so that a restart or a dead receiver delays a notice and loses none.

mod action;
mod notice;
mod trigger;
mod watcher;

use action::Action;
use notice::Notice;
use prometheus_client::{
    metrics::MetricType::{Counter, Gauge},
    registry::Registry,
};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use trigger::{Firing, ThresholdState};
use watcher::{AlertProgress, AlertTask};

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
    forward::trial,
    store::{DataDir, Log},
};

const ROLE: &str = "alert";
const SERIES: &[Series<AlertStatus>] = &[
    ("alert_fired", "Notices delivered", Counter, |it| it.fired),
    ("alert_given_up", "Notices that the webhook or program refused for good", Counter, |it| {
        it.given_up
    }),
    ("alert_lag_entries", "Entries that the alert has yet to look at", Gauge, |it| it.lag_entries),
];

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

struct RunningAlert {
    config: Alert,
    progress: watch::Receiver<AlertProgress>,
    worker: Worker,
}

pub struct Alerts {
    running: Vec<RunningAlert>,
    handle: Handle,
}

#[derive(Clone)]
pub struct Handle {
    log: Log,
    sequence: LogSequence,
    progress: watch::Sender<Vec<(String, watch::Receiver<AlertProgress>)>>,
}

impl Alerts {
    pub async fn start(config: &Config, log: &Log, registry: &mut Registry) -> Result<Self> {
        let handle = Handle {
            log: log.clone(),
            sequence: LogSequence::of(log)?,
            progress: watch::Sender::default(),
        };
        let mut alerts = Self { running: Vec::new(), handle: handle.clone() };
        alerts.arrange(config).await?;
        let statuses = Box::new(move || handle.alerts());
        registry.register_collector(Box::new(Scraper::<AlertStatus> {
            label: ("alert", |it| &it.name),
            series: SERIES,
            statuses,
        }));
        Ok(alerts)
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    pub async fn reload(&mut self, config: &Config) {
        if let Err(error) = self.arrange(config).await {
            tracing::error!("not every alert runs: {error}");
        }
    }

    pub async fn stop(self) {
        Worker::end_all(self.running.into_iter().map(|it| it.worker), Shutdown::finish()).await;
    }

    /// Makes the running tasks those of `config`.
    async fn arrange(&mut self, config: &Config) -> Result<()> {
        let outdated = self.running.extract_if(.., |it| !config.alert.contains(&it.config));
        Worker::end_all(outdated.map(|it| it.worker).collect::<Vec<_>>(), Shutdown::Leave).await;
        let mut outcome = Ok(());
        for table in &config.alert {
            if !self.running.iter().any(|it| it.config == *table) {
                outcome = outcome.and(self.launch(table).map(|it| self.running.push(it)));
            }
        }
        let progress = self.running.iter().map(|it| (it.config.name.clone(), it.progress.clone()));
        self.handle.progress.send_replace(progress.collect());
        outcome
    }

    fn launch(&self, config: &Alert) -> Result<RunningAlert> {
        let Handle { log, sequence, .. } = self.handle.clone();
        let cursor = Cursor::new(log.dir(), &sequence, ROLE, &config.name);
        let LoadedCursor::<ThresholdState> { place, notes: memory } =
            cursor.open(config.start(), log.head().size)?;
        let (progress, shown) = watch::channel(AlertProgress {
            place,
            fired: memory.fired,
            given_up: memory.given_up,
            last_error: None,
        });
        let filter = config.filter.compile(clock::now()).map_err(Error::config)?;
        let action = Action::default();
        let watcher = AlertTask {
            config: config.clone(),
            filter,
            log,
            sequence,
            cursor,
            memory,
            progress,
            action,
        };
        Ok(RunningAlert {
            config: config.clone(),
            progress: shown,
            worker: Worker::spawn(|shutdown| watcher.run(shutdown)),
        })
    }
}

impl Handle {
    pub fn alerts(&self) -> Vec<AlertStatus> {
        let status = |(name, progress): &(String, watch::Receiver<AlertProgress>)| {
            let AlertProgress { place, fired, given_up, last_error } = progress.borrow().clone();
            let lag_entries = self.sequence.lag(place, self.log.head().size);
            AlertStatus { name: name.clone(), fired, given_up, lag_entries, last_error }
        };
        self.progress.borrow().iter().map(status).collect()
    }
}

/// Blocks. What the cursors on disk say, for when the daemon is stopped.
pub fn saved_statuses(dir: &DataDir, config: &Config) -> Result<Vec<AlertStatus>> {
    if config.alert.is_empty() {
        return Ok(Vec::new());
    }
    let sequence = LogSequence::read(dir)?;
    let status = |table: &Alert| {
        let LoadedCursor::<ThresholdState> { place, notes } =
            Cursor::new(dir, &sequence, ROLE, &table.name)
                .peek(table.start(), sequence.signed_size());
        let name = table.name.clone();
        let lag_entries = sequence.lag(place, sequence.signed_size());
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
    let mut notice =
        trial::with_entry(by, |entry| Notice::new(config, trial::CHAIN_ID, entry, &firing))?;
    // Or a receiver that drops repeats would show only the first test.
    notice.id = format!("{}/{}/{}", config.name, trial::CHAIN_ID, clock::now().0);
    let told = Action::default().tell(config, &notice).await;
    told.map_err(|failure| Error::io(format!("alert {}: {}", config.name, failure.cause)))
}
