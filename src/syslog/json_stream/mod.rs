//! Cuts a stream of JSON values into records, whatever white space lies in and between them.
//!
//! An object is one record. A list of objects, and the entries of an export, are *unpacked*: each
//! item is a record, and only one is in memory at a time. The first value decides what else may
//! follow; see `Layout`.

mod scanner;
#[cfg(test)]
mod tests;

use std::io::Read;

use scanner::{Fault, MAX_DEPTH, Scanner};

use super::Frame;
use crate::error::{Error, Result};

/// How far the first item of a list may lie behind its bracket.
const MAX_LOOKAHEAD_BYTES: usize = 4096;
/// RFC 7464 and `jq --seq` put this before each value.
const RECORD_SEPARATOR: u8 = 0x1e;
/// Members that show an object to be what `export --format json` writes.
const EXPORT_MEMBERS: [&[u8]; 3] =
    [b"\"exportedAt\"", b"\"chainMetadata\"", b"\"exportedEntries\""];
/// A member that every exported entry has.
const ENTRY_MEMBER: &[u8] = b"\"entryHash\"";

/// What kind of stream this is.
#[derive(Clone, Copy, PartialEq)]
enum Layout {
    /// The first value is still being read.
    Unknown,
    /// It began with a record of one line, as an application's log does. A line that is not JSON is
    /// a record too.
    Lines,
    /// It began with a list, or with a value of several lines. Anything but JSON is an error, since
    /// its lines mean nothing by themselves.
    Document,
}

struct Splitter<Input, Take> {
    scanner: Scanner<Input>,
    take: Take,
    max_bytes: usize,
    layout: Layout,
    /// Where the current top-level value began.
    first_line: u64,
    /// The current top-level value is no record itself, and so cannot become a line of text either.
    is_unpacking: bool,
}

/// Whether a text that begins like this is for `read`. Many logs begin with `[` and a time.
pub fn begins(start: &[u8]) -> bool {
    match start.trim_ascii_start() {
        [b'{' | RECORD_SEPARATOR, ..] => true,
        [b'[', rest @ ..] => {
            matches!(rest, [b'\r' | b'\n', ..])
                || matches!(rest.trim_ascii_start(), [b'{' | b'[' | b']', ..])
        }
        _ => false,
    }
}

fn ends_record(byte: u8) -> bool {
    matches!(byte, b'\n' | b'\r' | 0 | RECORD_SEPARATOR)
}

fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t')
}

/// Calls `take` with each record in order. `name` is for errors; one from `take` ends the reading.
pub fn read(
    input: impl Read,
    name: &str,
    max_bytes: usize,
    take: impl FnMut(Frame) -> Result<()>,
) -> Result<()> {
    let mut splitter = Splitter {
        scanner: Scanner::new(input),
        take,
        max_bytes,
        layout: Layout::Unknown,
        first_line: 1,
        is_unpacking: false,
    };
    splitter.run().map_err(|fault| match fault {
        Fault::Expected(what) => Error::io(format!(
            "cannot read {name} as JSON: expected {what} in line {}; mend it, or export it again",
            splitter.scanner.line
        )),
        Fault::TooLarge => Error::io(format!(
            "cannot read {name}: the JSON object in line {} is over the limit of {max_bytes} bytes \
             for one record; pick the records out of it, as with `jq '.Records[]'`",
            splitter.first_line
        )),
        Fault::Read(cause) => Error::io(format!("cannot read {name}: {cause}")),
        Fault::NotTaken(error) => error,
    })
}

impl<Input: Read, Take: FnMut(Frame) -> Result<()>> Splitter<Input, Take> {
    fn run(&mut self) -> Result<(), Fault> {
        loop {
            self.scanner.held.clear();
            self.hold_from_here();
            match self.scanner.pass_while(is_blank)? {
                None => return Ok(()),
                Some(byte) if ends_record(byte) => self.scanner.advance(),
                Some(_) => match self.top_value() {
                    Err(Fault::Expected(_)) if self.may_be_line()? => self.line()?,
                    other => other?,
                },
            }
        }
    }

    /// Makes room for a record, its CR, and one byte that shows it to be too long. Returns where in
    /// `held` it begins.
    fn hold_from_here(&mut self) -> usize {
        let start = self.scanner.held.len();
        self.scanner.held_limit = start + self.max_bytes + 2;
        start
    }

    fn is_over_limit(&self) -> bool {
        self.scanner.held.len() > self.max_bytes
    }

    fn emit(&mut self, range: std::ops::Range<usize>) -> Result<(), Fault> {
        (self.take)(Frame::cut(&self.scanner.held[range], self.max_bytes)).map_err(Fault::NotTaken)
    }

    fn top_value(&mut self) -> Result<(), Fault> {
        self.first_line = self.scanner.line;
        self.is_unpacking = false;
        let is_object = self.scanner.peek(0)? == Some(b'{');
        let mut has_list = false;
        if is_object {
            has_list = self.object()?;
        } else if self.is_at_list_of_objects()? {
            // No line of text begins like this.
            self.is_unpacking = self.layout != Layout::Lines && self.scanner.peek(2)? == Some(b'"');
            self.unpack_list(0)?;
        } else {
            return Err(Fault::Expected("an object or a list of objects"));
        }
        let end = self.scanner.held.len();
        let spans_lines = self.scanner.line > self.first_line;
        let is_record = is_object && !self.is_unpacking;
        // Cutting this would lose whole records, and not only the end of one.
        let may_wrap_records = spans_lines || (has_list && self.layout != Layout::Lines);
        if is_record && may_wrap_records && self.is_over_limit() {
            return Err(Fault::TooLarge);
        }
        self.pass_separator()?;
        if self.layout == Layout::Unknown {
            self.layout = if is_record && !spans_lines { Layout::Lines } else { Layout::Document };
        }
        if is_record { self.emit(0..end) } else { Ok(()) }
    }

