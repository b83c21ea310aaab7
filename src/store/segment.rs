//! Reads one segment, in order or from any block, in bounded memory whatever the file holds.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read},
    ops::ControlFlow,
    os::unix::fs::{FileExt, MetadataExt},
    path::{Path, PathBuf},
};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{
    frame::{self, Cause, Chunk, Extent, FRAME_BYTES, Fault, MAGIC, MAX_CONTENT, Piece},
    tail::Tail,
};
use crate::{
    chain::{
        Hash,
        line::{self, Line, MAX_LINE_BYTES},
    },
    disk,
    error::{FileContext, Result},
};

/// A parallel scan decompresses this much at a time.
const WINDOW_BYTES: usize = 4 << 20;
/// After this many unreadable stretches, the rest of the file counts as one more.
const MAX_FAULTS: usize = 100;

/// Changes whenever a file is written to or replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    pub len: u64,
    pub modified_nanos: i64,
}

impl Stamp {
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
    pub stamp: Stamp,
    file: File,
    /// For the newest segment of a log, where a torn write ends the lines.
    pub(super) tail: Option<Tail>,
}

impl Segment {
    pub fn open(path: &Path, first: u64) -> Result<Self> {
        let file = disk::open_regular(path).cannot("read", path)?;
        let stamp = Stamp::of(&file.metadata().cannot("read", path)?);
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
        io::Seek::rewind(&mut file).cannot("read", &self.path).map(|()| file)
    }

    /// The stored bytes `offset..end`.
    pub fn bytes(&self, offset: u64, end: u64) -> impl BufRead + '_ {
        BufReader::with_capacity(
            64 << 10,
            Slice { file: &self.file, at: offset, end: end.min(self.stamp.len) },
        )
    }

    fn pieces(&self, offset: u64, end: u64) -> Pieces<'_> {
        let window = Window {
            file: &self.file,
            len: end.min(self.stamp.len),
            start: 0,
            bytes: Vec::new(),
            error: None,
        };
        Pieces { segment: self, window, at: offset, faults: 0, streaming: None }
    }

    /// The chunks of the bytes `offset..end`, on this thread. `offset` must be where a frame
    /// begins. They end before a torn write.
    pub fn chunks(&self, offset: u64, end: u64) -> impl Iterator<Item = Result<Chunk>> + '_ {
        self.all_chunks(offset, end)
            .map_while(|chunk| chunk.and_then(|chunk| self.unless_torn(chunk)).transpose())
    }

    /// The same, through a torn write and on.
    pub(super) fn all_chunks(
        &self,
        offset: u64,
        end: u64,
    ) -> impl Iterator<Item = Result<Chunk>> + '_ {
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
            let mut weight = 0;
            while let Some(piece) =
                (weight < WINDOW_BYTES).then(|| pieces.next()).flatten().transpose()?
            {
                weight += piece.weight();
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
            let flow = rayon::in_place_scope(|scope| {
                let pieces = window.into_par_iter().with_max_len(1);
                scope.spawn(|_| ready = pieces.flat_map_iter(Piece::decode).map(&map).collect());
                let stop = earlier
                    .into_iter()
                    .map(&mut each)
                    .find(|flow| !matches!(flow, Ok(ControlFlow::Continue(()))));
                stop.unwrap_or_else(|| {
                    next = read_window();
                    Ok(ControlFlow::Continue(()))
                })
            })?;
            if ended || flow.is_break() {
                return Ok(flow);
            }
        }
    }

    /// The leading frames that are whole, found without decompressing them.
    fn extents(&self) -> impl Iterator<Item = Extent> + '_ {
        let mut window = self.pieces(0, u64::MAX).window;
        let mut at = 0;
        std::iter::from_fn(move || window.measure(at, 2048).ok().inspect(|extent| at = extent.end))
    }

    /// How many frames there are, and how many bytes of lines they say that they hold.
    pub(super) fn count_frames(&self) -> (u64, u64) {
        self.extents().fold((0, 0), |(frames, content), it| {
            (frames + 1, it.content.unwrap_or(MAX_CONTENT).saturating_add(content))
        })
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
            let lines = self
                .all_chunks(*offset, u64::MAX)
                .next()
                .and_then(Result::ok)
                .unwrap_or_default()
                .lines;
            line::split(&lines)
                .find_map(|bytes| Line::parse(bytes)?.blocks())
                .is_some_and(|(first, _)| first <= block)
        };
        Ok(starts[starts.partition_point(begins_in_time).saturating_sub(1)])
    }
}

struct Slice<'a> {
    file: &'a File,
    at: u64,
    end: u64,
}

impl Read for Slice<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.end.saturating_sub(self.at).min(buffer.len() as u64) as usize;
        let count = self.file.read_at(&mut buffer[..wanted], self.at)?;
        self.at += count as u64;
        Ok(count)
    }
}

/// Buffered reads at any offset. An I/O error looks like the end of the file until `error` is
/// asked.
struct Window<'a> {
    file: &'a File,
    len: u64,
    start: u64,
    bytes: Vec<u8>,
    error: Option<io::Error>,
}

