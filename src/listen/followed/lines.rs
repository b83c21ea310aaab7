//! Cuts a file's text into lines, and says where each lies. How the text is split into reads never
//! changes the result.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::{listen::file::is_binary, syslog::Frame};

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
/// A line that fits may also have a byte-order mark and a CR, and one more byte shows that it does
/// not fit.
const SPARE_BYTES: usize = 8;

/// Where a line lies in its file's text.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    /// Where the line before it ends. Only blank lines and NULs lie between there and `start`.
    pub previous_end: u64,
    pub start: u64,
    /// The offset behind its line end.
    pub end: u64,
}

/// Returns UTF-8, which stands for any encoding that has ASCII's line feed, or one of UTF-16.
pub fn encoding_of(head: &[u8]) -> &'static Encoding {
    match head {
        [0xff, 0xfe, ..] | [1..=127, 0, 1..=127, 0, ..] => UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=127, 0, 1..=127, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

/// Says why a text that begins with `head` cannot be cut into lines, and the cure.
pub fn why_not_lines(head: &[u8]) -> Option<&'static str> {
    if matches!(head, [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..]) {
        return Some("it is UTF-32. Have it written as UTF-8");
    }
    if encoding_of(head) == UTF_8 && is_binary(&head[..head.len().min(1024)]) {
        return Some("it is not text. Choose paths that leave it out");
    }
    if !head.contains(&b'\n') && memchr::memchr_iter(b'\r', head).nth(1).is_some() {
        return Some("its lines end in CR alone. Have it written with line feeds");
    }
    None
}

/// Splits one file's text. Between reads it holds only the unfinished line, up to the size limit.
pub struct Splitter {
    encoding: &'static Encoding,
    max_bytes: usize,
    /// The unfinished line. Its `end` is the offset of the next byte.
    span: Span,
    held: Vec<u8>,
    /// In UTF-16, the first byte of a code unit.
    first_half: Option<u8>,
}

impl Splitter {
    /// Creates a splitter for the text from `offset` on, where a line must begin.
    pub fn new(encoding: &'static Encoding, max_bytes: usize, offset: u64) -> Self {
        let span = Span { previous_end: offset, start: offset, end: offset };
        Self { encoding, max_bytes, span, held: Vec::new(), first_half: None }
    }

    /// Returns the offset of the next byte that it expects.
    pub fn offset(&self) -> u64 {
        self.span.end
    }

    /// Returns where the unfinished line begins. All lines before it have been emitted.
    pub fn line_start(&self) -> u64 {
        self.span.start
    }

    /// Takes the next bytes, and emits each line that they finish, unless it is blank.
    pub fn push(&mut self, mut bytes: &[u8], mut emit: impl FnMut(Frame, Span)) {
        if self.encoding != UTF_8 {
            return self.push_utf16(bytes, emit);
        }
        while !bytes.is_empty() {
            if self.held.is_empty() {
                // A writer that keeps its offset when its file is truncated leaves a hole of NULs.
                let hole = bytes.iter().take_while(|byte| **byte == 0).count();
                bytes = &bytes[hole..];
                self.span.end += hole as u64;
                self.span.start = self.span.end;
            }
            let line_end = memchr::memchr(b'\n', bytes);
            let part = &bytes[..line_end.unwrap_or(bytes.len())];
            let room = (self.max_bytes + SPARE_BYTES).saturating_sub(self.held.len());
            self.held.extend_from_slice(&part[..part.len().min(room)]);
            let taken = part.len() + usize::from(line_end.is_some());
            self.span.end += taken as u64;
            bytes = &bytes[taken..];
            if line_end.is_some() {
                self.end_line(false, &mut emit);
            }
        }
    }

    fn push_utf16(&mut self, bytes: &[u8], mut emit: impl FnMut(Frame, Span)) {
        let line_feed = if self.encoding == UTF_16LE { [b'\n', 0] } else { [0, b'\n'] };
        for &byte in bytes {
            self.span.end += 1;
            if self.span.end % 2 == 1 {
                self.first_half = Some(byte);
                continue;
            }
            let unit = self.first_half.take().map_or([0, 0], |first| [first, byte]);
            if unit == line_feed {
                self.end_line(false, &mut emit);
            } else if unit == [0, 0] && self.held.is_empty() {
                self.span.start = self.span.end;
            } else if self.held.len() < 2 * (self.max_bytes + SPARE_BYTES) {
                self.held.extend_from_slice(&unit);
            }
        }
    }

    /// Emits the unfinished line, marked as truncated. Call it when no more text will come.
    pub fn finish(&mut self, mut emit: impl FnMut(Frame, Span)) {
        self.end_line(true, &mut emit);
    }

    fn end_line(&mut self, is_unfinished: bool, emit: &mut impl FnMut(Frame, Span)) {
        if self.encoding != UTF_8 {
            let text = self.encoding.decode_without_bom_handling(&self.held).0;
            self.held = text.into_owned().into_bytes();
        }
        let mut line = self.held.strip_suffix(b"\r").unwrap_or(&self.held);
        if self.span.start == 0 {
            line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line);
        }
        let frame = Frame::cut(line, self.max_bytes);
        if frame.truncated || !line.trim_ascii().is_empty() {
            emit(Frame { truncated: frame.truncated || is_unfinished, ..frame }, self.span);
            self.span.previous_end = self.span.end;
        }
        self.span.start = self.span.end;
        self.held.clear();
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    const MAX_BYTES: usize = 6;

    /// Each line with its truncation mark, and its start.
    fn split(
        encoding: &'static Encoding,
        text: &[u8],
        from: u64,
        step: usize,
    ) -> Vec<((Vec<u8>, bool), u64)> {
        let mut splitter = Splitter::new(encoding, MAX_BYTES, from);
        let mut lines = Vec::new();
        for bytes in text[from as usize..].chunks(step) {
            splitter
                .push(bytes, |it, span| lines.push(((it.bytes.into(), it.truncated), span.start)));
        }
        lines
    }

    proptest! {
        #![proptest_config(seeded(512))]

        #[test]
        fn lines_are_those_of_a_plain_split_in_any_encoding_from_any_line_and_in_any_steps(
            text in "[ab\u{a0a}\r\n\0]{0,60}", step in 1..20_usize, form in 0..3_usize
        ) {
            let expected: Vec<_> = text
                .split_inclusive('\n')
                .filter_map(|line| line.trim_start_matches('\0').strip_suffix('\n'))
                .map(|line| line.strip_suffix('\r').unwrap_or(line))
                .map(|line| Frame::cut(line.as_bytes(), MAX_BYTES))
                .filter(|line| line.truncated || !line.bytes.trim_ascii().is_empty())
                .map(|line| (line.bytes.to_vec(), line.truncated))
                .collect();
            let (encoding, bytes): (_, Vec<_>) = match form {
                0 => (UTF_8, text.into_bytes()),
                1 => (UTF_16LE, text.encode_utf16().flat_map(u16::to_le_bytes).collect()),
                _ => (UTF_16BE, text.encode_utf16().flat_map(u16::to_be_bytes).collect()),
            };
            let lines = split(encoding, &bytes, 0, step);
            prop_assert_eq!(Vec::from_iter(lines.iter().map(|it| it.0.clone())), expected);
            for (at, (_, start)) in lines.iter().enumerate() {
                prop_assert_eq!(&split(encoding, &bytes, *start, 64), &lines[at..]);
            }
        }
    }
}
