//! Verifies a data folder as a whole: its log, the logs before it, and what was kept outside.

pub mod anchors;
pub mod record;
mod report;

use std::{
    collections::BTreeSet,
    path::Path,
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use anchors::Evidence;
pub use report::{ChainMetadata, Report, Verdict};

use crate::{
    chain::{
        control::Predecessor,
        ledger::{Ledger, Trust},
        verify::{Anchor, AnchorSource, Finding, FindingType, mark_acknowledged},
    },
    clock,
    entry::Micros,
    error::{Error, FileContext, Result},
    index,
    store::{
        Chunk, DataDir, Segment, Snapshot,
        check::{Checked, Observer, Subject},
        disk,
    },
    text,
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

struct Riders<'a> {
    index: index::Checker,
    progress: &'a Progress,
}

impl Observer for Riders<'_> {
    fn begin_segment(&self, segment: &Segment) {
        self.index.begin_segment(segment);
    }

    fn inspect(&self, chunk: &Chunk) {
        self.index.inspect(chunk);
    }

    fn end_segment(&self, segment: &Segment) -> Vec<Finding> {
        self.index.end_segment(segment)
    }

    fn advanced(&self, stored_bytes: u64) {
        self.progress.done.fetch_add(stored_bytes, Ordering::Relaxed);
    }
}

pub fn read_trust(path: &Path) -> Result<Trust> {
    let bytes = disk::read_small(path, 64 << 10).and_then(|bytes| bytes.ok_or_else(|| rustix::io::Errno::NOENT.into()));
    let bytes = bytes.cannot("read the trust file", path)?;
    serde_json::from_str(&text::decode(&bytes).unwrap_or_default()).map_err(|cause| {
        Error::usage(format!("{} is no trust file ({cause}); give the output of `sealspool trust`", path.display()))
    })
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

/// The live log, then each predecessor in turn with what its successor says of it.
fn lineage(dir: &DataDir) -> Result<Vec<(Subject, Option<Predecessor>)>> {
    let mut logs = vec![(Subject::open(dir)?, None)];
    let mut unvisited = dir.previous_ids()?;
    while let Some(old) = logs.last().and_then(|(log, _)| log.identity.as_ref()?.predecessor.clone()) {
        let Some(at) = unvisited.iter().position(|id| *id == old.chain_id) else { break };
        logs.push((Subject::open(&dir.previous(&unvisited.remove(at)))?, Some(old)));
    }
    Ok(logs)
}

fn verify_once(dir: &DataDir, options: &Options, progress: &Progress) -> Result<Report> {
    let (now, logs) = (clock::now(), lineage(dir)?);
    let size =
        |snapshot: &Snapshot, first: &u64| std::fs::metadata(snapshot.dir.segment(*first)).map_or(0, |file| file.len());
    let total =
        logs.iter().flat_map(|(log, _)| log.snapshot.firsts.iter().map(|first| size(&log.snapshot, first))).sum();
    progress.total.store(total, Ordering::Relaxed);
    progress.done.store(0, Ordering::Relaxed);

    let identities: Vec<_> =
        logs.iter().map(|(log, _)| log.identity.as_ref().map(|identity| &identity.trust)).collect();
    let mut sorted = anchors::sort(&options.evidence, &identities);
    let mut report = Report::empty(now);
    let (mut accepted, mut findings) = (BTreeSet::new(), Vec::new());
    for (at, (log, as_predecessor)) in logs.iter().enumerate() {
        let mut anchors = std::mem::take(&mut sorted.anchors[at]);
        anchors.extend(as_predecessor.as_ref().map(|old| Anchor {
            size: old.size,
            root: old.root,
            source: AnchorSource::Successor,
        }));
        let riders = Riders { index: index::Checker::new(&log.snapshot.dir), progress };
        let mut checked = log.check(Ledger::default(), anchors, now, &riders)?;
        accepted.extend(&checked.outcome.ledger.acknowledged);
        let mut found = std::mem::take(&mut checked.outcome.findings.list);
        found.extend(
            log.identity
                .as_ref()
                .and_then(|it| it.predecessor.as_ref())
                .map(|old| break_finding(old, at + 1 < logs.len())),
        );
        match as_predecessor {
            Some(old) => {
                found.iter_mut().filter(|it| it.kind != FindingType::AnchorMismatch).for_each(|finding| {
                    finding.file = format!("previous/{}/{}", old.chain_id, finding.file);
                });
                report.add_previous(checked);
            }
            None => {
                found.extend(judge_age(&checked, options.max_age, now));
                report.describe(checked);
            }
        }
        findings.append(&mut found);
    }
    mark_acknowledged(&mut findings, &accepted);
    // These two say that it may be another log altogether, so nothing written in it can excuse them.
    findings.extend(options.trust.as_ref().and_then(|trust| judge_trust(trust, &identities)));
    findings.append(&mut sorted.findings);
    report.notices.append(&mut sorted.notices);
    report.is_pinned = options.trust.is_some();
    report.conclude(findings);
    Ok(report)
}

fn break_finding(old: &Predecessor, is_kept: bool) -> Finding {
    let kept =
        if is_kept { format!("it is kept in previous/{}", old.chain_id) } else { "its files are not here".into() };
    let detail = format!("this log succeeds {} after {} entries ({}); {kept}", old.origin, old.size, old.reason);
    let evidence = format!("{} {} {is_kept}", old.chain_id, old.root);
    Finding::new(FindingType::LogBreak, (0, 0), &DataDir::segment_name(0), detail, evidence.as_bytes())
}

fn judge_age(checked: &Checked, max_age: Option<Duration>, now: Micros) -> Option<Finding> {
    let (last, size) = (checked.outcome.tally.signed_at, checked.outcome.ledger.size());
    let silent = i128::from(now.0) - i128::from(last.0) > max_age?.as_micros() as i128;
    let detail = format!("nothing has been signed since {last}; the collector is stopped, or the log was rolled back");
    silent.then(|| Finding::new(FindingType::Silent, (size, size), "segments", detail, &now.0.to_be_bytes()))
}

fn judge_trust(trust: &Trust, identities: &[Option<&Trust>]) -> Option<Finding> {
    let detail = match identities.iter().position(|identity| *identity == Some(trust)) {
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
