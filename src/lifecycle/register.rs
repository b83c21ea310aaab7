//! A second copy of the holds in force, so that neither damage nor a successor releases one.
//!
//! A hold is noted here after its record and struck out before its release, so the register revives
//! none.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Act, durable_state, handle, hold, records::Records};
use crate::{
    chain::{control::Earlier, state::Hold},
    clock,
    config::Config,
    entry::filter::FilterSpec,
    error::Result,
    store::{DataDir, Log, Snapshot, matching},
};

const NAME: &str = "holds";

#[derive(Serialize, Deserialize)]
struct Registered {
    filter: FilterSpec,
    #[serde(flatten)]
    act: Act,
    /// The chain ids of the logs that were searched for it.
    logs: BTreeSet<String>,
}

fn read(dir: &DataDir) -> Result<BTreeMap<String, Registered>> {
    Ok(dir.read_state(NAME)?.unwrap_or_default())
}

fn logs_in(dir: &DataDir) -> Result<BTreeSet<String>> {
    Ok(handle::all(dir)?.iter().map(|handle| handle.id().into()).collect())
}

pub(super) fn note(dir: &DataDir, name: &str, filter: FilterSpec, act: Act) -> Result<()> {
    let mut register = read(dir)?;
    register.insert(name.into(), Registered { filter, act, logs: logs_in(dir)? });
    dir.write_state(NAME, &register)
}

pub(super) fn strike_out(dir: &DataDir, name: &str) -> Result<()> {
    let mut register = read(dir)?;
    register.remove(name).map_or(Ok(()), |_| dir.write_state(NAME, &register))
}

/// Places each hold again whose record or filter is lost, or that has not seen one of the folder's
/// logs. Whoever removes anything calls this first.
pub(super) fn reconcile_holds(log: &Log, config: &Config) -> Result<()> {
    inherit(log, config)?;
    let dir = log.dir();
    let register = read(log.dir())?;
    let placed = durable_state(log)?.holds;
    if !register.is_empty() || !placed.is_empty() {
        let snapshot = Snapshot::take(dir)?;
        let logs = logs_in(dir)?;
        for (name, hold) in placed.iter().filter(|(name, _)| !register.contains_key(*name)) {
            let act = Act { by: hold.by.clone(), reason: hold.reason.clone() };
            matching::filter_of(&snapshot, hold)?
                .map_or(Ok(()), |filter| note(dir, name, filter, act))?;
        }
        for (name, kept) in register {
            let filter = placed
                .get(&name)
                .map(|hold| matching::filter_of(&snapshot, hold))
                .transpose()?
                .flatten();
            if filter.is_none() || !kept.logs.is_superset(&logs) {
                let filter = kept.filter.compile(clock::now()).unwrap_or_default();
                hold::extend(log, config, &name, filter, &Earlier::new(), kept.act)?;
            }
        }
    }
    Ok(())
}

/// A hold that was in force at the end of a retired log.
struct Inherited {
    /// As the newest log that has it recorded it, and that log's folder.
    hold: Hold,
    dir: DataDir,
    /// All that it covers in the retired logs.
    blocks: Earlier,
}

/// Holds in force at a log's end bind its successors until they release them, so the live log must
/// have each with all of its blocks. A folder that was rebuilt from a backup has no register.
fn inherit(log: &Log, config: &Config) -> Result<()> {
    if log.identity().predecessor.is_none() {
        return Ok(());
    }
    let dir = log.dir();
    let records = Records::read(dir, durable_state(log)?)?;
    let mut binding = BTreeMap::<String, Inherited>::new();
    for old in handle::all(dir)?.iter().skip(1).rev() {
        let chain_state = &records.chain_states[old.number];
        binding.retain(|name, _| !chain_state.released.contains(name));
        for (name, hold) in &chain_state.holds {
            let mut blocks = binding.remove(name).map(|earlier| earlier.blocks).unwrap_or_default();
            for (chain_id, held) in
                hold.earlier.iter().chain([(&old.identity.chain_id, &hold.ranges)])
            {
                blocks.entry(chain_id.clone()).or_default().add_all(held);
            }
            binding.insert(
                name.clone(),
                Inherited { hold: hold.clone(), dir: old.dir.clone(), blocks },
            );
        }
    }
    let live = records.live();
    for (name, inherited) in binding.iter().filter(|(name, _)| !live.released.contains(*name)) {
        let placed = live.holds.get(name);
        if placed.is_some_and(|placed| covers(placed, inherited)) {
            continue;
        }
        let own_filter = placed
            .map(|placed| matching::filter_of(&Snapshot::take(dir)?, placed))
            .transpose()?
            .flatten();
        let filter = match own_filter.or(read(dir)?.remove(name).map(|kept| kept.filter)) {
            _ if inherited.hold.covers_all => None,
            Some(filter) => Some(filter),
            None => matching::filter_of(&Snapshot::take(&inherited.dir)?, &inherited.hold)?,
        };
        let filter =
            filter.and_then(|filter| filter.compile(clock::now()).ok()).unwrap_or_default();
        let act = Act { by: inherited.hold.by.clone(), reason: inherited.hold.reason.clone() };
        hold::extend(log, config, name, filter, &inherited.blocks, act)?;
    }
    Ok(())
}

fn covers(placed: &Hold, inherited: &Inherited) -> bool {
    let has_blocks = |(chain_id, blocks): (&String, &crate::chain::Ranges)| {
        blocks.without(&placed.earlier.get(chain_id).cloned().unwrap_or_default()).is_empty()
    };
    placed.covers_all || (!inherited.hold.covers_all && inherited.blocks.iter().all(has_blocks))
}
