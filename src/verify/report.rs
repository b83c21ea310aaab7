//! The result of a verification, and the verdict in words.

use serde::{Deserialize, Serialize};

use crate::{
    chain::{
        Hash,
        note::Checkpoint,
        verify::{Finding, FindingType, RemovalRecord},
    },
    entry::Micros,
    store::{DataDir, check::Checked},
    text::{counted, grouped},
};

/// The gravest thing that is true of the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    IntactAnchored,
    #[default]
    IntactNotAnchored,
    LawfullyRemoved,
    UnsignedTail,
    DamageAcknowledged,
    /// The files agree with themselves, and the anchor that was given is too old to say more.
    Unconfirmed,
    Damaged,
    Tampered,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ChainMetadata {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chain_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub identity_key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub genesis_hash: Option<Hash>,
    pub current_hash: Hash,
    pub total_entries: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    pub is_valid: bool,
    pub verdict: Verdict,
    /// The verdict as a sentence.
    pub summary: String,
    /// What to do next.
    pub advice: String,
    pub total_entries: u64,
    pub verified_entries: u64,
    pub erased_entries: u64,
    pub pruned_entries: u64,
    pub unsigned_entries: u64,
    pub anchored_entries: u64,
    pub compromised_blocks: Vec<u64>,
    pub findings: Vec<Finding>,
    pub removals: Vec<RemovalRecord>,
    pub acknowledgements: Vec<RemovalRecord>,
    /// Things worth knowing that are no fault.
    pub notices: Vec<String>,
    /// Whether a trust file was given.
    pub is_pinned: bool,
    pub verified_at: Micros,
    pub chain_metadata: ChainMetadata,
    pub previous_logs: Vec<ChainMetadata>,
    /// The newest checkpoint that held.
    #[serde(skip)]
    pub checkpoint: Option<Checkpoint>,
}

fn metadata(checked: &Checked) -> ChainMetadata {
    let (ledger, identity) = (&checked.outcome.ledger, checked.outcome.ledger.identity.as_ref());
    ChainMetadata {
        chain_id: identity.map(|it| it.chain_id.clone()),
        origin: identity.map(|it| it.trust.origin.clone()),
        identity_key: identity.map(|it| it.trust.identity_key.to_string()),
        genesis_hash: identity.map(|it| it.trust.genesis_hash),
        current_hash: ledger.last_hash,
        total_entries: ledger.size(),
    }
}

impl Report {
    pub fn empty(now: Micros) -> Self {
        Self { verified_at: now, ..Self::default() }
    }

    /// The sum of the reports on a mirror's logs. Each finding's file begins with its log's folder.
    /// Its `alarms` are only notices: a copy is intact precisely because the mirror refused what they are about.
    pub fn of_fleet(logs: &[DataDir], reports: &[Self], alarms: Vec<String>) -> Self {
        let sum = |count: fn(&Self) -> u64| reports.iter().map(count).sum();
        let mut all = Self {
            total_entries: sum(|it| it.total_entries),
            verified_entries: sum(|it| it.verified_entries),
            erased_entries: sum(|it| it.erased_entries),
            pruned_entries: sum(|it| it.pruned_entries),
            unsigned_entries: sum(|it| it.unsigned_entries),
            notices: alarms,
            ..Self::empty(reports.first().map(|it| it.verified_at).unwrap_or_default())
        };
        let findings = logs.iter().zip(reports).flat_map(|(dir, report)| {
            let folder = dir.path().file_name().unwrap_or_default().display();
            report
                .findings
                .iter()
                .map(move |finding| Finding { file: format!("{folder}/{}", finding.file), ..finding.clone() })
        });
        all.conclude(findings.collect());
        all
    }

    pub(super) fn add_previous(&mut self, checked: Checked) {
        self.previous_logs.push(metadata(&checked));
    }

    pub(super) fn describe(&mut self, checked: Checked) {
        self.chain_metadata = metadata(&checked);
        let (tally, size) = (checked.outcome.tally, checked.outcome.ledger.size());
        (self.total_entries, self.verified_entries, self.unsigned_entries) =
            (size, tally.verified, size - tally.signed.min(size));
        (self.erased_entries, self.pruned_entries, self.anchored_entries) =
            (tally.erased, tally.pruned, tally.anchored);
        self.compromised_blocks = checked.outcome.findings.compromised.into_iter().collect();
        (self.acknowledgements, self.removals) =
            tally.removals.into_iter().partition(|it| it.action == "damage_acknowledged");
        self.checkpoint = tally.checkpoint;
        if let Some((_, bytes)) = checked.torn {
            self.notices.push(format!("The last {} bytes are an unfinished write. A running daemon completes them, and a start sets them aside.", grouped(bytes)));
        }
        if !tally.signed_late.is_empty() {
            self.notices.push(format!(
                "Blocks {} were found unsigned at a start and signed then; log_recovered entries say when.",
                tally.signed_late
            ));
        }
        if self.unsigned_entries > 0 && !checked.outcome.ledger.running && checked.outcome.ends_soundly {
            self.notices.push("The unsigned entries follow a clean stop. Unless a command was interrupted, somebody appended them by hand.".into());
        }
    }

