//! Sets of block numbers, kept as sorted inclusive pairs that neither overlap nor touch.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A set of block numbers. Its inclusive ranges are sorted, and neither overlap nor touch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<(u64, u64)>")]
pub struct Ranges(Vec<(u64, u64)>);

impl Ranges {
    /// The blocks `from` to `to`, both included. The set is empty if `to` is less than `from`.
    pub fn span(from: u64, to: u64) -> Self {
        vec![(from, to)].into()
    }

    /// The blocks that are in any of the sets.
    pub fn union<'a>(sets: impl IntoIterator<Item = &'a Self>) -> Self {
        sets.into_iter().flat_map(Self::pairs).copied().collect::<Vec<_>>().into()
    }

    /// The same blocks in parts of at most `limit` ranges.
    pub fn parts(&self, limit: usize) -> impl Iterator<Item = Self> {
        self.0.chunks(limit).map(|part| Self(part.to_vec()))
    }

    /// The first and the last block of each range, in rising order.
    pub fn pairs(&self) -> &[(u64, u64)] {
        &self.0
    }

    /// Whether the set holds no block.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many blocks the set holds.
    pub fn count(&self) -> u64 {
        self.0
            .iter()
            .fold(0, |sum: u64, (from, to)| sum.saturating_add((to - from).saturating_add(1)))
    }

    /// How many of its blocks lie in `from` to `to`.
    pub fn count_within(&self, from: u64, to: u64) -> u64 {
        Self::span(from, to).shared_with(self).count()
    }

    /// Adds a range. Adding in rising order takes constant time.
    pub fn add(&mut self, from: u64, to: u64) {
        let first = match self.0.last() {
            Some(last) if last.0 <= from => {
                self.0.len() - usize::from(last.1.saturating_add(1) >= from)
            }
            _ => self.0.partition_point(|pair| pair.1.saturating_add(1) < from),
        };
        let touched = self.0[first..].partition_point(|pair| pair.0 <= to.saturating_add(1));
        let merged = self.0[first..first + touched]
            .iter()
            .fold((from, to), |all, one| (all.0.min(one.0), all.1.max(one.1)));
        self.0.splice(first..first + touched, [merged]);
    }

    /// Adds another set. This is quickest if that set begins at or after this one's last range.
    pub fn add_all(&mut self, other: &Self) {
        let follows =
            self.0.last().zip(other.0.first()).is_none_or(|(last, first)| last.0 <= first.0);
        if !follows {
            *self = [self.pairs(), other.pairs()].concat().into();
            return;
        }
        for &(from, to) in &other.0 {
            self.add(from, to);
        }
    }

    /// The blocks from `start` up to, and not including, `end`.
    pub fn between(start: u64, end: u64) -> Self {
        if start < end { Self::span(start, end - 1) } else { Self::default() }
    }

    /// Those of its blocks that are less than `block`.
    pub fn below(&self, block: u64) -> Self {
        self.without(&Self::span(block, u64::MAX))
    }

    /// The first and the last block, or `None` if the set is empty.
    pub fn bounds(&self) -> Option<(u64, u64)> {
        Some((self.0.first()?.0, self.0.last()?.1))
    }

    /// Whether the two sets have a block in common.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.0.iter().any(|&(from, to)| other.touches(from, to))
    }

    /// Whether the block is in the set. This is a binary search.
    pub fn contains(&self, block: u64) -> bool {
        self.touches(block, block)
    }

    /// Whether any block of `from` to `to` is in the set.
    pub fn touches(&self, from: u64, to: u64) -> bool {
        self.0.get(self.0.partition_point(|pair| pair.1 < from)).is_some_and(|pair| pair.0 <= to)
    }

    /// The set difference: the blocks of this set that `other` lacks.
    pub fn without(&self, other: &Self) -> Self {
        let mut left = Vec::new();
        for &(from, to) in &self.0 {
            let mut next = Some(from);
            let holes = &other.0[other.0.partition_point(|pair| pair.1 < from)..];
            for &(hole_from, hole_to) in holes.iter().take_while(|hole| hole.0 <= to) {
                if let Some(start) = next
                    && start < hole_from
                {
                    left.push((start, hole_from - 1));
                }
                next = hole_to.checked_add(1);
            }
            if let Some(start) = next
                && start <= to
            {
                left.push((start, to));
            }
        }
        Self(left)
    }

    /// The same set in at most `limit` ranges, or in one. The smallest gaps are filled in.
    pub fn widened_to(&self, limit: usize) -> Self {
        let excess = self.0.len().saturating_sub(limit.max(1));
        if excess == 0 {
            return self.clone();
        }
        let mut gaps: Vec<_> = (1..self.0.len()).collect();
        gaps.sort_by_key(|next| self.0[*next].0 - self.0[next - 1].1);
        let mut pairs = self.0.clone();
        for next in &gaps[..excess] {
            pairs[*next].0 = pairs[next - 1].1;
        }
        pairs.into()
    }

    /// The intersection: the blocks that both sets hold.
    pub fn shared_with(&self, other: &Self) -> Self {
        self.without(&self.without(other))
    }
}

impl From<Vec<(u64, u64)>> for Ranges {
    fn from(mut pairs: Vec<(u64, u64)>) -> Self {
        pairs.sort_unstable();
        let mut ranges = Self::default();
        for (from, to) in pairs {
            if from <= to {
                ranges.add(from, to);
            }
        }
        ranges
    }
}

impl FromIterator<u64> for Ranges {
    fn from_iter<I: IntoIterator<Item = u64>>(blocks: I) -> Self {
        blocks.into_iter().map(|block| (block, block)).collect::<Vec<_>>().into()
    }
}

/// For people: `3, 8-12`, and only the first few of a long list.
impl fmt::Display for Ranges {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 6;
        let pair = |&(from, to): &(u64, u64)| {
            if from == to { from.to_string() } else { format!("{from}-{to}") }
        };
        formatter.write_str(&self.0.iter().take(SHOWN).map(pair).collect::<Vec<_>>().join(", "))?;
        match self.0.len().saturating_sub(SHOWN) {
            0 => Ok(()),
            more => write!(formatter, " and {more} more ranges"),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    fn both(pairs: &[(u64, u64)]) -> (Ranges, BTreeSet<u64>) {
        let mut ranges = Ranges::default();
        pairs.iter().for_each(|&(from, length)| ranges.add(from, from + length));
        (ranges, pairs.iter().flat_map(|&(from, length)| from..=from + length).collect())
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(512))]
        #[test]
        fn ranges_behave_as_sets(
            a in prop::collection::vec((0..60_u64, 0..6_u64), 0..8),
            b in prop::collection::vec((0..60_u64, 0..6_u64), 0..8),
        ) {
            let (a, a_set) = both(&a);
            let (b, b_set) = both(&b);
            prop_assert_eq!(a.count(), a_set.len() as u64);
            prop_assert_eq!(a.without(&b), a_set.difference(&b_set).copied().collect());
            prop_assert_eq!(a.shared_with(&b), a_set.intersection(&b_set).copied().collect());
            let widened = a.widened_to(2);
            prop_assert_eq!(widened.pairs().len(), a.pairs().len().min(2));
            prop_assert!(a.without(&widened).is_empty() && widened.bounds() == a.bounds());
            prop_assert!((0..70).all(|block| a.contains(block) == a_set.contains(&block)));
        }
    }
}
