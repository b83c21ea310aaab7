//! A second copy of the holds in force, so that neither damage nor a successor releases one.
//!
//! A hold is noted here after its record and struck out before its release, so the register revives none.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Act, book, durable_ledger, hold, marks::Marks};
use crate::{
    chain::ledger::Ledger,
    clock,
    config::Config,
    entry::filter::FilterSpec,
    error::Result,
    store::{self, DataDir, Log, Snapshot},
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
    Ok(book::all(dir)?.iter().map(|book| book.id().into()).collect())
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

/// Places each hold again whose record or filter is lost, or that has not seen one of the folder's logs.
/// Whoever removes anything calls this first.
pub(super) fn uphold(log: &Log, config: &Config) -> Result<()> {
    let (dir, register, placed) = (log.dir(), read(log.dir())?, durable_ledger(log)?.holds);
    if !register.is_empty() || !placed.is_empty() {
        let (snapshot, logs) = (Snapshot::take(dir)?, logs_in(dir)?);
        for (name, hold) in placed.iter().filter(|(name, _)| !register.contains_key(*name)) {
            let act = Act { by: hold.by.clone(), reason: hold.reason.clone() };
            hold::filter_of(&snapshot, hold)?.map_or(Ok(()), |filter| note(dir, name, filter, act))?;
        }
        for (name, kept) in register {
            let filter = placed.get(&name).map(|hold| hold::filter_of(&snapshot, hold)).transpose()?.flatten();
            if filter.is_none() || !kept.logs.is_superset(&logs) {
                hold::extend(log, config, &name, kept.filter.compile(clock::now()).unwrap_or_default(), kept.act)?;
            }
        }
    }
    inherit(log, config)
}

/// Places the holds of a retired log in its successor. A folder that was rebuilt from a backup has no register.
fn inherit(log: &Log, config: &Config) -> Result<()> {
    if log.identity().predecessor.is_none() || Marks::read(log.dir())?.of(&log.identity().chain_id).holds_inherited {
        return Ok(());
    }
    let (books, own) = (book::all(log.dir())?, durable_ledger(log)?);
    let mut settled: BTreeSet<_> = own.holds.into_keys().chain(own.released).collect();
    for old in books.iter().skip(1) {
        let (snapshot, Ledger { holds, released, .. }) = (Snapshot::take(&old.dir)?, store::read_ledger(&old.dir)?);
        for (name, hold) in holds.iter().filter(|(name, _)| !settled.contains(*name)) {
            let filter = hold::filter_of(&snapshot, hold)?.and_then(|it| it.compile(clock::now()).ok());
            let act = Act { by: hold.by.clone(), reason: hold.reason.clone() };
            hold::extend(log, config, name, filter.unwrap_or_default(), act)?;
        }
        settled.extend(released);
        // A log that was retired before it could inherit passes the duty on.
        if !holds.is_empty() || Marks::read(log.dir())?.of(old.id()).holds_inherited {
            break;
        }
    }
    Marks::update(log.dir(), |marks| {
        marks.of(&log.identity().chain_id).holds_inherited = true;
        Ok(())
    })
}