    /// Draws the verdict from the findings and the counts.
    pub fn conclude(&mut self, findings: Vec<Finding>) {
        let open: Vec<_> = findings.iter().filter(|finding| !finding.acknowledged).collect();
        let gravity = |it: &&Finding| (!it.kind.is_tampering(), it.kind == FindingType::AnchorUnchecked);
        let gravest = open.iter().copied().min_by_key(gravity);
        self.is_valid = gravest.is_none();
        self.verdict = match gravest {
            Some(finding) if finding.kind.is_tampering() => Verdict::Tampered,
            Some(finding) if finding.kind == FindingType::AnchorUnchecked => Verdict::Unconfirmed,
            Some(_) => Verdict::Damaged,
            None if !findings.is_empty() => Verdict::DamageAcknowledged,
            None if self.unsigned_entries > 0 => Verdict::UnsignedTail,
            None if self.erased_entries + self.pruned_entries > 0 => Verdict::LawfullyRemoved,
            None if self.anchored_entries > 0 => Verdict::IntactAnchored,
            None => Verdict::IntactNotAnchored,
        };
        self.summary = match gravest {
            Some(finding) => {
                let word = format!("{:?}", self.verdict).to_uppercase();
                format!(
                    "{word}: {}, at {}: {}.",
                    counted(open.len() as u64, "finding", "findings"),
                    finding.place(),
                    finding.detail
                )
            }
            None => self.intact_summary(findings.len() as u64),
        };
        self.advice = self.advise(gravest.map(|finding| finding.kind)).into();
        self.findings = findings;
    }

    fn intact_summary(&self, acknowledged: u64) -> String {
        let anchoring = match self.anchored_entries {
            0 => ", not anchored".into(),
            anchored if anchored == self.total_entries => " and anchored".into(),
            anchored => format!(" and anchored up to block {}", anchored - 1),
        };
        let qualifiers = [
            (self.unsigned_entries, "in an unsigned tail"),
            (self.erased_entries, "lawfully erased"),
            (self.pruned_entries, "lawfully pruned"),
        ];
        let qualifiers: String = qualifiers
            .iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, what)| format!(", {} {what}", grouped(*count)))
            .collect();
        let damage = (acknowledged > 0).then(|| {
            format!(", apart from {}", counted(acknowledged, "acknowledged finding", "acknowledged findings"))
        });
        format!(
            "INTACT{anchoring}{}: {}{qualifiers}.",
            damage.unwrap_or_default(),
            counted(self.total_entries, "entry", "entries")
        )
    }

    fn advise(&self, gravest: Option<FindingType>) -> &'static str {
        match gravest {
            Some(FindingType::Silent) => "Check that the collector runs, and that this folder is the one it writes to.",
            Some(FindingType::IndexMismatch) => {
                "Keep a copy of the index folder as evidence, delete it, and repeat recent searches."
            }
            Some(FindingType::TrustMismatch) => {
                "Make sure that the trust file is this collector's; if it is, treat the machine as compromised."
            }
            Some(FindingType::AnchorUnchecked) => {
                "Give a newer anchor, or add --archive if those entries are archived."
            }
            Some(FindingType::LogBreak) => {
                "Find out why the earlier log ended, then accept the break with `sealspool acknowledge --reason TEXT`."
            }
            Some(kind) if kind.is_tampering() => {
                "Treat this as a security incident: copy the data folder as it is, and compare the named blocks with your SIEM or backup."
            }
            Some(_) => {
                "Check the disk. Mend the log with `sealspool restore` before the daemon next starts, or accept the loss with `sealspool acknowledge --reason TEXT`."
            }
            None if self.unsigned_entries > 0 => {
                "Nothing to do: a running daemon signs the tail within a second, and a stopped one when it starts."
            }
            None if self.anchored_entries == 0 => {
                "Nothing to do. To rule out a rollback by root too, give --anchor a checkpoint kept on another machine."
            }
            None => "Nothing to do.",
        }
    }
}
