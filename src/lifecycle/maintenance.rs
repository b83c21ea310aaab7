//! Background maintenance: finishing removals, pruning what is due, and repacking small segments.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use tokio::{
    sync::{oneshot, watch},
    task::JoinHandle,
};
use tokio_util::sync::CancellationToken;

use super::{
    Act, archive, holds::HoldFollower, maintenance_state::MaintenanceState, obstacle::Obstacle,
    prune, records::durable_state, retention_health,
};
use crate::{
    clock,
    config::Config,
    error::{Error, Result},
    index, priority,
    runtime::locked,
    store::{self, Log, Snapshot},
    text::counted,
};

/// Maintenance runs at a start, a seal, a reload and a change of the holds or the clock, and at
/// least this often.
const INTERVAL: Duration = Duration::from_secs(3600);
/// Looking for due segments may take one part in this many of the time, however quickly segments
/// are sealed.
const PRUNING_SHARE: u32 = 50;
/// A round that takes longer at a stop is abandoned, which is safe at any step.
const STOP_TIMEOUT: Duration = Duration::from_secs(3);

/// A round logs this many new obstacles, and counts the rest.
const MAX_LOGGED_OBSTACLES: usize = 10;

/// The background work of a running daemon: it matches holds, finishes removals, prunes and repacks.
pub struct Maintenance {
    task: JoinHandle<()>,
    holds: HoldFollower,
    stopping: CancellationToken,
}

impl Maintenance {
    /// Spawns the task, which begins its first round at once.
    pub fn start(log: &Log, config: watch::Receiver<Arc<Config>>) -> Self {
        let stopping = CancellationToken::new();
        // If this fails, so will the first round, which says why.
        let _ = retention_health::note_start(log.dir(), clock::now());
        let holds = HoldFollower::start(log, stopping.clone());
        let task = MaintenanceTask {
            log: log.clone(),
            prune_after: Instant::now(),
            last_obstacles: Vec::new(),
            matching_error: holds.last_error(),
        };
        Self { task: tokio::spawn(run(task, config, stopping.clone())), holds, stopping }
    }

    /// Stops the work, and waits a few seconds at most for the current round.
    pub async fn stop(self) {
        self.stopping.cancel();
        let both = async { tokio::join!(self.task, self.holds.ended()) };
        let _ = tokio::time::timeout(STOP_TIMEOUT, both).await;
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
    /// Those of the last round, so that a lasting one is logged once.
    last_obstacles: Vec<Obstacle>,
    /// Why the holds' follower is failing, if it is.
    matching_error: Arc<Mutex<Option<Error>>>,
}

impl MaintenanceTask {
    /// Runs one round of maintenance, and returns the longest delay before the next.
    fn run_round(&mut self, config: &Config) -> Duration {
        let began = Instant::now();
        let mut delay = INTERVAL;
        if began >= self.prune_after {
            let obstacles = self.run_retention(config);
            self.log_new(&obstacles);
            self.prune_after = began + (began.elapsed() * PRUNING_SHARE).min(INTERVAL);
            // Retry sooner after an obstacle: nothing signals that a destination has caught up.
            if !obstacles.is_empty() {
                delay = (began.elapsed() * PRUNING_SHARE).clamp(INTERVAL / 60, INTERVAL);
            }
            self.last_obstacles = obstacles;
        } else {
            delay = self.prune_after - began;
        }
        if let Err(error) = self.repack() {
            tracing::warn!("a segment was not repacked: {error}");
        }
        delay
    }

    fn log_new(&self, obstacles: &[Obstacle]) {
        let mut new = obstacles.iter().filter(|it| !self.last_obstacles.contains(it));
        for obstacle in new.by_ref().take(MAX_LOGGED_OBSTACLES) {
            tracing::warn!("{obstacle}");
        }
        let more = new.count();
        if more > 0 {
            tracing::warn!("retention has {more} more obstacles; `sealspool prune` lists them");
        }
    }

    /// Applies retention, and saves the result for `status`.
    fn run_retention(&self, config: &Config) -> Vec<Obstacle> {
        let _exclusive = self.log.lock_rewrites();
        let mut obstacles = self
            .apply_retention(config)
            .unwrap_or_else(|error| vec![Obstacle::Fault(format!("retention failed: {error}"))]);
        obstacles.extend(archive::extend_locks(config));
        if let Some(error) = &*locked(&self.matching_error) {
            obstacles.push(Obstacle::Fault(format!("the holds are not being matched: {error}")));
        }
        if let Err(error) = retention_health::note_run(self.log.dir(), &obstacles, clock::now()) {
            obstacles.push(error.into());
        }
        obstacles
    }

    fn apply_retention(&self, config: &Config) -> Result<Vec<Obstacle>> {
        let log = &self.log;
        let mut obstacles = super::maintain(log, config)?;
        // The time comes first: asking for the chain state makes the writer record any clock leap
        // that this time includes.
        let now = clock::now();
        let chain_state = durable_state(log)?;
        let widened = retention_health::widened_holds(&chain_state.holds);
        obstacles.extend(widened.clone());
        let Some(days) = config.policy().days else { return Ok(obstacles) };
        if MaintenanceState::read(log.dir())?.pruning_is_paused(&chain_state) {
            let paused = "automatic pruning waits, and is paused because the clock moved by more \
                          than a day or this log succeeds another; check the date, then run \
                          `sealspool prune`";
            obstacles.insert(0, Obstacle::Fault(paused.into()));
            return Ok(obstacles);
        }
        let act = Act {
            by: "sealspool".into(),
            reason: format!("retention of {}", counted(days.into(), "day", "days")),
        };
        let report = prune::prune(log, config, prune::Overrides::default(), &act, now)?;
        log_removals(&report.pruned, "this machine");
        log_removals(&report.expired, "the archive");
        Ok(report.obstacles.into_iter().chain(widened).collect())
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
