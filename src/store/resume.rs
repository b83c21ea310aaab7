//! The chain state at the newest seal, cached so that a start reads only the open segment.
//!
//! It counts only while every sealed segment is as the daemon last saw it. Otherwise the start
//! reads the whole log, which is how it notices damage done while it was stopped.

use std::{collections::BTreeMap, io, path::PathBuf, sync::Mutex};

use serde::{Deserialize, Serialize};

use super::{Compressor, DataDir, FileStamp, Snapshot};
use crate::{chain::state::ChainState, disk, runtime::locked};

const VERSION: u32 = 1;
const MAX_BYTES: usize = 256 << 20;
/// Repacking follows each seal at once, so few segments ever wait for it.
const MAX_RECENT_STATES: usize = 4;

#[derive(Default, Serialize, Deserialize)]
struct ResumePoint {
    /// 0 for that of the first release, whose chain state lacks the history and the count of
    /// control entries.
    #[serde(default)]
    version: u32,
    #[serde(rename = "ledger")]
    chain_state: ChainState,
    stamps: BTreeMap<u64, FileStamp>,
}

/// Keeps the cached chain state up to date while the writer runs. A failure to save it only makes
/// the next start slower.
pub(super) struct Resume {
    dir: DataDir,
    point: Mutex<ResumePoint>,
    /// The chain state before each segment that this process has just sealed, by its first block.
    recent_states: Mutex<BTreeMap<u64, ChainState>>,
}

fn path(dir: &DataDir) -> PathBuf {
    dir.cache().join("resume.json.zst")
}

fn stamps(snapshot: &Snapshot, size: u64) -> BTreeMap<u64, FileStamp> {
    let sealed = snapshot.first_blocks.iter().filter(|first| **first < size);
    sealed.filter_map(|first| Some((*first, snapshot.dir.stamp(*first)?))).collect()
}

fn read(dir: &DataDir) -> Option<ResumePoint> {
    let bytes = disk::read_small(&path(dir), MAX_BYTES).ok()??;
    let decoder = zstd::Decoder::new(&bytes[..]).ok()?;
    serde_json::from_reader(io::BufReader::new(decoder)).ok()
}

/// The cached chain state, if it still describes these files.
pub(super) fn load(snapshot: &Snapshot) -> Option<ChainState> {
    let is_current = |point: &ResumePoint| {
        point.version == VERSION && point.stamps == stamps(snapshot, point.chain_state.size())
    };
    read(&snapshot.dir).filter(is_current).map(|point| point.chain_state)
}

/// The cached chain state, whatever has become of the segments before it.
pub(super) fn last_saved(dir: &DataDir) -> Option<ChainState> {
    read(dir).map(|point| point.chain_state)
}

impl Resume {
    /// Begins with the chain state at the newest seal, and saves it unless `is_saved`.
    pub fn new(snapshot: &Snapshot, chain_state: ChainState, is_saved: bool) -> Self {
        let point = ResumePoint {
            version: VERSION,
            stamps: stamps(snapshot, chain_state.size()),
            chain_state,
        };
        let resume = Self {
            dir: snapshot.dir.clone(),
            point: Mutex::new(point),
            recent_states: Mutex::default(),
        };
        if !is_saved {
            resume.update(|_| ());
        }
        resume
    }

    /// Saves the chain state after the seal of the segment that begins at `first`.
    pub fn note_seal(&self, first: u64, chain_state: &ChainState) {
        self.update(|point| {
            let start = std::mem::replace(&mut point.chain_state, chain_state.clone());
            let mut recent_states = locked(&self.recent_states);
            recent_states.insert(start.size(), start);
            if recent_states.len() > MAX_RECENT_STATES {
                recent_states.pop_first();
            }
            if let Some(stamp) = self.dir.stamp(first) {
                point.stamps.insert(first, stamp);
            }
        });
    }

    /// Takes the chain state from which a segment can be verified, if it was sealed a moment ago.
    pub fn take_state_before(&self, first: u64) -> Option<ChainState> {
        locked(&self.recent_states).remove(&first)
    }

    /// Saves a rewritten segment's new stamp. One that had changed before the rewrite keeps its old
    /// stamp, so the next start still checks it.
    pub fn note_rewrite(&self, first: u64, before: FileStamp) {
        self.update(|point| {
            if let Some(known) = point.stamps.get_mut(&first).filter(|known| **known == before) {
                *known = self.dir.stamp(first).unwrap_or(before);
            }
        });
    }

    fn update(&self, change: impl FnOnce(&mut ResumePoint)) {
        let mut point = locked(&self.point);
        change(&mut point);
        let save = || {
            let mut frame = Vec::new();
            Compressor::quick()?.compress(&serde_json::to_vec(&*point)?, &mut frame)?;
            disk::create_dir(&self.dir.cache(), disk::SHARED)?;
            disk::replace(&path(&self.dir), &frame, disk::SHARED)
        };
        if let Err(error) = save() {
            tracing::warn!(
                "cannot write {}: {error}; the next start will be slower",
                path(&self.dir).display()
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_releases_file_is_read_since_it_may_be_all_that_remembers_a_hold() {
        let fixture =
            concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1-acknowledged/lost/data");
        let saved = last_saved(&DataDir::new(fixture)).unwrap();
        assert_eq!(Vec::from_iter(saved.holds.keys()), ["case-1"]);
    }
}
