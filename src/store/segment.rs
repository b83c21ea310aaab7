//! Reads one segment, in order or from any block, in bounded memory whatever the file holds.

use std::{
    fs::File,
    io::{self, BufRead, Read},
    ops::ControlFlow,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use sha2::Digest;

use super::{
    frame::{Chunk, Extent, FRAME_BYTES, MAX_CONTENT, Piece},
    frame_reader::{self, Pieces},
    tail::{self, MAX_TORN_BYTES, Tail},
};
use crate::{
    chain::{
        Hash,
        line::{self, Line},
    },
    disk,
    error::{FileContext, Result},
};

/// A parallel scan decompresses this much at a time.
const WINDOW_BYTES: usize = 4 << 20;

/// Changes whenever a file is written to or replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileStamp {
    pub len: u64,
    pub modified_nanos: i64,
}

impl FileStamp {
    /// Takes the stamp from a file's length and modification time.
    pub fn of(metadata: &std::fs::Metadata) -> Self {
        let modified_nanos =
            metadata.mtime().wrapping_mul(1_000_000_000).wrapping_add(metadata.mtime_nsec());
        Self { len: metadata.len(), modified_nanos }
    }
}

/// A segment as it was when opened. A later append or rewrite does not show.
pub struct Segment {
    pub first: u64,
    pub path: PathBuf,
    pub stamp: FileStamp,
    file: File,
    /// For the newest segment of a log, where a torn write ends the lines.
    pub(super) tail: Option<Tail>,
}

impl Segment {
    /// Opens the segment whose first block is `first`. All unreadable bytes in it count as damage;
    /// only `Snapshot` opens a segment that may end in a torn write.
    pub fn open(path: &Path, first: u64) -> Result<Self> {
        Self::of_file(disk::open_regular(path).cannot("read", path)?, path, first)
    }

    /// Like `open`, for a file that is open already and may have no name. Errors name `path`.
    pub fn of_file(file: File, path: &Path, first: u64) -> Result<Self> {
        let stamp = FileStamp::of(&file.metadata().cannot("read", path)?);
        Ok(Self { first, path: path.into(), stamp, file, tail: None })
    }

