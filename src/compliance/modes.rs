//! Finds the files that more people can read or change than should.

use std::{
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use crate::{disk, store::DataDir};

const WRITABLE: u32 = 0o022;
const WORLD_WRITABLE: u32 = 0o002;
const PUBLIC: u32 = 0o007;
const SHARED: u32 = 0o077;
/// As deep as `previous/<chainId>/index/<segment>/<file>`.
const MAX_DEPTH: usize = 5;

pub(super) struct LooseFile {
    pub path: PathBuf,
    pub mode: u32,
    /// The mode that it should have.
    pub proper: u32,
}

/// The owner alone writes. Its group may read entries, which nobody else may, and the owner alone
/// reads keys.
pub(super) fn loose_files(dir: &DataDir, config_file: Option<&Path>) -> Vec<LooseFile> {
    let mut loose = Vec::new();
    if let Some(path) = config_file {
        look_at(path, WORLD_WRITABLE, 0, &mut loose);
    }
    look_at(dir.path(), WRITABLE, 0, &mut loose);
    look_at(&dir.checkpoint(), WRITABLE, 0, &mut loose);
    look_at(&dir.keys(), SHARED, 1, &mut loose);
    for folder in
        [dir.segments(), dir.index(), dir.set_aside(), dir.state(), dir.path().join("previous")]
    {
        look_at(&folder, WRITABLE | PUBLIC, MAX_DEPTH, &mut loose);
    }
    loose
}

/// A folder that cannot be listed, as `keys/` by an auditor, is judged by its own mode.
fn look_at(path: &Path, forbidden: u32, depth: usize, loose: &mut Vec<LooseFile>) {
    let Ok(found) = path.metadata() else { return };
    let mode = found.mode() & 0o777;
    if mode & forbidden != 0 {
        loose.push(LooseFile { path: path.into(), mode, proper: mode & !forbidden });
    }
    if found.is_dir() && depth > 0 {
        for name in disk::names_in(path).unwrap_or_default() {
            let forbidden = if name == "keys" { SHARED } else { forbidden };
            look_at(&path.join(&name), forbidden, depth - 1, loose);
        }
    }
}
