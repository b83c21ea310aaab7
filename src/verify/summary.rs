//! The kernel's outcome in words: a verdict, a sentence, and what to do next. Findings only choose
//! among words for it.

use super::{Report, Verdict};
use crate::{
    chain::{
        diagnosis::{Finding, FindingType, Location, MAX_LISTED},
        kernel::Outcome,
    },
    text::{counted, grouped},
};

impl Report {
    /// Sets the verdict, the summary and the advice from the kernel's outcome. Call it last, since
    /// the words use the report's counts.
    pub fn conclude(&mut self, outcome: Outcome, mut findings: Vec<Finding>) {
        let failing: Vec<_> = findings.iter().filter(|finding| !finding.outcome.passes()).collect();
        // The least rank is the worst: the log's own outcome first, then tampering, and doubt last.
        let rank =
            |it: &&Finding| (it.outcome != outcome, !it.kind.is_tampering(), it.kind.is_doubt());
        let worst = failing.iter().copied().min_by_key(rank).filter(|_| !outcome.passes());
        self.outcome = outcome;
        self.is_valid = outcome.passes();
        self.verdict = match outcome {
            Outcome::Failed if worst.is_some_and(|finding| finding.kind.is_tampering()) => {
                Verdict::Tampered
            }
            Outcome::Failed => Verdict::Damaged,
            Outcome::Unconfirmed => Verdict::Unconfirmed,
            Outcome::Acknowledged => Verdict::DamageAcknowledged,
            Outcome::Intact if self.unsigned_entries > 0 => Verdict::UnsignedTail,
            Outcome::Intact if self.erased_entries + self.pruned_entries > 0 => {
                Verdict::LawfullyRemoved
            }
            Outcome::Intact if self.anchored_entries > 0 => Verdict::IntactAnchored,
            Outcome::Intact => Verdict::IntactNotAnchored,
        };
        let word = match self.verdict {
            Verdict::Tampered => "TAMPERED",
            Verdict::Damaged => "DAMAGED",
            _ => "UNCONFIRMED",
        };
        self.summary = match worst {
            Some(finding) => {
                let count = counted(failing.len() as u64, "finding", "findings");
                format!("{word}: {count}, at {}: {}.", finding.describe_blocks(), finding.detail)
            }
            None if self.is_valid => self.passing_summary(findings.len() as u64),
            None => format!(
                "{word}: {} cannot be proven.",
                counted(self.unproven_entries, "entry", "entries")
            ),
        };
        self.advice = if self.is_valid { self.advise_on_pass() } else { advise_on(worst) }.into();
        if findings.len() > MAX_LISTED + 1 {
            findings.sort_by_key(|finding| finding.outcome.passes());
            let rest = findings.split_off(MAX_LISTED);
            findings.extend(Finding::in_place_of(&rest));
        }
        self.findings = findings;
    }

    /// Adds findings about the place where the files lie, which the kernel does not see. They can
    /// only make the verdict worse, and come first because they explain the others.
    pub fn add_findings(&mut self, mut findings: Vec<Finding>) {
        let Some(worst) = findings.iter().map(|finding| finding.outcome).max() else { return };
        findings.append(&mut self.findings);
        self.conclude(self.outcome.max(worst), findings);
    }

    fn passing_summary(&self, findings: u64) -> String {
        let earlier = |count: fn(&super::report::ChainMetadata) -> u64| {
            self.previous_logs.iter().map(count).sum()
        };
        let has_unproven = self.unproven_entries > 0;
        let erased = if has_unproven { "erased" } else { "lawfully erased" };
        let pruned = if has_unproven { "pruned" } else { "lawfully pruned" };
        let qualifiers = [
            (self.unsigned_entries, "in an unsigned tail"),
            (self.erased_entries, erased),
            (self.pruned_entries, pruned),
            (earlier(|log| log.erased_entries), "erased in earlier logs"),
            (earlier(|log| log.pruned_entries), "pruned in earlier logs"),
            (self.unproven_entries, "unproven"),
        ];
        let mut counts = counted(self.total_entries, "entry", "entries");
        for (count, what) in qualifiers.iter().filter(|(count, _)| *count > 0) {
            counts += &format!(", {} {what}", grouped(*count));
        }
        if !self.mirror_alarms.is_empty() {
            let alarms = counted(self.mirror_alarms.len() as u64, "log has", "logs have");
            return format!(
                "ALARM: {alarms} an open alarm on the mirror. What was copied before it \
                 verifies: {counts}."
            );
        }
        if let Some(scope) = &self.scope {
            let reach = match self.anchored_entries {
                0 => "No anchor covers the newest log".into(),
                anchored => format!("Anchors reach block {}", anchored - 1),
            };
            return format!("PROVEN: {scope}. {reach}. The whole log has {counts}.");
        }
        let anchoring = match self.anchored_entries {
            _ if self.anchors.refuted > 0 => {
                " only by its own word, against a checkpoint kept elsewhere".into()
            }
            _ if self.anchors.unchecked > 0 => " as far as it can be checked".into(),
            0 => ", not anchored".into(),
            anchored if anchored == self.total_entries => " and anchored".into(),
            anchored => format!(" and anchored up to block {}", anchored - 1),
        };
        let damage = match self.outcome {
            Outcome::Intact => String::new(),
            _ => format!(
                ", apart from {}",
                counted(findings, "acknowledged finding", "acknowledged findings")
            ),
        };
        format!("INTACT{anchoring}{damage}: {counts}.")
    }

