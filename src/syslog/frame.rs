//! Cuts a stream into records (RFC 6587). How the stream is split into reads never changes the
//! result.

use serde::Deserialize;

/// A longer run of digits is text.
const MAX_COUNT_DIGITS: usize = 10;

/// How the records of a stream are delimited.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Framing {
    /// Each record is counted if it starts with digits, a space and `<`. Otherwise it ends at LF,
    /// CRLF or NUL.
    #[default]
    Auto,
    /// Digits and a space are a count whatever follows. A record without one ends as in `Auto`.
    #[serde(alias = "octet-counting", alias = "octet")]
    OctetCounted,
    #[serde(alias = "line", alias = "newline")]
    Lf,
    Nul,
}

/// The bytes of one record, without their delimiter or length prefix.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Frame<'a> {
    pub bytes: &'a [u8],
    /// The record was longer than this.
    pub truncated: bool,
}

impl<'a> Frame<'a> {
    /// Makes a frame of at most `max_bytes`, marked as truncated if the record is longer.
    pub fn cut(bytes: &'a [u8], max_bytes: usize) -> Self {
        Self { bytes: &bytes[..bytes.len().min(max_bytes)], truncated: bytes.len() > max_bytes }
    }
}

#[derive(Clone, Copy)]
enum State {
    Between,
    /// `buffer` is digits, and perhaps a space, that may yet be a count.
    Undecided,
    Line,
    Counted {
        remaining: u64,
    },
    /// The record has been given out, cut; its rest is passed over.
    SkipLine,
    SkipCounted {
        remaining: u64,
    },
}

/// Splits one stream into frames. Between reads it buffers only the unfinished record, up to the
/// size limit.
pub struct Framer {
    framing: Framing,
    max_bytes: usize,
    state: State,
    buffer: Vec<u8>,
}

impl Framer {
    /// Creates a framer that truncates records to `max_bytes`.
    pub fn new(framing: Framing, max_bytes: usize) -> Self {
        Self { framing, max_bytes, state: State::Between, buffer: Vec::new() }
    }

    /// Consumes `input` up to the end of one record, which goes to `emit`, or until it is empty.
    #[inline]
    pub fn advance(&mut self, input: &mut &[u8], emit: impl FnOnce(Frame)) {
        while let Some(&next) = input.first() {
            match self.state {
                State::Between if matches!(next, b'\n' | b'\r' | 0) => *input = &input[1..],
                State::Between => {
                    let counts = matches!(self.framing, Framing::Auto | Framing::OctetCounted);
                    self.state = if counts && next.is_ascii_digit() {
                        State::Undecided
                    } else {
                        State::Line
                    };
                }
                State::Undecided => self.detect_count(next, input),
                State::Line => return self.line(input, emit),
                State::Counted { remaining } => return self.counted(remaining, input, emit),
                State::SkipLine => {
                    let end = self.line_end(input);
                    *input = &input[end.unwrap_or(input.len())..];
                    self.state = if end.is_some() { State::Between } else { State::SkipLine };
                }
                State::SkipCounted { remaining } => {
                    let remaining = remaining - take(input, remaining).len() as u64;
                    self.state = if remaining == 0 {
                        State::Between
                    } else {
                        State::SkipCounted { remaining }
                    };
                }
            }
        }
    }

    /// Consumes the line ends that follow a finished record.
    pub fn skip_separators(&self, input: &mut &[u8]) {
        while let (State::Between, [b'\n' | b'\r' | 0, rest @ ..]) = (self.state, *input) {
            *input = rest;
        }
    }

    /// Returns how many bytes of an unfinished record are held.
    pub fn buffered(&self) -> usize {
        self.buffer.len()
    }

