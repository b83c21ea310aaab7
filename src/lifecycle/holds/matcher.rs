//! Tries the holds' filters on the events that they have not seen, and has the matches recorded.
//!
//! It runs beside the writer, never on its thread. A record is small however wide the holds are.

use std::sync::{Arc, Mutex};

use super::filters;
use crate::{
    chain::{
        Ranges,
        holds::{HoldMatches, Holds, PendingMatches, RangeAllowance},
        state::ChainState,
    },
    entry::{Kind, filter_set::FilterSet},
    error::Result,
    follow::{Delivery, LogReader},
    lifecycle::records::durable_state,
    runtime::locked,
    store::{DataDir, Log, Writer},
};

/// Matches are recorded once this many separate ranges wait. The writer takes a few milliseconds
/// for such a record.
const RANGES_PER_RECORD: usize = if cfg!(test) { 2000 } else { 20_000 };

/// Records the pending matches, and returns the holds as they then stand.
pub(super) type Record<'a> = dyn FnMut() -> Result<Holds> + 'a;

/// The progress of one hold, in the order of `PendingMatches::holds`.
struct Progress {
    name: String,
    /// It has seen the blocks before this one.
    from: u64,
    is_widened: bool,
    /// Its matches that are not yet among the pending ones.
    found: Ranges,
}

/// Matches one set of holds against a log's events, in order.
pub(super) struct Matcher {
    filters: FilterSet,
    holds: Vec<Progress>,
    pending: Arc<Mutex<PendingMatches>>,
    /// How many separate ranges wait, here and among the pending matches.
    waiting_ranges: usize,
}

impl Matcher {
    /// Begins where the log's records end, and replaces whatever was pending. It returns `None` if
    /// there is nothing to match. A hold whose filter is lost is left out, and so keeps every
    /// event that it has not seen.
    pub fn new(
        dir: &DataDir,
        chain_state: &ChainState,
        pending: Arc<Mutex<PendingMatches>>,
    ) -> Result<Option<Self>> {
        let allowance = RangeAllowance::of(&chain_state.holds);
        let mut known = filters::read(dir, &chain_state.holds)?;
        let mut filters = Vec::new();
        let mut holds = Vec::new();
        let mut matches = Vec::new();
        for (name, hold) in chain_state.holds.iter().filter(|(_, hold)| !hold.covers_all) {
            let Some(filter) = known.remove(name) else { continue };
            let from = hold.matched_below;
            filters.push(filter);
            holds.push(Progress {
                name: name.clone(),
                from,
                is_widened: allowance.widens(hold),
                found: Ranges::default(),
            });
            matches.push(HoldMatches {
                name: name.clone(),
                filter_block: hold.filter_block,
                from,
                blocks: Ranges::default(),
            });
        }
        *locked(&pending) = PendingMatches { below: 0, holds: matches };
        if holds.is_empty() {
            return Ok(None);
        }
        Ok(Some(Self { filters: FilterSet::new(filters), holds, pending, waiting_ranges: 0 }))
    }

    /// The first block that some hold has not seen.
    pub fn first_block(&self) -> u64 {
        self.holds.iter().map(|hold| hold.from).min().unwrap_or_default()
    }

    /// Matches the next lines, which end before the block `end`. What cannot be read may match, so
    /// every hold covers it.
    pub fn take(&mut self, delivery: &Delivery, end: u64, record: &mut Record<'_>) -> Result<()> {
        let mut unread = Ranges::default();
        for (from, to) in delivery.damage().iter().map(|damage| damage.blocks()) {
            unread.add(from, to);
        }
        self.cover(&unread);
        let mut matching = Vec::new();
        for entry in delivery.entries_with_lines() {
            let entry = match entry {
                Ok((entry, _)) if entry.kind == Kind::Event => entry,
                Ok(_) => continue,
                Err(damage) => {
                    let (from, to) = damage.blocks();
                    self.cover(&Ranges::span(from, to));
                    continue;
                }
            };
            self.filters.find(&entry, &mut matching);
            for number in &matching {
                self.add_match(*number, entry.block);
            }
            if self.waiting_ranges >= RANGES_PER_RECORD {
                self.publish(entry.block + 1);
                self.note_record(&record()?);
            }
        }
        self.publish(end);
        Ok(())
    }

