//! One log of a data folder, live or earlier, as holds and removals address it. The live log keeps
//! all the records.

use super::Act;
use crate::{
    chain::{
        Ranges,
        control::{Control, Earlier, MAX_RANGES, Removal},
        state::{ChainState, Identity},
    },
    error::Result,
    store::{DataDir, Log, Logs},
};

/// One log of a data folder, live or retired, whose identity is known.
pub struct LogHandle {
    pub dir: DataDir,
    pub identity: Identity,
    /// Its place within the data folder; empty for the live log.
    pub prefix: String,
    /// Its number among the folder's logs, from the oldest.
    pub number: usize,
}

/// Lists the live log, then the earlier ones from the newest. A log without its block 0 is left
/// out.
pub fn all(dir: &DataDir) -> Result<Vec<LogHandle>> {
    let logs = Logs::find(dir)?.logs;
    let mut handles = Vec::new();
    for (index, log) in logs.iter().enumerate() {
        let Some(identity) = log.identity() else { continue };
        handles.push(LogHandle {
            dir: log.dir().clone(),
            identity: identity.clone(),
            prefix: log.prefix(),
            number: logs.len() - 1 - index,
        });
    }
    Ok(handles)
}

impl LogHandle {
    /// Whether this is the log that is being written, and not a retired one.
    pub fn is_live(&self) -> bool {
        self.prefix.is_empty()
    }

    /// Returns the chain id, by which records and the archive refer to this log.
    pub fn id(&self) -> &str {
        &self.identity.chain_id
    }

    /// Returns the path, within the data folder, of the segment that begins at `first`.
    pub fn file(&self, first: u64) -> String {
        format!("{}{}", self.prefix, DataDir::segment_name(first))
    }

    /// Returns the blocks of this log that holds cover. `chain_state` must be the live log's.
    pub fn held(&self, chain_state: &ChainState) -> Ranges {
        if self.is_live() { chain_state.held() } else { chain_state.held_earlier(self.id()) }
    }

    /// Returns the `ranges` and `earlier` members with which a record names these blocks of this
    /// log.
    pub fn address(&self, blocks: Ranges) -> (Ranges, Earlier) {
        if self.is_live() {
            (blocks, Earlier::new())
        } else {
            (Ranges::default(), [(self.id().into(), blocks)].into())
        }
    }

    /// Records a removal, in as many entries as its ranges need, and returns their blocks.
    pub fn record(
        &self,
        log: &Log,
        kind: fn(Removal) -> Control,
        blocks: &Ranges,
        act: &Act,
    ) -> Result<Vec<u64>> {
        let mut recorded = Vec::new();
        for part in blocks.parts(MAX_RANGES) {
            let (ranges, earlier) = self.address(part);
            let control = kind(Removal {
                ranges,
                earlier,
                by: act.by.clone(),
                reason: act.reason.clone(),
                from_archive: false,
            });
            recorded.push(log.call_blocking(move |writer| writer.record(&control))?);
        }
        Ok(recorded)
    }
}
