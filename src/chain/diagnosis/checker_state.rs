//! The state of the line checker, which each of its groups of rules reads and updates.

use std::collections::VecDeque;

use super::finding::Findings;
use crate::chain::{
    Hash, Ranges,
    control::Control,
    item::Unusable,
    kernel::{Anchor, AnchorSource},
    note::Checkpoint,
    state::ChainState,
    tree::{Frontier, Subtree},
};

/// Subtrees of at least this height are reported, for the cache that makes proofs quick.
pub const CACHED_HEIGHT: u32 = 8;

/// How sure the verifier is of the newest leaf. The next entry's `previousHash` resolves a doubt.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LastLeaf {
    Sure,
    /// The line's stated hash is in the tree, and this is the hash of its content.
    Doubtful(Hash),
    Unknown,
}

/// A control entry that waits for its checkpoint.
pub(super) struct PendingControl {
    pub block: u64,
    /// `None` if it is damaged, or has an action of a later release.
    pub control: Option<Control>,
    pub damaged: bool,
}

/// What is known of the segment file being read.
#[derive(Default)]
pub(super) struct FileState {
    /// The block that the file's name states.
    pub first: u64,
    pub has_lines: bool,
    pub sealed: bool,
    /// Whether the file before this one ended without a seal.
    pub follows_unsealed: bool,
    /// Whether entries were lost or damaged here, so that what they said is unknown.
    pub has_gap: bool,
    pub pruned: Ranges,
}

impl FileState {
    /// Whether no entry or pruned line of this file has been accepted yet.
    pub fn has_no_lines(&self) -> bool {
        !self.has_lines
    }
}

/// The folder's own anchors, which are compared with the tree as it reaches them.
pub(super) struct Anchors {
    /// Largest first, so that the next one due is at the end.
    pub waiting: Vec<Anchor>,
    /// The size of the folder's checkpoint.
    pub folder: Option<u64>,
    pub contradicted: bool,
}

impl Anchors {
    /// Keeps the anchors from inside the folder whose size is at least `start`.
    pub fn new(mut waiting: Vec<Anchor>, start: u64) -> Self {
        waiting.retain(|anchor| anchor.size >= start.max(1) && !anchor.is_outside());
        waiting.sort_unstable_by(|a, b| b.cmp(a));
        let folder = waiting
            .iter()
            .find(|anchor| anchor.source == AnchorSource::Folder)
            .map(|anchor| anchor.size);
        Self { waiting, folder, contradicted: false }
    }
}

/// Reads a log's lines in order, reports one finding for each fault, and resumes behind it. Call
/// `begin_file` and `feed` for each segment, then `finish`.
pub struct LineChecker {
    pub(super) chain_state: ChainState,
    pub(super) findings: Findings,
    pub(super) tree_before_last_leaf: Frontier,
    pub(super) last_leaf: LastLeaf,
    /// The block since which the tree's hashes have been unknown.
    pub(super) tree_lost_since: Option<u64>,
    pub(super) unusable: Option<(Unusable, String)>,
    pub(super) pending: Option<PendingControl>,
    pub(super) file: FileState,
    pub(super) anchors: Anchors,
    pub(super) tally: Tally,
    /// Valid entries since the last checkpoint that held.
    pub(super) awaiting_signature: u64,
    pub(super) completed: Vec<(Subtree, Hash)>,
}

/// How much of the log was verified, and by which checkpoint and keys.
#[derive(Debug, Default)]
pub struct Tally {
    pub verified: u64,
    /// The size of the newest well-signed checkpoint.
    pub signed: u64,
    /// The newest checkpoint that held in full.
    pub checkpoint: Option<Checkpoint>,
    /// The hex of the newest epoch keys.
    pub epoch_keys: VecDeque<String>,
}

impl LineChecker {
    /// Whether the chain state is beyond doubt at this point.
    pub fn is_valid(&self) -> bool {
        self.tree_lost_since.is_none()
            && self.last_leaf == LastLeaf::Sure
            && self.pending.is_none()
            && self.chain_state.identity.is_some()
            && self.chain_state.epoch_key.is_some()
    }

    /// Appends a subtree, and collects the large subtrees that it completes for the proof cache.
    #[inline]
    pub(super) fn push_subtree(&mut self, height: u32, hash: Hash) {
        let completed = &mut self.completed;
        let known = self.tree_lost_since.is_none();
        self.chain_state.tree.push(height, hash, |subtree, hash| {
            if subtree.height >= CACHED_HEIGHT && known {
                completed.push((subtree, *hash));
            }
        });
    }

    /// Appends a leaf, and keeps the tree before it so that `replace_last_leaf` can undo that.
    #[inline]
    pub(super) fn push_leaf(&mut self, hash: Hash, certainty: LastLeaf) {
        self.tree_before_last_leaf.clone_from(&self.chain_state.tree);
        self.push_subtree(0, hash);
        self.chain_state.last_hash = hash;
        self.last_leaf = certainty;
    }

    /// Corrects the newest leaf. It does nothing if the tree ends in a pruned line.
    pub(super) fn replace_last_leaf(&mut self, hash: Hash) {
        if self.tree_before_last_leaf.end() + 1 == self.chain_state.size() {
            self.chain_state.tree.clone_from(&self.tree_before_last_leaf);
            self.push_leaf(hash, LastLeaf::Sure);
        }
    }

    /// Adds the epoch key in force to the bounded list of recent keys.
    pub(super) fn note_epoch_key(&mut self) {
        // Enough for the published key to lag by days, which only a crash in mid-rotation lets it
        // do at all.
        const REMEMBERED: usize = 1000;
        if let Some(key) = &self.chain_state.epoch_key {
            self.tally.epoch_keys.push_back(key.hex());
        }
        if self.tally.epoch_keys.len() > REMEMBERED {
            self.tally.epoch_keys.pop_front();
        }
    }
}
