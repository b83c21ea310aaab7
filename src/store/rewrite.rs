//! Writes a sealed segment again, through a temporary file: to repack it, or to take lines out of
//! it.

use std::{
    io::{self, Write},
    path::Path,
};

use super::{Chunk, Compressor, FRAME_BYTES, FileStamp, Log, Segment};
use crate::{
    chain::line::{self, Line},
    disk::{self, Replacement},
    error::{Error, FileContext, Result},
};

/// What becomes of bytes that cannot be decompressed.
pub enum Unreadable {
    Refuse,
    Copy,
    Drop,
}

/// Takes a segment's lines in order, and appends what is to stand in their place.
pub trait Editor {
    /// `bytes` is the line without its line feed; `line` is `None` if it is malformed.
    fn edit(&mut self, bytes: &[u8], line: Option<Line<'_>>, out: &mut Vec<u8>) -> Result<()>;

    /// Decides what becomes of the bytes of a chunk that cannot be decompressed.
    fn unreadable(&mut self, _chunk: &Chunk, _out: &mut Vec<u8>) -> Result<Unreadable> {
        Ok(Unreadable::Refuse)
    }

    /// Called after the last line. False leaves the file as it was.
    fn finish(&mut self, out: &mut Vec<u8>) -> bool;
}

/// Appends a line unchanged, for an `Editor` that leaves it in the segment.
pub fn keep(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(bytes);
    out.push(b'\n');
}

/// The error for a segment that is not rewritten, because its damage is evidence.
pub fn damaged(path: &Path) -> Error {
    Error::problem(format!(
        "{} is damaged and was left as it is; run `sealspool verify`",
        path.display()
    ))
}

/// Writes the edited lines of `sources`, one after the other, to `target`, which may be one of
/// them. Returns whether it did.
pub fn copy_edited(
    sources: &[&Segment],
    target: &Path,
    editor: &mut dyn Editor,
    effort: CompressionLevel,
) -> Result<bool> {
    let file = Replacement::begin(target, disk::SHARED).cannot("write", target)?;
    let compressor = effort.compressor().cannot("write", target)?;
    let mut output = Output { file, compressor };
    let mut lines = Vec::new();
    for segment in sources {
        let mut last_offset = None;
        for chunk in segment.chunks(0, u64::MAX) {
            let chunk = chunk?;
            // Part of a streamed frame has been read already, and copying the frame would repeat
            // those lines.
            let partly_read = last_offset.replace(chunk.offset) == Some(chunk.offset);
            let decision = chunk.fault.as_ref().map(|_| editor.unreadable(&chunk, &mut lines));
            match decision.transpose()? {
                None | Some(Unreadable::Drop) => {}
                Some(Unreadable::Copy) if !partly_read => {
                    output.write(&mut lines).cannot("write", target)?;
                    io::copy(&mut segment.bytes(chunk.offset, chunk.end), &mut output.file)
                        .cannot("write", target)?;
                }
                Some(_) => return Err(damaged(&segment.path)),
            }
            for bytes in line::split(&chunk.lines) {
                let line = Line::parse(bytes);
                // A checkpoint stays in the frame of the control entry before it. Nothing can be
                // checked without block 0, so it is not exposed to a large frame's damage.
                let is_full = lines.len() >= FRAME_BYTES || line::stated_block(&lines) == Some(0);
                if is_full && !matches!(line, Some(Line::Checkpoint(_))) {
                    output.write(&mut lines).cannot("write", target)?;
                }
                editor.edit(bytes, line, &mut lines)?;
            }
        }
    }
    if !editor.finish(&mut lines) {
        return Ok(false);
    }
    output.write(&mut lines).cannot("write", target)?;
    output.file.finish().cannot("write", target)?;
    Ok(true)
}

/// How hard a rewrite compresses.
#[derive(Clone, Copy)]
pub enum CompressionLevel {
    Quick,
    Thorough,
}

impl CompressionLevel {
    fn compressor(self) -> io::Result<Compressor> {
        match self {
            Self::Quick => Compressor::quick(),
            Self::Thorough => Compressor::thorough(),
        }
    }
}

struct Output {
    file: Replacement,
    compressor: Compressor,
}

impl Output {
    /// Makes one frame of `lines`, and empties them.
    fn write(&mut self, lines: &mut Vec<u8>) -> io::Result<()> {
        let mut frame = Vec::new();
        if !lines.is_empty() {
            self.compressor.compress(lines, &mut frame)?;
        }
        lines.clear();
        self.file.write_all(&frame)
    }
}

impl Log {
    /// Tells the writer that a sealed segment, which had the stamp `before`, was written again.
    pub fn note_rewrite(&self, first: u64, before: FileStamp) {
        self.state.resume.note_rewrite(first, before);
        self.state.feed.clear();
    }
}
