//! Holds the index to the lines while `verify` reads them, because a doctored index can hide entries from a search.
//!
//! It judges exactly the parts that a query would believe. One that is stale or fails a checksum is no finding.

use std::sync::{Arc, Mutex, PoisonError, RwLock};

use super::{
    part::{self, Dictionary, Part, Resources, Zone},
    row::{self, Facet},
};
use crate::{
    chain::{
        line::{self, Line},
        verify::{Finding, FindingType, Item},
    },
    runtime::locked,
    store::{Chunk, DataDir, Segment, check::Observer},
};

/// A part's sections. One that fails its checksum is `None`; the others are still believed, so they are still checked.
struct Content {
    facets: [(Option<Dictionary>, Option<Vec<u16>>); Facet::ALL.len()],
    times: Option<Vec<i64>>,
    resources: Option<Resources>,
    grams: Option<Vec<u8>>,
}

impl Content {
    fn of(part: &Part) -> Self {
        let facets = Facet::ALL.map(|facet| (part.dictionary(facet), part.codes(facet)));
        Self { facets, times: part.times(), resources: part.resources(), grams: part.grams() }
    }

    /// `admit` is shown each line, as in `row::describe`.
    fn describes(&self, zone: &Zone, chunk: &Chunk, admit: impl FnMut(Line<'_>) -> bool) -> bool {
        let (mut rows, mut times, mut blocks, mut agrees) = (zone.rows.clone(), Zone::NO_TIMES, 0_u64, true);
        let grams = row::describe(chunk, admit, |row| {
            let Some(at) = rows.next() else { return agrees = false };
            agrees &= self.facets.iter().zip(&row.keys).all(|(facet, key)| match facet {
                (Some(dictionary), Some(codes)) => dictionary.get(codes[at]) == key,
                // A query passes over a part whose dictionary lacks what it wants, without a look at the codes.
                (Some(dictionary), None) => dictionary.keys().any(|known| known == key),
                (None, _) => true,
            });
            agrees &= self.resources.as_ref().is_none_or(|resources| resources.get(at) == row.resource);
            blocks = blocks.saturating_add(row.blocks);
            if let Some(time) = row.time {
                agrees &= self.times.as_ref().is_none_or(|known| known[at] == time);
                times = (times.0.min(time), times.1.max(time));
            }
        });
        let same_grams = |grams: Vec<u8>| self.grams.as_ref().is_none_or(|known| known[zone.grams.clone()] == grams);
        agrees && rows.is_empty() && (times, blocks) == (zone.times, zone.blocks) && grams.is_some_and(same_grams)
    }
}

#[derive(Default)]
struct Progress {
    /// The zones that are still to be checked.
    unchecked: Vec<usize>,
    /// Loaded for the first zone and dropped after the last, so that only a few parts are in memory.
    content: Option<Arc<Content>>,
}

struct Suspect {
    part: Part,
    progress: Mutex<Progress>,
}

impl Suspect {
    fn new(part: Part) -> Self {
        let unchecked = (0..part.zones.len()).collect();
        Self { part, progress: Mutex::new(Progress { unchecked, ..Progress::default() }) }
    }

    fn progress(&self) -> std::sync::MutexGuard<'_, Progress> {
        locked(&self.progress)
    }

    fn content(&self) -> Arc<Content> {
        self.progress().content.get_or_insert_with(|| Arc::new(Content::of(&self.part))).clone()
    }

    /// Whether `chunk` is what the index says of `zone`. Of an undescribed zone it says only where it lies.
    fn agrees(&self, zone: &Zone, chunk: &Chunk) -> bool {
        zone.rows.is_empty()
            || zone.bytes == (chunk.offset..chunk.end) && self.content().describes(zone, chunk, |_| true)
    }

