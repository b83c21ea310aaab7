//! The tallies of groups in bounded memory, and the sorted result.

use std::cmp::Reverse;

use serde::{Serialize, Serializer};

use super::key;
use crate::{entry::Micros, index::Interner};

/// What is counted of some entries.
#[derive(Clone, Copy)]
pub(super) struct Tally {
    pub count: u64,
    occurrences: u64,
    failed: u64,
    first: i64,
    last: i64,
}

impl Tally {
    /// The tally of no entry.
    pub const EMPTY: Self =
        Self { count: 0, occurrences: 0, failed: 0, first: i64::MAX, last: i64::MIN };

    /// The tally of one entry.
    pub fn of_one(time: i64, occurrences: u32, has_failed: bool) -> Self {
        let occurrences = occurrences.into();
        Self { count: 1, occurrences, failed: has_failed.into(), first: time, last: time }
    }

    /// Adds the tally of other entries.
    #[inline]
    pub fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.occurrences += other.occurrences;
        self.failed += other.failed;
        self.first = self.first.min(other.first);
        self.last = self.last.max(other.last);
    }
}

/// The size at which a table evicts the smaller half of its groups.
#[derive(Clone, Copy, Default)]
pub(super) struct Capacity {
    pub groups: usize,
    pub key_bytes: usize,
}

/// Tallies by key.
#[derive(Default)]
pub(super) struct Table {
    capacity: Capacity,
    keys: Interner,
    /// By the key's code.
    tallies: Vec<Tally>,
    key_bytes: usize,
    /// No group's count is too low by more than this.
    max_undercount: u64,
}

impl Table {
    /// Makes an empty table.
    pub fn new(capacity: Capacity) -> Self {
        Self { capacity, ..Self::default() }
    }

    /// Adds to the tally of the group with this key.
    pub fn add(&mut self, key: &[u8], tally: Tally) {
        self.insert(key, tally);
        while self.tallies.len() > self.capacity.groups || self.key_bytes > self.capacity.key_bytes
        {
            self.evict_smaller_half();
        }
    }

    /// Notes that one entry is missing from some of its groups.
    pub fn note_omission(&mut self) {
        self.max_undercount += 1;
    }

    fn insert(&mut self, key: &[u8], tally: Tally) {
        match self.tallies.get_mut(self.keys.code(key)) {
            Some(known) => known.merge(tally),
            None => {
                self.tallies.push(tally);
                self.key_bytes += key.len();
            }
        }
    }

    fn evict_smaller_half(&mut self) {
        let all = std::mem::replace(self, Self::new(self.capacity));
        let mut codes = Vec::from_iter(0..all.tallies.len());
        let half = codes.len() / 2;
        let (kept, largest_evicted, _) = codes.select_nth_unstable_by_key(half, |it| all.rank(*it));
        self.max_undercount = all.max_undercount + all.tallies[*largest_evicted].count;
        for code in kept {
            self.insert(all.keys.get(*code), all.tallies[*code]);
        }
    }

    /// Sorts groups by entries, then by occurrences, and then by their values.
    fn rank(&self, code: usize) -> (Reverse<u64>, Reverse<u64>, &[u8]) {
        let tally = &self.tallies[code];
        (Reverse(tally.count), Reverse(tally.occurrences), self.keys.get(code))
    }

    /// Lists the `top` largest groups. `names` are those of the fields in the keys.
    pub fn finish(self, names: Vec<String>, top: usize) -> Groups {
        let mut listed = Vec::from_iter(0..self.tallies.len());
        if listed.len() > top {
            listed.select_nth_unstable_by_key(top, |code| self.rank(*code));
            listed.truncate(top);
        }
        listed.sort_unstable_by_key(|code| self.rank(*code));
        Groups { names, listed, table: self }
    }
}

/// The entries that share their values of some fields.
#[derive(Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Group<'a> {
    /// Each field's name and its value, which is `None` for entries that lack the field.
    #[serde(serialize_with = "as_object")]
    pub values: Vec<(&'a str, Option<String>)>,
    pub count: u64,
    /// The count with repeats added up.
    pub occurrences: u64,
    /// The entries whose outcome is a failure.
    pub failed: u64,
    /// The earliest and the latest of the events' own times.
    pub first: Micros,
    pub last: Micros,
    /// Whether a value was too long to be given whole.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_cut: bool,
}

fn as_object<S: Serializer>(
    values: &[(&str, Option<String>)],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_map(values.iter().map(|(name, value)| (name, value)))
}

/// The largest groups, in order. Each is decoded when it is asked for, so that a long list takes no
/// more memory than its table.
pub struct Groups {
    /// The names of the fields.
    pub names: Vec<String>,
    listed: Vec<usize>,
    table: Table,
}

impl Groups {
    /// The listed groups, largest first.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Group<'_>> {
        self.listed.iter().map(|code| {
            let key = self.table.keys.get(*code);
            let tally = self.table.tallies[*code];
            Group {
                values: self.names.iter().map(String::as_str).zip(key::values(key)).collect(),
                count: tally.count,
                occurrences: tally.occurrences,
                failed: tally.failed,
                first: Micros(tally.first),
                last: Micros(tally.last),
                is_cut: key::is_cut(key),
            }
        })
    }

    /// The number of groups that are known, listed or not.
    pub fn total(&self) -> u64 {
        self.table.tallies.len() as u64
    }

    /// The most by which any group's count is too low. It is 0 if all is exact.
    pub fn max_undercount(&self) -> u64 {
        self.table.max_undercount
    }
}

impl Serialize for Groups {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeMap;

        struct Listed<'a>(&'a Groups);
        impl Serialize for Listed<'_> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_seq(self.0.iter())
            }
        }
        let mut members = serializer.serialize_map(None)?;
        members.serialize_entry("groups", &Listed(self))?;
        members.serialize_entry("totalGroups", &self.total())?;
        if self.max_undercount() > 0 {
            members.serialize_entry("maxUndercount", &self.max_undercount())?;
        }
        members.end()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(128))]
        #[test]
        fn a_table_stays_within_its_capacity_and_bounds_what_it_has_lost(
            values in prop::collection::vec("a|b|[c-z]|[c-e]x{40}", 1..200),
            groups in 2..40_usize,
        ) {
            let mut table = Table::new(Capacity { groups, key_bytes: 130 });
            let mut exact = BTreeMap::new();
            for value in &values {
                let mut key = Vec::new();
                key::push(&mut key, Some(value));
                table.add(&key, Tally::of_one(0, 1, false));
                *exact.entry(value).or_insert(0) += 1;
                prop_assert!(table.tallies.len() <= groups && table.key_bytes <= 130);
            }
            let result = table.finish(vec!["field".into()], usize::MAX);
            let total: u64 = result.iter().map(|it| it.count).sum();
            prop_assert_eq!(result.max_undercount() == 0, total == values.len() as u64);
            for (value, count) in exact {
                let group = result.iter().find(|it| it.values[0].1.as_ref() == Some(value));
                let counted = group.map_or(0, |group| group.count);
                prop_assert!(counted <= count && count <= counted + result.max_undercount());
            }
        }
    }
}
