//! Search, statistics and following, over one log, its earlier logs, or a folder of mirrored logs.
//!
//! Everything here blocks, needs no daemon, and runs its parallel work on the caller's rayon pool.
//!
//! Invariants:
//! - Results do not depend on the index, which only says where not to look.
//! - An entry is handed out only if it has the hash that it states. Damage that is met is kept for
//!   `Reader::damage`.

mod counts;
mod damage;
mod excerpt;
mod logs;
mod rank;
mod read;
mod search;
mod stats;
mod tail;
#[cfg(test)]
mod tests;
mod walk;

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    time::Instant,
};

pub use logs::Source;
pub use search::{Found, Lookup};
use serde::{Deserialize, Serialize};
pub use stats::Stats;
pub use tail::Tail;

use crate::{
    entry::filter::{Filter, FilterSpec, KindChoice},
    error::{Error, Result},
    runtime::locked,
    store::{DataDir, Segment},
};

/// So many segments stay open, so that a rewrite between two steps of a query does not show.
const MAX_OPEN_SEGMENTS: usize = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum SortBy {
    #[default]
    Timestamp,
    Block,
    Severity,
    Actor,
    Action,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Order {
    Asc,
    #[default]
    Desc,
}

/// The default is every event, newest first. Entries that sort alike follow the log's order, or its
/// reverse.
#[derive(Clone, Debug, Default)]
pub struct Query {
    pub filter: Filter,
    pub sort_by: SortBy,
    pub order: Order,
    pub offset: u64,
    pub limit: Option<u64>,
}

impl Query {
    /// Every match, in the order of the log.
    pub fn oldest_first(filter: Filter) -> Self {
        Self { filter, sort_by: SortBy::Block, order: Order::Asc, ..Self::default() }
    }

    /// Every control entry with this action, in the order of the log.
    pub fn controls(action: &str) -> Self {
        let spec = FilterSpec { actions: vec![action.into()], ..FilterSpec::default() };
        Self::oldest_first(Filter { spec, kind: KindChoice::Control, ..Filter::default() })
    }
}

/// When a query must give up. It is asked at every zone, that is every few hundred entries.
#[derive(Clone, Default)]
pub struct Limits {
    pub deadline: Option<Instant>,
    pub cancelled: Arc<AtomicBool>,
}

impl Limits {
    /// Tells a query that was cut short from one that failed.
    pub fn are_exceeded(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
            || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    pub fn check(&self) -> Result<()> {
        match self.are_exceeded() {
            true if self.deadline.is_none() => Err(Error::io("interrupted before the end")),
            true => Err(Error::io(
                "the query was stopped before it finished; narrow its filter, by time if you can",
            )),
            false => Ok(()),
        }
    }
}

/// The logs in a folder as they were when it was opened. Make one for each request.
pub struct Reader {
    /// A log's earlier logs come before it.
    pub sources: Vec<Source>,
    pub limits: Limits,
    /// Told of each so many of `stored_bytes()` that have been dealt with.
    pub on_progress: Box<dyn Fn(u64) + Send + Sync>,
    /// Whether to hand out the entries that a retired log never signed.
    pub shows_unsigned: bool,
    /// Sentences about what the folder holds besides its logs.
    pub notes: Vec<String>,
    damage: Mutex<damage::Damage>,
    segments: Mutex<HashMap<(usize, u64), Arc<Segment>>>,
}

impl Reader {
    /// `origins` chooses logs by origin or chain id; none means all.
    pub fn open(dir: &DataDir, origins: &[String], limits: Limits) -> Result<Self> {
        let mut notes = Vec::new();
        let sources = logs::choose(logs::sources_in(dir, &mut notes)?, origins)?;
        Ok(Self {
            sources,
            limits,
            on_progress: Box::new(drop),
            shows_unsigned: false,
            notes,
            damage: Mutex::default(),
            segments: Mutex::default(),
        })
    }

    /// Whether results should say which log each entry is from.
    pub fn shows_origins(&self) -> bool {
        self.sources.iter().any(|source| !source.is_main)
    }

    pub fn stored_bytes(&self) -> u64 {
        let paths = self
            .sources
            .iter()
            .flat_map(|it| it.snapshot.firsts.iter().map(|first| it.snapshot.dir.segment(*first)));
        paths.filter_map(|path| path.metadata().ok()).map(|file| file.len()).sum()
    }

    fn segment(&self, source: usize, first: u64) -> Result<Arc<Segment>> {
        let mut open = locked(&self.segments);
        if let Some(segment) = open.get(&(source, first)) {
            return Ok(segment.clone());
        }
        let segment = self.sources[source].snapshot.segment(first)?;
        if open.len() < MAX_OPEN_SEGMENTS {
            open.insert((source, first), segment.clone());
        }
        Ok(segment)
    }

    /// The segments that may hold the filter's blocks, as their source and first block, in the
    /// order of the logs.
    fn segments_for(&self, filter: &Filter) -> Vec<(usize, u64)> {
        let spans = self
            .sources
            .iter()
            .enumerate()
            .flat_map(|(at, it)| it.snapshot.spans().map(move |span| (at, span)));
        // The first segment answers for the blocks before it too, if they are gone.
        let start =
            |at: usize, first| if self.sources[at].snapshot.firsts[0] == first { 0 } else { first };
        let wanted =
            spans.filter(|&(at, (first, last))| filter.wants_any_of(start(at, first), last));
        wanted.map(|(at, (first, _))| (at, first)).collect()
    }
}
