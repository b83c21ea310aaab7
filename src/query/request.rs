//! What a caller asks for: the filter, the sort order and the page, and when to give up.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Instant,
};

use serde::{Deserialize, Serialize};

use super::LargeRead;
use crate::{
    entry::filter::{Filter, FilterSpec, KindChoice},
    error::{Error, Result},
};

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

/// Which entries to read, and in what order. The default is every event, newest first. Entries that
/// sort alike follow the log's order, or its reverse.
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

/// A query's deadline and cancellation flag. They are checked at every zone, that is every few
/// hundred entries.
#[derive(Clone, Default)]
pub struct Limits {
    pub deadline: Option<Instant>,
    pub cancelled: Arc<AtomicBool>,
    /// Blocks until the query's output has room. It is the backpressure for an output that cannot
    /// wait while the large-read lock is held.
    pub wait_for_room: Option<Arc<dyn Fn() + Send + Sync>>,
}

impl Limits {
    /// Waits for room in the output, and then for the large-read lock.
    pub fn begin_large_read(&self) -> Result<LargeRead> {
        if let Some(wait_for_room) = &self.wait_for_room
            && !LargeRead::is_on_this_thread()
        {
            wait_for_room();
        }
        let lock = LargeRead::begin();
        self.check()?;
        Ok(lock)
    }

    /// Whether the query is cancelled or past its deadline. After an error, this tells a query that
    /// was cut short from one that failed.
    pub fn are_exceeded(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
            || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Returns an error for the user if the query is cancelled or past its deadline.
    pub fn check(&self) -> Result<()> {
        if !self.are_exceeded() {
            return Ok(());
        }
        if self.deadline.is_none() {
            return Err(Error::io("interrupted before the end"));
        }
        Err(Error::io(
            "the query was stopped before it finished; narrow its filter, by time if you can",
        ))
    }
}
