//! The retention and the holds that the log records.

use serde::{Deserialize, Serialize};

use super::{
    backup_state::BackupRecord, holds::filters, maintenance_state::MaintenanceState,
    records::Records,
};
use crate::{
    chain::{PackedRanges, holds::RangeAllowance, policy::Policy, state::ChainState},
    entry::{Micros, filter::FilterSpec},
    error::Result,
    store::{self, DataDir},
};

/// What decides how long events are kept now: the policy, the holds and the last backup.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RetentionStatus {
    /// The policy that applies now.
    pub in_force: Policy,
    /// A shorter policy that waits out the notice, and when it will apply.
    pub waiting: Option<(Micros, Policy)>,
    /// Automatic pruning waits for a manual `prune`, because the clock moved by more than a day.
    pub pruning_paused: bool,
    pub holds: Vec<HoldStatus>,
    pub last_backup: Option<BackupRecord>,
}

/// A hold in force, as `hold list` and the dashboard show it.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct HoldStatus {
    pub name: String,
    pub placed_at: Micros,
    pub by: String,
    pub reason: String,
    pub filter: FilterSpec,
    /// What it covered when placed and has been matched with since, its own filter's event
    /// included.
    pub recorded_blocks: u64,
    /// Whether it also keeps the events between its further matches, because the holds match too
    /// many to list.
    #[serde(default)]
    pub is_widened: bool,
}

/// Reads the retention status, with or without a daemon. Passing the writer's chain state saves
/// reading the open segment. This blocks the thread.
pub fn read_retention_status(
    dir: &DataDir,
    chain_state: Option<ChainState>,
    now: Micros,
) -> Result<RetentionStatus> {
    let chain_state = match chain_state {
        Some(chain_state) => chain_state,
        None => store::read_chain_state(dir)?,
    };
    let mut filters = filters::read(dir, &chain_state.holds)?;
    let allowance = RangeAllowance::of(&chain_state.holds);
    let mut holds = Vec::new();
    for (name, hold) in &chain_state.holds {
        holds.push(HoldStatus {
            name: name.clone(),
            placed_at: hold.placed_at,
            by: hold.by.clone(),
            reason: hold.reason.clone(),
            filter: filters.remove(name).unwrap_or_default().spec,
            recorded_blocks: hold.in_each_log().map(PackedRanges::count).sum(),
            is_widened: allowance.widens(hold),
        });
    }
    let records = Records::read(dir, chain_state)?;
    let policy = records.timeline(now).policy(records.live_number(), now);
    Ok(RetentionStatus {
        in_force: policy.in_force,
        waiting: policy.waiting,
        pruning_paused: policy.in_force.days.is_some()
            && MaintenanceState::read(dir)
                .ok()
                .is_none_or(|it| it.pruning_is_paused(records.live())),
        holds,
        last_backup: BackupRecord::all(dir)?.into_iter().max_by_key(|backup| backup.at),
    })
}
