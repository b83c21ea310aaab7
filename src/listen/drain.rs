//! When a stopping listener has read enough of a connection.
//!
//! A sender whose `write` returned believes that it was heard, though its own kernel may still hold
//! the bytes. So reading goes on until the connection is quiet, and only a sender that keeps on
//! writing is cut off.

use std::time::{Duration, Instant};

/// A connection that is silent for this long is taken to have no more data in flight.
pub const QUIET_PERIOD: Duration = Duration::from_millis(250);
/// After this a sender is cut off as soon as all that it had written at the stop must have been
/// read.
const GRACE: Duration = Duration::from_secs(2);
/// After this it is cut off as soon as all that our own socket held at the stop has been read.
const DEADLINE: Duration = Duration::from_secs(15);
/// Linux lets a sender's buffer grow to 4 MiB.
const IN_FLIGHT_BYTES: u64 = 5 << 20;

/// Tracks how much of a connection has been read since its listener began to stop.
pub struct Drain {
    since: Instant,
    queued_at_stop: u64,
    read: u64,
    caught_up: bool,
}

impl Drain {
    /// Starts the clock. `queued_at_stop` is the number of unread bytes in the socket.
    pub fn new(queued_at_stop: u64) -> Self {
        Self { since: Instant::now(), queued_at_stop, read: 0, caught_up: false }
    }

    /// Counts a read. Zero bytes mean that the socket was empty.
    pub fn record_read(&mut self, bytes: usize) {
        self.read += bytes as u64;
        self.caught_up |= bytes == 0 && self.since.elapsed() > GRACE / 2;
    }

    /// Stops the clock while the connection waits for the daemon, which is not its sender's fault.
    pub async fn pause_during(&mut self, wait: impl Future<Output = ()>) {
        let start = Instant::now();
        wait.await;
        self.since += start.elapsed();
    }

    /// Whether all that the socket held at the stop has been read.
    pub fn has_what_was_queued(&self) -> bool {
        self.caught_up || self.read >= self.queued_at_stop
    }

    /// Whether a sender that is still writing may now be cut off.
    pub fn is_over(&self) -> bool {
        let has_what_was_written =
            self.caught_up || self.read >= self.queued_at_stop + IN_FLIGHT_BYTES;
        let waited = self.since.elapsed();
        (waited > GRACE && has_what_was_written)
            || (waited > DEADLINE && self.has_what_was_queued())
    }
}
