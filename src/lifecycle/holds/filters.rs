//! Reads the holds' filters. A filter may name a person, so it lives in an ordinary event, which can
//! be erased after the release.

use std::{collections::BTreeMap, ops::ControlFlow};

use serde_json::Value;

use crate::{
    chain::{
        holds::Holds,
        line::{Body, EntryLine, Line},
    },
    entry::{
        Micros,
        filter::{Filter, FilterSpec},
    },
    error::Result,
    store::{DataDir, Snapshot},
};

/// Reading on to a block that is this near costs less than seeking it.
const NEAR_BLOCKS: u64 = 2000;

/// Returns each hold's filter, by the hold's name. One whose event is lost or damaged is left out.
pub fn read(dir: &DataDir, holds: &Holds) -> Result<BTreeMap<String, Filter>> {
    let mut wanted: Vec<_> =
        holds.iter().filter_map(|(name, hold)| Some((hold.filter_block?, name))).collect();
    wanted.sort_unstable_by(|a, b| b.cmp(a));
    let mut filters = BTreeMap::new();
    if wanted.is_empty() {
        return Ok(filters);
    }
    let snapshot = Snapshot::take(dir)?;
    while let Some(&(start, _)) = wanted.last() {
        snapshot.visit_from(start, |line| {
            let Line::Entry(entry) = line else { return ControlFlow::Continue(()) };
            while let Some((block, name)) = wanted.pop_if(|(block, _)| *block <= entry.block) {
                if block == entry.block
                    && let Some(filter) = filter_in(&entry)
                {
                    filters.insert(name.clone(), filter);
                }
            }
            match wanted.last() {
                Some((next, _)) if next - entry.block <= NEAR_BLOCKS => ControlFlow::Continue(()),
                _ => ControlFlow::Break(()),
            }
        })?;
        wanted.retain(|(block, _)| *block != start);
    }
    Ok(filters)
}

fn filter_in(entry: &EntryLine<'_>) -> Option<Filter> {
    let Body::Present(body) = entry.body else { return None };
    if !entry.hash_is_right() {
        return None;
    }
    let mut body: Value = serde_json::from_str(body).ok()?;
    let spec: FilterSpec =
        serde_json::from_value(body.pointer_mut("/metadata/filter")?.take()).ok()?;
    // Its ages were turned into times when it was placed.
    spec.compile(Micros(0)).ok()
}
