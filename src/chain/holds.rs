//! Legal holds as the log records them, and the matches that wait to be recorded.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{PackedRanges, Ranges, control::Control};
use crate::entry::Micros;

/// The most holds that can be in force.
pub const MAX_HOLDS: usize = 1000;
/// The holds in force are recorded exactly until they have this many separate ranges together. The
/// writer and every verifier keep those in memory.
pub const MAX_EXACT_RANGES: usize = if cfg!(test) { 20_000 } else { 4_000_000 };
/// Each hold may have this many, whatever the others have.
const RANGES_FOR_EACH_HOLD: usize = 1000;

/// The holds in force, by name.
pub type Holds = BTreeMap<String, Hold>;

/// A legal hold in force. The blocks that it covers may be neither erased nor pruned.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Hold {
    pub placed_at: Micros,
    pub by: String,
    pub reason: String,
    pub filter_block: Option<u64>,
    /// The blocks that it is recorded to cover.
    pub ranges: PackedRanges,
    /// The same for earlier logs, by chain id.
    pub earlier: BTreeMap<String, PackedRanges>,
    #[serde(default)]
    pub covers_all: bool,
    /// Its filter has been tried on every block under this one.
    #[serde(default)]
    pub matched_below: u64,
}

impl Hold {
    /// The blocks that it is recorded to cover, in each log.
    pub fn in_each_log(&self) -> impl Iterator<Item = &PackedRanges> {
        self.earlier.values().chain([&self.ranges])
    }

    /// How many separate ranges it is recorded to cover, in all logs.
    pub fn range_count(&self) -> usize {
        self.in_each_log().map(PackedRanges::range_count).sum()
    }
}

/// How many more separate ranges a hold may be given. A hold that may have no more is *widened*: it
/// also covers the blocks between its further matches.
#[derive(Clone, Copy)]
pub struct RangeAllowance {
    unused: usize,
}

impl RangeAllowance {
    /// Takes what the holds in force have left.
    pub fn of(holds: &Holds) -> Self {
        let used: usize = holds.values().map(Hold::range_count).sum();
        Self { unused: MAX_EXACT_RANGES.saturating_sub(used) }
    }

    /// The allowance of a hold that has so many ranges already.
    pub fn for_hold_with(self, ranges: usize) -> usize {
        self.unused.max(RANGES_FOR_EACH_HOLD.saturating_sub(ranges))
    }

    /// Whether the hold's further matches are recorded with the blocks between them.
    pub fn widens(self, hold: &Hold) -> bool {
        !hold.covers_all && self.for_hold_with(hold.range_count()) == 0
    }
}

/// What the holds' filters have matched and the log has not yet recorded.
#[derive(Default)]
pub struct PendingMatches {
    /// Each of these holds has been tried on the blocks from its `from` up to this one.
    pub below: u64,
    pub holds: Vec<HoldMatches>,
}

/// The unrecorded matches of one hold.
pub struct HoldMatches {
    pub name: String,
    /// Tells it from a later hold of the same name.
    pub filter_block: Option<u64>,
    pub from: u64,
    pub blocks: Ranges,
}

impl PendingMatches {
    /// How many separate ranges wait.
    pub fn range_count(&self) -> usize {
        self.holds.iter().map(|hold| hold.blocks.pairs().len()).sum()
    }

    /// Takes the matches out, as the record that states them. `events_end` is one past the log's
    /// newest event. It returns `None` if the record would say nothing new.
    ///
    /// A hold is left out unless its matches join those on record, so the record never claims a
    /// block that was not tried.
    pub fn take_record(&mut self, in_force: &Holds, events_end: u64) -> Option<Control> {
        let mut held = BTreeMap::new();
        for matches in &mut self.holds {
            let blocks = std::mem::take(&mut matches.blocks);
            let from = matches.from;
            matches.from = from.max(self.below);
            let Some(hold) = in_force.get(&matches.name) else { continue };
            if hold.filter_block != matches.filter_block || from > hold.matched_below {
                continue;
            }
            let new = blocks.without(&Ranges::between(0, hold.matched_below));
            if hold.matched_below < self.below.min(events_end) {
                held.insert(matches.name.clone(), new);
            } else {
                // Nothing is claimed now, so the next record must still join the last one.
                matches.from = from;
                matches.blocks = new;
            }
        }
        if held.is_empty() {
            return None;
        }
        Some(Control::HoldsMatched { below: self.below, held })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn recorded(from: u64, filter_block: u64) -> Option<Ranges> {
        let hold = Hold { filter_block: Some(3), matched_below: 10, ..Hold::default() };
        let filter_block = Some(filter_block);
        let matches =
            HoldMatches { name: "case".into(), filter_block, from, blocks: Ranges::span(8, 15) };
        let mut pending = PendingMatches { below: 20, holds: vec![matches] };
        match pending.take_record(&[("case".into(), hold)].into(), 20)? {
            Control::HoldsMatched { below: 20, mut held } => held.remove("case"),
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn only_matches_that_join_the_record_of_the_same_hold_are_recorded() {
        assert_eq!(recorded(5, 3), Some(Ranges::span(10, 15)));
        assert_eq!(recorded(11, 3), None);
        assert_eq!(recorded(5, 4), None);
    }
}
