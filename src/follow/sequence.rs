//! A data folder's logs as one stream: each retired log to its end, then the live one.

use std::sync::Arc;

use crate::{
    chain::note::Checkpoint,
    error::Result,
    store::{DataDir, Delivery, FolderLog, Follower, Log, Logs},
};

/// A place on the trail. Places compare as they follow one another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct CursorPosition {
    /// Counts from the oldest log.
    pub log: usize,
    /// The next block of that log.
    pub block: u64,
}

pub struct Generation {
    pub chain_id: String,
    pub dir: DataDir,
    /// Its newest checkpoint when the trail was read.
    pub checkpoint: Option<Checkpoint>,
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
    /// A folder without a log gives one empty stage.
    pub fn read(dir: &DataDir) -> Result<Self> {
        let stage = |log: &FolderLog| Generation {
            chain_id: log.chain_id().into(),
            dir: log.dir().clone(),
            checkpoint: log.subject.snapshot.checkpoint().ok(),
        };
        let generations = Logs::find(dir)?.logs.iter().rev().map(stage).collect();
        Ok(Self(Arc::new(generations)))
    }

    /// The writer knows its log's name even when block 0 is damaged.
    pub fn of(log: &Log) -> Result<Self> {
        let mut sequence = Self::read(log.dir())?;
        if let Some(live) =
            Arc::get_mut(&mut sequence.0).and_then(|generations| generations.last_mut())
        {
            live.chain_id.clone_from(&log.identity().chain_id);
        }
        Ok(sequence)
    }

    pub fn generations(&self) -> &[Generation] {
        &self.0
    }

    /// The place before `block` of the live log.
    pub fn live(&self, block: u64) -> CursorPosition {
        CursorPosition { log: self.0.len() - 1, block }
    }

    /// The live log's signed size when the trail was read.
    pub fn signed_size(&self) -> u64 {
        self.0.last().map_or(0, Generation::size)
    }

    pub fn find(&self, chain_id: &str, block: u64) -> Option<CursorPosition> {
        self.0
            .iter()
            .position(|stage| stage.chain_id == chain_id)
            .map(|log| CursorPosition { log, block })
    }

    /// How many entries lie beyond `place`, when the live log holds `size`.
    pub fn lag(&self, place: CursorPosition, size: u64) -> u64 {
        let retired = self.0[place.log..self.0.len() - 1].iter().map(Generation::size);
        retired
            .chain([size])
            .enumerate()
            .map(|(at, size)| size.saturating_sub(if at == 0 { place.block } else { 0 }))
            .sum()
    }

    /// The first block of the live log that lies beyond `place`.
    pub fn live_block(&self, place: CursorPosition) -> u64 {
        if place.log == self.0.len() - 1 { place.block } else { 0 }
    }
}

/// Follows the trail. It holds no lines between calls.
pub struct SequenceReader {
    sequence: LogSequence,
    log: Log,
    stage: usize,
    follower: Follower,
}

impl SequenceReader {
    pub fn new(sequence: &LogSequence, log: &Log, from: CursorPosition) -> Self {
        let follower = match from == sequence.live(from.block) {
            true => log.follow(from.block),
            false => Follower::of_files(&sequence.0[from.log].dir, from.block),
        };
        Self { sequence: sequence.clone(), log: log.clone(), stage: from.log, follower }
    }

    pub fn place(&self) -> CursorPosition {
        CursorPosition { log: self.stage, block: self.follower.next_block() }
    }

    /// Whether `next` would give entries without waiting for new ones.
    pub fn is_behind(&self) -> bool {
        self.place() < self.sequence.live(self.log.head().size)
    }

    pub fn is_behind_in_live_log(&self) -> bool {
        self.stage + 1 == self.sequence.0.len() && self.is_behind()
    }

    /// Waits for lines. `None` says that a retired log has ended, and that the walker now stands in
    /// its successor. If the future is dropped, nothing is skipped.
    pub async fn next(&mut self) -> Result<Option<Delivery>> {
        let start = self.follower.next_block();
        let delivery = self.follower.next().await?;
        let lost = delivery
            .as_ref()
            .map(|it| it.lost(start, self.follower.next_block()))
            .unwrap_or_default();
        if !lost.is_empty() {
            let chain_id = &self.sequence.0[self.stage].chain_id;
            tracing::error!(
                "blocks {lost} of the log {chain_id} cannot be read, so a destination or an \
                 alert goes on without them; mend the log with `sealspool restore`, then \
                 `sealspool replay` them"
            );
        }
        if delivery.is_none() && self.stage + 1 < self.sequence.0.len() {
            *self = Self::new(
                &self.sequence,
                &self.log,
                CursorPosition { log: self.stage + 1, block: 0 },
            );
        }
        Ok(delivery)
    }
}
