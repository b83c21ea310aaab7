//! Notices entries that arrived erased or pruned, and for which no record followed.
//!
//! An honest collector records a removal before it sends what is left, so the record lies before
//! every entry that it receives afterwards. In a backlog it may still be a long way behind the
//! lines that it names.

use std::time::Duration;

use super::problem::{Problem, ProblemKind};
use crate::{
    chain::{Ranges, item::Item, state::ChainState},
    entry::Micros,
};

/// Beyond so many runs, the rest is left to `verify`.
const MAX_RUNS: usize = 100_000;

/// The blocks that arrived erased or pruned, and have yet to be checked against the log's records.
#[derive(Default)]
pub struct UnrecordedRemovals {
    /// The blocks that are checked next, and the time by which they had arrived.
    waiting: Option<(Ranges, Micros)>,
    /// The blocks that have arrived after those.
    since_then: Ranges,
}

impl UnrecordedRemovals {
    /// Returns the blocks among these lines that are erased or pruned.
    pub fn removed_blocks(items: &[Item]) -> Ranges {
        let run = |item: &Item| match item {
            Item::Entry(entry) if entry.erased => Some((entry.block, entry.block)),
            Item::Pruned(run) => Some((run.from, run.to)),
            _ => None,
        };
        items.iter().filter_map(run).collect::<Vec<_>>().into()
    }

    /// Remembers removed blocks for a later `check`.
    pub fn note(&mut self, blocks: &Ranges) {
        if !blocks.is_empty() && self.since_then.pairs().len() < MAX_RUNS {
            self.since_then.add_all(blocks);
        }
    }

    /// Returns a problem if the copy has caught up and no record names the waiting blocks. It also
    /// waits for `timeout`, so that a machine whose clock runs ahead raises no alarm during a
    /// backlog.
    pub fn check(
        &mut self,
        chain_state: &ChainState,
        now: Micros,
        timeout: Duration,
    ) -> Option<Problem> {
        if self.waiting.is_none() && !self.since_then.is_empty() {
            self.waiting = Some((std::mem::take(&mut self.since_then), now));
        }
        let is_due = |at: Micros| {
            chain_state.last_received > at && i128::from(now.0 - at.0) > timeout.as_micros() as i128
        };
        let (blocks, _) = self.waiting.take_if(|(_, at)| is_due(*at))?;
        let blocks = blocks.without(&chain_state.erased).without(&chain_state.pruned);
        let first = blocks.pairs().first()?.0;
        let detail = format!(
            "blocks {blocks} arrived erased or pruned, and no record in the log allows that"
        );
        Some(Problem::new(ProblemKind::Removal, first, detail))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_may_come_until_the_copy_has_caught_up() {
        let mut unrecorded = UnrecordedRemovals::default();
        let mut chain_state = ChainState::default();
        let timeout = Duration::from_secs(1);
        unrecorded.note(&Ranges::span(5, 9));
        assert!(unrecorded.check(&chain_state, Micros(10), timeout).is_none());
        assert!(unrecorded.check(&chain_state, Micros(Micros::DAY), timeout).is_none());
        chain_state.erased = Ranges::span(5, 7);
        chain_state.last_received = Micros(11);
        assert!(unrecorded.check(&chain_state, Micros(12), timeout).is_none());
        assert_eq!(unrecorded.check(&chain_state, Micros(Micros::DAY), timeout).unwrap().block, 8);
        assert!(unrecorded.check(&chain_state, Micros(Micros::DAY), timeout).is_none());
    }
}
