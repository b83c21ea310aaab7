//! What all of a folder's logs record together. A retired log takes no more records, so its
//! successors have the rest.

use std::{
    collections::HashMap,
    path::PathBuf,
    sync::{Arc, LazyLock, Mutex},
};

use super::maintenance_state::MaintenanceState;
use crate::{
    chain::{
        Ranges,
        age::Ages,
        state::{self, Archived, ChainState, RecordedRemovals},
        timeline::Timeline,
    },
    entry::Micros,
    error::Result,
    runtime::locked,
    store::{self, DataDir, FileStamp, FolderLog, Log, Logs, damage::Acknowledged},
};

/// The chain state of each retired log, by its folder. Maintenance asks for these often.
static RETIRED_CACHE: LazyLock<Mutex<HashMap<PathBuf, CachedState>>> =
    LazyLock::new(Mutex::default);

struct CachedState {
    /// The log's segments when the state was read. The state is valid while these are unchanged.
    stamps: Vec<Option<FileStamp>>,
    chain_state: Arc<ChainState>,
}

/// The chain states of all of a folder's logs. There is always at least the live log's.
pub struct Records {
    /// Oldest first, as a `Timeline` numbers them. The last is the live log's.
    pub chain_states: Vec<Arc<ChainState>>,
    /// It has the first release's list of archived events, until an upgrade has recorded those.
    maintenance: MaintenanceState,
}

impl Records {
    /// Adds the states of the folder's retired logs to that of the live log.
    pub fn read(dir: &DataDir, live: ChainState) -> Result<Self> {
        let mut chain_states = Vec::new();
        if live.identity.as_ref().is_none_or(|identity| identity.predecessor.is_some()) {
            chain_states = Logs::find(dir)?
                .earlier()
                .iter()
                .rev()
                .map(retired_state)
                .collect::<Result<_>>()?;
        }
        chain_states.push(Arc::new(live));
        let is_upgraded = chain_states.last().is_some_and(|live| live.is_upgraded);
        let has_old_log = chain_states.iter().any(|it| it.controls.linked_from != Some(1));
        let mut maintenance = MaintenanceState::default();
        if has_old_log && !is_upgraded {
            maintenance = MaintenanceState::read(dir)?;
        }
        Ok(Self { chain_states, maintenance })
    }

    /// Returns the state of the log that is being written.
    pub fn live(&self) -> &ChainState {
        &self.chain_states[self.live_number()]
    }

    /// Returns the number by which a `Timeline` refers to the live log.
    pub fn live_number(&self) -> usize {
        self.chain_states.len() - 1
    }

    /// Builds the timeline across all the logs, from which ages and the policy in force follow.
    pub fn timeline(&self, now: Micros) -> Timeline {
        let chain_states: Vec<_> = self.chain_states.iter().map(Arc::as_ref).collect();
        state::timeline_of(&chain_states, now)
    }

    /// Finds the segments that a wrong clock has dated too early.
    pub fn ages(&self, now: Micros) -> Ages {
        let chain_states: Vec<_> = self.chain_states.iter().map(Arc::as_ref).collect();
        Ages::of(&chain_states, now)
    }

    /// Returns the events of one log that the archive must hold. Those whose loss an operator has
    /// accepted are left out.
    pub fn expected_in_archive(&self, chain_id: &str) -> Ranges {
        let accepted = self.acknowledged().acceptance.blocks_of(chain_id).unarchived;
        self.archived(chain_id).remaining().without(&accepted)
    }

    /// Returns the blocks of one log whose removal any of the logs records.
    pub fn removals(&self, chain_id: &str) -> RecordedRemovals {
        let mut all = RecordedRemovals::default();
        for chain_state in &self.chain_states {
            let removals = if chain_state.chain_id() == chain_id {
                chain_state.named()
            } else {
                chain_state.recorded_removals_in(chain_id)
            };
            all.erased.add_all(&removals.erased);
            all.pruned.add_all(&removals.pruned);
        }
        all
    }

    /// Returns the damage that operators have accepted, in any of the logs.
    pub fn acknowledged(&self) -> Acknowledged {
        let mut all = Acknowledged::default();
        for chain_state in &self.chain_states {
            all.acceptance.add(&chain_state.acceptance);
            if chain_state.is_upgraded {
                all.first_release_blocks = Ranges::default();
            }
            all.first_release_blocks.add_all(&chain_state.acknowledged_blocks);
        }
        all
    }

    /// Returns which events of one log were copied to the archive, and which have expired there.
    pub fn archived(&self, chain_id: &str) -> Archived {
        let mut all =
            Archived { copied: self.maintenance.in_archive(chain_id), ..Archived::default() };
        for chain_state in &self.chain_states {
            if let Some(archived) = chain_state.archive.get(chain_id) {
                all.copied.add_all(&archived.copied);
                all.expired.add_all(&archived.expired);
            }
            if let Some(accepted) = chain_state.acceptance.accepted.get(chain_id) {
                all.copied.add_all(&accepted.archived);
            }
        }
        all
    }
}

/// Flushes the writer and returns its chain state, so that all that the state counts can be read
/// from the files.
pub fn durable_state(log: &Log) -> Result<ChainState> {
    log.call_blocking(|writer| {
        writer.flush()?;
        Ok(writer.chain_state().clone())
    })
}

fn retired_state(log: &FolderLog) -> Result<Arc<ChainState>> {
    let stamps: Vec<_> =
        log.subject.snapshot.first_blocks.iter().map(|first| log.dir().stamp(*first)).collect();
    if stamps.is_empty() {
        return Ok(Arc::default());
    }
    if let Some(cached) = locked(&RETIRED_CACHE).get(log.dir().path())
        && cached.stamps == stamps
    {
        return Ok(cached.chain_state.clone());
    }
    let chain_state = Arc::new(store::read_chain_state(log.dir())?);
    let cached = CachedState { stamps, chain_state: chain_state.clone() };
    locked(&RETIRED_CACHE).insert(log.dir().path().into(), cached);
    Ok(chain_state)
}
