//! A data folder's log and the logs before it, checked as one history.

use std::{collections::BTreeSet, sync::atomic::Ordering};

use super::Progress;
use crate::{
    chain::{
        Ranges,
        control::Predecessor,
        ledger::{Ledger, Named, Trust},
        verify::{Anchor, AnchorSource, Finding, FindingType, Item, mark_acknowledged},
    },
    entry::Micros,
    error::Result,
    index,
    store::{
        Chunk, DataDir, Segment, Snapshot,
        check::{Checked, Observer, Subject},
    },
};

/// The live log, then each predecessor that is kept, with what its successor says of it.
pub struct Lineage(Vec<(Subject, Option<Predecessor>)>);

/// One log after its check.
pub struct Generation {
    pub subject: Subject,
    /// Where it lies within the data folder: nothing, or `previous/<chainId>/`.
    pub prefix: String,
    pub checked: Checked,
    /// Their files are relative to this log's own folder.
    pub findings: Vec<Finding>,
}

impl Generation {
    /// The findings in the lines of the segment that holds `first` to `last`.
    pub fn damage_in(&self, first: u64, last: u64) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(move |it| match it.kind {
            // Stray bytes stand for no block, and are reported at the next one.
            FindingType::UnreadableFrame | FindingType::MalformedLine if it.file == DataDir::segment_name(first) => {
                true
            }
            FindingType::UnreadableFrame | FindingType::MalformedLine if it.from == it.to => false,
            _ => it.spoils_lines() && it.from <= last && it.to >= first,
        })
    }

    /// The blocks that its own records and those of its successors name for removal.
    pub fn named(&self) -> Named {
        let ledger = &self.checked.outcome.ledger;
        let chain_id = ledger.identity.as_ref().map_or("", |identity| &identity.chain_id);
        self.subject.successors.iter().map(|later| later.named_earlier(chain_id)).fold(ledger.named(), |all, more| {
            Named {
                erased: Ranges::union([&all.erased, &more.erased]),
                pruned: Ranges::union([&all.pruned, &more.pruned]),
            }
        })
    }
}

impl Lineage {
    pub fn open(dir: &DataDir) -> Result<Self> {
        let mut logs = vec![(Subject::open(dir)?, None)];
        let mut unvisited = dir.previous_ids()?;
        while let Some(old) = logs.last().and_then(|(log, _)| log.identity.as_ref()?.predecessor.clone()) {
            let Some(at) = unvisited.iter().position(|id| *id == old.chain_id) else { break };
            logs.push((Subject::open(&dir.previous(&unvisited.remove(at)))?, Some(old)));
        }
        Ok(Self(logs))
    }

    /// Each log, with its place within the data folder.
    pub fn logs(&self) -> impl Iterator<Item = (&Subject, String)> {
        self.0.iter().map(|(log, as_predecessor)| (log, prefix(as_predecessor.as_ref())))
    }

    pub fn identities(&self) -> Vec<Option<Trust>> {
        self.0.iter().map(|(log, _)| log.identity.as_ref().map(|identity| identity.trust.clone())).collect()
    }

    /// `anchors` holds those of each log in turn, and may end early.
    pub fn check(self, anchors: Vec<Vec<Anchor>>, now: Micros, progress: &Progress) -> Result<Vec<Generation>> {
        progress.begin(self.0.iter().map(|(log, _)| stored_bytes(&log.snapshot)).sum());
        let (count, mut anchors) = (self.0.len(), anchors.into_iter());
        let (mut generations, mut accepted) = (Vec::<Generation>::new(), BTreeSet::new());
        for (mut subject, as_predecessor) in self.0 {
            let mut anchors = anchors.next().unwrap_or_default();
            let source = AnchorSource::Successor;
            anchors.extend(as_predecessor.as_ref().map(|old| Anchor { size: old.size, root: old.root, source }));
            subject.successors = generations.iter().rev().map(|later| later.checked.outcome.ledger.clone()).collect();
            let riders = Riders { index: index::Checker::new(&subject.snapshot.dir), progress };
            let mut checked = subject.check(Ledger::default(), anchors, now, &riders)?;
            let mut findings = std::mem::take(&mut checked.outcome.findings.list);
            let succeeded = subject.identity.as_ref().and_then(|identity| identity.predecessor.as_ref());
            findings.extend(succeeded.map(|old| break_finding(old, generations.len() + 1 < count)));
            accepted.extend(&checked.outcome.ledger.acknowledged);
            mark_acknowledged(&mut findings, &accepted);
            generations.push(Generation { subject, prefix: prefix(as_predecessor.as_ref()), checked, findings });
        }
        Ok(generations)
    }
}

fn prefix(as_predecessor: Option<&Predecessor>) -> String {
    as_predecessor.map(|old| DataDir::previous_prefix(&old.chain_id)).unwrap_or_default()
}

fn stored_bytes(snapshot: &Snapshot) -> u64 {
    snapshot.firsts.iter().filter_map(|first| snapshot.dir.stamp(*first)).map(|stamp| stamp.len).sum()
}

fn break_finding(old: &Predecessor, is_kept: bool) -> Finding {
    let kept =
        if is_kept { format!("it is kept in previous/{}", old.chain_id) } else { "its files are not here".into() };
    let detail = format!("this log succeeds {} after {} entries ({}); {kept}", old.origin, old.size, old.reason);
    let evidence = format!("{} {} {is_kept}", old.chain_id, old.root);
    Finding::new(FindingType::LogBreak, (0, 0), &DataDir::segment_name(0), detail, evidence.as_bytes())
}

/// What shares the one pass over the files.
struct Riders<'a> {
    index: index::Checker,
    progress: &'a Progress,
}

impl Observer for Riders<'_> {
    fn begin_segment(&self, segment: &Segment) {
        self.index.begin_segment(segment);
    }

    fn inspect(&self, chunk: &Chunk) -> Option<Vec<Item>> {
        self.index.inspect(chunk)
    }

    fn end_segment(&self, segment: &Segment) -> Vec<Finding> {
        self.index.end_segment(segment)
    }

    fn advanced(&self, stored_bytes: u64) {
        self.progress.done.fetch_add(stored_bytes, Ordering::Relaxed);
    }
}
