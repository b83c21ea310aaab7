//! The three shapes of line in a segment. Reading is strict: any other spelling is not a line of
//! the log.

use serde::Deserialize;

use super::{
    Hash, hash,
    tree::{Frontier, Subtree, cover},
};
use crate::entry::{Entry, Fields, Kind, Micros, json, offsets::FieldOffsets, time::STORED_LEN};

/// Block numbers stay below this, so that every JSON reader holds them exactly and no sum
/// overflows.
pub const MAX_BLOCKS: u64 = 1 << 53;
/// The longest line, line feed included, that is written or read.
pub const MAX_LINE_BYTES: usize = 32 << 20;

const ENTRY_START: &str = r#"{"blockNumber":"#;

/// One line of a segment.
#[derive(Debug)]
pub enum Line<'a> {
    Entry(EntryLine<'a>),
    /// The text of a signed note.
    Checkpoint(String),
    Pruned(Pruned),
}

/// What an entry line holds of its body.
#[derive(Clone, Copy, Debug)]
pub enum Body<'a> {
    Present(&'a str),
    /// Only the body's digest is left.
    Erased(Hash),
}

/// An entry line whose shape is right. Its hashes and its body are not checked yet.
#[derive(Clone, Copy, Debug)]
pub struct EntryLine<'a> {
    pub block: u64,
    pub kind: Kind,
    pub received_at: Micros,
    pub body: Body<'a>,
    head: &'a str,
    previous_hash: &'a str,
    entry_hash: &'a str,
}

/// An entry line's two stated hashes, and the one that its content really has.
#[derive(Clone, Copy, Debug)]
pub struct Hashes {
    pub previous: Hash,
    pub stated: Hash,
    pub computed: Hash,
}

/// A run of events that retention removed.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Pruned {
    pub from: u64,
    pub to: u64,
    pub last_hash: Hash,
    pub subtrees: Vec<Hash>,
}

/// A decimal number with no sign and no leading zero.
pub fn decimal(text: &str) -> Option<u64> {
    text.parse().ok().filter(|_| !text.starts_with(['+', '0']) || text == "0")
}

/// The lines of a run of whole lines, without their line feeds.
pub fn split(lines: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    memchr::memchr_iter(b'\n', lines)
        .map(move |end| &lines[std::mem::replace(&mut start, end + 1)..end])
}

/// The block number that an entry line states, read without checking the rest of the line.
pub fn stated_block(line: &[u8]) -> Option<u64> {
    let rest = line.strip_prefix(ENTRY_START.as_bytes())?;
    // Seventeen digits are beyond every block, and cannot overflow.
    let digits = &rest[..rest.iter().take(17).take_while(|byte| byte.is_ascii_digit()).count()];
    let block = digits.iter().fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0'));
    (matches!(digits, [_] | [b'1'..=b'9', ..]) && block < MAX_BLOCKS).then_some(block)
}

impl<'a> Line<'a> {
    /// Reads one line, given without its line feed. Hashes and the body's JSON are checked by those
    /// who need them.
    pub fn parse(line: &'a [u8]) -> Option<Self> {
        let text = simdutf8::basic::from_utf8(line).ok()?;
        if text.starts_with(ENTRY_START) {
            return EntryLine::parse(text).map(Self::Entry);
        }
        if let Some(note) = text.strip_prefix(r#"{"kind":"checkpoint","note":"#) {
            let note = note
                .strip_suffix('}')
                .filter(|note| note.starts_with('"') && note.ends_with('"'))?;
            return serde_json::from_str(note).ok().map(Self::Checkpoint);
        }
        let pruned: Pruned = serde_json::from_str(text).ok()?;
        let mut written = Vec::new();
        pruned.write(&mut written);
        let covered = pruned.to < MAX_BLOCKS
            && pruned.from <= pruned.to
            && pruned.cover().count() == pruned.subtrees.len();
        if !covered || written.strip_suffix(b"\n") != Some(line) {
            return None;
        }
        Some(Self::Pruned(pruned))
    }

    /// The first and last block that the line stands for. A checkpoint stands for none.
    pub fn blocks(&self) -> Option<(u64, u64)> {
        match self {
            Self::Entry(entry) => Some((entry.block, entry.block)),
            Self::Pruned(pruned) => Some((pruned.from, pruned.to)),
            Self::Checkpoint(_) => None,
        }
    }
}

