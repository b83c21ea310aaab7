//! The Merkle tree of one log as far as its lines give it, and which blocks its root stands for.
//!
//! A block counts only if the hash computed from its own line leads to a root that somebody vouches
//! for. So a guess at a missing leaf is always safe: a wrong one gives a root that nobody signed.

use super::anchor::{Anchor, AnchorStanding};
use crate::chain::{
    Hash, Ranges,
    line::Pruned,
    tree::{self, Frontier},
};

/// Blocks next to a loss that no root may ever stand for. An acknowledgement pins their hashes.
#[derive(Clone, Debug)]
pub struct Run {
    pub from: u64,
    pub to: u64,
    /// A digest of their leaves, which erasure, pruning and repacking do not change.
    pub digest: Hash,
}

/// The newest leaf. It stays out of the tree until the next line, whose `previousHash` may correct
/// it.
#[derive(Clone, Copy)]
enum Tip {
    InTree,
    Known(Hash),
    Missing,
}

/// Builds the tree leaf by leaf, and gives each anchor its standing as the tree reaches it.
#[derive(Clone)]
pub(super) struct Leaves {
    /// It starts at block 0, or after a loss at the first block behind it.
    tree: Frontier,
    tip: Tip,
    /// The root of a tree that starts at block 0 stands for the blocks from this one on.
    covers_from: u64,
    /// Each block from this one on is an entry that the next one's `previousHash` names.
    linked_from: u64,
    /// Blocks below this one are confirmed by a checkpoint, lost, or in `runs`.
    resolved_below: u64,
    /// Largest first, so that the next one due is at the end.
    waiting: Vec<Anchor>,
    pub anchors: Vec<(Anchor, AnchorStanding)>,
    /// The blocks that a matched outside anchor stands for.
    pub anchored: Ranges,
    pub runs: Vec<Run>,
}

impl Leaves {
    /// Starts an empty tree. Anchors of size 0 and duplicates are dropped.
    pub fn new(mut anchors: Vec<Anchor>) -> Self {
        anchors.retain(|anchor| anchor.size > 0);
        anchors.sort_unstable_by(|a, b| b.cmp(a));
        anchors.dedup();
        Self {
            tree: Frontier::default(),
            tip: Tip::InTree,
            covers_from: 0,
            linked_from: 0,
            resolved_below: 0,
            waiting: anchors,
            anchors: Vec::new(),
            anchored: Ranges::default(),
            runs: Vec::new(),
        }
    }

    /// The number of blocks so far.
    #[inline]
    pub fn size(&self) -> u64 {
        self.tree.end() + u64::from(!matches!(self.tip, Tip::InTree))
    }

    /// The whole tree, if a checkpoint has confirmed it as it stands.
    pub fn confirmed_tree(&self) -> Option<&Frontier> {
        (self.tree.start() == 0
            && self.resolved_below == self.size()
            && matches!(self.tip, Tip::InTree))
        .then_some(&self.tree)
    }

    /// Appends an entry's hash.
    #[inline]
    pub fn push(&mut self, hash: Hash) {
        self.commit_tip();
        self.tip = Tip::Known(hash);
    }

    /// Replaces the newest leaf with the next entry's `previousHash`. Returns false if that leaf is
    /// in the tree already.
    pub fn replace_tip(&mut self, hash: Hash) -> bool {
        self.unlink();
        if matches!(self.tip, Tip::InTree) {
            return false;
        }
        self.tip = Tip::Known(hash);
        true
    }

    /// Notes that no later entry's hash stands for the blocks so far.
    pub fn unlink(&mut self) {
        self.linked_from = self.size();
    }

    /// Appends the subtree roots that a pruned line gives in place of its entries.
    pub fn push_pruned(&mut self, pruned: &Pruned) {
        self.commit_tip();
        for (subtree, hash) in pruned.cover().zip(&pruned.subtrees) {
            self.tree.push(subtree.height, *hash, |_, _| ());
            self.check_reached_anchors();
        }
        // Nothing ties a pruned line's `lastHash` to its subtrees.
        self.unlink();
    }

