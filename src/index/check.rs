//! Checks the index against the lines while `verify` reads them, because a doctored index can hide
//! entries from a search.
//!
//! It checks exactly the parts that a query would believe. One that is stale or fails a checksum is
//! no finding.

use std::{
    path::Path,
    sync::{Arc, Mutex},
};

use super::{
    part::{self, Dictionary, Part, Resources, Zone},
    row::{self, Facet},
};
use crate::{
    chain::{
        Hash, Ranges,
        item::Item,
        kernel::{Fault, FaultKind},
        line::{self, Line},
    },
    runtime::locked,
    store::{Chunk, DataDir, Segment},
};

/// A part's sections. One that fails its checksum is `None`; the others are still believed, so they
/// are still checked.
struct Sections {
    facets: [(Option<Dictionary>, Option<Vec<u16>>); Facet::ALL.len()],
    times: Option<Vec<i64>>,
    resources: Option<Resources>,
    grams: Option<Vec<u8>>,
}

impl Sections {
    fn of(part: &Part) -> Self {
        let facets = Facet::ALL.map(|facet| (part.dictionary(facet), part.codes(facet)));
        Self { facets, times: part.times(), resources: part.resources(), grams: part.grams() }
    }

    /// `admit` is shown each line, as in `row::describe`.
    fn describes(&self, zone: &Zone, chunk: &Chunk, admit: impl FnMut(Line<'_>) -> bool) -> bool {
        let mut rows = zone.rows.clone();
        let mut times = Zone::NO_TIMES;
        let mut blocks = 0_u64;
        let mut agrees = true;
        let grams = row::describe(chunk, admit, |row| {
            let Some(at) = rows.next() else {
                agrees = false;
                return;
            };
            agrees &= self.facets.iter().zip(&row.keys).all(|(facet, key)| match facet {
                (Some(dictionary), Some(codes)) => dictionary.get(codes[at]) == key,
                // A query passes over a part whose dictionary lacks what it wants, without a look
                // at the codes.
                (Some(dictionary), None) => dictionary.keys().any(|known| known == key),
                (None, _) => true,
            });
            agrees &=
                self.resources.as_ref().is_none_or(|resources| resources.get(at) == row.resource);
            blocks = blocks.saturating_add(row.blocks);
            if let Some(time) = row.time {
                agrees &= self.times.as_ref().is_none_or(|known| known[at] == time);
                times = (times.0.min(time), times.1.max(time));
            }
        });
        let same_grams = |grams: Vec<u8>| {
            self.grams.as_ref().is_none_or(|known| known[zone.grams.clone()] == grams)
        };
        agrees
            && rows.is_empty()
            && (times, blocks) == (zone.times, zone.blocks)
            && grams.is_some_and(same_grams)
    }
}

#[derive(Default)]
struct CheckProgress {
    /// The zones that are still to be checked.
    unchecked: Vec<usize>,
    /// Loaded for the first zone and dropped after the last, so that only a few parts are in
    /// memory.
    sections: Option<Arc<Sections>>,
}

struct PartCheck {
    part: Part,
    progress: Mutex<CheckProgress>,
}

impl PartCheck {
    fn new(part: Part) -> Self {
        let unchecked = (0..part.zones.len()).collect();
        Self { part, progress: Mutex::new(CheckProgress { unchecked, ..CheckProgress::default() }) }
    }

    fn progress(&self) -> std::sync::MutexGuard<'_, CheckProgress> {
        locked(&self.progress)
    }

    fn sections(&self) -> Arc<Sections> {
        self.progress().sections.get_or_insert_with(|| Arc::new(Sections::of(&self.part))).clone()
    }

    /// Whether `chunk` is what the index says of `zone`. Of an undescribed zone it says only where
    /// it lies.
    fn agrees(&self, zone: &Zone, chunk: &Chunk) -> bool {
        zone.rows.is_empty()
            || is_all_of(zone, chunk) && self.sections().describes(zone, chunk, |_| true)
    }

