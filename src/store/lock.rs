//! The lock that admits one writer to a data folder.
//!
//! It is taken on the file `lock` and also on the folder `keys/`, so deleting that file admits no
//! second writer. Both are private, because whoever can open a file can lock it and so keep the
//! daemon from starting.

use std::{
    fs::{File, TryLockError},
    path::Path,
};

use super::DataDir;
use crate::{
    disk,
    error::{Error, FileContext, Result},
};

/// The right to write to a data folder. The kernel releases it when the process ends.
pub struct Lock {
    pub dir: DataDir,
    _file: File,
    keys: Option<File>,
}

/// Returns false if another process has the lock.
fn try_lock_file(file: &File, path: &Path) -> Result<bool> {
    match file.try_lock() {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(cause)) => Err(Error::file("lock", path, &cause)),
    }
}

fn locked_by_another(dir: &DataDir) -> Error {
    Error::io(format!(
        "the data folder {} is locked: another sealspool is writing to it; stop that one or \
         choose another --data-dir",
        dir.path().display()
    ))
}

impl DataDir {
    /// Creates the folder if need be and takes the writer's lock; `None` if another process has it.
    pub fn try_lock(&self) -> Result<Option<Lock>> {
        disk::create_dir(self.path(), disk::SHARED)
            .cannot("create the data folder", self.path())?;
        let path = self.path().join("lock");
        let file = disk::open_for_writing(&path, disk::PRIVATE).cannot("open", &path)?;
        if !try_lock_file(&file, &path)? {
            return Ok(None);
        }
        let mut lock = Lock { dir: self.clone(), _file: file, keys: None };
        Ok(if lock.try_lock_keys()? { Some(lock) } else { None })
    }

    /// Takes the writer's lock without waiting, and fails if another process has it.
    pub fn lock(&self) -> Result<Lock> {
        self.try_lock()?.ok_or_else(|| locked_by_another(self))
    }
}

impl Lock {
    fn try_lock_keys(&mut self) -> Result<bool> {
        let path = self.dir.keys();
        self.keys = None;
        if !path.is_dir() {
            return Ok(true);
        }
        let keys = File::open(&path).cannot("open", &path)?;
        try_lock_file(self.keys.insert(keys), &path)
    }

    /// Extends the lock to the keys of a log that has just been created.
    pub(super) fn cover_new_keys(&mut self) -> Result<()> {
        if self.try_lock_keys()? { Ok(()) } else { Err(locked_by_another(&self.dir)) }
    }
}
