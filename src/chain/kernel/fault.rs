//! Faults: what is wrong with a folder, whatever its blocks and anchors prove.

use crate::chain::{Hash, Ranges};

/// The rule that a fault breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FaultKind {
    /// Bytes that cannot be decompressed, a malformed line, or an entry that does not have the hash
    /// it states.
    WrongBytes,
    OutOfOrder,
    BrokenLink,
    BadSignature,
    WrongRoot,
    /// A control entry without a good checkpoint behind it.
    UnsignedControl,
    InvalidControl,
    /// A control entry is known to have existed, and no damage explains why it cannot be seen.
    HiddenControl,
    /// Fewer of the first release's control entries can be seen than were counted, and blocks are
    /// lost among them.
    ControlsLost,
    /// No proven rotation leads to the epoch key that signs from here on.
    KeyLineBroken,
    /// A file that is misnamed, lacks its seal, or goes on after it.
    MisplacedSegment,
    WrongSeal,
    /// The rest are found in the folder, not in the lines.
    StrayFile,
    /// Lines lie among the bytes of a torn write, where other tools would show them.
    LinesInTornWrite,
    /// An interrupted backup left segments that are no part of the log.
    Unconnected,
    DoctoredIndex,
    /// The index describes bytes that can no longer be read, so it cannot be compared with them.
    UncheckedIndex,
    HeadMissing,
    KeysMissing,
    /// A retired log has proven blocks beyond the end at which readers stop, or nothing ties it to
    /// its successor.
    WrongEnd,
    /// An archived copy and its stub have different entries for one block.
    WrongCopy,
    Break,
    /// A mirror has refused lines that belong to this copy or contradict it.
    MirrorAlarm,
    /// No acknowledgement covers these three, since the log that holds it may be another one
    /// altogether.
    NotTheTrustedLog,
    ForeignAnchors,
    Silent,
}

/// One thing that is wrong with a folder, with the evidence that identifies it.
#[derive(Clone, Debug)]
pub struct Fault {
    pub kind: FaultKind,
    /// Empty if it concerns the folder as a whole.
    pub blocks: Ranges,
    /// Relative to the log's folder.
    pub file: String,
    /// Changes whenever the fault does. Erasure, pruning and repacking do not change it.
    pub evidence: Hash,
    pub is_acknowledged: bool,
    /// Words for the report, where its kind alone does not say enough.
    pub detail: Option<String>,
}

impl Fault {
    /// Makes a fault that is not acknowledged and has no detail.
    pub fn new(kind: FaultKind, blocks: Ranges, file: &str, evidence: Hash) -> Self {
        Self { kind, blocks, file: file.into(), evidence, is_acknowledged: false, detail: None }
    }

    /// A fault of the folder as a whole.
    pub fn of_folder(kind: FaultKind, file: &str, evidence: Hash, detail: String) -> Self {
        Self { detail: Some(detail), ..Self::new(kind, Ranges::default(), file, evidence) }
    }

    /// A fault in one segment that has yet to `include` its instances.
    pub fn in_segment(kind: FaultKind, file: &str) -> Self {
        Self::new(kind, Ranges::default(), file, Hash::ZERO)
    }

    /// Folds one more instance into the evidence, which changes the fingerprint.
    pub fn include(&mut self, evidence: &Hash) {
        self.evidence = Hash::parent(&self.evidence, evidence);
    }

    /// What an acknowledgement must hold in order to accept it. `None` if none can.
    pub fn fingerprint(&self, chain_id: &str) -> Option<Hash> {
        let name = match self.kind {
            FaultKind::WrongBytes => "wrong_bytes",
            FaultKind::OutOfOrder => "out_of_order",
            FaultKind::BrokenLink => "broken_link",
            FaultKind::BadSignature => "bad_signature",
            FaultKind::WrongRoot => "wrong_root",
            FaultKind::UnsignedControl => "unsigned_control",
            FaultKind::InvalidControl => "invalid_control",
            FaultKind::HiddenControl => "hidden_control",
            FaultKind::ControlsLost => "controls_lost",
            FaultKind::KeyLineBroken => "key_line_broken",
            FaultKind::MisplacedSegment => "misplaced_segment",
            FaultKind::WrongSeal => "wrong_seal",
            FaultKind::StrayFile => "stray_file",
            FaultKind::LinesInTornWrite => "lines_in_torn_write",
            FaultKind::DoctoredIndex => "doctored_index",
            FaultKind::UncheckedIndex => "unchecked_index",
            FaultKind::HeadMissing => "head_missing",
            FaultKind::KeysMissing => "keys_missing",
            FaultKind::WrongEnd => "wrong_end",
            FaultKind::WrongCopy => "wrong_copy",
            // The format fixes this one.
            FaultKind::Break => return Some(self.evidence),
            FaultKind::Unconnected
            | FaultKind::MirrorAlarm
            | FaultKind::NotTheTrustedLog
            | FaultKind::ForeignAnchors
            | FaultKind::Silent => return None,
        };
        Some(Hash::of(
            format!("fault {name} {chain_id} {} {}", self.file, self.evidence).as_bytes(),
        ))
    }
}
