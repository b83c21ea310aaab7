//! The one pass over a log's files. The kernel scans every line; the line checker then reads only
//! the segments in doubt.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, atomic::Ordering},
};

use super::{Archive, Progress, window::TimeWindow};
use crate::{
    chain::{
        Hash, Ranges,
        diagnosis::{Diagnosed, Findings, LineChecker},
        item::Item,
        kernel::{Anchor, AnchorSource, Fault, FaultKind, Scan, ScannedLog, SegmentStart},
    },
    entry::Micros,
    error::Result,
    index,
    store::{
        Chunk, DataDir, FileStamp, FolderLog, Segment,
        check::{self, Observer},
    },
};

/// The folder is listed again at most this many times to catch up with a writer. Then the pass ends
/// where the last list did.
const MAX_RELISTINGS: usize = 50;

/// What the kernel and the line checker make of one version of a log.
#[derive(Clone)]
pub struct Reading {
    pub scanned: ScannedLog,
    pub diagnosed: Diagnosed,
    /// Blocks whose own line is wrong.
    pub compromised: BTreeSet<u64>,
}

/// What the reading of each log in one verification shares.
pub struct Pass<'a> {
    pub archive: Option<&'a dyn Archive>,
    pub now: Micros,
    pub progress: &'a Progress,
}

/// One log after the pass, before the kernel judges it.
pub struct ReadLog {
    /// Its snapshot is the last one that the pass took.
    pub log: FolderLog,
    pub here: Reading,
    /// The same with archived copies in place of their stubs.
    pub with_archive: Option<Reading>,
    /// Each segment as it was read.
    pub stamps: BTreeMap<u64, FileStamp>,
}

/// A scan in progress, with what the line checker needs in order to go back.
struct ScanState {
    scan: Scan,
    /// The first block of each segment, and the state before it.
    starts: Vec<(u64, Option<SegmentStart>)>,
    faults: Vec<Fault>,
}

impl ScanState {
    fn begin(&mut self, first: u64) {
        self.starts.push((first, self.scan.segment_start()));
        self.scan.begin_file(first, &DataDir::segment_name(first));
    }
}

struct Observers<'a> {
    index: index::IndexChecker<'a>,
    progress: &'a Progress,
}

impl Observer for Observers<'_> {
    fn inspect(&self, chunk: &Chunk) -> Option<Vec<Item>> {
        self.index.inspect(chunk)
    }

    fn advanced(&self, stored_bytes: u64) {
        self.progress.done.fetch_add(stored_bytes, Ordering::Relaxed);
    }
}

/// The archive's copies of one log's segments, as listed at one time.
#[derive(Default)]
struct ArchiveListing {
    first_blocks: BTreeSet<u64>,
    /// The log's own segments just before that. One that has changed since may have been archived
    /// meanwhile.
    stamps: BTreeMap<u64, FileStamp>,
}

/// The entries that a stub still shows. Its copy answers for the anchors inside it, and so must
/// have the same ones.
#[derive(Default)]
struct StubHashes(BTreeMap<u64, Hash>);

impl StubHashes {
    fn add(&mut self, items: &[Item]) {
        self.0.extend(valid_entries(items));
    }

    fn compare(&self, items: &[Item], fault: &mut Fault) {
        for (block, hash) in valid_entries(items) {
            if let Some(own) = self.0.get(&block).filter(|own| **own != hash) {
                fault.blocks.add(block, block);
                fault.include(&Hash::parent(own, &hash));
            }
        }
    }
}

fn valid_entries(items: &[Item]) -> impl Iterator<Item = (u64, Hash)> {
    items.iter().filter_map(|item| match item {
        Item::Entry(entry) if entry.is_valid() => Some((entry.block, entry.hashes.computed)),
        _ => None,
    })
}

