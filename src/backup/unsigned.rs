//! Takes the lines that no checkpoint covers off the end of a backup's segment.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use crate::{
    chain::{Ranges, line::Line},
    clock, disk,
    error::{FileContext, Result},
    store::{
        Chunk, DataDir, Segment,
        rewrite::{self, CompressionLevel, Editor, Unreadable},
    },
};

/// Unsigned lines of one segment, in a staged file of their own.
pub struct UnsignedLines {
    first: u64,
    blocks: Ranges,
    path: PathBuf,
}

impl fmt::Display for UnsignedLines {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "blocks {} of {}", self.blocks, DataDir::segment_name(self.first))
    }
}

impl UnsignedLines {
    /// Moves the lines to `set-aside/`, under the name that other uncommitted lines have there.
    pub fn set_aside(&self, dir: &DataDir) -> Result<()> {
        let name = format!("{:020}-unsigned-{}.torn", self.first, clock::now().0);
        let target = dir.set_aside().join(name);
        disk::create_dir(&dir.set_aside(), disk::SHARED)
            .and_then(|()| disk::rename(&self.path, &target))
            .cannot("write", &target)
    }
}

/// Splits a segment before block `end`, into two files in `folder`. Either part may be empty.
pub fn split(
    segment: &Segment,
    end: u64,
    folder: &Path,
) -> Result<(Option<Segment>, Option<UnsignedLines>)> {
    let first = segment.first;
    disk::create_dir(folder, disk::SHARED).cannot("create", folder)?;
    let write = |part: Part, name: &str| -> Result<Option<(PathBuf, Ranges)>> {
        let path = folder.join(format!("{first}.{name}"));
        let mut cutter = Cutter { end, wanted: part, at: Part::Signed, blocks: Ranges::default() };
        let is_written =
            rewrite::copy_edited(&[segment], &path, &mut cutter, CompressionLevel::Quick)?;
        Ok(is_written.then_some((path, cutter.blocks)))
    };
    let signed = write(Part::Signed, "signed")?;
    let signed = signed.map(|(path, _)| Segment::open(&path, first)).transpose()?;
    let rest = write(Part::Unsigned, "unsigned")?;
    Ok((signed, rest.map(|(path, blocks)| UnsignedLines { first, blocks, path })))
}

#[derive(Clone, Copy, PartialEq)]
enum Part {
    Signed,
    Unsigned,
}

/// Keeps the lines of one part. The unsigned part begins with the first line of block `end` or a
/// later one.
struct Cutter {
    end: u64,
    wanted: Part,
    at: Part,
    /// The blocks of the lines that were kept.
    blocks: Ranges,
}

impl Editor for Cutter {
    fn edit(&mut self, bytes: &[u8], line: Option<Line<'_>>, out: &mut Vec<u8>) -> Result<()> {
        let blocks = line.as_ref().and_then(Line::blocks);
        if blocks.is_some_and(|(_, last)| last >= self.end) {
            self.at = Part::Unsigned;
        }
        if self.at == self.wanted {
            rewrite::keep(bytes, out);
            if let Some((first, last)) = blocks {
                self.blocks.add(first, last);
            }
        }
        Ok(())
    }

    fn unreadable(&mut self, _: &Chunk, _: &mut Vec<u8>) -> Result<Unreadable> {
        Ok(if self.at == self.wanted { Unreadable::Copy } else { Unreadable::Drop })
    }

    fn finish(&mut self, _: &mut Vec<u8>) -> bool {
        !self.blocks.is_empty()
    }
}