    /// Emits what is buffered at the end of the stream. A last line counts as complete only if the
    /// sender closed the connection cleanly.
    pub fn finish(&mut self, closed_cleanly: bool, emit: impl FnOnce(Frame)) {
        let whole = closed_cleanly && matches!(self.state, State::Line | State::Undecided);
        let buffer = std::mem::take(&mut self.buffer);
        let frame = Frame::cut(if whole { without_cr(&buffer) } else { &buffer }, self.max_bytes);
        if !buffer.is_empty() {
            emit(Frame { truncated: frame.truncated || !whole, ..frame });
        }
        self.state = State::Between;
    }

    fn detect_count(&mut self, next: u8, input: &mut &[u8]) {
        match self.buffer.strip_suffix(b" ") {
            None if next == b' '
                || (next.is_ascii_digit() && self.buffer.len() < MAX_COUNT_DIGITS) =>
            {
                self.buffer.extend_from_slice(take(input, 1));
            }
            Some(digits) if next == b'<' || self.framing == Framing::OctetCounted => {
                let remaining =
                    digits.iter().fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0'));
                self.buffer.clear();
                self.state =
                    if remaining == 0 { State::Between } else { State::Counted { remaining } };
            }
            _ => self.state = State::Line,
        }
    }

    #[inline]
    fn line_end(&self, input: &[u8]) -> Option<usize> {
        match self.framing {
            Framing::Lf => memchr::memchr(b'\n', input),
            Framing::Nul => memchr::memchr(0, input),
            Framing::Auto | Framing::OctetCounted => memchr::memchr2(b'\n', 0, input),
        }
    }

    #[inline]
    fn line(&mut self, input: &mut &[u8], emit: impl FnOnce(Frame)) {
        let end = self.line_end(input);
        // One byte more than the limit may be the CR of a line that fits; two more cannot.
        let room = (self.max_bytes + 2).saturating_sub(self.buffer.len());
        let part = take(input, end.unwrap_or(input.len()).min(room) as u64);
        if part.len() == room {
            self.state = State::SkipLine;
        } else if end.is_some() {
            self.state = State::Between;
        } else {
            append(&mut self.buffer, part, self.max_bytes);
            return;
        }
        let max_bytes = self.max_bytes;
        self.emit_record(part, |line| emit(Frame::cut(without_cr(line), max_bytes)));
    }

    fn counted(&mut self, remaining: u64, input: &mut &[u8], emit: impl FnOnce(Frame)) {
        let room = self.max_bytes - self.buffer.len();
        let part = take(input, remaining.min(room as u64));
        let remaining = remaining - part.len() as u64;
        if remaining > 0 && part.len() < room {
            self.state = State::Counted { remaining };
            append(&mut self.buffer, part, self.max_bytes);
            return;
        }
        self.state = if remaining == 0 { State::Between } else { State::SkipCounted { remaining } };
        self.emit_record(part, |bytes| emit(Frame { bytes, truncated: remaining > 0 }));
    }

    /// Hands over the record that ends in `part`, uncopied if it came in one read.
    #[inline]
    fn emit_record(&mut self, part: &[u8], emit: impl FnOnce(&[u8])) {
        if self.buffer.is_empty() {
            emit(part);
            return;
        }
        let mut whole = std::mem::take(&mut self.buffer);
        whole.extend_from_slice(part);
        emit(&whole);
    }
}

/// Splits off the first `count` bytes, or all if there are fewer.
pub(super) fn take<'a>(input: &mut &'a [u8], count: u64) -> &'a [u8] {
    let (taken, rest) = input.split_at(count.min(input.len() as u64) as usize);
    *input = rest;
    taken
}

/// Appends to an unfinished record. Its memory grows by powers of two, but not beyond `max_bytes`.
#[inline]
pub(super) fn append(buffer: &mut Vec<u8>, part: &[u8], max_bytes: usize) {
    let needed = buffer.len() + part.len();
    if needed > buffer.capacity() {
        buffer.reserve_exact(needed.next_power_of_two().min(max_bytes).max(needed) - buffer.len());
    }
    buffer.extend_from_slice(part);
}

fn without_cr(line: &[u8]) -> &[u8] {
    line.strip_suffix(b"\r").unwrap_or(line)
}
