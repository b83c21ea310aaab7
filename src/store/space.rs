//! How full the log's disk is.

use std::{io, path::Path};

use serde::{Deserialize, Serialize};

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
}

impl Space {
    /// Measures the file system that holds `path`.
    pub fn of(path: &Path) -> io::Result<Self> {
        let stats = rustix::fs::statvfs(path)?;
        let bytes = |blocks: u64| blocks.saturating_mul(stats.f_frsize);
        Ok(Self { free_bytes: bytes(stats.f_bavail), total_bytes: bytes(stats.f_blocks) })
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