    /// Settles a zone if `chunk` is just that zone. If that took reading all its lines, gives what they are.
    fn accept(&self, chunk: &Chunk) -> Option<Vec<Item>> {
        let at = self.part.zones.iter().position(|zone| zone.bytes == (chunk.offset..chunk.end))?;
        let zone = &self.part.zones[at];
        let mut items = Vec::with_capacity(zone.rows.len());
        let admit = |line: Line<'_>| Item::of_read_line(line).map(|item| items.push(item)).is_some();
        (zone.rows.is_empty() || self.content().describes(zone, chunk, admit)).then_some(())?;
        let mut progress = self.progress();
        progress.unchecked.retain(|other| *other != at);
        if progress.unchecked.is_empty() {
            progress.content = None;
        }
        (!items.is_empty()).then_some(items)
    }

    /// Reads the other zones as a query would: each is wrong, or merely ends elsewhere than the verifier's chunk.
    /// Gives the first and last block of those that are wrong.
    fn judge_the_rest(&self, segment: &Segment) -> Option<(u64, u64)> {
        let (unchecked, mut wrong) = (std::mem::take(&mut self.progress().unchecked), None);
        for zone in unchecked.into_iter().map(|at| &self.part.zones[at]) {
            for chunk in segment.chunks(zone.bytes.start, zone.bytes.end).map_while(Result::ok) {
                if chunk.fault.is_none() {
                    wrong = widen(wrong, (!self.agrees(zone, &chunk)).then(|| sound_blocks(&chunk)).flatten());
                } else if has_fault_within(segment, zone) {
                    break;
                } else {
                    // The frames are whole, so the zone cuts through one.
                    return wrong.or(Some((segment.first, segment.first)));
                }
            }
        }
        wrong
    }
}

/// The first and last block in a chunk. `None` if a line is wrong: then the segment has changed, not the index,
/// and the verifier says so itself.
fn sound_blocks(chunk: &Chunk) -> Option<(u64, u64)> {
    let blocks = line::split(&chunk.lines).try_fold(None, |blocks, bytes| match Line::parse(bytes)? {
        Line::Entry(entry) if !entry.hash_is_right() => None,
        line => Some(widen(blocks, line.blocks())),
    });
    blocks.map(Option::unwrap_or_default)
}

/// Whether reading the segment from its beginning meets unreadable bytes in the zone.
fn has_fault_within(segment: &Segment, zone: &Zone) -> bool {
    let chunks = segment.chunks(0, u64::MAX).map_while(Result::ok).take_while(|chunk| chunk.offset < zone.bytes.end);
    chunks.filter(|chunk| chunk.end > zone.bytes.start).any(|chunk| chunk.fault.is_some())
}

fn widen(known: Option<(u64, u64)>, more: Option<(u64, u64)>) -> Option<(u64, u64)> {
    known.into_iter().chain(more).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

/// Rides along with `verify` and reports a doctored index.
pub struct Checker {
    dir: DataDir,
    /// Those of the segment being read.
    suspects: RwLock<Vec<Suspect>>,
}

impl Checker {
    pub fn new(dir: &DataDir) -> Self {
        Self { dir: dir.clone(), suspects: RwLock::default() }
    }

    fn replace_suspects(&self, suspects: Vec<Suspect>) -> Vec<Suspect> {
        std::mem::replace(&mut self.suspects.write().unwrap_or_else(PoisonError::into_inner), suspects)
    }
}

impl Observer for Checker {
    fn begin_segment(&self, segment: &Segment) {
        self.replace_suspects(part::parts_of(&self.dir, segment).into_iter().map(Suspect::new).collect());
    }

    fn inspect(&self, chunk: &Chunk) -> Option<Vec<Item>> {
        let suspects = self.suspects.read().unwrap_or_else(PoisonError::into_inner);
        suspects.iter().find(|suspect| suspect.part.bytes().contains(&chunk.offset))?.accept(chunk)
    }

    fn end_segment(&self, segment: &Segment) -> Vec<Finding> {
        let finding = |suspect: Suspect| {
            let (blocks, path) = (suspect.judge_the_rest(segment)?, &suspect.part.path);
            let file = path.strip_prefix(self.dir.path()).unwrap_or(path).to_string_lossy();
            let detail = "the search index does not agree with these entries, so a search may have missed some";
            Some(Finding::new(FindingType::IndexMismatch, blocks, &file, detail, &suspect.part.checksum.to_be_bytes()))
        };
        self.replace_suspects(Vec::new()).into_iter().filter_map(finding).collect()
    }
}
