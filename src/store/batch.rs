//! Event bodies on their way to the writer.

use crate::{
    chain::{Hash, line::MAX_LINE_BYTES},
    entry::{Fields, Micros, OwnEvent, offsets::FieldOffsets},
};

/// Event bodies that get consecutive block numbers.
#[derive(Default)]
pub struct Batch {
    bodies: Vec<u8>,
    items: Vec<Item>,
    /// Empty until `digest`.
    digests: Vec<Hash>,
}

struct Item {
    /// Where the body ends in `bodies`.
    end: usize,
    received_at: Micros,
    fields: Option<FieldOffsets>,
}

/// One body, with all that the writer needs in order to chain it.
pub(super) struct PendingEntry<'a> {
    pub body: &'a [u8],
    pub digest: Hash,
    pub received_at: Micros,
    pub fields: Option<FieldOffsets>,
}

impl Batch {
    /// Submit a batch once it holds this many bytes.
    pub const FULL_BYTES: usize = 256 << 10;
    /// The longest body that fits a line.
    pub const MAX_BODY_BYTES: usize = MAX_LINE_BYTES - 1024;

    /// An empty batch with room for so many bytes of bodies.
    pub fn with_capacity(bytes: usize) -> Self {
        Self { bodies: Vec::with_capacity(bytes), ..Self::default() }
    }

    /// A batch of one of the collector's own events.
    pub fn of(event: &OwnEvent, now: Micros) -> Self {
        let mut batch = Self::default();
        batch.push(now, |out| event.write_body(now, out));
        batch
    }

    /// Adds the body that `write` appends: one JSON object, on one line, of at most
    /// `MAX_BODY_BYTES`.
    #[inline]
    pub fn push(&mut self, received_at: Micros, write: impl FnOnce(&mut Vec<u8>)) {
        self.push_with_offsets(received_at, |out| {
            write(out);
            None
        });
    }

    /// Adds a body like `push`, for a `write` that knows where it has put the fields.
    #[inline]
    pub fn push_with_offsets(
        &mut self,
        received_at: Micros,
        write: impl FnOnce(&mut Vec<u8>) -> Option<FieldOffsets>,
    ) {
        let start = self.bodies.len();
        let fields = write(&mut self.bodies);
        debug_assert!(is_valid_body(&self.bodies[start..], fields));
        self.items.push(Item { end: self.bodies.len(), received_at, fields });
    }

    /// The number of bodies.
    pub fn count(&self) -> usize {
        self.items.len()
    }

    /// Whether it has no bodies. Submitting such a batch does nothing.
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// Whether it is time to submit it.
    pub fn is_full(&self) -> bool {
        self.bodies.len() >= Self::FULL_BYTES
    }

    /// The memory that it takes while it waits.
    pub(super) fn memory_bytes(&self) -> usize {
        self.bodies.capacity() + self.items.capacity() * (size_of::<Item>() + size_of::<Hash>())
    }

    /// The bodies in order.
    pub fn bodies(&self) -> impl Iterator<Item = &[u8]> {
        let mut start = 0;
        self.items
            .iter()
            .map(move |item| &self.bodies[std::mem::replace(&mut start, item.end)..item.end])
    }

    /// Hashes the bodies now, so that the writer need not.
    pub(super) fn digest(&mut self) {
        self.digests = self.bodies().map(Hash::of).collect();
    }

    /// The bodies in order. Any that `digest` has not hashed are hashed now.
    pub(super) fn entries(&self) -> impl Iterator<Item = PendingEntry<'_>> {
        self.bodies().zip(&self.items).enumerate().map(|(at, (body, item))| PendingEntry {
            body,
            digest: self.digests.get(at).copied().unwrap_or_else(|| Hash::of(body)),
            received_at: item.received_at,
            fields: item.fields,
        })
    }
}

/// Every test that sends a record holds intake's offsets to the parser through this check.
fn is_valid_body(body: &[u8], offsets: Option<FieldOffsets>) -> bool {
    let Ok(body) = str::from_utf8(body) else { return false };
    body.len() <= Batch::MAX_BODY_BYTES
        && !body.contains('\n')
        && crate::entry::json::is_one_object(body)
        && offsets.is_none_or(|offsets| offsets.fields(body) == Fields::read(body))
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
        assert!(batch.entries().map(|it| (it.body, it.digest, it.received_at)).eq(expected));
        batch.digest();
        assert!(batch.entries().map(|it| (it.body, it.digest, it.received_at)).eq(expected));
    }
}
