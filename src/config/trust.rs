//! Trust files: what `sealspool trust` printed, as an operator saved it.

use std::path::{Path, PathBuf};

use crate::{
    chain::state::Trust,
    disk,
    error::{Error, FileContext, Result},
    text,
};

/// Reads one trust file. A file that is not one is a usage error.
pub fn read(path: &Path) -> Result<Trust> {
    let bytes = disk::read_required(path, 64 << 10).cannot("read the trust file", path)?;
    serde_json::from_str(&text::decode(&bytes).unwrap_or_default()).map_err(|cause| {
        Error::usage(format!(
            "{} is no trust file ({cause}); give the output of `sealspool trust`",
            path.display()
        ))
    })
}

/// Reads trust files, and every file in folders of them.
pub fn read_all(paths: &[PathBuf]) -> Result<Vec<Trust>> {
    let mut files = Vec::new();
    for path in paths {
        if !path.is_dir() {
            files.push(path.clone());
            continue;
        }
        for name in disk::names_in(path).cannot("list", path)? {
            if !name.starts_with('.') {
                files.push(path.join(name));
            }
        }
    }
    files.iter().filter(|file| !file.is_dir()).map(|file| read(file)).collect()
}
