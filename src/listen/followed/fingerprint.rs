//! Hashes of the text that has been read from a file. They find that text again after a rotation,
//! and show whether it has changed. No text is kept, so erasure has nothing to remove here.

use std::io;

use serde::{Deserialize, Serialize};

use super::content::Content;
use crate::chain::Hash;

/// The size of the head and of the tail, and of a block of the digest.
pub const WINDOW_BYTES: usize = 4096;
const WINDOW: u64 = WINDOW_BYTES as u64;
/// A fingerprint that begins in the middle of a file covers this much before that place.
const LOOK_BACK_BYTES: u64 = 128 << 10;
/// So many of the last lines are remembered, to find the place again in an edited file.
const LAST_LINES: usize = 12;
/// That place is looked for up to this far behind where it was.
const SEARCH_MARGIN_BYTES: u64 = 1 << 20;

/// Describes the first `len` bytes of a file's text.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Fingerprint {
    pub len: u64,
    /// Where the last whole line ends.
    pub lines_end: u64,
    first_line_len: usize,
    first_line: u64,
    head: u64,
    tail: u64,
    /// Oldest first.
    last_lines: Vec<u64>,
    /// Covers the whole blocks from `digest_from` on. The tail covers the rest.
    digest: u64,
    digest_from: u64,
}

impl Fingerprint {
    /// Describes the first `len` bytes of `content`, of which it reads only the start and the end.
    pub fn up_to(content: &mut Content, len: u64) -> io::Result<Self> {
        let from = len.saturating_sub(LOOK_BACK_BYTES) / WINDOW * WINDOW;
        let mut fingerprint = Self { len: from, digest_from: from, ..Self::default() };
        if from > 0 {
            fingerprint.set_head(&content.read(0, WINDOW_BYTES)?);
            fingerprint.lines_end = len;
        }
        let bytes = content.read(from, (len - from) as usize)?;
        if from + bytes.len() as u64 != len {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        fingerprint.extend(&mut Vec::new(), &bytes);
        Ok(fingerprint)
    }

    /// Adds the bytes that follow. `tail` is what `read_tail` gave, and is kept up to date.
    pub fn extend(&mut self, tail: &mut Vec<u8>, bytes: &[u8]) {
        let start = self.len - tail.len() as u64;
        let unfinished_block = tail.len() - (self.len % WINDOW) as usize;
        tail.extend_from_slice(bytes);
        if self.len < WINDOW {
            self.set_head(&tail[..tail.len().min(WINDOW_BYTES)]);
        }
        self.digest = chain_blocks(self.digest, &tail[unfinished_block..]);
        self.len += bytes.len() as u64;
        if let Some(end) = memchr::memrchr(b'\n', tail) {
            self.lines_end = start + end as u64 + 1;
        }
        *tail = tail.split_off(tail.len().saturating_sub(WINDOW_BYTES));
        self.tail = hash(tail);
        let lines = tail.split_inclusive(|byte| *byte == b'\n');
        let whole: Vec<_> =
            lines.skip(usize::from(self.len > WINDOW)).filter(|it| it.ends_with(b"\n")).collect();
        let last = &whole[whole.len().saturating_sub(LAST_LINES)..];
        self.last_lines = last.iter().map(|line| hash(line)).collect();
    }

    fn set_head(&mut self, head: &[u8]) {
        self.head = hash(head);
        self.first_line_len = memchr::memchr(b'\n', head).map_or(head.len(), |end| end + 1);
        self.first_line = hash(&head[..self.first_line_len]);
    }

    /// Whether more than one line has been read.
    pub fn has_several_lines(&self) -> bool {
        self.lines_end > self.first_line_len as u64
    }

    /// Returns the last bytes that were read, if `content` still has them in their place.
    pub fn read_tail(&self, content: &mut Content) -> io::Result<Option<Vec<u8>>> {
        if self.len == 0 {
            return Ok(Some(Vec::new()));
        }
        let count = self.len.min(WINDOW);
        let tail = content.read(self.len - count, count as usize)?;
        Ok((hash(&tail) == self.tail).then_some(tail))
    }

    /// Whether `content` has the same head and the same tail.
    pub fn is_in(&self, content: &mut Content) -> io::Result<bool> {
        Ok(self.len == 0 || (self.has_head_of(content)? && self.read_tail(content)?.is_some()))
    }

    /// Whether `content` has the same head.
    pub fn has_head_of(&self, content: &mut Content) -> io::Result<bool> {
        Ok(hash(&content.read(0, self.len.min(WINDOW) as usize)?) == self.head)
    }

    /// Whether `content` has the same first line.
    pub fn has_first_line_of(&self, content: &mut Content) -> io::Result<bool> {
        Ok(hash(&content.read(0, self.first_line_len)?) == self.first_line)
    }

    /// Returns where the lines that were read end in an edited version of the text. It demands most
    /// of the last lines, in order and not far ahead, since a wrong place would skip new lines.
    pub fn find_end_in(&self, content: &mut Content) -> io::Result<Option<u64>> {
        if self.len > WINDOW && self.read_tail(content)?.is_some() {
            return Ok(Some(self.lines_end));
        }
        let mut wanted = &self.last_lines[..];
        let mut found_lines = 0;
        let mut end = 0;
        let mut offset = 0;
        let mut line = Vec::new();
        while !wanted.is_empty() && offset < self.len + SEARCH_MARGIN_BYTES {
            let bytes = content.read(offset, LOOK_BACK_BYTES as usize)?;
            if bytes.is_empty() {
                break;
            }
            for part in bytes.split_inclusive(|byte| *byte == b'\n') {
                offset += part.len() as u64;
                if line.len() <= WINDOW_BYTES {
                    line.extend_from_slice(part);
                }
                if !part.ends_with(b"\n") {
                    continue;
                }
                let line_hash = hash(&line);
                line.clear();
                if let Some(at) = wanted.iter().position(|it| *it == line_hash) {
                    wanted = &wanted[at + 1..];
                    found_lines += 1;
                    end = offset;
                }
            }
        }
        let is_varied = self.last_lines.windows(2).any(|pair| pair[0] != pair[1]);
        let has_most = found_lines > self.last_lines.len() / 2;
        Ok((is_varied && has_most && end >= self.lines_end / 2).then_some(end))
    }
}

/// Compares all that a fingerprint covers with a file, a step at a time.
pub struct Comparison {
    wanted: Fingerprint,
    offset: u64,
    digest: u64,
}

impl Comparison {
    /// Begins at the first byte that `wanted` covers.
    pub fn new(wanted: &Fingerprint) -> Self {
        Self { offset: wanted.digest_from, digest: 0, wanted: wanted.clone() }
    }

