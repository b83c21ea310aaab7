//! The parts of a parsed record.

use std::borrow::Cow;

use encoding_rs::Encoding;
use jiff::tz::TimeZone;

use super::scan;
use crate::entry::Micros;

/// user.notice, which RFC 3164 gives a record without a PRI.
const DEFAULT_PRIORITY: u8 = 13;

/// What a listener assumes where a record does not say, such as the time zone.
#[derive(Clone)]
pub struct Dialect {
    /// For times without an offset.
    pub zone: TimeZone,
    /// For records that are not UTF-8.
    pub encoding: Option<&'static Encoding>,
    /// The senders are on this machine, and so may leave out the host name.
    pub local: bool,
    /// A second header inside the message is the sender's, and the first a relay's.
    pub relayed: bool,
}

impl Default for Dialect {
    fn default() -> Self {
        Self { zone: TimeZone::UTC, encoding: None, local: false, relayed: false }
    }
}

/// One parameter of structured data. An element without parameters is one `Param` with an empty
/// name.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Param<'a> {
    pub element: &'a str,
    pub name: &'a str,
    /// As written between the quotes.
    pub escaped: &'a str,
}

impl<'a> Param<'a> {
    /// Returns the value with its escapes resolved.
    pub fn value(&self) -> Cow<'a, str> {
        scan::unescape(self.escaped)
    }

    /// Whether both stand in the very same element. This does not read the element's name.
    #[inline]
    pub fn shares_element(&self, other: &Self) -> bool {
        std::ptr::eq(self.element, other.element)
    }
}

/// The header that a relay put before the sender's.
#[derive(Debug, PartialEq)]
pub struct Relay<'a> {
    pub timestamp: Option<Micros>,
    pub hostname: Option<&'a str>,
    pub app_name: Option<&'a str>,
}

/// A view of one record. Its parameters and its text are slices of it.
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
    /// The header's name for its zone, if that does not tell the offset. The time was then read in
    /// the listener's zone.
    pub unknown_zone: Option<&'a str>,
    /// What a device wrote about itself before the tag.
    pub device_prefix: Option<&'a str>,
    /// `stdout` or `stderr`, in a container runtime's file.
    pub stream: Option<&'a str>,
    pub relay: Option<Box<Relay<'a>>>,
    /// MSG.
    pub text: &'a str,
}

impl Message<'_> {
    /// Whether any syslog header was recognised. If not, `text` is the whole record.
    pub fn has_header(&self) -> bool {
        self.priority.is_some()
            || self.timestamp.is_some()
            || self.hostname.is_some()
            || self.app_name.is_some()
    }

    /// Whether the header is surely syslog's: it has a PRI, or else a time, a host and a tag. A line
    /// in an application's own format often begins with a time too.
    pub fn has_full_header(&self) -> bool {
        self.priority.is_some()
            || (self.timestamp.is_some() && self.hostname.is_some() && self.app_name.is_some())
    }

    /// Returns the facility from the PRI, or `user` if there is no PRI.
    pub fn facility(&self) -> u8 {
        self.priority.unwrap_or(DEFAULT_PRIORITY) >> 3
    }

    /// Returns the level from the PRI, 0 to 7, or `notice` if there is no PRI.
    pub fn level(&self) -> u8 {
        self.priority.unwrap_or(DEFAULT_PRIORITY) & 7
    }
}
