//! Cuts the bytes of a segment file into pieces of whole zstd frames, and finds the next frame
//! after unreadable bytes.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read},
    ops::Range,
    os::unix::fs::FileExt,
    path::Path,
};

use sha2::{Digest, Sha256};

use super::frame::{
    self, Cause, Chunk, Extent, FRAME_BYTES, Fault, FrameSize, MAGIC, MAX_CONTENT, Piece,
};
use crate::{
    chain::{Hash, line::MAX_LINE_BYTES},
    error::{FileContext, Result},
};

/// After this many unreadable stretches, the rest of the file counts as one more.
const MAX_FAULTS: usize = 100;

/// Reads the bytes `offset..end` without moving the file's position, so threads can share the file.
pub(super) fn byte_range(file: &File, offset: u64, end: u64) -> impl BufRead + '_ {
    BufReader::with_capacity(64 << 10, ByteRange { file, at: offset, end })
}

/// The leading frames of the first `len` bytes that are whole, found without decompressing them.
pub(super) fn extents(file: &File, len: u64) -> impl Iterator<Item = Extent> + '_ {
    let mut buffer = ReadAhead::new(file, len);
    let mut at = 0;
    std::iter::from_fn(move || {
        let extent = buffer.measure(at, 2048).ok()?;
        at = extent.end;
        Some(extent)
    })
}

/// The offset behind the last large frame in `bytes`, found without decompressing. A frame is large
/// if it holds more than twice `FRAME_BYTES`, or does not state its size. The search ends at
/// unreadable bytes.
pub(super) fn end_of_large_frames(file: &File, bytes: Range<u64>) -> Option<u64> {
    let mut buffer = ReadAhead::new(file, bytes.end);
    let mut at = bytes.start;
    let mut end_of_large = None;
    while let Ok(Extent { end, content }) = buffer.measure(at, 2048) {
        if content.is_none_or(|content| content.max(end - at) > 2 * FRAME_BYTES as u64) {
            end_of_large = Some(end);
        }
        at = end;
    }
    end_of_large
}

struct ByteRange<'a> {
    file: &'a File,
    at: u64,
    end: u64,
}

impl Read for ByteRange<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.end.saturating_sub(self.at).min(buffer.len() as u64) as usize;
        let count = self.file.read_at(&mut buffer[..wanted], self.at)?;
        self.at += count as u64;
        Ok(count)
    }
}

/// Buffered reads at any offset. An I/O error looks like the end of the file, and is kept in
/// `error`.
struct ReadAhead<'a> {
    file: &'a File,
    len: u64,
    start: u64,
    bytes: Vec<u8>,
    error: Option<io::Error>,
}

impl<'a> ReadAhead<'a> {
    fn new(file: &'a File, len: u64) -> Self {
        Self { file, len, start: 0, bytes: Vec::new(), error: None }
    }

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
            let little_endian = &self.get(at, count, ahead)?[..count];
            Some(little_endian.iter().rev().fold(0, |sum, byte| sum << 8 | u64::from(*byte)))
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

/// Iterates over the pieces of a file. It ends after an I/O error.
pub(super) struct Pieces<'a> {
    path: &'a Path,
    buffer: ReadAhead<'a>,
    at: u64,
    faults: usize,
    /// A frame too large to decompress at once: where it began, and its decoder.
    streaming: Option<(u64, Box<dyn BufRead + 'a>)>,
}

impl Iterator for Pieces<'_> {
    type Item = Result<Piece>;

    fn next(&mut self) -> Option<Result<Piece>> {
        let mut piece = self.read_piece();
        if piece.is_ok()
            && let Some(error) = self.buffer.error.take()
        {
            piece = Err(error);
        }
        if piece.is_err() {
            self.at = u64::MAX;
            self.streaming = None;
        }
        piece.cannot("read", self.path).transpose()
    }
}

impl<'a> Pieces<'a> {
    /// Reads the bytes `offset..end`, where `end` is at most the file's length.
    pub fn new(file: &'a File, path: &'a Path, offset: u64, end: u64) -> Self {
        Self { path, buffer: ReadAhead::new(file, end), at: offset, faults: 0, streaming: None }
    }

    fn read_piece(&mut self) -> io::Result<Option<Piece>> {
        if self.streaming.is_some() {
            return self.stream(true);
        }
        let offset = self.at;
        let mut frames = Vec::new();
        let mut memory_bytes = 0;
        while self.at < self.buffer.len && memory_bytes < FRAME_BYTES as u64 {
            match self.buffer.measure(self.at, 64 << 10) {
                Ok(Extent { end, content: Some(content) })
                    if content.max(end - self.at) <= MAX_CONTENT =>
                {
                    frames.push(FrameSize {
                        stored: (end - self.at) as usize,
                        content: content as usize,
                    });
                    memory_bytes += content.max(end - self.at);
                    self.at = end;
                }
                _ if !frames.is_empty() => break,
                Ok(Extent { end, .. }) => {
                    let decoder =
                        zstd::Decoder::with_buffer(byte_range(self.buffer.file, offset, end))?;
                    self.streaming = Some((offset, Box::new(BufReader::new(decoder))));
                    self.at = end;
                    return self.stream(false);
                }
                Err(cause) => {
                    self.faults += 1;
                    self.at = if self.faults < MAX_FAULTS {
                        self.buffer.next_magic(offset + 1)
                    } else {
                        self.buffer.len
                    };
                    return self.unreadable(offset, cause, false);
                }
            }
        }
        let length = (self.at - offset) as usize;
        let bytes = self.buffer.get(offset, length, 0).filter(|_| length > 0);
        Ok(bytes.map(|bytes| Piece::Frames { offset, bytes: bytes[..length].to_vec(), frames }))
    }

    /// Each part of a streamed frame has the whole frame's `offset` and `end`.
    fn stream(&mut self, continues: bool) -> io::Result<Option<Piece>> {
        let Some((offset, mut decoder)) = self.streaming.take() else { return Ok(None) };
        let mut lines = Vec::new();
        let mut read = (&mut decoder).take(FRAME_BYTES as u64).read_to_end(&mut lines);
        if read.is_ok() {
            // Go on to the end of the line.
            read = (&mut decoder).take(MAX_LINE_BYTES as u64).read_until(b'\n', &mut lines);
        }
        match read {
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

    /// Reports the bytes from `offset` to the present position as a fault, with their digest.
    fn unreadable(
        &mut self,
        offset: u64,
        cause: Cause,
        is_partial: bool,
    ) -> io::Result<Option<Piece>> {
        let mut digest = Sha256::new();
        let mut bytes = byte_range(self.buffer.file, offset, self.at);
        loop {
            let buffered = bytes.fill_buf()?;
            if buffered.is_empty() {
                break;
            }
            digest.update(buffered);
            let length = buffered.len();
            bytes.consume(length);
        }
        let fault = Some(Fault { cause, evidence: Hash(digest.finalize().into()) });
        Ok(Some(Piece::Ready(Chunk { offset, end: self.at, lines: Vec::new(), fault, is_partial })))
    }
}
