//! The rules of the chain: each line has its own hash, its number, and its link to the one before.

use super::{
    Finding,
    FindingType::{self, *},
    checker_state::{LastLeaf, LineChecker, PendingControl},
};
use crate::{
    chain::{
        Hash,
        control::{Control, ControlLink},
        item::CheckedEntry,
        line::Pruned,
        tree::Frontier,
    },
    entry::Kind,
};

impl LineChecker {
    /// Checks an entry's hash, number and link, and appends it to the tree unless it is out of
    /// order.
    pub(super) fn check_entry(&mut self, entry: CheckedEntry) {
        let expected = self.chain_state.size();
        let is_valid = entry.is_valid();
        let hashes = entry.hashes;
        // A wrong line that links to the last one is the next entry, whatever number it now states.
        let block = if !is_valid && hashes.previous == self.chain_state.last_hash {
            expected
        } else {
            entry.block
        };
        if block < expected || (block > expected && !is_valid && self.unusable.is_none()) {
            let detail = "a line repeats, was inserted, or stands out of order";
            let place = block.min(expected);
            self.findings.raise(OutOfOrder, (place, place), detail, &hashes.computed.0);
            self.findings.compromise(place, place);
            return;
        }
        self.advance_to(block);
        self.check_link(block, hashes.previous, is_valid);
        self.check_reached_anchors();
        self.push_leaf(
            hashes.stated,
            if is_valid { LastLeaf::Sure } else { LastLeaf::Doubtful(hashes.computed) },
        );
        if is_valid {
            self.awaiting_signature += 1;
            self.chain_state.count_entry(block, entry.kind, entry.received_at);
        } else {
            let evidence = [hashes.stated.0, hashes.computed.0].concat();
            self.findings.raise(
                EntryModified,
                (block, block),
                "the content does not have the hash that the line states",
                &evidence,
            );
            self.findings.compromise(block, block);
        }
        if entry.erased && entry.kind == Kind::Control {
            self.findings.compromise(block, block);
            self.findings.raise(UnlawfulErasure, (block, block), "a control entry was erased", &[]);
        }
        if entry.kind == Kind::Control || block == 0 {
            self.await_checkpoint(block, entry);
        }
    }

    fn await_checkpoint(&mut self, block: u64, entry: CheckedEntry) {
        let is_valid = entry.is_valid();
        let mut control = None;
        let mut link = ControlLink::default();
        let mut fault = None;
        match entry.control.map(|parsed| *parsed) {
            Some(Ok(body)) => {
                control = body.control;
                link = body.link;
            }
            Some(Err(cause)) => {
                fault = Some(format!("the control entry's members are wrong: {cause}"));
            }
            None => {}
        }
        // A changed line that only claims to be a control entry has none of its members.
        if is_valid || control.is_some() {
            self.chain_state.count_control(block, link);
        }
        match (&control, block) {
            (Some(genesis @ Control::LogCreated(_)), 0) => {
                self.chain_state.begin(genesis, entry.hashes.stated);
                self.note_epoch_key();
            }
            (Some(Control::LogCreated(_)), _) => {
                fault = Some("only block 0 may be log_created".into())
            }
            (_, 0) => fault = fault.or(Some("block 0 is not log_created".into())),
            _ => {}
        }
        if is_valid && let Some(detail) = &fault {
            self.findings.raise(InvalidControl, (block, block), detail, &entry.hashes.stated.0);
            self.findings.compromise(block, block);
        }
        self.pending = Some(PendingControl {
            block,
            control,
            damaged: !is_valid || entry.erased || fault.is_some(),
        });
    }

    /// A valid entry's `previousHash` is trusted, which repairs the tree after a single wrong or
    /// lost line.
    fn check_link(&mut self, block: u64, previous: Hash, is_valid: bool) {
        if previous == self.chain_state.last_hash {
            return;
        }
        if is_valid && self.last_leaf == LastLeaf::Sure {
            let before = block.saturating_sub(1);
            let detail =
                "the later entry does not follow from the earlier; one of them was replaced";
            self.findings.raise(
                ChainBroken,
                (before, block),
                detail,
                &[previous.0, self.chain_state.last_hash.0].concat(),
            );
            self.findings.compromise(before, before);
            self.awaiting_signature = self.awaiting_signature.saturating_sub(1);
        }
        if is_valid
            || self.last_leaf == LastLeaf::Unknown
            || self.last_leaf == LastLeaf::Doubtful(previous)
        {
            self.replace_last_leaf(previous);
        }
    }

