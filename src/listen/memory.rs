//! The bounds on the memory that one listener's connections hold between reads.
//!
//! Each connection may hold a short unfinished record. For a longer one it needs a lease on room
//! for a whole record, so whoever has begun a long record can always finish it. Without a lease it
//! is not read further, and its bytes wait in the kernel.
//!
//! Whole lines that wait to be joined have a bound of their own, so that they never keep a long
//! record from being read. At that bound they are stored without further waiting.

use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::{Semaphore, SemaphorePermit};

/// A connection may hold this much of an unfinished record without a lease.
pub const SHORT_RECORD_BYTES: usize = 2 << 10;
const LONG_RECORDS_BYTES: usize = 16 << 20;
const HELD_LINES_BYTES: usize = 8 << 20;
const UNSENT_REPLIES_BYTES: usize = 4 << 20;
/// A handshake can hold 64 KiB before its sender has proved anything.
const MAX_HANDSHAKES: usize = 256;

/// A share of one of the bounds, which is released on drop.
pub type Lease<'a> = SemaphorePermit<'a>;

/// What the connections of one listener hold.
pub struct Memory {
    long_records: Semaphore,
    /// The connections that wait for a lease on `long_records`.
    waiting: AtomicUsize,
    held_line_bytes: AtomicUsize,
    unsent_reply_bytes: AtomicUsize,
    handshakes: Semaphore,
}

/// An amount that is added to a total until it is dropped.
pub struct Counted<'a> {
    total: &'a AtomicUsize,
    amount: usize,
}

impl Memory {
    /// Creates the bounds of a listener that holds nothing yet.
    pub fn new() -> Self {
        Self {
            long_records: Semaphore::new(LONG_RECORDS_BYTES),
            waiting: AtomicUsize::new(0),
            held_line_bytes: AtomicUsize::new(0),
            unsent_reply_bytes: AtomicUsize::new(0),
            handshakes: Semaphore::new(MAX_HANDSHAKES),
        }
    }

    /// Leases room for a record of `max_size`, if there is some and nobody waits for it.
    pub fn try_lease_record(&self, max_size: usize) -> Option<Lease<'_>> {
        self.long_records.try_acquire_many(max_size as u32).ok()
    }

    /// Waits in line for room for a record of `max_size`.
    pub async fn lease_record(&self, max_size: usize) -> Option<Lease<'_>> {
        let _waiting = Counted::new(&self.waiting, 1);
        // This fails only on a closed semaphore, and nothing closes this one.
        self.long_records.acquire_many(max_size as u32).await.ok()
    }

    /// Whether any connection waits for room for a long record.
    pub fn is_contended(&self) -> bool {
        self.waiting.load(Ordering::Relaxed) > 0
    }

    /// Waits in line for room for a TLS handshake.
    pub async fn lease_handshake(&self) -> Option<Lease<'_>> {
        self.handshakes.acquire().await.ok()
    }

    /// Starts a count of the lines that one connection holds for joining.
    pub fn count_held_lines(&self) -> Counted<'_> {
        Counted::new(&self.held_line_bytes, 0)
    }

    /// Whether the connections together hold more lines for joining than they may.
    pub fn holds_too_many_lines(&self) -> bool {
        self.held_line_bytes.load(Ordering::Relaxed) > HELD_LINES_BYTES
    }

    /// Counts RELP replies until they are sent.
    pub fn count_replies(&self, bytes: usize) -> Counted<'_> {
        Counted::new(&self.unsent_reply_bytes, bytes)
    }

    /// Whether so many RELP replies are unsent that connections must hold as few as they can.
    pub fn has_too_many_replies(&self) -> bool {
        self.unsent_reply_bytes.load(Ordering::Relaxed) >= UNSENT_REPLIES_BYTES
    }
}

impl<'a> Counted<'a> {
    fn new(total: &'a AtomicUsize, amount: usize) -> Self {
        total.fetch_add(amount, Ordering::Relaxed);
        Self { total, amount }
    }

    /// Changes the amount.
    pub fn set(&mut self, amount: usize) {
        if amount != self.amount {
            *self = Self::new(self.total, amount);
        }
    }

    /// Takes over another amount of the same total.
    pub fn merge(&mut self, mut other: Self) {
        self.amount += std::mem::take(&mut other.amount);
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.total.fetch_sub(self.amount, Ordering::Relaxed);
    }
}
