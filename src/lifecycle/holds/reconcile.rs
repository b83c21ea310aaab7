//! Places again the holds that damage or a succession has taken out of the live log.

use std::collections::BTreeMap;

use super::{filters, place, register};
use crate::{
    chain::{
        PackedRanges, Ranges,
        control::Earlier,
        holds::{Hold, Holds},
    },
    clock,
    config::Config,
    entry::filter::Filter,
    error::Result,
    lifecycle::{
        Act,
        archive::Archive,
        handle,
        records::{Records, durable_state},
    },
    store::{DataDir, Log},
};

/// Places each hold again whose record or filter is lost, or that has not seen one of the folder's
/// logs or its archive. Whoever removes anything calls this first.
pub fn reconcile(log: &Log, config: &Config) -> Result<()> {
    inherit(log, config)?;
    let dir = log.dir();
    let register = register::read(dir)?;
    let placed = durable_state(log)?.holds;
    if register.is_empty() && placed.is_empty() {
        return Ok(());
    }
    let known = filters::read(dir, &placed)?;
    let logs = register::chain_ids(dir)?;
    for (name, filter) in known.iter().filter(|(name, _)| !register.contains_key(*name)) {
        let act = Act { by: placed[name].by.clone(), reason: placed[name].reason.clone() };
        register::add(dir, name, filter.spec.clone(), act, logs.clone())?;
    }
    let has_unsearched_logs = register.values().any(|hold| !hold.logs.is_superset(&logs));
    // Another search would end like the last while the archive is out of reach.
    let can_search = has_unsearched_logs && is_archive_in_reach(log, config)?;
    for (name, registered) in register {
        if !known.contains_key(&name) || (can_search && !registered.logs.is_superset(&logs)) {
            let filter = registered.filter.compile(clock::now()).unwrap_or_default();
            place::extend(log, config, &name, filter, &Earlier::new(), registered.act)?;
        }
    }
    Ok(())
}

fn is_archive_in_reach(log: &Log, config: &Config) -> Result<bool> {
    let records = Records::read(log.dir(), durable_state(log)?)?;
    for handle in handle::all(log.dir())? {
        let archive = Archive::for_log(config, &handle, &records);
        if archive.and_then(|it| it.map(|it| it.copies(handle.id())).transpose()).is_err() {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Returns `None` if the filter's event is lost.
fn filter_of(dir: &DataDir, hold: &Hold) -> Result<Option<Filter>> {
    let holds = Holds::from([(String::new(), hold.clone())]);
    Ok(filters::read(dir, &holds)?.into_values().next())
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
            let earlier = hold.earlier.iter().map(|(chain_id, held)| (chain_id.as_str(), held));
            for (chain_id, held) in earlier.chain([(old.id(), &hold.ranges)]) {
                blocks.entry(chain_id.into()).or_default().add_all(&held.to_ranges());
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
            Some(placed) => filter_of(dir, placed)?,
            None => None,
        };
        let registered = register::read(dir)?.remove(name);
        let registered_filter = registered.and_then(|it| it.filter.compile(clock::now()).ok());
        let filter = match own_filter.or(registered_filter) {
            _ if inherited.hold.covers_all => None,
            Some(filter) => Some(filter),
            None => filter_of(&inherited.dir, &inherited.hold)?,
        };
        let filter = filter.unwrap_or_default();
        let act = Act { by: inherited.hold.by.clone(), reason: inherited.hold.reason.clone() };
        place::extend(log, config, name, filter, &inherited.blocks, act)?;
    }
    Ok(())
}

fn covers(placed: &Hold, inherited: &InheritedHold) -> bool {
    let has_blocks = |(chain_id, blocks): (&String, &Ranges)| {
        let covered = placed.earlier.get(chain_id).map(PackedRanges::to_ranges);
        blocks.without(&covered.unwrap_or_default()).is_empty()
    };
    placed.covers_all || (!inherited.hold.covers_all && inherited.blocks.iter().all(has_blocks))
}
