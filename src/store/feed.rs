//! Hands the durable log to those who follow it: from memory while they keep up, and from disk when
//! they do not.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard},
};

use tokio::sync::watch;

use super::{DataDir, Snapshot};
use crate::{
    chain::{
        Ranges,
        line::{self, Line},
        note::Checkpoint,
    },
    error::{Error, Result},
    runtime::locked,
};

/// The newest lines stay in memory up to this many bytes, for all followers together. It is several
/// of the largest commits, so that one slow fsync does not send a follower to the disk, where it
/// may never catch up.
const RECENT_BYTES: usize = 32 << 20;
/// A follower that is behind reads about this much at a time.
const READ_BYTES: usize = 1 << 20;

/// How far the log is durable.
#[derive(Clone, Debug)]
pub struct Head {
    pub size: u64,
    pub checkpoint: Checkpoint,
}

/// A place between two lines of the log. Positions compare as the places do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position {
    /// The number of entries before it.
    pub size: u64,
    /// Whether the checkpoint of that size is before it too.
    pub signed: bool,
}

impl Position {
    fn after(self, bytes: &[u8]) -> Self {
        if let Some(block) = line::stated_block(bytes) {
            return Self { size: block + 1, signed: false };
        }
        match Line::parse(bytes) {
            Some(Line::Pruned(run)) => Self { size: run.to + 1, signed: false },
            Some(Line::Checkpoint(note)) => {
                Checkpoint::parse(&note).map_or(self, |it| Self { size: it.size, signed: true })
            }
            _ => self,
        }
    }
}

/// The lines of one frame.
pub(super) struct CommittedFrame {
    pub from: Position,
    pub to: Position,
    pub lines: Arc<Vec<u8>>,
}

pub(super) struct Feed {
    recent: Mutex<VecDeque<CommittedFrame>>,
    pub head: watch::Sender<Head>,
}

impl Feed {
    pub fn new(head: Head) -> Self {
        Self { recent: Mutex::default(), head: watch::Sender::new(head) }
    }

    fn recent(&self) -> MutexGuard<'_, VecDeque<CommittedFrame>> {
        locked(&self.recent)
    }

    /// Only for what has been fsynced.
    pub fn publish(&self, frames: Vec<CommittedFrame>, size: u64, checkpoint: Option<Checkpoint>) {
        let mut recent = self.recent();
        recent.extend(frames);
        let mut bytes: usize = recent.iter().map(|frame| frame.lines.capacity()).sum();
        while let Some(oldest) =
            (bytes > RECENT_BYTES || recent.len() > 1024).then(|| recent.pop_front()).flatten()
        {
            bytes -= oldest.lines.capacity();
        }
        drop(recent);
        self.head.send_modify(|head| {
            head.size = size;
            head.checkpoint = checkpoint.unwrap_or_else(|| head.checkpoint.clone());
        });
    }

    /// Frees the lines held in memory: when idle, and when they may hold something erased.
    pub fn forget(&self) {
        self.recent().clear();
    }
}

/// Whole lines of the log, in order and without a repeat.
pub struct Delivery {
    lines: Arc<Vec<u8>>,
    /// Whether the lines were read back from disk, where they may have been changed since they were
    /// written.
    pub from_disk: bool,
}

impl Delivery {
    pub fn bytes(&self) -> &[u8] {
        &self.lines
    }

    /// The blocks from `start` up to `end` that were due in it and that damage has taken.
    pub fn lost(&self, start: u64, end: u64) -> Ranges {
        if !self.from_disk || start >= end {
            return Ranges::default();
        }
        let mut stated = Ranges::default();
        let blocks = |bytes| {
            line::stated_block(bytes).map(|it| (it, it)).or_else(|| Line::parse(bytes)?.blocks())
        };
        line::split(&self.lines).filter_map(blocks).for_each(|(from, to)| stated.add(from, to));
        Ranges::span(start, end - 1).without(&stated)
    }

    /// The well-formed lines, less any entry read from disk that does not have the hash it states.
    pub fn lines(&self) -> impl Iterator<Item = Line<'_>> {
        let sound = |line: &Line<'_>| {
            !self.from_disk || !matches!(line, Line::Entry(entry) if !entry.hash_is_right())
        };
        line::split(&self.lines).filter_map(Line::parse).filter(sound)
    }
}

/// A cursor on the log. It holds no lines and no file between calls, so one that waits costs
/// nothing.
pub struct Follower {
    dir: DataDir,
    /// `None` for an earlier log, which no longer grows.
    feed: Option<Arc<Feed>>,
    position: Position,
    /// Where the last read from disk ended: a segment, and an offset in it.
    hint: Option<(u64, u64)>,
}

