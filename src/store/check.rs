//! Reads a segment's lines for the kernel or the line checker, and adds the checks that only the
//! data folder allows.

use std::{io::Read, ops::ControlFlow};

use super::{
    Chunk, DataDir, Segment, Snapshot,
    keys::{self, KeyListing},
};
use crate::{
    chain::{
        Hash, Ranges,
        diagnosis::{CheckedLines, Finding, FindingType, LineChecker},
        item::{Item, Unusable, check_lines},
        kernel::{Anchor, AnchorSource, Fault, FaultKind, Scan, ScannedLog},
        note::{Checkpoint, Signed},
        state::{ChainState, Identity},
        tree::Subtree,
    },
    disk,
    error::Result,
};

/// An acknowledgement pins so much of a stray file's content, and its length.
const PINNED_STRAY_BYTES: u64 = 64 << 20;
/// A segment is given up after this many bytes of lines that add no entry: it is built to waste
/// time.
const MAX_BYTES_WITHOUT_ENTRY: usize = 64 << 20;

/// Lets a caller do its own work during the one pass over the files.
pub trait Observer: Sync {
    /// This is called on any thread, for each chunk of the segment. An observer that parses the
    /// lines anyway may return what `check_lines` would, so that they are parsed once.
    fn inspect(&self, _chunk: &Chunk) -> Option<Vec<Item>> {
        None
    }
    /// Reports that so many more bytes of the file have been read.
    fn advanced(&self, _stored_bytes: u64) {}
    /// Reports the roots of subtrees that the line checker has just completed.
    fn completed(&self, _subtrees: &[(Subtree, Hash)]) {}
}

impl Observer for () {}

struct CheckedChunk {
    items: Vec<Item>,
    /// How many bytes of lines gave those items.
    line_bytes: usize,
    /// The chunk without its lines.
    chunk: Chunk,
}

/// Gives `take` what each line of a segment turned out to be, in order. It answers with the log's
/// size so far.
pub fn read_items(
    segment: &Segment,
    observer: &dyn Observer,
    mut take: impl FnMut(Vec<Item>) -> u64,
) -> Result<()> {
    let mut size = 0;
    let mut bytes_without_entry = 0;
    let mut reported = 0;
    let check = |mut chunk: Chunk| {
        let items = observer.inspect(&chunk).unwrap_or_else(|| check_lines(&chunk.lines));
        // The lines are freed here, on the thread that checked them.
        let line_bytes = std::mem::take(&mut chunk.lines).len();
        CheckedChunk { items, line_bytes, chunk }
    };
    let _ = segment.scan(0, check, |CheckedChunk { mut items, line_bytes, chunk }| {
        observer.advanced(chunk.end.saturating_sub(reported));
        reported = chunk.end;
        if let Some(fault) = chunk.fault {
            let frame_fault = Some(format!("{} at byte {}", fault.cause, chunk.offset));
            items.push(Item::Unusable(Unusable {
                frame_fault,
                lines: 0,
                evidence: fault.evidence,
            }));
        }
        let before = size;
        size = take(items);
        bytes_without_entry = if size > before { 0 } else { bytes_without_entry + line_bytes };
        if bytes_without_entry <= MAX_BYTES_WITHOUT_ENTRY {
            return Ok(ControlFlow::Continue(()));
        }
        let evidence = Hash::of(&segment.stamp.len.to_be_bytes());
        take(vec![Item::Unusable(Unusable { frame_fault: None, lines: 1, evidence })]);
        Ok(ControlFlow::Break(()))
    })?;
    Ok(())
}

/// The first block and the name of each segment.
pub fn files_of(snapshot: &Snapshot) -> Vec<(u64, String)> {
    snapshot.first_blocks.iter().map(|first| (*first, DataDir::segment_name(*first))).collect()
}

/// A log opened for checking.
pub struct LogUnderCheck {
    pub snapshot: Snapshot,
    pub identity: Option<Identity>,
    /// From before and after the snapshot, so that a rotation in between is no finding.
    keys: [KeyListing; 2],
}