impl<'a> EntryLine<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let block = stated_block(text.as_bytes())?;
        let digits = block.checked_ilog10().unwrap_or(0) as usize + 1;
        let rest = text.get(ENTRY_START.len() + digits..)?;
        let (kind, rest) = match rest.strip_prefix(r#","kind":"event","receivedAt":""#) {
            Some(rest) => (Kind::Event, rest),
            None => (Kind::Control, rest.strip_prefix(r#","kind":"control","receivedAt":""#)?),
        };
        let (received_at, rest) = rest.split_at_checked(STORED_LEN)?;
        let (previous_hash, rest) =
            rest.strip_prefix(r#"","previousHash":""#)?.split_at_checked(hash::TEXT_LEN)?;
        let (entry_hash, rest) =
            rest.strip_prefix(r#"","entryHash":""#)?.split_at_checked(hash::TEXT_LEN)?;
        let rest = rest.strip_prefix('"')?;
        let body = match rest.strip_prefix(r#","entry":"#) {
            Some(rest) => {
                let body = rest.strip_suffix('}')?;
                if !body.starts_with('{') || !body.ends_with('}') {
                    return None;
                }
                Body::Present(body)
            }
            None => {
                let digest = rest.strip_prefix(r#","erased":""#)?.strip_suffix(r#""}"#)?;
                Body::Erased(Hash::parse(digest)?)
            }
        };
        let head = &text[..text.len() - rest.len()];
        let received_at = Micros::parse_utc(received_at.as_bytes())?;
        Some(Self { block, kind, received_at, body, head, previous_hash, entry_hash })
    }

    /// The digest that the entry's hash covers, whether or not the body is erased.
    pub fn body_digest(&self) -> Hash {
        match self.body {
            Body::Present(body) => Hash::of(body.as_bytes()),
            Body::Erased(digest) => digest,
        }
    }

    /// `entryHash` as the line states it, if it is well written.
    pub fn stated_hash(&self) -> Option<Hash> {
        Hash::parse(self.entry_hash)
    }

    /// Parses the stated hashes and computes the real one; `None` if a stated one is malformed.
    pub fn hashes(&self) -> Option<Hashes> {
        let previous = Hash::parse(self.previous_hash)?;
        let computed =
            Hash::of_entry(self.kind, self.block, self.received_at, &previous, &self.body_digest());
        Some(Hashes { previous, stated: self.stated_hash()?, computed })
    }

    /// Whether the line's content has the hash that it states.
    pub fn hash_is_right(&self) -> bool {
        self.hashes().is_some_and(|hashes| hashes.stated == hashes.computed)
    }

    /// Parses the body's fields; `None` for an erased entry, and for a body that is not JSON.
    pub fn read(&self) -> Option<Entry<'a>> {
        self.read_with(Fields::read)
    }

    /// Reads the entry like `read`, and also checks that the body is JSON to its end.
    pub fn read_whole(&self) -> Option<Entry<'a>> {
        self.read_with(Fields::read_whole)
    }

    #[inline]
    fn read_with(&self, read: impl FnOnce(&'a str) -> Option<Fields<'a>>) -> Option<Entry<'a>> {
        let Body::Present(body) = self.body else { return None };
        let Self { block, kind, received_at, entry_hash, head, .. } = *self;
        Some(Entry { block, kind, received_at, entry_hash, head, body, fields: read(body)? })
    }

    /// Appends this line with its body replaced by the body's digest.
    pub fn write_erased(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(
            format!("{},\"erased\":\"{}\"}}\n", self.head, self.body_digest()).as_bytes(),
        );
    }
}

/// Where an entry that has its body lies in a run of lines, so that it can be read without parsing.
#[derive(Clone, Copy, Debug)]
pub struct EntryOffsets {
    pub block: u64,
    pub kind: Kind,
    pub received_at: Micros,
    /// The line's first byte, and its line feed.
    pub start: u32,
    pub end: u32,
    /// The length of the body, which ends one byte before the line.
    pub body_bytes: u32,
    /// `None` for a body that did not come through intake.
    pub fields: Option<FieldOffsets>,
}

impl EntryOffsets {
    /// The entry's line, without its line feed.
    pub fn line<'a>(&self, lines: &'a [u8]) -> &'a [u8] {
        &lines[self.start as usize..self.end as usize]
    }

    /// Reads the entry from the run of lines that the offsets belong to; `None` if the body is not
    /// JSON.
    #[inline]
    pub fn read<'a>(&self, lines: &'a [u8]) -> Option<Entry<'a>> {
        let line = simdutf8::basic::from_utf8(self.line(lines)).ok()?.strip_suffix('}')?;
        let (before, body) =
            line.split_at_checked(line.len().checked_sub(self.body_bytes as usize)?)?;
        let head = before.strip_suffix(r#","entry":"#)?;
        let entry_hash =
            head.strip_suffix('"')?.get(head.len().checked_sub(hash::TEXT_LEN + 1)?..)?;
        let fields = match &self.fields {
            Some(offsets) => offsets.fields(body)?,
            None => Fields::read(body)?,
        };
        let Self { block, kind, received_at, .. } = *self;
        Some(Entry { block, kind, received_at, entry_hash, head, body, fields })
    }
}

