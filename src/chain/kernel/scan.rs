//! Reads one log's lines in order, and notes what they show: which blocks are there, and who
//! vouches for them.

use std::collections::BTreeMap;

pub use super::scan_state::{Scan, ScannedLog};
use super::{anchor::Anchor, fault::FaultKind, leaves::Leaves, scan_state::Controls};
use crate::{
    chain::{
        Hash, Ranges,
        item::{self, CheckedEntry, CheckedNote, Item},
        line::Pruned,
        note::{Signed, VerifierKey},
        state::Identity,
        tree::Frontier,
    },
    entry::{Kind, Micros},
};

/// The proven state before a segment, from which that segment can be read by itself.
#[derive(Clone)]
pub struct SegmentStart {
    pub identity: Option<Identity>,
    pub tree: Frontier,
    pub last_hash: Hash,
    pub epoch_key: Option<VerifierKey>,
}

impl Scan {
    /// Starts a scan at block 0. `must_be_linked` says that an earlier log has `previousControl`.
    pub fn new(chain_id: &str, anchors: Vec<Anchor>, must_be_linked: bool, now: Micros) -> Self {
        let inner = anchors.iter().filter(|anchor| !anchor.is_outside());
        let claimed = inner.map(|anchor| anchor.size).max().unwrap_or(0);
        Self {
            log: ScannedLog {
                chain_id: chain_id.into(),
                claimed,
                is_linked: must_be_linked,
                ..ScannedLog::default()
            },
            leaves: Leaves::new(anchors),
            controls: Controls::default(),
            now,
            last_hash: Some(Hash::ZERO),
            last_received: Micros::default(),
            may_lack_rotation: false,
            is_key_line_whole: true,
            file_name: String::new(),
            faults: BTreeMap::new(),
        }
    }

    /// Starts a scan of a log whose block 0 is known, so that a later segment can be read by
    /// itself.
    pub fn of_known_log(identity: &Identity, now: Micros) -> Self {
        let mut scan = Self::new(&identity.chain_id, Vec::new(), false, now);
        scan.log.identity = Some(identity.clone());
        scan
    }

    /// Whether the last entry so far is the seal of its file.
    pub fn is_at_seal(&self) -> bool {
        self.controls.is_sealed()
    }

    /// The state from which the next segment can be read by itself. It is `None` unless every line
    /// so far that can still matter is confirmed.
    pub fn segment_start(&self) -> Option<SegmentStart> {
        if self.size() > 0 && (self.log.epoch_key.is_none() || !self.controls.is_sealed()) {
            return None;
        }
        Some(SegmentStart {
            identity: self.log.identity.clone(),
            tree: self.leaves.confirmed_tree()?.clone(),
            last_hash: self.last_hash?,
            epoch_key: self.log.epoch_key.clone(),
        })
    }

    /// Announces the file that the next lines come from. `first` is the block that its name states.
    pub fn begin_file(&mut self, first: u64, name: &str) {
        self.end_file();
        self.file_name = name.into();
        let follows_loss = first > self.size();
        if follows_loss {
            self.lose_up_to(first);
        }
        self.begin_segment(first, follows_loss);
    }

    /// Takes the next lines of the current file. Their signatures are checked in parallel first.
    pub fn feed(&mut self, items: &mut [Item]) {
        let identity_key =
            self.log.identity.as_ref().map(|identity| identity.trust.identity_key.clone());
        item::check_signatures_ahead(items, identity_key, self.log.epoch_key.clone());
        for item in items {
            if let Some(damage) = item.damage() {
                self.fault(FaultKind::WrongBytes, self.size(), &damage);
            }
            match item {
                Item::Entry(entry) if entry.is_valid() => self.take_entry(entry),
                Item::Entry(entry) => self.take_changed_entry(entry),
                Item::Pruned(pruned) => self.take_pruned(pruned),
                Item::Checkpoint(note) => self.take_checkpoint(note),
                Item::Unusable(_) => {}
            }
        }
    }

    /// Ends the scan. Blocks that were claimed, but that no line reached, count as lost.
    pub fn finish(mut self) -> ScannedLog {
        self.end_file();
        self.leaves.finish(self.log.claimed);
        let lines_end = self.size();
        let missing = Ranges::between(lines_end, self.log.claimed);
        self.log.lost.add_all(&missing);
        self.log.lost_controls.add_all(&missing);
        ScannedLog {
            size: lines_end.max(self.log.claimed),
            lines_end,
            anchors: self.leaves.anchors,
            anchored: self.leaves.anchored,
            runs: self.leaves.runs,
            ..self.log
        }
    }

    fn end_file(&mut self) {
        self.drop_unsigned_control();
        self.log.faults.extend(std::mem::take(&mut self.faults).into_values());
    }

    #[inline]
    fn take_entry(&mut self, entry: &CheckedEntry) {
        let hash = entry.hashes.computed;
        if !self.advance_to(entry.block, &hash) {
            return;
        }
        if self.last_hash != Some(entry.hashes.previous) {
            self.take_previous_hash(entry);
        }
        self.leaves.push(hash);
        self.last_hash = Some(hash);
        self.log.last_hash = hash;
        self.last_received = entry.received_at;
        self.note_time(entry.received_at);
        if entry.kind == Kind::Control || entry.block <= 1 {
            self.take_control(entry);
        } else if entry.erased {
            self.log.erased.add(entry.block, entry.block);
        }
    }

