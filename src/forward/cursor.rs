//! How far one destination or alert has come, on disk. Any doubt about a cursor means a replay, never a gap.

use std::path::PathBuf;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;

use super::trail::{Place, Trail};
use crate::{
    chain::Hash,
    config::forward::Start,
    error::{FileContext, Result},
    runtime,
    store::{DataDir, disk},
};

const VERSION: u32 = 1;
const MAX_BYTES: usize = 64 << 20;

/// The digest keeps a changed digit from passing for progress.
#[derive(Serialize, Deserialize)]
struct Sealed {
    version: u32,
    cursor: Box<RawValue>,
    digest: Hash,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Saved<T> {
    chain_id: String,
    next_block: u64,
    notes: T,
}

/// `T` is whatever else its owner must remember about that place.
pub struct Found<T> {
    pub place: Place,
    pub notes: T,
}

#[derive(Clone)]
pub struct Cursor {
    path: PathBuf,
    /// Where it first stood. Kept apart, so that a lost cursor is not taken for a new one that may start now.
    origin: PathBuf,
    trail: Trail,
}

impl Cursor {
    /// `role` is the name of the configuration's table.
    pub fn new(dir: &DataDir, trail: &Trail, role: &str, name: &str) -> Self {
        let path = format!("{role}-{name}.json");
        let origin = format!("start-of-{role}-{name}.json");
        Self { path: dir.cursors().join(path), origin: dir.state().join(origin), trail: trail.clone() }
    }

    fn read<T: DeserializeOwned>(&self, path: &std::path::Path) -> Option<Found<T>> {
        let sealed: Sealed = serde_json::from_slice(&disk::read_small(path, MAX_BYTES).ok()??).ok()?;
        let text = sealed.cursor.get();
        let saved: Saved<T> = serde_json::from_str(text).ok()?;
        let place = self.trail.find(&saved.chain_id, saved.next_block)?;
        (sealed.version == VERSION && sealed.digest == Hash::of(text.as_bytes()))
            .then_some(Found { place, notes: saved.notes })
    }

    fn write(&self, path: &std::path::Path, place: Place, notes: &impl Serialize) -> Result<()> {
        let saved = Saved { chain_id: self.trail.stages()[place.log].chain_id.clone(), next_block: place.block, notes };
        let write = || {
            let cursor = serde_json::value::to_raw_value(&saved)?;
            let sealed = Sealed { version: VERSION, digest: Hash::of(cursor.get().as_bytes()), cursor };
            disk::create_dir(path.parent().unwrap_or(path), disk::SHARED)?;
            disk::replace(path, &serde_json::to_vec(&sealed)?, disk::SHARED)
        };
        write().cannot("write", path)
    }

    /// Where to go on, when the live log holds `size` entries. It changes nothing.
    pub fn peek<T: DeserializeOwned + Default>(&self, start: Start, size: u64) -> Found<T> {
        self.read(&self.path).unwrap_or_else(|| Found { place: self.fallback(start, size), notes: T::default() })
    }

    fn fallback(&self, start: Start, size: u64) -> Place {
        let is_new = !self.path.exists() && !self.origin.exists();
        match self.read::<()>(&self.origin) {
            Some(origin) if origin.place <= self.trail.live(size) => origin.place,
            None if is_new && start == Start::Now => self.trail.live(size),
            _ => Place::default(),
        }
    }

    /// `peek` for the one who goes on from there. A new cursor's place is made durable.
    pub fn open<T: DeserializeOwned + Default>(&self, start: Start, size: u64) -> Result<Found<T>> {
        // A cursor beyond the head belongs to entries that were taken back, and their numbers will be used again.
        if let Some(found) = self.read(&self.path).filter(|found: &Found<T>| found.place <= self.trail.live(size)) {
            return Ok(found);
        }
        let place = self.fallback(start, size);
        if self.path.exists() {
            let path = self.path.display();
            let block = place.block;
            tracing::warn!("{path} is damaged or belongs to another log; starting again from block {block}");
            // Left in place, it would look right again once the log has grown.
            disk::remove(&self.path).cannot("remove", &self.path)?;
        }
        self.write(&self.origin, place, &()).map(|()| Found { place, notes: T::default() })
    }

    pub async fn save(&self, place: Place, notes: impl Serialize + Send + 'static) -> Result<()> {
        let cursor = self.clone();
        runtime::blocking(move || cursor.write(&cursor.path, place, &notes)).await
    }
}
