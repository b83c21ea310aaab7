//! The result of a verification, as `--json` prints it.

use serde::{Deserialize, Serialize};

use super::{History, Options, Scope, VerifiedLog, acts::Acts};
use crate::{
    chain::{
        Hash, Ranges,
        control::{Acceptance, InForce},
        diagnosis::{Finding, FindingType, MAX_LISTED},
        kernel::{AnchorStanding, Cause, Demand, FaultKind, LogProof, Outcome},
        policy::Policy,
    },
    entry::Micros,
    error::{Error, Result},
    store::DataDir,
    text::{counted, grouped},
};

/// The gravest thing that is true of the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    IntactAnchored,
    IntactNotAnchored,
    LawfullyRemoved,
    UnsignedTail,
    DamageAcknowledged,
    /// Nothing is shown to be wrong, and an anchor that is too old or a clock that is behind leaves
    /// something open.
    #[default]
    Unconfirmed,
    Damaged,
    Tampered,
}

/// Identifies one log and counts its entries. The identity is absent if block 0 is lost.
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
    pub erased_entries: u64,
    pub pruned_entries: u64,
}

/// Blocks that nothing proves, whether or not an operator has accepted that.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct UnprovenBlocks {
    /// The log that has them, if that is a retired one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chain_id: Option<String>,
    pub cause: String,
    pub ranges: Ranges,
    pub acknowledged: bool,
}

impl UnprovenBlocks {
    /// Whether these are events that the archive should hold and does not.
    pub fn are_missing_from_archive(&self) -> bool {
        self.cause == cause_name(Cause::MissingFromArchive)
    }
}

impl std::fmt::Display for UnprovenBlocks {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let of_log = self
            .chain_id
            .as_ref()
            .map(|id| format!(" of the earlier log {id}"))
            .unwrap_or_default();
        write!(formatter, "{}{of_log}: {}", self.ranges, self.cause.replace('_', " "))
    }
}

/// How many of the outside anchors have each standing.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AnchorCounts {
    pub matched: u64,
    pub refuted: u64,
    pub unchecked: u64,
    /// Unchecked and harmless: inside lawfully pruned entries, with a later one that matches.
    pub superseded: u64,
}

/// Entries of a bundle that cannot have changed since an anchor was kept.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct FixedEntries {
    pub ranges: Ranges,
    /// The number of entries that the log had at that anchor, and the file that holds the anchor.
    pub anchor_size: u64,
    pub anchor_file: String,
}

/// The result of a verification. Its counts of entries are those of the folder's own log, except
/// that `unproven_entries` includes the earlier logs.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    pub is_valid: bool,
    pub verdict: Verdict,
    /// The verdict as a sentence.
    pub summary: String,
    /// What to do next.
    pub advice: String,
    pub total_entries: u64,
    /// Those that are proven, or lawfully removed from a proven place.
    pub verified_entries: u64,
    pub erased_entries: u64,
    pub pruned_entries: u64,
    pub unsigned_entries: u64,
    pub unproven_entries: u64,
    pub anchored_entries: u64,
    pub compromised_blocks: Vec<u64>,
    pub findings: Vec<Finding>,
    pub unproven: Vec<UnprovenBlocks>,
    pub anchors: AnchorCounts,
    /// The blocks that refuted outside anchors cover. Any of them may have been changed.
    pub disputed: Vec<UnprovenBlocks>,
    #[serde(flatten)]
    pub acts: Acts,
    /// Things worth knowing that are no fault.
    pub notices: Vec<String>,
    /// Whether a trust file was given.
    pub is_pinned: bool,
    pub is_strict: bool,
    pub verified_at: Micros,
    pub chain_metadata: ChainMetadata,
    pub previous_logs: Vec<ChainMetadata>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fixed_since: Vec<FixedEntries>,
    /// The open alarms of a mirror's copies.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub mirror_alarms: Vec<String>,
    /// The kernel's outcome, which `is_valid` and `verdict` follow.
    #[serde(skip)]
    pub outcome: Outcome,
    /// For a strict check of less than everything: what it was of, in words.
    #[serde(skip)]
    pub scope: Option<String>,
    /// Whether unsigned entries follow a clean stop, which no crash explains.
    #[serde(skip)]
    pub has_tail_after_stop: bool,
    #[serde(skip)]
    pub damage: Damage,
}

