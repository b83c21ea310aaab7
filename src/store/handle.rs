//! The handle through which the rest of the program writes to the log and follows it.

use std::{
    ops::Range,
    sync::{
        Arc, Mutex, MutexGuard, OnceLock,
        atomic::{AtomicU64, Ordering},
        mpsc,
    },
    time::{Duration, Instant},
};

use prometheus_client::{
    metrics::{
        counter::Counter,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, oneshot, watch};

use super::{
    Batch, DataDir, DiskState, Follower, Head, Lock, Settings, Writer, feed::Feed, resume::Resume,
};
use crate::{
    chain::{control::Control, state::Identity},
    clock,
    entry::OwnEvent,
    error::{Error, Result},
    runtime::locked,
};

/// Batches that wait for the writer take at most this much memory. When it is used up, senders
/// wait.
const QUEUE_BYTES: usize = 4 << 20;
/// Once asked to stop, the writer waits this long for room on a full disk.
const STOP_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) enum WriterRequest {
    Events {
        batch: Batch,
        receipt: Option<oneshot::Sender<Range<u64>>>,
        permit: OwnedSemaphorePermit,
    },
    Call(Box<dyn FnOnce(&mut Writer) + Send>),
    Configure(Settings),
    Wake,
    Stop(Option<Control>),
}

pub(super) struct WriterState {
    pub dir: DataDir,
    pub identity: Identity,
    /// Bounded by `queue` for events, and by its callers for the rest: each waits for its answer.
    pub requests: mpsc::Sender<WriterRequest>,
    pub feed: Arc<Feed>,
    pub resume: Resume,
    pub sealed: Notify,
    pub stored: Counter,
    pub commit_seconds: Histogram,
    /// How the writer ended, once it has.
    pub ended: watch::Sender<Option<Result<()>>>,
    queue: Arc<Semaphore>,
    room: watch::Sender<DiskState>,
    stopping: OnceLock<Instant>,
    beats: AtomicU64,
    rewriting: Mutex<()>,
    lock: Mutex<Option<Lock>>,
}

impl WriterState {
    pub fn new(
        lock: Lock,
        identity: Identity,
        head: Head,
        resume: Resume,
        requests: mpsc::Sender<WriterRequest>,
    ) -> Self {
        Self {
            dir: lock.dir.clone(),
            identity,
            requests,
            feed: Arc::new(Feed::new(head)),
            resume,
            sealed: Notify::new(),
            stored: Counter::default(),
            commit_seconds: Histogram::new(exponential_buckets(0.0005, 2.0, 14)),
            ended: watch::Sender::new(None),
            queue: Arc::new(Semaphore::new(QUEUE_BYTES)),
            room: watch::Sender::default(),
            stopping: OnceLock::new(),
            beats: AtomicU64::new(0),
            rewriting: Mutex::new(()),
            lock: Mutex::new(Some(lock)),
        }
    }

    pub fn room(&self) -> DiskState {
        *self.room.borrow()
    }

    pub fn set_room(&self, room: DiskState) {
        let folder = self.dir.path().display();
        match self
            .room
            .send_if_modified(|known| std::mem::replace(known, room) != room)
            .then_some(room)
        {
            Some(DiskState::Enough) => tracing::info!("the disk of {folder} has room again"),
            Some(DiskState::Low) => {
                tracing::warn!(
                    "the disk of {folder} is nearly full; free some space or shorten retention"
                )
            }
            Some(DiskState::Full) => {
                tracing::error!(
                    "the disk of {folder} is full; intake waits, and resumes when space is freed"
                )
            }
            None => {}
        }
    }

    pub fn may_wait(&self) -> bool {
        self.stopping.get().is_none_or(|since| since.elapsed() < STOP_TIMEOUT)
    }

    pub fn beat(&self) {
        self.beats.fetch_add(1, Ordering::Relaxed);
    }

    pub fn end(&self, outcome: Result<()>) {
        self.ended.send_replace(Some(outcome));
        self.queue.close();
        self.room.send_modify(|_| ());
    }

    fn ended_error(&self) -> Error {
        self.ended
            .borrow()
            .clone()
            .and_then(Result::err)
            .unwrap_or_else(|| Error::io("the log's writer has stopped"))
    }
}

/// The promise of a batch's block numbers.
pub struct Receipt(oneshot::Receiver<Range<u64>>, Arc<WriterState>);

impl Receipt {
    /// Resolves once the batch is fsynced. Its entries have consecutive numbers.
    pub async fn durable(self) -> Result<Range<u64>> {
        self.0.await.map_err(|_| self.1.ended_error())
    }
}

#[derive(Clone)]
pub struct Log(pub(super) Arc<WriterState>);

impl Log {
    pub fn dir(&self) -> &DataDir {
        &self.0.dir
    }

    pub fn identity(&self) -> &Identity {
        &self.0.identity
    }

    pub fn head(&self) -> Head {
        self.0.feed.head.borrow().clone()
    }

    pub fn watch_head(&self) -> watch::Receiver<Head> {
        self.0.feed.head.subscribe()
    }

