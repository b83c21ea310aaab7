//! The journal's address of one entry.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::entry::Micros;

/// The parts of a cursor, which `journalctl` writes as `s=…;i=…;b=…;m=…;t=…;x=…` in hex.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Cursor {
    /// The id that a journal file shares with the files that it is rotated into.
    pub sequence: u128,
    /// It rises within a sequence. journald takes it from one counter for all its files.
    pub number: u64,
    pub boot: u128,
    /// Microseconds since that boot.
    pub monotonic: u64,
    /// Microseconds since 1970.
    pub realtime: u64,
    /// A hash of the entry's fields.
    pub hash: u64,
}

impl Cursor {
    /// Parses a cursor. It fails if one of the six parts is missing, and ignores any other.
    pub fn parse(text: &str) -> Option<Self> {
        let part = |name: &str| {
            let digits = text.split(';').find_map(|part| part.strip_prefix(name))?;
            u128::from_str_radix(digits, 16).ok()
        };
        Some(Self {
            sequence: part("s=")?,
            number: part("i=")?.try_into().ok()?,
            boot: part("b=")?,
            monotonic: part("m=")?.try_into().ok()?,
            realtime: part("t=")?.try_into().ok()?,
            hash: part("x=")?.try_into().ok()?,
        })
    }

    /// Whether both name the same entry. An entry gets another sequence and number when journald
    /// moves it from `/run` to `/var`.
    pub fn is_same_entry(&self, other: &Self) -> bool {
        *self == Self { sequence: self.sequence, number: self.number, ..*other }
    }

    /// Returns when journald received the entry.
    pub fn time(&self) -> Micros {
        Micros(self.realtime.try_into().unwrap_or(i64::MAX)).min(Micros::MAX)
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { sequence, number, boot, monotonic, realtime, hash } = self;
        write!(formatter, "s={sequence:032x};i={number:x};b={boot:032x};")?;
        write!(formatter, "m={monotonic:x};t={realtime:x};x={hash:x}")
    }
}

impl TryFrom<String> for Cursor {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::parse(&text).ok_or("not a journal cursor")
    }
}

impl From<Cursor> for String {
    fn from(cursor: Cursor) -> Self {
        cursor.to_string()
    }
}
