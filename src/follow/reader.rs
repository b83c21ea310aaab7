//! Reads one log from a position on: from memory while it keeps up, and from disk when it is
//! behind.

use std::{io::Read, sync::Arc};

use super::delivery::Delivery;
use crate::{
    chain::{
        line::{self, Line},
        note::Checkpoint,
    },
    error::{Error, Result},
    store::{CommittedFrame, DataDir, Feed, Log, Position, Segment, Snapshot},
};

/// A follower that is behind reads about this much at a time.
const READ_BYTES: usize = 1 << 20;

/// A position in one log. It holds no lines and no file between calls, so one that waits costs
/// nothing.
#[derive(Clone)]
pub struct LogReader {
    dir: DataDir,
    /// `None` for a log that this process does not write.
    feed: Option<Arc<Feed>>,
    position: Position,
    hint: Option<ReadHint>,
}

/// Where the last read from disk ended.
#[derive(Clone, Copy)]
struct ReadHint {
    segment: u64,
    offset: u64,
}

impl LogReader {
    /// Follows the log that this process writes, from `block` on.
    pub fn of_live(log: &Log, block: u64) -> Self {
        Self { feed: Some(log.feed()), ..Self::of_files(log.dir(), block) }
    }

    /// Follows a log that this process does not write. `next` gives `None` at its present end.
    pub fn of_files(dir: &DataDir, block: u64) -> Self {
        Self {
            dir: dir.clone(),
            feed: None,
            position: Position { size: block, signed: true },
            hint: None,
        }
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
            let mut head = feed.watch_head();
            durable = head
                .wait_for(|head| head.position() > position)
                .await
                .ok()
                .map(|head| head.position());
            if let Some(frame) = feed.frame_after(position) {
                return Ok(Some(self.take_frame(frame)));
            }
        }
        let mut on_disk = Self { dir: self.dir.clone(), feed: None, position, hint: self.hint };
        let reading = tokio::task::spawn_blocking(move || (on_disk.read(), on_disk));
        let (delivery, on_disk) = reading
            .await
            .map_err(|error| Error::io(format!("reading the log stopped: {error}")))?;
        let delivery = delivery?;
        self.position = on_disk.position;
        self.hint = on_disk.hint;
        match (delivery, durable) {
            // The files no longer hold what was made durable. Going on from the head keeps new
            // entries flowing.
            (None, Some(durable)) => {
                self.position = durable;
                Ok(Some(Delivery::checked(Vec::new(), position.size..durable.size)))
            }
            (delivery, _) => Ok(delivery),
        }
    }

    /// Goes on from `end`, and reports the blocks up to there as lost.
    pub(super) fn skip_lost(&mut self, end: u64) -> Delivery {
        let lost = self.position.size..end;
        self.position = Position { size: end, signed: true };
        Delivery::checked(Vec::new(), lost)
    }

    fn take_frame(&mut self, frame: CommittedFrame) -> Delivery {
        let mut position = std::mem::replace(&mut self.position, frame.to);
        self.hint = None;
        let begins_with_entry = line::stated_block(&frame.lines.bytes).is_some();
        if frame.from == position || (frame.from.size == position.size && begins_with_entry) {
            return Delivery::from_memory(frame.lines);
        }
        let blocks = position.size..frame.to.size;
        let mut lines = Vec::new();
        append_lines_beyond(&frame.lines.bytes, &mut position, &mut lines);
        Delivery::checked(lines, blocks)
    }

    /// The next lines on disk, or `None` at the end. This blocks the thread, but does not wait for
    /// new lines.
    pub fn read(&mut self) -> Result<Option<Delivery>> {
        let snapshot = Snapshot::take(&self.dir)?;
        let start = self.position.size;
        let mut lines = Vec::new();
        let mut position = self.position;
        // An undelivered checkpoint stands behind the entry before.
        let wanted = start.saturating_sub(u64::from(!position.signed));
        for first in snapshot.first_blocks_from(wanted) {
            let segment = snapshot.segment(*first)?;
            let offset = match self.hinted_offset(&segment, position) {
                Some(offset) => offset,
                None => segment.seek(wanted)?,
            };
            for chunk in segment.chunks(offset, u64::MAX) {
                let chunk = chunk?;
                let is_enough = lines.len() >= READ_BYTES;
                if is_enough || chunk.fault.is_none() {
                    self.hint = Some(ReadHint { segment: *first, offset: chunk.offset });
                }
                if is_enough {
                    break;
                }
                append_lines_beyond(&chunk.lines, &mut position, &mut lines);
            }
            if !lines.is_empty() {
                self.position = position;
                return Ok(Some(Delivery::checked(lines, start..position.size)));
            }
        }
        Ok(None)
    }

    /// A rewrite moves frames, so the hint counts only if the very next line is found there.
    fn hinted_offset(&self, segment: &Segment, position: Position) -> Option<u64> {
        let offset = self.hint.filter(|hint| hint.segment == segment.first)?.offset;
        let chunk = segment.chunks(offset, u64::MAX).next()?.ok()?;
        let (block, _) =
            line::split(&chunk.lines).find_map(|bytes| Line::parse(bytes)?.blocks())?;
        (block <= position.size).then_some(offset)
    }
}

/// The full frame that begins at `offset` of a segment, and the offset behind it, if it is still in
/// memory.
///
/// It is for a follower that goes by files, as the index does. A segment that was rewritten since
/// has other bytes there, and gives `None`.
pub fn frame_in_memory(feed: &Feed, segment: &Segment, offset: u64) -> Option<(Delivery, u64)> {
    let frame = feed.frame_at(segment.first, offset)?;
    // Small frames are read from disk several at a time, which keeps the index small.
    if frame.lines.bytes.len() < crate::store::FRAME_BYTES {
        return None;
    }
    let end = frame.stored.end;
    let mut on_disk = [0; 8];
    segment.bytes(end.checked_sub(8)?, end).read_exact(&mut on_disk).ok()?;
    if end > segment.stamp.len || on_disk != frame.last_bytes {
        return None;
    }
    Some((Delivery::from_memory(frame.lines), end))
}

/// The position behind a line, or `None` if the line does not say.
fn position_after(bytes: &[u8]) -> Option<Position> {
    if let Some(block) = line::stated_block(bytes) {
        return Some(Position { size: block + 1, signed: false });
    }
    match Line::parse(bytes)? {
        Line::Pruned(run) => Some(Position { size: run.to + 1, signed: false }),
        Line::Checkpoint(note) => {
            Some(Position { size: Checkpoint::parse(&note)?.size, signed: true })
        }
        Line::Entry(_) => None,
    }
}

/// Appends the lines that lie beyond `position`, which moves past them.
fn append_lines_beyond(lines: &[u8], position: &mut Position, kept: &mut Vec<u8>) {
    kept.reserve(lines.len());
    for bytes in line::split(lines) {
        let Some(after) = position_after(bytes) else { continue };
        // A damaged number must not carry the cursor past entries that are still to come.
        let is_false_jump = after.size > position.size + 1
            && matches!(Line::parse(bytes), Some(Line::Entry(entry)) if !entry.hash_is_right());
        if after > *position && !is_false_jump {
            *position = after;
            kept.extend_from_slice(bytes);
            kept.push(b'\n');
        }
    }
}
