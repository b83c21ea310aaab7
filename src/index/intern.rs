//! Numbers byte strings in the order in which they are first seen, without an allocation for each.

use std::collections::HashMap;

use xxhash_rust::xxh3::xxh3_128_with_seed;

use super::row::KEY_END;

/// A key of up to 15 bytes with its length, which most names and addresses are. Finding one reads nothing but the
/// table. For a longer key it is a hash, whose last byte is no such length.
type Tag = [u8; 16];

pub struct Interner {
    /// Random, so that no sender can choose values that collide.
    seed: u64,
    bytes: Vec<u8>,
    /// Where each key begins, and where the next one will.
    starts: Vec<usize>,
    by_tag: HashMap<Tag, u32, foldhash::fast::RandomState>,
}

impl Default for Interner {
    fn default() -> Self {
        Self { seed: rand::random(), bytes: Vec::new(), starts: vec![0], by_tag: HashMap::default() }
    }
}

impl Interner {
    /// The key's number, which is `len()` if it is new.
    #[inline]
    pub fn code(&mut self, key: &[u8]) -> usize {
        let (mut tag, is_short) = (Tag::default(), key.len() < size_of::<Tag>());
        if is_short {
            tag[..key.len()].copy_from_slice(key);
            tag[15] = key.len() as u8;
        } else {
            tag = (xxh3_128_with_seed(key, self.seed) | 0xff << 120).to_le_bytes();
        }
        let known = self.by_tag.get(&tag).map(|code| *code as usize);
        known.filter(|code| is_short || self.get(*code) == key).unwrap_or_else(|| {
            self.by_tag.insert(tag, self.len() as u32);
            self.bytes.extend_from_slice(key);
            self.bytes.push(KEY_END);
            self.starts.push(self.bytes.len());
            self.len() - 1
        })
    }

    pub fn get(&self, code: usize) -> &[u8] {
        &self.bytes[self.starts[code]..self.starts[code + 1] - 1]
    }

    pub(super) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// All keys as a dictionary stores them.
    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Forgets all but the first `len` keys.
    pub(super) fn truncate(&mut self, len: usize) {
        self.starts.truncate(len + 1);
        self.bytes.truncate(self.starts[len]);
        self.by_tag.retain(|_, code| (*code as usize) < len);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_that_differ_only_in_length_have_their_own_numbers() {
        let (zeros, mut interner) = ([0; 20], Interner::default());
        for _ in 0..2 {
            assert!((0..20).map(|length| interner.code(&zeros[..length])).eq(0..20));
        }
        interner.truncate(10);
        assert_eq!([17, 12, 3].map(|length| interner.code(&zeros[..length])), [10, 11, 3]);
    }
}
