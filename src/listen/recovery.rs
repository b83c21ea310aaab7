//! Finds what a listener has stored beyond its saved position, in the log's entries themselves.

use std::ops::ControlFlow;

use crate::{
    chain::line::{EntryLine, Line},
    error::Result,
    follow::sequence::{CursorPosition, LogSequence},
    store::{Log, Snapshot},
};

/// A data folder's logs, of which all but the last are retired. A restore retires the log that it
/// brings back, so a listener's last entries may be in any of them.
pub struct StoredEntries {
    sequence: LogSequence,
    live_size: u64,
}

impl StoredEntries {
    /// Lists the logs. This blocks the thread, as do the other methods.
    pub fn of(log: &Log) -> Result<Self> {
        Ok(Self { sequence: LogSequence::of(log)?, live_size: log.head().size })
    }

    fn size_of(&self, log: usize) -> u64 {
        let at_start = CursorPosition { log, block: 0 };
        let at_end = CursorPosition { log, block: u64::MAX };
        self.sequence.lag(at_start, self.live_size) - self.sequence.lag(at_end, self.live_size)
    }

    /// Returns the position of a block, if the folder has that log and the log has got that far.
    pub fn find(&self, chain_id: &str, block: u64) -> Option<CursorPosition> {
        self.sequence.find(chain_id, block).filter(|found| block <= self.size_of(found.log))
    }

    /// Returns the position before the newest `count` entries.
    pub fn before_newest(&self, mut count: u64) -> CursorPosition {
        for log in (0..self.sequence.generations().len()).rev() {
            let size = self.size_of(log);
            if size >= count {
                return CursorPosition { log, block: size - count };
            }
            count -= size;
        }
        CursorPosition::default()
    }

    /// Gives `visit` each entry's line from `from` on.
    pub fn visit(&self, from: CursorPosition, mut visit: impl FnMut(&EntryLine<'_>)) -> Result<()> {
        let mut block = from.block;
        for generation in &self.sequence.generations()[from.log..] {
            Snapshot::take(&generation.dir)?.visit_from(std::mem::take(&mut block), |line| {
                if let Line::Entry(entry) = line {
                    visit(&entry);
                }
                ControlFlow::Continue(())
            })?;
        }
        Ok(())
    }
}