impl Window<'_> {
    /// At least `count` bytes from `at`, reading `ahead` more if it has to read.
    fn get(&mut self, at: u64, count: usize, ahead: usize) -> Option<&[u8]> {
        if at < self.start || at + count as u64 > self.start + self.bytes.len() as u64 {
            self.start = at;
            self.bytes.resize(self.len.saturating_sub(at).min((count + ahead) as u64) as usize, 0);
            if let Err(error) = self.file.read_exact_at(&mut self.bytes, at) {
                // Recovery may have cut a torn tail off meanwhile.
                self.error =
                    Some(error).filter(|error| error.kind() != io::ErrorKind::UnexpectedEof);
                self.bytes.clear();
            }
        }
        self.bytes.get((at - self.start) as usize..).filter(|bytes| bytes.len() >= count)
    }

    fn measure(&mut self, at: u64, ahead: usize) -> Result<Extent, Cause> {
        frame::measure(at, |at, count| {
            Some(
                self.get(at, count, ahead)?[..count]
                    .iter()
                    .rev()
                    .fold(0, |sum, byte| sum << 8 | u64::from(*byte)),
            )
        })
    }

    fn next_magic(&mut self, mut at: u64) -> u64 {
        while let Some(bytes) = self.get(at, MAGIC.len(), 64 << 10) {
            match memchr::memmem::find(bytes, &MAGIC) {
                Some(found) => return at + found as u64,
                None => at += (bytes.len() + 1 - MAGIC.len()) as u64,
            }
        }
        self.len
    }
}

struct Pieces<'a> {
    segment: &'a Segment,
    window: Window<'a>,
    at: u64,
    faults: usize,
    /// A frame too large to decompress at once: where it began, and its decoder.
    streaming: Option<(u64, Box<dyn BufRead + 'a>)>,
}

impl Iterator for Pieces<'_> {
    type Item = Result<Piece>;

    fn next(&mut self) -> Option<Result<Piece>> {
        let piece =
            self.read_piece().and_then(|piece| self.window.error.take().map_or(Ok(piece), Err));
        if piece.is_err() {
            self.at = u64::MAX;
            self.streaming = None;
        }
        piece.cannot("read", &self.segment.path).transpose()
    }
}

impl Pieces<'_> {
    fn read_piece(&mut self) -> io::Result<Option<Piece>> {
        if self.streaming.is_some() {
            return self.stream(true);
        }
        let offset = self.at;
        let mut frames = Vec::new();
        let mut weight = 0;
        while self.at < self.window.len && weight < FRAME_BYTES as u64 {
            match self.window.measure(self.at, 64 << 10) {
                Ok(Extent { end, content: Some(content) })
                    if content.max(end - self.at) <= MAX_CONTENT =>
                {
                    frames.push(((end - self.at) as usize, content as usize));
                    weight += content.max(end - self.at);
                    self.at = end;
                }
                _ if !frames.is_empty() => break,
                Ok(Extent { end, .. }) => {
                    let decoder = zstd::Decoder::with_buffer(self.segment.bytes(offset, end))?;
                    self.streaming = Some((offset, Box::new(BufReader::new(decoder))));
                    self.at = end;
                    return self.stream(false);
                }
                Err(cause) => {
                    self.faults += 1;
                    self.at = if self.faults < MAX_FAULTS {
                        self.window.next_magic(offset + 1)
                    } else {
                        self.window.len
                    };
                    return self.unreadable(offset, cause, false);
                }
            }
        }
        let length = (self.at - offset) as usize;
        let bytes = self.window.get(offset, length, 0).filter(|_| length > 0);
        Ok(bytes.map(|bytes| Piece::Frames { offset, bytes: bytes[..length].to_vec(), frames }))
    }

    /// Each part of a streamed frame has the whole frame's `offset` and `end`.
    fn stream(&mut self, continues: bool) -> io::Result<Option<Piece>> {
        let Some((offset, mut decoder)) = self.streaming.take() else { return Ok(None) };
        let mut lines = Vec::new();
        let read = (&mut decoder).take(FRAME_BYTES as u64).read_to_end(&mut lines);
        match read
            .and_then(|_| (&mut decoder).take(MAX_LINE_BYTES as u64).read_until(b'\n', &mut lines))
        {
            Err(error) if error.raw_os_error().is_some() => Err(error),
            Err(error) => {
                self.unreadable(offset, Cause::Zstd(error.to_string().to_lowercase()), continues)
            }
            Ok(_) if lines.last().is_some_and(|last| *last != b'\n') => {
                self.unreadable(offset, Cause::LineTooLong, continues)
            }
            Ok(_) => {
                self.streaming = (lines.len() >= FRAME_BYTES).then_some((offset, decoder));
                let is_partial = continues || self.streaming.is_some();
                Ok(Some(Piece::Ready(Chunk {
                    offset,
                    end: self.at,
                    lines,
                    fault: None,
                    is_partial,
                })))
            }
        }
    }

    fn unreadable(
        &mut self,
        offset: u64,
        cause: Cause,
        is_partial: bool,
    ) -> io::Result<Option<Piece>> {
        let mut digest = <sha2::Sha256 as sha2::Digest>::new();
        let mut bytes = io::BufReader::new(self.segment.bytes(offset, self.at));
        while let piece @ [_, ..] = io::BufRead::fill_buf(&mut bytes)? {
            sha2::Digest::update(&mut digest, piece);
            let length = piece.len();
            io::BufRead::consume(&mut bytes, length);
        }
        let fault = Some(Fault { cause, evidence: Hash(sha2::Digest::finalize(digest).into()) });
        Ok(Some(Piece::Ready(Chunk { offset, end: self.at, lines: Vec::new(), fault, is_partial })))
    }
}