impl Follower {
    pub(super) fn new(dir: &DataDir, feed: Option<Arc<Feed>>, block: u64) -> Self {
        Self {
            dir: dir.clone(),
            feed,
            position: Position { size: block, signed: true },
            hint: None,
        }
    }

    /// Follows a log that this process does not write. `next` gives `None` at its present end.
    pub fn of_files(dir: &DataDir, block: u64) -> Self {
        Self::new(dir, None, block)
    }

    /// The block that the next delivery begins with.
    pub fn next_block(&self) -> u64 {
        self.position.size
    }

    /// Waits for lines. If the future is dropped, nothing is skipped.
    pub async fn next(&mut self) -> Result<Option<Delivery>> {
        let position = self.position;
        let mut durable = None;
        if let Some(feed) = &self.feed {
            let end = |head: &Head| Position {
                size: head.size,
                signed: head.checkpoint.size == head.size,
            };
            durable = feed
                .head
                .subscribe()
                .wait_for(|head| end(head) > position)
                .await
                .ok()
                .map(|head| end(&head));
            let recent = feed.recent();
            let frame = recent.get(recent.partition_point(|frame| frame.to <= position));
            if let Some(frame) = frame.filter(|frame| frame.from <= position) {
                let whole = frame.from.size == position.size
                    && (frame.from == position || line::stated_block(&frame.lines).is_some());
                let lines = if whole {
                    frame.lines.clone()
                } else {
                    Arc::new(lines_beyond(&frame.lines, &mut position.clone()))
                };
                self.position = frame.to;
                self.hint = None;
                return Ok(Some(Delivery { lines, from_disk: false }));
            }
        }
        let mut reader = Self { dir: self.dir.clone(), feed: None, position, hint: self.hint };
        let read =
            tokio::task::spawn_blocking(move || reader.read().map(|delivery| (delivery, reader)));
        let (delivery, reader) = read
            .await
            .map_err(|error| Error::io(format!("reading the log stopped: {error}")))??;
        self.position = reader.position;
        self.hint = reader.hint;
        Ok(delivery.or_else(|| {
            // The files no longer hold what was made durable. Going on from the head keeps new
            // entries flowing.
            self.position = durable?;
            Some(Delivery { lines: Arc::default(), from_disk: true })
        }))
    }

    /// The next lines on disk, without waiting; `None` at the end.
    pub fn read(&mut self) -> Result<Option<Delivery>> {
        let snapshot = Snapshot::take(&self.dir)?;
        let mut lines = Vec::new();
        let mut position = self.position;
        // An undelivered checkpoint stands behind the entry before.
        let wanted = position.size.saturating_sub(u64::from(!position.signed));
        for first in snapshot.firsts_from(wanted) {
            let segment = snapshot.segment(*first)?;
            // A rewrite moves frames, so the hint counts only if the very next line is found there.
            let continues = |(hinted, offset): &(u64, u64)| {
                let chunk = (hinted == first)
                    .then(|| segment.chunks(*offset, u64::MAX).next())
                    .flatten()
                    .and_then(Result::ok);
                let next = chunk.and_then(|chunk| {
                    line::split(&chunk.lines).find_map(|bytes| Line::parse(bytes)?.blocks())
                });
                next.is_some_and(|(block, _)| block <= position.size)
            };
            let offset = match self.hint.filter(continues) {
                Some((_, offset)) => offset,
                None => segment.seek(wanted)?,
            };
            for chunk in segment.chunks(offset, u64::MAX) {
                let chunk = chunk?;
                if lines.len() >= READ_BYTES {
                    self.hint = Some((*first, chunk.offset));
                    break;
                }
                lines.append(&mut lines_beyond(&chunk.lines, &mut position));
                self.hint =
                    Some((*first, chunk.offset)).filter(|_| chunk.fault.is_none()).or(self.hint);
            }
            if !lines.is_empty() {
                self.position = position;
                return Ok(Some(Delivery { lines: Arc::new(lines), from_disk: true }));
            }
        }
        Ok(None)
    }
}

/// The lines that lie beyond `position`, which moves past them.
fn lines_beyond(lines: &[u8], position: &mut Position) -> Vec<u8> {
    let mut kept = Vec::with_capacity(lines.len());
    for bytes in line::split(lines) {
        let after = position.after(bytes);
        // A damaged number must not carry the cursor past entries that are still to come.
        let leaps = after.size > position.size + 1
            && matches!(Line::parse(bytes), Some(Line::Entry(entry)) if !entry.hash_is_right());
        if after > *position && !leaps {
            *position = after;
            kept.extend_from_slice(bytes);
            kept.push(b'\n');
        }
    }
    kept
}
