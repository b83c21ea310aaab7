//! The archive: whole segments, under `<chainId>/segments/`, from their pruning here until
//! `archive_days`.
//!
//! The log records which events were copied there and which may leave, so nothing in `state/` is
//! needed to check it.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
    sync::Arc,
};

use super::{
    Act,
    handle::{self, LogHandle},
    maintenance_state::{LogMaintenanceState, MaintenanceState},
    records::Records,
    removal,
    sealed::{self, CheckedSegment},
};
use crate::{
    chain::{Ranges, control::Control, state::RecordedRemovals},
    config::{Config, retention::Target},
    entry::filter::Filter,
    error::{Error, Result},
    object_storage::{Storage, View},
    store::{self, DataDir, Log, Segment, Snapshot, matching::MatchScan},
    verify,
};

/// The folder or bucket that keeps whole segments after they are pruned from the data folder.
pub struct Archive {
    storage: Storage,
    /// The data folder. Downloads go to its cache, where a start deletes what a crash left.
    dir: DataDir,
}

fn key(chain_id: &str, first: u64) -> String {
    format!("{chain_id}/{}", DataDir::segment_name(first))
}

impl Archive {
    /// Opens the configured archive. Returns `None` if there is none.
    pub fn open(config: &Config) -> Result<Option<Self>> {
        config.archive().map(|target| Self::at(target, config)).transpose()
    }

    fn at(target: &Target, config: &Config) -> Result<Self> {
        Ok(Self { storage: Storage::open(target, config)?, dir: config.data_dir() })
    }

    /// Lists the archived segments of a log, as their lengths by first block.
    pub fn copies(&self, chain_id: &str) -> Result<BTreeMap<u64, u64>> {
        // The id becomes a folder's name, and a forged log can claim any.
        if uuid::Uuid::try_parse(chain_id).is_err() {
            return Ok(BTreeMap::new());
        }
        self.storage.segments(&format!("{chain_id}/"))
    }

    /// Uploads `segment` if need be. On success a copy has been read back that is valid and has all
    /// of `events`.
    pub fn ensure_copy(
        &self,
        handle: &LogHandle,
        segment: &Segment,
        checked: &CheckedSegment,
        events: &Ranges,
    ) -> Result<()> {
        let key = key(handle.id(), segment.first);
        let reads_back = || -> Result<bool> {
            let Some(copy) = self.check_copy(handle, segment.first)? else { return Ok(false) };
            let lacks = Ranges::union([&copy.pruned, &copy.erased.without(&checked.erased)]);
            Ok(copy.seal_hash == checked.seal_hash && lacks.shared_with(events).is_empty())
        };
        let is_there = self.copies(handle.id())?.contains_key(&segment.first);
        if !is_there || !reads_back()? {
            // A stub must not replace a copy that, damaged or not, holds more.
            if !is_there || checked.pruned.is_empty() {
                self.storage.put(&key, segment, segment.stamp.len)?;
            }
            if !reads_back()? {
                return Err(Error::io(format!(
                    "{key} in {} does not read back whole; check it",
                    self.storage
                )));
            }
        }
        MaintenanceState::update(&self.dir, |maintenance| {
            maintenance.archives.insert(self.storage.to_string());
            Ok(())
        })
    }

    fn check_copy(&self, handle: &LogHandle, first: u64) -> Result<Option<CheckedSegment>> {
        let copy =
            self.storage.segment(&key(handle.id(), first), first, &View::in_cache(&self.dir)?)?;
        sealed::check(&copy, &handle.identity)
    }

    /// Runs `matches` over every archived segment of a log, and tells it of those that are missing.
    pub fn search(
        &self,
        handle: &LogHandle,
        records: &Records,
        matches: &mut MatchScan<'_>,
    ) -> Result<()> {
        for first in self.copies(handle.id())?.into_keys() {
            let scratch = View::temporary()?;
            let copy = self.storage.segment(&key(handle.id(), first), first, &scratch)?;
            matches.read(&copy, 0)?;
        }
        let missing = self.missing(handle, records)?;
        matches.absent.add_all(&missing.into());
        Ok(())
    }

