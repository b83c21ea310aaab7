//! Anchors: sizes and roots that the log must have had.

use std::sync::Arc;

use crate::chain::{Hash, Ranges};

/// Where an anchor was kept. Only an outside one is beyond the reach of root on the collector.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum AnchorSource {
    /// The data folder's copy of the newest checkpoint.
    Folder,
    /// What the successor's block 0 says of this log.
    Successor,
    /// A SIEM export, a witness or a backup, by name.
    Outside(Arc<str>),
}

/// A size and root whose signature the caller has checked.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Anchor {
    pub size: u64,
    pub root: Hash,
    pub source: AnchorSource,
}

impl Anchor {
    /// Whether the anchor was kept outside the data folder.
    pub fn is_outside(&self) -> bool {
        matches!(self.source, AnchorSource::Outside(_))
    }
}

/// The result of comparing an anchor with the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum AnchorStanding {
    Matched,
    /// Refuted: the log has another root at its size.
    Contradicted,
    /// Refuted: the log ends before its size.
    Unreached,
    /// Unchecked: entries before it are lost, so the root at its size cannot be computed.
    BehindLoss,
    /// Unchecked: its size lies inside a pruned subtree.
    Pruned,
    /// The same, but harmless: the pruning is lawful, the line of keys is whole there, and a later
    /// anchor matches.
    Superseded,
}

/// An anchor with its standing, and whether an operator has acknowledged that.
#[derive(Clone, Debug)]
pub struct JudgedAnchor {
    pub anchor: Anchor,
    pub standing: AnchorStanding,
    /// The size of the last outside anchor that matched before it. Whatever it objects to lies from
    /// this block on.
    pub from: u64,
    pub fingerprint: Hash,
    pub is_acknowledged: bool,
}

impl JudgedAnchor {
    /// Whether it is refuted, or unchecked and not harmless.
    pub fn objects(&self) -> bool {
        !matches!(self.standing, AnchorStanding::Matched | AnchorStanding::Superseded)
    }

    /// Whether the log is shown to disagree with the anchor, as opposed to leaving it unchecked.
    pub fn is_refuted(&self) -> bool {
        matches!(self.standing, AnchorStanding::Contradicted | AnchorStanding::Unreached)
    }

    /// The blocks that it puts in doubt. A log that refutes an outside anchor may have been given
    /// smaller ones by root.
    pub fn disputed(&self) -> Ranges {
        let (from, to) = self.blocks();
        Ranges::span(if self.is_refuted() && self.anchor.is_outside() { 0 } else { from }, to)
    }

    /// The first and last block that it concerns.
    pub fn blocks(&self) -> (u64, u64) {
        let last = self.anchor.size.saturating_sub(1);
        (self.from.min(last), last)
    }
}
