//! Tries filters on every stored event. The writer does so with the holds before each key rotation
//! and seal.

use std::{collections::BTreeMap, ops::ControlFlow};

use serde_json::Value;

use super::{Chunk, DataDir, Segment, Snapshot};
use crate::{
    chain::{
        Ranges,
        line::{self, Line},
        state::{ChainState, Hold},
    },
    entry::{
        Entry, Kind, Micros,
        filter::{Filter, FilterSpec},
    },
    error::Result,
};

/// Decides whether an event matches. It is called on several threads at once.
pub type EntryPredicate<'a> = &'a (dyn Fn(&Entry<'_>) -> bool + Sync);

/// Finds the events that match each of some predicates. It reads every line, because a forged index
/// must not hide an event from a hold.
pub struct MatchScan<'a> {
    predicates: &'a [EntryPredicate<'a>],
    /// One set for each predicate.
    pub blocks: Vec<Ranges>,
    /// One past the last block read.
    pub end: u64,
    /// The first blocks of the segments of which some part could not be read.
    pub unreadable: Vec<u64>,
    /// The blocks that should be there and are not, in the log or in the archive.
    pub absent: Ranges,
    /// The blocks that the lines read so far stand for.
    present: Ranges,
}

impl<'a> MatchScan<'a> {
    /// Begins a scan that passes over the blocks before `start`. Nothing is read yet.
    pub fn from_block(start: u64, predicates: &'a [EntryPredicate<'a>]) -> Self {
        Self {
            predicates,
            blocks: vec![Ranges::default(); predicates.len()],
            end: start,
            unreadable: Vec::new(),
            absent: Ranges::default(),
            present: Ranges::default(),
        }
    }

    /// Reads on to the present end of a log.
    pub fn catch_up(&mut self, dir: &DataDir) -> Result<()> {
        let snapshot = Snapshot::take(dir)?;
        let start = self.end;
        for first in snapshot.first_blocks_from(start) {
            self.read(&*snapshot.segment(*first)?, start)?;
        }
        let signed_size = snapshot.head.map_or(0, |head| head.size);
        let newest_first = snapshot.first_blocks.last().copied().unwrap_or(0);
        let known_end = self.end.max(signed_size).max(newest_first);
        self.absent.add_all(&Ranges::between(start, known_end).without(&self.present));
        Ok(())
    }

    /// The blocks that could not be tested: those that are absent, and all of a segment with an
    /// unreadable part.
    pub fn untested(&self, dir: &DataDir) -> Result<Ranges> {
        let mut untested = self.absent.clone();
        for (first, last) in Snapshot::take(dir)?.spans() {
            if self.unreadable.contains(&first) {
                let last = if last == u64::MAX { self.end.saturating_sub(1) } else { last };
                untested.add_all(&Ranges::span(first, last));
            }
        }
        Ok(untested)
    }

    /// Adds the matches in one segment, from block `start` on.
    pub fn read(&mut self, segment: &Segment, start: u64) -> Result<()> {
        let predicates = self.predicates;
        let match_chunk = |chunk: Chunk| {
            let mut found = Self::from_block(0, predicates);
            let mut is_whole = chunk.fault.is_none();
            for line in line::split(&chunk.lines).map(Line::parse) {
                let Some(line) = line else {
                    is_whole = false;
                    continue;
                };
                if let Some((from, to)) = line.blocks() {
                    found.present.add(from, to);
                    found.end = to + 1;
                }
                let Line::Entry(line) = line else { continue };
                // What a changed line said before is not known.
                is_whole &= line.hash_is_right();
                let Some(entry) =
                    line.read().filter(|it| it.kind == Kind::Event && it.block >= start)
                else {
                    continue;
                };
                for (predicate, blocks) in predicates.iter().zip(&mut found.blocks) {
                    if predicate(&entry) {
                        blocks.add(entry.block, entry.block);
                    }
                }
            }
            if !is_whole {
                found.unreadable.push(segment.first);
            }
            found
        };
        let _ = segment.scan(segment.seek(start)?, match_chunk, |found| {
            for (all, more) in self.blocks.iter_mut().zip(&found.blocks) {
                for (from, to) in more.pairs() {
                    all.add(*from, *to);
                }
            }
            self.present.add_all(&found.present);
            if found.end > 0 {
                self.end = found.end;
            }
            if !found.unreadable.is_empty() && self.unreadable.last() != Some(&segment.first) {
                self.unreadable.push(segment.first);
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(())
    }
}

/// A hold's filter; `None` if its event is damaged.
pub fn filter_of(snapshot: &Snapshot, hold: &Hold) -> Result<Option<FilterSpec>> {
    let Some(block) = hold.filter_block else { return Ok(None) };
    let Some((body, _)) = snapshot.body(block)? else { return Ok(None) };
    let mut body: Value = serde_json::from_str(&body).unwrap_or_default();
    Ok(body
        .pointer_mut("/metadata/filter")
        .and_then(|filter| serde_json::from_value(filter.take()).ok()))
}

/// The filter of each hold, in the order of their names. One whose filter is lost matches
/// everything.
///
/// Every removal asks these too, since damage or a restore can leave a match out of the recorded
/// ranges.
pub fn filters(dir: &DataDir, chain_state: &ChainState) -> Result<Vec<Filter>> {
    let snapshot = Snapshot::take(dir)?;
    let compile = |hold| {
        Ok(filter_of(&snapshot, hold)?
            .and_then(|it| it.compile(Micros(0)).ok())
            .unwrap_or_default())
    };
    chain_state.holds.values().map(compile).collect()
}

/// What each hold covers among the blocks that it has not been tried on. What cannot be read may
/// match, so it is held.
pub(super) fn match_new_events(
    dir: &DataDir,
    chain_state: &ChainState,
) -> Result<BTreeMap<String, Ranges>> {
    let mut holds = Vec::new();
    let mut tests = Vec::new();
    for ((name, hold), filter) in chain_state.holds.iter().zip(filters(dir, chain_state)?) {
        if !hold.covers_all {
            holds.push((name, hold));
            tests.push(move |entry: &Entry<'_>| filter.matches(entry));
        }
    }
    let predicates: Vec<_> = tests.iter().map(|test| test as EntryPredicate<'_>).collect();
    let start = holds.iter().map(|(_, hold)| hold.matched_below).min();
    let mut matches = MatchScan::from_block(start.unwrap_or(chain_state.size()), &predicates);
    matches.catch_up(dir)?;
    let untested = matches.untested(dir)?;
    let mut held = BTreeMap::new();
    for ((name, hold), matched) in holds.into_iter().zip(&matches.blocks) {
        let new = Ranges::between(hold.matched_below, chain_state.size());
        held.insert(name.clone(), Ranges::union([matched, &untested]).shared_with(&new));
    }
    Ok(held)
}
