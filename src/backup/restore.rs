//! Prepares a restore: a scratch copy of the data folder in which what is lost or damaged comes
//! from the backup. Only what then verifies is offered for the swap.

use std::sync::atomic::Ordering;

use super::{
    fetch::Backup,
    splice,
    unsigned::{self, UnsignedLines},
};
use crate::{
    chain::{
        Ranges,
        diagnosis::{Finding, FindingType},
    },
    error::{Error, Result},
    lifecycle::{
        HoldGuard,
        removal::{self, Protection},
        staged::Staged,
    },
    object_storage::{View, storage::copy_to, view},
    store::{DataDir, Logs, Snapshot},
    verify::{History, Options, Progress, Report, VerifiedLog},
};

/// A restore that is staged and verified, but not yet swapped into the data folder.
pub struct PreparedRestore {
    pub staged: Staged,
    /// Holds the staged files until the swap.
    _view: View,
    /// Whether the backup has entries that the live log lacks or contradicts.
    pub moves_head: bool,
    /// Damaged segments that the backup cannot make whole.
    pub unrepairable: Vec<String>,
    /// The backup's unsigned lines that are not restored.
    pub left_out: Vec<UnsignedLines>,
}

/// Stages the backup's copies of lost or damaged segments. `report` is the backup's own
/// verification. The live log is not changed.
pub fn prepare(
    dir: &DataDir,
    backup: &Backup,
    report: &Report,
    progress: &Progress,
) -> Result<PreparedRestore> {
    let live = check(dir, backup, progress)?;
    let signed = report.total_entries.saturating_sub(report.unsigned_entries);
    let unsigned = Ranges::between(signed, report.total_entries);
    // Anybody who can write to the backup can append unsigned lines, and a start would sign them.
    // Without keys they stay unsigned for good, so those that a running daemon may have left are
    // kept.
    if unsigned.is_empty() || !(dir.keys().exists() || report.has_tail_after_stop) {
        return Ok(stage(dir, backup, &live, None, progress)?.0);
    }
    let same_log = |log: &VerifiedLog| {
        log.log.subject.origin().is_some_and(|it| Some(it) == report.chain_metadata.origin.as_ref())
    };
    let own = live.iter().find(|log| same_log(log));
    if own.is_some_and(|log| log.proof.log.size.max(log.proof.log.claimed) > signed) {
        // The live log may have signed them since.
        let (prepared, result) = stage(dir, backup, &live, None, progress)?;
        let proves_them = |log: &VerifiedLog| {
            unsigned.without(&log.proof.proven).without(&log.proof.removed).is_empty()
        };
        if result.iter().any(|log| same_log(log) && proves_them(log)) {
            return Ok(prepared);
        }
    }
    Ok(stage(dir, backup, &live, Some(signed), progress)?.0)
}

