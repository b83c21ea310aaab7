//! What `state/` says of backups: the last to each destination, and whether one is running.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::{
    entry::Micros,
    error::Result,
    store::{DataDir, Lock},
};

const RECORDS: &str = "backups";
const STARTED: &str = "backup-started";

/// The last successful backup to one destination.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct BackupRecord {
    pub at: Micros,
    pub destination: String,
    pub entries: u64,
}

impl BackupRecord {
    /// Reads the last successful backup to each destination.
    pub fn all(dir: &DataDir) -> Result<Vec<Self>> {
        Ok(dir.read_state(RECORDS)?.unwrap_or_default())
    }

    /// Saves this record in place of the last one for its destination.
    pub fn keep(&self, dir: &DataDir) -> Result<()> {
        let mut records = Self::all(dir)?;
        records.retain(|record| record.destination != self.destination);
        records.push(self.clone());
        dir.write_state(RECORDS, &records)
    }
}

/// The folder of the running backup's lock and scratch files.
pub fn work_folder(dir: &DataDir) -> PathBuf {
    dir.state().join("backup")
}

/// Takes the lock that a running backup holds. Returns `None` if another backup has it.
pub fn try_lock(dir: &DataDir) -> Result<Option<Lock>> {
    DataDir::new(work_folder(dir)).try_lock()
}

/// Returns a size that the log had before the running backup began, or `None` if none runs. The
/// checkpoint that this backup will store is no smaller.
pub fn running_since(dir: &DataDir) -> Result<Option<u64>> {
    if !work_folder(dir).exists() || try_lock(dir)?.is_some() {
        return Ok(None);
    }
    Ok(Some(dir.read_state(STARTED)?.unwrap_or(0)))
}

/// Notes the size that the log had when a backup began.
pub fn note_start(dir: &DataDir, size: u64) -> Result<()> {
    dir.write_state(STARTED, &size)
}