    /// Returns the first and last block of each segment that was archived, has not expired, and is
    /// not here. One whose loss an operator has accepted is not missing.
    fn missing(&self, handle: &LogHandle, records: &Records) -> Result<Vec<(u64, u64)>> {
        let copies = self.copies(handle.id())?;
        let accepted = records.acknowledged().acceptance.blocks_of(handle.id()).unarchived;
        let expected = records.archived(handle.id()).remaining().without(&accepted);
        let is_missing = |(first, last): &(u64, u64)| {
            expected.touches(*first, *last) && !copies.contains_key(first)
        };
        Ok(Snapshot::take(&handle.dir)?.spans().filter(is_missing).collect())
    }

    /// Fails if the archive's folder has lost this log. A disk that is not mounted looks like an
    /// empty folder, and what was put there would be hidden by the next mount.
    pub fn check_mounted(&self, handle: &LogHandle, records: &Records) -> Result<()> {
        let Some(folder) = self.storage.folder().map(|root| root.join(handle.id())) else {
            return Ok(());
        };
        let used = MaintenanceState::read(&self.dir)?.archives;
        let is_new_place = !used.is_empty() && !used.contains(&self.storage.to_string());
        if folder.exists() || is_new_place || records.archived(handle.id()).remaining().is_empty() {
            return Ok(());
        }
        let remedy = "mount it, or create that folder if it is lost for good";
        Err(Error::io(format!(
            "{} held this log's archive and is gone; {remedy}",
            folder.display()
        )))
    }

    /// Carries out the recorded erasures and expiries in a log's copies, and records any copy that
    /// the log does not know of.
    pub fn apply_removals(
        &self,
        log: &Log,
        handle: &LogHandle,
        records: &Records,
        maintenance: &mut LogMaintenanceState,
    ) -> Result<()> {
        let removals = records.removals(handle.id());
        if removals == RecordedRemovals::default() {
            return Ok(());
        }
        let archived = records.archived(handle.id());
        let remaining = archived.remaining();
        let gone = RecordedRemovals { erased: removals.erased, pruned: archived.expired.clone() };
        let copies = self.copies(handle.id())?;
        for (first, last) in Snapshot::take(&handle.dir)?.spans() {
            let Some(length) = copies.get(&first) else { continue };
            if archived.expired.touches(first, last) && !remaining.touches(first, last) {
                self.storage.remove(&key(handle.id(), first))?;
                maintenance.finished_in_archive.remove(&first);
                continue;
            }
            let count =
                gone.erased.count_within(first, last) + gone.pruned.count_within(first, last);
            if count > 0 && maintenance.finished_in_archive.get(&first) != Some(&(*length, count)) {
                let scratch = View::in_cache(&self.dir)?;
                let length = removal::apply_to_stored_copy(
                    &self.storage,
                    &key(handle.id(), first),
                    first,
                    &gone,
                    &scratch,
                )?;
                maintenance.finished_in_archive.insert(first, (length, count));
            }
            if removals.pruned.touches(first, last) && !archived.copied.touches(first, last) {
                self.record_copy(log, handle, first, &removals.pruned)?;
            }
        }
        Ok(())
    }

    /// Records a copy that was found in the archive. The first release recorded none.
    fn record_copy(
        &self,
        log: &Log,
        handle: &LogHandle,
        first: u64,
        pruned: &Ranges,
    ) -> Result<()> {
        let Some(copy) = self.check_copy(handle, first)? else { return Ok(()) };
        let act = Act { by: "sealspool".into(), reason: "found in the archive".into() };
        handle.record(log, Control::SegmentsArchived, &copy.events.shared_with(pruned), &act)?;
        Ok(())
    }
}

