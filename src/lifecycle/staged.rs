//! Puts repaired files in place of damaged ones.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::{
    clock, disk,
    error::{FileContext, Result},
    index,
    store::DataDir,
};

/// Files that wait in the data folder's cache to replace the log's own.
#[derive(Clone, Serialize, Deserialize)]
pub struct Staged {
    pub folder: PathBuf,
    /// Each log's place in the data folder, and a first block.
    pub segments: Vec<(String, u64)>,
    /// The logs that get the backup's checkpoint.
    pub checkpoints: Vec<String>,
}

impl Staged {
    /// Lists the files that would be replaced, by their paths within the data folder.
    pub fn files(&self) -> Vec<String> {
        let mut files = Vec::new();
        for (prefix, first) in &self.segments {
            files.push(format!("{prefix}{}", DataDir::segment_name(*first)));
        }
        for prefix in &self.checkpoints {
            files.push(format!("{prefix}checkpoint"));
        }
        files
    }

    /// Moves the staged files into place, and keeps what they replace in `set-aside/` as evidence.
    /// The caller must hold the folder's lock.
    pub fn swap(&self, dir: &DataDir) -> Result<()> {
        let staging = DataDir::new(dir.cache().join(&self.folder));
        let now = clock::now().0;
        for (prefix, first) in &self.segments {
            let log = dir.within(prefix);
            let evidence = format!("{first:020}-{now}.damaged");
            let staged = staging.within(prefix).segment(*first);
            replace(&log, &log.segment(*first), &staged, &evidence)?;
            index::segment_rewritten(&log, *first)?;
        }
        for prefix in &self.checkpoints {
            let log = dir.within(prefix);
            let staged = staging.within(prefix).checkpoint();
            replace(&log, &log.checkpoint(), &staged, &format!("checkpoint-{now}"))?;
        }
        Ok(())
    }
}

fn replace(log: &DataDir, path: &Path, staged: &Path, evidence: &str) -> Result<()> {
    let steps = || {
        disk::create_dir(&log.segments(), disk::SHARED)?;
        if path.exists() {
            disk::create_dir(&log.set_aside(), disk::SHARED)?;
            std::fs::hard_link(path, log.set_aside().join(evidence))?;
            disk::sync_dir(&log.set_aside())?;
        }
        disk::rename(staged, path)
    };
    steps().cannot("replace", path)
}