/// What an acknowledgement needs to know.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Damage {
    /// What is accepted already.
    #[serde(skip)]
    pub accepted: Acceptance,
    /// What must be accepted too for the log to pass.
    pub open: Acceptance,
    /// If a control entry may be lost: the policy that a verifier now finds in force.
    pub policy_after_loss: Option<Policy>,
}

impl Damage {
    /// What the record says is in force, given the writer's own view. Its policy is never shorter
    /// than a verifier's.
    pub fn in_force(&self, policy: Policy, holds: Vec<String>) -> Option<InForce> {
        self.policy_after_loss.map(|shown| InForce { policy: shown.longer_of(policy), holds })
    }
}

fn metadata(proof: &LogProof) -> ChainMetadata {
    let identity = proof.log.identity.as_ref();
    ChainMetadata {
        chain_id: identity.map(|it| it.chain_id.clone()),
        origin: identity.map(|it| it.trust.origin.clone()),
        identity_key: identity.map(|it| it.trust.identity_key.to_string()),
        genesis_hash: identity.map(|it| it.trust.genesis_hash),
        current_hash: proof.log.last_hash,
        total_entries: proof.log.lines_end,
        erased_entries: proof.log.erased.count(),
        pruned_entries: proof.log.pruned.count(),
    }
}

fn describe_period(since: Micros, until: Micros) -> String {
    if since <= Micros::MIN {
        format!("what was received until {until}")
    } else if until < Micros::MAX {
        format!("what was received from {since} to {until}")
    } else {
        format!("what was received since {since}")
    }
}

fn cause_name(cause: Cause) -> &'static str {
    match cause {
        Cause::Lost => "lost",
        Cause::Unvouched => "not_signed",
        Cause::SignedAfterBreak => "signed_after_key_break",
        Cause::RemovedWithoutRecord => "removed_without_record",
        Cause::RemovedUnderHold => "removed_under_hold",
        Cause::RemovedEarly => "removed_early",
        Cause::RemovedAheadOfClock => "removed_ahead_of_clock",
        Cause::RemovedByLostRecord => "removal_record_lost",
        Cause::RemovedAfterLoss => "removed_after_loss",
        Cause::MissingFromArchive => "missing_from_archive",
    }
}

impl Report {
    /// A report of nothing. It is not valid until `conclude` says so.
    pub fn empty(now: Micros) -> Self {
        Self { verified_at: now, ..Self::default() }
    }

    /// Words a history's results. It fails if a strict check would pass for blocks that it has not
    /// read.
    pub(super) fn of(history: History, options: &Options) -> Result<Self> {
        if history.outcome.passes() {
            for generation in &history.generations {
                check_strict_coverage(generation, options)?;
            }
        }
        let mut report = Self::empty(history.judged_at);
        report.is_pinned = options.trust.is_some();
        report.is_strict = options.strict.is_some();
        report.damage.open = history.open_damage;
        report.describe_live(&history.generations[0], options);
        for proof in
            history.missing.iter().chain(history.generations.iter().rev().map(|it| &it.proof))
        {
            report.describe_any(proof);
        }
        let mut findings = Vec::new();
        for VerifiedLog { log, proof, findings: mut found, .. } in history.generations {
            if proof.is_retired {
                report.previous_logs.push(metadata(&proof));
                for finding in found.iter_mut().filter(|finding| finding.is_in_folder()) {
                    finding.file.insert_str(0, &log.prefix());
                }
            }
            findings.append(&mut found);
        }
        report.notices.extend(history.notices);
        if let Some(alarm) = &options.mirror_alarm {
            report.mirror_alarms.push(alarm.clone());
            report.notices.push(alarm.clone());
        }
        report.conclude(history.outcome, findings);
        Ok(report)
    }

