//! What the senders of one listener share: its settings, its read buffer and its open batch.

use std::{
    collections::HashMap,
    ops::RangeInclusive,
    sync::{
        Arc,
        atomic::{AtomicI64, AtomicU32, Ordering},
    },
    time::{Duration, Instant},
};

use tokio::sync::{Mutex, MutexGuard, Notify, watch};
use tokio_util::sync::CancellationToken;

use super::{
    counters::Counters,
    input::Input,
    memory::Memory,
    problems::Problems,
    rate::RateLimiter,
    slots::{ListenerId, Slots},
};
use crate::{
    chain::Hash,
    config::listen::Listen,
    entry::{LeftOut, Micros, offsets::FieldOffsets},
    error::Result,
    normalize::{Arrival, Normalized, Normalizer, Source},
    runtime::locked,
    store::{Batch, Log},
    syslog::{Dialect, Frame},
};

/// The size of one read. Its entries are about three times as large, which nearly fills a batch.
pub const READ_BYTES: usize = 64 << 10;
/// The daemon's own log may come back to it through a listener, so each kind of warning is given
/// rarely.
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

/// The part of a listener that a reload can replace.
#[derive(Clone)]
pub struct Settings {
    pub table: Listen,
    pub dialect: Dialect,
    pub normalizer: Arc<Normalizer>,
    pub tls: Option<Arc<rustls::ServerConfig>>,
    /// The digest of the files that `tls` was made from.
    pub tls_digest: Hash,
    /// When the certificate in `tls` is valid.
    pub certificate_validity: Option<RangeInclusive<Micros>>,
    pub limiter: Option<Arc<RateLimiter>>,
    pub counters: Counters,
}

/// The state that all the tasks of one listener share.
pub struct Intake {
    pub id: ListenerId,
    pub log: Log,
    pub input: Input,
    pub settings: watch::Sender<Arc<Settings>>,
    pub stop: CancellationToken,
    pub connections: AtomicU32,
    pub slots: Arc<Slots>,
    pub memory: Memory,
    pub problems: Problems,
    /// Zero before the first record.
    last_received_micros: AtomicI64,
    read_buffer: Mutex<ReadBuffer>,
    flush_requested: Notify,
    finished: CancellationToken,
    warned: std::sync::Mutex<HashMap<&'static str, Instant>>,
}

/// A listener's one read buffer and open batch, locked for each read. While the batch waits for the
/// log, nobody else can read, which passes backpressure on to the senders.
#[derive(Default)]
pub struct ReadBuffer {
    pub buffer: Vec<u8>,
    pub batch: OpenBatch,
}

/// The entries that have been read but not yet submitted to the log.
#[derive(Default)]
pub struct OpenBatch {
    entries: Batch,
    /// Holds a body while `keep` and `drop` judge it.
    candidate: Vec<u8>,
}

impl OpenBatch {
    /// Makes room for the entries of `bytes` of input, so that a busy sender's batch never has to
    /// grow.
    pub fn reserve(&mut self, bytes: usize) {
        if self.entries.is_empty() {
            self.entries = Batch::with_capacity((bytes * 4).clamp(2048, Batch::FULL_BYTES + 8192));
        }
    }

    /// Normalizes one record into an entry body, appends it unless `keep` or `drop` leaves it out,
    /// and updates the counters.
    #[inline]
    pub fn add(&mut self, frame: Frame, settings: &Settings, source: &Source, now: Micros) {
        let arrival =
            Arrival { source, dialect: &settings.dialect, received_at: now, reference_time: now };
        self.add_with(frame, settings, &arrival);
    }

    /// Does what `add` does for a record that arrived in this way, and returns whether it was kept.
    #[inline]
    pub fn add_with(&mut self, frame: Frame, settings: &Settings, arrival: &Arrival) -> bool {
        self.add_body(settings, arrival.received_at, frame.truncated, |out| {
            settings.normalizer.write_body(frame, arrival, out)
        })
    }