    /// Checks that the line ends behind a value, or goes on with another.
    fn pass_separator(&mut self) -> Result<(), Fault> {
        if self.scanner.pass_while(is_blank)? == Some(b',') {
            self.scanner.advance();
        }
        let is_separate = match self.scanner.pass_while(is_blank)? {
            None => true,
            Some(b'{') => matches!(self.scanner.peek(1)?, Some(b'"' | b'}' | b' ' | b'\r' | b'\n')),
            Some(b'[') => self.is_at_list_of_objects()?,
            Some(byte) => ends_record(byte),
        };
        if is_separate {
            Ok(())
        } else {
            Err(Fault::Expected("another object or the end of the line"))
        }
    }

    /// Whether a list comes next that is empty, or whose first item, within any further lists, is
    /// an object.
    fn is_at_list_of_objects(&mut self) -> Result<bool, Fault> {
        if self.scanner.peek(0)? != Some(b'[') {
            return Ok(false);
        }
        for distance in 1..MAX_LOOKAHEAD_BYTES {
            match self.scanner.peek(distance)? {
                Some(byte) if byte == b'[' || byte.is_ascii_whitespace() => {}
                other => return Ok(matches!(other, Some(b'{' | b']'))),
            }
        }
        Ok(false)
    }

    /// Passes a top-level object, and unpacks the entries that it has. Returns whether any member
    /// is a list of objects.
    fn object(&mut self) -> Result<bool, Fault> {
        let mut is_export = false;
        let mut has_list = false;
        let mut is_first = true;
        let mut has_more = self.scanner.open(b'}')?;
        while has_more {
            let name = self.scanner.name()?;
            let name = &self.scanner.held[name];
            is_export |= EXPORT_MEMBERS.contains(&name);
            let is_entries =
                name == b"\"entries\"" && (is_export || (is_first && self.layout != Layout::Lines));
            self.scanner.next_token()?;
            if !self.is_at_list_of_objects()? {
                self.scanner.value(1)?;
            } else if is_entries {
                self.is_unpacking = true;
                self.unpack_list(1)?;
            } else {
                has_list = true;
                self.list_that_may_have_entries()?;
            }
            is_first = false;
            has_more = self.scanner.has_next(b'}')?;
        }
        Ok(has_list)
    }

    /// Passes a member's list, and unpacks it if its first item is an exported entry.
    fn list_that_may_have_entries(&mut self) -> Result<(), Fault> {
        if !self.scanner.open(b']')? {
            return Ok(());
        }
        let limit = self.scanner.held_limit;
        let start = self.hold_from_here();
        let is_object = self.scanner.peek(0)? == Some(b'{');
        self.scanner.value(2)?;
        let item = start..self.scanner.held.len();
        let has_entries = is_object
            && memchr::memmem::find(&self.scanner.held[item.clone()], ENTRY_MEMBER).is_some();
        if has_entries {
            self.is_unpacking = true;
            self.emit(item)?;
        }
        self.scanner.held.truncate(limit);
        self.scanner.held_limit = limit;
        while self.scanner.has_next(b']')? {
            if has_entries { self.unpack_item(2)? } else { self.scanner.value(2)? }
        }
        Ok(())
    }

    fn unpack_list(&mut self, depth: usize) -> Result<(), Fault> {
        let mut has_more = self.scanner.open(b']')?;
        while has_more {
            self.unpack_item(depth + 1)?;
            has_more = self.scanner.has_next(b']')?;
        }
        Ok(())
    }

    fn unpack_item(&mut self, depth: usize) -> Result<(), Fault> {
        if self.scanner.next_token()? == Some(b'[') && depth < MAX_DEPTH {
            return self.unpack_list(depth);
        }
        if self.is_unpacking {
            self.scanner.held.clear();
        }
        let start = self.hold_from_here();
        self.scanner.value(depth)?;
        self.is_unpacking = true;
        self.emit(start..self.scanner.held.len())
    }

    /// Whether the first line of the current value, which is not JSON, is a record by itself.
    fn may_be_line(&mut self) -> Result<bool, Fault> {
        if self.layout == Layout::Document || self.is_unpacking {
            return Ok(false);
        }
        let spans_lines = self.scanner.line > self.first_line;
        if spans_lines && self.is_over_limit() {
            return Ok(false);
        }
        if self.layout == Layout::Lines {
            return Ok(true);
        }
        // A first line that was cut short must be told from the start of a broken document.
        if self.scanner.held.trim_ascii().is_empty() {
            return Ok(!matches!(self.scanner.peek(1)?, Some(b'\r' | b'\n')));
        }
        let next = self.scanner.peek(0)?;
        let held = &self.scanner.held;
        let Some(end) = memchr::memchr(b'\n', held) else { return Ok(true) };
        let goes_on =
            held.get(end + 1).copied().or(next).is_some_and(|it| b" \t\"}]".contains(&it));
        Ok(held[..end].trim_ascii().len() > 1 && !goes_on)
    }

    /// Emits the first line of the current value, and goes on behind it.
    fn line(&mut self) -> Result<(), Fault> {
        self.layout = Layout::Lines;
        if let Some(end) = memchr::memchr(b'\n', &self.scanner.held) {
            self.scanner.rewind_to(end);
        }
        self.scanner.pass_while(|byte| byte != b'\n')?;
        let held = &self.scanner.held;
        self.emit(0..held.strip_suffix(b"\r").unwrap_or(held).len())
    }
}
