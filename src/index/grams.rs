//! A Bloom filter, with one hash, of the grams (runs of four bytes) that occur in a zone. A text
//! can be there only if its grams are.
//!
//! Only grams at even offsets are noted, which halves the work. Wherever a text lies, either all
//! its even grams or all its odd ones are among them. Grams of letters have a filter of their own,
//! which ids and times cannot crowd.

use wide::u16x8;

use crate::entry::{
    filter::fold_case,
    values::{self, is_plain, plain_runs},
};

const WORD_BITS: u32 = 12;
const OTHER_BITS: u32 = 14;
/// The slots of grams of letters come first.
const WORD_SLOTS: usize = 1 << WORD_BITS;
const SLOTS: usize = WORD_SLOTS + (1 << OTHER_BITS);
/// Eight grams, each overlapping the next by half.
const STRETCH_BYTES: usize = 18;
/// A zone's filter has this many bytes for each entry, of which one is for letters.
const BYTES_PER_ENTRY: usize = 6;

/// Each zone hashes in its own way, so that a word which is mistaken for a common one is not so in
/// every zone.
#[derive(Clone, Copy)]
struct Salt(u16, u16);

impl Salt {
    fn of(zone_offset: u64) -> Self {
        let random = xxhash_rust::xxh3::xxh3_64(&zone_offset.to_le_bytes());
        Self(0x9e37 ^ (random as u16 & 0x0ffe), 0xc2b3 ^ ((random >> 16) as u16 & 0x0ffe))
    }

    /// The slots of the eight grams at even offsets. Each is hashed as two halves, which every
    /// processor multiplies eight at a time. Setting bit 5 of each byte joins the two cases of
    /// every ASCII letter. Bit 6 tells letters from digits.
    #[inline(always)]
    fn slots(self, stretch: &[u8; STRETCH_BYTES]) -> [u16; 8] {
        let all = u16x8::splat;
        let halves = |from: usize| {
            let half = |at: usize| {
                u16::from_le_bytes([stretch[from + 2 * at], stretch[from + 2 * at + 1]])
            };
            u16x8::from_array(std::array::from_fn(half)) | all(0x2020)
        };
        let first = halves(0);
        let second = halves(2);
        let mixed = first * all(self.0);
        let mixed = (mixed ^ (mixed >> 8_u32) ^ second) * all(self.1);
        let hash = (mixed ^ (mixed >> 7_u32)) * all(self.0);
        let is_word = (first & second & all(0x4040)).simd_eq(all(0x4040));
        let word = hash >> (16 - WORD_BITS);
        let other = all(WORD_SLOTS as u16) + (hash >> (16 - OTHER_BITS));
        ((word & is_word) | (other & !is_word)).to_array()
    }

    fn slot(self, gram: &[u8]) -> usize {
        let mut stretch = [0; STRETCH_BYTES];
        stretch[..4].copy_from_slice(gram);
        self.slots(&stretch)[0].into()
    }
}

/// Builds a zone's text filter. It keeps a byte for each slot, since storing a byte is quicker than
/// setting a bit.
pub(super) struct Collector {
    /// Padded to a power of two, so that a store needs no check of its bounds.
    seen: Box<[u8; SLOTS.next_power_of_two()]>,
    salt: Salt,
    entries: usize,
    all_plain: bool,
}

impl Collector {
    /// Starts the filter of the zone that has these lines and begins at this byte.
    pub fn new(lines: &[u8], zone_offset: u64) -> Self {
        Self {
            seen: Box::new([0; _]),
            salt: Salt::of(zone_offset),
            entries: 0,
            all_plain: is_plain(lines),
        }
    }

    /// Records the grams of one entry's body.
    pub fn add(&mut self, body: &str) {
        self.entries += 1;
        if self.all_plain || is_plain(body.as_bytes()) {
            self.mark(body.as_bytes());
        } else {
            values::visit_searchable(body, |value| self.mark(fold_case(value).as_bytes()));
        }
    }

    fn mark(&mut self, text: &[u8]) {
        let seen = &mut *self.seen;
        let salt = self.salt;
        let mut rest = text;
        let mut note = |slot: u16| seen[usize::from(slot) % SLOTS.next_power_of_two()] = 1;
        while let Some(stretch) = rest.first_chunk() {
            salt.slots(stretch).into_iter().for_each(&mut note);
            rest = &rest[STRETCH_BYTES - 2..];
        }
        let mut last = [0; STRETCH_BYTES];
        last[..rest.len()].copy_from_slice(rest);
        salt.slots(&last).into_iter().take((rest.len() / 2).saturating_sub(1)).for_each(note);
    }

    /// Folds the slots into a filter whose size suits the number of entries.
    pub fn finish(self) -> Vec<u8> {
        let word_bytes = self.entries.clamp(1, WORD_SLOTS / 8);
        let mut filter = vec![0; word_bytes * BYTES_PER_ENTRY];
        let (words, others) = filter.split_at_mut(word_bytes);
        let slots = self.seen[..SLOTS].split_at(WORD_SLOTS);
        for (bytes, slots) in [(words, slots.0), (others, slots.1)] {
            for eights in slots.as_chunks::<8>().0.chunks(bytes.len()) {
                for (byte, eight) in bytes.iter_mut().zip(eights) {
                    // The product gathers the lowest bit of each byte in the top byte.
                    *byte |= (u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56)
                        as u8;
                }
            }
        }
        filter
    }
}

/// Whether the zone that begins at this byte, and has this filter, may hold a text that has been
/// through `fold_case`.
pub(super) fn may_hold(filter: &[u8], zone_offset: u64, needle: &str) -> bool {
    let salt = Salt::of(zone_offset);
    let (words, others) = filter.split_at(filter.len() / BYTES_PER_ENTRY);
    let is_noted = |gram: &[u8]| {
        let slot = salt.slot(gram);
        let (bytes, slot) =
            if slot < WORD_SLOTS { (words, slot) } else { (others, slot - WORD_SLOTS) };
        (slot / 8).checked_rem(bytes.len()).is_some_and(|at| bytes[at] >> (slot % 8) & 1 == 1)
    };
    plain_runs(needle).all(|run| {
        (0..2).any(|parity| run.as_bytes().windows(4).skip(parity).step_by(2).all(is_noted))
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn filter_of(body: &str) -> Vec<u8> {
        let mut collector = Collector::new(body.as_bytes(), 77);
        collector.add(body);
        collector.entries = 200;
        collector.finish()
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(512))]
        #[test]
        fn every_substring_of_a_value_passes(
            value in r#"[a-cA-C /"\\\n\x01]{0,40}|[aSKßİΣςÉ\u{212a}/"]{0,20}"#,
            skip in 0..20_usize,
            take in 1..20_usize,
            escape: bool,
        ) {
            let body = serde_json::json!({"a": [value]}).to_string();
            let body = if escape { body.replace('/', r"\/").replace('É', r"\u00c9") } else { body };
            let needle = value.chars().skip(skip).take(take).collect::<String>().to_uppercase();
            prop_assert!(may_hold(&filter_of(&body), 77, &fold_case(&needle)));
        }
    }

    #[test]
    fn an_absent_word_does_not_pass() {
        assert!(!may_hold(
            &filter_of(r#"{"description":"Signed in from Zanzi, bar none"}"#),
            77,
            "zanzibar"
        ));
    }
}
