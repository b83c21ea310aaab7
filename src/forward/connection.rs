//! One connection of a destination: what it has carried, and what of that awaits confirmation.

use std::{collections::VecDeque, time::Duration};

use tokio::time::Instant;

use super::{batch::BatchEncoder, link::Link};
use crate::follow::sequence::{CursorPosition, SequenceReader};

/// With more unconfirmed positions than this, every other one is forgotten.
const MAX_UNCONFIRMED: usize = 1024;

/// A link, and the reader and the encoder that feed it.
pub struct Connection {
    pub link: Link,
    pub reader: SequenceReader,
    pub encoder: BatchEncoder,
    pub ledger: Ledger,
}

/// The cursor may move to `position` once the link has confirmed as much as `sent`.
#[derive(Clone, Copy)]
struct Unconfirmed {
    sent: u64,
    position: CursorPosition,
    /// The messages that the connection had carried by then.
    messages: u64,
}

/// A position that the cursor may move to.
pub struct Confirmed {
    pub position: CursorPosition,
    /// Whether the receiver took any message, rather than the filter leaving all of them out.
    pub is_progress: bool,
}

/// Keeps count of what one connection has carried.
pub struct Ledger {
    pub opened: Instant,
    /// Oldest first.
    unconfirmed: VecDeque<Unconfirmed>,
    sent_messages: u64,
    confirmed_messages: u64,
    /// The connection's age at its last write.
    last_write: Duration,
    /// Its age when it first had nothing more to send.
    pub caught_up: Option<Duration>,
}

impl Ledger {
    /// Starts the count for a connection that was opened at this time.
    pub fn new(opened: Instant) -> Self {
        Self {
            opened,
            unconfirmed: VecDeque::new(),
            sent_messages: 0,
            confirmed_messages: 0,
            last_write: Duration::ZERO,
            caught_up: None,
        }
    }

    /// Counts messages that the link has accepted.
    pub fn count_sent(&mut self, messages: usize) {
        if messages > 0 {
            self.sent_messages += messages as u64;
            self.last_write = self.opened.elapsed();
        }
    }

    /// Returns the connection's age at its last write, if any message is unconfirmed.
    pub fn last_unconfirmed_write(&self) -> Option<Duration> {
        (self.sent_messages > self.confirmed_messages).then_some(self.last_write)
    }

    /// Notes that everything before `position` is among the link's first `sent` units.
    pub fn await_confirmation(&mut self, sent: u64, position: CursorPosition) {
        if self.unconfirmed.len() >= MAX_UNCONFIRMED {
            // Forgetting a position only makes the cursor wait for the next.
            self.unconfirmed = self.unconfirmed.iter().copied().step_by(2).collect();
        }
        self.unconfirmed.push_back(Unconfirmed { sent, position, messages: self.sent_messages });
    }

    /// Returns the furthest position that the link's first `confirmed` units cover, if it is new.
    pub fn confirm(&mut self, confirmed: u64) -> Option<Confirmed> {
        let arrived = self.unconfirmed.partition_point(|it| it.sent <= confirmed);
        let last = self.unconfirmed.drain(..arrived).next_back()?;
        let is_progress = last.messages > self.confirmed_messages;
        self.confirmed_messages = last.messages;
        Some(Confirmed { position: last.position, is_progress })
    }
}