    pub fn room(&self) -> DiskState {
        self.0.room()
    }

    /// A cursor whose first delivery begins at `block`.
    pub fn follow(&self, block: u64) -> Follower {
        Follower::new(self.dir(), Some(self.0.feed.clone()), block)
    }

    /// Queues events. It waits while the queue or the disk is full; dropping the future then drops
    /// the batch.
    pub async fn submit(&self, batch: Batch) -> Result<()> {
        self.enqueue(batch, None).await
    }

    /// The same for a sender that wants to know when they are durable. It makes the writer commit
    /// sooner.
    pub async fn submit_for_receipt(&self, batch: Batch) -> Result<Receipt> {
        let (sender, receiver) = oneshot::channel();
        match batch.is_empty() {
            true => drop(sender.send(0..0)),
            false => self.enqueue(batch, Some(sender)).await?,
        }
        Ok(Receipt(receiver, self.0.clone()))
    }

    async fn enqueue(
        &self,
        mut batch: Batch,
        receipt: Option<oneshot::Sender<Range<u64>>>,
    ) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        let shared = &self.0;
        let admitted = |room: &DiskState| {
            *room != DiskState::Full || shared.stopping.get().is_some() || shared.queue.is_closed()
        };
        let _ = shared.room.subscribe().wait_for(admitted).await;
        // Whichever side is ahead does the hashing, so that neither has to wait for the other.
        if shared.queue.available_permits() < QUEUE_BYTES / 2 {
            batch.digest();
        }
        let permit =
            shared.queue.clone().acquire_many_owned(batch.weight().min(QUEUE_BYTES) as u32).await;
        let permit = permit.map_err(|_| shared.ended_error())?;
        shared
            .requests
            .send(WriterRequest::Events { batch, receipt, permit })
            .map_err(|_| shared.ended_error())
    }

    fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> oneshot::Receiver<Result<T>> {
        let (sender, receiver) = oneshot::channel();
        // If the writer is gone, the receiver learns it.
        let _ = self
            .0
            .requests
            .send(WriterRequest::Call(Box::new(|writer| drop(sender.send(job(writer))))));
        receiver
    }

    /// Runs `job` on the writer's thread, after everything queued before. Intake waits meanwhile.
    pub async fn call<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.ask(job).await.unwrap_or_else(|_| Err(self.0.ended_error()))
    }

    /// `call`, for a thread outside the runtime or in `spawn_blocking`.
    pub fn call_blocking<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.ask(job).blocking_recv().unwrap_or_else(|_| Err(self.0.ended_error()))
    }

    /// Appends a control entry, durably, and returns its block.
    pub async fn record(&self, control: Control) -> Result<u64> {
        self.call(move |writer| writer.record(&control)).await
    }

    /// Appends one of the collector's own events, durably, and returns its block. It waits like any
    /// sender's.
    pub async fn record_event(&self, event: &OwnEvent) -> Result<u64> {
        Ok(self.submit_for_receipt(Batch::of(event, clock::now())).await?.durable().await?.start)
    }

    pub fn configure(&self, settings: Settings) {
        let _ = self.0.requests.send(WriterRequest::Configure(settings));
    }

    /// Wakes the writer and returns a number that rises only while it runs. Waiting for disk space
    /// counts as running.
    pub fn pulse(&self) -> u64 {
        let _ = self.0.requests.send(WriterRequest::Wake);
        self.0.beats.load(Ordering::Relaxed)
    }

    /// Resolves when a segment has been sealed since the last call. It serves one waiter.
    pub async fn sealed(&self) {
        self.0.sealed.notified().await;
    }

    /// Whoever rewrites sealed segments, or changes what may be removed, holds this.
    pub fn exclusive(&self) -> MutexGuard<'_, ()> {
        locked(&self.0.rewriting)
    }

    pub fn register_metrics(&self, registry: &mut Registry) {
        registry.register(
            "entries_stored",
            "Entries made durable since the start",
            self.0.stored.clone(),
        );
        registry.register(
            "commit_seconds",
            "Time from a commit's first entry to its fsync",
            self.0.commit_seconds.clone(),
        );
    }

    /// Lets the last entries into the disk's reserve, and puts a limit on waiting for room.
    pub fn prepare_to_stop(&self) {
        self.0.stopping.get_or_init(Instant::now);
        self.0.room.send_modify(|_| ());
    }

    /// Resolves when the writer has ended: by `stop`, or because it could not write.
    pub async fn ended(&self) -> Result<()> {
        let mut ended = self.0.ended.subscribe();
        ended
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|outcome| outcome.clone())
            .unwrap_or(Ok(()))
    }

    /// Stores what is queued, then `last_word`, signs, and ends the writer. Followers can still
    /// read to the end.
    pub async fn stop(&self, last_word: Option<Control>) -> Result<()> {
        self.prepare_to_stop();
        let _ = self.0.requests.send(WriterRequest::Stop(last_word));
        self.ended().await
    }

    /// Lets another writer in. Call it last, after `stop`.
    pub fn unlock(&self) {
        locked(&self.0.lock).take();
    }
}
