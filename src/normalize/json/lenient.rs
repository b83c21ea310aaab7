//! Scans JSON as far as it is readable. Beyond strict JSON it takes bare words such as `NaN`, any
//! character or escape in a string, and a comma before a closing bracket.

use std::borrow::Cow;

use super::text;
use crate::entry::json::{MAX_DEPTH, Scanner, push_string};

/// A position in text that may be JSON. A method gives `None` at the first damage, and the scanner
/// is then of no more use. No value is given out unless it is surely whole.
pub struct LenientScanner<'a> {
    text: &'a str,
    at: usize,
    /// Where the last whole value, comma or bracket ends.
    read_end: usize,
    depth: usize,
}

impl<'a> LenientScanner<'a> {
    /// Starts at the beginning of `text`.
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0, read_end: 0, depth: 0 }
    }

    /// Skips white space, and returns all of the text from there on.
    pub fn ahead(&mut self) -> &'a str {
        let ahead = self.text[self.at..].trim_ascii_start();
        self.at = self.text.len() - ahead.len();
        ahead
    }

    /// Skips white space, and returns the next byte without consuming it.
    pub fn peek(&mut self) -> Option<u8> {
        self.ahead().bytes().next()
    }

    /// Returns the text that follows all that has been read.
    pub fn unread(&self) -> &'a str {
        self.text[self.read_end..].trim_ascii_start()
    }

    /// Whether the scanner stopped because the text nests deeper than a stored body may.
    pub fn is_too_deep(&self) -> bool {
        self.depth > MAX_DEPTH
    }

    /// Passes a string or a bare word, and returns it as written.
    pub fn scalar(&mut self) -> Option<&'a str> {
        let is_string = self.peek()? == b'"';
        let written = if is_string { self.quoted()? } else { self.word()? };
        match self.peek() {
            Some(b',' | b'}' | b']') => {}
            // A number at the end of the text may have lost digits.
            None if is_string => self.read_end = self.at,
            // The quote was probably part of the value.
            _ => return None,
        }
        Some(written)
    }

    /// Calls `member` with each name of an object; it must pass the value.
    pub fn object(
        &mut self,
        mut member: impl FnMut(Cow<'a, str>, &mut Self) -> Option<()>,
    ) -> Option<()> {
        self.sequence(b'{', b'}', |scanner| {
            let name = text::scalar(scanner.quoted()?)?;
            // A name that the text ends behind still counts as given, with its value missing.
            if scanner.peek().is_some() {
                scanner.eat(b':')?;
            }
            member(name, scanner)
        })
    }

    /// Calls `item` at each item of a list; it must pass the item.
    pub fn list(&mut self, item: impl FnMut(&mut Self) -> Option<()>) -> Option<()> {
        self.sequence(b'[', b']', item)
    }

    /// Passes any value, and returns it as written.
    pub fn skip(&mut self) -> Option<&'a str> {
        let ahead = self.ahead();
        let start = self.at;
        match self.peek()? {
            b'{' => self.object(|_, value| value.skip().map(drop))?,
            b'[' => self.list(|item| item.skip().map(drop))?,
            _ => return self.scalar(),
        }
        Some(&ahead[..self.at - start])
    }

    fn sequence(
        &mut self,
        open: u8,
        close: u8,
        mut item: impl FnMut(&mut Self) -> Option<()>,
    ) -> Option<()> {
        self.eat(open)?;
        self.depth += 1;
        if self.is_too_deep() {
            return None;
        }
        loop {
            self.read_end = self.at;
            if self.peek()? == close {
                break;
            }
            item(self)?;
            if self.eat(b',').is_none() {
                break;
            }
        }
        self.eat(close)?;
        self.read_end = self.at;
        self.depth -= 1;
        Some(())
    }

    fn eat(&mut self, wanted: u8) -> Option<()> {
        if self.peek()? != wanted {
            return None;
        }
        self.at += 1;
        Some(())
    }

    fn quoted(&mut self) -> Option<&'a str> {
        let ahead = self.ahead();
        let bytes = ahead.strip_prefix('"')?.as_bytes();
        let mut length = 0;
        loop {
            length += memchr::memchr2(b'"', b'\\', bytes.get(length..)?)?;
            if bytes[length] == b'"' {
                self.at += length + 2;
                return Some(&ahead[..length + 2]);
            }
            length += 2;
        }
    }

    fn word(&mut self) -> Option<&'a str> {
        let ahead = self.ahead();
        let is_part = |byte: &u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
        let length = ahead.bytes().take_while(is_part).count();
        self.at += length;
        Some(&ahead[..length]).filter(|word| !word.is_empty())
    }
}

/// Whether `written` is exactly one value of strict JSON.
pub fn is_strict(written: &str) -> bool {
    Scanner::new(written).skip().is_some_and(|value| value.len() == written.len())
}

/// Returns the value that `written` begins with as strict JSON. A bare word becomes a string, and
/// an object or a list ends at its damage.
pub fn to_strict(written: &str) -> Cow<'_, str> {
    if is_strict(written) {
        return written.into();
    }
    let mut out = Vec::new();
    if written.starts_with(['{', '[']) {
        copy_value(&mut LenientScanner::new(written), &mut out);
    } else {
        copy_scalar(written, &mut out);
    }
    String::from_utf8_lossy(&out).into_owned().into()
}

fn copy_scalar(written: &str, out: &mut Vec<u8>) {
    if is_strict(written) {
        out.extend_from_slice(written.as_bytes());
    } else {
        push_string(out, &text::scalar(written).unwrap_or_default());
    }
}

fn copy_value(scanner: &mut LenientScanner, out: &mut Vec<u8>) -> Option<()> {
    let open = scanner.peek()?;
    let (whole, close) = match open {
        b'{' => {
            out.push(open);
            (scanner.object(|name, value| copy_item(Some(&name), value, out)), b'}')
        }
        b'[' => {
            out.push(open);
            (scanner.list(|item| copy_item(None, item, out)), b']')
        }
        _ => return scanner.scalar().map(|written| copy_scalar(written, out)),
    };
    out.pop_if(|last| *last == b',');
    out.push(close);
    whole
}

/// Copies a member or an item with a comma behind it, or nothing if none of its value is whole.
fn copy_item(name: Option<&str>, value: &mut LenientScanner, out: &mut Vec<u8>) -> Option<()> {
    let start = out.len();
    if let Some(name) = name {
        push_string(out, name);
        out.push(b':');
    }
    let value_start = out.len();
    let whole = copy_value(value, out);
    if out.len() == value_start {
        out.truncate(start);
    } else {
        out.push(b',');
    }
    whole
}
