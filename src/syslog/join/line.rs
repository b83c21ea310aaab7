//! What one line is to the joiner: part of an audit event, a continuation, or the start of a record.

use std::borrow::Cow;

use regex::Regex;

use crate::{
    entry::Micros,
    syslog::{
        Decoded, Dialect, Frame, Message,
        auditd::{self, Position},
        container::Part,
        sudo_log,
    },
};

/// Lines of one sender can be joined only if they have the same key.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    /// Text without a syslog header.
    Bare,
    /// The host, the application and the process of a syslog header.
    Program(String),
    /// An audit event, with the host and the application that relayed it.
    Event(String),
    /// A container's `stdout` or `stderr`.
    Stream(&'static str),
    /// A record of sudo's own file.
    Sudo,
}

/// A line that may have to be held.
pub enum Line {
    Audit {
        key: Key,
        position: Position,
    },
    Text {
        key: Key,
        continues: bool,
        time: Option<Micros>,
    },
    /// A line of a container runtime's file.
    Container {
        key: Key,
        is_partial: bool,
        /// Whether its text matches the pattern.
        continues: bool,
        time: Micros,
    },
    /// A whole record, which waits only for those before it.
    Whole,
}

impl Line {
    /// Returns the key of the record that this line would start.
    pub fn key(&self) -> &Key {
        match self {
            Self::Audit { key, .. } | Self::Text { key, .. } | Self::Container { key, .. } => key,
            Self::Whole => &Key::Bare,
        }
    }

    /// Classifies a line of a format that says by itself which lines belong together.
    #[inline]
    pub fn wrapped(bytes: &[u8], pattern: Option<&Regex>) -> Option<Self> {
        if sudo_log::is_first_line(bytes) {
            return Some(Self::Text { key: Key::Sudo, continues: false, time: None });
        }
        let Part { time, stream, text, is_partial } = Part::of(bytes)?;
        let continues = pattern.is_some_and(|it| it.is_match(&String::from_utf8_lossy(&text)));
        Some(Self::Container { key: Key::Stream(stream), is_partial, continues, time })
    }

    /// Classifies any other frame. `None` means that it can be joined with nothing.
    pub fn of(frame: Frame, pattern: Option<&Regex>, dialect: &Dialect) -> Option<Self> {
        let decoded = Decoded::of(frame, dialect.encoding);
        let mut message = Message::default();
        // Times are only compared with each other, so any year will do.
        message.read(&decoded.0, dialect, Micros::default());
        let host = message.hostname.unwrap_or_default();
        let app = message.app_name.unwrap_or_default();
        if let Some(record) = auditd::Record::of(&message) {
            let node = record.node.unwrap_or_default();
            let key = Key::Event(key_of([host, app, node, record.stamp]));
            return Some(Self::Audit { key, position: record.position() });
        }
        let pattern = pattern?;
        if !message.has_full_header() {
            let continues = pattern.is_match(&with_tabs(decoded.0.trim_end_matches(is_line_end)));
            return Some(Self::Text { key: Key::Bare, continues, time: None });
        }
        Some(Self::Text {
            key: Key::Program(key_of([host, app, message.proc_id.unwrap_or_default()])),
            continues: pattern.is_match(&with_tabs(message.text)),
            time: message.timestamp,
        })
    }
}

/// Whether a sender may put this behind a datagram or a counted frame to end it.
pub fn is_line_end(character: char) -> bool {
    matches!(character, '\n' | '\r' | '\0')
}

/// Joins the parts with two bytes that no part of a header holds together.
fn key_of<const PARTS: usize>(parts: [&str; PARTS]) -> String {
    parts.join(" \0")
}

/// Restores the tabs at the start of a line, which rsyslog writes as `#011`.
fn with_tabs(text: &str) -> Cow<'_, str> {
    let rest = text.trim_start_matches("#011");
    match (text.len() - rest.len()) / "#011".len() {
        0 => text.into(),
        count => ("\t".repeat(count) + rest).into(),
    }
}