    fn advise_on_pass(&self) -> &'static str {
        if !self.mirror_alarms.is_empty() {
            return "Act on the alarms in the notes. Until they close, the copy may not be the \
                 whole log, and --strict fails.";
        }
        if self.scope.is_some() {
            return "This says nothing of the rest of the log.";
        }
        if self.outcome == Outcome::Acknowledged && !self.is_strict {
            return "An acknowledgement proves nothing. To see what is proven, run `sealspool \
                 verify --strict` with the trust file and anchors that were kept elsewhere.";
        }
        if self.has_tail_after_stop {
            return "Find out who added the unsigned entries before the daemon starts, since it \
                 would sign them.";
        }
        if self.unsigned_entries > 0 {
            return "Nothing to do: a running daemon signs the tail within a second, and a \
                 stopped one when it starts.";
        }
        if self.anchors.matched == 0 {
            return "Nothing to do. To rule out a rollback by root too, give --anchor a \
                 checkpoint kept on another machine. Auditors add --trust and --strict.";
        }
        "Nothing to do."
    }
}

fn advise_on(worst: Option<&Finding>) -> &'static str {
    if worst.is_some_and(|finding| finding.acknowledged) {
        return "This was acknowledged, which --strict does not heed. Mend it with `sealspool \
             restore`, or name the part that matters with --block, or with --since and --until.";
    }
    match worst.map(|finding| finding.kind) {
        Some(FindingType::Silent) => {
            "Check that the collector runs, and that this folder is the one it writes to."
        }
        Some(FindingType::IndexMismatch) => {
            "Keep a copy of the index folder as evidence, delete it, and repeat recent searches."
        }
        Some(FindingType::TrustMismatch) => {
            "Make sure that the trust file is this collector's; if it is, treat the machine \
             as compromised."
        }
        Some(FindingType::AnchorUnchecked) => {
            "Give a newer anchor, or add --archive if those entries are archived."
        }
        Some(FindingType::ClockBehind) => {
            "Check this machine's clock, and verify again. If it is right, the collector's \
             was not, and these entries went early."
        }
        Some(FindingType::MirrorAlarm) => "Act on the mirror's alarm, which says how.",
        Some(FindingType::DeleteMarker) => {
            "Find out who deleted these objects. Removing their delete markers from the bucket \
             brings them back, and `sealspool backup` writes a backup's files again."
        }
        Some(FindingType::BackupReplaced) => {
            "Find out who wrote another log there. `sealspool restore --as-of TIME` reads the \
             earlier one. Give each log a destination of its own."
        }
        Some(FindingType::LogBreak) => {
            "Find out why the earlier log ended, then accept the break with `sealspool \
             acknowledge --reason TEXT`."
        }
        Some(kind) if kind.is_tampering() => {
            "Treat this as a security incident: copy the data folder as it is, and compare \
             the named blocks with your SIEM or backup."
        }
        _ if worst.is_some_and(|finding| finding.location == Location::Archive) => {
            "Check that the archive is mounted. A lost file can be put back from any copy of \
             that segment that was made before its pruning."
        }
        _ => {
            "Check the disk. Mend the log with `sealspool restore` before the daemon next \
             starts, or accept the loss with `sealspool acknowledge --reason TEXT`."
        }
    }
}
