//! Repeats a log's erasures and prunings in its copy.
//!
//! A pruning is checked against the mirror's own clock, so that whoever controls a machine cannot
//! have its copy emptied early.

use serde::{Deserialize, Serialize};

use super::problem::{Problem, ProblemKind};
use crate::{
    chain::{
        Ranges,
        state::{self, ChainState, RecordedRemovals},
    },
    entry::Micros,
    error::Result,
    lifecycle::removal,
    store::{DataDir, Snapshot},
};

const STATE: &str = "mirror-removals";
/// A machine's clock may run this many days ahead before its pruning is an alarm and no longer just
/// a wait.
const CLOCK_GRACE_DAYS: u32 = 1;

/// The removals that have been applied to one copy. If this state is lost, the segments are only
/// read again.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct AppliedRemovals {
    version: u32,
    done: RecordedRemovals,
}

/// The erasures and prunings that a log's records ask for in one copy.
pub struct RemovalRequest {
    recorded: RecordedRemovals,
    /// The copy's chain state, and then those of its successors.
    chain_states: Vec<ChainState>,
    /// The first block of the segment that may still grow.
    open_from: u64,
}

impl RemovalRequest {
    /// Creates the request that a log's own records make.
    pub fn own(chain_state: &ChainState) -> Self {
        Self {
            recorded: chain_state.named(),
            chain_states: vec![chain_state.clone()],
            open_from: chain_state.open.from,
        }
    }

    /// Creates the request that the newest log makes for the retired log `chain_id`. `chain_states`
    /// runs from that retired log to the newest.
    pub fn of_successor(chain_states: Vec<ChainState>, chain_id: &str) -> Self {
        let recorded = chain_states
            .last()
            .map(|newest| newest.recorded_removals_in(chain_id))
            .unwrap_or_default();
        Self { recorded, chain_states, open_from: u64::MAX }
    }

    /// The blocks that are old enough to prune at `now`.
    fn due(&self, now: Micros) -> Ranges {
        let timeline = state::timeline_of(&self.chain_states.iter().collect::<Vec<_>>(), now);
        let newest = self.chain_states.last().map_or(now, |chain_state| chain_state.last_received);
        let log_time = timeline.clock().max(newest).min(now);
        let retention_days = timeline.policy(0, log_time).in_force.days;
        timeline.older_than(0, retention_days, now)
    }
}

impl AppliedRemovals {
    /// Reads a copy's state. One that is missing or not understood counts as empty.
    pub fn read(dir: &DataDir) -> Self {
        match dir.read_progress::<Self>(STATE) {
            Some(saved) if saved.version == 1 => saved,
            _ => Self::default(),
        }
    }

    fn remaining(&self, recorded: &RecordedRemovals) -> RecordedRemovals {
        RecordedRemovals {
            erased: recorded.erased.without(&self.done.erased),
            pruned: recorded.pruned.without(&self.done.pruned),
        }
    }

    /// Whether any of the recorded removals has yet to be applied.
    pub fn has_pending(&self, recorded: &RecordedRemovals) -> bool {
        self.remaining(recorded) != RecordedRemovals::default()
    }

    /// Applies the removals that are due, except in a segment that may still grow. It returns a
    /// problem if a pruning comes too early.
    pub fn apply(
        &mut self,
        dir: &DataDir,
        request: &RemovalRequest,
        now: Micros,
    ) -> Result<Option<Problem>> {
        let snapshot = Snapshot::take(dir)?;
        let mut problem = None;
        let RecordedRemovals { erased, pruned } = self.remaining(&request.recorded);
        let due = request.due(now);
        let nearly_due = request.due(now.plus_days(CLOCK_GRACE_DAYS));
        for (first, last) in snapshot.spans().filter(|(first, _)| *first < request.open_from) {
            let last = last.min(request.open_from - 1);
            let span = Ranges::span(first, last);
            let mut recorded = RecordedRemovals {
                erased: erased.shared_with(&span),
                pruned: pruned.shared_with(&span),
            };
            if !recorded.pruned.is_empty() {
                if !nearly_due.contains(first) {
                    let detail = format!(
                        "it pruned blocks {} before their time; the mirror keeps them",
                        recorded.pruned
                    );
                    problem = Some(Problem::new(ProblemKind::Removal, first, detail));
                }
                if !due.contains(first) {
                    recorded.pruned = Ranges::default();
                }
            }
            if recorded != RecordedRemovals::default() {
                removal::apply_to_segment(dir, first, &recorded, &[], None)?;
                self.done.erased.add_all(&recorded.erased);
                self.done.pruned.add_all(&recorded.pruned);
                self.version = 1;
                dir.write_state(STATE, self)?;
            }
        }
        Ok(problem)
    }
}
