//! Joins a backup's part of a segment to the log's own rest.

use std::path::Path;

use crate::{
    chain::line::Line,
    error::Result,
    store::{
        Chunk, Segment,
        rewrite::{self, CompressionLevel, Editor, Unreadable},
    },
};

/// Writes the lines of `copy`, which was still open when it was made, and then those of `own` that
/// come after them.
pub(super) fn splice(copy: &Segment, own: &Segment, target: &Path) -> Result<()> {
    let mut splicer = Splicer { next: copy.first, last_note: None, in_step: false };
    rewrite::copy_edited(&[copy, own], target, &mut splicer, CompressionLevel::Quick)?;
    Ok(())
}

/// Takes each line the first time that it comes up in order. The result is verified before it is
/// used.
struct Splicer {
    next: u64,
    /// The checkpoint behind the last entry taken, if that has been taken too.
    last_note: Option<String>,
    /// Whether the last entry read is the last one taken.
    in_step: bool,
}

impl Editor for Splicer {
    fn edit(&mut self, bytes: &[u8], line: Option<Line<'_>>, out: &mut Vec<u8>) -> Result<()> {
        match (line.as_ref().and_then(Line::blocks), line) {
            (Some((first, last)), _) => {
                if first >= self.next {
                    rewrite::keep(bytes, out);
                    self.next = last + 1;
                    self.last_note = None;
                }
                self.in_step = last + 1 == self.next;
            }
            (None, Some(Line::Checkpoint(note))) if self.in_step && self.last_note.is_none() => {
                rewrite::keep(bytes, out);
                self.last_note = Some(note);
            }
            _ => {}
        }
        Ok(())
    }

    fn unreadable(&mut self, _: &Chunk, _: &mut Vec<u8>) -> Result<Unreadable> {
        self.in_step = false;
        Ok(Unreadable::Drop)
    }

    fn finish(&mut self, _: &mut Vec<u8>) -> bool {
        true
    }
}
