//! How full the log's disk is.

use std::{io, path::Path};

use serde::{Deserialize, Serialize};

use super::DataDir;
use crate::error::{Error, Result};

/// With less than this, not even a control entry and a new key are sure to fit.
const MIN_WRITABLE_BYTES: u64 = 64 << 10;

/// How much space is left. A full disk applies backpressure to intake.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum DiskState {
    #[default]
    Enough,
    /// Less than a tenth is free, and less than 2 GiB.
    Low,
    /// Only the reserve is left. It is kept for what is already queued, for signing and for
    /// pruning.
    Full,
}

/// The size of a file system, and what an unprivileged process may still use of it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Space {
    pub free_bytes: u64,
    pub total_bytes: u64,
    /// Whether the file system has run out of inodes, so that no file can be created.
    #[serde(skip)]
    pub lacks_inodes: bool,
}

impl Space {
    /// Measures the file system that holds `path`.
    pub fn of(path: &Path) -> io::Result<Self> {
        let stats = rustix::fs::statvfs(path)?;
        let bytes = |blocks: u64| blocks.saturating_mul(stats.f_frsize);
        Ok(Self {
            free_bytes: bytes(stats.f_bavail),
            total_bytes: bytes(stats.f_blocks),
            lacks_inodes: stats.f_files > 0 && stats.f_favail == 0,
        })
    }

    /// Fails if even the reserve is used up on the disk of the data folder `folder`. A disk that
    /// cannot be measured passes, and so does a quota; there the write itself is refused.
    pub fn check_writable(folder: &Path) -> Result<()> {
        let measured = rustix::fs::statvfs(DataDir::new(folder).segments())
            .or_else(|_| rustix::fs::statvfs(folder));
        let Ok(stats) = measured else { return Ok(()) };
        // Some file systems keep blocks that only root may use.
        let is_root = rustix::process::geteuid().is_root();
        let free_blocks = if is_root { stats.f_bfree } else { stats.f_bavail };
        if stats.f_blocks > 0 && free_blocks.saturating_mul(stats.f_frsize) < MIN_WRITABLE_BYTES {
            return Err(refusal(folder));
        }
        Ok(())
    }

    /// Classifies the free space. The reserve is a twentieth of the disk, and at most 128 MiB.
    pub fn disk_state(&self) -> DiskState {
        let reserve = (self.total_bytes / 20).min(128 << 20);
        match self.free_bytes {
            free if free < reserve => DiskState::Full,
            free if free < (self.total_bytes / 10).min(2 << 30) => DiskState::Low,
            _ => DiskState::Enough,
        }
    }
}

/// Whether a write failed for lack of space or quota, so that a retry may succeed.
pub(super) fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
}

/// The error for a request that is dropped because the disk of the data folder is full.
pub(super) fn refusal(folder: &Path) -> Error {
    Error::io(format!(
        "the disk of {} is full, so the log takes nothing more; free some space (its index/ can \
         be deleted) and try again",
        folder.display()
    ))
}
