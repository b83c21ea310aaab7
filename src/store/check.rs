//! Feeds one log's files to the verifier, and adds the checks that only the data folder allows.

use std::ops::ControlFlow;

use super::{
    Chunk, DataDir, Segment, Snapshot,
    keys::{self, KeysSeen},
};
use crate::{
    chain::{
        Hash,
        ledger::{Identity, Ledger},
        note::{Checkpoint, Signed},
        tree::Subtree,
        verify::{Anchor, AnchorSource, Finding, FindingType, Item, Outcome, Unusable, Verifier, check_lines},
    },
    entry::Micros,
    error::Result,
};

/// A segment is given up after this many bytes of lines that add no entry: it is built to waste time.
const MAX_BARREN_BYTES: usize = 64 << 20;

/// Lets a caller ride along with the one pass over the files.
pub trait Observer: Sync {
    fn begin_segment(&self, _segment: &Segment) {}
    /// Called on any thread, for each chunk of the segment begun last. One who reads the lines anyway may give what
    /// `check_lines` would, so that they are read once.
    fn inspect(&self, _chunk: &Chunk) -> Option<Vec<Item>> {
        None
    }
    /// Called after the segment's last chunk.
    fn end_segment(&self, _segment: &Segment) -> Vec<Finding> {
        Vec::new()
    }
    fn advanced(&self, _stored_bytes: u64) {}
    fn completed(&self, _subtrees: &[(Subtree, Hash)]) {}
}

impl Observer for () {}

/// A log opened for checking.
pub struct Subject {
    pub snapshot: Snapshot,
    pub identity: Option<Identity>,
    /// From before and after the snapshot, so that a rotation in between is no finding.
    keys: [KeysSeen; 2],
    /// For a retired log: the ledgers of the logs after it, oldest first.
    pub successors: Vec<Ledger>,
}

pub struct Checked {
    pub outcome: Outcome,
    /// Where the bytes that a crash tore begin in the last segment, and how many they are.
    pub torn: Option<(u64, u64)>,
    /// The ledger before the last segment, if it was beyond doubt.
    pub(super) before_last_segment: Option<Ledger>,
}

impl Subject {
    pub fn open(dir: &DataDir) -> Result<Self> {
        let before = keys::look(dir)?;
        let snapshot = Snapshot::take(dir)?;
        let keys = [before, keys::look(dir)?];
        Ok(Self { keys, identity: snapshot.find_identity()?, snapshot, successors: Vec::new() })
    }

    /// What block 0 says, or else the folder's checkpoint.
    pub fn origin(&self) -> Option<&String> {
        self.identity.as_ref().map(|identity| &identity.trust.origin).or(self.head().map(|head| &head.origin))
    }

    /// The folder's copy of the newest checkpoint, if this log signed it or can no longer say.
    pub fn head(&self) -> Option<&Checkpoint> {
        let genuine = |head: &&Checkpoint| {
            self.identity.as_ref().is_none_or(|identity| head.signed_by(&identity.trust.identity_key) == Signed::Good)
        };
        self.snapshot.head.as_ref().filter(genuine)
    }

    /// Verifies everything after `start`: an empty ledger, or that of a segment's beginning.
    pub fn check(
        &self,
        start: Ledger,
        mut anchors: Vec<Anchor>,
        now: Micros,
        observer: &dyn Observer,
    ) -> Result<Checked> {
        anchors.extend(self.head().map(|head| Anchor {
            size: head.size,
            root: head.root,
            source: AnchorSource::Folder,
        }));
        let from = start.size();
        let mut verifier = Verifier::new(start, anchors, now);
        let (mut torn, mut before_last_segment) = (None, None);
        for first in self.snapshot.firsts.iter().filter(|first| **first >= from) {
            let is_last = self.snapshot.firsts.last() == Some(first);
            if is_last && verifier.is_sound() && verifier.ledger().size() == *first {
                before_last_segment = Some(verifier.ledger().clone());
            }
            let segment = self.snapshot.segment(*first)?;
            verifier.begin_file(*first, &DataDir::segment_name(*first));
            observer.begin_segment(&segment);
            torn = self.feed_segment(&mut verifier, &segment, is_last, observer)?;
            observer.end_segment(&segment).into_iter().for_each(|finding| verifier.findings().add(finding));
        }
        verifier.heed_successors(&self.successors);
        let mut outcome = verifier.finish();
        self.check_folder(&mut outcome);
        Ok(Checked { outcome, torn, before_last_segment })
    }

