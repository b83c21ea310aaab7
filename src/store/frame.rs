//! zstd frames: making them, finding where they end, and turning them back into lines.

use std::{cell::RefCell, io};

use zstd::zstd_safe::{CParameter, DCtx, get_error_name};

use crate::chain::{Hash, line::MAX_LINE_BYTES};

/// The first four bytes of every zstd frame.
pub(super) const MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
/// A frame is closed once it holds this many bytes of lines: enough to compress well, few enough to
/// read for one entry.
pub const FRAME_BYTES: usize = 256 << 10;
/// No frame written here holds more. A larger one, from another tool, is streamed.
pub(super) const MAX_CONTENT: u64 = (MAX_LINE_BYTES + (4 << 20)) as u64;

/// Makes zstd frames that state their content's size and carry a checksum.
pub struct Compressor(zstd::bulk::Compressor<'static>);

impl Compressor {
    /// The compressor for intake. Negative levels are no faster, and their output is half as large
    /// again.
    pub fn quick() -> io::Result<Self> {
        Self::at_level(1)
    }

    /// The compressor for repacking a quiet segment, which is done once and off the intake path.
    pub fn thorough() -> io::Result<Self> {
        Self::at_level(7)
    }

    fn at_level(level: i32) -> io::Result<Self> {
        let mut compressor = zstd::bulk::Compressor::new(level)?;
        compressor.set_parameter(CParameter::ChecksumFlag(true))?;
        // Shorter matches are mostly chance, within hashes, and cost more than they save.
        compressor.set_parameter(CParameter::MinMatch(7))?;
        Ok(Self(compressor))
    }

    /// Replaces the content of `frame` by one frame that holds `lines`.
    pub fn compress(&mut self, lines: &[u8], frame: &mut Vec<u8>) -> io::Result<()> {
        frame.clear();
        frame.reserve(zstd::zstd_safe::compress_bound(lines.len()));
        self.0.compress_to_buffer(lines, frame)?;
        Ok(())
    }
}

/// Where a frame ends, and how many bytes it says that it holds.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub end: u64,
    pub content: Option<u64>,
}

/// Walks a frame's headers (RFC 8878, 3.1.1) without decompressing. `read` gives the little-endian
/// number of so many bytes at an offset, or `None` beyond the file's end.
pub(super) fn measure(
    start: u64,
    mut read: impl FnMut(u64, usize) -> Option<u64>,
) -> Result<Extent, Cause> {
    let mut read = |at, count| read(at, count).ok_or(Cause::CutShort);
    if read(start, 4)? != u64::from(u32::from_le_bytes(MAGIC)) {
        return Err(Cause::NoFrame);
    }
    let descriptor = read(start + 4, 1)?;
    let single_segment = descriptor >> 5 & 1;
    let mut at = start + 5 + (1 - single_segment) + [0, 1, 2, 4][descriptor as usize & 3];
    let size_bytes = [single_segment as usize, 2, 4, 8][descriptor as usize >> 6];
    let content = match size_bytes {
        0 => None,
        2 => Some(read(at, 2)? + 256),
        _ => Some(read(at, size_bytes)?),
    };
    at += size_bytes as u64;
    loop {
        let header = read(at, 3)?;
        let last = header & 1 == 1;
        let block_type = header >> 1 & 3;
        let size = header >> 3;
        // Zeros, as a power cut leaves them, would read as endless empty blocks.
        if block_type == 3 || size > 128 << 10 || header == 0 {
            return Err(Cause::BadBlockHeader);
        }
        at += 3 + if block_type == 1 { 1 } else { size };
        if last {
            let end = at + 4 * (descriptor >> 2 & 1);
            return read(end - 1, 1).map(|_| Extent { end, content });
        }
    }
}

/// Whole lines from the bytes `offset..end` of a segment, or the reason why those bytes gave none.
#[derive(Debug, Default)]
pub struct Chunk {
    pub offset: u64,
    pub end: u64,
    pub lines: Vec<u8>,
    pub fault: Option<Fault>,
    /// Whether it is one of several from a very large frame, each of which has that frame's
    /// `offset` and `end`.
    pub is_partial: bool,
}

