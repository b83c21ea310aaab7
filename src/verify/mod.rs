//! Verifies a data folder as a whole: its log, the logs before it, its archive, and what was kept
//! outside.
//!
//! This module reads files and words the result. What they prove is for `chain::kernel` alone to
//! say.

mod acts;
pub mod anchors;
mod history;
mod reading;
pub mod record;
mod report;
mod retry;
mod summary;
mod window;

use std::{
    collections::BTreeSet,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

pub use acts::ListedAct;
use anchors::Evidence;
pub use history::{History, VerifiedLog};
pub use report::{Damage, FixedEntries, Report, Verdict};
pub use retry::retry_while_changing;
pub use window::Scope;

use crate::{
    chain::{Ranges, control::Acceptance, diagnosis::FindingType, state::Trust},
    error::Result,
    store::{DataDir, Logs, Segment, Snapshot},
};

/// What a verification is given besides the data folder.
#[derive(Clone, Default)]
pub struct Options {
    pub trust: Option<Trust>,
    pub evidence: Vec<Evidence>,
    pub max_age: Option<Duration>,
    /// What must be proven whatever was acknowledged; `None` lets acknowledged damage pass.
    pub strict: Option<Scope>,
    pub archive: Option<Arc<dyn Archive>>,
    /// For a mirror's copy: its open alarms, in words.
    pub mirror_alarm: Option<String>,
    /// For a backup: the damage that its original has accepted, or answers for itself.
    pub accepted_by_original: Acceptance,
}

/// Where whole copies of pruned segments are kept. Each method is given the chain id of a log.
pub trait Archive: Send + Sync {
    /// The first blocks of the segments that it has now.
    fn first_blocks(&self, chain_id: &str) -> Result<BTreeSet<u64>>;
    /// `None` if the copy has gone since it was listed.
    fn open(&self, chain_id: &str, first: u64) -> Result<Option<Segment>>;
    /// The names of the other files beside them.
    fn strays(&self, chain_id: &str) -> Result<Vec<String>>;
    /// The events that the first release put there, if no upgrade has recorded them yet.
    fn unrecorded(&self, chain_id: &str) -> Result<Ranges>;
    /// For the report: where a log's `file` lies.
    fn name_of(&self, chain_id: &str, file: &str) -> String;
}

/// Stored bytes, for a progress bar.
#[derive(Default)]
pub struct Progress {
    pub done: AtomicU64,
    pub total: AtomicU64,
}

impl Progress {
    /// Resets the count for a pass over `total` bytes.
    pub fn begin(&self, total: u64) {
        self.total.store(total, Ordering::Relaxed);
        self.done.store(0, Ordering::Relaxed);
    }
}

/// Verifies a data folder, and retries if a writer's work may explain a failure. A failed
/// verification is a report; an error means that the log could not be read.
pub fn verify(dir: &DataDir, options: &Options, progress: &Progress) -> Result<Report> {
    // Other findings do not come of a writer at work, unless it has retired the log meanwhile.
    let may_be_a_race = |kind| {
        use FindingType::{
            AnchorUnchecked, IndexMismatch, SegmentMissing, UnlawfulErasure, UnlawfulPruning,
            Unverifiable,
        };
        // A pruning can pass the folder's checkpoint as it was when the reading began.
        matches!(
            kind,
            UnlawfulErasure | UnlawfulPruning | IndexMismatch | AnchorUnchecked | Unverifiable
        ) || (kind == SegmentMissing && options.archive.is_some())
    };
    let head = || Ok(Snapshot::take(dir)?.head);
    let logs = || Ok((Snapshot::take(dir)?.head.map(|head| head.origin), dir.previous_ids()?));
    retry_while_changing(
        logs,
        |_| true,
        || retry_while_changing(head, may_be_a_race, || verify_once(dir, options, progress)),
    )
}

fn verify_once(dir: &DataDir, options: &Options, progress: &Progress) -> Result<Report> {
    Snapshot::open(dir)?;
    verify_logs(Logs::find(dir)?, options, progress)
}

/// Verifies logs that are open already, without a retry.
pub fn verify_logs(logs: Logs, options: &Options, progress: &Progress) -> Result<Report> {
    Report::of(History::check(logs, options, progress)?, options)
}
