//! Joins a backup's part of a segment to the log's own rest, and puts mended files in place of damaged ones.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::{
    chain::{Hash, line::Line},
    clock,
    error::{FileContext, Result},
    index,
    store::{
        DataDir, Segment, disk,
        rewrite::{self, Editor, Effort, Unreadable},
    },
};

/// Writes the lines of `copy`, which was still open when it was made, and then those of `own` that come after them.
pub(super) fn splice(copy: &Segment, own: &Segment, target: &Path) -> Result<()> {
    let mut splicer = Splicer { next: copy.first, last_note: None, in_step: false };
    rewrite::copy_edited(&[copy, own], target, &mut splicer, Effort::Quick).map(drop)
}

/// Takes each line the first time that it comes up in order. The result is verified before it is used.
struct Splicer {
    next: u64,
    /// The checkpoint behind the last entry taken, if that has been taken too.
    last_note: Option<String>,
    /// Whether the last entry read is the last one taken.
    in_step: bool,
}

impl Editor for Splicer {
    fn edit(&mut self, bytes: &[u8], line: Option<Line<'_>>, out: &mut Vec<u8>) -> Result<()> {
        match (line.as_ref().and_then(Line::blocks), line) {
            (Some((first, last)), _) => {
                if first >= self.next {
                    rewrite::keep(bytes, out);
                    self.next = last + 1;
                    self.last_note = None;
                }
                self.in_step = last + 1 == self.next;
            }
            (None, Some(Line::Checkpoint(note))) if self.in_step && self.last_note.is_none() => {
                rewrite::keep(bytes, out);
                self.last_note = Some(note);
            }
            _ => {}
        }
        Ok(())
    }

    fn unreadable(&mut self, _: Hash, _: &mut Vec<u8>) -> Unreadable {
        self.in_step = false;
        Unreadable::Drop
    }

    fn finish(&mut self, _: &mut Vec<u8>) -> bool {
        true
    }
}

/// Files that wait in the data folder's cache to replace the log's own.
#[derive(Clone, Serialize, Deserialize)]
pub struct Staged {
    pub(super) folder: PathBuf,
    /// Each log's place in the data folder, and a first block.
    pub(super) segments: Vec<(String, u64)>,
    /// The logs that get the backup's checkpoint.
    pub(super) checkpoints: Vec<String>,
}

impl Staged {
    /// The files, by their paths within the data folder.
    pub fn files(&self) -> Vec<String> {
        let segments = self.segments.iter().map(|(prefix, first)| format!("{prefix}{}", DataDir::segment_name(*first)));
        segments.chain(self.checkpoints.iter().map(|prefix| format!("{prefix}checkpoint"))).collect()
    }

    /// The caller holds the folder's lock. What is replaced stays in `set-aside/`, as evidence.
    pub fn swap(&self, dir: &DataDir) -> Result<()> {
        let staging = DataDir::new(dir.cache().join(&self.folder));
        let now = clock::now().0;
        for (prefix, first) in &self.segments {
            let log = dir.within(prefix);
            let evidence = format!("{first:020}-{now}.damaged");
            replace(&log, &log.segment(*first), &staging.within(prefix).segment(*first), &evidence)?;
            index::segment_rewritten(&log, *first)?;
        }
        self.checkpoints.iter().try_for_each(|prefix| {
            let log = dir.within(prefix);
            replace(&log, &log.checkpoint(), &staging.within(prefix).checkpoint(), &format!("checkpoint-{now}"))
        })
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
