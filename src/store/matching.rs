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

pub type EntryPredicate<'a> = &'a (dyn Fn(&Entry<'_>) -> bool + Sync);

/// The events that pass each of some tests. It reads every line: a doctored index must not hide one
/// from a hold.
pub struct MatchScan<'a> {
    predicates: &'a [EntryPredicate<'a>],
    /// One set for each test.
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
        for first in snapshot.firsts_from(start) {
            self.read(&*snapshot.segment(*first)?, start)?;
        }
        let known = [
            self.end,
            snapshot.head.map_or(0, |head| head.size),
            snapshot.firsts.last().copied().unwrap_or(0),
        ];
        self.absent.add_all(
            &Ranges::between(start, known.into_iter().max().unwrap_or(0)).without(&self.present),
        );
        Ok(())
    }

    /// The blocks that could not be tested: those that are absent, and all of a segment with an
    /// unreadable part.
    pub fn untested(&self, dir: &DataDir) -> Result<Ranges> {
        let mut untested = self.absent.clone();
        for (first, last) in
            Snapshot::take(dir)?.spans().filter(|(first, _)| self.unreadable.contains(first))
        {
            untested.add_all(&Ranges::span(
                first,
                if last == u64::MAX { self.end.saturating_sub(1) } else { last },
            ));
        }
        Ok(untested)
    }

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
                let passed = predicates.iter().zip(&mut found.blocks).filter(|(predicate, _)| predicate(&entry));
                passed.for_each(|(_, blocks)| blocks.add(entry.block, entry.block));
            }
            (found, is_whole)
        };
        let scanned = segment.scan(segment.seek(start)?, match_chunk, |(found, is_whole)| {
            for (all, more) in self.blocks.iter_mut().zip(&found.blocks) {
                more.pairs().iter().for_each(|(from, to)| all.add(*from, *to));
            }
            self.present.add_all(&found.present);
            if found.end > 0 {
                self.end = found.end;
            }
            if !is_whole && self.unreadable.last() != Some(&segment.first) {
                self.unreadable.push(segment.first);
            }
            Ok(ControlFlow::Continue(()))
        });
        scanned.map(drop)
    }
}

/// A hold's filter; `None` if its event is damaged.
pub fn filter_of(snapshot: &Snapshot, hold: &Hold) -> Result<Option<FilterSpec>> {
    let Some((body, _)) =
        hold.filter_block.map(|block| snapshot.body(block)).transpose()?.flatten()
    else {
        return Ok(None);
    };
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
    let holds: Vec<_> = chain_state
        .holds
        .iter()
        .zip(filters(dir, chain_state)?)
        .filter(|((_, hold), _)| !hold.covers_all)
        .collect();
    let predicates: Vec<_> =
        holds.iter().map(|(_, filter)| move |entry: &Entry<'_>| filter.matches(entry)).collect();
    let predicates: Vec<EntryPredicate<'_>> =
        predicates.iter().map(|predicate| predicate as EntryPredicate<'_>).collect();
    let start =
        holds.iter().map(|((_, hold), _)| hold.matched_below).min().unwrap_or(chain_state.size());
    let mut matches = MatchScan::from_block(start, &predicates);
    matches.catch_up(dir)?;
    let untested = matches.untested(dir)?;
    let new_blocks = |(((name, hold), _), blocks): (&((&String, &Hold), Filter), &Ranges)| {
        let new = Ranges::between(hold.matched_below, chain_state.size());
        ((*name).clone(), Ranges::union([blocks, &untested]).shared_with(&new))
    };
    Ok(holds.iter().zip(&matches.blocks).map(new_blocks).collect())
}
