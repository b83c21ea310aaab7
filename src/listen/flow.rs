//! Flow control for one connection: when it is read and how far, within the listener's memory and
//! its sender's `rate_limit`. Whatever is not read stays in the kernel, so nothing is dropped.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{
    intake::{Intake, READ_BYTES, Settings},
    memory::{Lease, SHORT_RECORD_BYTES},
    peer::Peer,
    rate::{RateLimiter, Sender},
    slots::Slot,
    transport::{ReadResult, Transport},
};
use crate::{entry::Micros, store::DiskState};

/// How often a connection that holds a lease checks whether it has stalled while others wait.
const STALL_CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// A connection that became idle while it waited for a lease has this long to finish its record.
const GRACE_AFTER_LEASE: Duration = Duration::from_secs(2);

/// The state of one connection between its reads. A read is `read`, then `may_take_record` and
/// `note_record` for each record, and then `finish_read`.
pub struct Flow<'a> {
    intake: &'a Intake,
    slot: &'a Slot,
    max_size: usize,
    evict_idle_after: Duration,
    /// When the connection becomes idle, unless it completes a record.
    idle_at: Instant,
    /// The size of the unfinished record.
    buffered: usize,
    lease: Option<Lease<'a>>,
    needs_lease: bool,
    pacer: Option<Pacer>,
    /// Bytes that were read, and wait for the sender's turn. They are at most one short read.
    unread: Vec<u8>,
    /// Whether the current read has completed a record.
    has_record: bool,
}

/// A connection's use of its sender's bucket. A record's token is taken before its first byte is
/// framed, so a connection never waits for its turn while it holds a lease.
struct Pacer {
    limiter: Arc<RateLimiter>,
    sender: Sender,
    /// When the token for the next record may be used, once it has been reserved.
    turn: Option<Instant>,
}

impl<'a> Flow<'a> {
    /// Starts the flow of a connection that was admitted under `settings`.
    pub fn new(intake: &'a Intake, slot: &'a Slot, settings: &Settings, peer: &Peer) -> Self {
        let mut flow = Self {
            intake,
            slot,
            max_size: settings.table.max_size(),
            evict_idle_after: settings.table.evict_idle_after(),
            idle_at: Instant::now(),
            buffered: 0,
            lease: None,
            needs_lease: false,
            pacer: None,
            unread: Vec::new(),
            has_record: false,
        };
        flow.apply(settings, peer);
        flow
    }

    /// Takes up the settings that a reload changes for open connections.
    pub fn apply(&mut self, settings: &Settings, peer: &Peer) {
        let current = self.pacer.as_ref().map(|pacer| Arc::as_ptr(&pacer.limiter));
        if current != settings.limiter.as_ref().map(Arc::as_ptr) {
            let new_pacer = |limiter| Pacer { limiter, sender: Sender::of(peer), turn: None };
            self.pacer = settings.limiter.clone().map(new_pacer);
        }
        self.evict_idle_after = settings.table.evict_idle_after();
        self.restart_idle_time();
    }

    /// Lifts the rate limit for a connection that is being closed, so that all it sent is stored.
    pub fn stop_pacing(&mut self) {
        self.pacer = None;
    }

    /// Whether the sender has a rate limit.
    #[inline]
    pub fn is_paced(&self) -> bool {
        self.pacer.is_some()
    }

    /// Returns how many bytes the sender has delivered that have not been framed yet.
    pub fn queued(&self, transport: &Transport) -> u64 {
        transport.queued() + self.unread.len() as u64
    }

    /// Whether the last read found nothing only because there was no room for a long record.
    pub fn needs_lease(&self) -> bool {
        self.needs_lease
    }

    /// Resolves when a read may find something. This is cancel-safe.
    pub async fn ready(&mut self, transport: &mut Transport) {
        if self.needs_lease {
            self.wait_for_lease().await;
        } else if !self.unread.is_empty() {
            if let Some(turn) = self.turn() {
                tokio::time::sleep_until(turn.into()).await;
            }
        } else if self.lease.is_some() {
            self.wait_for_rest_of_record(transport).await;
        } else {
            transport.readable().await;
        }
    }

