//! Where things lie in a data folder.

use std::path::{Path, PathBuf};

use super::FileStamp;
use crate::{
    disk,
    error::{FileContext, Result},
};

const SEGMENT_SUFFIX: &str = ".jsonl.zst";

/// A data folder, or anything laid out like one: an earlier log, a backup, a mirror's copy.
#[derive(Clone, Debug, PartialEq)]
pub struct DataDir(PathBuf);

impl DataDir {
    /// Names a folder, which need not exist.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    /// The folder itself, as it was given.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The folder of segments, which hold the log's lines.
    pub fn segments(&self) -> PathBuf {
        self.0.join("segments")
    }

    /// A segment's path within any data folder.
    pub fn segment_name(first: u64) -> String {
        format!("segments/{first:020}{SEGMENT_SUFFIX}")
    }

    /// The file of the segment whose first block is `first`.
    pub fn segment(&self, first: u64) -> PathBuf {
        self.0.join(Self::segment_name(first))
    }

    /// The segment's present length and modification time; `None` if it is missing.
    pub fn stamp(&self, first: u64) -> Option<FileStamp> {
        std::fs::metadata(self.segment(first)).ok().map(|metadata| FileStamp::of(&metadata))
    }

    /// The first block of the segment that has this file name.
    pub fn first_block_of(file_name: &str) -> Option<u64> {
        let digits = file_name.strip_suffix(SEGMENT_SUFFIX)?;
        digits.parse().ok().filter(|first| format!("{first:020}") == digits)
    }

    /// Whether a file of this name in `segments/` is no segment, and a shell's `*` would match it.
    pub fn is_stray(file_name: &str) -> bool {
        !file_name.starts_with('.') && Self::first_block_of(file_name).is_none()
    }

    /// The copy of the newest checkpoint.
    pub fn checkpoint(&self) -> PathBuf {
        self.0.join("checkpoint")
    }

    /// The folder of private keys. Copies and backups have none.
    pub fn keys(&self) -> PathBuf {
        self.0.join("keys")
    }

    /// Names the epoch key on disk, for a verifier that may not look into `keys/`.
    pub fn published_key(&self) -> PathBuf {
        self.0.join("epoch-key")
    }

    /// Torn and damaged bytes, kept as evidence.
    pub fn set_aside(&self) -> PathBuf {
        self.0.join("set-aside")
    }

    /// The search index. It can be deleted.
    pub fn index(&self) -> PathBuf {
        self.0.join("index")
    }

    /// What makes starts and proofs quick. It can be deleted.
    pub fn cache(&self) -> PathBuf {
        self.0.join("cache")
    }

    /// How far each destination and alert has come. Losing one costs a replay.
    pub fn cursors(&self) -> PathBuf {
        self.0.join("cursors")
    }

    /// Small records beside the log, such as the last verification.
    pub fn state(&self) -> PathBuf {
        self.0.join("state")
    }

    /// The Unix socket through which commands reach the daemon.
    pub fn control_socket(&self) -> PathBuf {
        self.0.join("control.sock")
    }

    /// An earlier log's place within any data folder.
    pub fn previous_prefix(chain_id: &str) -> String {
        format!("previous/{chain_id}/")
    }

    /// The log at a relative path, such as `previous_prefix` gives. An empty one gives this log.
    pub fn within(&self, prefix: &str) -> Self {
        Self(self.0.join(prefix).components().collect())
    }

    /// The folder of the retired log that has this chain id.
    pub fn previous(&self, chain_id: &str) -> Self {
        self.within(&Self::previous_prefix(chain_id))
    }

    /// The names of the folders under `previous/`. `Logs` decides which of them are earlier logs.
    pub fn previous_ids(&self) -> Result<Vec<String>> {
        let folder = self.0.join("previous");
        let mut names = disk::names_in(&folder).cannot("list", &folder)?;
        names.retain(|name| folder.join(name).is_dir());
        Ok(names)
    }

    /// What a backup has copied so far. It also marks the folder as a backup.
    pub const BACKUP_MANIFEST: &str = "backup.json";

    /// Whether this is a backup, or an earlier log in one.
    pub fn is_backup(&self) -> bool {
        let is_earlier_log = self.0.parent().is_some_and(|parent| parent.ends_with("previous"));
        let top = if is_earlier_log { self.0.join("../..") } else { self.0.clone() };
        top.join(Self::BACKUP_MANIFEST).exists() && !self.keys().exists()
    }

    /// Where the mirrors that use this folder keep their own logs.
    pub fn mirrors(&self) -> PathBuf {
        self.0.join("mirrors")
    }

    /// The logs that a mirror keeps in this folder, one subfolder each. None if the folder is
    /// itself a log.
    pub fn mirrored(&self) -> Result<Vec<Self>> {
        if self.segments().exists() || self.keys().exists() {
            return Ok(Vec::new());
        }
        let names = disk::names_in(&self.0).cannot("list", &self.0)?;
        Ok(names
            .iter()
            .map(|name| Self(self.0.join(name)))
            .filter(|dir| dir.segments().is_dir())
            .collect())
    }
}