    /// Reads one more stretch, and returns its length. That is zero once all has been read.
    pub fn step(&mut self, content: &mut Content) -> io::Result<u64> {
        let count = (self.wanted.len / WINDOW * WINDOW).saturating_sub(self.offset);
        let count = count.min(LOOK_BACK_BYTES);
        self.digest = chain_blocks(self.digest, &content.read(self.offset, count as usize)?);
        self.offset += count;
        Ok(count)
    }

    /// Whether the text differs between a head and a tail that are still there. Ask once all has
    /// been read.
    pub fn has_found_change(&self, content: &mut Content) -> io::Result<bool> {
        Ok(self.digest != self.wanted.digest && self.wanted.is_in(content)?)
    }
}

/// Adds the whole blocks of `bytes` to a digest.
fn chain_blocks(digest: u64, bytes: &[u8]) -> u64 {
    bytes.as_chunks::<WINDOW_BYTES>().0.iter().fold(digest, |digest, block| {
        hash([digest.to_be_bytes(), hash(block).to_be_bytes()].as_flattened())
    })
}

fn hash(bytes: &[u8]) -> u64 {
    u64::from_be_bytes(Hash::of(bytes).0.as_chunks().0[0])
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use proptest::prelude::*;

    use super::*;
    use crate::{listen::followed::content::Inode, testing::seeded};

    fn content_of(text: &[u8]) -> Content {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(text).unwrap();
        Content::open(file.path(), Inode::of(&file.path().metadata().unwrap())).unwrap()
    }

    fn is_unchanged(fingerprint: &Fingerprint, text: &[u8]) -> bool {
        let mut content = content_of(text);
        let mut comparison = Comparison::new(fingerprint);
        while comparison.step(&mut content).unwrap() > 0 {}
        !comparison.has_found_change(&mut content).unwrap()
            && fingerprint.is_in(&mut content).unwrap()
    }

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn any_changed_byte_shows_however_the_text_was_read(
            lines in 1..2000_usize, step in 100..9000_usize, place: prop::sample::Index
        ) {
            let text: String = (0..lines).map(|number| format!("line {number}\n")).collect();
            let mut text = text.into_bytes();
            let mut fingerprint = Fingerprint::default();
            let mut tail = Vec::new();
            text.chunks(step).for_each(|bytes| fingerprint.extend(&mut tail, bytes));
            let at_once = Fingerprint::up_to(&mut content_of(&text), text.len() as u64).unwrap();
            prop_assert_eq!(&fingerprint, &at_once);
            prop_assert!(is_unchanged(&fingerprint, &[&text[..], b"more"].concat()));
            *place.get_mut(&mut text) ^= 1;
            prop_assert!(!is_unchanged(&fingerprint, &text));
        }
    }

    #[test]
    fn the_end_is_found_in_an_edited_text_and_not_in_another_with_the_same_last_line() {
        let old = b"start\none\ntwo\nthree\nfour\ndone\n";
        let fingerprint = Fingerprint::up_to(&mut content_of(old), old.len() as u64).unwrap();
        let end_in = |text: &[u8]| fingerprint.find_end_in(&mut content_of(text)).unwrap();
        assert_eq!(end_in(b"start\none\nthree\nfour\ndone\nnew\n"), Some(26));
        assert_eq!(end_in(b"start\nfive\nsix\nseven\neight\ndone\n"), None);
    }
}