/// The line checker's result for a log.
pub struct Checked {
    pub outcome: CheckedLines,
    /// The chain state before the last segment, if it was beyond doubt.
    pub(super) before_last_segment: Option<ChainState>,
}

impl LogUnderCheck {
    /// Takes a snapshot of the log, and reads its identity and the names of its keys.
    pub fn open(dir: &DataDir) -> Result<Self> {
        let before = keys::list(dir)?;
        let snapshot = Snapshot::take(dir)?;
        let keys = [before, keys::list(dir)?];
        Ok(Self { keys, identity: snapshot.find_identity()?, snapshot })
    }

    /// Reads the identity of a copy that has no keys.
    pub fn of_copy(snapshot: Snapshot) -> Result<Self> {
        let keys = [KeyListing::NoFolder, KeyListing::NoFolder];
        Ok(Self { keys, identity: snapshot.find_identity()?, snapshot })
    }

    /// Takes a later snapshot, in order to catch up with a writer.
    pub fn reopen(&mut self) -> Result<()> {
        if self.snapshot.is_local() {
            *self = Self::open(&self.snapshot.dir)?;
        } else if let Some(snapshot) = self.snapshot.list_again()? {
            *self = Self::of_copy(snapshot)?;
        }
        Ok(())
    }

    /// What block 0 says, or else the folder's checkpoint.
    pub fn origin(&self) -> Option<&String> {
        self.identity
            .as_ref()
            .map(|identity| &identity.trust.origin)
            .or(self.head().map(|head| &head.origin))
    }

    /// The folder's copy of the newest checkpoint, if this log signed it or can no longer say.
    pub fn head(&self) -> Option<&Checkpoint> {
        let is_genuine = |head: &&Checkpoint| {
            self.identity
                .as_ref()
                .is_none_or(|identity| head.signed_by(&identity.trust.identity_key) == Signed::Good)
        };
        self.snapshot.head.as_ref().filter(is_genuine)
    }

    /// The checkpoint that `head` gives, as a list of at most one anchor.
    pub fn own_anchors(&self) -> Vec<Anchor> {
        let Some(head) = self.head() else { return Vec::new() };
        vec![Anchor { size: head.size, root: head.root, source: AnchorSource::Folder }]
    }

    /// Runs the line checker over everything after `start`: an empty chain state, or that of a
    /// segment's beginning. `scan` is given the same lines.
    pub fn check(
        &self,
        start: ChainState,
        observer: &dyn Observer,
        mut scan: Option<&mut Scan>,
    ) -> Result<Checked> {
        let from = start.size();
        let mut checker = LineChecker::new(start, self.own_anchors());
        let mut before_last_segment = None;
        for first in self.snapshot.first_blocks.iter().filter(|first| **first >= from) {
            let is_last = self.snapshot.first_blocks.last() == Some(first);
            if is_last && checker.is_valid() && checker.chain_state().size() == *first {
                before_last_segment = Some(checker.chain_state().clone());
            }
            let name = DataDir::segment_name(*first);
            checker.begin_file(*first, &name);
            if let Some(scan) = &mut scan {
                scan.begin_file(*first, &name);
            }
            read_items(&*self.snapshot.segment(*first)?, observer, |mut items| {
                if let Some(scan) = &mut scan {
                    scan.feed(&mut items);
                }
                checker.feed(items);
                observer.completed(&checker.take_completed());
                checker.chain_state().size()
            })?;
        }
        Ok(Checked { outcome: self.finish(checker), before_last_segment })
    }

