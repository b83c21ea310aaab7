//! Every step that changes a file durably. Keeping them here lets one test replay them on a disk
//! that loses power.

use std::{
    fs::{self, File, OpenOptions},
    io::{self, Read, Write},
    os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering},
};

/// The mode of a file that its owner writes and its group, the auditors, may read.
pub const SHARED: u32 = 0o640;
/// The mode of a file that holds a secret, which only its owner may read.
pub const PRIVATE: u32 = 0o600;
/// Begins the name of a temporary file. `sweep` removes such files at the next start.
pub const TEMPORARY_PREFIX: &str = ".tmp-";

/// A step as the simulated disk sees it.
#[cfg_attr(not(test), expect(dead_code, reason = "only the simulated disk reads the steps"))]
pub enum DiskStep<'a> {
    CreateDir(&'a Path),
    Create(&'a Path),
    Write(&'a Path, &'a [u8]),
    Truncate(&'a Path, u64),
    /// An fsync of a file or a folder. It is recorded before the call, since what is written during
    /// the call may not be covered.
    Sync(&'a Path),
    Rename(&'a Path, &'a Path),
    Remove(&'a Path),
}

#[cfg(test)]
use crate::power_cut::record;

#[cfg(not(test))]
fn record(_: DiskStep<'_>) {}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Root gives what it creates to the folder's owner, or the daemon could not use it afterwards.
fn inherit_owner(file: &File, path: &Path) -> io::Result<()> {
    if !rustix::process::geteuid().is_root() {
        return Ok(());
    }
    let folder = fs::metadata(parent(path))?;
    if folder.uid() == 0 {
        return Ok(());
    }
    std::os::unix::fs::fchown(file, Some(folder.uid()), Some(folder.gid()))
}

/// Makes the creation, renaming and removal of the files in a folder durable.
pub fn sync_dir(path: &Path) -> io::Result<()> {
    record(DiskStep::Sync(path));
    File::open(path)?.sync_all()
}

/// Creates a folder and any missing parents. `file_mode` is the mode of the files that it will
/// hold.
pub fn create_dir(path: &Path, file_mode: u32) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    create_dir(parent(path), SHARED)?;
    // Whoever may read the files may also enter the folder.
    let folder_mode = file_mode | (file_mode & 0o444) >> 2;
    match fs::DirBuilder::new().mode(folder_mode).create(path) {
        Err(_) if path.is_dir() => return Ok(()),
        other => other?,
    }
    record(DiskStep::CreateDir(path));
    inherit_owner(&File::open(path)?, path)?;
    sync_dir(parent(path))
}

/// Opens a file for writing, creating it if need be. It never follows a symbolic link, which could
/// redirect a write by root.
pub fn open_for_writing(path: &Path, mode: u32) -> io::Result<File> {
    let no_follow = rustix::fs::OFlags::NOFOLLOW.bits() as i32;
    let options =
        OpenOptions::new().read(true).write(true).mode(mode).custom_flags(no_follow).clone();
    match options.clone().create_new(true).open(path) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => options.open(path),
        created => {
            let file = created?;
            record(DiskStep::Create(path));
            inherit_owner(&file, path)?;
            Ok(file)
        }
    }
}

/// A file that only grows, and whose name is durable.
pub struct AppendFile {
    file: File,
    pub path: PathBuf,
    len: AtomicU64,
}

impl AppendFile {
    /// Opens or creates the file, and syncs its folder so that the name survives a crash.
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = open_for_writing(path, SHARED)?;
        sync_dir(parent(path))?;
        Ok(Self { len: file.metadata()?.len().into(), file, path: path.into() })
    }

    /// Returns the length that the file has if nobody else has written to it.
    pub fn size(&self) -> u64 {
        self.len.load(Ordering::Relaxed)
    }

    /// Whether its name still leads to this file, and nobody else has changed its length.
    pub fn is_unchanged(&self) -> io::Result<bool> {
        let open = self.file.metadata()?;
        let Some(named) = if_present(fs::metadata(&self.path))? else { return Ok(false) };
        let is_same_file = named.dev() == open.dev() && named.ino() == open.ino();
        Ok(is_same_file && named.len() == self.size())
    }

    /// Appends `bytes` without syncing. After a failure it is safe to retry, since the same bytes
    /// go to the same offset.
    pub fn append(&self, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, self.size())?;
        self.len.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        record(DiskStep::Write(&self.path, bytes));
        Ok(())
    }

    /// Makes what was appended durable. Never retry after a failure: the kernel may have dropped
    /// the pages, and a second call would report success.
    pub fn sync(&self) -> io::Result<()> {
        record(DiskStep::Sync(&self.path));
        self.file.sync_data()
    }

    /// Cuts the file to `len` bytes, durably.
    pub fn truncate(&self, len: u64) -> io::Result<()> {
        self.file.set_len(len)?;
        self.len.store(len, Ordering::Relaxed);
        record(DiskStep::Truncate(&self.path, len));
        self.sync()
    }
}

/// The next content of a file. Readers and crashes see the old content or the whole new one.
pub struct Replacement {
    file: File,
    temporary: PathBuf,
    target: PathBuf,
}

impl Replacement {
    /// Creates a temporary file beside `target`. It is removed if the replacement is dropped
    /// unfinished.
    pub fn begin(target: &Path, mode: u32) -> io::Result<Self> {
        let temporary =
            parent(target).join(format!("{TEMPORARY_PREFIX}{:016x}", rand::random::<u64>()));
        Ok(Self { file: open_for_writing(&temporary, mode)?, temporary, target: target.into() })
    }

    /// Syncs the new content and atomically renames it over the target.
    pub fn finish(self) -> io::Result<()> {
        record(DiskStep::Sync(&self.temporary));
        self.file.sync_data()?;
        rename(&self.temporary, &self.target)
    }
}

impl Write for Replacement {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.write(bytes)?;
        record(DiskStep::Write(&self.temporary, &bytes[..written]));
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        // After `finish` there is nothing left to remove.
        let _ = fs::remove_file(&self.temporary);
    }
}

