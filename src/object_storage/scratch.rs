//! The unnamed file that holds one downloaded segment for as long as it is read.

use std::{fs::File, io, path::PathBuf};

use rustix::fs::{MemfdFlags, memfd_create};

/// An object up to this size stays in memory, even where a disk has room for it.
const SMALL_BYTES: u64 = 16 << 20;
/// The most that is held in memory when no disk has room.
const MAX_MEMORY_BYTES: u64 = 1 << 30;
/// A download leaves this much free on a disk, which may be the log's.
const RESERVED_BYTES: u64 = 256 << 20;

/// A file without a name, so that neither another user nor a crash can leave or find it.
pub(super) struct ScratchFile {
    pub file: File,
    /// The most bytes that may be written to it.
    pub capacity: u64,
}

impl ScratchFile {
    /// Makes room for an object, whose `length` a service need not state. A large one goes to the
    /// first of `folders` that can take it.
    pub fn create(length: Option<u64>, folders: &[PathBuf]) -> io::Result<Self> {
        if length.is_none_or(|length| length > SMALL_BYTES) {
            let needed = length.unwrap_or(MAX_MEMORY_BYTES);
            let mut on_disk = folders.iter().filter_map(|folder| Self::on_disk(folder).ok());
            if let Some(scratch) = on_disk.find(|scratch| scratch.capacity >= needed) {
                return Ok(scratch);
            }
        }
        let file = memfd_create("sealspool-segment", MemfdFlags::CLOEXEC)?.into();
        Ok(Self { file, capacity: MAX_MEMORY_BYTES })
    }

    fn on_disk(folder: &std::path::Path) -> io::Result<Self> {
        let file = tempfile::tempfile_in(folder)?;
        let disk = rustix::fs::fstatvfs(&file)?;
        let free = disk.f_bavail.saturating_mul(disk.f_frsize);
        Ok(Self { file, capacity: free.saturating_sub(RESERVED_BYTES) })
    }
}
