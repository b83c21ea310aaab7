//! Which logs a folder holds. The verifier, every reader, the backup and the mirror all ask here,
//! so that what is read is what was verified.

use super::{DataDir, check::LogUnderCheck};
use crate::{
    chain::{control::Predecessor, state::Identity},
    error::Result,
};

/// The folder's own log, and each earlier one that a successor's block 0 names.
pub struct Logs {
    /// Newest first; never empty.
    pub logs: Vec<FolderLog>,
    /// The folders under `previous/` that no successor names. They are no part of the log.
    pub strays: Vec<String>,
}

/// One log of a data folder: the current one or a retired one.
pub struct FolderLog {
    pub subject: LogUnderCheck,
    /// What its successor says of it; `None` for the folder's own log.
    pub as_predecessor: Option<Predecessor>,
}

impl Logs {
    /// Opens the folder's own log, and follows the predecessors that each block 0 names.
    pub fn find(dir: &DataDir) -> Result<Self> {
        let own = LogUnderCheck::open(dir)?;
        Self::follow(own, dir.previous_ids()?, |id| LogUnderCheck::open(&dir.previous(id)))
    }

    /// Like `find`, wherever the logs lie. `previous_ids` are the names under `previous/`, and
    /// `open` opens one of them.
    pub fn follow(
        own: LogUnderCheck,
        previous_ids: Vec<String>,
        open: impl Fn(&str) -> Result<LogUnderCheck>,
    ) -> Result<Self> {
        let mut logs = vec![FolderLog { subject: own, as_predecessor: None }];
        let mut unvisited = previous_ids;
        while let Some(old) = logs.last().and_then(FolderLog::predecessor).cloned() {
            let Some(at) = unvisited.iter().position(|id| *id == old.chain_id) else { break };
            let subject = open(&unvisited.remove(at))?;
            logs.push(FolderLog { subject, as_predecessor: Some(old) });
        }
        Ok(Self { logs, strays: unvisited })
    }

    /// The retired logs, newest first.
    pub fn earlier(&self) -> &[FolderLog] {
        &self.logs[1..]
    }

    /// The log before the oldest one here, if there was one. Its folder is gone.
    pub fn missing(&self) -> Option<&Predecessor> {
        self.logs.last()?.predecessor()
    }
}

impl FolderLog {
    /// The folder that holds this log's own files.
    pub fn dir(&self) -> &DataDir {
        &self.subject.snapshot.dir
    }

    /// What block 0 says; `None` if it is lost or damaged.
    pub fn identity(&self) -> Option<&Identity> {
        self.subject.identity.as_ref()
    }

    /// The log that this one succeeds, as its block 0 states it.
    pub fn predecessor(&self) -> Option<&Predecessor> {
        self.identity()?.predecessor.as_ref()
    }

    /// The id by which records name it. It is empty for a folder's own log that has lost block 0.
    pub fn chain_id(&self) -> &str {
        match (&self.as_predecessor, self.identity()) {
            (Some(old), _) => &old.chain_id,
            (None, Some(identity)) => &identity.chain_id,
            (None, None) => "",
        }
    }

    /// Where it lies within the data folder: nothing, or `previous/<chainId>/`.
    pub fn prefix(&self) -> String {
        self.as_predecessor
            .as_ref()
            .map(|old| DataDir::previous_prefix(&old.chain_id))
            .unwrap_or_default()
    }

    /// For a retired log: the number of blocks that it signed. Anybody could have added the lines
    /// beyond, so readers show those only on request.
    pub fn signed_end(&self) -> Option<u64> {
        let claimed = self.as_predecessor.as_ref()?.size;
        Some(claimed.max(self.subject.head().map_or(0, |head| head.size)))
    }
}
