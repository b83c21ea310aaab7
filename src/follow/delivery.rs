//! What a follower is given: a run of lines, with its entries parsed and its damage named.

use std::{fmt, ops::Range, sync::Arc};

use crate::{
    chain::{
        Ranges,
        line::{self, Body, EntryOffsets, Line},
    },
    entry::Entry,
    store::Lines,
};

/// Something that was due in a delivery and cannot be handed on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Damage {
    /// There is no line for these blocks, both included.
    Lost {
        from: u64,
        to: u64,
    },
    WrongHash {
        block: u64,
    },
    Malformed {
        block: u64,
    },
    NotJson {
        block: u64,
    },
}

impl Damage {
    /// The first and last block that it concerns.
    pub fn blocks(self) -> (u64, u64) {
        match self {
            Self::Lost { from, to } => (from, to),
            Self::WrongHash { block } | Self::Malformed { block } | Self::NotJson { block } => {
                (block, block)
            }
        }
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Lost { from, to } => write!(formatter, "blocks {from}-{to} cannot be read"),
            Self::WrongHash { block } => write!(formatter, "block {block} does not match its hash"),
            Self::Malformed { block } => write!(formatter, "block {block} is malformed"),
            Self::NotJson { block } => write!(formatter, "block {block} is not JSON"),
        }
    }
}

/// Whole lines of the log, in order and without a repeat.
///
/// Each block that it spans is among its entries, is named in its damage, or was erased or pruned.
pub struct Delivery {
    lines: Arc<Lines>,
    damage: Vec<Damage>,
    /// The blocks whose lines say that they were erased or pruned.
    pub(super) removed: Ranges,
}

impl Delivery {
    /// Wraps lines that this process has just written, and that need no check.
    pub(super) fn from_memory(lines: Arc<Lines>) -> Self {
        Self { lines, damage: Vec::new(), removed: Ranges::default() }
    }

    /// Parses lines that should hold `blocks`, and checks each entry's hash, since a file may have
    /// been changed after it was written.
    pub(super) fn checked(bytes: Vec<u8>, blocks: Range<u64>) -> Self {
        let mut entries = Vec::new();
        let mut damage = Vec::new();
        let mut removed = Ranges::default();
        let mut expected = blocks.start;
        let mut next_start = 0;
        for text in line::split(&bytes) {
            let start = next_start;
            next_start += text.len() + 1;
            let parsed = Line::parse(text);
            let stated = line::stated_block(text).map(|block| (block, block));
            let Some((from, to)) = stated.or_else(|| parsed.as_ref()?.blocks()) else { continue };
            if from > expected {
                damage.push(Damage::Lost { from: expected, to: from - 1 });
            }
            expected = to + 1;
            match parsed {
                None => damage.push(Damage::Malformed { block: from }),
                Some(Line::Entry(entry)) if !entry.hash_is_right() => {
                    damage.push(Damage::WrongHash { block: from })
                }
                Some(Line::Entry(entry)) => {
                    let Body::Present(body) = entry.body else {
                        removed.add(from, to);
                        continue;
                    };
                    entries.push(EntryOffsets {
                        block: entry.block,
                        kind: entry.kind,
                        received_at: entry.received_at,
                        start: start as u32,
                        end: (start + text.len()) as u32,
                        body_bytes: body.len() as u32,
                        fields: None,
                    });
                }
                Some(Line::Pruned(_)) => removed.add(from, to),
                Some(Line::Checkpoint(_)) => {}
            }
        }
        if expected < blocks.end {
            damage.push(Damage::Lost { from: expected, to: blocks.end - 1 });
        }
        Self { lines: Arc::new(Lines { bytes, entries }), damage, removed }
    }

    /// The lines as they are stored, whatever their damage.
    pub fn bytes(&self) -> &[u8] {
        &self.lines.bytes
    }

    /// The blocks that are lost, malformed or fail their hash.
    pub fn damage(&self) -> &[Damage] {
        &self.damage
    }

    /// The entries that have a body and the right hash.
    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        self.lines.entries.iter().filter_map(|offsets| offsets.read(self.bytes()))
    }

    /// One item for each line: its entry, or `None` for any other line.
    pub fn entry_of_each_line(&self) -> impl Iterator<Item = Option<Entry<'_>>> {
        let mut entries = self.lines.entries.iter().peekable();
        memchr::memchr_iter(b'\n', self.bytes()).map(move |end| {
            entries.next_if(|offsets| offsets.end as usize == end)?.read(self.bytes())
        })
    }

    /// The entries with their stored lines, and with an error for a body that is not JSON.
    pub fn entries_with_lines(&self) -> impl Iterator<Item = Result<(Entry<'_>, &[u8]), Damage>> {
        self.lines.entries.iter().map(|offsets| {
            let entry =
                offsets.read(self.bytes()).ok_or(Damage::NotJson { block: offsets.block })?;
            Ok((entry, offsets.line(self.bytes())))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        chain::{Hash, line::Head},
        entry::{Kind, Micros},
    };

    fn line_of(block: u64) -> String {
        let body = br#"{"action":"logout"}"#;
        let hash = Hash::of_entry(Kind::Event, block, Micros(0), &Hash::ZERO, &Hash::of(body));
        let head = Head {
            block,
            kind: Kind::Event,
            received_at: &Micros(0).stored(),
            previous: &Hash::ZERO,
            hash: &hash,
        };
        let mut out = Vec::new();
        line::write_entry(&mut out, &head, body);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn every_block_is_either_an_entry_or_named_as_damage() {
        let lines = [
            line_of(5),
            line_of(8).replace("logout", "logon!"),
            line_of(9).replace("kind", "dnik"),
            line_of(10),
        ];
        let delivery = Delivery::checked(lines.concat().into_bytes(), 5..13);
        let entries: Vec<_> = delivery.entries().map(|it| (it.block, it.fields.action)).collect();
        assert_eq!(entries, [(5, "logout".into()), (10, "logout".into())]);
        let expected = [
            Damage::Lost { from: 6, to: 7 },
            Damage::WrongHash { block: 8 },
            Damage::Malformed { block: 9 },
            Damage::Lost { from: 11, to: 12 },
        ];
        assert_eq!(delivery.damage(), expected);
    }
}
