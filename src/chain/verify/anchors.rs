//! The rules of anchors: a checkpoint that was kept elsewhere must be one that this log could have signed.

use std::collections::BTreeSet;

use super::{Finding, FindingType, LastLeaf, Verifier};
use crate::chain::Hash;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum AnchorSource {
    /// The data folder's copy of the newest checkpoint.
    Folder,
    /// What the successor's block 0 says of this log.
    Successor,
    /// A SIEM export, a witness or a backup, by name.
    Outside(std::sync::Arc<str>),
}

/// A size and root whose signature the caller has checked.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Anchor {
    pub size: u64,
    pub root: Hash,
    pub source: AnchorSource,
}

impl Anchor {
    fn file(&self) -> &str {
        match &self.source {
            AnchorSource::Folder => "checkpoint",
            AnchorSource::Successor => "segments",
            AnchorSource::Outside(name) => name,
        }
    }

    fn is_outside(&self) -> bool {
        matches!(self.source, AnchorSource::Outside(_))
    }

    /// It leaves the log out, which after a rollback first falls short of the anchor and then outgrows it.
    fn fingerprint(&self) -> Hash {
        Hash::of(format!("anchor_mismatch {} {}", self.size, self.root).as_bytes())
    }

    fn rewritten(&self, from: u64, evidence: &[u8]) -> Finding {
        let detail =
            format!("the checkpoint of {} entries kept here has another root: the log was rewritten", self.size);
        Finding::new(FindingType::AnchorMismatch, (from, self.size - 1), self.file(), detail, evidence)
    }

    fn unreached(&self, size: u64, evidence: &[u8]) -> Finding {
        let kind = if self.is_outside() { FindingType::AnchorMismatch } else { FindingType::TailMissing };
        let detail =
            format!("{} entries were signed, but the log ends after {size}: it was cut or rolled back", self.size);
        Finding::new(kind, (size, self.size - 1), self.file(), detail, evidence)
    }
}

pub(super) struct Anchors {
    /// Largest first, so that the next one due is at the end.
    waiting: Vec<Anchor>,
    /// The largest one that could not be checked and that no larger one has made up for.
    passed_over: Option<Anchor>,
    /// Those from outside whose root the log does not have, in order, each with the size that was anchored before it.
    refuted: Vec<(u64, Anchor)>,
    folder: Option<u64>,
    contradicted: bool,
    /// What the logs after this one have acknowledged.
    pub accepted_later: BTreeSet<Hash>,
}

impl Anchors {
    pub fn new(mut waiting: Vec<Anchor>, start: u64) -> Self {
        waiting.retain(|anchor| anchor.size >= start.max(1));
        waiting.sort_unstable_by(|a, b| b.cmp(a));
        waiting.dedup();
        let folder = waiting.iter().find(|anchor| anchor.source == AnchorSource::Folder).map(|anchor| anchor.size);
        let (passed_over, refuted, contradicted, accepted_later) = Default::default();
        Self { waiting, passed_over, refuted, folder, contradicted, accepted_later }
    }

    /// Whether the log is known to have gone on beyond what has been read.
    pub fn reach_further(&self) -> bool {
        !self.waiting.is_empty()
    }
}

impl Verifier {
    /// Checks the anchors that the tree has reached. Called before it grows.
    #[inline]
    pub(super) fn judge_anchors(&mut self) {
        let size = self.ledger.size();
        while let Some(anchor) = self.anchors.waiting.pop_if(|anchor| anchor.size <= size) {
            self.judge_anchor(anchor);
        }
    }

    fn judge_anchor(&mut self, anchor: Anchor) {
        let outside = anchor.is_outside();
        if anchor.size == self.ledger.size() && anchor.root == self.ledger.tree.root() {
            // Only what was kept elsewhere narrows a later finding: root can rewrite the folder's own checkpoint.
            if outside {
                (self.tally.anchored, self.anchors.passed_over) = (anchor.size, None);
            }
        } else if self.tree_lost_since.is_some() || self.last_leaf != LastLeaf::Sure {
            // The damage is reported already.
        } else if anchor.size < self.ledger.size() {
            self.anchors.passed_over = Some(anchor).filter(|_| outside).or(self.anchors.passed_over.take());
        } else {
            self.anchors.contradicted = true;
            let from = self.tally.anchored;
            if outside {
                self.anchors.refuted.push((from, anchor));
            } else {
                self.findings.add(anchor.rewritten(from.min(anchor.size - 1), &self.ledger.last_hash.0));
            }
        }
    }

    /// One finding for each run of outside anchors that fail alike. Each anchor is acknowledged by itself, so that
    /// accepting one rollback hides no other.
    fn judge_outside_anchors(&self) -> Vec<Finding> {
        let size = self.ledger.size();
        let unreached = self.anchors.waiting.iter().rev().filter(|it| it.is_outside()).map(|anchor| (size, anchor));
        let failures = self.anchors.refuted.iter().map(|(from, anchor)| (*from, anchor)).chain(unreached);
        let is_accepted =
            |it: Hash| self.ledger.acknowledged.contains(&it) || self.anchors.accepted_later.contains(&it);
        let mut failures: Vec<_> =
            failures.map(|(from, it)| ((is_accepted(it.fingerprint()), from, it.size > size), it)).collect();
        failures.sort_by_key(|(run, _)| *run);
        let finding = |run: &[((bool, u64, bool), &Anchor)]| {
            let (((_, from, is_unreached), first), last) = (run[0], run[run.len() - 1].1);
            // Every later anchor differs too; the first one shows where the change lies.
            let finding =
                if is_unreached { last.unreached(size, &[]) } else { first.rewritten(from.min(first.size - 1), &[]) };
            Finding {
                fingerprint: first.fingerprint(),
                parts: run.iter().map(|(_, it)| it.fingerprint()).collect(),
                ..finding
            }
        };
        failures.chunk_by(|a, b| a.0 == b.0).map(finding).collect()
    }

    /// Whether the log reaches every anchor and agrees with it.
    pub(super) fn judge_remaining_anchors(&mut self) -> bool {
        self.judge_anchors();
        let (size, evidence) = (self.ledger.size(), self.ledger.last_hash.0);
        let mut found = self.judge_outside_anchors();
        if let Some(largest) = self.anchors.waiting.iter().find(|anchor| !anchor.is_outside()) {
            found.push(largest.unreached(size, &evidence));
        } else if let Some(folder) = self.anchors.folder.filter(|folder| *folder > self.tally.signed && self.is_sound())
        {
            let detail = "the folder's newest checkpoint is missing from the log";
            found.push(Finding::new(
                FindingType::TailMissing,
                (self.tally.signed, folder - 1),
                "checkpoint",
                detail,
                &evidence,
            ));
        }
        if let Some(anchor) = &self.anchors.passed_over {
            let detail = "the newest anchor lies among pruned entries, where it cannot be checked";
            let blocks = (self.tally.anchored.min(anchor.size - 1), anchor.size - 1);
            found.push(Finding::new(FindingType::AnchorUnchecked, blocks, anchor.file(), detail, &anchor.root.0));
        }
        let agrees = found.is_empty() && !self.anchors.contradicted;
        found.into_iter().for_each(|finding| self.findings.add(finding));
        agrees
    }
}
