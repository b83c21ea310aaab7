//! The accounts' file. Unlike an index it cannot be made again, so damage is an error and never an
//! empty list.

use std::{
    fs::{File, TryLockError},
    io::{self, Write},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};

use super::AccountStore;
use crate::{
    disk,
    entry::OwnEvent,
    error::{Error, FileContext, Result},
    store::DataDir,
};

const VERSION: u32 = 1;
const MAX_BYTES: usize = 16 << 20;
const LOCK_TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Serialize, Deserialize)]
struct Stored<T> {
    version: u32,
    #[serde(flatten)]
    content: T,
}

fn folder(dir: &DataDir) -> PathBuf {
    dir.path().join("accounts")
}

fn path(dir: &DataDir) -> PathBuf {
    folder(dir).join("accounts.json")
}

/// Reads the accounts without taking the lock. A missing file means that there are none.
pub fn read(dir: &DataDir) -> Result<AccountStore> {
    let path = path(dir);
    let Some(bytes) = disk::read_small(&path, MAX_BYTES).cannot("read", &path)? else {
        return Ok(AccountStore::default());
    };
    // The parser's own words could quote a secret.
    let damaged = |cause: serde_json::Error| {
        let name = path.display();
        let line = cause.line();
        Error::io(format!(
            "{name} is damaged at line {line}; put back a copy, or delete it and make the \
             accounts anew"
        ))
    };
    match serde_json::from_slice::<Stored<()>>(&bytes).map_err(damaged)?.version {
        VERSION => serde_json::from_slice(&bytes).map_err(damaged),
        other => Err(Error::io(format!(
            "{} has version {other}; use the newer sealspool that wrote it",
            path.display()
        ))),
    }
}

/// Applies `edit` under the lock, hands each of its events to `record`, and only then lets the
/// change take effect. This blocks the thread.
pub fn change<T>(
    dir: &DataDir,
    edit: impl FnOnce(&mut AccountStore) -> Result<T>,
    mut record: impl FnMut(OwnEvent) -> Result<()>,
) -> Result<T> {
    let folder = folder(dir);
    let path = path(dir);
    disk::create_dir(&folder, disk::PRIVATE).cannot("create", &folder)?;
    let _lock = lock(&folder.join("lock"))?;
    disk::remove_temporary_files(&folder).cannot("clean", &folder)?;
    let mut store = read(dir)?;
    let outcome = edit(&mut store)?;
    let write = || -> io::Result<disk::Replacement> {
        let mut next = disk::Replacement::begin(&path, disk::PRIVATE)?;
        let bytes = serde_json::to_vec_pretty(&Stored { version: VERSION, content: &store })?;
        next.write_all(&bytes)?;
        Ok(next)
    };
    let next = write().cannot("write", &path)?;
    for event in store.events {
        record(event)?;
    }
    next.finish().cannot("write", &path)?;
    Ok(outcome)
}

fn lock(path: &Path) -> Result<File> {
    let file = disk::open_for_writing(path, disk::PRIVATE).cannot("open", path)?;
    let began = Instant::now();
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::Error(cause)) => return Err(Error::file("lock", path, &cause)),
            Err(TryLockError::WouldBlock) if began.elapsed() > LOCK_TIMEOUT => {
                return Err(Error::io(
                    "another change to the accounts is still under way; try again",
                ));
            }
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(20)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{config::web::Role, entry::Micros};

    #[test]
    fn a_change_that_cannot_be_recorded_is_not_kept() {
        let folder = tempfile::tempdir().unwrap();
        let dir = DataDir::new(folder.path());
        let add = |store: &mut AccountStore| store.add_user("ana", Role::Admin, Micros(0));
        assert!(change(&dir, add, |_| Err(Error::io("the disk is full"))).is_err());
        assert!(read(&dir).unwrap().users.is_empty());
        change(&dir, add, |_| Ok(())).unwrap();
        assert_eq!(read(&dir).unwrap().users.len(), 1);
    }
}
