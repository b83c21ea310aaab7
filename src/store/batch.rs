//! Event bodies on their way to the writer.

use crate::{
    chain::{Hash, line::MAX_LINE_BYTES},
    entry::{Micros, OwnEvent},
};

#[derive(Default)]
pub struct Batch {
    bodies: Vec<u8>,
    /// Where each body ends, and when it was received.
    items: Vec<(usize, Micros)>,
    /// Empty until `digest`.
    digests: Vec<Hash>,
}

impl Batch {
    /// Submit a batch once it holds this many bytes.
    pub const FULL_BYTES: usize = 256 << 10;
    /// The longest body that fits a line.
    pub const MAX_BODY_BYTES: usize = MAX_LINE_BYTES - 1024;

    pub fn with_capacity(bytes: usize) -> Self {
        Self { bodies: Vec::with_capacity(bytes), ..Self::default() }
    }

    pub fn of(event: &OwnEvent, now: Micros) -> Self {
        let mut batch = Self::default();
        batch.push(now, |out| event.write_body(now, out));
        batch
    }

    /// Adds the body that `write` appends: one JSON object, on one line, of at most
    /// `MAX_BODY_BYTES`.
    #[inline]
    pub fn push(&mut self, received_at: Micros, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bodies.len();
        write(&mut self.bodies);
        let body = &self.bodies[start..];
        debug_assert!(body.len() <= Self::MAX_BODY_BYTES && memchr::memchr(b'\n', body).is_none());
        debug_assert!(str::from_utf8(body).is_ok_and(crate::entry::json::is_one_object));
        self.items.push((self.bodies.len(), received_at));
    }

    pub fn count(&self) -> usize {
        self.items.len()
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.bodies.len() >= Self::FULL_BYTES
    }

    /// The memory that it takes while it waits.
    pub(super) fn weight(&self) -> usize {
        self.bodies.capacity() + self.items.capacity() * size_of::<(usize, Micros, Hash)>()
    }

    pub fn bodies(&self) -> impl Iterator<Item = &[u8]> {
        let mut start = 0;
        self.items
            .iter()
            .map(move |(end, _)| &self.bodies[std::mem::replace(&mut start, *end)..*end])
    }

    /// Hashes the bodies now, so that the writer need not.
    pub(super) fn digest(&mut self) {
        self.digests = self.bodies().map(Hash::of).collect();
    }

    /// Each body, with its digest and its time.
    pub(super) fn iter(&self) -> impl Iterator<Item = (&[u8], Hash, Micros)> {
        self.bodies().zip(&self.items).enumerate().map(|(at, (body, (_, time)))| {
            (body, self.digests.get(at).copied().unwrap_or_else(|| Hash::of(body)), *time)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_body_has_its_own_digest_whoever_hashes_it() {
        let bodies = [&br#"{"a":1}"#[..], b"{}"];
        let mut batch = Batch::default();
        bodies.iter().for_each(|body| batch.push(Micros(7), |out| out.extend_from_slice(body)));
        let expected = bodies.map(|body| (body, Hash::of(body), Micros(7)));
        assert!(batch.iter().eq(expected));
        batch.digest();
        assert!(batch.iter().eq(expected));
    }
}
