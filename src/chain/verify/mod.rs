//! The verifier's rules. Lines go in, in the order of the files; findings come out.
//!
//! Invariants:
//! - One fault gives one finding. After it the verifier picks the chain up again, so that it hides no later fault.
//! - A control entry takes effect only when the checkpoint behind it holds.
//! - Memory does not grow with the number of entries.

mod anchors;
mod checkpoints;
mod entries;
mod finding;
mod item;
mod removals;
mod seals;

use std::collections::BTreeSet;

pub use anchors::{Anchor, AnchorSource};
pub use finding::{Finding, FindingType, Findings};
pub use item::{Item, Unusable, check_lines};
pub use removals::{RemovalRecord, are_removals_acknowledged};

use super::{
    Hash, Ranges,
    control::Control,
    ledger::Ledger,
    note::Checkpoint,
    tree::{Frontier, Subtree},
};
use crate::entry::Micros;

/// Subtrees of at least this height are reported, for the cache that makes proofs quick.
pub const CACHED_HEIGHT: u32 = 8;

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

pub struct Verifier {
    ledger: Ledger,
    now: Micros,
    findings: Findings,
    tree_before_last_leaf: Frontier,
    last_leaf: LastLeaf,
    /// The block since which the tree's hashes have been unknown.
    tree_lost_since: Option<u64>,
    unusable: Option<(Unusable, String)>,
    unconfirmed: Option<Unconfirmed>,
    file: seals::FileState,
    removals: removals::Removals,
    anchors: anchors::Anchors,
    tally: Tally,
    /// Sound entries since the last checkpoint that held.
    awaiting_signature: u64,
    completed: Vec<(Subtree, Hash)>,
}

#[derive(Debug, Default)]
pub struct Tally {
    pub verified: u64,
    pub erased: u64,
    pub pruned: u64,
    pub anchored: u64,
    /// The size of the newest well-signed checkpoint.
    pub signed: u64,
    /// The `receivedAt` of the last entry that it covers.
    pub signed_at: Micros,
    /// The newest checkpoint that held in full.
    pub checkpoint: Option<Checkpoint>,
    /// Events that a start found unsigned, and signed then.
    pub signed_late: Ranges,
    pub removals: Vec<RemovalRecord>,
    /// The hex of the newest epoch keys.
    pub epoch_keys: std::collections::VecDeque<String>,
}

pub struct Outcome {
    pub ledger: Ledger,
    pub findings: Findings,
    pub tally: Tally,
    /// Whether the ledger's tree and key are beyond doubt, so that a writer could honestly go on from them.
    pub ends_soundly: bool,
}

impl Verifier {
    /// Starts at block 0 with an empty ledger, or at a segment's start with the ledger of that point.
    pub fn new(ledger: Ledger, anchors: Vec<Anchor>, now: Micros) -> Self {
        let mut verifier = Self {
            now,
            findings: Findings::default(),
            tree_before_last_leaf: Frontier::default(),
            last_leaf: LastLeaf::Sure,
            tree_lost_since: None,
            unusable: None,
            unconfirmed: None,
            file: seals::FileState::default(),
            removals: removals::Removals::default(),
            anchors: anchors::Anchors::new(anchors, ledger.size()),
            tally: Tally { signed: ledger.size(), ..Tally::default() },
            awaiting_signature: 0,
            completed: Vec::new(),
            ledger,
        };
        verifier.note_epoch_key();
        verifier
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn tally(&self) -> &Tally {
        &self.tally
    }

    pub fn findings(&mut self) -> &mut Findings {
        &mut self.findings
    }

    /// Whether the ledger is beyond doubt at this point.
    pub fn is_sound(&self) -> bool {
        self.tree_lost_since.is_none()
            && self.last_leaf == LastLeaf::Sure
            && self.unconfirmed.is_none()
            && self.ledger.identity.is_some()
            && self.ledger.epoch_key.is_some()
    }

    /// The subtrees of `CACHED_HEIGHT` and more that were completed since the last call.
    pub fn take_completed(&mut self) -> Vec<(Subtree, Hash)> {
        std::mem::take(&mut self.completed)
    }

    pub fn feed(&mut self, mut items: Vec<Item>) {
        item::check_signatures_ahead(&mut items, &self.ledger);
        for item in items {
            match item {
                Item::Entry(entry) => self.judge_entry(entry),
                Item::Checkpoint(note) => self.judge_checkpoint(&note),
                Item::Pruned(pruned) => self.judge_pruned(&pruned),
                Item::Unusable(next) => match &mut self.unusable {
                    Some((run, _)) => run.absorb(next),
                    None => self.unusable = Some((next, self.findings.file.clone())),
                },
            }
        }
    }

    pub fn finish(mut self) -> Outcome {
        let mut ends_soundly = self.is_sound();
        ends_soundly &= self.unusable.as_ref().is_none_or(|(run, _)| run.frame_fault.is_none());
        self.report_unusable(None);
        self.report_unconfirmed();
        self.close_file();
        ends_soundly &= self.judge_remaining_anchors();
        if self.anchors.reach_further() {
            self.removals.note_loss(self.ledger.size(), self.ledger.size());
        }
        self.judge_removals();
        if let Some(since) = self.tree_lost_since.filter(|since| *since < self.ledger.size()) {
            let detail = "the damage before these entries keeps them from being checked against their signatures";
            self.findings.raise(
                FindingType::Unverifiable,
                (since, self.ledger.size() - 1),
                detail,
                &self.ledger.last_hash.0,
            );
        }
        Outcome { ledger: self.ledger, findings: self.findings, tally: self.tally, ends_soundly }
    }

    #[inline]
    fn push_subtree(&mut self, height: u32, hash: Hash) {
        let (completed, known) = (&mut self.completed, self.tree_lost_since.is_none());
        self.ledger.tree.push(height, hash, |subtree, hash| {
            if subtree.height >= CACHED_HEIGHT && known {
                completed.push((subtree, *hash));
            }
        });
    }

    #[inline]
    fn push_leaf(&mut self, hash: Hash, certainty: LastLeaf) {
        self.tree_before_last_leaf.clone_from(&self.ledger.tree);
        self.push_subtree(0, hash);
        (self.ledger.last_hash, self.last_leaf) = (hash, certainty);
    }

    fn replace_last_leaf(&mut self, hash: Hash) {
        if self.tree_before_last_leaf.end() + 1 == self.ledger.size() {
            self.ledger.tree.clone_from(&self.tree_before_last_leaf);
            self.push_leaf(hash, LastLeaf::Sure);
        }
    }

    fn note_epoch_key(&mut self) {
        // Enough for the published key to lag by days, which only a crash in mid-rotation lets it do at all.
        const REMEMBERED: usize = 1000;
        self.tally.epoch_keys.extend(self.ledger.epoch_key.as_ref().map(|key| key.hex()));
        if self.tally.epoch_keys.len() > REMEMBERED {
            self.tally.epoch_keys.pop_front();
        }
    }
}

/// Marks the findings that an operator has accepted.
pub fn mark_acknowledged(findings: &mut [Finding], accepted: &BTreeSet<Hash>) {
    findings.iter_mut().for_each(|finding| finding.acknowledged = accepted.contains(&finding.fingerprint));
}