    /// Makes what can be read here durable, so that a power cut cannot take back what a reader
    /// hands out.
    pub(super) fn sync(&self) -> Result<()> {
        match self.file.sync_data() {
            // Read-only media have nothing to sync.
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::InvalidInput | io::ErrorKind::ReadOnlyFilesystem
                ) =>
            {
                Ok(())
            }
            other => other.cannot("sync", &self.path),
        }
    }

    /// Another handle on the same file, even if its name has since been given to a rewrite.
    pub fn reopen(&self) -> Result<File> {
        let mut file = self.file.try_clone().cannot("read", &self.path)?;
        io::Seek::rewind(&mut file).cannot("read", &self.path)?;
        Ok(file)
    }

    /// The stored bytes `offset..end`.
    pub fn bytes(&self, offset: u64, end: u64) -> impl BufRead + '_ {
        frame_reader::byte_range(&self.file, offset, end.min(self.stamp.len))
    }

    /// The digest of the first `length` stored bytes.
    pub fn digest<D: Digest>(&self, length: u64) -> Result<Vec<u8>> {
        let mut digest = D::new();
        let mut content = self.bytes(0, length);
        loop {
            let buffered = content.fill_buf().cannot("read", &self.path)?;
            if buffered.is_empty() {
                return Ok(digest.finalize().to_vec());
            }
            digest.update(buffered);
            let count = buffered.len();
            content.consume(count);
        }
    }

    fn pieces(&self, offset: u64, end: u64) -> Pieces<'_> {
        Pieces::new(&self.file, &self.path, offset, end.min(self.stamp.len))
    }

    /// The chunks of the bytes `offset..end`, on this thread. `offset` must be where a frame
    /// begins. They end before a torn write.
    pub fn chunks(&self, offset: u64, end: u64) -> impl Iterator<Item = Result<Chunk>> + '_ {
        self.all_chunks(offset, end)
            .map_while(|chunk| chunk.and_then(|chunk| self.unless_torn(chunk)).transpose())
    }

    /// Like `chunks`, but it does not stop at a torn write.
    fn all_chunks(&self, offset: u64, end: u64) -> impl Iterator<Item = Result<Chunk>> + '_ {
        self.pieces(offset, end).flat_map(|piece| match piece {
            Ok(piece) => piece.decode().into_iter().map(Ok).collect(),
            Err(error) => vec![Err(error)],
        })
    }

    /// Runs `map` over the chunks from `offset` on, on all cores, and gives `each` the results in
    /// order.
    pub fn scan<T: Send>(
        &self,
        offset: u64,
        map: impl Fn(Chunk) -> T + Sync,
        mut each: impl FnMut(T) -> Result<ControlFlow<()>>,
    ) -> Result<ControlFlow<()>> {
        let mut flow = ControlFlow::Continue(());
        let map = |chunk| self.unless_torn(chunk).map(|chunk| chunk.map(&map));
        let _ = self.scan_all(offset, map, |mapped| {
            let Some(mapped) = mapped? else { return Ok(ControlFlow::Break(())) };
            flow = each(mapped)?;
            Ok(flow)
        })?;
        Ok(flow)
    }

    fn scan_all<T: Send>(
        &self,
        offset: u64,
        map: impl Fn(Chunk) -> T + Sync,
        mut each: impl FnMut(T) -> Result<ControlFlow<()>>,
    ) -> Result<ControlFlow<()>> {
        let mut pieces = self.pieces(offset, u64::MAX);
        let mut read_window = || -> Result<Vec<Piece>> {
            let mut window = Vec::new();
            let mut memory_bytes = 0;
            while memory_bytes < WINDOW_BYTES {
                let Some(piece) = pieces.next() else { break };
                let piece = piece?;
                memory_bytes += piece.memory_bytes();
                window.push(piece);
            }
            Ok(window)
        };
        let mut next = read_window();
        let mut ready = Vec::new();
        loop {
            let window = std::mem::replace(&mut next, Ok(Vec::new()))?;
            let earlier = std::mem::take(&mut ready);
            let ended = window.is_empty();
            // A window is decoded while this thread consumes the one before and reads the one
            // after.
            let flow = rayon::in_place_scope(|scope| -> Result<ControlFlow<()>> {
                let pieces = window.into_par_iter().with_max_len(1);
                scope.spawn(|_| ready = pieces.flat_map_iter(Piece::decode).map(&map).collect());
                for mapped in earlier {
                    if each(mapped)?.is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                }
                next = read_window();
                Ok(ControlFlow::Continue(()))
            })?;
            if ended || flow.is_break() {
                return Ok(flow);
            }
        }
    }

    /// The leading frames that are whole, found without decompressing them.
    fn extents(&self) -> impl Iterator<Item = Extent> + '_ {
        frame_reader::extents(&self.file, self.stamp.len)
    }

    /// The offset behind the last frame in `bytes` that takes much more memory than usual.
    pub fn end_of_large_frames(&self, bytes: std::ops::Range<u64>) -> Option<u64> {
        frame_reader::end_of_large_frames(&self.file, bytes.start..bytes.end.min(self.stamp.len))
    }

    /// How many frames there are, and how many bytes of lines they say that they hold.
    pub(super) fn count_frames(&self) -> (u64, u64) {
        let mut frames = 0;
        let mut content: u64 = 0;
        for extent in self.extents() {
            frames += 1;
            content = content.saturating_add(extent.content.unwrap_or(MAX_CONTENT));
        }
        (frames, content)
    }

    /// The offset of a frame at or shortly before the line that stands for `block`.
    pub fn seek(&self, block: u64) -> Result<u64> {
        // Whoever reads beyond what is signed must come past a torn write, if there is one.
        let block = block.min(self.tail.as_ref().map_or(u64::MAX, Tail::last_signed));
        if block <= self.first {
            return Ok(0);
        }
        let mut starts = vec![0];
        let mut content = 0;
        for extent in self.extents() {
            content = extent.content.unwrap_or(MAX_CONTENT).saturating_add(content);
            if content >= FRAME_BYTES as u64 {
                starts.push(extent.end);
                content = 0;
            }
        }
        // An unreadable frame counts as too late, which only makes the caller read more.
        let begins_in_time = |offset: &u64| {
            let Some(Ok(chunk)) = self.all_chunks(*offset, u64::MAX).next() else { return false };
            line::split(&chunk.lines)
                .find_map(|bytes| Line::parse(bytes)?.blocks())
                .is_some_and(|(first, _)| first <= block)
        };
        Ok(starts[starts.partition_point(begins_in_time).saturating_sub(1)])
    }
}

/// Where the newest segment's lines end. `tail` states the rule.
impl Segment {
    /// The offset of the torn write, if a reader of this segment has come to one.
    pub fn torn_write(&self) -> Option<u64> {
        self.tail.as_ref()?.known_torn_write()
    }

    /// Passes a chunk on, or gives `None` if the log ends before it.
    fn unless_torn(&self, chunk: Chunk) -> Result<Option<Chunk>> {
        if chunk.fault.is_some()
            && let Some(tail) = &self.tail
            && let Some(offset) = tail.torn_write_or_find(|| self.find_torn_write(tail))?
            && chunk.offset >= offset
        {
            return Ok(None);
        }
        Ok(Some(chunk))
    }

    fn find_torn_write(&self, tail: &Tail) -> Result<Option<u64>> {
        let chunks = self.all_chunks(self.seek(u64::MAX)?, u64::MAX);
        tail.find_torn_write(chunks, self.first, self.stamp.len)
    }

    /// The digest of the torn write, if `zstdcat` could show something from it that no crash
    /// leaves: another format, or a JSON line that does not go on from the log's `size` blocks.
    pub(super) fn lines_in_torn_write(&self, size: u64) -> Result<Option<Hash>> {
        let Some(offset) = self.torn_write() else { return Ok(None) };
        let end = offset + MAX_TORN_BYTES;
        let mut torn = Vec::new();
        self.bytes(offset, end).read_to_end(&mut torn).cannot("read", &self.path)?;
        let is_too_long = end < self.stamp.len;
        let is_planted = is_too_long || tail::has_planted_content(&torn, size);
        Ok(is_planted.then(|| Hash::of(&torn)))
    }
}
