//! The part of a log that an auditor asks about.

use crate::{
    chain::{Ranges, item::Item},
    entry::Micros,
};

/// An event can wait in the writer's queue while a later entry is chained before it. So a period
/// reaches this much further.
const QUEUE_MICROS: i64 = Micros::SECOND;

/// What `--strict` must prove.
#[derive(Clone, Debug, Default)]
pub enum Scope {
    #[default]
    Everything,
    /// These blocks of the folder's own log.
    Blocks(Ranges),
    /// What the collector received in this time, in any log.
    Received { since: Micros, until: Micros },
}

/// Finds the blocks of one log that may have been received in some time.
///
/// The window includes the entry on either side of that time. Proving those shows that nothing is
/// missing at its edges, and that no forged line has moved them.
pub struct TimeWindow {
    since: Micros,
    until: Micros,
    /// The greatest time so far, earlier logs included.
    greatest: Micros,
    /// The block after the last line that was in order.
    next_block: u64,
    /// The last entry that was received before the time, like all before it.
    start: Option<u64>,
    /// The first of the entries so far that were all received after the time.
    end: Option<u64>,
}

impl TimeWindow {
    /// Begins a log's window. `predecessor` is the window of the log before it.
    pub fn new(since: Micros, until: Micros, predecessor: Option<&Self>) -> Self {
        let greatest = predecessor.map_or(Micros::MIN, |earlier| earlier.greatest);
        let until = Micros(until.0.saturating_add(QUEUE_MICROS));
        Self { since, until, greatest, next_block: 0, start: None, end: None }
    }

    /// Takes the next lines in order. Entries that are invalid or out of order do not move the
    /// window.
    pub fn feed(&mut self, items: &[Item]) {
        for item in items {
            let Item::Entry(entry) = item else { continue };
            if !entry.is_valid() || entry.block < self.next_block {
                continue;
            }
            self.next_block = entry.block + 1;
            self.greatest = self.greatest.max(entry.received_at);
            if self.greatest < self.since {
                self.start = Some(entry.block);
            }
            self.end =
                if entry.received_at > self.until { self.end.or(Some(entry.block)) } else { None };
        }
    }

    /// Whether the log began before the time, and every earlier log ended before it.
    pub fn began_before(&self) -> bool {
        self.start.is_some()
    }

    /// The blocks to prove. An edge that has not been seen is the log's own start or end.
    pub fn blocks(&self) -> Ranges {
        Ranges::span(self.start.unwrap_or(0), self.end.unwrap_or(u64::MAX))
    }
}
