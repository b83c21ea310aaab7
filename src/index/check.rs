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
        verify::{Finding, FindingType},
    },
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

    fn describes(&self, zone: &Zone, chunk: &Chunk) -> bool {
        let (mut rows, mut times, mut blocks, mut agrees) = (zone.rows.clone(), Zone::NO_TIMES, 0_u64, true);
        let grams = row::describe(chunk, 0, |row| {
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
    /// The described zones that are still to be checked.
    unchecked: Vec<usize>,
    /// Loaded for the first zone and dropped after the last, so that only a few parts are in memory.
    content: Option<Arc<Content>>,
    /// The first and last block in the zones that disagree.
    wrong: Option<(u64, u64)>,
}

struct Suspect {
    part: Part,
    progress: Mutex<Progress>,
}

impl Suspect {
    fn new(part: Part) -> Self {
        let unchecked = (0..part.zones.len()).filter(|at| !part.zones[*at].rows.is_empty()).collect();
        Self { part, progress: Mutex::new(Progress { unchecked, ..Progress::default() }) }
    }

    fn progress(&self) -> std::sync::MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn content(&self) -> Arc<Content> {
        self.progress().content.get_or_insert_with(|| Arc::new(Content::of(&self.part))).clone()
    }

    /// Settles the zone if `chunk` is just what it describes.
    fn accept(&self, chunk: &Chunk) {
        let Some(at) = self.part.zones.iter().position(|zone| zone.bytes == (chunk.offset..chunk.end)) else { return };
        if !self.part.zones[at].rows.is_empty() && self.content().describes(&self.part.zones[at], chunk) {
            let mut progress = self.progress();
            progress.unchecked.retain(|other| *other != at);
            if progress.unchecked.is_empty() {
                progress.content = None;
            }
        }
    }

    /// Reads a zone as a query would. It may be wrong, or merely end elsewhere than the verifier's chunk.
    fn judge(&self, segment: &Segment, zone: &Zone) {
        let (mut blocks, mut chunks) = (None, 0);
        let mut agrees = true;
        for chunk in segment.chunks(zone.bytes.start, zone.bytes.end) {
            let chunk = chunk.unwrap_or_default();
            for line in line::split(&chunk.lines).map(Line::parse) {
                match line {
                    // The segment has changed, not the index, and the verifier says so itself.
                    Some(Line::Entry(entry)) if !entry.hash_is_right() => return,
                    None => return,
                    Some(line) => blocks = widen(blocks, line.blocks()),
                }
            }
            // So too if a frame has decayed. A zone that does not begin and end with a frame is the index's doing.
            if chunk.fault.is_some() && has_fault_within(segment, zone) {
                return;
            }
            chunks += 1;
            agrees &= chunks == 1 && self.content().describes(zone, &chunk);
        }
        if !agrees {
            let mut progress = self.progress();
            progress.wrong = widen(progress.wrong, blocks.or(Some((segment.first, segment.first))));
        }
    }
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

    fn inspect(&self, chunk: &Chunk) {
        let suspects = self.suspects.read().unwrap_or_else(PoisonError::into_inner);
        if let Some(suspect) = suspects.iter().find(|suspect| suspect.part.bytes().contains(&chunk.offset)) {
            suspect.accept(chunk);
        }
    }

    fn end_segment(&self, segment: &Segment) -> Vec<Finding> {
        let finding = |suspect: Suspect| {
            let unchecked = std::mem::take(&mut suspect.progress().unchecked);
            unchecked.iter().for_each(|at| suspect.judge(segment, &suspect.part.zones[*at]));
            let (blocks, path) = (suspect.progress().wrong?, &suspect.part.path);
            let file = path.strip_prefix(self.dir.path()).unwrap_or(path).to_string_lossy();
            let detail = "the search index does not agree with these entries, so a search may have missed some";
            Some(Finding::new(FindingType::IndexMismatch, blocks, &file, detail, &suspect.part.checksum.to_be_bytes()))
        };
        self.replace_suspects(Vec::new()).into_iter().filter_map(finding).collect()
    }
}
