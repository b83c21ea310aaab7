//! Keeps a verification's result: in the chain, where alerts and SIEMs hear of it, and in `state/`
//! for `status`.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Report, Verdict};
use crate::{
    chain::diagnosis::{Finding, FindingType},
    entry::{Micros, OwnEvent, Severity, catalogue::VERIFIED_ACTION},
    error::Result,
    health::Evidence,
    store::{DataDir, Log},
};

const LAST: &str = "verification";
const UNCHAINED: &str = "verifications-unchained";
const LAST_SUCCESSES: &str = "verification-successes";
const MAX_FINDINGS: usize = 20;
/// While the daemon is down, this many results wait for it; failures are the last to be dropped.
const MAX_UNCHAINED: usize = 100;

/// The part of a report that is stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Verification {
    pub verified_at: Micros,
    pub is_valid: bool,
    pub verdict: Verdict,
    pub summary: String,
    pub advice: String,
    pub total_entries: u64,
    pub anchored_entries: u64,
    /// Whether a trust file was given.
    #[serde(default)]
    pub is_pinned: bool,
    /// At most `MAX_FINDINGS`, the unacknowledged ones first.
    pub findings: Vec<Finding>,
    /// Whether a mirror has refused lines for a copy, which may then pass without being the whole
    /// log.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_mirror_alarm: bool,
    pub by: String,
    /// The backup that was checked, if it was not the live log alone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backup: Option<String>,
    /// Whether the archive was checked too.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub with_archive: bool,
}

/// When each kind of verification last passed.
#[derive(Default, Serialize, Deserialize)]
pub struct Successes {
    pub any: Option<Micros>,
    pub anchored: Option<Micros>,
    pub backup: Option<Micros>,
}

impl Verification {
    /// Summarises a report. `by` says who ran the verification.
    pub fn of(report: &Report, by: &str) -> Self {
        let mut findings = report.findings.clone();
        findings.sort_by_key(|finding| finding.acknowledged);
        findings.truncate(MAX_FINDINGS);
        Self {
            verified_at: report.verified_at,
            is_valid: report.is_valid,
            verdict: report.verdict,
            summary: report.summary.clone(),
            advice: report.advice.clone(),
            total_entries: report.total_entries,
            anchored_entries: report.anchored_entries,
            is_pinned: report.is_pinned,
            findings,
            has_mirror_alarm: !report.mirror_alarms.is_empty(),
            by: by.into(),
            backup: None,
            with_archive: false,
        }
    }

    /// The result that `status` shows, if one is stored.
    pub fn last(dir: &DataDir) -> Result<Option<Self>> {
        dir.read_state(LAST)
    }

    /// When verifications last passed. Every time is `None` if none is stored.
    pub fn last_successes(dir: &DataDir) -> Result<Successes> {
        Ok(dir.read_state(LAST_SUCCESSES)?.unwrap_or_default())
    }

    /// The results that wait to be chained, oldest first.
    pub fn pending(dir: &DataDir) -> Result<Vec<Self>> {
        Ok(dir.read_state(UNCHAINED)?.unwrap_or_default())
    }

    /// What this verification checked besides the log's own files.
    pub fn evidence_used(&self) -> BTreeSet<Evidence> {
        let had_anchor = self.anchored_entries > 0
            || self.findings.iter().any(|it| it.kind == FindingType::AnchorMismatch);
        Evidence::those([
            (Evidence::Anchor, had_anchor),
            (Evidence::Trust, self.is_pinned),
            (Evidence::Backup, self.backup.is_some()),
            (Evidence::Archive, self.with_archive),
        ])
    }

    /// The evidence without which a later verification may not see what this one found.
    pub fn evidence_needed(&self) -> BTreeSet<Evidence> {
        let found = |kind| self.findings.iter().any(|it| it.kind == kind && !it.acknowledged);
        Evidence::those([
            (Evidence::Anchor, found(FindingType::AnchorMismatch)),
            (Evidence::Trust, found(FindingType::TrustMismatch)),
            (Evidence::Backup, self.backup.is_some()),
            (Evidence::Archive, self.with_archive),
        ])
    }