    fn cover(&mut self, blocks: &Ranges) {
        if blocks.is_empty() {
            return;
        }
        // However ragged the damage is, all the holds together must fit in a record.
        let blocks = blocks.widened_to(RANGES_PER_RECORD / self.holds.len());
        for hold in &mut self.holds {
            hold.found.add_all(&blocks);
        }
        self.waiting_ranges += blocks.pairs().len() * self.holds.len();
    }

    fn add_match(&mut self, number: usize, block: u64) {
        let hold = &mut self.holds[number];
        if block < hold.from {
            return;
        }
        let before = hold.found.pairs().len();
        let earliest = hold.found.bounds().map_or(block, |(first, _)| first.min(block));
        hold.found.add(if hold.is_widened { earliest } else { block }, block);
        self.waiting_ranges += hold.found.pairs().len().saturating_sub(before);
    }

    /// Adds what was found to the pending matches, and says that they are whole up to `below`.
    fn publish(&mut self, below: u64) {
        let mut pending = locked(&self.pending);
        for (hold, matches) in self.holds.iter_mut().zip(&mut pending.holds) {
            if hold.found.is_empty() {
                continue;
            }
            matches.blocks.add_all(&std::mem::take(&mut hold.found));
            if hold.is_widened {
                matches.blocks = matches.blocks.widened_to(1);
            }
        }
        pending.below = below;
        self.waiting_ranges = pending.range_count();
    }

    fn note_record(&mut self, in_force: &Holds) {
        let allowance = RangeAllowance::of(in_force);
        for hold in &mut self.holds {
            hold.is_widened = in_force.get(&hold.name).is_some_and(|it| allowance.widens(it));
        }
        self.waiting_ranges = 0;
    }

    /// Reads the files up to the block `size`, and records all that matches.
    fn finish(mut self, dir: &DataDir, size: u64, record: &mut Record<'_>) -> Result<()> {
        let mut reader = LogReader::of_files(dir, self.first_block());
        while reader.next_block() < size {
            let Some(delivery) = reader.read()? else {
                self.cover(&Ranges::between(reader.next_block(), size));
                self.publish(size);
                break;
            };
            self.take(&delivery, reader.next_block(), record)?;
        }
        record()?;
        Ok(())
    }
}

fn has_unmatched_events(chain_state: &ChainState) -> bool {
    let mut holds = chain_state.holds.values();
    holds.any(|hold| !hold.covers_all && hold.matched_below < chain_state.events_end)
}

/// Matches and records every event so far, with or without a follower, and returns the state from
/// which it began. This blocks the thread.
pub fn catch_up(log: &Log) -> Result<ChainState> {
    log.call_blocking(Writer::record_matches)?;
    let chain_state = durable_state(log)?;
    if !has_unmatched_events(&chain_state) {
        return Ok(chain_state);
    }
    let pending = Arc::<Mutex<PendingMatches>>::default();
    if let Some(matcher) = Matcher::new(log.dir(), &chain_state, pending.clone())? {
        matcher.finish(log.dir(), chain_state.size(), &mut || {
            let pending = pending.clone();
            log.call_blocking(move |writer| {
                writer.record_matches_in(&pending)?;
                Ok(writer.chain_state().holds.clone())
            })
        })?;
    }
    Ok(chain_state)
}

/// Changes a copy of the state as `catch_up` would change the log, for a dry run.
pub fn catch_up_in_memory(dir: &DataDir, chain_state: &mut ChainState) -> Result<()> {
    if !has_unmatched_events(chain_state) {
        return Ok(());
    }
    let pending = Arc::<Mutex<PendingMatches>>::default();
    let Some(matcher) = Matcher::new(dir, chain_state, pending.clone())? else { return Ok(()) };
    let size = chain_state.size();
    matcher.finish(dir, size, &mut || {
        let record = locked(&pending).take_record(&chain_state.holds, chain_state.events_end);
        if let Some(record) = record {
            chain_state.apply(size, &record);
        }
        Ok(chain_state.holds.clone())
    })
}
