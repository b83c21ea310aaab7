//! The handle through which the rest of the program writes to the log and follows it.
//!
//! On a full disk, senders wait (`submit`, `submit_for_receipt`, `record`). Everybody else gets an
//! answer: `call`, `call_blocking` and `record_event` use the disk's reserve, and fail with an
//! error that names the disk when that is gone too.

mod waiter;

use std::{
    ops::Range,
    sync::{Arc, MutexGuard, atomic::Ordering, mpsc},
    time::{Duration, Instant},
};

use prometheus_client::registry::Registry;
use tokio::sync::{OwnedSemaphorePermit, oneshot, watch};
use waiter::Waiter;

use super::{
    Batch, DataDir, DiskState, Head, Settings, Space, Writer,
    feed::Feed,
    space,
    writer_loop::WriterRequest,
    writer_state::{QUEUE_BYTES, WriterState},
};
use crate::{
    chain::{control::Control, state::Identity},
    clock,
    entry::{Entry, Micros, OwnEvent},
    error::{Error, Result},
    runtime::locked,
};

/// An import gives up when the disk has been full for this long. The writer looks twice as often.
const IMPORT_TIMEOUT: Duration = Duration::from_secs(1);

/// Gives a batch's block numbers once they are durable.
pub struct Receipt {
    blocks: oneshot::Receiver<Range<u64>>,
    state: Arc<WriterState>,
}

impl Receipt {
    /// Resolves once the batch is fsynced. Its entries have consecutive numbers.
    pub async fn durable(self) -> Result<Range<u64>> {
        self.blocks.await.map_err(|_| self.state.ended_error())
    }
}

/// A handle on the open log. Clones share one writer.
#[derive(Clone)]
pub struct Log {
    pub(super) state: Arc<WriterState>,
    /// Events here are bounded by `WriterState::queue`, and the rest by callers that each wait for
    /// their answer.
    pub(super) requests: mpsc::Sender<WriterRequest>,
}

impl Log {
    /// The data folder that holds the log.
    pub fn dir(&self) -> &DataDir {
        &self.state.dir
    }

    /// What block 0 says of the log.
    pub fn identity(&self) -> &Identity {
        &self.state.identity
    }

    /// How far the log is durable now.
    pub fn head(&self) -> Head {
        self.state.feed.head()
    }

    /// A receiver that learns of each commit.
    pub fn watch_head(&self) -> watch::Receiver<Head> {
        self.state.feed.watch_head()
    }

    /// How full the disk was at the last commit.
    pub fn disk_state(&self) -> DiskState {
        self.state.disk_state()
    }

    /// The newest committed frames, for followers.
    pub fn feed(&self) -> Arc<Feed> {
        self.state.feed.clone()
    }

    /// Queues events. It waits while the queue or the disk is full; dropping the future then drops
    /// the batch.
    pub async fn submit(&self, batch: Batch) -> Result<()> {
        self.enqueue(batch, None).await
    }

    /// Queues events like `submit`, for a sender that wants to know when they are durable. It makes
    /// the writer commit sooner.
    pub async fn submit_for_receipt(&self, batch: Batch) -> Result<Receipt> {
        let (sender, receiver) = oneshot::channel();
        if batch.is_empty() {
            let _ = sender.send(0..0);
        } else {
            self.enqueue(batch, Some(sender)).await?;
        }
        Ok(Receipt { blocks: receiver, state: self.state.clone() })
    }

    /// Queues events like `submit`, for an import. It fails instead of waiting for a full disk.
    pub async fn import(&self, batch: Batch) -> Result<()> {
        tokio::select! {
            biased;
            queued = self.submit(batch) => queued,
            refusal = self.disk_stays_full() => Err(refusal),
        }
    }

    /// Stores events durably, for an import, and returns their blocks. It fails instead of waiting
    /// for a full disk.
    pub async fn import_durably(&self, batch: Batch) -> Result<Range<u64>> {
        if batch.is_empty() {
            return Ok(0..0);
        }
        tokio::select! {
            biased;
            () = self.wait_for_room() => self.append_or_refuse(batch).await,
            refusal = self.disk_stays_full() => Err(refusal),
        }
    }

