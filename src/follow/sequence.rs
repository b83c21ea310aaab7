//! A data folder's logs as one stream: each retired log to its end, then the live one.

use std::sync::Arc;

use tokio::task::JoinHandle;

use super::{Delivery, LogReader, alarm::Gaps};
use crate::{
    chain::{Ranges, note::Checkpoint},
    error::{Error, Result},
    store::{DataDir, FolderLog, Log, Logs},
};

/// A position in the sequence of logs. Positions compare as they follow one another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct CursorPosition {
    /// Counts from the oldest log.
    pub log: usize,
    /// The next block of that log.
    pub block: u64,
}

/// One log of the sequence.
pub struct Generation {
    pub chain_id: String,
    pub dir: DataDir,
    /// Its newest checkpoint when the sequence was read.
    pub checkpoint: Option<Checkpoint>,
    /// For a retired log: the number of blocks that it signed. Anybody could have added the rest.
    pub signed_end: Option<u64>,
}

impl Generation {
    fn size(&self) -> u64 {
        self.checkpoint.as_ref().map_or(0, |checkpoint| checkpoint.size)
    }
}

/// The logs of one folder, oldest first. The last is the live one.
#[derive(Clone)]
pub struct LogSequence(Arc<Vec<Generation>>);

impl LogSequence {
    /// Lists a folder's logs. A folder without a log gives one empty generation.
    pub fn read(dir: &DataDir) -> Result<Self> {
        let generation = |log: &FolderLog| Generation {
            chain_id: log.chain_id().into(),
            dir: log.dir().clone(),
            checkpoint: log.subject.snapshot.checkpoint().ok(),
            signed_end: log.signed_end(),
        };
        let generations = Logs::find(dir)?.logs.iter().rev().map(generation).collect();
        Ok(Self(Arc::new(generations)))
    }

    /// Lists the logs of the folder that `log` writes. The live log's chain id comes from the
    /// writer, which knows it even when block 0 is damaged.
    pub fn of(log: &Log) -> Result<Self> {
        let mut sequence = Self::read(log.dir())?;
        if let Some(live) =
            Arc::get_mut(&mut sequence.0).and_then(|generations| generations.last_mut())
        {
            live.chain_id.clone_from(&log.identity().chain_id);
        }
        Ok(sequence)
    }

    /// The logs, oldest first.
    pub fn generations(&self) -> &[Generation] {
        &self.0
    }

    /// The position before `block` of the live log.
    pub fn live(&self, block: u64) -> CursorPosition {
        CursorPosition { log: self.0.len() - 1, block }
    }

    /// The live log's signed size when the sequence was read.
    pub fn signed_size(&self) -> u64 {
        self.0.last().map_or(0, Generation::size)
    }

    /// The position before `block` of the log with this chain id.
    pub fn find(&self, chain_id: &str, block: u64) -> Option<CursorPosition> {
        self.0
            .iter()
            .position(|generation| generation.chain_id == chain_id)
            .map(|log| CursorPosition { log, block })
    }

    /// Counts the entries beyond `position`, when the live log holds `size`.
    pub fn lag(&self, position: CursorPosition, size: u64) -> u64 {
        let retired = self.0[position.log..self.0.len() - 1].iter().map(Generation::size);
        let mut sizes = retired.chain([size]);
        let rest_of_own = sizes.next().unwrap_or(0).saturating_sub(position.block);
        rest_of_own + sizes.sum::<u64>()
    }

    /// Returns the first block of the live log that lies beyond `position`.
    pub fn live_block(&self, position: CursorPosition) -> u64 {
        if position.log == self.0.len() - 1 { position.block } else { 0 }
    }
}

/// Reads a folder's logs one after the other. It holds no lines between calls, unless one was
/// cancelled while it raised the alarm.
pub struct SequenceReader {
    sequence: LogSequence,
    log: Log,
    /// The number of the log that `reader` is in.
    generation: usize,
    reader: LogReader,
    held_back: Option<HeldBack>,
}

/// A delivery with gaps, which is handed on once they have been reported.
struct HeldBack {
    delivery: Delivery,
    /// The reader that stands behind the delivery.
    reader: LogReader,
    reporting: JoinHandle<Result<()>>,
}