/// A stretch of bytes that cannot be decompressed.
#[derive(Clone, Debug)]
pub struct Fault {
    pub cause: Cause,
    /// A digest of the unreadable bytes.
    pub evidence: Hash,
}

/// Why bytes give no lines.
#[derive(Clone, Debug, PartialEq)]
pub enum Cause {
    CutShort,
    NoFrame,
    BadBlockHeader,
    EndsWithinLine,
    LineTooLong,
    /// In zstd's own words.
    Zstd(String),
}

impl std::fmt::Display for Cause {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::CutShort => "a frame is cut short",
            Self::NoFrame => "no zstd frame begins here",
            Self::BadBlockHeader => "a block header is invalid",
            Self::EndsWithinLine => "a frame ends in the middle of a line",
            Self::LineTooLong => "a line is too long or has no end",
            Self::Zstd(words) => words,
        })
    }
}

/// The size of one frame, in bytes.
pub(super) struct FrameSize {
    /// Its length in the file.
    pub stored: usize,
    /// The length of its lines, as its header states it.
    pub content: usize,
}

/// Bytes read from a segment, to be decompressed on any thread.
pub(super) enum Piece {
    /// Neighbouring frames, still compressed.
    Frames {
        offset: u64,
        bytes: Vec<u8>,
        frames: Vec<FrameSize>,
    },
    Ready(Chunk),
}

impl Piece {
    /// The bytes of memory that its lines will take.
    pub fn memory_bytes(&self) -> usize {
        match self {
            Self::Frames { bytes, frames, .. } => {
                bytes.len().max(frames.iter().map(|size| size.content).sum())
            }
            Self::Ready(chunk) => chunk.lines.len().max(1024),
        }
    }

    /// Decompresses the piece. It gives one chunk, unless a frame is damaged.
    pub fn decode(self) -> Vec<Chunk> {
        let capacity = self.memory_bytes();
        let (mut offset, bytes, frames) = match self {
            Self::Ready(chunk) => return vec![chunk],
            Self::Frames { offset, bytes, frames } => (offset, bytes, frames),
        };
        let mut chunks = Vec::new();
        let mut good =
            Chunk { offset, end: offset, lines: Vec::with_capacity(capacity), ..Chunk::default() };
        let mut rest = &bytes[..];
        for size in frames {
            let (frame, after) = rest.split_at(size.stored);
            rest = after;
            let end = offset + size.stored as u64;
            match decompress(frame, size.content, &mut good.lines) {
                Ok(()) => good.end = end,
                Err(cause) => {
                    chunks.push(good);
                    good = Chunk { offset: end, end, ..Chunk::default() };
                    let fault = Some(Fault { cause, evidence: Hash::of(frame) });
                    chunks.push(Chunk { offset, end, fault, ..Chunk::default() });
                }
            }
            offset = end;
        }
        chunks.push(good);
        chunks.retain(|chunk| chunk.offset < chunk.end);
        chunks
    }
}

/// Appends a frame's lines to `lines`, or nothing.
fn decompress(frame: &[u8], content: usize, lines: &mut Vec<u8>) -> Result<(), Cause> {
    thread_local!(static CONTEXT: RefCell<DCtx<'static>> = RefCell::new(DCtx::create()));
    let before = lines.len();
    lines.reserve(content);
    let mut spare = io::Cursor::new(&mut *lines);
    spare.set_position(before as u64);
    let outcome = CONTEXT.with_borrow_mut(|context| context.decompress(&mut spare, frame));
    let fault = match outcome {
        Ok(written) if written == 0 || lines.ends_with(b"\n") => return Ok(()),
        Ok(_) => Cause::EndsWithinLine,
        Err(code) => Cause::Zstd(get_error_name(code).to_lowercase()),
    };
    lines.truncate(before);
    Err(fault)
}
