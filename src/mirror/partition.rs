//! How far this folder has read one partition.
//!
//! The folder's own offset decides where reading goes on, not the group's: a partition may come
//! from a mirror with another disk, and a restored disk must read again what it lost.

use std::{
    borrow::Cow,
    collections::HashMap,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};

use crate::{
    chain::line::MAX_LINE_BYTES,
    error::Result,
    store::{DataDir, Lock},
};

const STATE: &str = "offset";
/// The partial runs of one partition take at most this much memory. One line may take half.
const MAX_PIECE_BYTES: usize = 2 * MAX_LINE_BYTES;
/// A run that has had no piece for this long has lost its producer, whose successor sends all of it
/// again.
const PIECE_TIMEOUT: Duration = Duration::from_secs(3600);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct SavedOffset {
    version: u32,
    next_offset: i64,
}

/// A run of lines that was split over several records, and whose last piece has yet to arrive.
struct PartialRun {
    /// The offset of its first piece.
    offset: i64,
    pieces: usize,
    bytes: Vec<u8>,
    touched: Instant,
}

/// An assigned partition: its lock, its offsets, and the pieces that wait to be joined.
pub struct Partition {
    /// Keeps a mirror that has not yet noticed a rebalance from writing beside its successor.
    lock: Lock,
    /// The offset on disk, at which reading would resume after a restart.
    pub saved: Option<i64>,
    /// The offset after the last record that was handled.
    pub next: Option<i64>,
    /// The partial runs, by chain id.
    unfinished: HashMap<String, PartialRun>,
}

impl Partition {
    /// Returns the folder that holds a partition's lock and saved offset.
    pub fn folder(dir: &DataDir, topic: &str, number: i32) -> DataDir {
        DataDir::new(dir.path().join("partitions").join(format!("{topic}-{number}")))
    }

    /// Reads the saved offset from the locked folder. One that is not understood counts as none.
    pub fn open(lock: Lock) -> Result<Self> {
        let saved = lock
            .dir
            .read_progress::<SavedOffset>(STATE)
            .filter(|saved| saved.version == 1 && saved.next_offset >= 0);
        let saved = saved.map(|saved| saved.next_offset);
        Ok(Self { lock, saved, next: saved, unfinished: HashMap::new() })
    }

    /// Returns the whole lines that a record completes. `piece` is its number from 1 and the count
    /// of pieces. Pieces out of order are dropped, and the gap that this leaves is reported later.
    pub fn join<'a>(
        &mut self,
        chain_id: &str,
        offset: i64,
        piece: Option<(usize, usize)>,
        bytes: &'a [u8],
    ) -> Option<Cow<'a, [u8]>> {
        let begun = self.unfinished.remove(chain_id);
        let Some((number, count)) = piece else { return Some(bytes.into()) };
        let mut run = if number == 1 {
            PartialRun { offset, pieces: 0, bytes: Vec::new(), touched: Instant::now() }
        } else {
            begun.filter(|run| run.pieces + 1 == number)?
        };
        run.bytes.extend_from_slice(bytes);
        run.pieces = number;
        run.touched = Instant::now();
        if number == count {
            return Some(run.bytes.into());
        }
        let weight = |run: &PartialRun| run.bytes.len().max(4096);
        let buffered: usize = self.unfinished.values().map(weight).sum();
        if buffered + weight(&run) <= MAX_PIECE_BYTES {
            self.unfinished.insert(chain_id.into(), run);
        }
        None
    }

    /// Saves the offset, which never passes a partial run, and returns it if it has moved. The
    /// copies must be durable first.
    pub fn save(&mut self) -> Result<Option<i64>> {
        self.unfinished.retain(|_, run| run.touched.elapsed() < PIECE_TIMEOUT);
        let offset = self.unfinished.values().map(|run| run.offset).chain(self.next).min();
        if offset == self.saved {
            return Ok(None);
        }
        let Some(next_offset) = offset else { return Ok(None) };
        self.lock.dir.write_state(STATE, &SavedOffset { version: 1, next_offset })?;
        self.saved = offset;
        Ok(offset)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_offset_waits_at_the_first_piece_of_an_unfinished_run() {
        let folder = tempfile::tempdir().unwrap();
        let mut partition = Partition::open(DataDir::new(folder.path()).lock().unwrap()).unwrap();
        assert_eq!(partition.join("a", 7, Some((1, 2)), b"he"), None);
        assert_eq!(partition.join("b", 8, None, b"other").unwrap(), &b"other"[..]);
        assert_eq!(partition.join("c", 9, Some((2, 2)), b"stray"), None);
        partition.next = Some(10);
        assert_eq!(partition.save().unwrap(), Some(7));
        assert_eq!(partition.join("a", 10, Some((2, 2)), b"ad").unwrap(), &b"head"[..]);
        partition.next = Some(11);
        assert_eq!(partition.save().unwrap(), Some(11));
    }
}