impl SequenceReader {
    /// Creates a reader whose first delivery begins at `from`.
    pub fn new(sequence: &LogSequence, log: &Log, from: CursorPosition) -> Self {
        let reader = if from == sequence.live(from.block) {
            LogReader::of_live(log, from.block)
        } else {
            LogReader::of_files(&sequence.0[from.log].dir, from.block)
        };
        Self {
            sequence: sequence.clone(),
            log: log.clone(),
            generation: from.log,
            reader,
            held_back: None,
        }
    }

    /// The position behind the last delivery.
    pub fn position(&self) -> CursorPosition {
        CursorPosition { log: self.generation, block: self.reader.next_block() }
    }

    /// Whether `next` would give entries without waiting for new ones.
    pub fn is_behind(&self) -> bool {
        self.position() < self.sequence.live(self.log.head().size)
    }

    /// Whether the reader has reached the live log, and entries wait for it there.
    pub fn is_behind_in_live_log(&self) -> bool {
        self.generation + 1 == self.sequence.0.len() && self.is_behind()
    }

    /// Waits for lines. If some are damaged, the alarm is durable before they are handed on. `None`
    /// says that a retired log has ended, and that the reader now stands in its successor. If the
    /// future is dropped, nothing is skipped.
    pub async fn next(&mut self) -> Result<Option<Delivery>> {
        if self.held_back.is_none() {
            let mut reader = self.reader.clone();
            let Some(delivery) = self.read_with(&mut reader).await? else {
                self.enter_successor();
                return Ok(None);
            };
            let Some(gaps) = self.gaps_in(&delivery) else {
                self.reader = reader;
                return Ok(Some(delivery));
            };
            let log = self.log.clone();
            let reporting = tokio::task::spawn_blocking(move || gaps.report(&log));
            self.held_back = Some(HeldBack { delivery, reader, reporting });
        }
        self.release_held_back().await
    }

    /// Reads the next lines. A retired log whose files end before its checkpoint has lost the rest.
    async fn read_with(&self, reader: &mut LogReader) -> Result<Option<Delivery>> {
        let delivery = reader.next().await?;
        let size = self.sequence.0[self.generation].size();
        if delivery.is_none() && reader.next_block() < size {
            return Ok(Some(reader.skip_lost(size)));
        }
        Ok(delivery)
    }

    fn enter_successor(&mut self) {
        if self.generation + 1 < self.sequence.0.len() {
            let successor = CursorPosition { log: self.generation + 1, block: 0 };
            *self = Self::new(&self.sequence, &self.log, successor);
        }
    }

    /// Logs a delivery's damage, and returns the blocks that may call for the alarm.
    fn gaps_in(&self, delivery: &Delivery) -> Option<Gaps> {
        let blocks: Vec<_> = delivery.damage().iter().map(|damage| damage.blocks()).collect();
        let damaged = Ranges::from(blocks);
        let retired = &self.sequence.0[self.generation..self.sequence.0.len() - 1];
        // The writer knows only the live log's records of removal.
        let removed = if retired.is_empty() { delivery.removed.clone() } else { Ranges::default() };
        if damaged.is_empty() && removed.is_empty() {
            return None;
        }
        let chain_id = self.sequence.0[self.generation].chain_id.clone();
        if !damaged.is_empty() {
            tracing::error!(
                "blocks {damaged} of the log {chain_id} cannot be read, so a destination or an \
                 alert goes on without them; mend the log with `sealspool restore`, then \
                 `sealspool replay` them"
            );
        }
        let retired = retired.iter().map(|generation| generation.dir.clone()).collect();
        Some(Gaps { chain_id, damaged, removed, retired })
    }

    /// Waits until the gaps are reported. If that fails, the reader stays before them.
    async fn release_held_back(&mut self) -> Result<Option<Delivery>> {
        let Some(held_back) = &mut self.held_back else { return Ok(None) };
        let reported = (&mut held_back.reporting).await;
        let Some(HeldBack { delivery, reader, .. }) = self.held_back.take() else {
            return Ok(None);
        };
        let reported = reported.unwrap_or_else(|cause| Err(Error::io(cause.to_string())));
        reported.map_err(|error| {
            Error::io(format!("cannot raise the alarm for damaged entries: {error}"))
        })?;
        self.reader = reader;
        Ok(Some(delivery))
    }
}
