//! What all of a folder's logs record together. A retired log takes no more records, so its successors have the rest.

use std::{
    collections::HashMap,
    path::PathBuf,
    sync::{Arc, LazyLock, Mutex},
};

use super::marks::Marks;
use crate::{
    chain::{
        Ranges,
        ledger::{self, Archived, Ledger, Named},
        timeline::Timeline,
    },
    entry::Micros,
    error::Result,
    runtime::locked,
    store::{self, DataDir, FolderLog, Logs, Stamp, damage::Acknowledged},
};

/// The ledger of each retired log, and its segments as they were when it was read. Maintenance asks for these often.
type Remembered = HashMap<PathBuf, (Vec<Option<Stamp>>, Arc<Ledger>)>;
static RETIRED: LazyLock<Mutex<Remembered>> = LazyLock::new(Mutex::default);

pub struct Records {
    /// Oldest first, as a `Timeline` numbers them. The last is the live log's.
    pub ledgers: Vec<Arc<Ledger>>,
    /// By the first release's notes, until an upgrade has recorded those.
    marks: Marks,
}

impl Records {
    pub fn read(dir: &DataDir, live: Ledger) -> Result<Self> {
        let mut ledgers = Vec::new();
        if live.identity.as_ref().is_none_or(|identity| identity.predecessor.is_some()) {
            ledgers = Logs::find(dir)?.earlier().iter().rev().map(retired_ledger).collect::<Result<_>>()?;
        }
        ledgers.push(Arc::new(live));
        Ok(Self { ledgers, marks: Marks::read(dir)? })
    }

    pub fn live(&self) -> &Ledger {
        &self.ledgers[self.ledgers.len() - 1]
    }

    pub fn timeline(&self, now: Micros) -> Timeline {
        ledger::timeline_of(&self.ledgers.iter().map(|ledger| &**ledger).collect::<Vec<_>>(), now)
    }

    /// The blocks of one log that any record names for removal.
    pub fn named(&self, chain_id: &str) -> Named {
        let mut all = Named::default();
        for ledger in &self.ledgers {
            let named = if ledger.chain_id() == chain_id { ledger.named() } else { ledger.named_earlier(chain_id) };
            all.erased.add_all(&named.erased);
            all.pruned.add_all(&named.pruned);
        }
        all
    }

    pub fn acknowledged(&self) -> Acknowledged {
        let mut all = Acknowledged::default();
        for ledger in &self.ledgers {
            all.acceptance.add(&ledger.acceptance);
            if ledger.is_upgraded {
                all.first_release_blocks = Ranges::default();
            }
            all.first_release_blocks.add_all(&ledger.acknowledged_blocks);
        }
        all
    }

    pub fn archived(&self, chain_id: &str) -> Archived {
        let mut all = Archived { copied: self.marks.in_archive(chain_id), ..Archived::default() };
        for archived in self.ledgers.iter().filter_map(|ledger| ledger.archive.get(chain_id)) {
            all.copied.add_all(&archived.copied);
            all.expired.add_all(&archived.expired);
        }
        for accepted in self.ledgers.iter().filter_map(|ledger| ledger.acceptance.accepted.get(chain_id)) {
            all.copied.add_all(&accepted.archived);
        }
        all
    }
}

fn retired_ledger(log: &FolderLog) -> Result<Arc<Ledger>> {
    let stamps: Vec<_> = log.subject.snapshot.firsts.iter().map(|first| log.dir().stamp(*first)).collect();
    if stamps.is_empty() {
        return Ok(Arc::default());
    }
    if let Some((_, ledger)) = locked(&RETIRED).get(log.dir().path()).filter(|(known, _)| *known == stamps) {
        return Ok(ledger.clone());
    }
    let ledger = Arc::new(store::read_ledger(log.dir())?);
    locked(&RETIRED).insert(log.dir().path().into(), (stamps, ledger.clone()));
    Ok(ledger)
}
