//! The handle through which the rest of the program writes to the log and follows it.

use std::{
    ops::Range,
    sync::{Arc, MutexGuard, atomic::Ordering, mpsc},
    time::Instant,
};

use prometheus_client::registry::Registry;
use tokio::sync::{oneshot, watch};

use super::{
    Batch, DataDir, DiskState, Head, Settings, Writer,
    feed::Feed,
    writer_loop::WriterRequest,
    writer_state::{QUEUE_BYTES, WriterState},
};
use crate::{
    chain::{control::Control, state::Identity},
    clock,
    entry::OwnEvent,
    error::Result,
    runtime::locked,
};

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

    async fn enqueue(
        &self,
        mut batch: Batch,
        receipt: Option<oneshot::Sender<Range<u64>>>,
    ) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        let state = &self.state;
        let may_enqueue = |disk_state: &DiskState| {
            *disk_state != DiskState::Full
                || state.stopping.get().is_some()
                || state.queue.is_closed()
        };
        let _ = state.disk_state.subscribe().wait_for(may_enqueue).await;
        // Whichever side is ahead does the hashing, so that neither has to wait for the other.
        if state.queue.available_permits() < QUEUE_BYTES / 2 {
            batch.digest();
        }
        let permit = state
            .queue
            .clone()
            .acquire_many_owned(batch.memory_bytes().min(QUEUE_BYTES) as u32)
            .await;
        let permit = permit.map_err(|_| state.ended_error())?;
        self.requests
            .send(WriterRequest::Events { batch, receipt, permit })
            .map_err(|_| state.ended_error())
    }

    fn send_call<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> oneshot::Receiver<Result<T>> {
        let (sender, receiver) = oneshot::channel();
        let call = |writer: &mut Writer| {
            // Whoever asked may have gone.
            let _ = sender.send(job(writer));
        };
        // If the writer is gone, the receiver learns it.
        let _ = self.requests.send(WriterRequest::Call(Box::new(call)));
        receiver
    }

    /// Runs `job` on the writer's thread, after everything queued before. Intake waits meanwhile.
    pub async fn call<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.send_call(job).await.unwrap_or_else(|_| Err(self.state.ended_error()))
    }

    /// `call`, for a thread outside the runtime or in `spawn_blocking`.
    pub fn call_blocking<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.send_call(job).blocking_recv().unwrap_or_else(|_| Err(self.state.ended_error()))
    }

    /// Appends a control entry, durably, and returns its block.
    pub async fn record(&self, control: Control) -> Result<u64> {
        self.call(move |writer| writer.record(&control)).await
    }

    /// Appends one of the collector's own events, durably, and returns its block. It waits like any
    /// sender's.
    pub async fn record_event(&self, event: &OwnEvent) -> Result<u64> {
        let receipt = self.submit_for_receipt(Batch::of(event, clock::now())).await?;
        Ok(receipt.durable().await?.start)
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
