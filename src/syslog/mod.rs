//! Syslog as senders write it: framing, RELP, and the headers of RFC 5424 and of RFC 3164's
//! dialects.
//!
//! Reading never fails. A part that cannot be read costs only itself, and what follows it stays
//! text.

mod bsd;
mod charset;
mod devices;
mod frame;
mod names;
pub mod pairs;
pub mod relp;
mod rfc5424;
pub mod stamp;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

pub use charset::Decoded;
use encoding_rs::Encoding;
pub use frame::{Frame, Framer, Framing};
use jiff::tz::TimeZone;
use stamp::Calendar;

use crate::entry::Micros;

const BOM: char = '\u{feff}';
/// user.notice, which RFC 3164 gives a record without a PRI.
const DEFAULT_PRIORITY: u8 = 13;

/// What a record does not say about itself, so that its listener has to.
#[derive(Clone)]
pub struct Dialect {
    /// For times without an offset.
    pub zone: TimeZone,
    /// For records that are not UTF-8.
    pub encoding: Option<&'static Encoding>,
    /// Senders on a Unix socket leave out the host name.
    pub local: bool,
}

impl Default for Dialect {
    fn default() -> Self {
        Self { zone: TimeZone::UTC, encoding: None, local: false }
    }
}

/// One parameter of structured data. An element without parameters is one `Param` with an empty
/// name.
#[derive(Debug, PartialEq)]
pub struct Param<'a> {
    pub element: &'a str,
    pub name: &'a str,
    /// As written between the quotes.
    pub escaped: &'a str,
}

impl<'a> Param<'a> {
    pub fn value(&self) -> Cow<'a, str> {
        rfc5424::unescape(self.escaped)
    }
}

/// A view of one record. Every part is a slice of it.
#[derive(Debug, Default, PartialEq)]
pub struct Message<'a> {
    pub priority: Option<u8>,
    pub timestamp: Option<Micros>,
    pub hostname: Option<&'a str>,
    pub app_name: Option<&'a str>,
    /// `app_name` is no more than a word before a colon, with which the text itself may have begun.
    pub tag_may_be_text: bool,
    pub proc_id: Option<&'a str>,
    pub msg_id: Option<&'a str>,
    pub params: Vec<Param<'a>>,
    /// MSG.
    pub text: &'a str,
}

impl<'a> Message<'a> {
    /// Fills an empty message. A date without a year gets the one that puts it nearest to `near`.
    pub fn read(&mut self, record: &'a str, dialect: &Dialect, near: Micros) {
        let calendar = Calendar { zone: &dialect.zone, near };
        let record = without_trailer(record.strip_prefix(BOM).unwrap_or(record));
        let (priority, rest) = priority(without_count(record)).unwrap_or((None, record));
        self.priority = priority;
        if !rfc5424::read(self, rest, &calendar) {
            bsd::read(self, rest, &calendar, dialect.local);
        }
        if !self.has_header() {
            self.text = record;
        }
        self.text = self.text.strip_prefix(BOM).unwrap_or(self.text);
    }

    pub fn has_header(&self) -> bool {
        self.priority.is_some()
            || self.timestamp.is_some()
            || self.hostname.is_some()
            || self.app_name.is_some()
    }

    pub fn facility(&self) -> u8 {
        self.priority.unwrap_or(DEFAULT_PRIORITY) >> 3
    }

    pub fn level(&self) -> u8 {
        self.priority.unwrap_or(DEFAULT_PRIORITY) & 7
    }
}

/// Many senders end a datagram or a counted frame as they would end a line.
fn without_trailer(record: &str) -> &str {
    let record = record.trim_end_matches('\0');
    record.strip_suffix('\n').map_or(record, |line| line.strip_suffix('\r').unwrap_or(line))
}

/// Some senders count their datagrams too, and a saved stream has its counts in it.
fn without_count(record: &str) -> &str {
    let digits = record.bytes().take(7).take_while(u8::is_ascii_digit).count();
    let (count, rest) = record.split_at(digits);
    // The count may include a line end.
    let fits = |rest: &&str| {
        count.parse().is_ok_and(|count| (rest.len()..=rest.len() + 2).contains(&count))
    };
    rest.strip_prefix(' ').filter(fits).unwrap_or(record)
}

/// The PRI, unless it is empty or out of range, and what follows it.
fn priority(record: &str) -> Option<(Option<u8>, &str)> {
    let rest = record.trim_ascii_start().strip_prefix('<')?;
    let (digits, rest) = rest.split_at(rest.bytes().take(4).take_while(u8::is_ascii_digit).count());
    let priority = digits.parse().ok().filter(|priority| *priority < 192);
    Some((priority, rest.strip_prefix('>')?))
}

/// Values are short and rarely have one, so a loop with no early exit, which compiles to vector
/// code, is quickest.
#[inline]
pub fn has_backslash(text: &str) -> bool {
    text.bytes().fold(false, |found, byte| found | (byte == b'\\'))
}

/// The text before the first space, and the text after it.
#[inline]
fn word(text: &str) -> (&str, &str) {
    match text.bytes().position(|byte| byte == b' ') {
        Some(at) => (&text[..at], &text[at + 1..]),
        None => (text, ""),
    }
}