    /// Passes over blocks that have no line, up to `size`. The next entry names a single missing
    /// leaf; more lose the tree.
    pub fn skip_to(&mut self, size: u64) {
        self.commit_tip();
        if size == self.size() + 1 {
            self.tip = Tip::Missing;
        } else {
            self.restart_at(size);
        }
        self.unlink();
    }

    /// The root of all blocks so far, or `None` while a loss keeps it from being computed.
    pub fn root(&self) -> Option<Hash> {
        match self.tip {
            _ if self.tree.start() > 0 => None,
            Tip::InTree => Some(self.tree.root()),
            Tip::Known(hash) => Some(tree::fold(&[self.tree.roots(), &[hash]].concat())),
            Tip::Missing => None,
        }
    }

    /// The tree that results if `roots` are those of all blocks before the newest entry.
    pub fn tree_from(&self, roots: &[Hash]) -> Option<Frontier> {
        let Tip::Known(hash) = self.tip else { return None };
        let mut tree = Frontier::with_roots(self.tree.end(), roots.to_vec())?;
        tree.push(0, hash, |_, _| ());
        Some(tree)
    }

    /// Goes on with a tree from `tree_from`. Its root stands for the newest entry, and that for the
    /// entries linked to it.
    pub fn resume(&mut self, tree: Frontier) {
        if let Tip::Known(hash) = std::mem::replace(&mut self.tip, Tip::InTree) {
            self.tree.push(0, hash, |_, _| ());
        }
        self.end_run();
        self.tree = tree;
        self.covers_from = self.linked_from;
        self.check_reached_anchors();
    }

    /// Notes that `root` is the one that a checkpoint states, and returns the blocks that it stands
    /// for.
    pub fn confirm(&mut self) -> Ranges {
        self.commit_tip();
        self.resolved_below = self.size();
        Ranges::between(self.covers_from, self.size())
    }

    /// Ends the log, whose checkpoints claim `claimed` blocks. Anchors that it has not reached are
    /// refuted.
    pub fn finish(&mut self, claimed: u64) {
        self.commit_tip();
        if self.resolved_below < claimed {
            self.end_run();
        }
        let unreached =
            self.waiting.drain(..).rev().map(|anchor| (anchor, AnchorStanding::Unreached));
        self.anchors.extend(unreached);
    }

    #[inline]
    fn commit_tip(&mut self) {
        match std::mem::replace(&mut self.tip, Tip::InTree) {
            Tip::InTree => {}
            Tip::Known(hash) => {
                self.tree.push(0, hash, |_, _| ());
                self.check_reached_anchors();
            }
            Tip::Missing => self.restart_at(self.tree.end() + 1),
        }
    }

    fn restart_at(&mut self, size: u64) {
        self.end_run();
        self.tree = Frontier::starting_at(size);
        self.resolved_below = size;
        self.check_reached_anchors();
    }

    fn end_run(&mut self) {
        if self.resolved_below < self.tree.end() {
            self.runs.push(Run {
                from: self.resolved_below,
                to: self.tree.end() - 1,
                digest: self.tree.root(),
            });
            self.resolved_below = self.tree.end();
        }
    }

    /// Gives each anchor that the tree has reached its standing.
    #[inline]
    fn check_reached_anchors(&mut self) {
        let size = self.tree.end();
        while let Some(anchor) = self.waiting.pop_if(|anchor| anchor.size <= size) {
            let standing = if self.tree.start() > 0 {
                AnchorStanding::BehindLoss
            } else if anchor.size < size {
                AnchorStanding::Pruned
            } else if anchor.root == self.tree.root() {
                AnchorStanding::Matched
            } else {
                AnchorStanding::Contradicted
            };
            if standing == AnchorStanding::Matched && anchor.is_outside() {
                self.anchored.add_all(&Ranges::between(self.covers_from, size));
            }
            self.anchors.push((anchor, standing));
        }
    }
}
