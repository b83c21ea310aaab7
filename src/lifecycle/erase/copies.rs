//! What lies in the archive beside the current copies: other files, and earlier versions in a
//! bucket.

use std::collections::BTreeSet;

use super::{Erasure, foreign, report::ErasureReport};
use crate::{
    chain::{Ranges, line::EntryLine},
    config::{Section, retention::Target},
    disk,
    entry::{Entry, Kind},
    error::{Error, Result},
    lifecycle::{
        archive::Archive, backup_state::BackupRecord, handle::LogHandle,
        maintenance_state::MaintenanceState, salvage, scan,
    },
    object_storage::{Storage, versions::Version},
    store::{DataDir, Segment},
    text::counted,
};

/// Searches those places, and deletes the leftovers and earlier versions that name the person.
pub(super) fn clean(erasure: &Erasure<'_>, logs: &[LogHandle], report: &mut ErasureReport) {
    let searched = Archive::open(erasure.config).and_then(|archive| match &archive {
        Some(archive) => ArchiveSearch { erasure, logs, storage: &archive.storage }.run(report),
        None => Ok(()),
    });
    if let Err(error) = searched {
        report.name_as_not_cleaned(format!("the archive, which was not searched: {error}"));
    }
}

/// Names the copies outside the data folder and the archive.
pub(super) fn elsewhere(erasure: &Erasure<'_>) -> Result<Vec<String>> {
    let mut copies = Vec::new();
    for name in erasure.config.forward.iter().filter_map(Section::name) {
        copies.push(format!("what the destination {name} has received"));
    }
    for name in erasure.config.alert.iter().filter_map(Section::name) {
        copies.push(format!("what the alert {name} has sent"));
    }
    if erasure.config.source.is_none()
        && erasure.records.chain_states.iter().any(|it| !it.pruned.is_empty())
    {
        copies.push("any archive, since no configuration was given".into());
    }
    let in_use = erasure.config.archive().map(Target::to_string);
    for archive in MaintenanceState::read(erasure.dir)?.archives {
        if Some(&archive) != in_use.as_ref() {
            copies.push(format!("the archive in {archive}, which the configuration does not name"));
        }
    }
    for backup in BackupRecord::all(erasure.dir)? {
        let name = backup.destination;
        copies.push(format!("the backup in {name}, until its next run"));
        if matches!(name.parse(), Ok(Target::S3 { .. })) {
            copies.push(format!("older versions in {name}, if it has versioning or Object Lock"));
        }
    }
    copies.push("exports, and any other copy made by hand".into());
    Ok(copies)
}

struct ArchiveSearch<'a> {
    erasure: &'a Erasure<'a>,
    logs: &'a [LogHandle],
    storage: &'a Storage,
}

