//! Runs the indexer in a daemon, on a thread that gets only the processor time that nothing else
//! wants.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    time::{Duration, Instant},
};

use tokio::{
    sync::{oneshot, watch},
    task::JoinHandle,
};

use super::indexer::{IndexPass, REWRITE, lock_files, remove_damaged};
use crate::{
    clock,
    error::Error,
    health::{PartHealth, PartKind},
    priority,
    store::{DataDir, DiskState, Log, Logs},
};

/// The pause between two passes, so that a busy log does not get a part for every commit.
const PASS_INTERVAL: Duration = Duration::from_secs(1);
/// A pass that failed is tried again after this many times as long as it took, and no sooner than
/// `PASS_INTERVAL`.
const RETRY_FACTOR: u32 = 20;
/// A stop waits this long for the last pass.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);
const WAITING_FOR_PROCESSOR: &str = "processor time that intake does not need";

enum Wake {
    Grown,
    Stop,
}

/// The daemon's handle on the indexer's thread.
pub struct Indexer {
    watcher: JoinHandle<()>,
    wakes: mpsc::Sender<Wake>,
    ended: oneshot::Receiver<()>,
    is_cancelled: Arc<AtomicBool>,
    health: watch::Receiver<PartHealth>,
}

impl Indexer {
    /// Starts the thread. If that fails, searches only get slower.
    pub fn start(log: &Log) -> Self {
        let (wakes, woken) = mpsc::channel();
        let (end, ended) = oneshot::channel::<()>();
        let is_cancelled = Arc::new(AtomicBool::new(false));
        let waker = wakes.clone();
        let mut head = log.watch_head();
        let (report, health) = watch::channel(PartHealth {
            waiting_for: Some(WAITING_FOR_PROCESSOR.into()),
            ..PartHealth::new(PartKind::Index, "index")
        });
        let thread = IndexerThread {
            log: log.clone(),
            check_below: log.head().size,
            is_cancelled: is_cancelled.clone(),
            report: report.clone(),
            from: 0,
            last_error: None,
        };
        let spawned = std::thread::Builder::new().name("indexer".into()).spawn(move || {
            thread.run(&woken);
            drop(end);
        });
        if let Err(cause) = spawned {
            let problem = format!(
                "Searches will be slow, because the indexer did not start: {cause}. Restart the \
                 daemon."
            );
            tracing::warn!("{problem}");
            report.send_modify(|health| health.problem = Some(problem));
        }
        // At most one wake for each pause, and the thread takes all that wait at once.
        let watcher = tokio::spawn(async move {
            loop {
                tokio::select! {
                    changed = head.changed() => if changed.is_err() { return },
                    () = REWRITE.notified() => {}
                }
                tokio::time::sleep(PASS_INTERVAL).await;
                head.mark_unchanged();
                let _ = waker.send(Wake::Grown);
            }
        });
        Self { watcher, wakes, ended, is_cancelled, health }
    }

    /// Returns a receiver of the index's report.
    pub fn health(&self) -> watch::Receiver<PartHealth> {
        self.health.clone()
    }

    /// Stops the thread after one last pass. What is not indexed in time is left to the next start.
    pub async fn stop(mut self) {
        self.watcher.abort();
        let _ = self.wakes.send(Wake::Stop);
        let _ = tokio::time::timeout(STOP_TIMEOUT, &mut self.ended).await;
        self.is_cancelled.store(true, Ordering::Relaxed);
    }
}

/// The indexer's thread: one pass over everything, and then one for each wake.
struct IndexerThread {
    log: Log,
    /// Entries from this block on were hashed by this process a moment ago.
    check_below: u64,
    is_cancelled: Arc<AtomicBool>,
    report: watch::Sender<PartHealth>,
    /// The first block of the oldest segment that the next pass looks at.
    from: u64,
    /// Why the last pass failed.
    last_error: Option<String>,
}

impl IndexerThread {
    fn run(mut self, wakes: &mpsc::Receiver<Wake>) {
        priority::run_only_when_idle();
        if let Err(error) = remove_damaged(self.log.dir(), &self.is_cancelled) {
            warn(&error);
        }
        let mut retry_after = self.index_live_log();
        self.index_earlier_logs();
        let mut is_stopping = false;
        while !is_stopping {
            let first_wake = match retry_after {
                Some(delay) => wakes.recv_timeout(delay).unwrap_or_else(|cause| match cause {
                    mpsc::RecvTimeoutError::Timeout => Wake::Grown,
                    mpsc::RecvTimeoutError::Disconnected => Wake::Stop,
                }),
                None => wakes.recv().unwrap_or(Wake::Stop),
            };
            is_stopping =
                wakes.try_iter().chain([first_wake]).any(|wake| matches!(wake, Wake::Stop));
            retry_after = self.index_live_log();
        }
    }

    fn pass<'a>(&'a self, dir: &'a DataDir) -> IndexPass<'a> {
        IndexPass {
            dir,
            feed: None,
            check_below: u64::MAX,
            yields_to_intake: true,
            is_cancelled: &self.is_cancelled,
        }
    }

    /// Runs one pass and reports on it. Returns the delay before a retry, if it needs one.
    fn index_live_log(&mut self) -> Option<Duration> {
        // The disk's reserve is for the log, and the disk has a report of its own.
        if self.log.disk_state() == DiskState::Full {
            self.set_waiting_for("free disk space");
            return Some(PASS_INTERVAL);
        }
        self.set_waiting_for(WAITING_FOR_PROCESSOR);
        let began = Instant::now();
        if std::mem::take(&mut *lock_files()) {
            self.from = 0;
        }
        let feed = self.log.feed();
        let pass = IndexPass {
            feed: Some(&feed),
            check_below: self.check_below,
            ..self.pass(self.log.dir())
        };
        match pass.run(self.from) {
            Ok(open) => {
                self.from = open;
                self.check_below = self.check_below.max(open);
                self.last_error = None;
                self.report.send_modify(|health| {
                    health.last_progress_at = Some(clock::now());
                    health.waiting_for = None;
                    health.problem = None;
                });
                None
            }
            Err(error) => {
                self.report_failure(error);
                Some(PASS_INTERVAL.max(began.elapsed() * RETRY_FACTOR))
            }
        }
    }

    fn report_failure(&mut self, error: Error) {
        self.set_waiting_for("its next try");
        // A single pass may fail because a segment was rewritten under it.
        if self.last_error.is_some() {
            let problem = format!(
                "The index is not kept up, so searches get slower: {error}. The folder index/ can \
                 be deleted, and is then built again."
            );
            self.report.send_modify(|health| health.problem = Some(problem));
        }
        if self.last_error.as_ref() != Some(&error.message) {
            warn(&error);
        }
        self.last_error = Some(error.message);
        // The cure may be to delete the whole index.
        self.from = 0;
    }

    fn set_waiting_for(&self, what: &str) {
        self.report.send_modify(|health| health.waiting_for = Some(what.into()));
    }

    fn index_earlier_logs(&self) {
        let Ok(logs) = Logs::find(self.log.dir()) else { return };
        for earlier in logs.earlier() {
            if self.log.disk_state() != DiskState::Full
                && let Err(error) = self.pass(earlier.dir()).run(0)
            {
                warn(&error);
            }
        }
    }
}

fn warn(error: &Error) {
    tracing::warn!("searches may be slow, because the index is behind: {error}");
}
