//! Opens the logs of a backup in a bucket. They are read a segment at a time, and never copied as a
//! whole.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Mutex},
};

use sha2::Sha256;

use super::manifest;
use crate::{
    chain::note::Checkpoint,
    error::{Error, Result},
    object_storage::Storage,
    runtime::locked,
    store::{DataDir, Segment, Snapshot},
};

/// What a reader does about a backup that is written to meanwhile.
#[derive(Clone, Copy, PartialEq)]
pub enum Changes {
    /// It catches up, as the verifier does with a live log.
    Follow,
    /// It fails if a segment differs between two downloads, so that what is restored is what was
    /// verified.
    Refuse,
}

/// The files of one log in a backup.
pub(super) struct ListedLog {
    pub checkpoint: Option<Checkpoint>,
    /// Their lengths, by first block.
    segments: BTreeMap<u64, u64>,
    strays: Vec<String>,
}

impl ListedLog {
    /// Lists the log at `prefix`.
    pub fn read(storage: &Storage, prefix: &str) -> Result<Self> {
        // The checkpoint comes first: a backup writes it last, so all that it covers is listed.
        let checkpoint = storage.checkpoint(prefix)?;
        Ok(Self {
            checkpoint,
            segments: storage.segments(prefix)?,
            strays: storage.strays(prefix)?,
        })
    }
}

/// Downloads a backup's segments as they are asked for.
pub(super) struct RemoteReader {
    storage: Arc<Storage>,
    changes: Changes,
    /// Whether `sealspool backup` wrote it, as opposed to somebody who copied a data folder.
    has_manifest: bool,
    /// Of each segment's first download, by key.
    digests: Mutex<HashMap<String, Vec<u8>>>,
}

impl RemoteReader {
    /// Prepares to read the backup in `storage`.
    pub fn new(storage: Arc<Storage>, changes: Changes) -> Result<Arc<Self>> {
        let has_manifest = manifest::read_bytes(&storage)?.is_some();
        Ok(Arc::new(Self { storage, changes, has_manifest, digests: Mutex::default() }))
    }

    /// Opens the log at `prefix`, as it was `listed`.
    pub fn snapshot(self: &Arc<Self>, prefix: &str, listed: &ListedLog) -> Result<Snapshot> {
        let reader = self.clone();
        let folder = prefix.to_owned();
        let mut snapshot = Snapshot::of_remote(
            &format!("{}/{prefix}", self.storage),
            listed.checkpoint.clone(),
            &listed.segments,
            listed.strays.clone(),
            self.has_manifest,
            move |first| reader.segment(&folder, first),
        )?;
        if self.changes == Changes::Follow {
            let reader = self.clone();
            let prefix = prefix.to_owned();
            snapshot.follow_with(move || {
                reader.snapshot(&prefix, &ListedLog::read(&reader.storage, &prefix)?)
            });
        }
        Ok(snapshot)
    }

    fn segment(&self, prefix: &str, first: u64) -> Result<Segment> {
        let key = format!("{prefix}{}", DataDir::segment_name(first));
        let segment = self.storage.open_segment(&key, first)?;
        if self.changes == Changes::Follow {
            return Ok(segment);
        }
        let digest = segment.digest::<Sha256>(segment.stamp.len)?;
        if *locked(&self.digests).entry(key.clone()).or_insert_with(|| digest.clone()) != digest {
            return Err(Error::io(format!(
                "{}/{key} changed while it was read; try again when no backup runs",
                self.storage
            )));
        }
        Ok(segment)
    }
}
