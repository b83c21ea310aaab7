//! What the writer's thread, the committer's thread and every `Log` handle share.

use std::{
    sync::{
        Arc, Mutex, OnceLock,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use prometheus_client::metrics::{
    counter::Counter,
    histogram::{Histogram, exponential_buckets},
};
use tokio::sync::{Notify, Semaphore, watch};

use super::{DataDir, DiskState, Feed, Head, Lock, resume::Resume};
use crate::{
    chain::state::Identity,
    entry::{Entry, Micros},
    error::{Error, Result},
    runtime::locked,
};

/// Batches that wait for the writer take at most this much memory. When it is used up, senders
/// wait.
pub(super) const QUEUE_BYTES: usize = 4 << 20;
/// Once asked to stop, the writer waits this long for room on a full disk.
const STOP_TIMEOUT: Duration = Duration::from_secs(5);
/// Nothing can stop a writer that is still opening the log, so it gives up after this many refused
/// writes, which take about five seconds.
const MAX_REFUSALS_WHILE_OPENING: u64 = 20;

/// Is shown each of the collector's own entries, on the committer's thread.
pub(super) type OwnEntryObserver = Box<dyn Fn(&Entry<'_>) + Send + Sync>;

/// What the two threads are doing, so that `status` can tell without asking them.
#[derive(Default)]
pub(super) struct Activity {
    /// When the writer took up its present request, unless it is idle.
    pub writing_since: Option<Instant>,
    /// When the committer took up its present commit, unless it is idle.
    pub committing_since: Option<Instant>,
    pub last_commit_at: Option<Micros>,
}

/// The shared state of one open log. It lives until both threads and all handles are gone.
pub(super) struct WriterState {
    pub dir: DataDir,
    pub identity: Identity,
    pub feed: Arc<Feed>,
    pub resume: Resume,
    pub sealed: Notify,
    pub stored: Counter,
    pub commit_seconds: Histogram,
    /// How the writer ended, once it has.
    pub ended: watch::Sender<Option<Result<()>>>,
    /// One permit for each byte of `QUEUE_BYTES`. It is closed when the writer ends.
    pub queue: Arc<Semaphore>,
    /// Senders wait on this while the disk is full.
    pub disk_state: watch::Sender<DiskState>,
    /// When a stop was first asked for.
    pub stopping: OnceLock<Instant>,
    pub heartbeats: AtomicU64,
    /// How many writes have failed for lack of space.
    pub refused_writes: AtomicU64,
    /// True until the writer's loop begins to serve requests.
    pub is_opening: AtomicBool,
    pub activity: Mutex<Activity>,
    pub own_entry_observer: OnceLock<OwnEntryObserver>,
    pub rewrite_lock: Mutex<()>,
    pub lock: Mutex<Option<Lock>>,
}

impl WriterState {
    /// Begins with an empty queue, and keeps the lock until `Log::unlock`.
    pub fn new(lock: Lock, identity: Identity, head: Head, resume: Resume) -> Self {
        Self {
            dir: lock.dir.clone(),
            identity,
            feed: Arc::new(Feed::new(head)),
            resume,
            sealed: Notify::new(),
            stored: Counter::default(),
            commit_seconds: Histogram::new(exponential_buckets(0.0005, 2.0, 14)),
            ended: watch::Sender::new(None),
            queue: Arc::new(Semaphore::new(QUEUE_BYTES)),
            disk_state: watch::Sender::default(),
            stopping: OnceLock::new(),
            heartbeats: AtomicU64::new(0),
            refused_writes: AtomicU64::new(0),
            is_opening: AtomicBool::new(true),
            activity: Mutex::default(),
            own_entry_observer: OnceLock::new(),
            rewrite_lock: Mutex::new(()),
            lock: Mutex::new(Some(lock)),
        }
    }

    /// How full the disk was when the writer last looked.
    pub fn disk_state(&self) -> DiskState {
        *self.disk_state.borrow()
    }

    /// Notes how full the disk is, and logs each change.
    pub fn set_disk_state(&self, disk_state: DiskState) {
        let update = |known: &mut DiskState| std::mem::replace(known, disk_state) != disk_state;
        if !self.disk_state.send_if_modified(update) {
            return;
        }
        let folder = self.dir.path().display();
        match disk_state {
            DiskState::Enough => tracing::info!("the disk of {folder} has room again"),
            DiskState::Low => tracing::warn!(
                "the disk of {folder} is nearly full; free some space or shorten retention"
            ),
            DiskState::Full => tracing::error!(
                "the disk of {folder} is full; intake waits, and resumes when space is freed"
            ),
        }
    }

    /// Counts a write that failed for lack of space, and says whether to retry it. It is false
    /// once a stop, or the opening of the log, has waited long enough.
    pub fn may_wait_for_space(&self) -> bool {
        let refused = self.refused_writes.fetch_add(1, Ordering::Relaxed);
        if self.is_opening.load(Ordering::Relaxed) {
            return refused < MAX_REFUSALS_WHILE_OPENING;
        }
        self.stopping.get().is_none_or(|since| since.elapsed() < STOP_TIMEOUT)
    }

    /// Notes that the writer takes up a request, or with `None` that it waits for one.
    pub fn set_writing_since(&self, since: Option<Instant>) {
        locked(&self.activity).writing_since = since;
    }

    /// Shows the watchdog that the writer still runs.
    pub fn count_heartbeat(&self) {
        self.heartbeats.fetch_add(1, Ordering::Relaxed);
    }

    /// Notes that the writer has ended, and wakes the senders that wait.
    pub fn end(&self, outcome: Result<()>) {
        self.ended.send_replace(Some(outcome));
        self.queue.close();
        self.disk_state.send_modify(|_| ());
    }

    /// The error for a request that the writer will never serve.
    pub fn ended_error(&self) -> Error {
        self.ended
            .borrow()
            .clone()
            .and_then(Result::err)
            .unwrap_or_else(|| Error::io("the log's writer has stopped"))
    }
}