    /// Marks a zone as checked if `chunk` is just that zone. If that took reading all its lines,
    /// gives what they are.
    fn accept(&self, chunk: &Chunk) -> Option<Vec<Item>> {
        let at = self.part.zones.iter().position(|zone| is_all_of(zone, chunk))?;
        let zone = &self.part.zones[at];
        let mut items = Vec::with_capacity(zone.rows.len());
        let admit = |line: Line<'_>| {
            let Some(item) = Item::of_read_line(line) else { return false };
            items.push(item);
            true
        };
        if !zone.rows.is_empty() && !self.sections().describes(zone, chunk, admit) {
            return None;
        }
        let mut progress = self.progress();
        progress.unchecked.retain(|other| *other != at);
        if progress.unchecked.is_empty() {
            progress.sections = None;
        }
        (!items.is_empty()).then_some(items)
    }

    /// Reads the other zones as a query would: each is wrong, or merely ends elsewhere than the
    /// verifier's chunk.
    fn check_remaining_zones(&self, segment: &Segment, dir: &Path) -> Option<Fault> {
        let unchecked = std::mem::take(&mut self.progress().unchecked);
        let mut wrong = None;
        let mut unreadable = false;
        if segment.torn_write().is_some_and(|offset| offset < self.part.bytes().end) {
            wrong = Some((segment.first, segment.first));
        }
        for zone in unchecked.into_iter().map(|at| &self.part.zones[at]) {
            let chunks = || segment.chunks(zone.bytes.start, zone.bytes.end).map(Result::ok);
            let is_whole = |chunk: Option<Chunk>| chunk.is_some_and(|chunk| chunk.fault.is_none());
            if !chunks().all(is_whole) {
                if !has_fault_within(segment, zone) {
                    // The frames are whole, so the zone cuts through one.
                    wrong = wrong.or(Some((segment.first, segment.first)));
                }
                // A query reads an undescribed zone anyway. What the index says of any other can no
                // longer be checked.
                unreadable |= !zone.rows.is_empty();
                continue;
            }
            for chunk in chunks().flatten().filter(|chunk| !self.agrees(zone, chunk)) {
                match valid_blocks(&chunk) {
                    Some(blocks) => wrong = widen(wrong, Some(blocks)),
                    None => unreadable = true,
                }
            }
        }
        let (kind, (from, to)) = match wrong {
            Some(blocks) => (FaultKind::DoctoredIndex, blocks),
            None if unreadable => (FaultKind::UncheckedIndex, (segment.first, segment.first)),
            None => return None,
        };
        let file = self.part.path.strip_prefix(dir).unwrap_or(&self.part.path).to_string_lossy();
        Some(Fault::new(
            kind,
            Ranges::span(from, to),
            &file,
            Hash::of(&self.part.checksum.to_be_bytes()),
        ))
    }
}

fn is_all_of(zone: &Zone, chunk: &Chunk) -> bool {
    zone.bytes == (chunk.offset..chunk.end) && !chunk.is_partial
}

/// The first and last block in a chunk. `None` if a line is wrong: then the segment may have
/// changed, and not the index.
fn valid_blocks(chunk: &Chunk) -> Option<(u64, u64)> {
    let mut blocks = None;
    for bytes in line::split(&chunk.lines) {
        match Line::parse(bytes)? {
            Line::Entry(entry) if !entry.hash_is_right() => return None,
            line => blocks = widen(blocks, line.blocks()),
        }
    }
    Some(blocks.unwrap_or_default())
}

/// Whether reading the segment from its beginning meets unreadable bytes in the zone.
fn has_fault_within(segment: &Segment, zone: &Zone) -> bool {
    let chunks = segment
        .chunks(0, u64::MAX)
        .map_while(Result::ok)
        .take_while(|chunk| chunk.offset < zone.bytes.end);
    chunks.filter(|chunk| chunk.end > zone.bytes.start).any(|chunk| chunk.fault.is_some())
}

fn widen(known: Option<(u64, u64)>, more: Option<(u64, u64)>) -> Option<(u64, u64)> {
    match (known, more) {
        (Some(known), Some(more)) => Some((known.0.min(more.0), known.1.max(more.1))),
        _ => known.or(more),
    }
}

/// Checks the index of one segment while `verify` reads it.
pub struct IndexChecker<'a> {
    dir: &'a DataDir,
    segment: &'a Segment,
    checks: Vec<PartCheck>,
}

impl<'a> IndexChecker<'a> {
    /// Opens the parts of the index that a query would use for this segment.
    pub fn new(dir: &'a DataDir, segment: &'a Segment) -> Self {
        Self {
            dir,
            segment,
            checks: part::parts_of(dir, segment).into_iter().map(PartCheck::new).collect(),
        }
    }

    /// Takes each chunk of the segment, on any thread. If it read the chunk's lines, it gives what
    /// they are.
    pub fn inspect(&self, chunk: &Chunk) -> Option<Vec<Item>> {
        self.checks.iter().find(|check| check.part.bytes().contains(&chunk.offset))?.accept(chunk)
    }

    /// Checks the zones that `inspect` did not, and returns at most one fault for each part.
    pub fn finish(self) -> Vec<Fault> {
        self.checks
            .iter()
            .filter_map(|check| check.check_remaining_zones(self.segment, self.dir.path()))
            .collect()
    }
}