impl verify::Archive for Archive {
    fn first_blocks(&self, chain_id: &str) -> Result<BTreeSet<u64>> {
        Ok(self.copies(chain_id)?.into_keys().collect())
    }

    fn open(&self, chain_id: &str, first: u64) -> Result<Option<Segment>> {
        match self.storage.segment(&key(chain_id, first), first, &View::temporary()?) {
            Err(_) if !self.copies(chain_id)?.contains_key(&first) => Ok(None),
            opened => opened.map(Some),
        }
    }

    fn strays(&self, chain_id: &str) -> Result<Vec<String>> {
        if uuid::Uuid::try_parse(chain_id).is_err() {
            return Ok(Vec::new());
        }
        self.storage.strays(&format!("{chain_id}/"))
    }

    fn unrecorded(&self, chain_id: &str) -> Result<Ranges> {
        Ok(MaintenanceState::read(&self.dir)?.in_archive(chain_id))
    }

    fn name_of(&self, chain_id: &str, file: &str) -> String {
        format!("{}/{chain_id}/{file}", self.storage)
    }
}

fn not_configured() -> Error {
    Error::usage("no archive is configured; give --config a file whose [retention] has `archive`")
}

/// Opens the archive at `target`, or else the configured one, for a verification to read.
pub fn for_verifying(target: Option<&Target>, config: &Config) -> Result<Arc<dyn verify::Archive>> {
    let target = target.or(config.archive()).ok_or_else(not_configured)?;
    Ok(Arc::new(Archive::at(target, config)?))
}

struct Download {
    key: String,
    path: PathBuf,
    length: u64,
}

/// Makes a temporary copy of the data folder in which the archived segments that hold `filter`'s
/// blocks replace their stubs. `on_fetch` is given the bytes fetched so far, and the total.
pub fn view_of(
    config: &Config,
    filter: &Filter,
    on_fetch: impl Fn(u64, u64) -> Result<()>,
) -> Result<View> {
    let archive = Archive::open(config)?.ok_or_else(not_configured)?;
    let view = View::of_logs(&config.data_dir(), View::temporary()?)?;
    let mut wanted = Vec::new();
    for handle in handle::all(&config.data_dir())? {
        let copy = view.dir.within(&handle.prefix);
        let lasts = BTreeMap::from_iter(Snapshot::take(&handle.dir)?.spans());
        view.borrow_index(&handle.dir, &handle.prefix)?;
        for (first, length) in archive.copies(handle.id())? {
            if filter.wants_any_of(first, lasts.get(&first).copied().unwrap_or(u64::MAX)) {
                wanted.push(Download {
                    key: key(handle.id(), first),
                    path: copy.segment(first),
                    length,
                });
            }
        }
    }
    let mut done = 0;
    let total = wanted.iter().map(|download| download.length).sum();
    for Download { key, path, length } in wanted {
        on_fetch(done, total)?;
        archive.storage.fetch(&key, &path)?;
        done += length;
    }
    Ok(view)
}

/// A segment that was archived, is not yet due to leave, and is no longer there.
pub struct MissingCopy {
    pub chain_id: String,
    pub file: String,
    pub from: u64,
    pub to: u64,
}

/// Lists the segments that the configured archive should have and does not, for all of the folder's
/// logs.
pub fn missing_from_archive(config: &Config) -> Result<Vec<MissingCopy>> {
    let Some(archive) = Archive::open(config)? else { return Ok(Vec::new()) };
    let dir = config.data_dir();
    let records = Records::read(&dir, store::read_chain_state(&dir)?)?;
    let mut missing = Vec::new();
    for handle in handle::all(&dir)? {
        for (from, to) in archive.missing(&handle, &records)? {
            let file = format!("{}/{}", archive.storage, key(handle.id(), from));
            missing.push(MissingCopy { chain_id: handle.id().into(), file, from, to });
        }
    }
    Ok(missing)
}
