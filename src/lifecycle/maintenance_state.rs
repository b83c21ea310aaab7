//! The progress of maintenance, kept in `state/`. If it is lost, work is repeated, and nothing more
//! is removed.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::{
    chain::{Ranges, state::ChainState},
    error::Result,
    store::{DataDir, FileStamp},
};

const NAME: &str = "lifecycle";

/// The progress of maintenance in a data folder, so that finished work is not repeated.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct MaintenanceState {
    /// By chain id.
    pub logs: BTreeMap<String, LogMaintenanceState>,
    /// How many blocks had been erased, in all logs, when the bytes set aside were last cleaned.
    pub set_aside_cleaned_at: u64,
    /// Every archive that has been written to.
    pub archives: BTreeSet<String>,
}

/// The progress of maintenance in one log.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct LogMaintenanceState {
    /// For each segment that removals name: its stamp when none was pending, and how many blocks
    /// they name.
    pub finished: BTreeMap<u64, (FileStamp, u64)>,
    /// The same for its copy in the archive, by length.
    pub finished_in_archive: BTreeMap<u64, (u64, u64)>,
    /// For those of them in which a hold kept something: `HoldGuard::digest` at the time. They are
    /// finished only until the holds change.
    pub held_back: BTreeMap<u64, u64>,
    pub held_back_in_archive: BTreeMap<u64, u64>,
    /// What the first release put into the archive, and what it took out again. An upgrade moves
    /// these into the log.
    archived: Ranges,
    expired: Ranges,
    /// The log's size at the last `prune` by hand, which vouches for the clock.
    pub clock_confirmed_at: u64,
    /// Segments below this block are repacked, or do not need it.
    pub repacked_below: u64,
}

impl LogMaintenanceState {
    /// Makes the next run look at a segment again.
    pub fn forget_segment(&mut self, first: u64) {
        self.finished.remove(&first);
        self.held_back.remove(&first);
    }

    /// Makes the next run look at a segment's copy in the archive again.
    pub fn forget_copy(&mut self, first: u64) {
        self.finished_in_archive.remove(&first);
        self.held_back_in_archive.remove(&first);
    }
}

impl MaintenanceState {
    /// Reads the saved state, which is empty if none was saved.
    pub fn read(dir: &DataDir) -> Result<Self> {
        Ok(dir.read_state(NAME)?.unwrap_or_default())
    }

    /// Saves what `work` changed, also when it then fails.
    pub fn update<T>(dir: &DataDir, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let before = Self::read(dir)?;
        let mut maintenance = before.clone();
        let outcome = work(&mut maintenance);
        if maintenance != before {
            dir.write_state(NAME, &maintenance)?;
        }
        outcome
    }

    /// Returns the events of a log that the first release left in the archive.
    pub fn in_archive(&self, chain_id: &str) -> Ranges {
        self.logs
            .get(chain_id)
            .map(|maintenance| maintenance.archived.without(&maintenance.expired))
            .unwrap_or_default()
    }

    /// Drops the first release's list of a log's archived events. The log must have recorded them.
    pub fn forget_archive(&mut self, chain_id: &str) {
        if let Some(maintenance) = self.logs.get_mut(chain_id) {
            maintenance.archived = Ranges::default();
            maintenance.expired = Ranges::default();
        }
    }

    /// Returns the state of one log, which is added if it is not there yet.
    pub fn log_mut(&mut self, chain_id: &str) -> &mut LogMaintenanceState {
        self.logs.entry(chain_id.into()).or_default()
    }

    /// Whether automatic pruning waits for a person: after a leap of the clock, or in a successor,
    /// whose first clock nothing vouches for.
    pub fn pruning_is_paused(&self, chain_state: &ChainState) -> bool {
        let Some(identity) = &chain_state.identity else { return true };
        let confirmed_at = self
            .logs
            .get(&identity.chain_id)
            .map_or(0, |maintenance| maintenance.clock_confirmed_at);
        confirmed_at <= chain_state.last_clock_leap
            && (chain_state.last_clock_leap > 0 || identity.predecessor.is_some())
    }
}