    /// The entry names another hash for the block before than that block's line gave, or the line
    /// is lost.
    fn take_previous_hash(&mut self, entry: &CheckedEntry) {
        let is_replaced = self.leaves.replace_tip(entry.hashes.previous);
        let Some(last_hash) = self.last_hash else { return };
        self.fault(
            FaultKind::BrokenLink,
            entry.block,
            &Hash::parent(&last_hash, &entry.hashes.previous),
        );
        if is_replaced {
            self.note_lost(entry.block - 1, entry.block - 1);
        }
    }

    /// A line without the hash that it states is no block. If it stands in the next block's place,
    /// that block is lost, and the stated hash is a guess at its leaf.
    fn take_changed_entry(&mut self, entry: &CheckedEntry) {
        let block = self.size();
        if entry.block != block && self.last_hash != Some(entry.hashes.previous) {
            return;
        }
        self.advance_to(block, &entry.hashes.stated);
        self.leaves.push(entry.hashes.stated);
        self.leaves.unlink();
        self.note_lost(block, block);
        self.last_hash = None;
        self.log.last_hash = entry.hashes.stated;
    }

    fn take_pruned(&mut self, pruned: &Pruned) {
        if !self.advance_to(pruned.from, &pruned.last_hash) {
            return;
        }
        if pruned.from <= 1 {
            self.fault(FaultKind::HiddenControl, pruned.from, &pruned.last_hash);
        }
        self.leaves.push_pruned(pruned);
        self.last_hash = Some(pruned.last_hash);
        self.log.last_hash = pruned.last_hash;
        self.log.pruned.add(pruned.from, pruned.to);
    }

    /// Accounts for whatever lies between the last line and one that begins at `block`. False if
    /// that one is out of order.
    #[inline]
    fn advance_to(&mut self, block: u64, hash: &Hash) -> bool {
        if block < self.size() {
            self.fault(FaultKind::OutOfOrder, block, hash);
            return false;
        }
        self.drop_unsigned_control();
        if block > self.size() {
            self.lose_up_to(block);
        }
        self.check_place_in_segment(block);
        true
    }

    fn lose_up_to(&mut self, size: u64) {
        self.drop_unsigned_control();
        self.note_lost(self.size(), size - 1);
        self.leaves.skip_to(size);
        self.last_hash = None;
    }

    fn note_lost(&mut self, from: u64, to: u64) {
        self.log.lost.add(from, to);
        self.log.lost_controls.add(from, to);
        self.may_lack_rotation = true;
    }

    fn take_checkpoint(&mut self, note: &CheckedNote) {
        let checkpoint = &note.checkpoint;
        // Without block 0 there is no key to judge by, and every block stays unproven.
        let Some(trust) = self.log.identity.as_ref().map(|identity| &identity.trust) else {
            self.log.claimed = self.log.claimed.max(self.size());
            return;
        };
        let last = self.size().saturating_sub(1);
        if checkpoint.origin != trust.origin || note.signed_by(&trust.identity_key) != Signed::Good
        {
            self.fault(FaultKind::BadSignature, last, &Hash::of(checkpoint.note.as_bytes()));
            return;
        }
        if checkpoint.size < self.size() {
            self.fault(FaultKind::WrongRoot, last, &checkpoint.root);
            return;
        }
        if checkpoint.size > self.size() {
            self.lose_up_to(checkpoint.size);
        }
        self.log.claimed = self.log.claimed.max(checkpoint.size);
        let has_right_keys = self.check_epoch_signature(note);
        self.check_stated_tree(checkpoint);
        let root = self.leaves.root();
        if root.is_some_and(|root| root != checkpoint.root) && self.last_hash.is_some() {
            self.fault(FaultKind::WrongRoot, last, &checkpoint.root);
        }
        let holds = has_right_keys && root == Some(checkpoint.root);
        if holds {
            let blocks = self.leaves.confirm();
            let signed = if self.is_key_line_whole {
                &mut self.log.signed
            } else {
                &mut self.log.signed_after_break
            };
            signed.add_all(&blocks);
            self.log.checkpoint = Some(checkpoint.clone());
            self.log.signed_at = self.last_received;
        }
        self.take_signed_control(has_right_keys, holds);
    }

    fn check_epoch_signature(&mut self, note: &CheckedNote) -> bool {
        let Some(key) = &self.log.epoch_key else { return true };
        if note.signed_by(key) == Signed::Good {
            // A rotation's own checkpoint has the old key, so it rules none out unless its last
            // entry is there.
            self.may_lack_rotation &= self.last_hash.is_none();
            return true;
        }
        if self.may_lack_rotation {
            self.log.epoch_key = None;
            self.break_key_line(&Hash::ZERO);
            return true;
        }
        self.fault(
            FaultKind::BadSignature,
            self.size() - 1,
            &Hash::of(note.checkpoint.note.as_bytes()),
        );
        false
    }
}
