//! The part of `Storage` that only buckets have: earlier versions, and Object Lock.

use std::collections::BTreeMap;

use super::{
    Storage,
    s3::{Bucket, Lock},
    versions::{Version, Versions},
};
use crate::{
    clock,
    entry::Micros,
    error::{Error, Result},
    store::{DataDir, Segment},
};

/// The file in `state/` that says, for each log in a bucket, until when all its files are locked.
const LOCKED_UNTIL: &str = "object-locks";
/// An extension of locks is given up after this many objects have failed.
const MAX_LOCK_FAILURES: usize = 3;

/// An earlier version that is still in the bucket after an attempt to delete it.
pub struct KeptVersion {
    pub version: Version,
    pub obstacle: Obstacle,
}

/// Why an earlier version was not deleted.
pub enum Obstacle {
    /// Object Lock protects it until this time.
    Locked(Micros),
    /// The service did not delete it, for example because of a legal hold or a missing permission.
    Refused(Error),
}

impl std::fmt::Display for KeptVersion {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "the earlier version {} of {}, ", self.version.id, self.version.key)?;
        match &self.obstacle {
            Obstacle::Locked(until) => write!(formatter, "which Object Lock keeps until {until}"),
            Obstacle::Refused(error) => write!(formatter, "which was not deleted: {error}"),
        }
    }
}

impl Storage {
    /// The versions and delete markers of the keys that begin with `prefix`. A folder has none, and
    /// neither has a service without versioning.
    pub fn versions(&self, prefix: &str) -> Result<Versions> {
        self.versions_if_permitted(prefix)?.ok_or_else(|| Error::io(self.versions_not_permitted()))
    }

    /// Like `versions`, but it gives `None` if the credentials may not list them.
    pub fn versions_if_permitted(&self, prefix: &str) -> Result<Option<Versions>> {
        match self.bucket() {
            Some(bucket) => bucket.versions(prefix),
            None => Ok(Some(Versions::default())),
        }
    }

    /// Words the cause and the cure for when `versions_if_permitted` gives `None`.
    pub fn versions_not_permitted(&self) -> String {
        format!("the versions in {self} may not be listed; allow s3:ListBucketVersions")
    }

    /// Whether a read of `key` meets a delete marker. It needs no permission to list versions, but
    /// not every service tells.
    pub fn has_delete_marker(&self, key: &str) -> Result<bool> {
        self.bucket().map_or(Ok(false), |bucket| bucket.has_delete_marker(key))
    }

    /// Reads a version of at most `limit` bytes, or returns `None` if it has gone.
    pub fn read_version(&self, version: &Version, limit: usize) -> Result<Option<Vec<u8>>> {
        self.versioned_bucket()?.read(&version.key, Some(&version.id), limit)
    }

    /// Opens a version of the segment whose first block is `first`.
    pub fn segment_version(&self, version: &Version, first: u64) -> Result<Segment> {
        let folders = self.scratch_folders();
        self.versioned_bucket()?.segment(&version.key, Some(&version.id), first, &folders)
    }

    /// Returns those of the versions that Object Lock protects now.
    pub fn locked_versions(&self, versions: &[&Version]) -> Vec<KeptVersion> {
        let locked = |version: &&Version| {
            let lock = self.bucket()?.lock_in_force(&version.key, Some(&version.id))?;
            Some(KeptVersion {
                version: (*version).clone(),
                obstacle: Obstacle::Locked(lock.until),
            })
        };
        versions.iter().filter_map(locked).collect()
    }

    /// Deletes the earlier versions of `key` for good, and returns those that are still there. The
    /// caller must know that they hold nothing that is to be kept, unless the current one does too.
    pub fn remove_earlier_versions(&self, key: &str) -> Result<Vec<KeptVersion>> {
        let before = self.versions(key)?;
        let mut refusals = BTreeMap::new();
        for version in before.earlier(key) {
            if let Err(error) = self.versioned_bucket()?.remove(key, Some(&version.id)) {
                refusals.insert(&version.id, error);
            }
        }
        // Only a new listing shows what is gone.
        let mut kept = Vec::new();
        for version in self.versions(key)?.earlier(key) {
            let obstacle = match self.versioned_bucket()?.lock_in_force(key, Some(&version.id)) {
                Some(lock) => Obstacle::Locked(lock.until),
                None => Obstacle::Refused(refusals.remove(&version.id).unwrap_or_else(|| {
                    Error::io("the service still lists it; erase again, or delete it by hand")
                })),
            };
            kept.push(KeptVersion { version: version.clone(), obstacle });
        }
        Ok(kept)
    }

    /// Extends the lock on each current file of the log at `prefix` to `object_lock_days` from now,
    /// and returns how many were extended. It sends no request until the locks have run down by a
    /// day, or by a tenth of that period if this is less.
    pub fn extend_locks(&self, prefix: &str) -> Result<u64> {
        let Some(bucket) = self.bucket() else { return Ok(0) };
        let Some(wanted) = bucket.new_lock() else { return Ok(0) };
        let slack = ((wanted.until.0 - clock::now().0) / 10).min(Micros::DAY);
        let enough = Micros(wanted.until.0 - slack);
        let place = format!("{self}/{prefix}");
        // Without the record, the locks are only looked at sooner.
        let mut record: BTreeMap<String, Micros> =
            self.data_dir().read_state(LOCKED_UNTIL).ok().flatten().unwrap_or_default();
        if record.get(&place).is_some_and(|until| (enough..=wanted.until).contains(until)) {
            return Ok(0);
        }
        let mut extended = 0;
        let mut all_until = wanted.until;
        let mut failures = Vec::new();
        for key in self.files_of_log(bucket, prefix)? {
            let in_force = bucket.lock_in_force(&key, None);
            if let Some(lock) = in_force.filter(|lock| lock.until >= enough) {
                all_until = all_until.min(lock.until);
                continue;
            }
            // A service refuses to change the mode of a lock that is in force.
            let mode = in_force.map_or(wanted.mode, |lock| lock.mode);
            match bucket.set_lock(&key, Lock { mode, ..wanted }) {
                Ok(()) => extended += 1,
                Err(error) => failures.push(error),
            }
            if failures.len() == MAX_LOCK_FAILURES {
                break;
            }
        }
        if let Some(error) = failures.into_iter().next() {
            return Err(error);
        }
        record.insert(place, all_until);
        let _ = self.data_dir().write_state(LOCKED_UNTIL, &record);
        Ok(extended)
    }

    /// Only the log's own files, since a lock on somebody else's object cannot be taken back.
    fn files_of_log(&self, bucket: &Bucket, prefix: &str) -> Result<Vec<String>> {
        let mut keys = Vec::new();
        for first in self.segments(prefix)?.into_keys() {
            keys.push(format!("{prefix}{}", DataDir::segment_name(first)));
        }
        for name in ["checkpoint", DataDir::BACKUP_MANIFEST] {
            let key = format!("{prefix}{name}");
            if bucket.list(&key)?.iter().any(|(listed, _)| *listed == key) {
                keys.push(key);
            }
        }
        Ok(keys)
    }

    fn versioned_bucket(&self) -> Result<&Bucket> {
        self.bucket().ok_or_else(|| Error::usage(format!("{self} is a folder, without versions")))
    }
}
