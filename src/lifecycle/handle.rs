//! One log of a data folder, live or earlier, as holds and removals address it. The live log keeps
//! all the records.

use super::Act;
use crate::{
    chain::{
        Ranges,
        control::{Control, Earlier, Removal},
        state::Identity,
    },
    error::Result,
    store::{DataDir, Log, Logs},
};

/// Intake waits while a record is written, so a large removal takes many small ones.
const RANGES_PER_RECORD: usize = 20_000;

/// One log of a data folder, live or retired.
pub struct LogHandle {
    pub dir: DataDir,
    chain_id: String,
    /// `None` if its block 0 is lost. Only erasure then deals with it.
    pub identity: Option<Identity>,
    /// Its place within the data folder; empty for the live log.
    pub prefix: String,
    /// Its number among the folder's logs, from the oldest.
    pub number: usize,
}

/// Lists the live log, then the earlier ones from the newest. A log without its block 0 is left
/// out.
pub fn all(dir: &DataDir) -> Result<Vec<LogHandle>> {
    let mut handles = all_named(dir)?;
    handles.retain(|handle| handle.identity.is_some());
    Ok(handles)
}

/// Lists those logs too that only a successor's word names, since their events may be left in the
/// folder or in the archive.
pub fn all_named(dir: &DataDir) -> Result<Vec<LogHandle>> {
    let found = Logs::find(dir)?;
    let mut handles = Vec::new();
    for (index, log) in found.logs.iter().enumerate() {
        handles.push(LogHandle {
            dir: log.dir().clone(),
            chain_id: log.chain_id().into(),
            identity: log.identity().cloned(),
            prefix: log.prefix(),
            number: found.logs.len() - 1 - index,
        });
    }
    // The id becomes a folder's name, and a forged log can claim any.
    if let Some(old) = found.missing().filter(|old| uuid::Uuid::try_parse(&old.chain_id).is_ok())
        && handles.iter().all(|handle| handle.chain_id != old.chain_id)
    {
        handles.push(LogHandle {
            dir: dir.previous(&old.chain_id),
            chain_id: old.chain_id.clone(),
            identity: None,
            prefix: DataDir::previous_prefix(&old.chain_id),
            number: 0,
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
        &self.chain_id
    }

    /// Returns the path, within the data folder, of the segment that begins at `first`.
    pub fn file(&self, first: u64) -> String {
        format!("{}{}", self.prefix, DataDir::segment_name(first))
    }

    /// Returns the `ranges` and `earlier` members with which a record names these blocks of this
    /// log.
    fn address(&self, blocks: Ranges) -> (Ranges, Earlier) {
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
        for part in blocks.parts(RANGES_PER_RECORD) {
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
