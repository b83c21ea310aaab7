//! What delete markers hide in the bucket of a backup or an archive.
//!
//! Object Lock keeps a version from being destroyed, but not from being hidden: a plain DELETE
//! succeeds, and adds a marker. sealspool itself deletes in two cases, which are no finding. A
//! backup moves a retired log to `previous/`, and an archived segment leaves at its end.

use std::collections::BTreeSet;

use crate::{
    chain::{
        Ranges,
        diagnosis::{Finding, FindingType, Location},
        kernel::Outcome,
        note::{Checkpoint, MAX_NOTE_BYTES},
    },
    entry::Micros,
    error::Result,
    object_storage::{
        Storage,
        versions::{HiddenFile, Version, Versions},
    },
    store::{DataDir, Snapshot},
    text::counted,
    verify::Report,
};

const CHECKPOINT: &str = "checkpoint";

/// What the earlier versions and delete markers of a backup show. A folder has none.
#[derive(Default)]
pub struct BucketHistory {
    /// The backup's files that somebody else has deleted.
    hidden: Vec<HiddenFile>,
    /// The newest log's checkpoint, if it is among them and can be read.
    pub hidden_checkpoint: Option<Checkpoint>,
    /// Whether a marker hides that checkpoint in a bucket whose versions may not be listed.
    has_unlisted_marker: bool,
    replaced: Option<ReplacedLog>,
    /// What could not be checked.
    pub notices: Vec<String>,
}

/// A log whose backup lay here before, and which is no part of the present one.
struct ReplacedLog {
    checkpoint: Checkpoint,
    written_at: Micros,
}

impl BucketHistory {
    /// Lists the versions of the backup's files, and reads a few of its checkpoints.
    pub fn read(storage: &Storage) -> Result<Self> {
        let mut listed = Vec::new();
        // `previous/` comes last, since a copy arrives there before its original is deleted.
        for start in [CHECKPOINT, DataDir::BACKUP_MANIFEST, "segments/", "previous/"] {
            let Some(versions) = storage.versions_if_permitted(start)? else {
                let cause = storage.versions_not_permitted();
                return Ok(Self {
                    has_unlisted_marker: storage.has_delete_marker(CHECKPOINT)?,
                    notices: vec![format!("Delete markers were not looked for, because {cause}.")],
                    ..Self::default()
                });
            };
            listed.extend(versions.all().filter(|it| is_backup_file(&it.key)).cloned());
        }
        let mut history = Self::default();
        history.examine(storage, &listed.into_iter().collect());
        Ok(history)
    }

    fn examine(&mut self, storage: &Storage, versions: &Versions) {
        let earlier_logs: BTreeSet<_> =
            versions.keys().map(|key| split_key(key).0).filter(|it| !it.is_empty()).collect();
        self.hidden = versions.hidden();
        self.hidden.retain(|file| !is_moved_segment(&file.version, &earlier_logs, versions));
        // A checkpoint that was written once and never deleted has no history to tell.
        let Some(oldest) = versions.earlier(CHECKPOINT).last() else { return };
        let mut earlier_origins = Vec::new();
        for prefix in earlier_logs {
            let newest = versions.of(&format!("{prefix}{CHECKPOINT}")).next();
            let checkpoint = newest.and_then(|version| self.read_checkpoint(storage, version));
            earlier_origins.extend(checkpoint.map(|checkpoint| checkpoint.origin));
        }
        let newest = versions.of(CHECKPOINT).next();
        let Some(newest) = newest.and_then(|it| self.read_checkpoint(storage, it)) else { return };
        if let Some(checkpoint) = self.read_checkpoint(storage, oldest)
            && checkpoint.origin != newest.origin
            && !earlier_origins.contains(&checkpoint.origin)
            && self.notices.is_empty()
        {
            self.replaced = Some(ReplacedLog { checkpoint, written_at: oldest.written_at });
        }
        if earlier_origins.contains(&newest.origin) {
            self.hidden.retain(|file| file.version.key != CHECKPOINT);
        } else if versions.current(CHECKPOINT).is_none() {
            self.hidden_checkpoint = Some(newest);
        }
    }

    /// An earlier version may have moved to Glacier, which is no fault of the backup.
    fn read_checkpoint(&mut self, storage: &Storage, version: &Version) -> Option<Checkpoint> {
        match storage.read_version(version, MAX_NOTE_BYTES) {
            Ok(note) => Checkpoint::parse(str::from_utf8(&note?).ok()?),
            Err(error) => {
                self.notices
                    .push(format!("The backup's earlier checkpoints were not read: {error}."));
                None
            }
        }
    }

    /// Whether somebody else has deleted any of the backup's files.
    pub fn hides_files(&self) -> bool {
        self.has_unlisted_marker || !self.hidden.is_empty()
    }

    /// Whether a marker hides the newest log's checkpoint, and that cannot be read.
    pub fn hides_unread_checkpoint(&self) -> bool {
        let is_hidden = self.hidden.iter().any(|file| file.version.key == CHECKPOINT);
        self.has_unlisted_marker || (is_hidden && self.hidden_checkpoint.is_none())
    }

    /// The flag that reads the backup as it was before the first of those deletions.
    fn way_out(&self) -> String {
        match self.hidden.iter().map(|file| file.deleted_at).min() {
            Some(time) => format!("`--as-of {time}` reads the backup as it was before"),
            None => {
                "with s3:ListBucketVersions allowed, `--as-of TIME` reads the backup as it was \
                     before"
                    .into()
            }
        }
    }