/// Returns the staged restore, and the logs as they would be after it. With an `end`, the backup's
/// newest log counts only below that block.
fn stage(
    dir: &DataDir,
    backup: &Backup,
    live: &[VerifiedLog],
    end: Option<u64>,
    progress: &Progress,
) -> Result<(PreparedRestore, Vec<VerifiedLog>)> {
    let view = View::of_logs(dir, View::in_cache(dir)?)?;
    let mut candidates = Vec::new();
    let mut checkpoints = Vec::new();
    let mut left_out = Vec::new();
    for copy in backup.logs()?.logs {
        let own_prefix = copy.prefix();
        let end = end.filter(|_| own_prefix.is_empty());
        let copy = copy.subject;
        let is_same = |log: &&VerifiedLog| {
            log.log.subject.origin().is_some_and(|origin| Some(origin) == copy.origin())
        };
        let is_nameless = |log: &&VerifiedLog| {
            own_prefix.is_empty()
                && log.log.prefix().is_empty()
                && log.log.subject.origin().is_none()
        };
        let log = live.iter().find(is_same).or(live.iter().find(is_nameless));
        if log.is_none() && own_prefix.is_empty() {
            return Err(Error::usage(format!(
                "{} holds another log than the backup, and was left as it is; move that \
                 folder away, or give an empty --data-dir",
                dir.path().display()
            )));
        }
        let prefix = log.map_or(own_prefix, |log| log.log.prefix());
        let staging = view.dir.within(&prefix);
        let staged = stage_log(&copy.snapshot, log, &staging, end, progress)?;
        left_out.extend(staged.left_out);
        let staged = staged.segments;
        candidates.extend(staged.into_iter().map(|first| (prefix.clone(), first)));
        let own_size = log.and_then(|log| log.log.subject.head()).map_or(0, |own| own.size);
        if let Some(head) = copy.snapshot.head.as_ref().filter(|head| head.size > own_size) {
            view::write(&view.dir.within(&prefix).checkpoint(), head.note.as_bytes())?;
            checkpoints.push(prefix);
        }
    }
    let mut segments = Vec::new();
    let mut unrepairable = Vec::new();
    let result = check(&view.dir, backup, progress)?;
    let mut holds = None;
    for log in &result {
        let copy = &log.log.subject.snapshot;
        let named = &log.proof.named;
        let before = unrepairable.len();
        // A copy from another branch of this log would contradict what is here.
        let as_it_is = live.iter().find(|it| {
            it.log.prefix() == log.log.prefix() && !it.log.subject.snapshot.first_blocks.is_empty()
        });
        let is_new = |it: &Finding| {
            as_it_is.is_some_and(|live| {
                live.findings.iter().all(|old| old.fingerprint != it.fingerprint)
            })
        };
        let contradicts = log.findings.iter().any(|it| it.kind.breaks_the_chain() && is_new(it));
        for (first, last) in
            copy.spans().filter(|(first, _)| candidates.contains(&(log.log.prefix(), *first)))
        {
            let is_there = dir.within(&log.log.prefix()).stamp(first).is_some();
            if contradicts || (is_there && log.damage_in(first, last).next().is_some()) {
                unrepairable.push(format!("{}{}", log.log.prefix(), DataDir::segment_name(first)));
                continue;
            }
            // The backup may be older than an erasure, and must not bring back what that removed.
            if named.erased.touches(first, last) || named.pruned.touches(first, last) {
                let holds = match &mut holds {
                    Some(holds) => holds,
                    None => holds.insert(HoldGuard::as_far_as_known(&view.dir)?),
                };
                let mut protection = Protection::for_backup(holds, log.log.chain_id(), first, last);
                let target = copy.dir.segment(first);
                removal::copy_without(
                    &*copy.segment(first)?,
                    &target,
                    named,
                    Some(&mut protection),
                )?;
            }
            segments.push((log.log.prefix(), first));
        }
        checkpoints.retain(|prefix| *prefix != log.log.prefix() || unrepairable.len() == before);
    }
    let moves_head = live[0].findings.iter().any(|it| it.kind == FindingType::AnchorMismatch);
    let staged = Staged {
        folder: view.dir.path().file_name().unwrap_or_default().into(),
        segments,
        checkpoints,
    };
    Ok((PreparedRestore { staged, _view: view, moves_head, unrepairable, left_out }, result))
}

fn check(dir: &DataDir, backup: &Backup, progress: &Progress) -> Result<Vec<VerifiedLog>> {
    let logs = Logs::find(dir)?;
    // A log that has lost block 0 has signed nothing that can be told, which is no reason to keep
    // the backup out.
    let mut evidence = backup.evidence();
    let is_ours = |origin: &str| {
        logs.logs.iter().any(|log| log.identity().is_some_and(|it| it.trust.origin == origin))
    };
    evidence.checkpoints.retain(|checkpoint| is_ours(&checkpoint.origin));
    let options = Options { evidence: vec![evidence], ..Options::default() };
    Ok(History::check(logs, &options, progress)?.generations)
}

/// What was staged of one log.
#[derive(Default)]
struct StagedLog {
    /// The first block of each segment.
    segments: Vec<u64>,
    left_out: Vec<UnsignedLines>,
}

/// Writes to `staging` each segment of `copy` that `live` lacks or has damaged, without the lines
/// from block `end` on.
fn stage_log(
    copy: &Snapshot,
    live: Option<&VerifiedLog>,
    staging: &DataDir,
    end: Option<u64>,
    progress: &Progress,
) -> Result<StagedLog> {
    let mut staged = StagedLog::default();
    progress.begin(copy.stored_bytes());
    for (first, last) in copy.spans() {
        let own = live.and_then(|log| {
            Some((log, log.log.subject.snapshot.spans().find(|span| span.0 == first)?.1))
        });
        if own.is_some_and(|(log, own_last)| {
            log.damage_in(first, own_last.min(last)).next().is_none()
        }) {
            continue;
        }
        let mut source = copy.segment(first)?;
        progress.done.fetch_add(source.stamp.len, Ordering::Relaxed);
        let mut was_open = last == u64::MAX;
        if let Some(end) = end.filter(|end| *end <= last) {
            let (signed, rest) = unsigned::split(&source, end, staging.path())?;
            staged.left_out.extend(rest);
            let Some(signed) = signed else { continue };
            source = signed.into();
            was_open = true;
        }
        let target = staging.segment(first);
        view::prepare_path(&target)?;
        if was_open && let Some((log, _)) = own {
            let own_segment = log.log.subject.snapshot.segment(first)?;
            splice::splice(&source, &own_segment, &target)?;
        } else {
            copy_to(&target, source.reopen()?)?;
        }
        staged.segments.push(first);
    }
    Ok(staged)
}
