//! Writes a sealed segment again, through a temporary file: to repack it, or to take lines out of it.

use std::{
    io::{self, Write},
    path::Path,
};

use super::{Compressor, FRAME_BYTES, Log, Segment, disk, disk::Replacement};
use crate::{
    chain::line::{self, Line},
    error::{Error, FileContext, Result},
};

/// A segment is repacked if its frames hold fewer bytes of lines than this on average.
const TINY_FRAME_BYTES: u64 = 32 << 10;

/// Takes a segment's lines in order, and appends what is to stand in their place.
pub trait Editor {
    /// `bytes` is the line without its line feed; `line` is `None` if it is malformed.
    fn edit(&mut self, bytes: &[u8], line: Option<Line<'_>>, out: &mut Vec<u8>) -> Result<()>;

    /// Called after the last line. False leaves the file as it was.
    fn finish(&mut self, out: &mut Vec<u8>) -> bool;
}

pub fn keep(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(bytes);
    out.push(b'\n');
}

pub fn damaged(path: &Path) -> Error {
    Error::problem(format!("{} is damaged and was left as it is; run `sealspool verify`", path.display()))
}

/// Writes the edited segment to `target`, which may be its own path. Returns whether it did.
pub fn copy_edited(
    segment: &Segment,
    target: &Path,
    editor: &mut dyn Editor,
    mut compressor: Compressor,
) -> Result<bool> {
    let mut copy = Replacement::begin(target, disk::SHARED).cannot("write", target)?;
    let (mut lines, mut frame) = (Vec::new(), Vec::new());
    let mut write = |lines: &mut Vec<u8>| -> io::Result<()> {
        compressor.compress(lines, &mut frame)?;
        lines.clear();
        copy.write_all(&frame)
    };
    for chunk in segment.chunks(0, u64::MAX) {
        let chunk = chunk?;
        chunk.fault.map_or(Ok(()), |_| Err(damaged(&segment.path)))?;
        for bytes in line::split(&chunk.lines) {
            let line = Line::parse(bytes);
            // A checkpoint stays in the frame of the control entry before it.
            if lines.len() >= FRAME_BYTES && !matches!(line, Some(Line::Checkpoint(_))) {
                write(&mut lines).cannot("write", target)?;
            }
            editor.edit(bytes, line, &mut lines)?;
        }
    }
    if !editor.finish(&mut lines) {
        return Ok(false);
    }
    write(&mut lines).and_then(|()| copy.finish()).cannot("write", target).map(|()| true)
}

/// Replaces a sealed segment of the live log. The caller holds `Log::exclusive`.
pub fn replace(log: &Log, segment: &Segment, editor: &mut dyn Editor, compressor: Compressor) -> Result<bool> {
    let replaced = copy_edited(segment, &segment.path, editor, compressor)?;
    if replaced {
        log.0.resume.rewritten(segment.first, segment.stamp);
        log.0.feed.forget();
    }
    Ok(replaced)
}

/// Keeps every line, and refuses a damaged segment, whose bytes are evidence.
struct Repacker<'a>(&'a Path);

impl Editor for Repacker<'_> {
    fn edit(&mut self, bytes: &[u8], line: Option<Line<'_>>, out: &mut Vec<u8>) -> Result<()> {
        line.filter(|line| !matches!(line, Line::Entry(entry) if !entry.hash_is_right()))
            .ok_or_else(|| damaged(self.0))?;
        keep(bytes, out);
        Ok(())
    }

    fn finish(&mut self, _: &mut Vec<u8>) -> bool {
        true
    }
}

/// Repacks a sealed segment if it is made of many tiny frames. No line changes.
pub fn repack(log: &Log, first: u64) -> Result<bool> {
    let _exclusive = log.exclusive();
    let segment = Segment::open(&log.dir().segment(first), first)?;
    let (frames, content) = segment.count_frames();
    if frames < 16 || content / frames >= TINY_FRAME_BYTES {
        return Ok(false);
    }
    replace(log, &segment, &mut Repacker(&segment.path), Compressor::thorough().cannot("repack", &segment.path)?)
}