    fn feed_segment(
        &self,
        verifier: &mut Verifier,
        segment: &Segment,
        is_last: bool,
        observer: &dyn Observer,
    ) -> Result<Option<(u64, u64)>> {
        let (mut torn, mut barren, mut reported) = (None, 0, 0);
        let check = |mut chunk: Chunk| {
            let items = observer.inspect(&chunk).unwrap_or_else(|| check_lines(&chunk.lines));
            (items, std::mem::take(&mut chunk.lines).len(), chunk)
        };
        let _ = segment.scan(0, check, |(mut items, bytes, chunk)| {
            observer.advanced(chunk.end.saturating_sub(std::mem::replace(&mut reported, chunk.end)));
            if let Some(fault) = chunk.fault {
                // Beyond the folder's checkpoint a power cut can leave anything. Without one, only a cut last frame is a crash.
                let crash = match self.head() {
                    Some(head) => verifier.tally().signed >= head.size,
                    None => chunk.end == segment.stamp.len && fault.cause.contains("cut short"),
                };
                if is_last && crash {
                    torn = Some((chunk.offset, segment.stamp.len - chunk.offset));
                    return Ok(ControlFlow::Break(()));
                }
                let frame_fault = Some(format!("{} at byte {}", fault.cause, chunk.offset));
                items.push(Item::Unusable(Unusable { frame_fault, lines: 0, evidence: fault.evidence }));
            }
            let size = verifier.ledger().size();
            verifier.feed(items);
            observer.completed(&verifier.take_completed());
            barren = if verifier.ledger().size() > size { 0 } else { barren + bytes };
            if barren > MAX_BARREN_BYTES {
                let detail = "the rest of this file was not read, because it holds no entries";
                verifier.findings().raise(
                    FindingType::MalformedLine,
                    (size, size),
                    detail,
                    &segment.stamp.len.to_be_bytes(),
                );
                return Ok(ControlFlow::Break(()));
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(torn)
    }

    fn check_folder(&self, outcome: &mut Outcome) {
        let (ledger, size) = (&outcome.ledger, outcome.ledger.size());
        let mut found = Vec::new();
        let mut raise = |kind, file: &str, detail: &str| {
            found.push(Finding::new(kind, (size, size), file, detail, &ledger.last_hash.0))
        };
        let has_keys = !matches!(self.keys[0], KeysSeen::NoFolder);
        if self.head().is_none() && (has_keys || self.snapshot.dir.checkpoint().exists()) {
            let detail = "the folder's copy of the newest checkpoint is missing or is not this log's, so the log may have been cut";
            raise(FindingType::TailMissing, "checkpoint", detail);
        } else if size == 0 && outcome.findings.list.is_empty() {
            raise(FindingType::TailMissing, "segments", "the log holds no entry, not even block 0");
        }
        let in_force = ledger.epoch_key.as_ref().map(|key| key.hex());
        let matches = |seen: &KeysSeen| match seen {
            KeysSeen::NoFolder => !has_keys,
            KeysSeen::Listed { has_identity, epochs } => {
                *has_identity && in_force.as_ref().is_some_and(|key| epochs.contains(key))
            }
            KeysSeen::Published(key) => key.as_ref().is_some_and(|key| outcome.tally.epoch_keys.contains(key)),
        };
        if outcome.ends_soundly && !self.keys.iter().any(matches) {
            raise(
                FindingType::KeyMismatch,
                "keys",
                "the keys on disk are not the ones in force at the log's end: the log was cut, or a key was lost",
            );
        }
        outcome.ends_soundly &= found.is_empty();
        for name in &self.snapshot.strays {
            let (file, detail) =
                (format!("segments/{name}"), "this file is no segment, but tools would read it as one; move it away");
            found.push(Finding::new(FindingType::StrayFile, (0, 0), &file, detail, name.as_bytes()));
        }
        found.into_iter().for_each(|finding| outcome.findings.add(finding));
    }
}