    /// The sum of the reports on a mirror's logs. Each finding's file begins with its log's folder.
    pub fn of_fleet(logs: &[DataDir], reports: &[Self]) -> Self {
        let sum = |count: fn(&Self) -> u64| reports.iter().map(count).sum();
        let alarms: Vec<_> =
            reports.iter().flat_map(|report| report.mirror_alarms.clone()).collect();
        let mut all = Self {
            total_entries: sum(|it| it.total_entries),
            verified_entries: sum(|it| it.verified_entries),
            erased_entries: sum(|it| it.erased_entries),
            pruned_entries: sum(|it| it.pruned_entries),
            unsigned_entries: sum(|it| it.unsigned_entries),
            unproven_entries: sum(|it| it.unproven_entries),
            notices: reports.iter().flat_map(|report| report.notices.clone()).collect(),
            mirror_alarms: alarms,
            ..Self::empty(reports.first().map(|it| it.verified_at).unwrap_or_default())
        };
        for (action, count) in reports.iter().flat_map(|report| &report.acts.act_counts) {
            *all.acts.act_counts.entry(action.clone()).or_default() += count;
        }
        let findings = logs.iter().zip(reports).flat_map(|(dir, report)| {
            let folder = dir.path().file_name().unwrap_or_default().display();
            let placed = move |finding: &Finding| Finding {
                file: format!("{folder}/{}", finding.file),
                ..finding.clone()
            };
            report.findings.iter().map(placed)
        });
        let outcome = reports.iter().map(|report| report.outcome).max().unwrap_or(Outcome::Intact);
        all.conclude(outcome, findings.collect());
        all
    }

    fn describe_live(&mut self, live: &VerifiedLog, options: &Options) {
        let proof = &live.proof;
        self.chain_metadata = metadata(proof);
        self.total_entries = proof.log.lines_end;
        self.verified_entries = proof.proven.count() + proof.removed.count();
        self.unsigned_entries = proof.unsigned.count();
        self.erased_entries = proof.log.erased.count();
        self.pruned_entries = proof.log.pruned.count();
        // A later anchor never vouches for an earlier one that is refuted.
        let outside = proof.anchors.iter().filter(|it| it.anchor.is_outside());
        let unrefuted = outside.take_while(|it| it.standing != AnchorStanding::Contradicted);
        let matched = unrefuted.filter(|it| it.standing == AnchorStanding::Matched);
        self.anchored_entries = matched.last().map_or(0, |it| it.anchor.size);
        let erasures =
            live.findings.iter().filter(|finding| finding.kind == FindingType::UnlawfulErasure);
        let mut compromised = live.compromised.clone();
        compromised.extend(erasures.flat_map(|finding| finding.from..=finding.to).take(MAX_LISTED));
        self.compromised_blocks = compromised.into_iter().take(MAX_LISTED).collect();
        self.damage.policy_after_loss = proof.lacks_controls.then_some(proof.policy);
        self.scope = match &options.strict {
            Some(Scope::Blocks(blocks)) => Some(format!("blocks {}", blocks.below(proof.log.size))),
            Some(Scope::Received { since, until }) => Some(describe_period(*since, *until)),
            _ => None,
        };

        let snapshot = &live.log.subject.snapshot;
        let newest = snapshot.first_blocks.last().and_then(|first| snapshot.segment(*first).ok());
        if let Some(segment) = newest
            && let Some(offset) = segment.torn_write()
        {
            let bytes = segment.stamp.len - offset;
            self.notices.push(format!(
                "The last {} bytes are an unfinished write. A running daemon completes them, \
                 and a start sets them aside.",
                grouped(bytes)
            ));
        }
        if !proof.log.signed_late.is_empty() {
            self.notices.push(format!(
                "Blocks {} were found unsigned at a start and signed then; log_recovered \
                 entries say when.",
                proof.log.signed_late
            ));
        }
        self.has_tail_after_stop =
            !proof.unsigned.is_empty() && !proof.log.is_running && proof.unproven.is_empty();
        if self.has_tail_after_stop {
            self.notices.push(
                "The unsigned entries follow a clean stop. Unless a command was interrupted, \
                 somebody appended them by hand."
                    .into(),
            );
        }
    }

