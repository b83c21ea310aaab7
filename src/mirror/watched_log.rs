//! One log as the mirror watches it: its copy, when it last grew, and its alarms.

use std::time::{Duration, Instant};

use super::{
    metrics::Metrics,
    problem::{AlarmHistory, Problem, ProblemKind},
    replica::Replica,
    unrecorded::UnrecordedRemovals,
};
use crate::{
    chain::{Ranges, item::Item},
    clock,
    error::{Error, Exit, Result},
    store::DataDir,
};

/// A copy that cannot be opened is tried again after this long.
const REOPEN_DELAY: Duration = Duration::from_secs(60);

/// The mirror's state for one log on its partitions.
pub struct WatchedLog {
    pub dir: DataDir,
    pub history: AlarmHistory,
    /// The open copy. It is `None` until the first record comes, and after damage was found.
    pub replica: Option<Box<Replica>>,
    /// Records are dropped until this time, because the copy was found damaged.
    open_after: Instant,
    /// When it last grew by a signed entry, or came to this mirror.
    last_growth: Instant,
    unrecorded: UnrecordedRemovals,
}

impl WatchedLog {
    /// Reads the log's alarm history. The copy itself is not opened yet.
    pub fn new(dir: DataDir) -> Self {
        let history = AlarmHistory::read(&dir);
        let now = Instant::now();
        Self {
            history,
            dir,
            replica: None,
            open_after: now,
            last_growth: now,
            unrecorded: UnrecordedRemovals::default(),
        }
    }

    /// Whether an operator has taken the copy away.
    pub fn has_moved(&self) -> bool {
        self.replica.as_ref().is_none_or(|replica| replica.is_on_disk())
            && !self.dir.checkpoint().exists()
    }

    /// Returns a problem if a removal's record is overdue, or if the log has been silent for longer
    /// than `timeout`.
    pub fn check_timeouts(&mut self, timeout: Duration) -> Option<Problem> {
        let chain_state = self.replica.as_ref().map(|replica| replica.chain_state());
        if let Some(chain_state) = chain_state
            && let Some(problem) = self.unrecorded.check(chain_state, clock::now(), timeout)
        {
            return Some(problem);
        }
        if self.last_growth.elapsed() <= timeout {
            return None;
        }
        let cause = if chain_state.is_some_and(|chain_state| !chain_state.running) {
            "its collector was stopped"
        } else {
            "its collector is down, or Kafka is out of its reach or the mirror's"
        };
        let period = jiff::SignedDuration::try_from(timeout).ok()?;
        let detail = format!("nothing new has been signed for {period:#}; {cause}");
        let size = chain_state.map_or(0, |chain_state| chain_state.size());
        Some(Problem::new(ProblemKind::Silent, size, detail))
    }

    /// Tries again the prunings that had to wait for this machine's clock.
    pub fn retry_removals(&mut self) -> Result<Option<Problem>> {
        let Some(replica) = &mut self.replica else { return Ok(None) };
        match replica.apply_removals() {
            // An early pruning was reported when its record arrived.
            Ok(_) => Ok(None),
            Err(error) if error.exit == Exit::Problem => Ok(Some(self.close_damaged(&error))),
            Err(error) => Err(error),
        }
    }

    /// Appends a record to the copy, and closes the log's alarms if it grew by a signed entry.
    pub fn append(
        &mut self,
        lines: &[u8],
        items: Vec<Item>,
        metrics: &Metrics,
    ) -> Result<Option<Problem>> {
        let replica = match &mut self.replica {
            Some(replica) => replica,
            None if Instant::now() < self.open_after => return Ok(None),
            unopened => match Replica::open(&self.dir) {
                Ok(replica) => unopened.insert(Box::new(replica)),
                Err(error) => return Ok(Some(self.close_damaged(&error))),
            },
        };
        let old_size = replica.size();
        let old_signed = replica.signed();
        let removed = UnrecordedRemovals::removed_blocks(&items);
        let problem = match replica.append(lines, items) {
            Err(error) if error.exit == Exit::Problem => {
                return Ok(Some(self.close_damaged(&error)));
            }
            other => other?,
        };
        if replica.size() > old_size {
            metrics.entries.inc_by(replica.size() - old_size);
            let added = Ranges::span(old_size, replica.size() - 1);
            self.unrecorded.note(&removed.shared_with(&added));
        }
        if replica.signed() > old_signed
            && let Some(identity) = &replica.chain_state().identity
        {
            self.last_growth = Instant::now();
            if !self.history.open.is_empty() || self.history.origin.is_empty() {
                tracing::info!("{} is being copied again", identity.trust.origin);
                self.history.origin.clone_from(&identity.trust.origin);
                self.history.open.clear();
                self.history.write(&self.dir)?;
            }
        }
        Ok(problem)
    }

    fn close_damaged(&mut self, damage: &Error) -> Problem {
        self.replica = None;
        self.open_after = Instant::now() + REOPEN_DELAY;
        let cure = "move it out of the mirror's folder and run `sealspool replay NAME --from-block \
             0` on its machine";
        Problem::new(ProblemKind::Damaged, 0, format!("its copy is damaged ({damage}); {cure}"))
    }
}