/// Replaces a small file's content, durably and all at once.
pub fn replace(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    let mut replacement = Replacement::begin(path, mode)?;
    replacement.write_all(bytes)?;
    replacement.finish()
}

/// Renames a file or a folder, and syncs both parent folders.
pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)?;
    record(DiskStep::Rename(from, to));
    if parent(from) != parent(to) {
        sync_dir(parent(from))?;
    }
    sync_dir(parent(to))
}

/// Removes a file or a whole folder, durably. One that is gone already is no error.
pub fn remove(path: &Path) -> io::Result<()> {
    let Some(found) = if_present(fs::symlink_metadata(path))? else { return Ok(()) };
    if found.is_dir() {
        fs::remove_dir_all(path)?;
    } else {
        fs::remove_file(path)?;
    }
    record(DiskStep::Remove(path));
    sync_dir(parent(path))
}

/// Overwrites a secret where it lies and leaves the file empty.
pub fn wipe(path: &Path) -> io::Result<()> {
    let file = AppendFile::open(path)?;
    file.file.write_all_at(&vec![0; file.size().min(4096) as usize], 0)?;
    file.file.sync_data()?;
    file.truncate(0)
}

/// Removes what unfinished replacements left in a folder. Only for folders that no other process
/// writes to.
pub fn remove_temporary_files(folder: &Path) -> io::Result<()> {
    for name in names_in(folder)? {
        if name.starts_with(TEMPORARY_PREFIX) {
            remove(&folder.join(name))?;
        }
    }
    Ok(())
}

/// The sorted names in a folder; none if it does not exist.
pub fn names_in(folder: &Path) -> io::Result<Vec<String>> {
    let Some(entries) = if_present(fs::read_dir(folder))? else { return Ok(Vec::new()) };
    let mut names = Vec::new();
    for entry in entries {
        names.push(entry?.file_name().to_string_lossy().into_owned());
    }
    names.sort();
    Ok(names)
}

/// Reads a file of at most `limit` bytes; `None` if it does not exist.
pub fn read_small(path: &Path, limit: usize) -> io::Result<Option<Vec<u8>>> {
    let Some(file) = if_present(open_regular(path))? else { return Ok(None) };
    let mut bytes = Vec::new();
    file.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > limit {
        return Err(io::Error::new(
            io::ErrorKind::FileTooLarge,
            format!("it is larger than {limit} bytes"),
        ));
    }
    Ok(Some(bytes))
}

/// Reads a file of at most `limit` bytes that must exist.
pub fn read_required(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    read_small(path, limit)?.ok_or_else(|| rustix::io::Errno::NOENT.into())
}

/// Opens a file to read. A pipe or a device in its place is refused, since reading one may never
/// end.
pub fn open_regular(path: &Path) -> io::Result<File> {
    let file = OpenOptions::new()
        .read(true)
        .custom_flags(rustix::fs::OFlags::NONBLOCK.bits() as i32)
        .open(path)?;
    if !file.metadata()?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    Ok(file)
}

/// Turns a "not found" error into `None`, and passes every other error on.
pub fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}
