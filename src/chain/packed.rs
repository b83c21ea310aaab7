//! A large set of block numbers that takes little memory and is cheap to clone.
//!
//! A wide hold covers millions of separate ranges, and the writer clones its state for every seal
//! and every command.

use std::sync::Arc;

use base64::{Engine, engine::general_purpose::STANDARD};
use serde::{Deserialize, Serialize, Serializer};

use super::Ranges;

/// An addition unpacks only the chunks that it touches, so this bounds its cost.
const CHUNK_RANGES: usize = 512;

/// A set of block numbers, in about two bytes for each range. Clones share their chunks.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "Vec<Stored>")]
pub struct PackedRanges {
    /// In rising order. No two overlap or touch.
    chunks: Vec<Arc<Chunk>>,
}

#[derive(Debug)]
struct Chunk {
    first: u64,
    last: u64,
    ranges: usize,
    blocks: u64,
    /// Each bound's distance from the one before, in LEB128.
    bytes: Vec<u8>,
}

/// Earlier releases cached plain pairs.
#[derive(Deserialize)]
#[serde(untagged)]
enum Stored {
    Pair(u64, u64),
    Chunk(String),
}

impl Chunk {
    fn of(ranges: &Ranges) -> Self {
        let mut bytes = Vec::new();
        let mut previous = 0;
        for bound in ranges.pairs().iter().flat_map(|(from, to)| [*from, *to]) {
            let mut distance = bound - previous;
            while distance >= 0x80 {
                bytes.push(distance as u8 | 0x80);
                distance >>= 7;
            }
            bytes.push(distance as u8);
            previous = bound;
        }
        let (first, last) = ranges.bounds().unwrap_or_default();
        Self { first, last, ranges: ranges.pairs().len(), blocks: ranges.count(), bytes }
    }
}

/// Appends the ranges that `bytes` spell. It returns `None` if they are malformed.
fn unpack(bytes: &[u8], ranges: &mut Ranges) -> Option<()> {
    let mut bound: u64 = 0;
    let mut from = None;
    for number in bytes.split_inclusive(|byte| *byte < 0x80) {
        let distance = number.iter().rev().try_fold(0_u64, |sum, byte| {
            sum.checked_mul(0x80)?.checked_add(u64::from(byte & 0x7f))
        })?;
        bound = bound.checked_add(distance)?;
        match from.take() {
            Some(from) => ranges.add(from, bound),
            None => from = Some(bound),
        }
    }
    if from.is_some() { None } else { Some(()) }
}

impl PackedRanges {
    /// How many blocks the set holds.
    pub fn count(&self) -> u64 {
        self.chunks.iter().fold(0, |sum, chunk| sum.saturating_add(chunk.blocks))
    }

    /// How many separate ranges the set has.
    pub fn range_count(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.ranges).sum()
    }

    /// Those of its blocks that lie in `from` to `to`, both included.
    pub fn within(&self, from: u64, to: u64) -> Ranges {
        self.unpack(self.chunks_touching(from, to)).shared_with(&Ranges::span(from, to))
    }

    /// All of its blocks.
    pub fn to_ranges(&self) -> Ranges {
        self.unpack(0..self.chunks.len())
    }

    /// Adds another set.
    pub fn add_all(&mut self, blocks: &Ranges) {
        let Some((from, to)) = blocks.bounds() else { return };
        let mut touched = self.chunks_touching(from.saturating_sub(1), to.saturating_add(1));
        // Filling up the chunk before keeps many small additions from making as many chunks.
        if touched.start > 0 && self.chunks[touched.start - 1].ranges < CHUNK_RANGES {
            touched.start -= 1;
        }
        let mut merged = self.unpack(touched.clone());
        merged.add_all(blocks);
        let chunks = merged.parts(CHUNK_RANGES).map(|part| Arc::new(Chunk::of(&part)));
        self.chunks.splice(touched, chunks);
    }

    fn chunks_touching(&self, from: u64, to: u64) -> std::ops::Range<usize> {
        let start = self.chunks.partition_point(|chunk| chunk.last < from);
        start..self.chunks.partition_point(|chunk| chunk.first <= to).max(start)
    }

    fn unpack(&self, chunks: std::ops::Range<usize>) -> Ranges {
        let mut ranges = Ranges::default();
        for chunk in &self.chunks[chunks] {
            unpack(&chunk.bytes, &mut ranges);
        }
        ranges
    }
}

impl Serialize for PackedRanges {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.chunks.iter().map(|chunk| STANDARD.encode(&chunk.bytes)))
    }
}

impl TryFrom<Vec<Stored>> for PackedRanges {
    type Error = &'static str;

    fn try_from(stored: Vec<Stored>) -> Result<Self, Self::Error> {
        let mut packed = Self::default();
        let mut pairs = Vec::new();
        for item in stored {
            match item {
                Stored::Pair(from, to) => pairs.push((from, to)),
                Stored::Chunk(text) => {
                    let mut ranges = Ranges::default();
                    let bytes = STANDARD.decode(text).ok();
                    bytes.and_then(|it| unpack(&it, &mut ranges)).ok_or("malformed ranges")?;
                    packed.add_all(&ranges);
                }
            }
        }
        packed.add_all(&pairs.into());
        Ok(packed)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(32))]
        #[test]
        fn it_holds_what_plain_ranges_do_also_when_read_back(
            additions in prop::collection::vec((0..9000_u64, 0..900_u64, 1..300_u64), 0..12),
            from in 0..9000_u64,
            length in 0..9000_u64,
        ) {
            let mut plain = Ranges::span(u64::MAX, u64::MAX);
            let mut packed = PackedRanges::default();
            packed.add_all(&plain);
            for (start, count, step) in additions {
                let blocks = (0..count).map(|number| start + number * step).collect();
                plain.add_all(&blocks);
                packed.add_all(&blocks);
            }
            let read_back = |json| serde_json::from_value::<PackedRanges>(json).unwrap();
            for packed in [read_back(serde_json::json!(packed)), read_back(serde_json::json!(plain)), packed] {
                prop_assert_eq!(&packed.to_ranges(), &plain);
                prop_assert_eq!(packed.count(), plain.count());
                prop_assert_eq!(packed.range_count(), plain.pairs().len());
                let span = Ranges::span(from, from + length);
                prop_assert_eq!(packed.within(from, from + length), plain.shared_with(&span));
            }
        }
    }
}
