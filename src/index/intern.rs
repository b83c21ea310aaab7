//! Numbers byte strings in the order in which they are first seen, without an allocation for each.

use std::{
    collections::HashMap,
    hash::{BuildHasherDefault, Hasher},
};

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::row::KEY_END;

/// For keys that are hashes already.
#[derive(Default)]
struct IdentityHasher(u64);

impl Hasher for IdentityHasher {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().fold(self.0, |hash, byte| hash.rotate_left(8) ^ u64::from(*byte));
    }

    fn write_u64(&mut self, hash: u64) {
        self.0 = hash;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// Gives byte strings consecutive codes from 0, and stores all of them in one buffer.
pub struct Interner {
    /// Random, so that no sender can choose values that collide.
    seed: u64,
    bytes: Vec<u8>,
    /// Where each key begins, and where the next one will.
    starts: Vec<usize>,
    by_hash: HashMap<u64, usize, BuildHasherDefault<IdentityHasher>>,
}

impl Default for Interner {
    fn default() -> Self {
        Self {
            seed: rand::random(),
            bytes: Vec::new(),
            starts: vec![0],
            by_hash: HashMap::default(),
        }
    }
}

impl Interner {
    /// The key's number, which is `len()` if it is new.
    #[inline]
    pub fn code(&mut self, key: &[u8]) -> usize {
        let hash = xxh3_64_with_seed(key, self.seed);
        if let Some(&code) = self.by_hash.get(&hash)
            && self.get(code) == key
        {
            return code;
        }
        let code = self.len();
        self.by_hash.insert(hash, code);
        self.bytes.extend_from_slice(key);
        self.bytes.push(KEY_END);
        self.starts.push(self.bytes.len());
        code
    }

    /// The key with this code. It panics if `code` did not come from this interner.
    pub fn get(&self, code: usize) -> &[u8] {
        &self.bytes[self.starts[code]..self.starts[code + 1] - 1]
    }

    /// The number of keys, which is also the next code.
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
        self.by_hash.retain(|_, code| *code < len);
    }
}
