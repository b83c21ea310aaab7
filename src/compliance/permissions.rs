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

/// A file or folder whose mode allows more than it should.
pub(super) struct PermissiveFile {
    pub path: PathBuf,
    pub mode: u32,
    /// The mode that it should have.
    pub proper: u32,
}

/// Finds the files that break this rule: only the owner writes, or reads keys and accounts, and
/// besides the owner only its group reads entries.
pub(super) fn permissive_files(dir: &DataDir, config_file: Option<&Path>) -> Vec<PermissiveFile> {
    let mut permissive = Vec::new();
    if let Some(path) = config_file {
        check_path(path, WORLD_WRITABLE, 0, &mut permissive);
    }
    check_path(dir.path(), WRITABLE, 0, &mut permissive);
    check_path(&dir.checkpoint(), WRITABLE, 0, &mut permissive);
    check_path(&dir.keys(), SHARED, 1, &mut permissive);
    check_path(&dir.path().join("accounts"), SHARED, 1, &mut permissive);
    for folder in
        [dir.segments(), dir.index(), dir.set_aside(), dir.state(), dir.path().join("previous")]
    {
        check_path(&folder, WRITABLE | PUBLIC, MAX_DEPTH, &mut permissive);
    }
    permissive
}

/// A folder that cannot be listed, as `keys/` by an auditor, is judged by its own mode.
fn check_path(path: &Path, forbidden: u32, depth: usize, permissive: &mut Vec<PermissiveFile>) {
    let Ok(found) = path.metadata() else { return };
    let mode = found.mode() & 0o777;
    if mode & forbidden != 0 {
        permissive.push(PermissiveFile { path: path.into(), mode, proper: mode & !forbidden });
    }
    if found.is_dir() && depth > 0 {
        for name in disk::names_in(path).unwrap_or_default() {
            let forbidden = if name == "keys" { SHARED } else { forbidden };
            check_path(&path.join(&name), forbidden, depth - 1, permissive);
        }
    }
}
