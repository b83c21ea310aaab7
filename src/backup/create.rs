//! Makes a backup: the segments and the checkpoint of each log, laid out like a data folder,
//! without keys.
//!
//! Invariants:
//! - The log is verified first, with the backup's own checkpoint as an anchor, and only the
//!   verified bytes are copied.
//! - A good copy is never replaced by a damaged one.
//! - Interrupted at any step, the backup still verifies, and the next run goes on from there.

use std::{collections::BTreeSet, path::PathBuf, sync::atomic::Ordering, time::Duration};

use serde::Serialize;

use super::{erased_versions, hidden::BucketHistory, manifest::StoredManifest};
use crate::{
    chain::{
        Hash, Ranges,
        diagnosis::{Finding, FindingType},
        kernel::{AnchorStanding, FaultKind, JudgedAnchor},
        line::{self, Line},
        note::{Checkpoint, Signed},
        state::RecordedRemovals,
    },
    clock, disk,
    error::{Error, Result},
    lifecycle::{
        HoldGuard,
        backup_state::{BackupRecord, note_start, try_lock, work_folder},
        removal::{self, Protection},
    },
    object_storage::{Storage, View},
    store::{DataDir, Logs, Segment, Snapshot},
    verify::{History, Options, Progress, VerifiedLog, anchors::Evidence},
};

const MAX_ATTEMPTS: usize = 3;
/// Pruning takes the lock for a moment, to see whether a backup runs.
const LOCK_RETRY_DELAY: Duration = Duration::from_millis(500);

/// What one backup run did. Its JSON member names are released.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct BackupSummary {
    pub destination: String,
    pub entries: u64,
    pub copied_segments: u64,
    pub copied_bytes: u64,
    pub unchanged_segments: u64,
    /// The unchanged files whose Object Lock was extended.
    pub extended_locks: u64,
    pub notices: Vec<String>,
    /// Why not all locks were extended, if they were not.
    #[serde(skip)]
    pub unextended: Option<Error>,
    /// Why `state/` has no record of it, if it has none.
    #[serde(skip)]
    pub unrecorded: Option<Error>,
}

/// Verifies the log and copies the segments that have changed, or all with `everything`. It retries
/// if a segment is rewritten meanwhile.
pub fn back_up(
    dir: &DataDir,
    storage: &Storage,
    everything: bool,
    progress: &Progress,
) -> Result<BackupSummary> {
    let size = Snapshot::open(dir)?.head.map_or(0, |head| head.size);
    let own = std::fs::canonicalize(dir.path()).ok();
    if storage
        .folder()
        .is_some_and(|it| it.join("keys").exists() || std::fs::canonicalize(it).ok() == own)
    {
        return Err(Error::usage(format!(
            "{storage} is a collector's data folder; give the backup a folder of its own"
        )));
    }
    // Somebody who may only read the log cannot take the lock, and need not be stopped for that.
    let mut lock = try_lock(dir);
    if matches!(lock, Ok(None)) {
        std::thread::sleep(LOCK_RETRY_DELAY);
        lock = try_lock(dir);
    }
    if matches!(lock, Ok(None)) {
        return Err(Error::io("another backup of this log is running; wait for it to end"));
    }
    // Without this note, pruning goes by an earlier one, and so only waits for more.
    let _ = note_start(dir, size);
    let work_folder = lock.is_ok().then(|| work_folder(dir));
    if let Some(folder) = &work_folder {
        // What an interrupted run left is only scratch, and the next run tries again.
        let _ = disk::remove_temporary_files(folder);
    }
    let mut run = BackupRun {
        dir,
        storage,
        progress,
        work_folder,
        manifest: StoredManifest::read(storage)?,
        summary: BackupSummary { destination: storage.to_string(), ..BackupSummary::default() },
    };
    if everything {
        run.manifest.content.segments.clear();
    }
    for _ in 0..MAX_ATTEMPTS {
        if run.attempt(dir)? == CopyOutcome::Done {
            return Ok(run.finish(dir));
        }
    }
    Err(Error::io(
        "segments kept being rewritten during the backup; run it again when pruning or \
         erasure has ended",
    ))
}

#[derive(PartialEq)]
enum CopyOutcome {
    Done,
    /// A segment is no longer the one that was verified.
    SourceChanged,
}

/// A segment that has to be copied.
struct PendingCopy {
    key: String,
    first: u64,
    length: u64,
}

struct BackupRun<'a> {
    dir: &'a DataDir,
    storage: &'a Storage,
    progress: &'a Progress,
    /// Where scratch files go, if this user may write to the data folder.
    work_folder: Option<PathBuf>,
    manifest: StoredManifest<'a>,
    summary: BackupSummary,
}

