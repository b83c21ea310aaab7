//! Background maintenance: finishing removals, pruning what is due, and repacking small segments.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::{
    sync::{oneshot, watch},
    task::JoinHandle,
};
use tokio_util::sync::CancellationToken;

use super::{Act, maintenance_state::MaintenanceState, prune, records::durable_state};
use crate::{
    clock,
    config::Config,
    error::Result,
    index, priority,
    store::{self, Log, Snapshot},
    text::counted,
};

/// Maintenance runs at a start, a seal and a reload, and at least this often.
const INTERVAL: Duration = Duration::from_secs(3600);
/// Looking for due segments may take one part in this many of the time, however quickly segments
/// are sealed.
const PRUNING_SHARE: u32 = 50;
/// A round that takes longer at a stop is abandoned, which is safe at any step.
const STOP_TIMEOUT: Duration = Duration::from_secs(3);

/// The background task that finishes removals, prunes and repacks in a running daemon.
pub struct Maintenance {
    task: JoinHandle<()>,
    stopping: CancellationToken,
}

impl Maintenance {
    /// Spawns the task, which begins its first round at once.
    pub fn start(log: &Log, config: watch::Receiver<Arc<Config>>) -> Self {
        let stopping = CancellationToken::new();
        let task = MaintenanceTask {
            log: log.clone(),
            prune_after: Instant::now(),
            last_warnings: Vec::new(),
        };
        Self { task: tokio::spawn(run(task, config, stopping.clone())), stopping }
    }

    /// Stops the task, and waits a few seconds at most for the current round.
    pub async fn stop(self) {
        self.stopping.cancel();
        let _ = tokio::time::timeout(STOP_TIMEOUT, self.task).await;
    }
}

async fn run(
    mut task: MaintenanceTask,
    mut config: watch::Receiver<Arc<Config>>,
    stopping: CancellationToken,
) {
    loop {
        let in_force = config.borrow_and_update().clone();
        let (done, finished) = oneshot::channel();
        // A thread of its own, since one that has been made nice cannot go back to the pool.
        let spawned = std::thread::Builder::new().name("upkeep".into()).spawn(move || {
            priority::yield_to_intake();
            let delay = task.run_round(&in_force);
            let _ = done.send((task, delay));
        });
        let (Ok(_), Ok((returned, delay))) = (spawned, finished.await) else {
            return tracing::error!(
                "retention has stopped, because no thread could be started; restart the daemon"
            );
        };
        task = returned;
        tokio::select! {
            biased;
            () = stopping.cancelled() => return,
            () = task.log.sealed() => {}
            Ok(()) = config.changed() => {}
            () = tokio::time::sleep(delay) => {}
        }
    }
}

struct MaintenanceTask {
    log: Log,
    prune_after: Instant,
    /// The warnings of the last round, so that a lasting obstacle is logged once.
    last_warnings: Vec<String>,
}

impl MaintenanceTask {
    /// Runs one round of maintenance, and returns the longest delay before the next.
    fn run_round(&mut self, config: &Config) -> Duration {
        let began = Instant::now();
        let mut delay = INTERVAL;
        if began >= self.prune_after {
            let warnings = self
                .apply_retention(config)
                .unwrap_or_else(|error| vec![format!("retention failed: {error}")]);
            for warning in warnings.iter().filter(|it| !self.last_warnings.contains(it)).take(10) {
                tracing::warn!("{warning}");
            }
            self.prune_after = began + (began.elapsed() * PRUNING_SHARE).min(INTERVAL);
            // Retry sooner after a warning: nothing signals that a destination has caught up.
            if !warnings.is_empty() {
                delay = (began.elapsed() * PRUNING_SHARE).clamp(INTERVAL / 60, INTERVAL);
            }
            self.last_warnings = warnings;
        } else {
            delay = self.prune_after - began;
        }
        if let Err(error) = self.repack() {
            tracing::warn!("a segment was not repacked: {error}");
        }
        delay
    }

    fn apply_retention(&self, config: &Config) -> Result<Vec<String>> {
        let log = &self.log;
        let mut warnings = super::maintain(log, config)?;
        let _exclusive = log.lock_rewrites();
        // The time comes first: asking for the chain state makes the writer record any clock leap
        // that this time includes.
        let now = clock::now();
        let chain_state = durable_state(log)?;
        let Some(days) = config.policy().days else { return Ok(warnings) };
        if MaintenanceState::read(log.dir())?.pruning_is_paused(&chain_state) {
            warnings.push(
                "automatic pruning waits, because the clock moved by more than a day or this \
                 log succeeds another; check the date, then run `sealspool prune`"
                    .into(),
            );
            return Ok(warnings);
        }
        let act = Act {
            by: "sealspool".into(),
            reason: format!("retention of {}", counted(days.into(), "day", "days")),
        };
        let report = prune::prune(log, config, prune::Overrides::default(), &act, now)?;
        log_removals(&report.pruned, "this machine");
        log_removals(&report.expired, "the archive");
        Ok(report.obstacles)
    }

    fn repack(&self) -> Result<()> {
        let log = &self.log;
        let chain_id = &self.log.identity().chain_id;
        let open_from = log.call_blocking(|writer| Ok(writer.chain_state().open.from))?;
        let from = MaintenanceState::read(log.dir())?.log_mut(chain_id).repacked_below;
        let first_blocks = Snapshot::take(log.dir())?.first_blocks;
        for first in first_blocks.into_iter().filter(|first| (from..open_from).contains(first)) {
            let _exclusive = log.lock_rewrites();
            MaintenanceState::update(log.dir(), |maintenance| {
                maintenance.log_mut(chain_id).repacked_below = first + 1;
                if store::repack(log, first)? {
                    index::segment_rewritten(log.dir(), first)?;
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}

fn log_removals(removals: &[prune::SegmentRemoval], place: &str) {
    if !removals.is_empty() {
        let count = removals.iter().map(|removal| removal.entries).sum();
        tracing::info!("retention removed {} from {place}", counted(count, "event", "events"));
    }
}