impl Pass<'_> {
    /// Scans every segment of a log, and its archived copies, against the `outside` anchors and its
    /// own. `must_be_linked` says that an earlier log has `previousControl`.
    pub fn read(
        &self,
        mut log: FolderLog,
        outside: Vec<Anchor>,
        must_be_linked: bool,
        mut window: Option<&mut TimeWindow>,
    ) -> Result<ReadLog> {
        let chain_id = log.chain_id().to_owned();
        let mut own_anchors = log.subject.own_anchors();
        if let Some(old) = &log.as_predecessor {
            let source = AnchorSource::Successor;
            own_anchors.push(Anchor { size: old.size, root: old.root, source });
        }
        let scan =
            Scan::new(&chain_id, [outside, own_anchors.clone()].concat(), must_be_linked, self.now);
        let new_state = || ScanState { scan: scan.clone(), starts: Vec::new(), faults: Vec::new() };
        let mut here = new_state();
        let mut with_archive = self.archive.map(|_| new_state());
        let mut copies = self.list_copies(&log)?;
        let mut stamps = BTreeMap::new();
        let mut last_read = None;
        let mut relistings = 0;
        let mut is_list_fresh = false;
        let is_local = log.subject.snapshot.is_local();
        while let Some(first) = next_segment(&log, &copies, last_read) {
            // A removal is recorded before it is carried out. So if the newest segment is opened
            // after all others have been read, the record of whatever they lack is in reach.
            if log.subject.snapshot.first_blocks.last() == Some(&first)
                && !is_list_fresh
                && relistings < MAX_RELISTINGS
            {
                log.subject.reopen()?;
                relistings += 1;
                is_list_fresh = true;
                continue;
            }
            is_list_fresh = false;
            last_read = Some(first);
            let own = open_own(&log, first)?;
            if let Some(segment) = &own {
                stamps.insert(first, segment.stamp);
            }
            if self.archive.is_some() && is_local && copies.stamps.get(&first) != stamps.get(&first)
            {
                copies = self.list_copies(&log)?;
            }
            let copy = self.open_copy(&chain_id, &copies, first)?;
            let mut stub_hashes = copy.as_ref().map(|_| StubHashes::default());
            if let Some(segment) = own {
                let mut states = vec![&mut here];
                if copy.is_none()
                    && let Some(state) = &mut with_archive
                {
                    states.push(state);
                }
                self.feed(log.dir(), &segment, &mut states, |items| {
                    if let Some(window) = &mut window {
                        window.feed(items);
                    }
                    if let Some(hashes) = &mut stub_hashes {
                        hashes.add(items);
                    }
                })?;
            }
            if let (Some(segment), Some(state), Some(hashes)) =
                (copy, &mut with_archive, stub_hashes)
            {
                self.progress.total.fetch_add(segment.stamp.len, Ordering::Relaxed);
                let mut fault =
                    Fault::in_segment(FaultKind::WrongCopy, &DataDir::segment_name(first));
                self.feed(log.dir(), &segment, &mut [&mut *state], |items| {
                    hashes.compare(items, &mut fault)
                })?;
                if !fault.blocks.is_empty() {
                    state.faults.push(fault);
                }
            }
        }

        let here = finish(here, &log, &own_anchors, |first| open_own(&log, first))?;
        let open_either = |first| match self.open_copy(&chain_id, &copies, first)? {
            Some(copy) => Ok(Some(copy)),
            None => open_own(&log, first),
        };
        let mut with_archive =
            with_archive.map(|state| finish(state, &log, &own_anchors, open_either)).transpose()?;
        if let (Some(archive), Some(reading)) = (self.archive, &mut with_archive) {
            reading.scanned.archived_unrecorded = archive.unrecorded(&chain_id)?;
            let stray = |name| {
                Fault::new(
                    FaultKind::StrayFile,
                    Ranges::default(),
                    &format!("segments/{name}"),
                    Hash::ZERO,
                )
            };
            reading.scanned.faults.extend(archive.strays(&chain_id)?.iter().map(stray));
        }
        Ok(ReadLog { log, here, with_archive, stamps })
    }

    fn list_copies(&self, log: &FolderLog) -> Result<ArchiveListing> {
        let Some(archive) = self.archive else { return Ok(ArchiveListing::default()) };
        let snapshot = &log.subject.snapshot;
        let stamps = snapshot
            .first_blocks
            .iter()
            .filter_map(|first| Some((*first, snapshot.dir.stamp(*first)?)))
            .collect();
        Ok(ArchiveListing { stamps, first_blocks: archive.first_blocks(log.chain_id())? })
    }

    fn open_copy(
        &self,
        chain_id: &str,
        copies: &ArchiveListing,
        first: u64,
    ) -> Result<Option<Arc<Segment>>> {
        match self.archive.filter(|_| copies.first_blocks.contains(&first)) {
            Some(archive) => Ok(archive.open(chain_id, first)?.map(Arc::new)),
            None => Ok(None),
        }
    }

    fn feed(
        &self,
        dir: &DataDir,
        segment: &Segment,
        states: &mut [&mut ScanState],
        mut observe: impl FnMut(&[Item]),
    ) -> Result<()> {
        let observers =
            Observers { index: index::IndexChecker::new(dir, segment), progress: self.progress };
        for state in states.iter_mut() {
            state.begin(segment.first);
        }
        check::read_items(segment, &observers, |mut items| {
            for state in states.iter_mut() {
                state.scan.feed(&mut items);
            }
            observe(&items);
            states[0].scan.size()
        })?;
        let faults = observers.index.finish();
        for state in states {
            state.faults.extend(faults.iter().cloned());
        }
        Ok(())
    }
}

