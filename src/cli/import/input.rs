//! The files and pipes that `import` reads, and the check that comes before anything is stored.

use std::{
    cell::RefCell,
    fs::File,
    io::{self, Read, Seek, Write},
    os::fd::AsFd,
    path::Path,
};

use serde::de::IgnoredAny;
use tempfile::SpooledTempFile;

use crate::{
    clock,
    entry::Micros,
    error::{Error, FileContext, Result},
    listen::file::read_records,
    normalize::MAX_RECORD_BYTES,
    syslog::Framing,
    text::visible,
};

/// What the check has read from a pipe stays in memory up to this size, and then moves to a
/// temporary file without a name.
const MAX_COPY_IN_MEMORY_BYTES: usize = 16 << 20;
/// A pipe that gives one JSON object a line may never end, so only so many are checked.
const MAX_CHECKED_LINES: u64 = 1000;
/// So much of a pipe is compared with its first record.
const HEAD_BYTES: usize = 256;

/// One argument of `import`.
pub struct Input<'a> {
    pub path: &'a Path,
    /// `None` for a pipe.
    pub size: Option<u64>,
    /// For an input that cannot be opened again: what the check has read of it, and its rest.
    checked_pipe: Option<(SpooledTempFile, File)>,
}

/// Reads a file, and keeps a copy of what it has read.
struct Copying<'a> {
    file: &'a File,
    copy: &'a mut SpooledTempFile,
    /// The first bytes, at least `HEAD_BYTES` of them once so many have been read.
    head: &'a RefCell<Vec<u8>>,
}

impl Read for Copying<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(out)?;
        let mut head = self.head.borrow_mut();
        if head.len() < HEAD_BYTES {
            head.extend_from_slice(&out[..count]);
        }
        self.copy.write_all(&out[..count]).map_err(|cause| {
            let cure = "name a file instead, or set TMPDIR to a folder with room";
            io::Error::other(format!("its temporary copy cannot be written ({cause}); {cure}"))
        })?;
        Ok(count)
    }
}

impl<'a> Input<'a> {
    /// Checks that the input can be read. A pipe is not opened, since that would end it for its
    /// writer.
    pub fn find(path: &'a Path) -> Result<Self> {
        let found = if path == "-" { open(path)?.metadata() } else { path.metadata() };
        let found = found.cannot("read", path)?;
        if found.is_dir() {
            return Err(Error::usage(format!(
                "{} is a folder; name the files in it, oldest first",
                path.display()
            )));
        }
        if found.is_file() {
            // This finds a file that may not be read.
            open(path)?;
        }
        Ok(Self { path, size: found.is_file().then_some(found.len()), checked_pipe: None })
    }

    /// Returns the name for messages.
    pub fn name(&self) -> String {
        if self.path == "-" {
            "standard input".into()
        } else {
            visible(&self.path.display().to_string()).into_owned()
        }
    }

    /// Whether it can be opened before its turn. One writer may feed several named pipes in order.
    pub fn is_ready(&self) -> bool {
        self.size.is_some() || self.path == "-"
    }

    /// Reads the input without storing anything: JSON to its end, and anything else up to its first
    /// record.
    pub fn check(&mut self, framing: Framing) -> Result<()> {
        let file = open(self.path)?;
        if self.size.is_some() && self.path != "-" {
            return check(file, &self.name(), framing, |_| false);
        }
        let is_pipe = self.size.is_none();
        let head = RefCell::new(Vec::new());
        let mut copy = SpooledTempFile::new(MAX_COPY_IN_MEMORY_BYTES);
        let reader = Copying { file: &file, copy: &mut copy, head: &head };
        // The first item of a list or of an export does not begin where the input does.
        let is_first_line = |record: &[u8]| {
            let head = head.borrow();
            let line = head.split(|byte| *byte == b'\n').next().unwrap_or_default();
            record.starts_with(line.trim_ascii_end()) && !record.contains(&b'\n')
        };
        check(reader, &self.name(), framing, |first| is_pipe && is_first_line(first))?;
        copy.rewind().cannot("read", self.path)?;
        self.checked_pipe = Some((copy, file));
        Ok(())
    }

    /// Returns all of the input, and when it last changed.
    pub fn open(&mut self) -> Result<(Box<dyn Read>, Micros)> {
        let (start, file) = match self.checked_pipe.take() {
            Some(pipe) => pipe,
            None => (SpooledTempFile::new(0), open(self.path)?),
        };
        let last_change = last_change(&file);
        Ok((Box::new(start.chain(file)), last_change))
    }
}

/// `may_be_endless` is shown the first record.
fn check(
    input: impl Read,
    name: &str,
    framing: Framing,
    may_be_endless: impl Fn(&[u8]) -> bool,
) -> Result<()> {
    let mut count = 0;
    let mut max_count = u64::MAX;
    let mut is_list = false;
    let read = read_records(input, name, framing, MAX_RECORD_BYTES, |frame| {
        if count == 0 && !frame.bytes.trim_ascii_start().starts_with(b"{") {
            is_list = serde_json::from_slice::<Vec<IgnoredAny>>(frame.bytes).is_ok()
                || (frame.truncated && frame.bytes.starts_with(b"[\""));
            // A log may have a list in each line.
            max_count = if is_list { 2 } else { 1 };
        } else if count == 0 && may_be_endless(frame.bytes) {
            max_count = MAX_CHECKED_LINES;
        }
        count += 1;
        if count < max_count { Ok(()) } else { Err(Error::io("enough has been checked")) }
    });
    if is_list && count == 1 {
        return Err(Error::io(format!(
            "{name} is one JSON list of other things than objects; pass it through `jq -r '.[]'` \
             first"
        )));
    }
    if count < max_count { read } else { Ok(()) }
}

fn open(path: &Path) -> Result<File> {
    let opened = if path == "-" {
        io::stdin().as_fd().try_clone_to_owned().map(File::from)
    } else {
        File::open(path)
    };
    opened.cannot("read", path)
}

/// Returns when the file last changed. That is now for a pipe, and for a file whose time was reset,
/// as archives and build tools do.
fn last_change(file: &File) -> Micros {
    let changed = file
        .metadata()
        .ok()
        .filter(std::fs::Metadata::is_file)
        .and_then(|found| found.modified().ok());
    let changed = changed.and_then(|time| jiff::Timestamp::try_from(time).ok()).map(Micros::from);
    changed.filter(|time| time.civil().year() > 2000).unwrap_or_else(clock::now)
}
