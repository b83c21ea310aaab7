//! The JSON files of `state/`. What can be written can be read back, and a damaged file is an
//! error: only a missing one counts as empty.

use std::{
    io::{self, BufReader, Read},
    path::PathBuf,
};

use serde::{Serialize, de::DeserializeOwned};

use super::DataDir;
use crate::{
    disk,
    error::{Error, FileContext, Result},
};

/// Far more than the first release could write before it failed to read its own file.
const MAX_BYTES: u64 = 4 << 30;

impl DataDir {
    /// The path of `state/<name>.json`.
    pub fn state_file(&self, name: &str) -> PathBuf {
        self.state().join(format!("{name}.json"))
    }

    /// Reads `state/<name>.json`. It returns `None` only if there is no such file.
    pub fn read_state<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let path = self.state_file(name);
        let Some(file) = disk::if_present(disk::open_regular(&path)).cannot("read", &path)? else {
            return Ok(None);
        };
        match serde_json::from_reader(BufReader::new(file.take(MAX_BYTES))) {
            Ok(record) => Ok(Some(record)),
            Err(error) if error.is_io() => Err(Error::file("read", &path, &error.into())),
            Err(error) => Err(Error::problem(format!(
                "{} is damaged ({error}); put a good copy in its place, or delete it to have it \
                 made again",
                path.display()
            ))),
        }
    }

    /// Reads a record whose loss only makes the daemon repeat some work. If it cannot be read, that
    /// is logged, and the work is repeated.
    pub fn read_progress<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        self.read_state(name).unwrap_or_else(|error| {
            tracing::warn!("some work is done again, because {error}");
            None
        })
    }

    /// Replaces `state/<name>.json` atomically.
    pub fn write_state(&self, name: &str, record: &impl Serialize) -> Result<()> {
        let path = self.state_file(name);
        let write = || {
            let bytes = serde_json::to_vec(record)?;
            if bytes.len() as u64 > MAX_BYTES {
                return Err(io::ErrorKind::FileTooLarge.into());
            }
            disk::create_dir(&self.state(), disk::SHARED)?;
            disk::replace(&path, &bytes, disk::SHARED)
        };
        write().cannot("write", &path)
    }
}
