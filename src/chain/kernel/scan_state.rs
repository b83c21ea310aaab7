//! The state of a scan, which `scan` and `controls` both update, and the result that it builds.

use std::collections::{BTreeMap, VecDeque};

use super::{
    anchor::{Anchor, AnchorStanding},
    fault::{Fault, FaultKind},
    leaves::{Leaves, Run},
    rule::Rule,
};
use crate::{
    chain::{
        Hash, Ranges,
        control::Control,
        note::{Checkpoint, VerifierKey},
        state::Identity,
    },
    entry::Micros,
};

/// Enough for the file `epoch-key` to lag by days, which only a crash in mid-rotation lets it do at
/// all.
const REMEMBERED_KEYS: usize = 1000;

/// The greatest `receivedAt` of some lines.
#[derive(Clone, Copy)]
pub struct Times {
    pub greatest: Micros,
    /// The same without the times that are still in the verifier's future.
    pub greatest_past: Micros,
}

impl Default for Times {
    fn default() -> Self {
        Self { greatest: Micros::MIN, greatest_past: Micros::MIN }
    }
}

/// A control entry that bears on removals or acknowledgements.
#[derive(Clone)]
pub struct Record {
    pub block: u64,
    pub received_at: Micros,
    /// The times since the record before, its own included.
    pub times: Times,
    /// False for a record of the first release, which is judged by that release's rules.
    pub is_linked: bool,
    /// Whether a checkpoint by the right keys follows it.
    pub is_signed: bool,
    pub control: Control,
}

/// A control entry that waits for its checkpoint.
#[derive(Clone)]
pub(super) struct Pending {
    pub block: u64,
    pub hash: Hash,
    pub received_at: Micros,
    /// `None` for an action of a later release.
    pub control: Option<Control>,
}

/// How far the scan has come in the current segment file.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum FileState {
    #[default]
    Empty,
    /// Empty, and the file before has no seal although none of its blocks is lost.
    EmptyAfterUnsealed,
    Open,
    Sealed,
}

/// What the scan tracks in order to check control entries and seals.
#[derive(Clone, Default)]
pub(super) struct Controls {
    pub pending: Option<Pending>,
    pub last: Option<u64>,
    pub count: u64,
    /// Whether an entry of this log has had `previousControl`.
    pub has_link: bool,
    pub file: FileState,
    /// The block that the file's name states.
    pub first: u64,
    /// The control entries of the file, and its earliest and latest time.
    pub in_file: Ranges,
    pub received: Option<(Micros, Micros)>,
}

impl Controls {
    /// Whether the current file has its seal, and no entry has followed that.
    pub fn is_sealed(&self) -> bool {
        self.file == FileState::Sealed
    }
}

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
    /// The times since the last record.
    pub(super) times: Times,
}

impl ScannedLog {
    /// The events that have a line of their own, erased or not.
    pub fn events_with_lines(&self) -> Ranges {
        let others = Ranges::union([&self.pruned, &self.lost, &self.controls]);
        Ranges::between(0, self.size).without(&others)
    }

    /// Whether the log has the root of each anchor that the folder itself gives.
    pub fn matches_own_anchors(&self) -> bool {
        self.anchors
            .iter()
            .all(|(anchor, standing)| anchor.is_outside() || *standing == AnchorStanding::Matched)
    }
}

/// One pass over one log. Call `begin_file` and `feed` for each segment in order, then `finish`.
#[derive(Clone)]
pub struct Scan {
    pub(super) log: ScannedLog,
    pub(super) leaves: Leaves,
    pub(super) controls: Controls,
    pub(super) now: Micros,
    /// What the next entry's `previousHash` must be; `None` after a loss.
    pub(super) last_hash: Option<Hash>,
    pub(super) last_received: Micros,
    /// Whether blocks were lost since the epoch key last signed, so that a rotation may have gone
    /// with them.
    pub(super) may_lack_rotation: bool,
    pub(super) is_key_line_whole: bool,
    pub(super) file_name: String,
    /// One of each kind for the file being read.
    pub(super) faults: BTreeMap<FaultKind, Fault>,
}

impl Scan {
    /// The number of blocks so far, lost ones included.
    pub fn size(&self) -> u64 {
        self.leaves.size()
    }

    /// Adds an instance to the current file's fault of this kind.
    pub(super) fn fault(&mut self, kind: FaultKind, block: u64, evidence: &Hash) {
        let fault =
            self.faults.entry(kind).or_insert_with(|| Fault::in_segment(kind, &self.file_name));
        fault.blocks.add(block, block);
        fault.include(evidence);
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

    /// Records that no proven rotation leads to the epoch key that signs from here on.
    pub(super) fn break_key_line(&mut self, evidence: &Hash) {
        if Rule::KeysFormALine.applies() {
            self.is_key_line_whole = false;
            self.fault(FaultKind::KeyLineBroken, self.size() - 1, evidence);
        }
    }
}