    /// Appends a pruned line's subtrees. Only the kernel decides whether the pruning was lawful.
    pub(super) fn check_pruned(&mut self, pruned: &Pruned) {
        if pruned.from < self.chain_state.size() {
            let detail = "a pruned line overlaps the entries before it";
            self.findings.raise(OutOfOrder, (pruned.from, pruned.to), detail, &pruned.last_hash.0);
            return;
        }
        self.advance_to(pruned.from);
        if self.last_leaf == LastLeaf::Unknown {
            self.tree_lost_since.get_or_insert(pruned.from);
        }
        for (subtree, hash) in pruned.cover().zip(&pruned.subtrees) {
            self.check_reached_anchors();
            self.push_subtree(subtree.height, *hash);
        }
        // The run's last hash is no leaf of its own, so nothing may replace it.
        self.tree_before_last_leaf.clone_from(&self.chain_state.tree);
        self.chain_state.last_hash = pruned.last_hash;
        self.last_leaf = LastLeaf::Sure;
        self.awaiting_signature += pruned.to - pruned.from + 1;
        self.file.pruned.add(pruned.from, pruned.to);
    }

    /// Accounts for whatever lies between the last line and one that begins at `block`.
    #[inline]
    fn advance_to(&mut self, block: u64) {
        if self.pending.is_some() && block == self.chain_state.size() && self.unusable.is_none() {
            self.report_unsigned_control();
        }
        self.skip_to(block);
        if let Some(pending) = self.pending.take() {
            // Its checkpoint went with the damage just reported.
            self.apply_control(pending, false);
        }
        self.check_place_in_file(block);
    }

    /// Reports the blocks before `size` that no usable line stood for.
    #[inline]
    pub(super) fn skip_to(&mut self, size: u64) {
        let expected = self.chain_state.size();
        if size == expected {
            self.report_unusable(None);
            return;
        }
        let lost = (expected, size - 1);
        if self.unusable.is_some() {
            self.report_unusable(Some(lost));
        } else if self.file.has_no_lines() && self.file.first > expected {
            self.findings.raise(
                SegmentMissing,
                lost,
                "no segment before this one holds these entries",
                &self.chain_state.last_hash.0,
            );
        } else {
            self.findings.raise(
                EntriesMissing,
                lost,
                "the lines of these entries were removed",
                &self.chain_state.last_hash.0,
            );
        }
        self.check_reached_anchors();
        self.file.has_gap = true;
        if size == expected + 1 {
            self.push_leaf(Hash::ZERO, LastLeaf::Unknown);
        } else {
            self.chain_state.tree = Frontier::unknown(size);
            self.last_leaf = LastLeaf::Unknown;
            self.tree_before_last_leaf = Frontier::unknown(size - 1);
            self.tree_lost_since = Some(size);
            self.awaiting_signature = 0;
        }
    }

    /// Reports the pending run of unusable bytes, if any. `lost` are the blocks that it replaced.
    #[inline]
    pub(super) fn report_unusable(&mut self, lost: Option<(u64, u64)>) {
        let Some((run, file)) = self.unusable.take() else { return };
        let (kind, detail): (FindingType, _) = match run.frame_fault {
            Some(fault) => (UnreadableFrame, format!("bytes that cannot be decompressed: {fault}")),
            None => (MalformedLine, "a line has none of the shapes that the format allows".into()),
        };
        if let Some((from, to)) = lost
            && kind == MalformedLine
        {
            self.findings.compromise(from, to.min(from + run.lines - 1));
        }
        let next = self.chain_state.size();
        let evidence = [run.evidence.0, self.chain_state.last_hash.0].concat();
        self.findings.add(Finding::new(
            kind,
            lost.unwrap_or((next, next)),
            &file,
            detail,
            &evidence,
        ));
    }
}