    /// Says what is hidden in the backup called `name`, and how to read it all the same.
    pub fn describe_hidden(&self, name: &str) -> Option<String> {
        if !self.hides_files() {
            return None;
        }
        let files = match self.hidden.len() {
            0 => "the checkpoint".into(),
            count => counted(count as u64, "file", "files"),
        };
        Some(format!("delete markers hide {files} of the backup in {name}; {}", self.way_out()))
    }

    /// One finding for each hidden file, and one for a log that was replaced. Their files are
    /// relative to the backup.
    pub fn findings(&self) -> Vec<Finding> {
        let way_out = self.way_out();
        let mut findings = Vec::new();
        if let Some(ReplacedLog { checkpoint, written_at }) = &self.replaced {
            let detail = format!(
                "this place held the backup of another log ({}), which `--as-of` reads with a time \
                 from {written_at} until it was replaced",
                checkpoint.origin
            );
            let evidence = &checkpoint.root.0;
            let kind = FindingType::BackupReplaced;
            findings.push(Finding::new(kind, (0, 0), CHECKPOINT, detail, evidence));
        }
        if self.has_unlisted_marker {
            let detail = format!("a delete marker hides the checkpoint; {way_out}");
            findings.push(Finding::new(FindingType::DeleteMarker, (0, 0), CHECKPOINT, detail, &[]));
        }
        for file in &self.hidden {
            let first = first_block_of(split_key(&file.version.key).1).unwrap_or(0);
            findings.push(marker_finding(file, (first, first), &way_out));
        }
        findings
    }
}

/// Splits a key into the prefix of its log and the file's name within that.
fn split_key(key: &str) -> (&str, &str) {
    let id = key.strip_prefix("previous/").and_then(|rest| Some(rest.split_once('/')?.0));
    let id = id.filter(|id| uuid::Uuid::try_parse(id).is_ok());
    key.split_at(id.map_or(0, |id| DataDir::previous_prefix(id).len()))
}

fn first_block_of(file: &str) -> Option<u64> {
    DataDir::first_block_of(file.strip_prefix("segments/")?)
}

fn is_backup_file(key: &str) -> bool {
    let file = split_key(key).1;
    key == DataDir::BACKUP_MANIFEST || file == CHECKPOINT || first_block_of(file).is_some()
}

/// Whether this is a segment at the backup's top, which has since been written to an earlier log.
fn is_moved_segment(hidden: &Version, earlier_logs: &BTreeSet<&str>, versions: &Versions) -> bool {
    let has_later_copy = |prefix: &&str| {
        let oldest_copy = versions.of(&format!("{prefix}{}", hidden.key)).last();
        oldest_copy.is_some_and(|copy| copy.written_at >= hidden.written_at)
    };
    first_block_of(&hidden.key).is_some() && earlier_logs.iter().any(has_later_copy)
}

fn marker_finding(file: &HiddenFile, blocks: (u64, u64), way_out: &str) -> Finding {
    let HiddenFile { deleted_at, version } = file;
    let detail = format!(
        "a delete marker of {deleted_at} hides {}, which the bucket still has; {way_out}",
        version.key
    );
    let evidence = format!("{} {}", version.key, version.id);
    Finding::new(FindingType::DeleteMarker, blocks, &version.key, detail, evidence.as_bytes())
}

/// Adds a finding for each delete marker that hides events which the `archive` must still hold. The
/// log in `dir` shows where each segment ends.
pub fn add_archive_findings(archive: &Storage, dir: &DataDir, report: &mut Report) -> Result<()> {
    let mut findings = Vec::new();
    for missing in report.unproven.iter().filter(|it| it.are_missing_from_archive()) {
        let own_id = report.chain_metadata.chain_id.as_ref();
        let id = missing.chain_id.as_ref().or(own_id);
        let Some(id) = id.filter(|id| uuid::Uuid::try_parse(id).is_ok()) else { continue };
        let prefix = format!("{id}/");
        let Some(versions) = archive.versions_if_permitted(&prefix)? else {
            let cause = archive.versions_not_permitted();
            report.notices.push(format!("Delete markers were not looked for, because {cause}."));
            break;
        };
        let first_of = |key: &str| first_block_of(key.strip_prefix(&prefix)?);
        let log = missing.chain_id.as_ref().map_or(dir.clone(), |id| dir.previous(id));
        let mut first_blocks = BTreeSet::from_iter(Snapshot::take(&log)?.first_blocks);
        first_blocks.extend(versions.keys().filter_map(first_of));
        for file in versions.hidden() {
            let Some(first) = first_of(&file.version.key) else { continue };
            let last = first_blocks.range(first..).nth(1).map_or(u64::MAX, |next| next - 1);
            let hidden = missing.ranges.shared_with(&Ranges::span(first, last));
            let Some(blocks) = hidden.bounds() else { continue };
            findings.push(Finding {
                file: format!("{archive}/{}", file.version.key),
                location: Location::Archive,
                acknowledged: missing.acknowledged,
                outcome: if missing.acknowledged { Outcome::Acknowledged } else { Outcome::Failed },
                ..marker_finding(&file, blocks, "removing the marker brings it back")
            });
        }
    }
    report.add_findings(findings);
    Ok(())
}