    async fn disk_stays_full(&self) -> Error {
        let mut disk_state = self.state.disk_state.subscribe();
        loop {
            let _ = disk_state.wait_for(|disk_state| *disk_state == DiskState::Full).await;
            let has_room = disk_state.wait_for(|disk_state| *disk_state != DiskState::Full);
            if tokio::time::timeout(IMPORT_TIMEOUT, has_room).await.is_err() {
                return space::refusal(self.dir().path());
            }
        }
    }

    /// Waits while only the reserve is left, unless the writer is stopping or has ended.
    async fn wait_for_room(&self) {
        let state = &self.state;
        let may_enqueue = |disk_state: &DiskState| {
            *disk_state != DiskState::Full
                || state.stopping.get().is_some()
                || state.queue.is_closed()
        };
        let _ = state.disk_state.subscribe().wait_for(may_enqueue).await;
    }

    /// Waits until the queue has room for the batch.
    async fn reserve_queue(&self, batch: &mut Batch) -> Result<OwnedSemaphorePermit> {
        let queue = &self.state.queue;
        // Whichever side is ahead does the hashing, so that neither has to wait for the other.
        if queue.available_permits() < QUEUE_BYTES / 2 {
            batch.digest();
        }
        let bytes = batch.memory_bytes().min(QUEUE_BYTES) as u32;
        queue.clone().acquire_many_owned(bytes).await.map_err(|_| self.state.ended_error())
    }

