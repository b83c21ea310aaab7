//! The newest committed frames, kept in memory so that a follower that keeps up need not read the
//! disk. Only what has been fsynced is ever here.

use std::{
    collections::VecDeque,
    ops::Range,
    sync::{Arc, Mutex},
};

use tokio::sync::watch;

use crate::{
    chain::{line::EntryOffsets, note::Checkpoint},
    runtime::locked,
};

/// The frames take at most this many bytes, for all followers together. It is several of the
/// largest commits, so that one slow fsync does not send a follower to the disk, where it may never
/// catch up.
const MAX_BYTES: usize = 32 << 20;
const MAX_FRAMES: usize = 1024;

/// How far the log is durable.
#[derive(Clone, Debug)]
pub struct Head {
    pub size: u64,
    pub checkpoint: Checkpoint,
}

impl Head {
    /// The position behind the last durable line.
    pub fn position(&self) -> Position {
        Position { size: self.size, signed: self.checkpoint.size == self.size }
    }
}

/// A point between two lines of the log. A later point compares as greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    /// The number of entries before it.
    pub size: u64,
    /// Whether the checkpoint of that size is before it too.
    pub signed: bool,
}

/// Whole lines of the log, and where the entries that have bodies lie among them.
#[derive(Default)]
pub struct Lines {
    pub bytes: Vec<u8>,
    pub entries: Vec<EntryOffsets>,
}

impl Lines {
    fn memory_bytes(&self) -> usize {
        self.bytes.capacity() + self.entries.capacity() * size_of::<EntryOffsets>()
    }
}

/// The lines of one zstd frame.
#[derive(Clone)]
pub struct CommittedFrame {
    pub from: Position,
    pub to: Position,
    pub lines: Arc<Lines>,
    /// The first block of its segment, and the bytes of that file which hold it.
    pub segment: u64,
    pub stored: Range<u64>,
    /// The last of those bytes, which include the frame's checksum.
    pub last_bytes: [u8; 8],
}

/// The committer publishes frames here, and followers take them.
pub struct Feed {
    frames: Mutex<VecDeque<CommittedFrame>>,
    head: watch::Sender<Head>,
}

impl Feed {
    /// Begins with no frames, at the log's durable end.
    pub(super) fn new(head: Head) -> Self {
        Self { frames: Mutex::default(), head: watch::Sender::new(head) }
    }

    /// A receiver that learns of each commit.
    pub fn watch_head(&self) -> watch::Receiver<Head> {
        self.head.subscribe()
    }

    /// How far the log is durable now.
    pub(super) fn head(&self) -> Head {
        self.head.borrow().clone()
    }

    /// The frame that holds the first line after `position`, if it is still in memory.
    pub fn frame_after(&self, position: Position) -> Option<CommittedFrame> {
        let frames = locked(&self.frames);
        let frame = frames.get(frames.partition_point(|frame| frame.to <= position))?;
        (frame.from <= position).then(|| frame.clone())
    }

    /// The frame that begins at this offset of a segment, if it is still in memory.
    pub fn frame_at(&self, segment: u64, offset: u64) -> Option<CommittedFrame> {
        let frames = locked(&self.frames);
        frames
            .iter()
            .find(|frame| frame.segment == segment && frame.stored.start == offset)
            .cloned()
    }

    /// Hands frames to the followers. The caller has fsynced them.
    pub(super) fn publish(
        &self,
        new: Vec<CommittedFrame>,
        size: u64,
        checkpoint: Option<Checkpoint>,
    ) {
        let mut frames = locked(&self.frames);
        frames.extend(new);
        let mut bytes: usize = frames.iter().map(|frame| frame.lines.memory_bytes()).sum();
        while bytes > MAX_BYTES || frames.len() > MAX_FRAMES {
            let Some(oldest) = frames.pop_front() else { break };
            bytes -= oldest.lines.memory_bytes();
        }
        drop(frames);
        self.head.send_modify(|head| {
            head.size = size;
            if let Some(checkpoint) = checkpoint {
                head.checkpoint = checkpoint;
            }
        });
    }

    /// Frees the frames: when the log is idle, and when they may hold something erased.
    pub(super) fn clear(&self) {
        locked(&self.frames).clear();
    }
}
