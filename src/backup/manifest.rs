//! `backup.json`, which notes what has been copied. Without it a backup is still whole, and the
//! next run copies everything again.
//!
//! In a bucket with Object Lock each write of it is a locked version, so it is written seldom.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};

use super::erased_versions::SearchedVersions;
use crate::{
    error::Result,
    object_storage::Storage,
    store::{DataDir, FileStamp},
};

const MAX_BYTES: usize = 256 << 20;
/// A long run saves its progress this often, so that a killed one loses little.
const SAVE_INTERVAL: Duration = Duration::from_secs(60);

/// The file's content. Its member names are stored.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Manifest {
    /// Of the log at the top.
    pub origin: String,
    /// By key: the source's stamp, and the copy's length.
    pub segments: BTreeMap<String, (FileStamp, u64)>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub searched_versions: SearchedVersions,
}

/// A manifest, and what the backup has of it.
pub struct StoredManifest<'a> {
    pub content: Manifest,
    storage: &'a Storage,
    /// `None` if the backup has none that can be read.
    saved: Option<Manifest>,
    saved_at: Instant,
}

/// Reads the file, or returns `None` if there is none.
pub fn read_bytes(storage: &Storage) -> Result<Option<Vec<u8>>> {
    storage.read(DataDir::BACKUP_MANIFEST, MAX_BYTES)
}

impl<'a> StoredManifest<'a> {
    /// Reads the backup's manifest. A damaged one counts as none.
    pub fn read(storage: &'a Storage) -> Result<Self> {
        let saved: Option<Manifest> =
            read_bytes(storage)?.and_then(|bytes| serde_json::from_slice(&bytes).ok());
        let content = saved.clone().unwrap_or_default();
        Ok(Self { content, storage, saved, saved_at: Instant::now() })
    }

    /// Marks the destination as the backup of this log, which must come before its first segment.
    pub fn claim_for(&mut self, origin: String) -> Result<()> {
        let is_claimed = self.saved.as_ref().is_some_and(|saved| saved.origin == origin);
        self.content.origin = origin;
        if is_claimed {
            return Ok(());
        }
        self.save()
    }

    /// Whether the copy at `key`, which has `length`, was made from a source with this stamp.
    pub fn has(&self, key: &str, stamp: FileStamp, length: u64) -> bool {
        self.content.segments.get(key) == Some(&(stamp, length))
    }

    /// Notes a copied segment, and saves the manifest if that is due.
    pub fn note_copy(&mut self, key: String, stamp: FileStamp, length: u64) -> Result<()> {
        self.content.segments.insert(key, (stamp, length));
        if self.saved_at.elapsed() < SAVE_INTERVAL {
            return Ok(());
        }
        self.save()
    }

    /// Writes the manifest, unless the backup has it as it is.
    pub fn save(&mut self) -> Result<()> {
        if self.saved.as_ref() == Some(&self.content) {
            return Ok(());
        }
        let text = serde_json::json!(self.content).to_string();
        self.storage.write(DataDir::BACKUP_MANIFEST, text.as_bytes())?;
        self.saved = Some(self.content.clone());
        self.saved_at = Instant::now();
        Ok(())
    }
}
