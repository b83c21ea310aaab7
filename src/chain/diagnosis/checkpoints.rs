//! The rules of signing: a checkpoint needs both keys and the right root, and a control entry needs
//! a checkpoint.

use super::{
    FindingType::*,
    checker_state::{LastLeaf, LineChecker, PendingControl},
};
use crate::chain::{
    Hash,
    control::Control,
    item::CheckedNote,
    note::{Checkpoint, Signed},
    tree::Frontier,
};

impl LineChecker {
    /// Checks a checkpoint's signatures, size and root, and applies the control entry before it.
    pub(super) fn check_checkpoint(&mut self, note: &CheckedNote) {
        let checkpoint = &note.checkpoint;
        let evidence = checkpoint.note.as_bytes();
        let by_identity = self.chain_state.identity.as_ref().map(|identity| {
            checkpoint.origin == identity.trust.origin
                && note.signed_by(&identity.trust.identity_key) == Signed::Good
        });
        if by_identity == Some(true) && checkpoint.size > self.chain_state.size() {
            self.skip_to(checkpoint.size);
        }
        self.report_unusable(None);
        let last = self.chain_state.size().saturating_sub(1);
        let covered = (self.tally.signed.min(last), last);
        let mut holds = false;
        if by_identity == Some(false) {
            self.findings.raise(
                BadSignature,
                covered,
                "a checkpoint is not signed by the log's identity key",
                evidence,
            );
        } else if checkpoint.size != self.chain_state.size() {
            let detail = "a checkpoint states another size than the number of entries before it";
            self.findings.raise(
                CheckpointMismatch,
                (checkpoint.size.min(last), last),
                detail,
                evidence,
            );
        } else if by_identity == Some(true) {
            // Both checks run, because each reports its own finding.
            let has_epoch_signature = self.check_epoch_signature(note, covered);
            let has_right_root = self.check_root(checkpoint, covered);
            holds = has_epoch_signature && has_right_root;
            self.tally.signed = checkpoint.size;
            if holds && self.tree_lost_since.is_none() && self.last_leaf != LastLeaf::Unknown {
                self.tally.verified += std::mem::take(&mut self.awaiting_signature);
                self.tally.checkpoint = Some(checkpoint.clone());
            }
        }
        if let Some(pending) = self.pending.take() {
            self.apply_control(pending, holds);
        }
    }

    fn check_epoch_signature(&mut self, note: &CheckedNote, covered: (u64, u64)) -> bool {
        if self.chain_state.epoch_key.as_ref().is_none_or(|key| note.signed_by(key) == Signed::Good)
        {
            return true;
        }
        if self.file.has_gap || self.tree_lost_since.is_some() {
            // A rotation may have gone with the lost entries. The next one names a key again.
            self.chain_state.epoch_key = None;
            return true;
        }
        let detail =
            "a checkpoint is not signed by the epoch key in force at the time; it was made later";
        self.findings.raise(BadSignature, covered, detail, note.checkpoint.note.as_bytes());
        self.awaiting_signature = 0;
        false
    }

    /// False if the root is wrong. While the tree is lost a root cannot be judged, and the loss is
    /// the finding.
    fn check_root(&mut self, checkpoint: &Checkpoint, covered: (u64, u64)) -> bool {
        if let LastLeaf::Doubtful(computed) = self.last_leaf
            && self.chain_state.tree.root() != checkpoint.root
        {
            let stated = self.chain_state.last_hash;
            self.replace_last_leaf(computed);
            if self.chain_state.tree.root() != checkpoint.root {
                self.replace_last_leaf(stated);
                self.last_leaf = LastLeaf::Unknown;
            }
        }
        if self.chain_state.tree.root() == checkpoint.root || self.resume_tree(checkpoint) {
            self.tree_lost_since = None;
            self.last_leaf = LastLeaf::Sure;
            return true;
        }
        if self.tree_lost_since.is_some() || self.last_leaf == LastLeaf::Unknown {
            return true;
        }
        let detail = "these entries are not the ones that were signed; one or more was changed \
                      and its hashes recomputed";
        self.findings.raise(CheckpointMismatch, covered, detail, &self.chain_state.last_hash.0);
        self.tree_lost_since = Some(checkpoint.size);
        self.awaiting_signature = 0;
        false
    }

    /// Takes the lost tree from a seal or an acknowledgement, if it leads to the signed root. That
    /// root then vouches for the entry itself, and the chain for every entry back to the damage.
    fn resume_tree(&mut self, checkpoint: &Checkpoint) -> bool {
        let Some(PendingControl { block, control: Some(control), damaged: false }) = &self.pending
        else {
            return false;
        };
        let roots: &[Hash] = match control {
            Control::SegmentSealed(seal) => &seal.tree,
            Control::DamageAcknowledged { tree, .. } => tree,
            _ => return false,
        };
        if self.tree_lost_since.is_none() {
            return false;
        }
        let Some(mut tree) = Frontier::with_roots(*block, roots.to_vec()) else { return false };
        tree.push(0, self.chain_state.last_hash, |_, _| ());
        let found = tree.root() == checkpoint.root;
        if found {
            self.chain_state.tree = tree;
        }
        found
    }
}
