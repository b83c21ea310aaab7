//! The rules of anchors: a checkpoint that was kept elsewhere must be one that this log could have signed.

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
}

pub(super) struct Anchors {
    /// Largest first, so that the next one due is at the end.
    waiting: Vec<Anchor>,
    /// The largest one that could not be checked and that no larger one has made up for.
    passed_over: Option<Anchor>,
    mismatched: bool,
    folder: Option<u64>,
    contradicted: bool,
}

impl Anchors {
    pub fn new(mut waiting: Vec<Anchor>, start: u64) -> Self {
        waiting.retain(|anchor| anchor.size >= start.max(1));
        waiting.sort_unstable_by(|a, b| b.cmp(a));
        waiting.dedup();
        let folder = waiting.iter().find(|anchor| anchor.source == AnchorSource::Folder).map(|anchor| anchor.size);
        Self { waiting, passed_over: None, mismatched: false, folder, contradicted: false }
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
        let outside = matches!(anchor.source, AnchorSource::Outside(_));
        if anchor.size == self.ledger.size() && anchor.root == self.ledger.tree.root() {
            // Only what was kept elsewhere narrows a later finding: root can rewrite the folder's own checkpoint.
            if outside {
                self.anchors.mismatched = false;
                (self.tally.anchored, self.anchors.passed_over) = (anchor.size, None);
            }
        } else if self.tree_lost_since.is_some() || self.last_leaf != LastLeaf::Sure {
            // The damage is reported already.
        } else if anchor.size < self.ledger.size() {
            self.anchors.passed_over = Some(anchor).filter(|_| outside).or(self.anchors.passed_over.take());
        } else {
            self.anchors.contradicted = true;
            // Every later anchor differs too; the first one shows where the change lies.
            if !std::mem::replace(&mut self.anchors.mismatched, true) {
                let blocks = (self.tally.anchored.min(anchor.size - 1), anchor.size - 1);
                let detail = format!(
                    "the checkpoint of {} entries kept here has another root: the log was rewritten",
                    anchor.size
                );
                self.findings.add(Finding::new(
                    FindingType::AnchorMismatch,
                    blocks,
                    anchor.file(),
                    detail,
                    &self.ledger.last_hash.0,
                ));
            }
        }
    }

    /// Whether the log reaches every anchor and agrees with it.
    pub(super) fn judge_remaining_anchors(&mut self) -> bool {
        self.judge_anchors();
        let (size, evidence) = (self.ledger.size(), self.ledger.last_hash.0);
        let mut found = Vec::new();
        if let Some(largest) = self.anchors.waiting.first() {
            let outside = matches!(largest.source, AnchorSource::Outside(_));
            let kind = if outside { FindingType::AnchorMismatch } else { FindingType::TailMissing };
            let detail = format!(
                "{} entries were signed, but the log ends after {size}: it was cut or rolled back",
                largest.size
            );
            found.push(Finding::new(kind, (size, largest.size - 1), largest.file(), detail, &evidence));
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
            let detail = "the newest anchor lies among pruned or lost entries and cannot be checked; give a newer one";
            let blocks = (self.tally.anchored.min(anchor.size - 1), anchor.size - 1);
            found.push(Finding::new(FindingType::Unverifiable, blocks, anchor.file(), detail, &anchor.root.0));
        }
        let agrees = found.is_empty() && !self.anchors.contradicted;
        found.into_iter().for_each(|finding| self.findings.add(finding));
        agrees
    }
}
