//! A scratch data folder, made of links and downloads, that the ordinary readers can open.

use std::path::Path;

use crate::{
    disk,
    error::{FileContext, Result},
    store::{DataDir, Logs},
};

/// A private scratch folder that is laid out like a data folder. Dropping it removes the folder.
pub struct View {
    pub dir: DataDir,
}

impl View {
    /// Creates an empty view under `$TMPDIR`, for a reader who may not write to the data folder. If
    /// `$TMPDIR` is read-only or full, only a write to the view fails. Opening a segment needs
    /// none.
    pub fn temporary() -> Result<Self> {
        let view = Self::named(&std::env::temp_dir(), "sealspool-");
        let _ = view.create();
        Ok(view)
    }

    /// Creates an empty view on the log's own disk, where the next start removes what a crash left.
    pub fn in_cache(dir: &DataDir) -> Result<Self> {
        Self::in_folder(&dir.cache())
    }

    /// Creates an empty view in `parent`, where `disk::remove_temporary_files` removes what a crash
    /// left.
    pub fn in_folder(parent: &Path) -> Result<Self> {
        let view = Self::named(parent, disk::TEMPORARY_PREFIX);
        view.create()?;
        Ok(view)
    }

    fn named(parent: &Path, prefix: &str) -> Self {
        Self { dir: DataDir::new(parent.join(format!("{prefix}{:032x}", rand::random::<u128>()))) }
    }

    fn create(&self) -> Result<()> {
        disk::create_dir(self.dir.path(), disk::PRIVATE).cannot("create", self.dir.path())
    }

    /// Fills `view` with links to the segments of a data folder and of its earlier logs.
    pub fn of_logs(dir: &DataDir, view: Self) -> Result<Self> {
        for log in Logs::find(dir)?.logs {
            let snapshot = &log.subject.snapshot;
            let copy = view.dir.within(&log.prefix());
            if let Some(head) = &snapshot.head {
                write(&copy.checkpoint(), head.note.as_bytes())?;
            }
            for first in &snapshot.first_blocks {
                link(&snapshot.dir.segment(*first), &copy.segment(*first))?;
            }
        }
        Ok(view)
    }

    /// Lends the log at `prefix` the index of `log`, which fits the segments that are links to that
    /// log's.
    pub fn borrow_index(&self, log: &DataDir, prefix: &str) -> Result<()> {
        link(&log.index(), &self.dir.within(prefix).index())
    }
}

impl Drop for View {
    fn drop(&mut self) {
        // What cannot be removed is only scratch.
        let _ = std::fs::remove_dir_all(self.dir.path());
    }
}

/// Creates a file's folder and frees its name, so that nothing is ever written through a link.
pub fn prepare_path(path: &Path) -> Result<()> {
    disk::create_dir(path.parent().unwrap_or(path), disk::SHARED).cannot("create", path)?;
    disk::if_present(std::fs::remove_file(path)).cannot("create", path)?;
    Ok(())
}

/// Writes a file in a view. A link at `path` is replaced, and its target is left alone.
pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    prepare_path(path)?;
    disk::replace(path, bytes, disk::SHARED).cannot("write", path)
}

/// Puts a symbolic link to `original` at `path`, in place of any file there.
pub fn link(original: &Path, path: &Path) -> Result<()> {
    prepare_path(path)?;
    std::path::absolute(original)
        .and_then(|original| std::os::unix::fs::symlink(original, path))
        .cannot("create", path)
}
