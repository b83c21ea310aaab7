//! The part of a log that an auditor asks about.

use crate::{
    chain::{Ranges, item::Item},
    entry::Micros,
};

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

/// Finds the blocks of one log that may have been received in some time. Lost blocks at its edges count as inside.
pub struct TimeWindow {
    since: Micros,
    until: Micros,
    greatest: Micros,
    /// Every block below this one was received before the time.
    start: u64,
    /// The first of the entries so far that were all received after the time.
    end: Option<u64>,
}

impl TimeWindow {
    pub fn new(since: Micros, until: Micros) -> Self {
        Self { since, until, greatest: Micros::MIN, start: 0, end: None }
    }

    pub fn feed(&mut self, items: &[Item]) {
        for item in items {
            let Item::Entry(entry) = item else { continue };
            if !entry.is_sound() {
                continue;
            }
            self.greatest = self.greatest.max(entry.received_at);
            if self.greatest < self.since {
                self.start = entry.block + 1;
            }
            self.end = if entry.received_at > self.until { self.end.or(Some(entry.block)) } else { None };
        }
    }

    /// Whether the log began before the time, and so every earlier log ended before it.
    pub fn began_before(&self) -> bool {
        self.start > 0
    }

    /// It includes the first entry after the time, which shows that nothing is missing before it.
    pub fn blocks(&self) -> Ranges {
        Ranges::span(self.start, self.end.unwrap_or(u64::MAX))
    }
}
