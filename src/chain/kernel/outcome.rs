//! Whether a log passes. The verdict and the exit code come from here and from nowhere else.

use super::{
    anchor::{AnchorStanding, JudgedAnchor},
    fault::{Fault, FaultKind},
    standing::{Cause, LogProof, Unproven},
};
use crate::chain::Ranges;

/// The verdict on a log or a part of it. The variants go from best to worst, so the outcome of
/// several things is their maximum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    Intact,
    /// Something is wrong, and an operator has accepted exactly that.
    Acknowledged,
    /// Nothing is shown to be wrong, and something could not be shown to be right.
    Unconfirmed,
    #[default]
    Failed,
}

impl Outcome {
    /// Whether verification succeeds: the log is intact, or all its damage is acknowledged.
    pub fn passes(self) -> bool {
        self <= Self::Acknowledged
    }
}

/// The part of one log that an auditor asks about.
#[derive(Clone, Debug)]
pub struct Window {
    pub blocks: Ranges,
    /// Whether the blocks were chosen by their times. Root can forge those, so then every anchor
    /// counts.
    pub is_by_time: bool,
    /// Whether it ends before the present, so that it cannot honestly include an unsigned tail.
    pub is_closed: bool,
}

/// How much an acknowledgement may excuse.
#[derive(Clone, Debug)]
pub enum Demand {
    /// Acknowledged damage passes.
    Ordinary,
    /// No acknowledgement excuses anything, except a break that lost nothing, and what lies outside
    /// the window.
    Strict(Option<Window>),
}

impl Demand {
    /// Whether damage in these blocks matters. What concerns no block in particular always does.
    fn concerns(&self, blocks: &Ranges) -> bool {
        match self {
            Self::Strict(Some(window)) => blocks.is_empty() || blocks.overlaps(&window.blocks),
            _ => true,
        }
    }

    fn is_by_time(&self) -> bool {
        matches!(self, Self::Strict(Some(window)) if window.is_by_time)
    }

    /// Whether acknowledged damage in these blocks passes. Damage that nobody has acknowledged
    /// never does.
    fn excuses(&self, blocks: &Ranges) -> bool {
        matches!(self, Self::Ordinary) || !self.concerns(blocks)
    }

    /// What these unproven blocks do to the verdict. The result is never `Intact`.
    pub fn outcome_of_blocks(&self, unproven: &Unproven) -> Outcome {
        if unproven.is_acknowledged && self.excuses(&unproven.blocks) {
            return Outcome::Acknowledged;
        }
        if unproven.cause == Cause::RemovedAheadOfClock {
            Outcome::Unconfirmed
        } else {
            Outcome::Failed
        }
    }

    /// What this anchor does to the verdict. One that does not object gives `Intact`.
    pub fn outcome_of_anchor(&self, anchor: &JudgedAnchor) -> Outcome {
        if !anchor.objects() {
            return Outcome::Intact;
        }
        let always_counts = anchor.anchor.is_outside() && self.is_by_time();
        if anchor.is_acknowledged && !always_counts && self.excuses(&anchor.disputed()) {
            return Outcome::Acknowledged;
        }
        let is_only_pruned =
            anchor.standing == AnchorStanding::Pruned && anchor.anchor.is_outside();
        if is_only_pruned { Outcome::Unconfirmed } else { Outcome::Failed }
    }

    /// What this fault does to the verdict. `is_retired` says that its log has a successor.
    pub fn outcome_of_fault(&self, fault: &Fault, is_retired: bool) -> Outcome {
        let is_ordinary = matches!(self, Self::Ordinary);
        // The copy is sound precisely because these were kept out of it, but it may not be the
        // whole log.
        if is_ordinary && matches!(fault.kind, FaultKind::Unconnected | FaultKind::MirrorAlarm) {
            return Outcome::Intact;
        }
        let is_excused = match fault.kind {
            FaultKind::Break => true,
            // These two are part of a break.
            FaultKind::KeysMissing | FaultKind::HeadMissing if is_retired => true,
            // These can change what is shown, or what may be removed, far from their own blocks.
            FaultKind::DoctoredIndex | FaultKind::HiddenControl => is_ordinary,
            FaultKind::OutOfOrder if self.is_by_time() => false,
            _ => self.excuses(&fault.blocks),
        };
        if fault.is_acknowledged && is_excused { Outcome::Acknowledged } else { Outcome::Failed }
    }
}

impl LogProof {
    /// The log's verdict, which is the worst outcome among its blocks, anchors and faults.
    pub fn outcome(&self, demand: &Demand) -> Outcome {
        let blocks = self.unproven.iter().map(|unproven| demand.outcome_of_blocks(unproven));
        let anchors = self.anchors.iter().map(|anchor| demand.outcome_of_anchor(anchor));
        let faults =
            self.faults.iter().map(|fault| demand.outcome_of_fault(fault, self.is_retired));
        let is_in_doubt = !self.cut_off_from_anchors(demand).is_empty()
            || !self.unsigned_in_window(demand).is_empty();
        let least = if is_in_doubt { Outcome::Unconfirmed } else { Outcome::Intact };
        blocks.chain(anchors).chain(faults).fold(least, Outcome::max)
    }

    /// The unsigned blocks that an auditor has asked for. Anybody could have added them.
    pub fn unsigned_in_window(&self, demand: &Demand) -> Ranges {
        match demand {
            Demand::Strict(Some(window)) if window.is_closed => {
                window.blocks.shared_with(&self.unsigned)
            }
            _ => Ranges::default(),
        }
    }

    /// The blocks of a window that a loss separates from the anchors behind them. Root could have
    /// made that loss in order to change them, so an auditor needs an anchor from before it.
    pub fn cut_off_from_anchors(&self, demand: &Demand) -> Ranges {
        let (Demand::Strict(Some(window)), Some((_, last))) = (demand, self.log.anchored.bounds())
        else {
            return Ranges::default();
        };
        window.blocks.below(last).without(&self.log.anchored)
    }
}
