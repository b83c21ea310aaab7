//! Repeats a log's erasures and prunings in its copy.
//!
//! A pruning is judged by the mirror's own clock, so that whoever holds a machine cannot have its
//! copy emptied early.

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

/// What has been taken out so far. Losing it only has the segments read again.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct AppliedRemovals {
    version: u32,
    done: RecordedRemovals,
}

/// What records ask to have taken out of one copy.
pub struct RemovalRequest {
    recorded: RecordedRemovals,
    /// That of the copy, and then those of its successors.
    chain_states: Vec<ChainState>,
    /// The first block of the segment that may still grow.
    open_from: u64,
}

impl RemovalRequest {
    /// A log's own records.
    pub fn own(chain_state: &ChainState) -> Self {
        Self {
            recorded: chain_state.named(),
            chain_states: vec![chain_state.clone()],
            open_from: chain_state.open.from,
        }
    }

    /// The newest log's records for the retired log `chain_id`, which is the first of `ledgers`.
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
    pub fn read(dir: &DataDir) -> Self {
        match dir.read_state::<Self>(STATE) {
            Ok(Some(saved)) if saved.version == 1 => saved,
            _ => Self::default(),
        }
    }

    fn remaining(&self, recorded: &RecordedRemovals) -> RecordedRemovals {
        RecordedRemovals {
            erased: recorded.erased.without(&self.done.erased),
            pruned: recorded.pruned.without(&self.done.pruned),
        }
    }

    pub fn has_pending(&self, recorded: &RecordedRemovals) -> bool {
        self.remaining(recorded) != RecordedRemovals::default()
    }

    /// Carries out what can be now: a segment that may still grow is not rewritten.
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
                removal::apply_to_segment(dir, first, &recorded, &[])?;
                self.done.erased.add_all(&recorded.erased);
                self.done.pruned.add_all(&recorded.pruned);
                self.version = 1;
                dir.write_state(STATE, self)?;
            }
        }
        Ok(problem)
    }
}
