//! Finds the logs in a folder: its own and its earlier ones, or those that a mirror keeps.

use std::ops::ControlFlow;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::{
    chain::ledger::Identity,
    error::{Error, Result},
    store::{DataDir, Snapshot},
    text,
};

/// One log.
pub struct Source {
    pub snapshot: Snapshot,
    /// `None` if block 0 is lost or damaged. The folder's name then stands in for `chain_id`.
    pub identity: Option<Identity>,
    pub origin: String,
    pub chain_id: String,
    /// Whether it is the folder's own, current log. Entries of the others are shown with their origin.
    pub is_main: bool,
}

impl Source {
    pub(super) fn open(dir: &DataDir, is_main: bool) -> Result<Self> {
        let snapshot = if is_main { Snapshot::open(dir) } else { Snapshot::take(dir) }?;
        let identity = snapshot.find_identity()?;
        let folder = || dir.path().file_name().unwrap_or_default().to_string_lossy().into_owned();
        let origin = identity.as_ref().map(|it| it.trust.origin.clone());
        let origin = origin.or_else(|| snapshot.head.as_ref().map(|head| head.origin.clone())).unwrap_or_else(folder);
        let chain_id = identity.as_ref().map_or_else(folder, |it| it.chain_id.clone());
        Ok(Self { snapshot, identity, origin, chain_id, is_main })
    }

    /// The number of entries, those not yet signed included.
    pub fn size(&self) -> Result<u64> {
        let signed = self.snapshot.head.as_ref().map(|head| head.size);
        let mut size = signed.or(self.snapshot.firsts.last().copied()).unwrap_or_default();
        self.snapshot.visit_from(size, |line| {
            size = line.blocks().map_or(size, |(_, last)| size.max(last + 1));
            ControlFlow::Continue(())
        })?;
        Ok(size)
    }

    pub(super) fn is_named(&self, name: &str) -> bool {
        self.origin == name || self.chain_id == name
    }
}

/// The folders of the logs that may still grow, and whether each is the main one.
pub(super) fn current_logs(dir: &DataDir) -> Result<Vec<(DataDir, bool)>> {
    let mirrored = dir.mirrored()?;
    Ok(if mirrored.is_empty() {
        vec![(dir.clone(), true)]
    } else {
        mirrored.into_iter().map(|it| (it, false)).collect()
    })
}

pub(super) fn sources_in(dir: &DataDir) -> Result<Vec<Source>> {
    let (mut sources, logs) = (Vec::new(), current_logs(dir)?);
    if logs.len() > 1 {
        // Each log keeps a file open. If this is refused, opening one says so.
        let limit = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
    }
    for (dir, is_main) in logs {
        let (mut lineage, mut unvisited) = (vec![Source::open(&dir, is_main)?], dir.previous_ids()?);
        while !unvisited.is_empty() {
            let predecessor = lineage.last().and_then(|newer| newer.identity.as_ref()?.predecessor.as_ref());
            // A log that no successor names is searched all the same.
            let next = predecessor.and_then(|old| unvisited.iter().position(|id| *id == old.chain_id)).unwrap_or(0);
            lineage.push(Source::open(&dir.previous(&unvisited.remove(next)), false)?);
        }
        sources.extend(lineage.into_iter().rev());
    }
    Ok(sources)
}

pub(super) fn choose(mut sources: Vec<Source>, origins: &[String]) -> Result<Vec<Source>> {
    if let Some(unknown) = origins.iter().find(|name| !sources.iter().any(|source| source.is_named(name))) {
        let known = || sources.iter().map(|source| source.origin.as_str());
        let example = text::nearest(unknown, known()).or(known().next()).unwrap_or_default();
        return Err(Error::usage(format!(
            "no log here has the origin or chain id {unknown:?}; one that is here: {example}"
        )));
    }
    sources.retain(|source| origins.is_empty() || origins.iter().any(|name| source.is_named(name)));
    Ok(sources)
}
