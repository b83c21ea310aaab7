//! Whether the log reaches and agrees with the folder's own checkpoint, and with what its successor
//! says of it.

use super::{
    Finding, FindingType,
    checker_state::{LastLeaf, LineChecker},
};
use crate::chain::kernel::{Anchor, AnchorSource};

fn file_of(anchor: &Anchor) -> &'static str {
    if anchor.source == AnchorSource::Folder { "checkpoint" } else { "segments" }
}

impl LineChecker {
    /// Checks the anchors that the tree has reached. Called before it grows.
    #[inline]
    pub(super) fn check_reached_anchors(&mut self) {
        let size = self.chain_state.size();
        while let Some(anchor) = self.anchors.waiting.pop_if(|anchor| anchor.size <= size) {
            let is_tree_known = self.tree_lost_since.is_none() && self.last_leaf == LastLeaf::Sure;
            if is_tree_known && anchor.size == size && anchor.root != self.chain_state.tree.root() {
                self.anchors.contradicted = true;
                let detail = format!(
                    "the checkpoint of {size} entries kept here has another root: the log was \
                     rewritten"
                );
                let evidence = self.chain_state.last_hash.0;
                let blocks = (0, size - 1);
                self.findings.add(Finding::new(
                    FindingType::AnchorMismatch,
                    blocks,
                    file_of(&anchor),
                    detail,
                    &evidence,
                ));
            }
        }
    }

    /// Whether the log reaches every anchor and agrees with it.
    pub(super) fn check_remaining_anchors(&mut self) -> bool {
        self.check_reached_anchors();
        let size = self.chain_state.size();
        let evidence = self.chain_state.last_hash.0;
        if let Some(largest) = self.anchors.waiting.first() {
            let signed = largest.size;
            let detail = format!(
                "{signed} entries were signed, but the log ends after {size}: it was cut or \
                 rolled back"
            );
            let blocks = (size, signed - 1);
            self.findings.add(Finding::new(
                FindingType::TailMissing,
                blocks,
                file_of(largest),
                detail,
                &evidence,
            ));
            return false;
        }
        if let Some(folder) =
            self.anchors.folder.filter(|folder| *folder > self.tally.signed && self.is_valid())
        {
            let detail = "the folder's newest checkpoint is missing from the log";
            let blocks = (self.tally.signed, folder - 1);
            self.findings.add(Finding::new(
                FindingType::TailMissing,
                blocks,
                "checkpoint",
                detail,
                &evidence,
            ));
            return false;
        }
        !self.anchors.contradicted
    }
}
