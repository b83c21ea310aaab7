//! The chain state at the newest seal, cached so that a start reads only the open segment.
//!
//! It counts only while every sealed segment is as the daemon last saw it. Otherwise the start
//! reads the whole log, which is how it notices damage done while it was stopped.

use std::{
    collections::BTreeMap,
    io,
    path::PathBuf,
    sync::{Arc, Mutex, mpsc},
    thread::JoinHandle,
};

use serde::{Deserialize, Serialize};

use super::{Compressor, DataDir, FileStamp, Snapshot};
use crate::{chain::state::ChainState, disk, runtime::locked};

const VERSION: u32 = 2;
const MAX_BYTES: usize = 256 << 20;
/// Repacking follows each seal at once, so few segments ever wait for it.
const MAX_RECENT_STATES: usize = 4;

#[derive(Clone, Default, Serialize, Deserialize)]
struct ResumePoint {
    /// The chain state of an earlier version lacks some fields. That of the first release is 0.
    #[serde(default)]
    version: u32,
    #[serde(rename = "ledger")]
    chain_state: ChainState,
    stamps: BTreeMap<u64, FileStamp>,
}

/// Keeps the cached chain state up to date while the writer runs. A failure to save it only makes
/// the next start slower.
#[derive(Clone)]
pub(super) struct Resume {
    dir: DataDir,
    point: Arc<Mutex<ResumePoint>>,
    /// Held while the file is written, so that an older point never replaces a newer one.
    saving: Arc<Mutex<()>>,
    /// The chain state before each segment that this process has just sealed, by its first block.
    recent_states: Arc<Mutex<BTreeMap<u64, ChainState>>>,
}

/// Saves the cache on a thread of its own, since a large state would hold up intake at each seal.
/// Dropping it waits for the last save.
pub(super) struct Saver {
    wake: Option<mpsc::SyncSender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl Saver {
    /// Starts the thread.
    pub fn spawn(resume: Resume) -> io::Result<Self> {
        let (wake, requests) = mpsc::sync_channel(1);
        let thread = std::thread::Builder::new().name("resume".into()).spawn(move || {
            for () in requests {
                resume.save();
            }
        })?;
        Ok(Self { wake: Some(wake), thread: Some(thread) })
    }

    /// Has the newest point saved. It never blocks.
    pub fn save_soon(&self) {
        if let Some(wake) = &self.wake {
            // A full channel means that a save is still to begin.
            let _ = wake.try_send(());
        }
    }
}

impl Drop for Saver {
    fn drop(&mut self) {
        self.wake = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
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
            point: Arc::new(Mutex::new(point)),
            saving: Arc::default(),
            recent_states: Arc::default(),
        };
        if !is_saved {
            resume.save();
        }
        resume
    }

    /// Notes the chain state after the seal of the segment that begins at `first`. The caller has
    /// it saved.
    pub fn note_seal(&self, first: u64, chain_state: &ChainState) {
        let mut point = locked(&self.point);
        let start = std::mem::replace(&mut point.chain_state, chain_state.clone());
        let mut recent_states = locked(&self.recent_states);
        recent_states.insert(start.size(), start);
        if recent_states.len() > MAX_RECENT_STATES {
            recent_states.pop_first();
        }
        if let Some(stamp) = self.dir.stamp(first) {
            point.stamps.insert(first, stamp);
        }
    }

    /// Takes the chain state from which a segment can be verified, if it was sealed a moment ago.
    pub fn take_state_before(&self, first: u64) -> Option<ChainState> {
        locked(&self.recent_states).remove(&first)
    }

    /// Saves a rewritten segment's new stamp. One that had changed before the rewrite keeps its old
    /// stamp, so the next start still checks it.
    pub fn note_rewrite(&self, first: u64, before: FileStamp) {
        if let Some(known) = locked(&self.point).stamps.get_mut(&first)
            && *known == before
        {
            *known = self.dir.stamp(first).unwrap_or(before);
        }
        self.save();
    }

    fn save(&self) {
        let _saving = locked(&self.saving);
        let point = locked(&self.point).clone();
        let save = || {
            let mut frame = Vec::new();
            Compressor::quick()?.compress(&serde_json::to_vec(&point)?, &mut frame)?;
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