    /// Ends a line checker that has read the log to its end, and holds that end to the folder's
    /// checkpoint and keys.
    pub fn finish(&self, checker: LineChecker) -> CheckedLines {
        let mut checked = checker.finish();
        let size = checked.chain_state.size();
        let finding = |kind, file, detail| {
            Finding::new(kind, (size, size), file, detail, &checked.chain_state.last_hash.0)
        };
        let mut found = Vec::new();
        if self.lacks_head() {
            let detail = "the folder's copy of the newest checkpoint is missing or is not \
                 this log's, so the log may have been cut";
            found.push(finding(FindingType::TailMissing, "checkpoint", detail));
        } else if size == 0 && checked.findings.list.is_empty() {
            found.push(finding(
                FindingType::TailMissing,
                "segments",
                "the log holds no entry, not even block 0",
            ));
        }
        let in_force = checked.chain_state.epoch_key.as_ref().map(|key| key.hex());
        if checked.has_valid_end
            && !self.has_keys(in_force, |key| checked.tally.epoch_keys.contains(key))
        {
            let detail = "the keys on disk are not the ones in force at the log's end: the log was \
                 cut, or a key was lost";
            found.push(finding(FindingType::KeyMismatch, "keys", detail));
        }
        checked.has_valid_end &= found.is_empty();
        for finding in found {
            checked.findings.add(finding);
        }
        checked
    }

    fn lacks_head(&self) -> bool {
        let has_key_folder = !matches!(self.keys[0], KeyListing::NoFolder);
        self.head().is_none() && (has_key_folder || self.snapshot.dir.checkpoint().exists())
    }

    /// Whether the folder has the keys that the log ends with, or is a copy without any.
    fn has_keys(&self, in_force: Option<String>, is_named: impl Fn(&String) -> bool) -> bool {
        self.keys.iter().any(|listing| match listing {
            KeyListing::NoFolder => matches!(self.keys[0], KeyListing::NoFolder),
            KeyListing::Listed { has_identity, epochs } => {
                *has_identity && in_force.as_ref().is_some_and(|key| epochs.contains(key))
            }
            KeyListing::Published(key) => key.as_ref().is_some_and(&is_named),
        })
    }

    /// What is wrong with the folder around the lines that the kernel has scanned.
    pub fn folder_faults(&self, scanned: &ScannedLog) -> Result<Vec<Fault>> {
        let end = Ranges::span(scanned.lines_end, scanned.lines_end);
        let at_end = |kind, file: &str| Fault::new(kind, end.clone(), file, scanned.last_hash);
        let mut faults = Vec::new();
        if self.lacks_head() || scanned.size == 0 {
            faults.push(at_end(FaultKind::HeadMissing, "checkpoint"));
        }
        // Where the end is lost, the rotation to today's key may be too, and that loss is what
        // counts.
        let in_force = scanned.epoch_key.as_ref().map(|key| key.hex());
        let is_end_known = in_force.is_some()
            && scanned.checkpoint.as_ref().is_some_and(|it| it.size >= scanned.claimed);
        if is_end_known && !self.has_keys(in_force, |key| scanned.epoch_keys.contains(key)) {
            faults.push(at_end(FaultKind::KeysMissing, "keys"));
        }
        for name in &self.snapshot.strays {
            let digest = content_digest(&self.snapshot.dir.segments().join(name));
            faults.push(Fault::new(
                FaultKind::StrayFile,
                Ranges::default(),
                &format!("segments/{name}"),
                digest,
            ));
        }
        for first in &self.snapshot.unconnected {
            faults.push(Fault::new(
                FaultKind::Unconnected,
                Ranges::default(),
                &DataDir::segment_name(*first),
                Hash::ZERO,
            ));
        }
        if let Some(first) = self.snapshot.first_blocks.last()
            && let Some(digest) =
                self.snapshot.segment(*first)?.lines_in_torn_write(scanned.lines_end)?
        {
            faults.push(Fault::new(
                FaultKind::LinesInTornWrite,
                Ranges::default(),
                &DataDir::segment_name(*first),
                digest,
            ));
        }
        Ok(faults)
    }
}

/// A file that cannot be read has the digest of nothing, and so another one once it can.
fn content_digest(path: &std::path::Path) -> Hash {
    let mut content = Vec::new();
    if let Ok(file) = disk::open_regular(path) {
        content.extend(file.metadata().map_or(0, |metadata| metadata.len()).to_be_bytes());
        let _ = file.take(PINNED_STRAY_BYTES).read_to_end(&mut content);
    }
    Hash::of(&content)
}