impl BackupRun<'_> {
    /// Returns the checkpoint at the backup's top, even a hidden one, and which of `found` is the
    /// log there. It fails if the destination is another log's.
    fn find_top(&self, found: &Logs) -> Result<(Option<Checkpoint>, Option<usize>)> {
        let storage = self.storage;
        let mut top = storage.checkpoint("")?;
        let mut is_hidden = false;
        if top.is_none() {
            let history = BucketHistory::read(storage)?;
            if history.hides_unread_checkpoint() {
                return Err(Error::problem(format!(
                    "delete markers hide a backup in {storage} that cannot be compared with this \
                     log, so nothing was written; allow s3:ListBucketVersions and \
                     s3:GetObjectVersion, or back up to a new destination"
                )));
            }
            is_hidden = history.hides_files();
            top = history.hidden_checkpoint;
        }
        let origin = top.as_ref().map_or(&self.manifest.content.origin, |top| &top.origin);
        let at_top = found.logs.iter().position(|log| log.subject.origin() == Some(origin));
        if at_top.is_none() && is_hidden {
            let whose = top.map_or("which cannot be told from another log's".into(), |top| {
                format!("which is that of another log ({})", top.origin)
            });
            return Err(Error::problem(format!(
                "delete markers hide a backup in {storage}, {whose}, so nothing was written; \
                 `sealspool restore --as-of TIME` reads it, and each log needs its own destination"
            )));
        }
        if at_top.is_none() && (top.is_some() || !storage.segments("")?.is_empty()) {
            return Err(Error::problem(format!(
                "{storage} holds the backup of another log ({origin}) and was left as it \
                 is; give each log its own destination"
            )));
        }
        Ok((top, at_top))
    }

    fn attempt(&mut self, dir: &DataDir) -> Result<CopyOutcome> {
        let storage = self.storage;
        let found = Logs::find(dir)?;
        let (top, at_top) = self.find_top(&found)?;
        // The backup's checkpoint of each log.
        let mut checkpoints = Vec::new();
        let mut options = Options::default();
        for (at, log) in found.logs.iter().enumerate() {
            let mut backed_up = if at_top == Some(at) { top.clone() } else { None };
            if backed_up.is_none() && at > 0 {
                backed_up = storage.checkpoint(&log.prefix())?;
            }
            let key = log.identity().map(|identity| &identity.trust.identity_key);
            if let Some(backed_up) = &backed_up
                && let Some(key) = key
            {
                if backed_up.signed_by(key) != Signed::Good {
                    return Err(Error::problem(format!(
                        "this log did not sign the checkpoint in {storage}, which was left as it \
                     is; run `sealspool verify --backup`"
                    )));
                }

                options.evidence.push(Evidence {
                    name: storage.to_string().into(),
                    checkpoints: vec![backed_up.clone()],
                });
            }
            checkpoints.push(backed_up);
        }
        let logs = History::check(found, &options, self.progress)?.generations;
        self.refuse_damage(&logs[0])?;
        if let Some(retired) = at_top.filter(|at| *at > 0) {
            self.move_aside(&logs[retired].log.prefix(), top.as_ref())?;
        }
        self.manifest.claim_for(logs[0].log.subject.origin().cloned().unwrap_or_default())?;
        let outcome = self.copy_logs(&logs, &checkpoints);
        // Also after a failure, so that the next run does not copy the same segments again.
        let saved = self.manifest.save();
        outcome.and_then(|outcome| saved.map(|()| outcome))
    }

    fn copy_logs(
        &mut self,
        logs: &[VerifiedLog],
        checkpoints: &[Option<Checkpoint>],
    ) -> Result<CopyOutcome> {
        self.summary.unchanged_segments = 0;
        for (log, backed_up) in logs.iter().zip(checkpoints).rev() {
            if self.copy_log(log, backed_up.as_ref())? == CopyOutcome::SourceChanged {
                return Ok(CopyOutcome::SourceChanged);
            }
        }
        let searched = &mut self.manifest.content.searched_versions;
        self.summary.notices.extend(erased_versions::describe(self.storage, logs, searched));
        Ok(CopyOutcome::Done)
    }

    /// Extends the locks and records the run, once everything is copied.
    fn finish(mut self, dir: &DataDir) -> BackupSummary {
        self.summary.unextended = self.extend_locks().err();
        let record = BackupRecord {
            at: clock::now(),
            destination: self.summary.destination.clone(),
            entries: self.summary.entries,
        };
        BackupSummary { unrecorded: record.keep(dir).err(), ..self.summary }
    }

    fn extend_locks(&mut self) -> Result<()> {
        self.summary.extended_locks += self.storage.extend_locks("")?;
        for prefix in self.storage.earlier_logs()? {
            self.summary.extended_locks += self.storage.extend_locks(&prefix)?;
        }
        Ok(())
    }

    /// A place for one rewritten segment.
    fn scratch(&self) -> Result<View> {
        match &self.work_folder {
            Some(folder) => View::in_folder(folder),
            None => View::temporary(),
        }
    }

    fn refuse_damage(&self, live: &VerifiedLog) -> Result<()> {
        let storage = self.storage;
        if let Some(fork) = fork(live) {
            if fork.standing == AnchorStanding::Pruned {
                return Err(Error::problem(format!(
                    "the backup in {storage} ends among entries that have since been pruned, \
                     so it cannot be compared with the log and was left as it is; back up to a \
                     new destination"
                )));
            }
            return Err(Error::problem(format!(
                "the log contradicts its backup in {storage} within blocks {}-{}, so the \
                 backup was left as it is; run `sealspool verify --backup`, then restore from \
                 it or back up to a new destination",
                fork.blocks().0,
                fork.blocks().1
            )));
        }
        let is_index_file = |file: &str| {
            live.proof.faults.iter().any(|fault| {
                matches!(fault.kind, FaultKind::DoctoredIndex | FaultKind::UncheckedIndex)
                    && fault.file == file
            })
        };
        // Neither a break nor a fault beside the segments is copied over anything.
        let is_beside = |it: &Finding| {
            use FindingType::{IndexMismatch, KeyMismatch, LogBreak, StrayFile};
            matches!(it.kind, LogBreak | StrayFile | IndexMismatch | KeyMismatch)
                || is_index_file(&it.file)
        };
        let is_open = |it: &&Finding| !it.outcome.passes() && !is_beside(it);
        let Some(finding) = live.findings.iter().find(is_open) else { return Ok(()) };
        Err(Error::problem(format!(
            "the log is damaged at {} ({}), so {storage} was left as it is; mend the log \
                 with `sealspool restore`, or accept the loss with `sealspool acknowledge`",
            finding.describe_blocks(),
            finding.detail
        )))
    }

    /// Moves the backup of a log that has since been retired to its place under `previous/`. The
    /// checkpoint goes last.
    fn move_aside(&self, prefix: &str, checkpoint: Option<&Checkpoint>) -> Result<()> {
        let storage = self.storage;
        let segments = self.storage.segments("")?;
        for first in segments.keys() {
            let key = DataDir::segment_name(*first);
            let segment = storage.open_segment(&key, *first)?;
            storage.put(&format!("{prefix}{key}"), &segment, segment.stamp.len)?;
        }
        if let Some(checkpoint) = checkpoint {
            storage.write(&format!("{prefix}checkpoint"), checkpoint.note.as_bytes())?;
        }
        for first in segments.keys() {
            storage.remove(&DataDir::segment_name(*first))?;
        }
        storage.remove("checkpoint")
    }

    fn copy_log(
        &mut self,
        log: &VerifiedLog,
        backed_up: Option<&Checkpoint>,
    ) -> Result<CopyOutcome> {
        let snapshot = &log.log.subject.snapshot;
        let prefix = &log.log.prefix();
        let storage = self.storage;
        if fork(log).is_some() {
            self.erase_in_other_copy(log)?;
            return Ok(CopyOutcome::Done);
        }
        let copies = storage.segments(prefix)?;
        let backed_up_size = backed_up.map_or(0, |backed_up| backed_up.size);
        let mut new = Vec::new();
        let mut rewritten = Vec::new();
        for (first, last) in snapshot.spans() {
            let key = format!("{prefix}{}", DataDir::segment_name(first));
            let stamp = log.stamps.get(&first).copied();
            let Some(stamp) = stamp else { return Ok(CopyOutcome::SourceChanged) };
            let is_whole = last < backed_up_size;
            if copies.get(&first).is_some_and(|length| self.manifest.has(&key, stamp, *length)) {
                self.summary.unchanged_segments += 1;
            } else if copies.contains_key(&first)
                && log.damage_in(first, last).any(|it| it.from < backed_up_size)
            {
                self.keep_good_copy(log, &key, first, is_whole)?;
            } else if is_whole {
                rewritten.push(PendingCopy { key, first, length: stamp.len });
            } else {
                new.push(PendingCopy { key, first, length: stamp.len });
            }
        }
        self.progress.begin(new.iter().chain(&rewritten).map(|copy| copy.length).sum());
        // A record must arrive before the removal that it explains, and it always lies later in the
        // log.
        for PendingCopy { key, first, .. } in
            new.into_iter().rev().chain(rewritten.into_iter().rev())
        {
            if self.copy_segment(log, key, first)? == CopyOutcome::SourceChanged {
                return Ok(CopyOutcome::SourceChanged);
            }
        }
        let checkpoint = log.proof.log.checkpoint.as_ref().or(snapshot.head.as_ref());
        // A checkpoint that a delete marker hides is written again, even if it is no newer.
        if let Some(checkpoint) = checkpoint
            && (checkpoint.size > backed_up_size || storage.checkpoint(prefix)?.is_none())
        {
            storage.write(&format!("{prefix}checkpoint"), checkpoint.note.as_bytes())?;
        }
        self.summary.entries = checkpoint.map_or(0, |checkpoint| checkpoint.size);
        Ok(CopyOutcome::Done)
    }

    /// Leaves in place a copy that has entries of an earlier log which this folder lacks, less the
    /// shared ones that are erased.
    fn erase_in_other_copy(&mut self, log: &VerifiedLog) -> Result<()> {
        let storage = self.storage;
        let prefix = &log.log.prefix();
        let snapshot = &log.log.subject.snapshot;
        let erased = &log.proof.named.erased;
        let copies = storage.segments(prefix)?;
        for (first, last) in snapshot.spans() {
            if !erased.touches(first, last) || !copies.contains_key(&first) {
                continue;
            }
            let key = format!("{prefix}{}", DataDir::segment_name(first));
            let ours = hashes_of(erased, &*snapshot.segment(first)?)?;
            let theirs = hashes_of(erased, &storage.open_segment(&key, first)?)?;
            let shared = RecordedRemovals {
                erased: ours.intersection(&theirs).map(|(block, _)| *block).collect(),
                ..RecordedRemovals::default()
            };
            self.apply_removals(log, &key, first, &shared)?;
        }
        self.summary.notices.push(format!(
            "{storage}/{prefix} has entries of that earlier log which this folder lacks. It \
             was kept, and erasure does not reach those."
        ));
        Ok(())
    }

    /// Leaves the backup's copy of a damaged segment in place, and carries the log's removals out
    /// in it.
    fn keep_good_copy(
        &mut self,
        log: &VerifiedLog,
        key: &str,
        first: u64,
        is_whole: bool,
    ) -> Result<()> {
        let storage = self.storage;
        if !is_whole && !log.proof.is_retired {
            return Err(Error::problem(format!(
                "{key} is damaged where its copy in {storage} is good, and has grown since; \
                 mend it with `sealspool restore`, or back up to a new destination"
            )));
        }
        self.summary.notices.push(format!(
            "{key} is damaged here, so its copy was kept. `sealspool restore` mends it."
        ));
        self.apply_removals(log, key, first, &log.proof.named)
    }

    /// Edits a copy that the backup keeps. It may be the only one of a held event.
    fn apply_removals(
        &self,
        log: &VerifiedLog,
        key: &str,
        first: u64,
        removals: &RecordedRemovals,
    ) -> Result<()> {
        let holds = HoldGuard::as_far_as_known(self.dir)?;
        let mut protection = Protection::for_backup(&holds, log.log.chain_id(), first, u64::MAX);
        removal::apply_to_stored_copy(
            self.storage,
            key,
            first,
            removals,
            &self.scratch()?,
            &mut protection,
        )?;
        Ok(())
    }

    fn copy_segment(&mut self, log: &VerifiedLog, key: String, first: u64) -> Result<CopyOutcome> {
        // The newest segment has been open since the check.
        let segment = log.log.subject.snapshot.segment(first)?;
        if log.stamps.get(&first) != Some(&segment.stamp) {
            return Ok(CopyOutcome::SourceChanged);
        }
        let length = segment.torn_write().unwrap_or(segment.stamp.len);
        self.storage.put(&key, &segment, length)?;
        self.progress.done.fetch_add(length, Ordering::Relaxed);
        self.summary.copied_segments += 1;
        self.summary.copied_bytes += length;
        self.manifest.note_copy(key, segment.stamp, length)?;
        Ok(CopyOutcome::Done)
    }
}

/// Each of these blocks that the segment has, with its hash.
fn hashes_of(blocks: &Ranges, segment: &Segment) -> Result<BTreeSet<(u64, Hash)>> {
    let mut hashes = BTreeSet::new();
    for chunk in segment.chunks(0, u64::MAX) {
        for bytes in line::split(&chunk?.lines) {
            if let Some(Line::Entry(entry)) = Line::parse(bytes)
                && blocks.contains(entry.block)
                && let Some(hash) = entry.stated_hash()
            {
                hashes.insert((entry.block, hash));
            }
        }
    }
    Ok(hashes)
}

/// The backup's checkpoint, if it is not part of this log, or pruning has made that impossible to
/// tell.
fn fork(log: &VerifiedLog) -> Option<&JudgedAnchor> {
    let is_fork = |it: &&JudgedAnchor| it.objects() && it.standing != AnchorStanding::BehindLoss;
    log.proof.anchors.iter().filter(|it| it.anchor.is_outside()).find(is_fork)
}
