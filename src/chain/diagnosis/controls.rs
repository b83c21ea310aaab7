//! Applies a control entry once it is known whether a checkpoint signs it.

use super::{
    FindingType::UnsignedControl,
    checker_state::{LineChecker, PendingControl},
};
use crate::chain::control::Control;

impl LineChecker {
    /// Reports the pending control entry, if there is one, as lacking its checkpoint.
    pub(super) fn report_unsigned_control(&mut self) {
        let Some(pending) = self.pending.take() else { return };
        if !pending.damaged {
            let block = pending.block;
            self.findings.raise(
                UnsignedControl,
                (block, block),
                "no checkpoint follows a control entry",
                &self.chain_state.last_hash.0,
            );
        }
        self.apply_control(pending, false);
    }

    /// Gives a control entry its effect. One that is not vouched for still moves keys and seals on,
    /// or every later line would be a finding too, and still places a hold. It permits nothing.
    pub(super) fn apply_control(&mut self, pending: PendingControl, signed: bool) {
        let PendingControl { block, control, damaged } = pending;
        if damaged {
            self.file.has_gap = true;
            self.chain_state.unread_controls.add(block, block);
        }
        let Some(control) = control else { return };
        let is_verified = signed && !damaged;
        match &control {
            Control::SegmentSealed(seal) => self.check_seal(block, seal, damaged),
            Control::KeyRotated { .. } if damaged => return,
            Control::KeyRotated { .. } => {}
            Control::DamageAcknowledged { .. } if self.tree_lost_since.is_some() => return,
            Control::HoldPlaced { .. } if !damaged => {}
            _ if !is_verified => return,
            _ => {}
        }
        self.chain_state.apply(block, &control);
        if matches!(control, Control::KeyRotated { .. }) {
            self.note_epoch_key();
        }
    }
}