impl ArchiveSearch<'_> {
    /// The log and the first block of the segment whose copy has this key.
    fn segment_of(&self, key: &str) -> Option<(&LogHandle, u64)> {
        let (chain_id, name) = key.split_once("/segments/")?;
        Some((self.logs.iter().find(|log| log.id() == chain_id)?, DataDir::first_block_of(name)?))
    }

    fn run(&self, report: &mut ErasureReport) -> Result<()> {
        let storage = self.storage;
        let mut own_ids = self.erasure.dir.previous_ids()?;
        own_ids.extend(self.logs.iter().map(|log| log.id().to_owned()));
        // Several collectors may share an archive, each under its chain ids.
        let other_log_of = |key: &str| {
            let folder = key.split('/').next()?;
            let is_other =
                uuid::Uuid::try_parse(folder).is_ok() && !own_ids.iter().any(|id| id == folder);
            Some(folder.to_owned()).filter(|_| is_other)
        };
        let mut other_logs = BTreeSet::new();
        for (key, _) in storage.files_under("")? {
            if let Some(chain_id) = other_log_of(&key) {
                other_logs.insert(chain_id);
            } else if self.segment_of(&key).is_none()
                && let Err(error) = self.search_file(&key, report)
            {
                report.name_as_not_cleaned(format!("{storage}/{key}: {error}"));
            }
        }
        if !other_logs.is_empty() {
            let logs = counted(other_logs.len() as u64, "other log", "other logs");
            report.beyond_reach.push(format!("the segments of {logs} in {storage}; erase there"));
        }
        let versions = storage.versions("")?;
        for key in versions.keys().filter(|key| other_log_of(key).is_none()) {
            let earlier: Vec<_> = versions.earlier(key).collect();
            if let Err(error) = self.clean_versions(key, &earlier, report) {
                report.name_as_not_cleaned(format!(
                    "the earlier versions of {storage}/{key}: {error}"
                ));
            }
        }
        Ok(())
    }

    fn search_file(&self, key: &str, report: &mut ErasureReport) -> Result<()> {
        let file = self.storage.open_segment(key, 0)?;
        let (folder, name) = key.rsplit_once('/').unwrap_or_default();
        let is_in_own_folder = self.logs.iter().any(|it| folder == format!("{}/segments", it.id()));
        if !(is_in_own_folder && name.starts_with(disk::TEMPORARY_PREFIX)) {
            let name = format!("{}/{key}", self.storage);
            return foreign::search(&self.erasure.target, &name, &file, report);
        }
        // A copy that was interrupted, whose original was therefore kept.
        if self.erasure.is_dry_run { Ok(()) } else { self.storage.remove(key) }
    }

    fn clean_versions(
        &self,
        key: &str,
        earlier: &[&Version],
        report: &mut ErasureReport,
    ) -> Result<()> {
        let mut needed = Ranges::default();
        let mut is_named = false;
        for version in earlier {
            let file = self.storage.segment_version(version, 0)?;
            salvage::read_file(&file, &mut |line| {
                is_named = is_named || self.erasure.must_erase_line(line);
            })?;
            needed.add_all(&self.events_to_keep(key, &file)?);
        }
        if !is_named {
            return Ok(());
        }
        if self.segment_of(key).is_none() {
            return Err(Error::problem("they name the person; delete them by their ids"));
        }
        // After an attack on the bucket, an earlier version may be the only good one.
        let current = || self.events_to_keep(key, &self.storage.open_segment(key, 0)?);
        if !needed.is_empty() && !current().is_ok_and(|current| needed.without(&current).is_empty())
        {
            return Err(Error::problem(
                "they name the person, and no current version has all their other events; run \
                 `sealspool verify --archive`, then delete them by their ids",
            ));
        }
        let kept = if self.erasure.is_dry_run {
            self.storage.locked_versions(earlier)
        } else {
            self.storage.remove_earlier_versions(key)?
        };
        if kept.is_empty() {
            report.cleaned_files.push(format!("the earlier versions of {}/{key}", self.storage));
        }
        for kept in kept {
            report.name_as_not_cleaned(format!("in {}, {kept}", self.storage));
        }
        Ok(())
    }

    /// The events in a version of a copy that a hold covers or that no record lets go.
    fn events_to_keep(&self, key: &str, file: &Segment) -> Result<Ranges> {
        let mut events = Ranges::default();
        let Some((log, _)) = self.segment_of(key) else { return Ok(events) };
        let Erasure { records, guard, .. } = self.erasure;
        let removals = records.removals(log.id());
        let expired = removals.pruned.without(&records.archived(log.id()).remaining());
        let test = |line: &EntryLine<'_>, entry: &Entry<'_>| {
            let may_go = (removals.erased.contains(line.block) || expired.contains(line.block))
                && guard.matching(line, Some(entry)).is_empty();
            Some(line.block)
                .filter(|_| entry.kind == Kind::Event && line.hash_is_right() && !may_go)
        };
        scan::read_segment(file, 0, test, |block| events.add(block, block))?;
        Ok(events)
    }
}