    async fn enqueue(
        &self,
        mut batch: Batch,
        receipt: Option<oneshot::Sender<Range<u64>>>,
    ) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        self.wait_for_room().await;
        let permit = self.reserve_queue(&mut batch).await?;
        self.requests
            .send(WriterRequest::Events { batch, receipt, permit })
            .map_err(|_| self.state.ended_error())
    }

    async fn append_or_refuse(&self, mut batch: Batch) -> Result<Range<u64>> {
        let mut waiter = self.begin_request()?;
        let permit = waiter.wait(self.reserve_queue(&mut batch)).await??;
        let (receipt, blocks) = oneshot::channel();
        waiter
            .send(&self.requests, WriterRequest::Events { batch, receipt: Some(receipt), permit });
        waiter.wait(blocks).await?.map_err(|_| self.state.ended_error())
    }

    /// Refuses a request that would not fit the disk, since one that has begun cannot be withdrawn.
    fn begin_request(&self) -> Result<Waiter<'_>> {
        Space::check_writable(self.dir().path())?;
        Ok(Waiter::new(&self.state))
    }

    /// Runs `job` on the writer's thread, after everything queued before. Intake waits meanwhile.
    ///
    /// If the disk takes no write, it fails within about a second. The job then never runs, unless
    /// it had begun, which the error says.
    pub async fn call<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let mut waiter = self.begin_request()?;
        let (request, answer) = request_for(job);
        waiter.send(&self.requests, request);
        waiter.wait(answer).await?.unwrap_or_else(|_| Err(self.state.ended_error()))
    }

    /// `call`, for a thread outside the runtime or in `spawn_blocking`.
    pub fn call_blocking<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let mut waiter = self.begin_request()?;
        let (sender, answer) = mpsc::channel();
        // Whoever asked may have gone.
        let call = move |writer: &mut Writer| drop(sender.send(job(writer)));
        waiter.send(&self.requests, WriterRequest::Call(Box::new(call)));
        waiter.wait_blocking(&answer)?
    }

    /// `call`, for a job that records what has happened already and so is never withdrawn. `None`
    /// says that the disk is full, and that the job runs as soon as there is room.
    pub async fn call_or_defer<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<Option<T>> {
        let waiter = Waiter::new(&self.state);
        let (request, answer) = request_for(job);
        // If the writer is gone, the receiver learns it.
        let _ = self.requests.send(request);
        let Ok(answer) = waiter.wait(answer).await else { return Ok(None) };
        answer.unwrap_or_else(|_| Err(self.state.ended_error())).map(Some)
    }

    /// Fails like `call` if the disk takes no write. Call it before a change that has to be
    /// recorded afterwards.
    pub async fn check_writable(&self) -> Result<()> {
        self.call(Writer::flush).await
    }

    /// Appends a control entry, durably, and returns its block. It waits for a full disk, so that
    /// the entry is not lost.
    pub async fn record(&self, control: Control) -> Result<u64> {
        let (request, answer) = request_for(move |writer| writer.record(&control));
        // If the writer is gone, the receiver learns it.
        let _ = self.requests.send(request);
        answer.await.unwrap_or_else(|_| Err(self.state.ended_error()))
    }

    /// Appends one of the collector's own events, durably, and returns its block. If the disk takes
    /// no write, it fails like `call`.
    pub async fn record_event(&self, event: &OwnEvent) -> Result<u64> {
        Ok(self.append_or_refuse(Batch::of(event, clock::now())).await?.start)
    }

    /// Shows `observer` each of the collector's own entries that becomes durable from now on,
    /// before the head moves past it. Commits wait for the observer. A log has only one, so a
    /// second call does nothing.
    pub fn observe_own_entries(&self, observer: impl Fn(&Entry<'_>) + Send + Sync + 'static) {
        let _ = self.state.own_entry_observer.set(Box::new(observer));
    }

    /// When entries last became durable, if any have since the log was opened.
    pub fn last_commit_at(&self) -> Option<Micros> {
        locked(&self.state.activity).last_commit_at
    }

    /// How long the present write or fsync has taken so far. It is zero when there is none.
    pub fn busy_for(&self) -> Duration {
        let activity = locked(&self.state.activity);
        let since = activity.writing_since.into_iter().chain(activity.committing_since).min();
        since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    /// Gives the writer new settings, after everything queued before.
    pub fn configure(&self, settings: Settings) {
        let _ = self.requests.send(WriterRequest::Configure(settings));
    }

    /// Wakes the writer and returns a number that rises only while it runs. Waiting for disk space
    /// counts as running.
    pub fn heartbeat(&self) -> u64 {
        let _ = self.requests.send(WriterRequest::Wake);
        self.state.heartbeats.load(Ordering::Relaxed)
    }

    /// Resolves when a segment has been sealed since the last call. It serves one waiter.
    pub async fn sealed(&self) {
        self.state.sealed.notified().await;
    }

    /// Whoever rewrites sealed segments, or changes what may be removed, holds this.
    pub fn lock_rewrites(&self) -> MutexGuard<'_, ()> {
        locked(&self.state.rewrite_lock)
    }

    /// Adds the writer's metrics.
    pub fn register_metrics(&self, registry: &mut Registry) {
        registry.register(
            "entries_stored",
            "Entries made durable since the start",
            self.state.stored.clone(),
        );
        registry.register(
            "commit_seconds",
            "Time from a commit's first entry to its fsync",
            self.state.commit_seconds.clone(),
        );
    }

    /// Lets the last entries into the disk's reserve, and puts a limit on waiting for room.
    pub fn prepare_to_stop(&self) {
        self.state.stopping.get_or_init(Instant::now);
        self.state.disk_state.send_modify(|_| ());
    }

    /// Resolves when the writer has ended: by `stop`, or because it could not write.
    pub async fn ended(&self) -> Result<()> {
        let mut ended = self.state.ended.subscribe();
        ended
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|outcome| outcome.clone())
            .unwrap_or(Ok(()))
    }

    /// Stores what is queued, then `last_record`, signs, and ends the writer. Followers can still
    /// read to the end.
    pub async fn stop(&self, last_record: Option<Control>) -> Result<()> {
        self.prepare_to_stop();
        let _ = self.requests.send(WriterRequest::Stop(last_record));
        self.ended().await
    }

    /// Lets another writer in. Call it last, after `stop`.
    pub fn unlock(&self) {
        locked(&self.state.lock).take();
    }
}

/// Wraps `job` for the writer's thread, and returns the receiver of its result too.
fn request_for<T: Send + 'static>(
    job: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
) -> (WriterRequest, oneshot::Receiver<Result<T>>) {
    let (sender, receiver) = oneshot::channel();
    // Whoever asked may have gone.
    let call = move |writer: &mut Writer| drop(sender.send(job(writer)));
    (WriterRequest::Call(Box::new(call)), receiver)
}
