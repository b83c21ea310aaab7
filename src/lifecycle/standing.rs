//! The retention and the holds that the log records.

use serde::{Deserialize, Serialize};

use super::{hold, marks::Marks, records::Records};
use crate::{
    chain::{Ranges, ledger::Ledger, policy::Policy},
    copies::backup::BackupRecord,
    entry::{Micros, filter::FilterSpec},
    error::Result,
    store::{self, DataDir, Snapshot},
};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Standing {
    /// The policy that applies now.
    pub in_force: Policy,
    /// A shorter policy that waits out the notice, and when it will apply.
    pub waiting: Option<(Micros, Policy)>,
    /// Automatic pruning waits for a manual `prune`, because the clock moved by more than a day.
    pub pruning_paused: bool,
    pub holds: Vec<HoldStatus>,
    pub last_backup: Option<BackupRecord>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct HoldStatus {
    pub name: String,
    pub placed_at: Micros,
    pub by: String,
    pub reason: String,
    pub filter: FilterSpec,
    /// What it covered when placed and has been matched with since, its own filter's event included.
    pub recorded_blocks: u64,
}

/// Blocks. It needs no daemon; pass the daemon's ledger if there is one, which saves reading the open segment.
pub fn standing(dir: &DataDir, ledger: Option<Ledger>, now: Micros) -> Result<Standing> {
    let ledger = ledger.map_or_else(|| store::read_ledger(dir), Ok)?;
    let snapshot = Snapshot::take(dir)?;
    let mut holds = Vec::new();
    for (name, hold) in &ledger.holds {
        holds.push(HoldStatus {
            name: name.clone(),
            placed_at: hold.placed_at,
            by: hold.by.clone(),
            reason: hold.reason.clone(),
            filter: hold::filter_of(&snapshot, hold)?.unwrap_or_default(),
            recorded_blocks: hold.earlier.values().chain([&hold.ranges]).map(Ranges::count).sum(),
        });
    }
    let records = Records::read(dir, ledger)?;
    let policy = records.timeline(now).policy(records.ledgers.len() - 1, now);
    Ok(Standing {
        in_force: policy.in_force,
        waiting: policy.waiting,
        pruning_paused: policy.in_force.days.is_some() && Marks::read(dir)?.pruning_is_paused(records.live()),
        holds,
        last_backup: BackupRecord::all(dir)?.into_iter().max_by_key(|backup| backup.at),
    })
}