/// The members of an entry line that come before its body.
pub struct Head<'a> {
    pub block: u64,
    pub kind: Kind,
    pub received_at: &'a [u8; STORED_LEN],
    pub previous: &'a Hash,
    pub hash: &'a Hash,
}

/// Appends an entry line, with its line feed.
pub fn write_entry(out: &mut Vec<u8>, head: &Head<'_>, body: &[u8]) {
    out.extend_from_slice(ENTRY_START.as_bytes());
    json::push_number(out, head.block);
    out.extend_from_slice(br#","kind":""#);
    out.extend_from_slice(head.kind.name().as_bytes());
    out.extend_from_slice(br#"","receivedAt":""#);
    out.extend_from_slice(head.received_at);
    out.extend_from_slice(br#"","previousHash":""#);
    out.extend_from_slice(&head.previous.text());
    out.extend_from_slice(br#"","entryHash":""#);
    out.extend_from_slice(&head.hash.text());
    out.extend_from_slice(br#"","entry":"#);
    out.extend_from_slice(body);
    out.extend_from_slice(b"}\n");
}

/// Appends a checkpoint line, with its line feed.
pub fn write_checkpoint(out: &mut Vec<u8>, note: &str) {
    out.extend_from_slice(br#"{"kind":"checkpoint","note":"#);
    json::push_string(out, note);
    out.extend_from_slice(b"}\n");
}

impl Pruned {
    /// The line for a run that holds at least one leaf.
    pub fn of_run(run: &Frontier, last_hash: Hash) -> Self {
        Self { from: run.start(), to: run.end() - 1, last_hash, subtrees: run.roots().to_vec() }
    }

    /// The subtrees whose roots `subtrees` gives.
    pub fn cover(&self) -> impl Iterator<Item = Subtree> {
        cover(self.from, self.to + 1)
    }

    /// Appends the line, with its line feed.
    pub fn write(&self, out: &mut Vec<u8>) {
        let Self { from, to, last_hash, subtrees } = self;
        let line = serde_json::json!({
            "kind": "pruned",
            "from": from,
            "to": to,
            "lastHash": last_hash,
            "subtrees": subtrees
        });
        out.extend_from_slice(format!("{line}\n").as_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> String {
        let body = br#"{"action":"logout"}"#;
        let time = Micros(412);
        let mut out = Vec::new();
        let hash = Hash::of_entry(Kind::Event, 70, time, &Hash::ZERO, &Hash::of(body));
        let head = Head {
            block: 70,
            kind: Kind::Event,
            received_at: &time.stored(),
            previous: &Hash::ZERO,
            hash: &hash,
        };
        write_entry(&mut out, &head, body);
        String::from_utf8(out).unwrap().trim_end().into()
    }

    fn sound(line: &[u8]) -> bool {
        matches!(Line::parse(line), Some(Line::Entry(entry)) if entry.hash_is_right())
    }

    #[test]
    fn no_bit_of_an_entry_line_can_change_unseen() {
        let line = sample().into_bytes();
        assert!(sound(&line));
        for bit in 0..line.len() * 8 {
            let mut changed = line.clone();
            changed[bit / 8] ^= 1 << (bit % 8);
            assert!(!sound(&changed), "{}", String::from_utf8_lossy(&changed));
        }
    }

    #[test]
    fn other_spellings_of_the_same_json_are_refused() {
        for (from, to) in [
            (":70", ":070"),
            (":70", ": 70"),
            (":70", ":70.0"),
            ("}}", "} }"),
            ("}}", "}}\r"),
            (".000412Z", ".000412z"),
        ] {
            assert!(!sound(sample().replace(from, to).as_bytes()), "{to}");
        }
    }

    #[test]
    fn an_erased_line_keeps_its_hash() {
        let line = sample();
        let mut erased = Vec::new();
        let Some(Line::Entry(entry)) = Line::parse(line.as_bytes()) else { panic!() };
        entry.write_erased(&mut erased);
        assert!(
            sound(erased.trim_ascii_end())
                && !String::from_utf8(erased).unwrap().contains("logout")
        );
    }
}