fn next_segment(log: &FolderLog, copies: &ArchiveListing, last_read: Option<u64>) -> Option<u64> {
    let from = last_read.map_or(Some(0), |first| first.checked_add(1))?;
    let own = &log.subject.snapshot.first_blocks;
    let next_own = own.get(own.partition_point(|first| *first < from));
    next_own.into_iter().chain(copies.first_blocks.range(from..).next()).min().copied()
}

fn open_own(log: &FolderLog, first: u64) -> Result<Option<Arc<Segment>>> {
    let snapshot = &log.subject.snapshot;
    if snapshot.first_blocks.binary_search(&first).is_err() {
        return Ok(None);
    }
    snapshot.segment(first).map(Some)
}

/// Ends a scan, adds the folder's faults, and has the line checker read the segments in doubt.
fn finish(
    state: ScanState,
    log: &FolderLog,
    own_anchors: &[Anchor],
    open: impl Fn(u64) -> Result<Option<Arc<Segment>>>,
) -> Result<Reading> {
    let mut scanned = state.scan.finish();
    let folder_faults = log.subject.folder_faults(&scanned)?;
    let is_end_in_doubt = !scanned.matches_own_anchors()
        || folder_faults.iter().any(|fault| !fault.blocks.is_empty());
    let mut found: Vec<Findings> = Vec::new();
    let mut checker: Option<LineChecker> = None;
    for (at, (first, start)) in state.starts.iter().enumerate() {
        let name = DataDir::segment_name(*first);
        let next = state.starts.get(at + 1);
        let is_in_doubt = start.as_ref().is_none_or(|start| start.tree.end() != *first)
            || next.map_or(is_end_in_doubt, |(_, next_start)| next_start.is_none())
            || scanned.lost.touches(*first, next.map_or(u64::MAX, |(next, _)| next - 1))
            || scanned.faults.iter().any(|fault| fault.file == name);
        if !is_in_doubt {
            if let Some(done) = checker.take_if(|checker| checker.is_valid()) {
                found.push(done.into_findings());
            }
        } else if checker.is_none() {
            checker =
                start.clone().map(|start| LineChecker::at_segment(start, own_anchors.to_vec()));
        }
        let Some(checker) = &mut checker else { continue };
        let Some(segment) = open(*first)? else { continue };
        checker.begin_file(*first, &name);
        check::read_items(&segment, &(), |items| {
            checker.feed(items);
            checker.take_completed();
            checker.chain_state().size()
        })?;
    }
    if state.starts.is_empty() {
        checker = Some(LineChecker::new(Default::default(), own_anchors.to_vec()));
    }
    if let Some(checker) = checker {
        found.push(log.subject.finish(checker).findings);
    }

    scanned.faults.extend(folder_faults);
    scanned.faults.extend(state.faults);
    if let Some(fault) = wrong_end(log, &scanned) {
        scanned.faults.push(fault);
    }
    let files =
        state.starts.iter().map(|(first, _)| (*first, DataDir::segment_name(*first))).collect();
    let compromised = found.iter().flat_map(|findings| &findings.compromised).copied().collect();
    let findings = found.into_iter().flat_map(|findings| findings.list).collect();
    Ok(Reading { scanned, diagnosed: Diagnosed { files, findings }, compromised })
}

/// A retired log must be the one that its successor names, and readers must not stop before the end
/// of what is proven.
fn wrong_end(log: &FolderLog, scanned: &ScannedLog) -> Option<Fault> {
    let claim = log.as_predecessor.as_ref()?;
    let end = log.signed_end()?;
    let vouched = Ranges::union([&scanned.signed, &scanned.signed_after_break, &scanned.anchored]);
    let is_another_log = scanned
        .identity
        .as_ref()
        .is_some_and(|it| claim.size == 0 || it.trust.origin != claim.origin);
    let is_wrong = is_another_log || vouched.touches(end, u64::MAX);
    is_wrong
        .then(|| Fault::new(FaultKind::WrongEnd, Ranges::default(), "segments", scanned.last_hash))
}
