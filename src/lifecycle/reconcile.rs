//! Places again the holds that damage or a succession has taken out of the live log.

use std::collections::BTreeMap;

use super::{
    Act, handle, hold,
    records::{Records, durable_state},
    register,
};
use crate::{
    chain::{Ranges, control::Earlier, state::Hold},
    clock,
    config::Config,
    error::Result,
    store::{DataDir, Log, Snapshot, matching},
};

/// Places each hold again whose record or filter is lost, or that has not seen one of the folder's
/// logs. Whoever removes anything calls this first.
pub(super) fn reconcile_holds(log: &Log, config: &Config) -> Result<()> {
    inherit(log, config)?;
    let dir = log.dir();
    let register = register::read(log.dir())?;
    let placed = durable_state(log)?.holds;
    if register.is_empty() && placed.is_empty() {
        return Ok(());
    }
    let snapshot = Snapshot::take(dir)?;
    let logs = register::chain_ids(dir)?;
    for (name, hold) in &placed {
        if !register.contains_key(name)
            && let Some(filter) = matching::filter_of(&snapshot, hold)?
        {
            let act = Act { by: hold.by.clone(), reason: hold.reason.clone() };
            register::add(dir, name, filter, act)?;
        }
    }
    for (name, registered) in register {
        let has_filter = match placed.get(&name) {
            Some(hold) => matching::filter_of(&snapshot, hold)?.is_some(),
            None => false,
        };
        if !has_filter || !registered.logs.is_superset(&logs) {
            let filter = registered.filter.compile(clock::now()).unwrap_or_default();
            hold::extend(log, config, &name, filter, &Earlier::new(), registered.act)?;
        }
    }
    Ok(())
}

/// A hold that was in force at the end of a retired log.
struct InheritedHold {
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
    let mut inherited_holds = BTreeMap::<String, InheritedHold>::new();
    for old in handle::all(dir)?.iter().skip(1).rev() {
        let chain_state = &records.chain_states[old.number];
        inherited_holds.retain(|name, _| !chain_state.released.contains(name));
        for (name, hold) in &chain_state.holds {
            let mut blocks =
                inherited_holds.remove(name).map(|earlier| earlier.blocks).unwrap_or_default();
            for (chain_id, held) in
                hold.earlier.iter().chain([(&old.identity.chain_id, &hold.ranges)])
            {
                blocks.entry(chain_id.clone()).or_default().add_all(held);
            }
            inherited_holds.insert(
                name.clone(),
                InheritedHold { hold: hold.clone(), dir: old.dir.clone(), blocks },
            );
        }
    }
    let live = records.live();
    for (name, inherited) in
        inherited_holds.iter().filter(|(name, _)| !live.released.contains(*name))
    {
        let placed = live.holds.get(name);
        if placed.is_some_and(|placed| covers(placed, inherited)) {
            continue;
        }
        let own_filter = match placed {
            Some(placed) => matching::filter_of(&Snapshot::take(dir)?, placed)?,
            None => None,
        };
        let registered_filter =
            register::read(dir)?.remove(name).map(|registered| registered.filter);
        let filter = match own_filter.or(registered_filter) {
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

fn covers(placed: &Hold, inherited: &InheritedHold) -> bool {
    let has_blocks = |(chain_id, blocks): (&String, &Ranges)| {
        blocks.without(&placed.earlier.get(chain_id).cloned().unwrap_or_default()).is_empty()
    };
    placed.covers_all || (!inherited.hold.covers_all && inherited.blocks.iter().all(has_blocks))
}