    /// Does what `add_with` does for the body that `write` appends. `is_truncated` says whether its
    /// record was cut at `max_size`.
    #[inline]
    pub fn add_body<'a>(
        &mut self,
        settings: &Settings,
        now: Micros,
        is_truncated: bool,
        write: impl FnOnce(&mut Vec<u8>) -> Normalized<'a>,
    ) -> bool {
        let counters = &settings.counters;
        let write = |out: &mut Vec<u8>| {
            let normalized = write(out);
            if normalized.too_deep {
                counters.depth_limit.inc();
            }
            normalized.offsets
        };
        if is_truncated {
            counters.size_limit.inc();
        }
        if settings.table.is_selective() {
            self.candidate.clear();
            let offsets = write(&mut self.candidate);
            return self.add_candidate(settings, offsets, now);
        }
        self.entries.push_with_offsets(now, |out| Some(write(out)));
        counters.received.inc();
        true
    }

    /// Appends the candidate unless the listener leaves it out. A body that cannot be judged is
    /// kept.
    fn add_candidate(&mut self, settings: &Settings, offsets: FieldOffsets, now: Micros) -> bool {
        let body = simdutf8::basic::from_utf8(&self.candidate).ok();
        let left_out =
            body.and_then(|body| settings.table.leaves_out(body, offsets.fields(body)?, now));
        let counter = match left_out {
            Some(LeftOut::ByKeep) => &settings.counters.left_out_by_keep,
            Some(LeftOut::ByDrop) => &settings.counters.left_out_by_drop,
            None => {
                self.entries.push_with_offsets(now, |out| {
                    out.extend_from_slice(&self.candidate);
                    Some(offsets)
                });
                &settings.counters.received
            }
        };
        counter.inc();
        if self.candidate.capacity() > READ_BYTES {
            self.candidate = Vec::new();
        }
        left_out.is_none()
    }

    /// Whether the batch should be submitted before more is added.
    pub fn is_full(&self) -> bool {
        self.entries.is_full()
    }

    /// Returns the entries so far, and leaves the batch empty.
    pub fn take(&mut self) -> Batch {
        std::mem::take(&mut self.entries)
    }

    /// Hands the entries to the log. This waits while the log's queue is full, but not for the
    /// fsync.
    pub async fn submit(&mut self, log: &Log) -> Result<()> {
        log.submit(self.take()).await
    }
}

impl Intake {
    /// Creates the state of a listener that has no connections yet.
    pub fn new(log: Log, slots: Arc<Slots>, input: Input, settings: Settings) -> Self {
        Self {
            id: slots.new_listener_id(),
            log,
            input,
            settings: watch::Sender::new(Arc::new(settings)),
            stop: CancellationToken::new(),
            connections: AtomicU32::new(0),
            slots,
            memory: Memory::new(),
            problems: Problems::default(),
            last_received_micros: AtomicI64::new(0),
            read_buffer: Mutex::default(),
            flush_requested: Notify::new(),
            finished: CancellationToken::new(),
            warned: std::sync::Mutex::default(),
        }
    }

    /// Returns the current settings. A later reload does not change the returned value.
    pub fn settings(&self) -> Arc<Settings> {
        self.settings.borrow().clone()
    }

    /// Returns when the listener last took a record, if it has taken any.
    pub fn last_received_at(&self) -> Option<Micros> {
        Some(Micros(self.last_received_micros.load(Ordering::Relaxed))).filter(|time| time.0 != 0)
    }

    /// Notes that the listener has taken a record.
    pub fn set_last_received_at(&self, now: Micros) {
        self.last_received_micros.store(now.0, Ordering::Relaxed);
    }

    /// Waits for exclusive use of the read buffer, which is allocated on first use.
    pub async fn lock_buffer(&self) -> MutexGuard<'_, ReadBuffer> {
        let mut read_buffer = self.read_buffer.lock().await;
        if read_buffer.buffer.is_empty() {
            read_buffer.buffer.resize(READ_BYTES, 0);
        }
        read_buffer
    }

    /// Has the open batch submitted once the other senders that are ready now have added to it.
    pub fn request_flush(&self) {
        self.flush_requested.notify_one();
    }

    /// Submits the open batch after each `request_flush`, until `finish` is called.
    pub async fn run_flusher(self: Arc<Self>) {
        while !self.finished.is_cancelled() {
            self.finished.run_until_cancelled(self.flush_requested.notified()).await;
            tokio::task::yield_now().await;
            // A log that has ended stops the daemon, which says why.
            let _ = self.read_buffer.lock().await.batch.submit(&self.log).await;
        }
    }

    /// Submits the last batch. Nothing may be added after this.
    pub async fn finish(&self) {
        let _ = self.read_buffer.lock().await.batch.submit(&self.log).await;
        self.finished.cancel();
    }

    /// Logs a warning, unless one of the same `kind` was logged within `WARNING_INTERVAL`.
    pub fn warn(&self, kind: &'static str, message: std::fmt::Arguments) {
        let mut warned = locked(&self.warned);
        if warned.get(kind).is_none_or(|last| last.elapsed() >= WARNING_INTERVAL) {
            warned.insert(kind, Instant::now());
            tracing::warn!(
                "listener {}: {}",
                self.settings().table.name,
                crate::text::visible(&message.to_string())
            );
        }
    }
}
