//! Turns one connection's lines into entries, and holds those that a later line may continue.

use std::{sync::Arc, time::Instant};

use crate::{
    clock,
    entry::Micros,
    listen::{
        intake::{OpenBatch, Settings},
        memory::{Counted, Memory, SHORT_RECORD_BYTES},
    },
    normalize::Source,
    syslog::{Frame, Joined, Joiner},
};

/// When a read took place, on both clocks.
#[derive(Clone, Copy)]
pub struct ReadTime {
    pub wall: Micros,
    monotonic: Instant,
}

impl ReadTime {
    /// Reads both clocks.
    pub fn now() -> Self {
        Self { wall: clock::now(), monotonic: Instant::now() }
    }
}

/// What is kept with each held line.
struct Mark {
    received_at: Micros,
    /// Where a RELP frame's reply starts among all the replies of its session.
    reply_offset: u64,
}

/// The held lines of one connection. They are lost unless `flush` is called before it ends.
pub struct Joining<'a> {
    joiner: Joiner<(), Mark>,
    settings: Arc<Settings>,
    source: Source,
    /// Whether `joiner` dates from before a reload, and is kept only for what it holds.
    is_outdated: bool,
    memory: &'a Memory,
    counted: Counted<'a>,
}

impl<'a> Joining<'a> {
    /// Starts with nothing held.
    pub fn new(memory: &'a Memory, settings: Arc<Settings>, source: Source) -> Self {
        let joiner = new_joiner(&settings);
        let counted = memory.count_held_lines();
        Self { joiner, settings, source, is_outdated: false, memory, counted }
    }

    /// Takes up a reload. If it returns true, lines are held, and `flush_due` must be called before
    /// the next `push`. They are then stored under the new masks.
    pub fn apply(&mut self, settings: Arc<Settings>, source: Source) -> bool {
        self.is_outdated = !self.joiner.is_empty();
        if !self.is_outdated {
            self.joiner = new_joiner(&settings);
        }
        self.settings = settings;
        self.source = source;
        self.is_outdated
    }

    /// Takes one line, and adds the records that are complete with it to `batch`.
    #[inline]
    pub fn push(&mut self, batch: &mut OpenBatch, frame: Frame, reply_offset: u64, now: ReadTime) {
        let mark = Mark { received_at: now.wall, reply_offset };
        let store = store_in(batch, &self.settings, &self.source);
        self.joiner.push(&(), frame, mark, now.monotonic, store);
    }

    /// Returns when a held record has waited long enough, or `None` if none is held.
    pub fn next_due(&self) -> Option<Instant> {
        self.joiner.next_due()
    }

    /// Returns the `reply_offset` of the oldest held line.
    pub fn first_held_reply(&self) -> Option<u64> {
        self.joiner.held_marks().next().map(|mark| mark.reply_offset)
    }

    /// Adds the records that may wait no longer to `batch`. Call it after each read, and at
    /// `next_due`. `reply_bytes` is the size of the RELP replies that wait for the held lines.
    pub fn flush_due(&mut self, batch: &mut OpenBatch, reply_bytes: usize, now: ReadTime) {
        self.joiner.flush_due(now.monotonic, store_in(batch, &self.settings, &self.source));
        let bytes = if self.joiner.is_empty() { 0 } else { self.joiner.held_bytes() + reply_bytes };
        self.counted.set(bytes);
        let lacks_room = bytes > SHORT_RECORD_BYTES && self.memory.holds_too_many_lines();
        if lacks_room {
            self.settings.counters.memory_limit.inc();
        }
        if lacks_room || self.is_outdated {
            self.flush(batch);
        }
    }

    /// Adds all held records to `batch`.
    pub fn flush(&mut self, batch: &mut OpenBatch) {
        self.joiner.flush(store_in(batch, &self.settings, &self.source));
        self.counted.set(0);
        if std::mem::take(&mut self.is_outdated) {
            self.joiner = new_joiner(&self.settings);
        }
    }
}

/// A connection's records reach the log in the order of their first lines.
fn new_joiner(settings: &Settings) -> Joiner<(), Mark> {
    settings.table.joiner(&settings.dialect).keeping_order()
}

/// An entry is received when its first line is, however long it was held.
#[inline]
fn store_in(
    batch: &mut OpenBatch,
    settings: &Settings,
    source: &Source,
) -> impl FnMut(Joined<(), Mark>) {
    move |record| batch.add(record.frame, settings, source, record.marks[0].received_at)
}