    /// The evidence against the live log that this one had and `later` lacks. A finding in a backup
    /// or an archive is not about the live log, and stands as an alarm instead.
    fn evidence_lacked_by(&self, later: &Self) -> Option<Evidence> {
        let lacking = &self.evidence_needed() - &later.evidence_used();
        lacking.into_iter().find(|it| matches!(it, Evidence::Anchor | Evidence::Trust))
    }

    fn save_state(&self, dir: &DataDir) -> Result<()> {
        // A log that was rolled back or replaced agrees with itself, so a check of the files alone
        // must not clear that.
        if let Ok(Some(mut failed)) = Self::last(dir)
            && self.is_valid
            && let Some(evidence) = failed.evidence_lacked_by(self)
        {
            let note = format!(" This stands until `sealspool verify {}` passes.", evidence.flag());
            failed.advice = failed.advice.trim_end_matches(&note).to_owned() + &note;
            return dir.write_state(LAST, &failed);
        }
        dir.write_state(LAST, self)?;
        if !self.is_valid {
            return Ok(());
        }
        let mut successes = Self::last_successes(dir).unwrap_or_default();
        successes.any = Some(self.verified_at);
        if self.anchored_entries > 0 {
            successes.anchored = Some(self.verified_at);
        }
        if self.backup.is_some() {
            successes.backup = Some(self.verified_at);
        }
        dir.write_state(LAST_SUCCESSES, &successes)
    }

    /// Chains the result and stores it for `status`. This blocks the thread.
    pub fn record(&self, log: &Log) -> Result<()> {
        self.chain(log)?;
        self.save_state(log.dir())
    }

    /// Stores the result for the daemon's next start, when none runs. It writes no segment.
    pub fn leave_for_daemon(&self, dir: &DataDir) -> Result<()> {
        self.save_state(dir)?;
        let mut waiting = Self::pending(dir)?;
        if waiting.len() >= MAX_UNCHAINED {
            waiting.remove(waiting.iter().position(|earlier| earlier.is_valid).unwrap_or(1));
        }
        waiting.push(self.clone());
        dir.write_state(UNCHAINED, &waiting)
    }

    /// Whether results wait for the daemon, and all of them are passes. A failure is left for it,
    /// since it runs the alerts.
    pub fn are_passes_waiting(dir: &DataDir) -> bool {
        let waiting = Self::pending(dir).unwrap_or_default();
        !waiting.is_empty() && waiting.iter().all(|verification| verification.is_valid)
    }

    /// Chains the results that were left while the daemon was down. This blocks the thread.
    pub fn record_pending(log: &Log) -> Result<()> {
        let waiting = Self::pending(log.dir())?;
        if waiting.is_empty() {
            return Ok(());
        }
        for verification in &waiting {
            verification.chain(log)?;
        }
        // Another result may have been left meanwhile.
        let mut rest = Self::pending(log.dir())?;
        rest.retain(|it| !waiting.iter().any(|chained| chained.verified_at == it.verified_at));
        log.dir().write_state(UNCHAINED, &rest)
    }

    fn chain(&self, log: &Log) -> Result<()> {
        let metadata = json!(self);
        let actor = Some(self.by.clone());
        let severity = if self.is_valid { Severity::Info } else { Severity::Error };
        let result = OwnEvent::new(VERIFIED_ACTION, "system", &self.summary);
        let mut events = vec![OwnEvent {
            severity,
            success: Some(self.is_valid),
            actor,
            metadata: metadata.clone(),
            ..result
        }];
        if !self.is_valid {
            events.push(OwnEvent::alarm(&self.summary, metadata));
        }
        log.call_blocking(move |writer| {
            for event in &events {
                writer.record_event(event)?;
            }
            Ok(())
        })
    }
}
