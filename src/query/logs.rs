//! Finds the logs in a folder: its own and its earlier ones, or those that a mirror keeps.

use std::ops::ControlFlow;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::LargeRead;
use crate::{
    chain::state::Identity,
    error::{Error, Result},
    store::{DataDir, FolderLog, Logs, Snapshot, check::LogUnderCheck},
    text,
};

/// One log that a query reads, as it was when it was opened.
pub struct Source {
    pub snapshot: Snapshot,
    /// `None` if block 0 is lost or damaged. The folder's name then stands in for `chain_id`.
    pub identity: Option<Identity>,
    pub origin: String,
    pub chain_id: String,
    /// Whether it is the folder's own, current log. Entries of the others are shown with their
    /// origin.
    pub is_main: bool,
    /// For a retired log that ends in lines which it never signed: the block at which those begin.
    pub unsigned_from: Option<u64>,
}

impl Source {
    /// Opens the current log of a folder, without its earlier logs.
    pub(super) fn open(dir: &DataDir, is_main: bool) -> Result<Self> {
        // Block 0 is read together with the frames after it, which may be large.
        let _lock = LargeRead::begin();
        if is_main {
            Snapshot::open(dir)?;
        }
        Self::of(FolderLog { subject: LogUnderCheck::open(dir)?, as_predecessor: None }, is_main)
    }

    fn of(log: FolderLog, is_main: bool) -> Result<Self> {
        let folder =
            || log.dir().path().file_name().unwrap_or_default().to_string_lossy().into_owned();
        let origin = log.subject.origin().cloned().unwrap_or_else(folder);
        let chain_id = if log.chain_id().is_empty() { folder() } else { log.chain_id().into() };
        let signed_end = log.signed_end();
        let LogUnderCheck { snapshot, identity, .. } = log.subject;
        let mut source =
            Self { snapshot, identity, origin, chain_id, is_main, unsigned_from: None };
        if let Some(end) = signed_end {
            source.unsigned_from = (source.size()? > end).then_some(end);
        }
        Ok(source)
    }

    /// Whether this block lies beyond what a retired log signed.
    pub fn is_unsigned(&self, block: u64) -> bool {
        self.unsigned_from.is_some_and(|from| block >= from)
    }

    /// The number of entries, those not yet signed included.
    pub fn size(&self) -> Result<u64> {
        let _lock = LargeRead::begin();
        let signed = self.snapshot.head.as_ref().map(|head| head.size);
        let mut size = signed.or(self.snapshot.first_blocks.last().copied()).unwrap_or_default();
        self.snapshot.visit_from(size, |line| {
            size = line.blocks().map_or(size, |(_, last)| size.max(last + 1));
            ControlFlow::Continue(())
        })?;
        Ok(size)
    }

    /// Whether `name` is this log's origin or its chain id.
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

/// Opens every log in the folder, earlier logs before their successors. `notes` is given a sentence
/// for each folder that is left out.
pub(super) fn sources_in(dir: &DataDir, notes: &mut Vec<String>) -> Result<Vec<Source>> {
    let mut sources = Vec::new();
    let logs = current_logs(dir)?;
    if logs.len() > 1 {
        // Each log keeps a file open. If this is refused, opening one says so.
        let limit = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
    }
    for (dir, is_main) in logs {
        let _lock = LargeRead::begin();
        if is_main {
            Snapshot::open(&dir)?;
        }
        let found = Logs::find(&dir)?;
        for stray in found.strays.iter().map(|name| dir.previous(name)) {
            notes.push(format!(
                "{} is left out, because no log names it as its predecessor",
                stray.path().display()
            ));
        }
        for log in found.logs.into_iter().rev() {
            let is_current = log.as_predecessor.is_none();
            sources.push(Source::of(log, is_main && is_current)?);
        }
    }
    Ok(sources)
}

/// Keeps the logs that `origins` names, or all if it is empty. An unknown name is an error.
pub(super) fn choose(mut sources: Vec<Source>, origins: &[String]) -> Result<Vec<Source>> {
    if let Some(unknown) =
        origins.iter().find(|name| !sources.iter().any(|source| source.is_named(name)))
    {
        let known = || sources.iter().map(|source| source.origin.as_str());
        let example = text::nearest(unknown, known()).or(known().next()).unwrap_or_default();
        return Err(Error::usage(format!(
            "no log here has the origin or chain id {unknown:?}; one that is here: {example}"
        )));
    }
    sources.retain(|source| origins.is_empty() || origins.iter().any(|name| source.is_named(name)));
    Ok(sources)
}