    /// Waits in line for room for a long record. The connection is not evicted meanwhile. Its idle
    /// time does not start afresh, or each silent connection in the line would use all of it.
    pub async fn wait_for_lease(&mut self) {
        self.slot.set_evictable_at(None);
        self.lease = self.intake.memory.lease_record(self.max_size).await;
        self.needs_lease = false;
        self.idle_at = self.idle_at.max(Instant::now() + GRACE_AFTER_LEASE);
        self.slot.set_evictable_at(Some(self.idle_at));
    }

    /// Waits for input, but evicts the connection if it has stalled and others need its lease.
    async fn wait_for_rest_of_record(&self, transport: &mut Transport) {
        loop {
            if self.intake.memory.is_contended()
                && self.slot.is_evictable()
                && self.intake.log.disk_state() != DiskState::Full
                && transport.queued() == 0
            {
                self.slot.closing().cancel();
                return;
            }
            if tokio::time::timeout(STALL_CHECK_INTERVAL, transport.readable()).await.is_ok() {
                return;
            }
        }
    }

    /// Reads as much into `buffer` as the connection may hold afterwards, and never waits.
    pub fn read(&mut self, transport: &mut Transport, buffer: &mut [u8]) -> ReadResult {
        let size = self.read_size(transport).min(buffer.len());
        self.needs_lease = size == 0;
        if self.needs_lease {
            self.intake.settings().counters.memory_limit.inc();
            return ReadResult::Nothing;
        }
        if !self.unread.is_empty() {
            let count = size.min(self.unread.len());
            buffer[..count].copy_from_slice(&self.unread[..count]);
            self.unread = self.unread.split_off(count);
            return ReadResult::Bytes(count);
        }
        let result = transport.read(&mut buffer[..size]);
        if !matches!(result, ReadResult::Bytes(_)) {
            self.release_unused_lease();
        }
        result
    }

    fn read_size(&mut self, transport: &Transport) -> usize {
        if self.lease.is_none() {
            self.lease = self.intake.memory.try_lease_record(self.max_size);
        }
        if self.lease.is_some() {
            // A short read leaves little of the next record, so the lease is soon free for others.
            let is_short = self.is_paced() || self.intake.memory.is_contended();
            return if is_short { SHORT_RECORD_BYTES } else { READ_BYTES };
        }
        // TLS decrypts up to 16 KiB at once, and would hold what is not asked for.
        if transport.is_tls() && transport.queued() > SHORT_RECORD_BYTES as u64 {
            return 0;
        }
        SHORT_RECORD_BYTES.saturating_sub(self.buffered)
    }

    /// Whether the sender's rate limit lets the next record be framed now.
    #[inline]
    pub fn may_take_record(&mut self) -> bool {
        self.pacer.as_mut().is_none_or(Pacer::has_turn)
    }

    /// Notes that a record was completed.
    #[inline]
    pub fn note_record(&mut self) {
        self.has_record = true;
        if let Some(pacer) = &mut self.pacer {
            pacer.turn = None;
        }
    }

    /// Ends a read. `rest` was not framed, and `buffered` is the size of the unfinished record.
    pub fn finish_read(&mut self, rest: &[u8], buffered: usize, now: Micros) {
        self.buffered = buffered;
        self.release_unused_lease();
        if !rest.is_empty() {
            self.unread = [rest, &self.unread].concat();
            self.intake.settings().counters.rate_limit.inc();
        }
        if self.has_record {
            self.intake.set_last_received_at(now);
        }
        if std::mem::take(&mut self.has_record) || !rest.is_empty() {
            self.restart_idle_time();
        }
    }

    fn release_unused_lease(&mut self) {
        if self.buffered < SHORT_RECORD_BYTES {
            self.lease = None;
        }
    }

    fn turn(&self) -> Option<Instant> {
        self.pacer.as_ref()?.turn
    }

    /// Time spent waiting for the sender's turn is not idle time.
    fn restart_idle_time(&mut self) {
        let now = Instant::now();
        let idle_from = self.turn().map_or(now, |turn| turn.max(now));
        self.idle_at = idle_from + self.evict_idle_after;
        self.slot.set_evictable_at(Some(self.idle_at));
    }
}

impl Pacer {
    fn has_turn(&mut self) -> bool {
        let now = Instant::now();
        *self.turn.get_or_insert_with(|| self.limiter.reserve(self.sender, now)) <= now
    }
}

impl Drop for Pacer {
    fn drop(&mut self) {
        if self.turn.is_some() {
            self.limiter.refund(self.sender);
        }
    }
}
