//! Reads one log's lines in order, and notes what they show: which blocks are there, and who
//! vouches for them.

use std::collections::{BTreeMap, VecDeque};

use super::{
    anchor::{Anchor, AnchorStanding},
    controls::{Controls, Record, Times},
    fault::{Fault, FaultKind},
    leaves::{Leaves, Run},
    rule::Rule,
};
use crate::{
    chain::{
        Hash, Ranges,
        control::Control,
        item::{self, CheckedEntry, CheckedNote, Item},
        line::Pruned,
        note::{Checkpoint, Signed, VerifierKey},
        state::Identity,
        tree::Frontier,
    },
    entry::{Kind, Micros},
};

/// Enough for the file `epoch-key` to lag by days, which only a crash in mid-rotation lets it do at
/// all.
const REMEMBERED_KEYS: usize = 1000;

/// What one log's lines show. It says nothing yet of whether a removal is lawful, or damage
/// acknowledged.
#[derive(Clone, Default)]
pub struct ScannedLog {
    /// The id by which records name this log.
    pub chain_id: String,
    pub identity: Option<Identity>,
    /// The blocks that it has or is known to have had.
    pub size: u64,
    /// The blocks that its lines reach.
    pub lines_end: u64,
    /// The hash that the last line states.
    pub last_hash: Hash,
    /// The greatest size that the identity key or a successor claims. Blocks from here on are
    /// unsigned.
    pub claimed: u64,
    /// Blocks under a checkpoint by the identity key and an epoch key that proven rotations lead
    /// to.
    pub signed: Ranges,
    /// The same after the line of keys has broken. Root could have made these checkpoints.
    pub signed_after_break: Ranges,
    pub anchored: Ranges,
    /// Blocks without a line that has the right hash.
    pub lost: Ranges,
    pub erased: Ranges,
    pub pruned: Ranges,
    /// Lost blocks that may have been control entries.
    pub lost_controls: Ranges,
    pub faults: Vec<Fault>,
    /// The newest checkpoint that held, and the time of the last entry under it.
    pub checkpoint: Option<Checkpoint>,
    pub signed_at: Micros,
    /// The key in force at the end; `None` if a loss has taken its name.
    pub epoch_key: Option<VerifierKey>,
    /// The newest keys that the log names, in hex.
    pub epoch_keys: VecDeque<String>,
    /// Events that a start found unsigned, and signed then.
    pub signed_late: Ranges,
    /// Whether a `collector_started` still lacks its `collector_stopped`.
    pub is_running: bool,
    /// Whether its control entries name the one before, as its successors' then must.
    pub is_linked: bool,
    /// Events that the first release moved to the archive, of which it kept only a note. The caller
    /// fills this in.
    pub archived_unrecorded: Ranges,
    pub(super) anchors: Vec<(Anchor, AnchorStanding)>,
    pub(super) runs: Vec<Run>,
    pub(super) controls: Ranges,
    /// The blocks of the key rotations, in order.
    pub(super) rotations: Vec<u64>,
    pub(super) records: Vec<Record>,
    /// Those since the last record.
    pub(super) times: Times,
}

impl ScannedLog {
    /// Whether the log has the root of each anchor that the folder itself gives.
    pub fn matches_own_anchors(&self) -> bool {
        self.anchors
            .iter()
            .all(|(anchor, standing)| anchor.is_outside() || *standing == AnchorStanding::Matched)
    }
}

/// The proven state before a segment, from which that segment can be read by itself.
#[derive(Clone)]
pub struct SegmentStart {
    pub identity: Option<Identity>,
    pub tree: Frontier,
    pub last_hash: Hash,
    pub epoch_key: Option<VerifierKey>,
}

#[derive(Clone)]
pub struct Scan {
    pub(super) log: ScannedLog,
    pub(super) leaves: Leaves,
    pub(super) controls: Controls,
    pub(super) now: Micros,
    /// What the next entry's `previousHash` must be; `None` after a loss.
    last_hash: Option<Hash>,
    last_received: Micros,
    /// Whether blocks were lost since the epoch key last signed, so that a rotation may have gone
    /// with them.
    may_lack_rotation: bool,
    is_key_line_whole: bool,
    file_name: String,
    /// One of each kind for the file being read.
    faults: BTreeMap<FaultKind, Fault>,
}

impl Scan {
    /// `must_be_linked` says that an earlier log has `previousControl`.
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

    pub fn size(&self) -> u64 {
        self.leaves.size()
    }

    /// `None` unless every line so far that can still matter is confirmed.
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

    pub(super) fn fault(&mut self, kind: FaultKind, block: u64, evidence: &Hash) {
        let fault =
            self.faults.entry(kind).or_insert_with(|| Fault::in_segment(kind, &self.file_name));
        fault.blocks.add(block, block);
        fault.include(evidence);
    }

    fn end_file(&mut self) {
        self.drop_unsigned_control();
        self.log.faults.extend(std::mem::take(&mut self.faults).into_values());
    }

    #[inline]
    fn take_entry(&mut self, entry: &CheckedEntry) {
        let hash = entry.hashes.computed;
        if !self.arrive_at(entry.block, &hash) {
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
        self.arrive_at(block, &entry.hashes.stated);
        self.leaves.push(entry.hashes.stated);
        self.leaves.unlink();
        self.note_lost(block, block);
        self.last_hash = None;
        self.log.last_hash = entry.hashes.stated;
    }

    fn take_pruned(&mut self, pruned: &Pruned) {
        if !self.arrive_at(pruned.from, &pruned.last_hash) {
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
    fn arrive_at(&mut self, block: u64, hash: &Hash) -> bool {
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
            return self.fault(
                FaultKind::BadSignature,
                last,
                &Hash::of(checkpoint.note.as_bytes()),
            );
        }
        if checkpoint.size < self.size() {
            return self.fault(FaultKind::WrongRoot, last, &checkpoint.root);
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

    /// Follows a rotation. One that is not proven is followed too, so that the log can be used
    /// after an acknowledgement, but from then on the keys prove nothing.
    pub(super) fn follow_rotation(&mut self, control: &Control, is_proven: bool) {
        let key = match control {
            Control::LogCreated(genesis) => &genesis.epoch_key,
            Control::KeyRotated { next_key, .. } => next_key,
            _ => return,
        };
        // The fault includes the key, so an acknowledgement pins the key at which the line begins
        // again.
        if !is_proven || (self.log.epoch_key.is_none() && self.size() > 1) {
            self.break_key_line(&Hash::of(key.hex().as_bytes()));
        }
        self.log.epoch_keys.push_back(key.hex());
        if self.log.epoch_keys.len() > REMEMBERED_KEYS {
            self.log.epoch_keys.pop_front();
        }
        self.log.epoch_key = Some(key.clone());
    }

    fn break_key_line(&mut self, evidence: &Hash) {
        if Rule::KeysFormALine.applies() {
            self.is_key_line_whole = false;
            self.fault(FaultKind::KeyLineBroken, self.size() - 1, evidence);
        }
    }
}
