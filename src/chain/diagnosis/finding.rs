//! What a verification can find, and the bounded list that holds it.

use std::{collections::BTreeSet, fmt};

use serde::{Deserialize, Serialize};

use crate::chain::{Hash, kernel::Outcome};

/// A report lists this many findings and this many compromised blocks. The rest become one last
/// finding.
pub const MAX_LISTED: usize = 1000;

/// The `type` of a finding in a report. The serde names are released, and enter fingerprints.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FindingType {
    EntryModified,
    MalformedLine,
    EntriesMissing,
    OutOfOrder,
    ChainBroken,
    InvalidControl,
    UnsignedControl,
    BadSignature,
    CheckpointMismatch,
    SealMismatch,
    UnlawfulErasure,
    UnlawfulPruning,
    AnchorMismatch,
    TrustMismatch,
    IndexMismatch,
    StrayFile,
    UnreadableFrame,
    SegmentMissing,
    TailMissing,
    KeyMismatch,
    Unverifiable,
    AnchorUnchecked,
    LogBreak,
    Silent,
    TooManyFindings,
    ControlHidden,
    ClockBehind,
    MirrorAlarm,
    DeleteMarker,
    BackupReplaced,
}

impl FindingType {
    /// Whether only a deliberate change explains it. A failing disk or a careless hand explains the
    /// others.
    pub fn is_tampering(self) -> bool {
        use FindingType::*;
        !matches!(
            self,
            UnreadableFrame
                | SegmentMissing
                | TailMissing
                | KeyMismatch
                | Unverifiable
                | AnchorUnchecked
                | LogBreak
                | Silent
                | TooManyFindings
                | ClockBehind
                | MirrorAlarm
                | DeleteMarker
        )
    }

    /// Whether it says only that something could not be checked.
    pub fn is_doubt(self) -> bool {
        matches!(self, Self::AnchorUnchecked | Self::ClockBehind)
    }

    /// Whether lines that are each valid do not follow from one another.
    pub fn breaks_the_chain(self) -> bool {
        matches!(self, Self::OutOfOrder | Self::ChainBroken | Self::AnchorMismatch)
    }

    /// The name that reports use, such as `entry_modified`.
    pub fn name(self) -> String {
        serde_json::to_value(self)
            .ok()
            .and_then(|name| name.as_str().map(String::from))
            .unwrap_or_default()
    }
}

/// One problem in a range of blocks, as a report shows it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    #[serde(rename = "type")]
    pub kind: FindingType,
    pub from: u64,
    pub to: u64,
    /// Relative to the data folder.
    pub file: String,
    pub detail: String,
    /// Covers the type, the blocks and the wrong bytes, so it changes if the same place is damaged
    /// again.
    pub fingerprint: Hash,
    pub acknowledged: bool,
    /// What the kernel makes of the things that this finding describes.
    #[serde(skip)]
    pub outcome: Outcome,
    #[serde(skip)]
    pub location: Location,
}

/// What a finding's `file` names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Location {
    /// A path within a log's folder.
    #[default]
    Folder,
    /// An object in the archive.
    Archive,
    /// A file or a witness that gave anchors.
    Anchors,
}

impl Finding {
    /// Makes an unacknowledged, failing finding. Its fingerprint does not depend on `file` or
    /// `detail`.
    pub fn new(
        kind: FindingType,
        (from, to): (u64, u64),
        file: &str,
        detail: impl Into<String>,
        evidence: &[u8],
    ) -> Self {
        let place = format!("{} {from} {to} ", kind.name());
        let fingerprint = Hash::of(&[place.as_bytes(), evidence].concat());
        Self {
            kind,
            from,
            to,
            file: file.into(),
            detail: detail.into(),
            fingerprint,
            acknowledged: false,
            outcome: Outcome::Failed,
            location: Location::Folder,
        }
    }

    /// One finding for those that a report has no room to list.
    pub fn in_place_of(rest: &[Self]) -> Option<Self> {
        let detail =
            format!("there are more findings in these blocks; only {MAX_LISTED} are listed");
        let mut all = Self { kind: FindingType::TooManyFindings, detail, ..rest.first()?.clone() };
        for finding in &rest[1..] {
            all.absorb(finding);
        }
        Some(all)
    }

    /// Whether `file` is a path within a log's folder, and not the name of an anchor file or of a
    /// place in an archive.
    pub fn is_in_folder(&self) -> bool {
        self.location == Location::Folder
    }

    /// The finding's blocks as text: `block 7` or `blocks 7-9`.
    pub fn describe_blocks(&self) -> String {
        if self.from == self.to {
            format!("block {}", self.from)
        } else {
            format!("blocks {}-{}", self.from, self.to)
        }
    }

    /// Whether the lines of these blocks are wrong or lost, as opposed to something beside them.
    pub fn affects_lines(&self) -> bool {
        use FindingType::*;
        !matches!(
            self.kind,
            TrustMismatch
                | IndexMismatch
                | StrayFile
                | TailMissing
                | KeyMismatch
                | Unverifiable
                | AnchorUnchecked
                | LogBreak
                | Silent
                | MirrorAlarm
                | DeleteMarker
                | BackupReplaced
        )
    }

    fn absorb(&mut self, other: &Self) {
        self.from = self.from.min(other.from);
        self.to = self.to.max(other.to);
        self.fingerprint = Hash::parent(&self.fingerprint, &other.fingerprint);
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "{}: {} [{}, {}]",
            self.describe_blocks(),
            self.detail,
            self.kind.name(),
            self.file
        )
    }
}

/// Collects findings in bounded memory, however damaged the log is.
#[derive(Debug, Default)]
pub struct Findings {
    pub list: Vec<Finding>,
    /// Blocks whose own line is wrong.
    pub compromised: BTreeSet<u64>,
    /// The file being read, which new findings name.
    pub file: String,
}

impl Findings {
    /// Adds a finding in the file being read.
    pub fn raise(
        &mut self,
        kind: FindingType,
        blocks: (u64, u64),
        detail: impl Into<String>,
        evidence: &[u8],
    ) {
        self.add(Finding::new(kind, blocks, &self.file, detail, evidence));
    }

    /// Adds a finding, or merges it into the last one if that says the same of neighbouring blocks.
    pub fn add(&mut self, finding: Finding) {
        let listed = self.list.len();
        let continues = |last: &Finding| {
            (last.kind, &last.file, &last.detail) == (finding.kind, &finding.file, &finding.detail)
                && (last.from..=last.to.saturating_add(1)).contains(&finding.from)
        };
        match self.list.last_mut() {
            Some(last) if listed > MAX_LISTED || continues(last) => last.absorb(&finding),
            _ if listed < MAX_LISTED => self.list.push(finding),
            _ => {
                let detail = format!(
                    "there are more findings in these blocks; only {MAX_LISTED} are listed"
                );
                self.list.push(Finding { kind: FindingType::TooManyFindings, detail, ..finding });
            }
        }
    }

    /// Lists these blocks as having a wrong line, up to `MAX_LISTED` blocks in all.
    pub fn compromise(&mut self, from: u64, to: u64) {
        let room = MAX_LISTED.saturating_sub(self.compromised.len());
        self.compromised.extend((from..=to).take(room));
    }
}

/// What the line checker found in one log.
#[derive(Clone, Default)]
pub struct Diagnosed {
    /// The first block and the name of each of the log's segments.
    pub files: Vec<(u64, String)>,
    pub findings: Vec<Finding>,
}