    fn describe_disputes(&mut self, proof: &LogProof, chain_id: Option<&str>) {
        for acknowledged in [false, true] {
            let refuted =
                proof.anchors.iter().filter(|it| it.is_refuted() && it.anchor.is_outside());
            let spans =
                refuted.filter(|it| it.is_acknowledged == acknowledged).map(|it| it.disputed());
            let ranges = Ranges::union(&spans.collect::<Vec<_>>());
            if !ranges.is_empty() {
                let chain_id = chain_id.map(String::from);
                self.disputed.push(UnprovenBlocks {
                    chain_id,
                    cause: "anchor_refuted".into(),
                    ranges,
                    acknowledged,
                });
            }
        }
    }

    /// Adds what the report says of every log, retired or not.
    fn describe_any(&mut self, proof: &LogProof) {
        let chain_id = proof.is_retired.then_some(proof.log.chain_id.as_str());
        let of_log = chain_id.map(|id| format!(" of the earlier log {id}")).unwrap_or_default();
        self.acts.add(&proof.acts, chain_id);
        self.damage.accepted.add(&proof.acceptance);
        for unproven in &proof.unproven {
            let blocks = &unproven.blocks;
            self.unproven_entries += blocks.count();
            self.unproven.push(UnprovenBlocks {
                chain_id: chain_id.map(String::from),
                cause: cause_name(unproven.cause).into(),
                ranges: blocks.clone(),
                acknowledged: unproven.is_acknowledged,
            });
            if unproven.cause == Cause::SignedAfterBreak {
                self.notices.push(format!(
                    "The line of keys is broken before blocks {blocks}{of_log}, so root could \
                     have signed them. Only an anchor kept elsewhere vouches for them."
                ));
            }
        }
        for anchor in proof.anchors.iter().filter(|it| it.anchor.is_outside()) {
            let count = match anchor.standing {
                AnchorStanding::Matched => &mut self.anchors.matched,
                AnchorStanding::Contradicted | AnchorStanding::Unreached => {
                    &mut self.anchors.refuted
                }
                AnchorStanding::BehindLoss | AnchorStanding::Pruned => &mut self.anchors.unchecked,
                AnchorStanding::Superseded => &mut self.anchors.superseded,
            };
            *count += 1;
        }
        self.describe_disputes(proof, chain_id);
        let outlived = proof.events_of_superseded_anchors();
        if !outlived.is_empty() {
            self.notices.push(format!(
                "Blocks {outlived}{of_log} were kept when the entries around them were \
                 pruned, so the first anchors that cover them can no longer be checked. They \
                 are fixed since the next anchor that matches. With --archive, or a copy from \
                 before the pruning, the earlier ones count too."
            ));
        }
        if proof.is_retired && !proof.unsigned.is_empty() {
            self.notices.push(format!(
                "Blocks {}{of_log} were never signed, so anybody could have added them. \
                 `search --unsigned` shows them.",
                proof.unsigned
            ));
        }
        let unconnected =
            proof.faults.iter().filter(|fault| fault.kind == FaultKind::Unconnected).count() as u64;
        if unconnected > 0 {
            let segments = counted(unconnected, "segment", "segments");
            self.notices.push(format!(
                "An unfinished backup left {segments}{of_log} beyond the end, which nothing reads."
            ));
        }
    }
}

/// A strict check must not pass for something that it has not read.
fn check_strict_coverage(generation: &VerifiedLog, options: &Options) -> Result<()> {
    let Demand::Strict(window) = &generation.demand else { return Ok(()) };
    let proof = &generation.proof;
    let asked = window.as_ref().map_or(Ranges::span(0, u64::MAX), |window| window.blocks.clone());
    if options.archive.is_none() && proof.in_archive.shared_with(&proof.log.pruned).overlaps(&asked)
    {
        return Err(Error::usage(
            "the log records an archive, which --strict must read too; give --archive with \
             its folder or s3://bucket/prefix",
        ));
    }
    let is_named = |(from, to): &(u64, u64)| {
        *from >= proof.log.size || (*to >= proof.log.size && *to < u64::MAX)
    };
    if matches!(options.strict, Some(Scope::Blocks(_))) && asked.pairs().iter().any(is_named) {
        return Err(Error::problem(format!(
            "the log ends after {}, before some of the blocks asked for; check --block, and \
             give your newest anchors",
            counted(proof.log.size, "entry", "entries")
        )));
    }
    Ok(())
}
