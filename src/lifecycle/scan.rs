//! Reads every stored entry, for holds and erasure. It uses no index, because a forged one must not
//! hide an event from either.

use std::{collections::BTreeMap, ops::ControlFlow};

use crate::{
    chain::{
        Ranges,
        line::{self, Body, EntryLine, Line},
    },
    entry::Entry,
    error::{Error, Result},
    store::{Chunk, DataDir, Segment, Snapshot},
};

/// What was seen of a segment, or of a part of it.
pub struct Reading {
    /// The blocks that its lines stand for.
    pub present: Ranges,
    /// Whether all of it could be read, and every entry has its hash.
    pub is_whole: bool,
}

/// Runs `test` on each entry from the block `start` on that has its body, on all cores. `each` is
/// given what it returns, in order.
pub fn read_segment<T: Send>(
    segment: &Segment,
    start: u64,
    test: impl Fn(&EntryLine<'_>, &Entry<'_>) -> Option<T> + Sync,
    mut each: impl FnMut(T),
) -> Result<Reading> {
    let read_chunk = |chunk: Chunk| {
        let mut reading = Reading { present: Ranges::default(), is_whole: chunk.fault.is_none() };
        let mut found = Vec::new();
        for line in line::split(&chunk.lines).map(Line::parse) {
            reading.is_whole &= line.is_some();
            if let Some((from, to)) = line.as_ref().and_then(Line::blocks) {
                reading.present.add(from, to);
            }
            let Some(Line::Entry(line)) = line else { continue };
            if line.block < start {
                continue;
            }
            reading.is_whole &= line.hash_is_right();
            match line.read() {
                Some(entry) => found.extend(test(&line, &entry)),
                None => reading.is_whole &= matches!(line.body, Body::Erased(_)),
            }
        }
        (reading, found)
    };
    let mut all = Reading { present: Ranges::default(), is_whole: true };
    let _ = segment.scan(segment.seek(start)?, read_chunk, |(reading, found)| {
        all.present.add_all(&reading.present);
        all.is_whole &= reading.is_whole;
        found.into_iter().for_each(&mut each);
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(all)
}

/// Why a segment was not searched whole.
pub enum Unreadable {
    /// Some of its bytes or lines are damaged.
    Damaged,
    /// It could not be opened or fetched.
    Failed(Error),
}

/// The progress of a search through one log's segments, or through their archived copies. A segment
/// that cannot be read does not stop it.
#[derive(Default)]
pub struct LogScan {
    /// One past the last block read.
    pub end: u64,
    /// By first block.
    pub unreadable: BTreeMap<u64, Unreadable>,
    /// The blocks that should be there and are not.
    pub absent: Ranges,
    /// The blocks that the lines read so far stand for.
    pub present: Ranges,
}

impl LogScan {
    /// Begins a search that passes over the blocks before `start`.
    pub fn from_block(start: u64) -> Self {
        Self { end: start, ..Self::default() }
    }

    /// Takes note of what was seen of the segment that begins at `first`.
    pub fn add(&mut self, first: u64, reading: Result<Reading>) {
        match reading {
            Ok(reading) => {
                if let Some((_, last)) = reading.present.bounds().filter(|_| reading.is_whole) {
                    self.end = last + 1;
                }
                self.present.add_all(&reading.present);
                if !reading.is_whole {
                    self.unreadable.insert(first, Unreadable::Damaged);
                }
            }
            Err(error) => {
                self.unreadable.insert(first, Unreadable::Failed(error));
            }
        }
    }

    /// Reads on to the present end of a log. `each` is also given the segment's first block.
    pub fn catch_up<T: Send>(
        &mut self,
        dir: &DataDir,
        test: impl Fn(&EntryLine<'_>, &Entry<'_>) -> Option<T> + Sync,
        mut each: impl FnMut(u64, T),
    ) -> Result<()> {
        let snapshot = Snapshot::take(dir)?;
        let start = self.end;
        for &first in snapshot.first_blocks_from(start) {
            let reading = snapshot
                .segment(first)
                .and_then(|segment| read_segment(&segment, start, &test, |it| each(first, it)));
            self.add(first, reading);
        }
        // A damaged line may state any block, so it does not count for the end.
        let signed_size = snapshot.head.map_or(0, |head| head.size);
        let newest_first = snapshot.first_blocks.last().copied().unwrap_or(0);
        self.end = self.end.max(signed_size).max(newest_first).max(start);
        self.absent.add_all(&Ranges::between(start, self.end).without(&self.present));
        Ok(())
    }

    /// The blocks that could not be tested: those that are absent, and all of a segment with an
    /// unreadable part.
    pub fn untested(&self, dir: &DataDir) -> Result<Ranges> {
        let mut untested = self.absent.clone();
        for (first, last) in Snapshot::take(dir)?.spans() {
            if self.unreadable.contains_key(&first) {
                untested.add_all(&Ranges::span(first, last).below(self.end));
            }
        }
        Ok(untested)
    }
}
