//! Diagnosis: says in which block a fault lies, and whether damage or tampering explains it. It
//! changes no verdict.
//!
//! `LineChecker` names one finding for one fault in the lines, and picks the chain up again behind
//! it. To do so it forgives, which is why nothing is proven by its silence. The writer and the
//! mirror also use it to find where a log ends. `explain` words the kernel's results with those
//! findings.

mod anchors;
mod checkpoints;
mod entries;
mod explain;
mod finding;
pub mod first_release;
mod seals;
mod wording;

pub use explain::explain;
pub use finding::{Finding, FindingType, Findings, MAX_LISTED};

use super::{
    Hash,
    control::Control,
    item::{self, Item, Unusable},
    kernel::{Anchor, SegmentStart},
    note::Checkpoint,
    state::ChainState,
    tree::{Frontier, Subtree},
};

/// Subtrees of at least this height are reported, for the cache that makes proofs quick.
pub const CACHED_HEIGHT: u32 = 8;

/// What the line checker found in one log.
#[derive(Clone, Default)]
pub struct Diagnosed {
    /// The first block and the name of each of the log's segments.
    pub files: Vec<(u64, String)>,
    pub findings: Vec<Finding>,
}

/// How sure the verifier is of the newest leaf. The next entry's `previousHash` settles a doubt.
#[derive(Clone, Copy, PartialEq)]
enum LastLeaf {
    Sure,
    /// The line's stated hash is in the tree, and this is the hash of its content.
    Doubtful(Hash),
    Unknown,
}

/// A control entry that waits for its checkpoint.
struct Unconfirmed {
    block: u64,
    /// `None` if it is damaged, or has an action of a later release.
    control: Option<Control>,
    damaged: bool,
}

pub struct LineChecker {
    chain_state: ChainState,
    findings: Findings,
    tree_before_last_leaf: Frontier,
    last_leaf: LastLeaf,
    /// The block since which the tree's hashes have been unknown.
    tree_lost_since: Option<u64>,
    unusable: Option<(Unusable, String)>,
    unconfirmed: Option<Unconfirmed>,
    file: seals::FileState,
    anchors: anchors::Anchors,
    tally: Tally,
    /// Sound entries since the last checkpoint that held.
    awaiting_signature: u64,
    completed: Vec<(Subtree, Hash)>,
}

#[derive(Debug, Default)]
pub struct Tally {
    pub verified: u64,
    /// The size of the newest well-signed checkpoint.
    pub signed: u64,
    /// The newest checkpoint that held in full.
    pub checkpoint: Option<Checkpoint>,
    /// The hex of the newest epoch keys.
    pub epoch_keys: std::collections::VecDeque<String>,
}

pub struct CheckedLines {
    pub chain_state: ChainState,
    pub findings: Findings,
    pub tally: Tally,
    /// Whether the ledger's tree and key are beyond doubt, so that a writer could honestly go on
    /// from them.
    pub ends_soundly: bool,
}

impl LineChecker {
    /// Starts at block 0 with an empty ledger, or at a segment's start with the ledger of that
    /// point.
    pub fn new(chain_state: ChainState, anchors: Vec<Anchor>) -> Self {
        let mut verifier = Self {
            findings: Findings::default(),
            tree_before_last_leaf: Frontier::default(),
            last_leaf: LastLeaf::Sure,
            tree_lost_since: None,
            unusable: None,
            unconfirmed: None,
            file: seals::FileState::default(),
            anchors: anchors::Anchors::new(anchors, chain_state.size()),
            tally: Tally { signed: chain_state.size(), ..Tally::default() },
            awaiting_signature: 0,
            completed: Vec::new(),
            chain_state,
        };
        verifier.note_epoch_key();
        verifier
    }

    /// Starts at a segment before which the kernel found nothing in doubt. Its ledger then knows
    /// only the chain and the keys.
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
        self.judge_anchors();
        self.findings
    }

    pub fn chain_state(&self) -> &ChainState {
        &self.chain_state
    }

    #[cfg(feature = "kafka")]
    pub fn tally(&self) -> &Tally {
        &self.tally
    }

    #[cfg(feature = "kafka")]
    pub fn findings(&self) -> &Findings {
        &self.findings
    }

    /// Whether the ledger is beyond doubt at this point.
    pub fn is_valid(&self) -> bool {
        self.tree_lost_since.is_none()
            && self.last_leaf == LastLeaf::Sure
            && self.unconfirmed.is_none()
            && self.chain_state.identity.is_some()
            && self.chain_state.epoch_key.is_some()
    }

    /// The subtrees of `CACHED_HEIGHT` and more that were completed since the last call.
    pub fn take_completed(&mut self) -> Vec<(Subtree, Hash)> {
        std::mem::take(&mut self.completed)
    }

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

    pub fn finish(mut self) -> CheckedLines {
        let mut ends_soundly = self.is_valid();
        ends_soundly &= self.unusable.as_ref().is_none_or(|(run, _)| run.frame_fault.is_none());
        self.report_unusable(None);
        self.report_unconfirmed();
        self.close_file();
        ends_soundly &= self.check_remaining_anchors();
        if let Some(since) = self.tree_lost_since.filter(|since| *since < self.chain_state.size()) {
            let detail = "the damage before these entries keeps them from being checked against their \
                 signatures";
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
            ends_soundly,
        }
    }

    #[inline]
    fn push_subtree(&mut self, height: u32, hash: Hash) {
        let completed = &mut self.completed;
        let known = self.tree_lost_since.is_none();
        self.chain_state.tree.push(height, hash, |subtree, hash| {
            if subtree.height >= CACHED_HEIGHT && known {
                completed.push((subtree, *hash));
            }
        });
    }

    #[inline]
    fn push_leaf(&mut self, hash: Hash, certainty: LastLeaf) {
        self.tree_before_last_leaf.clone_from(&self.chain_state.tree);
        self.push_subtree(0, hash);
        self.chain_state.last_hash = hash;
        self.last_leaf = certainty;
    }

    fn replace_last_leaf(&mut self, hash: Hash) {
        if self.tree_before_last_leaf.end() + 1 == self.chain_state.size() {
            self.chain_state.tree.clone_from(&self.tree_before_last_leaf);
            self.push_leaf(hash, LastLeaf::Sure);
        }
    }

    fn note_epoch_key(&mut self) {
        // Enough for the published key to lag by days, which only a crash in mid-rotation lets it
        // do at all.
        const REMEMBERED: usize = 1000;
        self.tally.epoch_keys.extend(self.chain_state.epoch_key.as_ref().map(|key| key.hex()));
        if self.tally.epoch_keys.len() > REMEMBERED {
            self.tally.epoch_keys.pop_front();
        }
    }
}
