//! Starts the line checker, hands each line to the rules for its kind, and collects the result.

use super::{
    checker_state::{Anchors, FileState, LastLeaf, LineChecker, Tally},
    finding::{FindingType, Findings},
};
use crate::chain::{
    Hash,
    item::{self, Item},
    kernel::{Anchor, SegmentStart},
    state::ChainState,
    tree::{Frontier, Subtree},
};

/// The line checker's result at the end of a log.
pub struct CheckedLines {
    pub chain_state: ChainState,
    pub findings: Findings,
    pub tally: Tally,
    /// Whether the chain state's tree and key are beyond doubt, so that a writer could honestly go
    /// on from them.
    pub has_valid_end: bool,
}

impl LineChecker {
    /// Starts at block 0 with an empty chain state, or at a segment's start with the chain state of
    /// that point.
    pub fn new(chain_state: ChainState, anchors: Vec<Anchor>) -> Self {
        let mut checker = Self {
            findings: Findings::default(),
            tree_before_last_leaf: Frontier::default(),
            last_leaf: LastLeaf::Sure,
            tree_lost_since: None,
            unusable: None,
            pending: None,
            file: FileState::default(),
            anchors: Anchors::new(anchors, chain_state.size()),
            tally: Tally { signed: chain_state.size(), ..Tally::default() },
            awaiting_signature: 0,
            completed: Vec::new(),
            chain_state,
        };
        checker.note_epoch_key();
        checker
    }

    /// Starts at a segment before which the kernel found nothing in doubt. Its chain state then
    /// knows only the chain and the keys.
    pub fn at_segment(start: SegmentStart, anchors: Vec<Anchor>) -> Self {
        let SegmentStart { identity, tree, last_hash, epoch_key } = start;
        Self::new(
            ChainState { identity, tree, last_hash, epoch_key, ..ChainState::default() },
            anchors,
        )
    }

    /// Stops before the log's end, at a point where it `is_valid`.
    pub fn into_findings(mut self) -> Findings {
        self.report_unusable(None);
        self.close_file();
        self.check_reached_anchors();
        self.findings
    }

    /// The state after the lines so far. It is reliable only while `is_valid` holds.
    pub fn chain_state(&self) -> &ChainState {
        &self.chain_state
    }

    /// What has been verified so far.
    #[cfg(feature = "kafka")]
    pub fn tally(&self) -> &Tally {
        &self.tally
    }

    /// The findings so far. `finish` may add more.
    #[cfg(feature = "kafka")]
    pub fn findings(&self) -> &Findings {
        &self.findings
    }

    /// The subtrees of `CACHED_HEIGHT` and more that were completed since the last call.
    pub fn take_completed(&mut self) -> Vec<(Subtree, Hash)> {
        std::mem::take(&mut self.completed)
    }

    /// Checks the next lines of the current file. Their signatures are checked in parallel first.
    pub fn feed(&mut self, mut items: Vec<Item>) {
        let identity_key =
            self.chain_state.identity.as_ref().map(|identity| identity.trust.identity_key.clone());
        item::check_signatures_ahead(&mut items, identity_key, self.chain_state.epoch_key.clone());
        for item in items {
            match item {
                Item::Entry(entry) => self.check_entry(entry),
                Item::Checkpoint(note) => self.check_checkpoint(&note),
                Item::Pruned(pruned) => self.check_pruned(&pruned),
                Item::Unusable(next) => match &mut self.unusable {
                    Some((run, _)) => run.absorb(next),
                    None => self.unusable = Some((next, self.findings.file.clone())),
                },
            }
        }
    }

    /// Ends the log, and reports what is missing or left unsigned at its end.
    pub fn finish(mut self) -> CheckedLines {
        let mut has_valid_end = self.is_valid();
        has_valid_end &= self.unusable.as_ref().is_none_or(|(run, _)| run.frame_fault.is_none());
        self.report_unusable(None);
        self.report_unsigned_control();
        self.close_file();
        has_valid_end &= self.check_remaining_anchors();
        if let Some(since) = self.tree_lost_since.filter(|since| *since < self.chain_state.size()) {
            let detail = "the damage before these entries keeps them from being checked \
                          against their signatures";
            self.findings.raise(
                FindingType::Unverifiable,
                (since, self.chain_state.size() - 1),
                detail,
                &self.chain_state.last_hash.0,
            );
        }
        CheckedLines {
            chain_state: self.chain_state,
            findings: self.findings,
            tally: self.tally,
            has_valid_end,
        }
    }
}
