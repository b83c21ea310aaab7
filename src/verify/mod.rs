//! Verifies a data folder as a whole: its log, the logs before it, and what was kept outside.

pub mod anchors;
mod lineage;
pub mod record;
mod report;

use std::{
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use anchors::Evidence;
pub use lineage::{Generation, Lineage};
pub use report::{Report, Verdict};

use crate::{
    chain::{
        ledger::Trust,
        verify::{Finding, FindingType},
    },
    clock,
    entry::Micros,
    error::Result,
    store::{DataDir, Snapshot, check::Checked},
};

#[derive(Default)]
pub struct Options {
    pub trust: Option<Trust>,
    pub evidence: Vec<Evidence>,
    pub max_age: Option<Duration>,
}

/// Stored bytes, for a progress bar.
#[derive(Default)]
pub struct Progress {
    pub done: AtomicU64,
    pub total: AtomicU64,
}

impl Progress {
    pub fn begin(&self, total: u64) {
        self.total.store(total, Ordering::Relaxed);
        self.done.store(0, Ordering::Relaxed);
    }
}

/// A failed verification is a report, not an error. An error means that the log could not be read.
pub fn verify(dir: &DataDir, options: &Options, progress: &Progress) -> Result<Report> {
    // A writer may remove or retire what this pass has yet to read. Its record is then beyond the pass's snapshot.
    let may_be_a_race = |report: &Report| {
        use FindingType::{IndexMismatch, UnlawfulErasure, UnlawfulPruning};
        report
            .findings
            .iter()
            .any(|it| !it.acknowledged && matches!(it.kind, UnlawfulErasure | UnlawfulPruning | IndexMismatch))
    };
    let mut attempts = 0;
    loop {
        let head = Snapshot::open(dir)?.head;
        let report = verify_once(dir, options, progress)?;
        attempts += 1;
        if attempts == 3 || !may_be_a_race(&report) || Snapshot::take(dir)?.head == head {
            return Ok(report);
        }
    }
}

fn verify_once(dir: &DataDir, options: &Options, progress: &Progress) -> Result<Report> {
    let (now, lineage) = (clock::now(), Lineage::open(dir)?);
    let identities = lineage.identities();
    let mut sorted = anchors::sort(&options.evidence, &identities);
    let (mut report, mut findings) = (Report::empty(now), Vec::new());
    for Generation { prefix, checked, findings: mut found, .. } in lineage.check(sorted.anchors, now, progress)? {
        if prefix.is_empty() {
            found.extend(judge_age(&checked, options.max_age, now));
            report.describe(checked);
        } else {
            let in_folder = found.iter_mut().filter(|finding| finding.kind != FindingType::AnchorMismatch);
            in_folder.for_each(|finding| finding.file.insert_str(0, &prefix));
            report.add_previous(checked);
        }
        findings.append(&mut found);
    }
    // These two say that it may be another log altogether, so nothing written in it can excuse them.
    findings.extend(options.trust.as_ref().and_then(|trust| judge_trust(trust, &identities)));
    findings.append(&mut sorted.findings);
    report.notices.append(&mut sorted.notices);
    report.is_pinned = options.trust.is_some();
    report.conclude(findings);
    Ok(report)
}

fn judge_age(checked: &Checked, max_age: Option<Duration>, now: Micros) -> Option<Finding> {
    let (last, size) = (checked.outcome.tally.signed_at, checked.outcome.ledger.size());
    let silent = i128::from(now.0) - i128::from(last.0) > max_age?.as_micros() as i128;
    let detail = format!("nothing has been signed since {last}; the collector is stopped, or the log was rolled back");
    silent.then(|| Finding::new(FindingType::Silent, (size, size), "segments", detail, &now.0.to_be_bytes()))
}

fn judge_trust(trust: &Trust, identities: &[Option<Trust>]) -> Option<Finding> {
    let detail = match identities.iter().position(|identity| identity.as_ref() == Some(trust)) {
        Some(0) => return None,
        Some(_) => format!(
            "the trust file is that of the retired log {}; if you accept its successor, take a new one",
            trust.origin
        ),
        None => format!(
            "this is not the log {} that the trust file names: its origin, key or block 0 differs",
            trust.origin
        ),
    };
    Some(Finding::new(FindingType::TrustMismatch, (0, 0), &DataDir::segment_name(0), detail, &trust.genesis_hash.0))
}
