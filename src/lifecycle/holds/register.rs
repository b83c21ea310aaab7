//! A second copy of the holds in force, so that neither damage nor a successor releases one.
//!
//! A hold is added after its record and removed before its release, so the register never brings
//! back a hold that was released.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::{
    entry::filter::FilterSpec,
    error::Result,
    lifecycle::{Act, handle},
    store::DataDir,
};

/// The name of its file in `state/`.
pub const NAME: &str = "holds";

/// All that is needed to place a hold again.
#[derive(Serialize, Deserialize)]
pub(super) struct RegisteredHold {
    pub filter: FilterSpec,
    #[serde(flatten)]
    pub act: Act,
    /// The chain ids of the logs that were searched for it, with their archived segments.
    pub logs: BTreeSet<String>,
}

/// Reads the registered holds, by name.
pub(super) fn read(dir: &DataDir) -> Result<BTreeMap<String, RegisteredHold>> {
    Ok(dir.read_state(NAME)?.unwrap_or_default())
}

/// Returns the chain ids of the folder's logs, all of which a hold must have searched.
pub(super) fn chain_ids(dir: &DataDir) -> Result<BTreeSet<String>> {
    Ok(handle::all(dir)?.iter().map(|handle| handle.id().into()).collect())
}

/// Registers a hold that the log has recorded, with the `logs` that have been searched for it.
pub(super) fn add(
    dir: &DataDir,
    name: &str,
    filter: FilterSpec,
    act: Act,
    logs: BTreeSet<String>,
) -> Result<()> {
    let mut register = read(dir)?;
    register.insert(name.into(), RegisteredHold { filter, act, logs });
    dir.write_state(NAME, &register)
}

/// Unregisters a hold. This must precede the record of its release, or a crash could bring the hold
/// back.
pub(super) fn remove(dir: &DataDir, name: &str) -> Result<()> {
    let mut register = read(dir)?;
    if register.remove(name).is_some() {
        dir.write_state(NAME, &register)?;
    }
    Ok(())
}
