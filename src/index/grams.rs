//! Which runs of four bytes occur in a zone. A text can be there only if all its runs are.

use std::sync::LazyLock;

use memchr::memmem::Finder;

use crate::entry::{filter::fold_case, json};

const SLOTS: usize = 1 << 15;
/// With this much, an absent word of eight letters passes about one zone in eight.
const BYTES_PER_ENTRY: usize = 6;

/// Setting bit 5 of each byte joins the two cases of every ASCII letter.
#[inline]
fn slot(gram: [u8; 4]) -> usize {
    ((u32::from_le_bytes(gram) | 0x2020_2020).wrapping_mul(0x9e37_79b1) >> 17) as usize
}

fn slots(text: &[u8]) -> impl Iterator<Item = usize> {
    text.windows(4).map(|gram| slot([gram[0], gram[1], gram[2], gram[3]]))
}

/// Whether every value in this JSON is spelled as it reads, but for quotes, backslashes and control characters.
pub fn is_plain(json: &[u8]) -> bool {
    static ESCAPES: LazyLock<[Finder<'static>; 2]> = LazyLock::new(|| [Finder::new(r"\u"), Finder::new(r"\/")]);
    json.is_ascii() && ESCAPES.iter().all(|escape| escape.find(json).is_none())
}

/// The stretches of a text that plain JSON holds unchanged.
pub fn plain_runs(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter| matches!(letter, '"' | '\\' | ..' '))
}

/// A byte for each slot, since storing a byte is quicker than setting a bit.
pub(super) struct Collector {
    seen: Box<[u8; SLOTS]>,
    entries: usize,
    all_plain: bool,
}

impl Collector {
    /// For the bodies in these lines.
    pub fn new(lines: &[u8]) -> Self {
        Self { seen: Box::new([0; SLOTS]), entries: 0, all_plain: is_plain(lines) }
    }

    pub fn add(&mut self, body: &str) {
        self.entries += 1;
        if self.all_plain || is_plain(body.as_bytes()) {
            self.mark(body.as_bytes());
        } else {
            json::any_value(body, |value| {
                self.mark(fold_case(value).as_bytes());
                false
            });
        }
    }

    fn mark(&mut self, text: &[u8]) {
        let (seen, mut rest) = (&mut *self.seen, text);
        // A fixed count lets the compiler unroll the loop that takes most of the time of indexing.
        while let Some(stretch) = rest.first_chunk::<19>() {
            slots(stretch).for_each(|slot| seen[slot] = 1);
            rest = &rest[16..];
        }
        slots(rest).for_each(|slot| seen[slot] = 1);
    }

    /// Folds the slots into a filter whose size suits the number of entries.
    pub fn finish(self) -> Vec<u8> {
        let mut filter = vec![0; (self.entries * BYTES_PER_ENTRY).clamp(1, SLOTS / 8)];
        for eights in self.seen.as_chunks::<8>().0.chunks(filter.len()) {
            for (byte, eight) in filter.iter_mut().zip(eights) {
                // The product gathers the lowest bit of each byte in the top byte.
                *byte |= (u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
            }
        }
        filter
    }
}

/// The slots that a text needs.
pub(super) struct Probe(Vec<usize>);

impl Probe {
    /// `needle` has been through `fold_case`.
    pub fn new(needle: &str) -> Self {
        Self(plain_runs(needle).flat_map(|run| slots(run.as_bytes())).collect())
    }

    pub fn passes(&self, filter: &[u8]) -> bool {
        let is_set =
            |slot: &usize| (slot / 8).checked_rem(filter.len()).is_some_and(|at| filter[at] >> (slot % 8) & 1 == 1);
        self.0.iter().all(is_set)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn filter_of(body: &str) -> Vec<u8> {
        let mut collector = Collector::new(body.as_bytes());
        collector.add(body);
        collector.entries = 200;
        collector.finish()
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(512))]
        #[test]
        fn every_substring_of_a_value_passes(value in r#"[a-cA-C /"\\\n\x01]{0,40}|[aSKßİΣςÉ\u{212a}/"]{0,20}"#, skip in 0..20_usize, take in 1..20_usize, escape: bool) {
            let body = serde_json::json!({"a": [value]}).to_string();
            let body = if escape { body.replace('/', r"\/").replace('É', r"\u00c9") } else { body };
            let needle = value.chars().skip(skip).take(take).collect::<String>().to_uppercase();
            prop_assert!(Probe::new(&fold_case(&needle)).passes(&filter_of(&body)));
        }
    }

    #[test]
    fn an_absent_word_does_not_pass() {
        assert!(!Probe::new("zanzibar").passes(&filter_of(r#"{"description":"Signed in from Zanzi, bar none"}"#)));
    }
}
