//! Syslog as senders write it: framing, RELP, and the headers of RFC 5424 and of RFC 3164's
//! dialects. The lines of a stack trace, or of an event of auditd, are joined into one record here.
//!
//! Reading never fails. A part that cannot be read costs only itself, and what follows it stays
//! text.

pub mod auditd;
mod bsd;
mod charset;
mod container;
mod devices;
mod frame;
#[cfg(test)]
mod grammar_tests;
mod header;
pub mod join;
pub mod json_stream;
mod message;
mod names;
pub mod pairs;
mod payload;
mod relay;
pub mod relp;
mod rfc5424;
mod scan;
mod sudo_log;
mod tag;
#[cfg(test)]
mod tests;
mod timeline;
pub mod timestamp;
mod zones;

pub use charset::Decoded;
pub use frame::{Frame, Framer, Framing};
pub use join::{Joined, Joiner};
pub use message::{Dialect, Message, Param};
pub use scan::has_backslash;
pub use timeline::Timeline;
use timestamp::TimeParser;

use crate::entry::Micros;

const BOM: char = '\u{feff}';

impl<'a> Message<'a> {
    /// Fills an empty message. A date without a year gets the one that puts it nearest to
    /// `reference_time`.
    pub fn read(&mut self, record: &'a str, dialect: &Dialect, reference_time: Micros) {
        let time_parser = TimeParser { zone: &dialect.zone, reference_time };
        let record = without_trailer(record.strip_prefix(BOM).unwrap_or(record));
        let (priority, rest) = priority(without_count(record)).unwrap_or((None, record));
        self.priority = priority;
        self.read_header(relay::without_escaped_line_end(rest), &time_parser, dialect.local);
        if !self.has_header() {
            self.text = relay::without_escaped_line_end(record);
        } else if dialect.relayed {
            self.read_inner_header(time_parser);
        }
    }

    /// Reads what follows the PRI.
    #[inline]
    fn read_header(&mut self, text: &'a str, time_parser: &TimeParser, local: bool) {
        if !rfc5424::read(self, text, time_parser) && !container::read(self, text) {
            bsd::read(self, text, time_parser, local);
        }
        self.text = self.text.strip_prefix(BOM).unwrap_or(self.text);
    }

    /// Looks for one further header only, since what follows the sender's is a program's own text.
    fn read_inner_header(&mut self, time_parser: TimeParser) {
        let record = header::without_kiwi_address(relay::inner_record(self.text));
        let (priority, rest) = priority(without_count(record)).unwrap_or((None, record));
        let mut inner = Message { priority: priority.or(self.priority), ..Message::default() };
        let reference_time = self.timestamp.unwrap_or(time_parser.reference_time);
        inner.read_header(rest, &TimeParser { reference_time, ..time_parser }, false);
        if relay::is_header(&inner, self, priority.is_some()) {
            relay::replace_header(self, inner);
        }
    }
}

/// Returns the one line that a record stands for, if a container runtime or sudo has wrapped it.
/// `Message::read` understands that line.
#[inline]
pub fn unwrap(record: &[u8]) -> Option<Vec<u8>> {
    if record.starts_with(b"<") {
        return None;
    }
    container::unwrap(record).or_else(|| sudo_log::unwrap(record))
}

/// Strips a trailing line end or NULs. Many senders end a datagram or a counted frame as they would
/// end a line.
fn without_trailer(record: &str) -> &str {
    let record = record.trim_end_matches('\0');
    record.strip_suffix('\n').map_or(record, |line| line.strip_suffix('\r').unwrap_or(line))
}

/// Strips a leading octet count. Some senders put one in datagrams too, and a saved stream has its
/// counts in it.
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
