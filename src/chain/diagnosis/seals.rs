//! The rules of segments: a file is named for its first block, and its seal describes it and ends
//! it.

use super::{
    FindingType::*,
    checker_state::{FileState, LineChecker},
};
use crate::chain::{Ranges, control::Seal, state::OpenSegment};

impl LineChecker {
    /// Announces the file that the next lines come from.
    pub fn begin_file(&mut self, first: u64, name: &str) {
        self.close_file();
        let follows_unsealed = self.file.has_lines && !self.file.sealed && !self.file.has_gap;
        self.file = FileState { first, follows_unsealed, ..FileState::default() };
        self.findings.file = name.into();
    }

    /// Reports the blocks that are missing before a file without lines.
    pub(super) fn close_file(&mut self) {
        let file = &self.file;
        let size = self.chain_state.size();
        // A crash can leave the next segment empty. An empty file of a later name shows that
        // entries once existed.
        if !file.has_lines && file.first > size && self.unusable.is_none() {
            self.findings.raise(
                SegmentMissing,
                (size, file.first - 1),
                "no segment before this one holds these entries",
                &[],
            );
        }
    }

    /// Reports a block that follows a seal, or that begins a misnamed file or follows an unsealed
    /// one.
    #[inline]
    pub(super) fn check_place_in_file(&mut self, block: u64) {
        let fault = if self.file.sealed {
            self.file.sealed = false;
            "entries follow the segment's seal"
        } else if self.file.has_lines {
            return;
        } else {
            self.file.has_lines = true;
            self.chain_state.open = OpenSegment { from: self.file.first, ..OpenSegment::default() };
            if self.file.has_gap {
                return;
            }
            if self.file.first != block {
                "the segment's name is not its first block"
            } else if self.file.follows_unsealed {
                "the segment before this one has no seal"
            } else {
                return;
            }
        };
        self.findings.raise(SealMismatch, (block, block), fault, &[]);
    }

    /// Marks the file as sealed and, unless the seal is damaged, compares it with the file's lines.
    pub(super) fn check_seal(&mut self, block: u64, seal: &Seal, damaged: bool) {
        self.file.sealed = true;
        if damaged {
            return;
        }
        let open = &self.chain_state.open;
        let others = |blocks: &[u64]| {
            blocks.iter().copied().filter(|other| *other != block).collect::<Ranges>()
        };
        let listed = others(&seal.controls);
        let seen = others(&open.controls);
        let (earliest, latest) = open.received.unwrap_or((seal.earliest, seal.latest));
        let own_time = self.chain_state.last_received;
        let fault = if (seal.from, seal.to) != (self.file.first, block) {
            Some("the seal states other blocks than its segment holds")
        } else if (earliest < seal.earliest && earliest != own_time)
            || (latest > seal.latest && latest != own_time)
        {
            Some("the seal states other times than its entries have")
        } else if !seen.without(&listed).is_empty() {
            Some("the seal leaves out a control entry of its segment")
        } else {
            None
        };
        if let Some(fault) = fault {
            self.findings.raise(
                SealMismatch,
                (self.file.first.min(block), block),
                fault,
                &self.chain_state.last_hash.0,
            );
        }
        for run in listed.shared_with(&self.file.pruned).pairs() {
            self.findings.raise(UnlawfulPruning, *run, "a pruned line covers a control entry", &[]);
        }
    }
}
